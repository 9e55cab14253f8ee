//! The keeper: a process that only holds a router's descriptors, where systemd does not.

use std::ffi::CString;
use std::os::fd::AsFd;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;
use std::{io, thread};

use anyhow::{Context, Result};
use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};

use super::channel::{self, Channel, Message};
use super::{Descriptors, leftover_of, undo};

/// The name is unlike the router's, so that `pkill treesid` leaves the forwarding alone.
pub const PROCESS_NAME: &str = "xdp-keeper";
const CHECK_INTERVAL: Duration = Duration::from_secs(1);
/// The router that starts a keeper has this many checks in which to claim it.
const GRACE_CHECKS: u32 = 10;

#[derive(Default)]
struct Keeper {
    descriptors: Descriptors,
    claimant: Option<Arc<Channel>>,
}

impl Keeper {
    fn router(&self) -> Option<&Arc<Channel>> {
        self.claimant.as_ref().filter(|channel| !channel.is_closed())
    }

    fn greet(&self, channel: &Channel) -> io::Result<()> {
        if let Some(router) = self.router() {
            channel.send(&format!("router {}", router.peer()?.pid.as_raw_pid()), None)?;
        }
        for (name, descriptor) in &self.descriptors {
            channel.send(&format!("keep {name}"), Some(descriptor.as_fd()))?;
        }
        channel.send("ok", None)
    }

    /// Returns whether it has done what `message` asks.
    fn handle(&mut self, channel: &Arc<Channel>, message: Message) -> bool {
        let is_claimant = self.router().map(|router| Arc::ptr_eq(router, channel));
        match (&*message.word, message.descriptor, is_claimant) {
            ("claim", _, None) => self.claimant = Some(Arc::clone(channel)),
            ("keep", Some(it), Some(true)) => drop(self.descriptors.insert(message.argument, it)),
            ("drop", _, Some(true)) => drop(self.descriptors.remove(&message.argument)),
            ("end", _, Some(true)) => undo(std::mem::take(self).descriptors),
            _ => return false,
        }
        true
    }
}

fn lock(keeper: &Mutex<Keeper>) -> MutexGuard<'_, Keeper> {
    keeper.lock().unwrap_or_else(PoisonError::into_inner)
}

fn serve(channel: &Arc<Channel>, keeper: &Mutex<Keeper>, is_detached: bool) -> io::Result<()> {
    lock(keeper).greet(channel)?;
    loop {
        let message = channel.receive()?;
        let (is_last, mut keeper) = (is_detached && message.word == "end", lock(keeper));
        let is_done = keeper.handle(channel, message);
        let answered = channel.send(if is_done { "ok" } else { "refused" }, None);
        if is_done && is_last {
            std::process::exit(0);
        }
        answered?;
    }
}

/// Exits once there is no router and every interface has been deleted, since nothing is left to keep.
fn exit_when_idle(keeper: &Mutex<Keeper>) {
    let mut grace = GRACE_CHECKS;
    loop {
        thread::sleep(CHECK_INTERVAL);
        let mut keeper = lock(keeper);
        grace = if keeper.claimant.is_some() { 0 } else { grace.saturating_sub(1) };
        if grace == 0
            && keeper.router().is_none()
            && leftover_of(&keeper.descriptors).devices().next().is_none()
        {
            undo(std::mem::take(&mut keeper.descriptors));
            std::process::exit(0);
        }
    }
}

/// Runs a keeper, and calls `ready` with its socket's name. One that `is_detached` leaves its session, and
/// exits when the forwarding ends. Any other serves one router after another, and never returns.
pub fn keep(is_detached: bool, ready: impl FnOnce(&str)) -> Result<()> {
    rustix::thread::set_name(&CString::new(PROCESS_NAME)?)?;
    let limit = getrlimit(Resource::Nofile);
    setrlimit(Resource::Nofile, Rlimit { current: limit.maximum, ..limit })?;
    let (listener, name) = channel::listen().context("cannot open the keeper's socket")?;
    let keeper = Arc::new(Mutex::new(Keeper::default()));
    if is_detached {
        rustix::process::setsid().context("cannot leave the router's session")?;
        let keeper = Arc::clone(&keeper);
        thread::Builder::new().spawn(move || exit_when_idle(&keeper))?;
    }
    ready(&name);
    loop {
        match Channel::accept(&listener) {
            Ok(channel) if channel.is_trusted() => {
                let keeper = Arc::clone(&keeper);
                let _ = thread::Builder::new()
                    .spawn(move || serve(&Arc::new(channel), &keeper, is_detached));
            }
            Ok(_) => {}
            // To give up would end the forwarding.
            Err(_) => thread::sleep(CHECK_INTERVAL),
        }
    }
}
