//! The socket of one receive queue.

use std::os::fd::{AsFd, BorrowedFd};
use std::thread;

use af_xdp::{Frame, LentFrames, Pool, ReceiveSocket, Socket, SocketHandle};

/// [`budget`](super::budget) decides which kind a queue gets.
pub(super) enum Queue {
    /// On the worker's pool.
    Shared(Socket),
    Separate(ReceiveSocket),
}

impl Queue {
    #[inline]
    pub fn receive(&mut self, pool: &mut Pool, batch: &mut Vec<Frame>) -> usize {
        match self {
            Self::Shared(socket) => socket.receive(pool, batch),
            Self::Separate(socket) => socket.receive(pool, batch),
        }
    }

    /// Returns whether the kernel now has its full share of frames.
    #[inline]
    pub fn refill(&mut self, pool: &mut Pool) -> bool {
        match self {
            Self::Shared(socket) => socket.refill(pool),
            Self::Separate(_) => true,
        }
    }

    pub fn handle(&self) -> SocketHandle {
        match self {
            Self::Shared(socket) => socket.handle(),
            Self::Separate(socket) => socket.handle(),
        }
    }

    /// The packets that closing it would lose.
    pub fn backlog(&self) -> u32 {
        match self {
            Self::Shared(socket) => socket.unread() + socket.unsent(),
            Self::Separate(socket) => socket.unread(),
        }
    }

    /// Returns the frames that it had from the worker's pool.
    pub fn close(self) -> Option<LentFrames> {
        match self {
            Self::Shared(socket) => socket.close(),
            Self::Separate(_) => None,
        }
    }
}

impl AsFd for Queue {
    fn as_fd(&self) -> BorrowedFd<'_> {
        match self {
            Self::Shared(socket) => socket.as_fd(),
            Self::Separate(socket) => socket.as_fd(),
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
