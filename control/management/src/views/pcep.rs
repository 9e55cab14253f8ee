//! `show pcep`.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::common::SidView;
use super::paths::OppositeView;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PcepView {
    /// Candidate paths and sets of segments, each with a PLSP-ID.
    pub lsps: usize,
    /// The LSPs that wait for a PCE to control them.
    pub orphans: usize,
    /// Those that PCEs have programmed.
    pub segments: usize,
    pub pces: Vec<PceView>,
    /// None without a state directory.
    pub state_file: Option<StateFileView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StateFileView {
    pub path: String,
    /// Why it is out of date.
    pub error: Option<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PceView {
    pub address: IpAddr,
    pub port: u16,
    pub priority: u32,
    /// `connecting`, `securing`, `opening`, `synchronizing` or `up`.
    pub state: String,
    /// Why the last attempt or session ended, while there is none.
    pub reason: Option<String>,
    pub up_seconds: Option<u64>,
    pub tls: bool,
    pub tcp_md5: bool,
    /// Of the PCE's certificate.
    pub fingerprint: Option<String>,
    pub local: OpenView,
    pub peer: Option<OpenView>,
    /// What the PCE would have to offer to program trees.
    pub missing: Vec<String>,
    /// The LSPs that it controls.
    pub delegated: usize,
    pub counters: PceCounters,
    /// Newest first.
    pub last_errors: Vec<PcepErrorView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OpenView {
    pub keepalive: u8,
    pub dead_timer: u8,
    pub capabilities: Vec<String>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PceCounters {
    pub sessions: u64,
    pub requests: u64,
    pub reports_sent: u64,
    pub errors_sent: u64,
    pub errors_received: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PcepErrorView {
    pub seconds_ago: u64,
    /// `sent` or `received`.
    pub direction: String,
    pub srp_id: Option<u32>,
    #[serde(rename = "type")]
    pub error_type: u8,
    #[serde(rename = "value")]
    pub error_value: u8,
    pub meaning: Option<String>,
    pub cause: Option<String>,
}

/// How a PCE knows a segment that it has programmed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProgrammedBy {
    pub plsp_id: u32,
    pub cc_id: u32,
    pub name: String,
    pub delegated_to: Option<SocketAddr>,
    /// Only if some have more than an ID.
    pub paths: Vec<PathAttributesView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathAttributesView {
    pub path_id: u32,
    pub reverse: bool,
    pub pure_backup: bool,
    /// None without the TLV, which for a primary means all.
    pub backups: Option<Vec<u32>>,
    pub opposite: Vec<OppositeView>,
    pub sids: Vec<SidView>,
}
