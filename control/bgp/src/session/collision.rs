//! Connection collisions (RFC 4271 6.8, RFC 6286 2.3, RFC 4724 4.2).

use super::{Session, State};

/// Which end opened a connection.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// The peer did.
    Inbound,
    /// This end did.
    Outbound,
}

/// What to do with two connections to one peer.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Resolution {
    /// Close the one that has just received its OPEN, with a Cease.
    CloseThis,
    /// Close the other one, with a Cease.
    CloseOther,
    /// The peer seems to have restarted. Once this connection is established, disconnect the other.
    /// Until then it may be the late loser of an ordinary collision, which the peer never confirms.
    ReplaceOther,
}

impl Session {
    /// Resolves a collision with `other`, at this session's [`OpenReceived`](super::Event::OpenReceived).
    /// `direction` is that of this session's connection.
    ///
    /// The OPEN has told who the peer is, so `other` counts even in OpenSent. Both ends then decide
    /// alike, in whichever order the OPENs arrive.
    pub fn resolve_collision(&self, direction: Direction, other: &Self) -> Resolution {
        let (local, Some(negotiated)) = (&self.config.open, &self.negotiated) else {
            return Resolution::CloseThis;
        };
        if let (State::Established, Some(old)) = (other.state, &other.negotiated) {
            let may_restart = old.open.capabilities.graceful_restart.is_some();
            return match direction {
                Direction::Inbound if may_restart => Resolution::ReplaceOther,
                _ => Resolution::CloseThis,
            };
        }
        let peer = &negotiated.open;
        let is_local_higher = (local.identifier, local.asn) > (peer.identifier, peer.asn);
        if is_local_higher == (direction == Direction::Outbound) {
            Resolution::CloseOther
        } else {
            Resolution::CloseThis
        }
    }
}
