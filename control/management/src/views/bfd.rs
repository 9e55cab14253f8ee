//! `show bfd`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BfdView {
    pub sessions: Vec<BfdSessionView>,
    /// Packets that were not valid, or for no session.
    pub discarded: u64,
    pub last_discard: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BfdSessionView {
    pub interface: String,
    pub peer: IpAddr,
    /// `down`, `init` or `up`.
    pub state: String,
    /// Those, or `admin_down`.
    pub remote_state: Option<String>,
    /// Why it is not up.
    pub reason: Option<String>,
    /// Its next hops are out of use. A session that has never been up has not failed.
    pub has_failed: bool,
    pub up_seconds: Option<u64>,
    pub tx_interval_us: u64,
    pub detection_time_us: Option<u64>,
    pub sent: u64,
    pub received: u64,
    pub failures: u64,
}
