//! The API's responses. Nodes are given by name.

mod cluster;
mod previews;

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use strum::Display;
use utoipa::ToSchema;

pub use self::cluster::{ClusterView, MemberView, Role};
pub use self::previews::{ChangePreview, PairPreview, PathPreview, PolicyPreview, Preview};
#[doc(inline)]
pub use crate::compute::{Constraint, Unreached};
use crate::policy::{Disjointness, PathSpec};
use crate::sid::Sid;

/// This summarizes the whole controller.
#[derive(Clone, Debug, Default, Serialize, Deserialize, ToSchema)]
pub struct StatusView {
    /// This changes whenever any other response may have changed.
    pub revision: u64,
    /// This changes whenever the topology does.
    pub topology_revision: u64,
    /// This counts all policies.
    pub policies: usize,
    /// This counts the policies that reach all their leaves.
    pub policies_up: usize,
    /// This counts those of `policies_up` that are degraded.
    #[serde(default)]
    pub policies_degraded: usize,
    /// This counts the trees that routers have and the database lacks.
    #[serde(default)]
    pub unknown_trees: usize,
    /// This counts the policies that are being programmed, or that wait for a router which is
    /// expected.
    pub changing: usize,
    /// This counts those of `changing` that wait only for a search for better trees.
    #[serde(default)]
    pub searching: usize,
    /// This counts the policies with segments that are yet to be removed.
    pub draining: usize,
    /// This counts the nodes of the topology.
    pub routers: usize,
    /// This counts the nodes whose session is `up`.
    pub routers_up: usize,
    /// Routers have reported these links down.
    pub failed_links: Vec<String>,
    /// There is one entry for each direction of a link on which bandwidth is reserved.
    pub reservations: Vec<ReservationView>,
    /// This counts the sources that the topology is learned from.
    #[serde(default)]
    pub sources: usize,
    /// This counts those of `sources` that are `up`.
    #[serde(default)]
    pub sources_up: usize,
    /// This counts how often a candidate path's tree has been computed since the controller started.
    #[serde(default)]
    pub trees_planned: u64,
    /// The controller that was asked is in this cluster. It is absent unless that uses etcd.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub cluster: Option<ClusterView>,
}

/// This lists the sources that the topology is learned from.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SourcesView {
    /// The BGP neighbors come first, and then FRR's daemons, in the order of the configuration.
    pub sources: Vec<SourceView>,
}

/// A source is a BGP-LS neighbor, or a daemon of FRR.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct SourceView {
    /// The `origin` of a node or a link names the source by this.
    pub name: String,
    /// This says whether what the source has taught is current.
    pub state: SourceState,
    /// This says why the source is down, once that is known, or why it is no longer up.
    pub reason: Option<String>,
    /// This counts the routers, adjacencies, prefixes and SIDs that the source has told of.
    pub entries: usize,
    /// This counts those of `entries` that the source has not confirmed since it was last down.
    pub stale: usize,
    /// This says what was wrong with the last entry that could not be used.
    pub warning: Option<String>,
}

/// This is the state of a source of the topology.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum SourceState {
    /// The source cannot be reached. What it has taught stays, as stale.
    Down,
    /// The source answers, but may not have told all that it knows yet.
    Synchronizing,
    /// What the source has taught is current.
    Up,
}

/// Trees have reserved this bandwidth on one direction of a link.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
pub struct ReservationView {
    /// This is the link's name.
    pub link: String,
    /// The traffic leaves this node.
    pub from: String,
    /// This is the total of all trees, in Mbit/s.
    pub mbps: u64,
}

/// This is one page of the policies that match a filter.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PoliciesView {
    /// This counts all policies that match, including those on other pages.
    pub total: usize,
    /// The policies are sorted by the root's address, and then by Tree-ID.
    pub policies: Vec<PolicySummary>,
}

/// This gives a policy's identity and state, without its trees.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicySummary {
    /// This is the root's name.
    pub root: String,
    /// This is the root's Node-ID.
    #[schema(value_type = String)]
    pub root_address: IpAddr,
    /// This identifies the policy at its root.
    pub tree_id: u32,
    /// The operator or the root gave the policy this name.
    pub name: Option<String>,
    /// This says whether the leaves are reached.
    pub state: PolicyState,
    /// This says why the policy is not up.
    pub reason: Option<String>,
    /// The policy is up, but has warnings.
    #[serde(default)]
    pub degraded: bool,
    /// These are the first 20 warnings of its candidate paths.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// The controller is still programming the policy, or waits for a router that is expected.
    pub changing: bool,
    /// The policy is changing only in that it waits for a search for better trees.
    #[serde(default)]
    pub searching: bool,
    /// This counts the leaves, whether they are reached or not.
    pub leaf_count: usize,
    /// This is the name of the candidate path that the root uses.
    pub active_path: Option<String>,
    /// This is the Instance-ID of the tree that carries the traffic.
    pub active_instance_id: Option<u16>,
}

/// The state says whether a policy reaches its leaves, according to the routers' reports.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum PolicyState {
    /// A working candidate path reaches every leaf.
    Up,
    /// A candidate path works, but some leaves get nothing.
    Partial,
    /// No candidate path works.
    Down,
    /// The root has no synchronized session, or has an unknown tree. It may still be forwarding.
    Unknown,
}

/// This describes one policy in full.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyView {
    /// In JSON, these fields are at the top level.
    #[serde(flatten)]
    pub summary: PolicySummary,
    /// These include the leaves from the root's own configuration.
    pub leaves: Vec<String>,
    /// These of `leaves` are the root's own, so the API cannot remove them.
    #[serde(default)]
    pub root_leaves: Vec<String>,
    /// This is the Binding SID as the root reports it.
    pub binding_sid: Option<Sid>,
    /// These include the paths that the root has delegated.
    pub candidate_paths: Vec<PathView>,
    /// These instances have segments that are yet to be removed.
    pub draining_instance_ids: Vec<u16>,
}

/// This describes a candidate path and its trees.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PathView {
    /// This is what was asked for.
    pub spec: PathSpec,
    /// The path is in the root's configuration, and was delegated to the controller.
    pub from_root: bool,
    /// This is the state that the root reports.
    pub state: PathState,
    /// This is the first of `warnings`.
    pub reason: Option<String>,
    /// These say what keeps the path from being as it was asked for. There are at most 20.
    #[serde(default)]
    pub warnings: Vec<String>,
    /// The path's tree misses these leaves.
    pub unreached: Vec<Unreached>,
    /// The routers have this tree. An adopted path has none until its tree has been replaced.
    pub instance: Option<InstanceView>,
    /// This instance is being programmed, and will replace `instance`.
    pub pending: Option<InstanceView>,
    /// `instance` should have become this, but a router has refused the change.
    pub refused: Option<InstanceView>,
    /// This compares `instance` with the tree of the path that this one is disjoint from.
    pub disjointness: Option<DisjointnessView>,
}

/// This says how far a tree is disjoint from that of another candidate path.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct DisjointnessView {
    /// This is the name of the other path.
    pub path: String,
    /// The trees were asked not to share these.
    pub kind: Disjointness,
    /// This says how far they do not.
    pub scope: DisjointScope,
    /// Both trees have these links, in either direction, or cross the LANs of these.
    pub shared_links: Vec<String>,
    /// These nodes forward in both trees. They are listed only for the kind `node`.
    pub shared_nodes: Vec<String>,
    /// Both trees have a link in each of these groups. They are listed only for the kind `srlg`.
    pub shared_srlgs: Vec<u32>,
    /// The two paths to each of these leaves share something, so one failure can cut both.
    pub unprotected_leaves: Vec<String>,
}

/// This says how far two trees are disjoint.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum DisjointScope {
    /// The trees share nothing.
    Trees,
    /// The trees share something, but the two paths to each leaf do not.
    Leaves,
    /// The two paths to some leaves share something.
    Partial,
}

/// This is the state of a candidate path at its root.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum PathState {
    /// The path carries the policy's traffic.
    Active,
    /// The path works, but the root prefers another.
    Standby,
    /// The root does not have the path, or cannot use it.
    Down,
    /// The root has no synchronized session, or has an unknown tree.
    Unknown,
}

/// An instance is one tree of a candidate path.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct InstanceView {
    /// This identifies the instance within its policy.
    pub instance_id: u16,
    /// This is the sum of the path's metric over every copy on every link.
    pub cost: u64,
    /// The root's segment comes first.
    pub segments: Vec<SegmentView>,
}

/// This is an instance's Replication segment on one node.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct SegmentView {
    /// This node has the segment.
    pub node: String,
    /// This is the Replication-SID on that node.
    pub sid: Sid,
    /// This is `root`, `transit`, `bud` or `leaf`.
    pub role: String,
    /// The segment delivers packets on its own node.
    pub leaf: bool,
    /// The router has reported the segment exactly as it is wanted.
    pub installed: bool,
    /// The router says that the segment is losing packets, for this reason.
    pub alarm: Option<String>,
    /// The node sends one copy on each branch.
    pub branches: Vec<BranchView>,
}

/// A branch carries one copy to a downstream segment.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct BranchView {
    /// This node has the downstream segment.
    pub to: String,
    /// The copy was planned over these links, in order.
    pub links: Vec<String>,
    /// The copy is sent to this neighbor. Without one, the first SID decides where it goes.
    #[schema(value_type = Option<String>)]
    pub next_hop: Option<IpAddr>,
    /// The SIDs are in the order visited. The last is the downstream Replication-SID.
    pub sids: Vec<Sid>,
    /// These are the links of the branch's backup, if it has one.
    pub bypass: Option<Vec<String>>,
    /// This says whether the primary path works, regardless of any backup. It is unknown until the
    /// segment is installed.
    pub up: Option<bool>,
}

/// This lists the trees that routers have and the database lacks.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UnknownTreesView {
    /// The trees are sorted by the root's address, and then by Tree-ID.
    pub unknown_trees: Vec<UnknownTreeView>,
}

/// The controller leaves an unknown tree as it is, until it is adopted or removed.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct UnknownTreeView {
    /// This is the root's name, or its address if the topology lacks it.
    pub root: String,
    /// This is the root's Node-ID.
    #[schema(value_type = String)]
    pub root_address: IpAddr,
    /// This identifies the tree's policy at its root.
    pub tree_id: u32,
    /// The root reports this name for the policy.
    pub name: Option<String>,
    /// This says how the routers differ from the database.
    pub reason: String,
    /// If this is false, the root has delegated the tree to another controller, or to none.
    pub delegated: bool,
    /// The root sends the policy's traffic into this instance. It is absent if the root is not
    /// known to use the tree.
    pub active_instance_id: Option<u16>,
    /// The root lists these leaves, or their segments deliver packets.
    pub leaves: Vec<String>,
    /// These routers have reported segments of the tree.
    pub nodes: Vec<String>,
}

/// This lists the routers and their sessions.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RoutersView {
    /// There is one entry for each node, in the order of the topology.
    pub routers: Vec<RouterView>,
}

/// This describes a router's PCEP session.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct RouterView {
    /// This is the node's name in the topology.
    pub name: String,
    /// This is the Node-ID.
    #[schema(value_type = String)]
    pub address: IpAddr,
    /// The topology allows Replication segments on this node.
    pub replicates: bool,
    /// This is `awaited`, `synchronizing`, `up`, `misconfigured` or `down`.
    pub state: String,
    /// This says why there is no session, or what is misconfigured.
    pub reason: Option<String>,
    /// The present session opened this many seconds ago.
    pub up_seconds: Option<u64>,
    /// The present or last session used TLS.
    pub tls: bool,
    /// The present or last session used TCP-MD5.
    pub tcp_md5: bool,
    /// The router offered these in its last Open.
    pub capabilities: Vec<String>,
    /// The router would have to offer these too before it could have segments.
    pub missing: Vec<String>,
    /// This counts the candidate paths and segments that the router has reported.
    pub reported: usize,
    /// This counts the PCEP errors that the router has sent.
    pub errors_received: u64,
}

/// This lists what has gone wrong lately.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AlertsView {
    /// These are the last 200 distinct alerts, newest first.
    pub alerts: Vec<AlertView>,
}

/// An alert is an event that the operator should know about.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct AlertView {
    /// The alert was last raised this many seconds ago.
    pub seconds_ago: u64,
    /// This says what happened.
    pub text: String,
    /// The same text has been raised this many times.
    pub count: u64,
}
