//! A receiver that joins and leaves while the stream runs.

use std::net::Ipv4Addr;
use std::sync::Arc;
use std::sync::atomic::Ordering::Relaxed;
use std::thread::{self, JoinHandle};

use anyhow::Result;
use serde::Serialize;

use super::{IN_FLIGHT, Progress, RECEIVE_TIMEOUT, SequenceTracker, Shared, Stream, join, receive};
use crate::wait::poll;
use crate::{Namespace, wait_until};

/// A socket that has joined a running [`Stream`].
pub struct Member {
    shared: Arc<Shared>,
    progress: Arc<Progress>,
    thread: JoinHandle<Result<SequenceTracker>>,
}

/// What a [`Member`] got, from its first packet until it left.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct MemberReport {
    /// How many distinct packets came with their bytes intact.
    pub received: u64,
    /// How many that were sent in that time did not.
    pub lost: u64,
    /// How many packets came again.
    pub duplicates: u64,
}

impl MemberReport {
    /// Returns whether something came, and nothing was lost or doubled.
    pub fn is_exact(&self) -> bool {
        self.received > 0 && self.lost + self.duplicates == 0
    }
}

impl Stream {
    /// Joins the group in `host`, for one source if there is a `source`. Returns at the first packet.
    pub fn join(&self, host: &Namespace, source: Option<Ipv4Addr>) -> Result<Member> {
        let socket = self.channel.receiver_of(source, host)?;
        let (shared, progress) = (Arc::clone(&self.shared), Arc::<Progress>::default());
        let for_thread = (Arc::clone(&shared), Arc::clone(&progress));
        let thread = thread::spawn(move || receive(&socket, &for_thread.0, &for_thread.1));
        wait_until("the first packet after a join", || Ok(progress.distinct.load(Relaxed) > 0))?;
        shared.members().push(Arc::clone(&progress));
        Ok(Member { shared, progress, thread })
    }
}

impl Member {
    /// Waits a few seconds at most for what has been sent so far, and closes the socket.
    pub fn leave(self) -> Result<MemberReport> {
        let Self { shared, progress, thread } = self;
        let end = shared.sent.load(Relaxed);
        // A packet may be overtaken, but not by as many as can be on their way.
        let is_past = || progress.latest.load(Relaxed) > end + 2 * IN_FLIGHT;
        poll(RECEIVE_TIMEOUT, || Ok(is_past().then_some(())))?;
        shared.members().retain(|other| !Arc::ptr_eq(other, &progress));
        progress.has_left.store(true, Relaxed);
        let SequenceTracker { seen, counts } = join(thread)?;
        let first = seen.iter().position(|&seen| seen).unwrap_or_default();
        let lost = (first..end as usize).filter(|&number| seen.get(number) != Some(&true)).count();
        Ok(MemberReport {
            received: counts.received,
            lost: lost as u64,
            duplicates: counts.duplicates,
        })
    }
}
