//! Connecting to a neighbor, and when to try again.

use std::io;
use std::pin::Pin;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use tokio::net::TcpStream;
use treesid_transport::{Backoff, connect};

use super::Neighbor;

/// A peer that is not there yet is tried at least this often, so that a mesh comes up quickly.
const MAX_CONNECT_DELAY: Duration = Duration::from_secs(1);

type Attempt = Pin<Box<dyn Future<Output = io::Result<TcpStream>> + Send>>;

#[derive(Default)]
pub(super) struct Dialer {
    attempt: Option<Attempt>,
    /// No attempt starts before this. `handle_timeout` clears it.
    pub retry_at: Option<Instant>,
    connect_backoff: Backoff,
    error_backoff: Backoff,
}

impl Dialer {
    pub fn is_connecting(&self) -> bool {
        self.attempt.is_some()
    }

    /// Starts an attempt if one is due, and returns its outcome once there is one.
    pub fn poll(&mut self, cx: &mut Context, neighbor: &Neighbor) -> Poll<io::Result<TcpStream>> {
        if self.retry_at.is_some() {
            return Poll::Pending;
        }
        let attempt = self.attempt.get_or_insert_with(|| {
            let Neighbor { address, port, source, ref md5_key, .. } = *neighbor;
            Box::pin(connect((address, port).into(), source, md5_key.clone()))
        });
        let outcome = std::task::ready!(attempt.as_mut().poll(cx));
        self.attempt = None;
        Poll::Ready(outcome)
    }

    pub fn cancel(&mut self) {
        (self.attempt, self.retry_at) = (None, None);
    }

    pub fn handle_timeout(&mut self, now: Instant) {
        self.retry_at.take_if(|at| now >= *at);
    }

    /// Waits after a failure that the peer may soon recover from.
    pub fn retry_soon(&mut self, now: Instant) {
        self.retry_at = Some(now + self.connect_backoff.next_delay_up_to(MAX_CONNECT_DELAY));
    }

    /// Waits after an error that is likely to come again, for up to 16 seconds.
    pub fn retry_after_error(&mut self, now: Instant) {
        self.retry_at = Some(now + self.error_backoff.next_delay());
    }
}
