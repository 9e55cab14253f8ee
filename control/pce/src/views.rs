//! What the API tells. Nodes are given by name.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use strum::Display;
use utoipa::ToSchema;

pub use crate::compute::{Constraint, Unreached};
use crate::policy::PathSpec;
use crate::sid::Sid;

#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct StatusView {
    /// It changes whenever anything else may have.
    pub revision: u64,
    pub topology_revision: u64,
    pub policies: usize,
    pub policies_up: usize,
    /// The policies that are being programmed, or wait for a router that is expected.
    pub changing: usize,
    /// The policies with segments that are yet to be removed.
    pub draining: usize,
    pub routers: usize,
    pub routers_up: usize,
    /// The links that routers have reported down.
    pub failed_links: Vec<String>,
    pub reservations: Vec<ReservationView>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
pub struct ReservationView {
    pub link: String,
    pub from: String,
    pub mbps: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PoliciesView {
    /// Those that match, of which `policies` may be a part.
    pub total: usize,
    pub policies: Vec<PolicySummary>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicySummary {
    pub root: String,
    #[schema(value_type = String)]
    pub root_address: IpAddr,
    pub tree_id: u32,
    pub name: Option<String>,
    pub state: PolicyState,
    /// Why it is not up.
    pub reason: Option<String>,
    /// The controller is not done with it.
    pub changing: bool,
    pub leaf_count: usize,
    pub active_path: Option<String>,
    pub active_instance_id: Option<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum PolicyState {
    Up,
    /// Some leaves get nothing.
    Partial,
    Down,
    /// Its root has no session, and goes on with what it has.
    Unknown,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyView {
    #[serde(flatten)]
    pub summary: PolicySummary,
    pub leaves: Vec<String>,
    /// As the root reports it.
    pub binding_sid: Option<Sid>,
    pub candidate_paths: Vec<PathView>,
    /// The instances with segments that are yet to be removed.
    pub draining_instance_ids: Vec<u16>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PathView {
    pub spec: PathSpec,
    /// It is in the root's configuration, and delegated.
    pub from_root: bool,
    pub state: PathState,
    pub reason: Option<String>,
    pub unreached: Vec<Unreached>,
    /// The one that the path is bound to.
    pub instance: Option<InstanceView>,
    /// The one that is being programmed.
    pub pending: Option<InstanceView>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum PathState {
    Active,
    /// It works, but the root prefers another.
    Standby,
    Down,
    Unknown,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct InstanceView {
    pub instance_id: u16,
    /// The sum of the path's metric over every copy on every link.
    pub cost: u64,
    /// The root's first.
    pub segments: Vec<SegmentView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SegmentView {
    pub node: String,
    pub sid: Sid,
    /// `root`, `transit`, `bud` or `leaf`.
    pub role: String,
    /// It delivers on its node.
    pub leaf: bool,
    /// The router has reported it as it is wanted.
    pub installed: bool,
    pub branches: Vec<BranchView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BranchView {
    pub to: String,
    pub links: Vec<String>,
    #[schema(value_type = Option<String>)]
    pub next_hop: Option<IpAddr>,
    /// In the order visited. The last is the downstream Replication-SID.
    pub sids: Vec<Sid>,
    /// The links of its backup, if it has one.
    pub bypass: Option<Vec<String>>,
    /// Of its own way. Unknown until the segment is installed.
    pub up: Option<bool>,
}

/// A tree that has only been computed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Preview {
    pub instance: Option<InstanceView>,
    pub unreached: Vec<Unreached>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RoutersView {
    pub routers: Vec<RouterView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RouterView {
    pub name: String,
    #[schema(value_type = String)]
    pub address: IpAddr,
    pub replicates: bool,
    /// `awaited`, `synchronizing`, `up` or `down`.
    pub state: String,
    /// Why the last session or attempt ended, while there is none.
    pub reason: Option<String>,
    pub up_seconds: Option<u64>,
    pub tls: bool,
    pub tcp_md5: bool,
    /// From its last Open.
    pub capabilities: Vec<String>,
    /// What it would have to offer to have segments.
    pub missing: Vec<String>,
    /// The candidate paths and segments that it has reported.
    pub reported: usize,
    pub errors_received: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AlertsView {
    /// Newest first.
    pub alerts: Vec<AlertView>,
}

#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AlertView {
    pub seconds_ago: u64,
    pub text: String,
    pub count: u64,
}
