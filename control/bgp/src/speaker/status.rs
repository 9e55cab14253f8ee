//! What the speaker tells an operator about a neighbor.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};
use std::time::Instant;
use std::{fmt, io};

use crate::codec::{Family, UpdateError};
use crate::session::{CloseReason, Counters, Negotiated};

/// The state and the counters of one neighbor.
#[derive(Clone, Debug)]
pub struct NeighborStatus {
    /// The neighbor's address.
    pub address: IpAddr,
    /// The neighbor's AS number, as configured.
    pub asn: u32,
    /// The state of the connection that has come furthest.
    pub state: PeerState,
    /// When the session last came up or went down, or else when the neighbor was added.
    pub since: Instant,
    /// Why there is no session. It is `None` exactly in the Established state.
    pub down_reason: Option<DownReason>,
    /// Why the last established session ended.
    pub last_reset: Option<CloseReason>,
    /// When the speaker connects again, if it waits to.
    pub next_attempt: Option<Instant>,
    /// The peer's OPEN, the common families and the hold time of the established session.
    pub negotiated: Option<Negotiated>,
    /// The local end of the established session.
    pub local_address: Option<SocketAddr>,
    /// The routes in each family that is negotiated, or has stale routes.
    pub families: BTreeMap<Family, FamilyStatus>,
    /// The counters of all sessions since the neighbor was added.
    pub counters: Counters,
    /// The last error in an UPDATE that left the session up.
    pub last_update_error: Option<UpdateError>,
    /// How often an established session has ended.
    pub flaps: u64,
}

/// What a neighbor has sent in one family.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct FamilyStatus {
    /// All its routes, with the stale ones.
    pub routes: usize,
    /// The routes that are kept while it restarts.
    pub stale: usize,
    /// Its End-of-RIB marker has come in this session.
    pub has_end_of_rib: bool,
}

/// The states of RFC 4271 8.2.2.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum PeerState {
    /// The speaker neither makes nor accepts connections.
    Idle,
    /// The speaker waits for the peer to connect, or for its own next attempt.
    Active,
    /// The speaker is connecting.
    Connect,
    /// The speaker waits for the peer's OPEN.
    OpenSent,
    /// The speaker waits for the peer's first KEEPALIVE.
    OpenConfirm,
    /// Routes are exchanged.
    Established,
}

impl fmt::Display for PeerState {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(&format!("{self:?}"))
    }
}

/// Why a neighbor has no session. Its `Display` is a plain sentence without a full stop.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum DownReason {
    /// The first attempt to connect has no outcome yet.
    Connecting,
    /// The neighbor is passive, and has not connected yet.
    Passive,
    /// Nothing listens on this port of the peer.
    Refused(u16),
    /// The peer did not answer the attempt to connect.
    TimedOut {
        /// The neighbor has a TCP-MD5 key.
        has_key: bool,
    },
    /// A socket failed in another way, such as for lack of a route.
    Socket(String),
    /// TCP came up, but the session has ended.
    Closed(CloseReason),
}

impl DownReason {
    pub(super) fn of_connect(error: &io::Error, port: u16, has_key: bool) -> Self {
        match error.kind() {
            io::ErrorKind::ConnectionRefused => Self::Refused(port),
            io::ErrorKind::TimedOut => Self::TimedOut { has_key },
            _ => Self::Socket(format!("cannot connect: {error}")),
        }
    }
}

impl fmt::Display for DownReason {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Connecting => out.write_str("the peer has not answered yet"),
            Self::Passive => out.write_str("the neighbor is passive, and has not connected yet"),
            Self::Refused(port) => write!(out, "the peer refuses connections to port {port}"),
            Self::TimedOut { has_key: true } => out
                .write_str("the peer does not answer, which is also how a wrong TCP-MD5 key shows"),
            Self::TimedOut { has_key: false } => out.write_str(
                "the peer does not answer, which is also how a missing TCP-MD5 key shows",
            ),
            Self::Socket(text) => out.write_str(text),
            Self::Closed(reason) => reason.fmt(out),
        }
    }
}
