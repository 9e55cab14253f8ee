//! The socket of one receive queue.

use std::os::fd::{AsFd, BorrowedFd};
use std::thread;

use af_xdp::{Frame, LentFrames, Pool, ReceiveSocket, Socket, SocketHandle};

use super::gso_queue::GsoQueue;
use crate::counters::PortCounters;

/// In copy mode the kernel sends only this many frames in one call. A larger batch saves no call, and
/// its copies would leave the cache before the kernel reads them.
const COPY_MODE_BATCH: usize = 32;

/// [`budget`](super::budget) decides which kind of AF_XDP socket a queue gets.
pub(super) enum Queue {
    /// This socket uses the worker's pool.
    Shared(Socket),
    Separate(ReceiveSocket),
    /// A device that may receive GSO packets has this one besides.
    Gso(Box<GsoQueue>),
}

impl Queue {
    #[inline]
    pub fn receive(
        &mut self,
        pool: &mut Pool,
        batch: &mut Vec<Frame>,
        counters: &PortCounters,
    ) -> usize {
        match self {
            Self::Shared(socket) if socket.is_in_copy_mode() => {
                socket.receive_at_most(pool, batch, COPY_MODE_BATCH)
            }
            Self::Shared(socket) => socket.receive(pool, batch),
            Self::Separate(socket) => socket.receive(pool, batch),
            Self::Gso(queue) => queue.receive(pool, batch, counters),
        }
    }

    /// Returns whether the kernel now has its full share of frames, and no packet waits for one.
    #[inline]
    pub fn refill(&mut self, pool: &mut Pool) -> bool {
        match self {
            Self::Shared(socket) => socket.refill(pool),
            Self::Separate(_) => true,
            Self::Gso(queue) => !queue.has_segments_left(),
        }
    }

    pub fn handle(&self) -> Option<SocketHandle> {
        match self {
            Self::Shared(socket) => Some(socket.handle()),
            Self::Separate(socket) => Some(socket.handle()),
            Self::Gso(_) => None,
        }
    }

    /// Returns how many packets closing it will lose. Call it only just before that.
    pub fn backlog(&mut self) -> u32 {
        match self {
            Self::Shared(socket) => socket.unread() + socket.unsent(),
            Self::Separate(socket) => socket.unread(),
            Self::Gso(queue) => queue.discard(),
        }
    }

    /// Returns the frames that it had from the worker's pool.
    pub fn close(self) -> Option<LentFrames> {
        match self {
            Self::Shared(socket) => socket.close(),
            Self::Separate(_) | Self::Gso(_) => None,
        }
    }
}

impl AsFd for Queue {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Shared(socket) => socket.as_fd(),
            Self::Separate(socket) => socket.as_fd(),
            Self::Gso(queue) => queue.as_fd(),
        }
    }
}

/// Closing a socket waits for the kernel, for up to 200 ms. Side by side, many take as long as one.
pub(super) fn close_all<Item: Send, Closed: Send>(
    items: impl IntoIterator<Item = Item>,
    close: fn(Item) -> Closed,
) -> Vec<Closed> {
    thread::scope(|scope| {
        let spawn = |item| thread::Builder::new().spawn_scoped(scope, move || close(item)).ok();
        let threads: Vec<_> = items.into_iter().filter_map(spawn).collect();
        threads.into_iter().filter_map(|thread| thread.join().ok()).collect()
    })
}
