//! What goes into a session, and what comes out of it.

use std::collections::BTreeSet;
use std::fmt;
use std::time::Duration;

use crate::codec::{Family, Notification, Open, PeerKind, Update};

/// The settings of one session.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SessionConfig {
    /// The OPEN to send.
    pub open: Open,
    /// The AS that the peer must be in.
    pub peer_asn: u32,
}

/// The states of RFC 4271 8.2.2 in which there is a connection, and the end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum State {
    /// The session waits for the peer's OPEN.
    OpenSent,
    /// The session waits for the peer's first KEEPALIVE.
    OpenConfirm,
    /// Routes can be exchanged.
    Established,
    /// The session has ended. Its output may still hold a NOTIFICATION.
    Closed,
}

/// What follows from the two OPENs.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Negotiated {
    /// The peer's OPEN, with its identifier and capabilities.
    pub open: Open,
    /// The families that both ends have. There is at least one.
    pub families: BTreeSet<Family>,
    /// The lesser of the two hold times. Zero turns the hold timer and KEEPALIVEs off.
    pub hold_time: Duration,
    /// Whether the peer is external, and whether AS numbers have four octets.
    pub peer_kind: PeerKind,
}

/// Something that the session's owner must act on.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Event {
    /// The peer's OPEN is acceptable. Resolve any collision now, since the next poll confirms it.
    OpenReceived,
    /// Routes can now be exchanged.
    Established,
    /// The peer has sent routes. Only those of negotiated families are left, and a route that has
    /// looped has become a withdrawal.
    Update(Update),
    /// The peer asks for the routes of a negotiated family again.
    RouteRefresh(Family),
    /// The session has ended. This is its last event.
    Closed(CloseReason),
}

/// Why a session has ended.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum CloseReason {
    /// This end sent a NOTIFICATION.
    Sent {
        /// The message.
        notification: Notification,
        /// The reason in plain words.
        cause: String,
    },
    /// The peer sent a NOTIFICATION.
    Received(Notification),
    /// The connection ended without a NOTIFICATION, so graceful restart applies.
    Disconnected(String),
}

impl CloseReason {
    /// Returns the NOTIFICATION that either end sent.
    pub fn notification(&self) -> Option<&Notification> {
        match self {
            Self::Sent { notification, .. } | Self::Received(notification) => Some(notification),
            Self::Disconnected(_) => None,
        }
    }
}

impl fmt::Display for CloseReason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Sent { notification, cause } => {
                write!(out, "{cause} (sent NOTIFICATION: {})", notification.code)
            }
            Self::Received(notification) => {
                write!(out, "the peer sent NOTIFICATION: {notification}")
            }
            Self::Disconnected(cause) => out.write_str(cause),
        }
    }
}
