//! Sleeping until a socket has packets or another thread rings.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, FromRawFd};
use std::time::Duration;

use crate::sys;

/// An eventfd by which one thread wakes another. It is readable from [`Doorbell::ring`] until
/// [`Doorbell::clear`].
#[derive(Debug)]
pub struct Doorbell(File);

impl Doorbell {
    /// Creates a doorbell that is not ringing. It fails if no file descriptor is free.
    pub fn new() -> io::Result<Self> {
        // SAFETY: the call takes no pointers.
        let fd = sys::check(unsafe { libc::eventfd(0, libc::EFD_CLOEXEC | libc::EFD_NONBLOCK) })?;
        // SAFETY: the descriptor is new, so nothing else owns it.
        Ok(Self(unsafe { File::from_raw_fd(fd) }))
    }

    /// Makes the doorbell readable, without blocking. Several rings count as one.
    pub fn ring(&self) {
        // It fails only when the counter is full, and then it is ringing.
        let _ = (&self.0).write(&1u64.to_ne_bytes());
    }

    /// Stops the ringing, without blocking. Call it before looking for work, so that no ring is
    /// missed.
    pub fn clear(&self) {
        // It fails only when it was not ringing.
        let _ = (&self.0).read(&mut [0; 8]);
    }
}

impl AsFd for Doorbell {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.0.as_fd()
    }
}

/// A caller of `poll` whose array is allocated ahead. Unlike epoll it leaves nothing on a socket's
/// wait queue between calls, so a busy thread's sockets cost the receiving CPU no wake-up work.
#[derive(Debug)]
pub struct Waiter(Vec<libc::pollfd>);

impl Waiter {
    /// Creates a waiter that can wait for that many sockets without allocating.
    pub fn with_capacity(sockets: usize) -> Self {
        Self(Vec::with_capacity(sockets + 1))
    }

    /// Sleeps until `doorbell` rings, a socket is readable, a signal arrives, or `timeout` passes.
    /// It clears the doorbell if that rang.
    pub fn wait<'a>(
        &mut self,
        doorbell: &'a Doorbell,
        sockets: impl IntoIterator<Item = BorrowedFd<'a>>,
        timeout: Option<Duration>,
    ) {
        let watch =
            |fd: BorrowedFd| libc::pollfd { fd: fd.as_raw_fd(), events: libc::POLLIN, revents: 0 };
        self.0.clear();
        self.0.push(watch(doorbell.as_fd()));
        self.0.extend(sockets.into_iter().map(watch));
        let timeout = timeout.map(|timeout| libc::timespec {
            tv_sec: timeout.as_secs() as _,
            tv_nsec: timeout.subsec_nanos().into(),
        });
        let timeout = timeout.as_ref().map_or(std::ptr::null(), std::ptr::from_ref);
        // SAFETY: the array has that many entries, and the timeout is null or lives past the call.
        unsafe { libc::ppoll(self.0.as_mut_ptr(), self.0.len() as _, timeout, std::ptr::null()) };
        if self.0[0].revents != 0 {
            doorbell.clear();
        }
    }
}
