//! Leaving a neighbor to another BFD daemon on this host.
//!
//! Two systems have only one session for each interface and IP version (RFC 5881 3). If two daemons
//! both send, each one's packets take the other's session down. So this router stops sending.

use std::time::{Duration, Instant};

use treesid_bfd::{Packet, State};

/// How long a new session listens for another daemon's, before it sends.
const LISTEN_TIME: Duration = Duration::from_secs(2);
/// How long the neighbor may call in vain before the other daemon counts as gone. That daemon would
/// answer within a second.
const UNANSWERED_TIMEOUT: Duration = Duration::from_secs(3);
/// How long the neighbor may be silent before the session is tried again.
const SILENCE_TIMEOUT: Duration = Duration::from_secs(60);

/// Whether a session may send.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Yielding {
    /// The session runs.
    No,
    /// The session is new, and listens until this time.
    Listening(Instant),
    /// The neighbor's session is with another daemon. Without more news, this lasts until that time.
    Yielded(Instant),
}

impl Yielding {
    pub fn listening(now: Instant) -> Self {
        Self::Listening(now + LISTEN_TIME)
    }

    pub fn yielded(now: Instant) -> Self {
        Self::Yielded(now + SILENCE_TIMEOUT)
    }

    /// Returns when the session may send again, or `None` if it may now.
    pub fn until(self) -> Option<Instant> {
        match self {
            Self::No => None,
            Self::Listening(until) | Self::Yielded(until) => Some(until),
        }
    }

    /// Returns the state after a packet from the neighbor that names no other daemon's session.
    pub fn after(self, packet: &Packet, now: Instant) -> Self {
        match self {
            Self::Yielded(until) if packet.state == State::Down => {
                Self::Yielded(until.min(now + UNANSWERED_TIMEOUT))
            }
            Self::Yielded(_) => self,
            Self::No | Self::Listening(_) => Self::No,
        }
    }
}
