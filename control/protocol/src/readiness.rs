//! Waiting in tokio for a descriptor that other code reads.

use std::io;
use std::os::fd::BorrowedFd;
use std::task::{Context, Poll};

use tokio::io::Interest;
use tokio::net::UnixDatagram;

/// A descriptor that tokio watches for input. `AsyncFd` would take unsafe code, so this registers a copy of
/// the descriptor as a socket, and never uses it as one.
pub struct Readiness(UnixDatagram);

impl Readiness {
    /// Watches `fd`, which must be non-blocking. It must be called inside the runtime.
    pub fn of(fd: BorrowedFd) -> io::Result<Self> {
        UnixDatagram::from_std(fd.try_clone_to_owned()?.into()).map(Self)
    }

    /// Returns once the descriptor may be readable.
    pub async fn wait(&self) -> io::Result<()> {
        self.0.readable().await
    }

    /// Is ready when the descriptor may be readable.
    pub fn poll(&self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.0.poll_recv_ready(cx)
    }

    /// Runs `read`, which returns whether it has read all that there was. If so, the next wait blocks
    /// again.
    pub fn consume(&self, read: impl FnOnce() -> bool) {
        let _ = self.0.try_io(Interest::READABLE, || {
            if read() { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
        });
    }
}
