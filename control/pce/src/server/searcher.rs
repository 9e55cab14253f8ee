//! The thread that runs the long searches, so that they delay no repair, session or request.

use std::sync::mpsc::{Sender, channel};
use std::thread;
use std::time::Instant;

use anyhow::Result;

use crate::controller::{Controller, Search};
use crate::handle::Handle;

/// On Linux this lowers the priority of the one thread.
const NICENESS: i32 = 10;

/// Starts the thread, which ends with the returned sender or with the controller.
pub(super) fn start(controller: Handle) -> Result<Sender<Search>> {
    let (sender, searches) = channel::<Search>();
    thread::Builder::new().name("search".into()).spawn(move || {
        // It works at any priority, so a refusal does not matter.
        let _ = rustix::process::nice(NICENESS);
        for result in searches.into_iter().map(Search::run) {
            let finish = move |controller: &mut Controller| {
                controller.finish_search(result, Instant::now());
                None
            };
            if controller.calls.blocking_send(Box::new(finish)).is_err() {
                return;
            }
        }
    })?;
    Ok(sender)
}
