//! The view of `show pcep`, and the PCEP details of a segment.

use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};

use super::common::SidView;
use super::paths::OppositeView;

/// The state of the router's PCC, as `show pcep` reports it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PcepView {
    /// The number of LSPs. An LSP is a candidate path or a set of segments, and has one PLSP-ID.
    pub lsps: usize,
    /// The number of LSPs that are waiting for a PCE to take control of them.
    pub orphans: usize,
    /// The number of replication segments that PCEs have programmed.
    pub segments: usize,
    /// One entry for each configured PCE, whether or not it has a session.
    pub pces: Vec<PceView>,
    /// The file that keeps state across restarts, or `None` if the router has no state directory.
    pub state_file: Option<StateFileView>,
}

/// The status of the router's state file.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct StateFileView {
    /// The location of the file on the router's host.
    pub path: String,
    /// The error that keeps the file from being written, or `None` if there is none.
    pub error: Option<String>,
}

/// One configured PCE, and the router's session with it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PceView {
    /// The IP address that the router connects to.
    pub address: IpAddr,
    /// The TCP port that the router connects to.
    pub port: u16,
    /// The address and TCP port that the router connects from, or `None` while it has no connection.
    pub source: Option<SocketAddr>,
    /// The configured priority. The router delegates to the PCE with the lowest value that is up.
    pub priority: u32,
    /// The session's state is `connecting`, `securing` (starting TLS), `opening`, `synchronizing`
    /// or `up`. It is `unusable` if the PCE's capabilities allow no LSP of any kind.
    pub state: String,
    /// Why the last session or connection attempt ended. Once a session is established, it says
    /// what is wrong with that session, and is `None` if nothing is.
    pub reason: Option<String>,
    /// The age of the session in seconds, or `None` if no session is established.
    pub up_seconds: Option<u64>,
    /// Whether the router is configured to use TLS with this PCE (RFC 8253).
    pub tls: bool,
    /// Whether the router is configured to sign the connection with TCP MD5.
    pub tcp_md5: bool,
    /// The SHA-256 fingerprint of the PCE's certificate, or `None` if there is no TLS session.
    pub fingerprint: Option<String>,
    /// The parameters that the router is configured to offer in its Open message.
    pub local: OpenView,
    /// The parameters of the PCE's Open message, or `None` until the session has received one.
    pub peer: Option<OpenView>,
    /// The capabilities that the PCE needs in order to program trees, but did not advertise. The
    /// list is empty while `peer` is `None`.
    pub missing: Vec<String>,
    /// The number of LSPs that this PCE controls.
    pub delegated: usize,
    /// The PCE is the `leader` of a cluster, or a `follower`. It is `None` if the PCE has no
    /// session, or is in no cluster.
    #[serde(default)]
    pub role: Option<String>,
    /// The counts of sessions and messages, which accumulate across sessions.
    pub counters: PceCounters,
    /// The 16 most recent PCEP errors at most, in either direction, newest first.
    pub last_errors: Vec<PcepErrorView>,
}

/// The session parameters that one side proposes in its Open message (RFC 5440 7.3).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OpenView {
    /// The longest time between two messages from this side, in seconds. 0 means that it sends no
    /// Keepalives.
    pub keepalive: u8,
    /// The number of seconds of silence from this side after which its peer may close the session.
    pub dead_timer: u8,
    /// The names of the capabilities that this side advertises.
    pub capabilities: Vec<String>,
}

/// The counts for one PCE, over all its sessions.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub struct PceCounters {
    /// The number of sessions that have been established.
    pub sessions: u64,
    /// The number of the PCE's requests that the router has processed, whether it accepted them or
    /// not.
    pub requests: u64,
    /// The number of LSP state reports that the router has sent.
    pub reports_sent: u64,
    /// The number of PCEP errors that the router has sent.
    pub errors_sent: u64,
    /// The number of PCEP errors that the PCE has sent.
    pub errors_received: u64,
}

/// One PCEP error that the router sent or received (RFC 5440 7.15).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PcepErrorView {
    /// The age of the error, in whole seconds.
    pub seconds_ago: u64,
    /// This is `sent` if the router reported the error, and `received` if the PCE did.
    pub direction: String,
    /// The SRP-ID of the request that the error refers to, or `None` if it refers to none.
    pub srp_id: Option<u32>,
    /// The Error-Type code. Its JSON key is `type`.
    #[serde(rename = "type")]
    pub error_type: u8,
    /// The Error-value code. Its JSON key is `value`.
    #[serde(rename = "value")]
    pub error_value: u8,
    /// The meaning of the two codes, or `None` if treesid does not know them.
    pub meaning: Option<String>,
    /// The router's own explanation, if it has one. It is always `None` for a received error.
    pub cause: Option<String>,
}

/// The PCEP identity of a segment that a PCE has programmed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ProgrammedBy {
    /// The PLSP-ID of the LSP that the segment belongs to.
    pub plsp_id: u32,
    /// The CC-ID of the central controller instruction that created the segment (RFC 9050 7.3).
    pub cc_id: u32,
    /// The symbolic name of that LSP.
    pub name: String,
    /// The PCE that controls the LSP, or `None` if no PCE does at present.
    pub delegated_to: Option<SocketAddr>,
    /// The attributes of each path that the PCE sent. The list is empty if no path has attributes
    /// beyond its ID.
    pub paths: Vec<PathAttributesView>,
}

/// The multipath attributes that a PCE gave to one path of a segment (draft-ietf-pce-multipath).
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathAttributesView {
    /// The Path ID, by which other paths refer to this one.
    pub path_id: u32,
    /// Whether the path describes the reverse direction, and so carries no traffic.
    pub reverse: bool,
    /// Whether the path carries traffic only when a path that it protects has failed.
    pub pure_backup: bool,
    /// The Path IDs of this path's backups. It is `None` if the PCE sent no MULTIPATH-BACKUP TLV,
    /// in which case every pure backup protects a primary path.
    pub backups: Option<Vec<u32>>,
    /// The paths that run in the opposite direction to this one.
    pub opposite: Vec<OppositeView>,
    /// The SIDs of the path, in the order visited.
    pub sids: Vec<SidView>,
}
