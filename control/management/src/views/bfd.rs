//! The view of `show bfd`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// The router's BFD sessions, as `show bfd` reports them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BfdView {
    /// The sessions that match the filter.
    pub sessions: Vec<BfdSessionView>,
    /// The number of BFD packets that were discarded because they were invalid or matched no
    /// session.
    pub discarded: u64,
    /// The sender of the last discarded packet and the cause, or `None` if none has been discarded.
    pub last_discard: Option<String>,
}

/// One single-hop BFD session (RFC 5880, RFC 5881).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BfdSessionView {
    /// The name of the interface that the session runs on.
    pub interface: String,
    /// The address of the neighbor that the session monitors.
    pub peer: IpAddr,
    /// The local state is `down`, `init` or `up`.
    pub state: String,
    /// The state that the peer last reported is `admin_down`, `down`, `init` or `up`. It is `None`
    /// while the peer's state is not known.
    pub remote_state: Option<String>,
    /// Why the session is not up, or `None` if it is.
    pub reason: Option<String>,
    /// Whether the session has gone down and taken its next hops out of use. A session that has
    /// never been up, or that the peer has shut down administratively, has not failed.
    pub has_failed: bool,
    /// The number of seconds since the session came up, or `None` if it is not up.
    pub up_seconds: Option<u64>,
    /// The negotiated interval between transmitted packets, in microseconds, before jitter.
    pub tx_interval_us: u64,
    /// The time without a packet after which the session goes down, in microseconds
    /// (RFC 5880 6.8.4). It is `None` while the peer's timers are not known.
    pub detection_time_us: Option<u64>,
    /// The number of control packets that the session has sent.
    pub sent: u64,
    /// The number of control packets that the session has received.
    pub received: u64,
    /// The number of times that the session has failed after being up.
    pub failures: u64,
}
