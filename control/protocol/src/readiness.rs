//! Waiting in tokio for a descriptor that other code reads.

use std::io;
use std::os::fd::BorrowedFd;
use std::task::{Context, Poll};

use tokio::io::Interest;
use tokio::net::UnixDatagram;

/// `AsyncFd` takes unsafe code. A socket type registers any descriptor that it owns, and this one is
/// never used as a socket.
pub struct Readiness(UnixDatagram);

impl Readiness {
    /// `fd` must not block.
    pub fn of(fd: BorrowedFd) -> io::Result<Self> {
        UnixDatagram::from_std(fd.try_clone_to_owned()?.into()).map(Self)
    }

    pub async fn wait(&self) -> io::Result<()> {
        self.0.readable().await
    }

    /// Is ready when the descriptor may be readable.
    pub fn poll(&self, cx: &mut Context) -> Poll<io::Result<()>> {
        self.0.poll_recv_ready(cx)
    }

    /// Runs `read`, which returns whether it has read all that there was.
    pub fn consume(&self, read: impl FnOnce() -> bool) {
        let _ = self.0.try_io(Interest::READABLE, || {
            if read() { Err(io::ErrorKind::WouldBlock.into()) } else { Ok(()) }
        });
    }
}
