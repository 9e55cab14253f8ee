//! What an operator asks for: a policy, and its candidate paths (RFC 9960 2). A node is given by
//! its name or its address.

mod check;

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use strum::Display;
use utoipa::ToSchema;

pub(crate) use self::check::{MAX_PATHS_PER_POLICY, addresses_of, check_among};
pub use crate::metric::Metric;
use crate::sid::{Dataplane, Sid};
use crate::topology::Graph;

/// A root and a Tree-ID identify a policy (RFC 9960 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct PolicyKey {
    pub root: IpAddr,
    pub tree_id: u32,
}

/// This changes a policy in one step. What it leaves out stays as it is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PolicyChange {
    /// This is the new name. An empty one removes the name.
    pub name: Option<String>,
    /// These replace the leaves, apart from the root's own.
    pub leaves: Option<Vec<String>>,
    /// These replace the candidate paths. A path that keeps its name keeps its tree for as long as
    /// that suits it. A path from the root's configuration stays, even if it is left out.
    pub candidate_paths: Option<Vec<PathSpec>>,
}

/// This is a request to create a policy. Each node is given by its name or its address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewPolicy {
    /// Traffic enters the tree at this node.
    pub root: String,
    /// This must be at least 1, and unique among the policies of the root.
    pub tree_id: u32,
    /// This optional name is for display, and has 1 to 255 bytes.
    pub name: Option<String>,
    /// These nodes receive the traffic.
    #[serde(default)]
    pub leaves: Vec<String>,
    /// The root steers packets that have this SID into the policy. It must be of the candidate
    /// paths' data plane.
    pub binding_sid: Option<BindingSid>,
    /// A policy has at most 16. If this is absent, it gets one with the default of every field.
    pub candidate_paths: Option<Vec<PathSpec>>,
}

/// A Binding SID is given as a SID, or as `"mpls"` or `"srv6"` to let the root choose one.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a label, an IPv6 address, \"mpls\" or \"srv6\"")]
pub enum BindingSid {
    /// The root must use exactly this SID.
    Given(Sid),
    /// The root chooses a SID of this data plane.
    Any(Dataplane),
}

/// This is a request to change a policy's leaves. `set` applies first, then `remove`, then `add`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LeafChange {
    /// If this is present, it replaces all leaves but those in the root's own configuration.
    pub set: Option<Vec<String>>,
    /// These nodes become leaves, unless they are already.
    pub add: Vec<String>,
    /// These nodes stop being leaves. A leaf in the root's own configuration cannot be removed.
    pub remove: Vec<String>,
}

/// This describes a candidate path: how its tree is computed, and how it ranks in its policy.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PathSpec {
    /// The name is unique in the policy. The default is `main`.
    pub name: String,
    /// The root uses the valid path with the highest preference. The default is 100.
    pub preference: u32,
    /// If this is absent, the controller's `trees.dataplane` applies.
    pub dataplane: Option<Dataplane>,
    /// This says what the computation minimizes.
    pub objective: Objective,
    /// The objective is measured in this metric.
    pub metric: Metric,
    /// This says which nodes on the tree get a segment.
    pub replication: Replication,
    /// If any branches are given, they are the tree, and `objective` and `replication` do not
    /// apply.
    pub explicit: Vec<ExplicitBranch>,
    /// This fixes the label, or for SRv6 the function that follows each node's locator. If it is
    /// absent, the controller allocates one.
    pub tree_sid: Option<u32>,
    /// If this is set, each branch gets a backup around its first link, where one is possible.
    pub link_protection: bool,
    /// The tree must meet these, even if it then misses leaves.
    pub constraints: Constraints,
}

/// The objective is what the computation of a tree minimizes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Objective {
    /// Each leaf is as near to the root as it can be.
    #[default]
    ShortestPath,
    /// The sum of the metric over every copy on every link is minimized. The result is the best
    /// that a search finds, and is exact only for few leaves in a small network.
    LeastCost,
}

/// This says which of the nodes that can replicate get a segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Replication {
    /// Every such node on the tree gets one (RFC 9960 A.2).
    #[default]
    Adjacent,
    /// The root, the leaves, and the nodes where the tree branches get one (RFC 9960 A.1).
    NonAdjacent,
    /// Only the root and the leaves get one, so the root makes every copy.
    Ingress,
}

/// This is one branch of a tree that the operator gives. The nodes at both ends get a segment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ExplicitBranch {
    /// This node makes the copy. It is the root, or the end of another branch.
    pub from: String,
    /// This node receives the copy. No other branch may lead to it.
    pub to: String,
    /// The copy passes these nodes, in order.
    #[serde(default)]
    pub via: Vec<String>,
}

/// These limit the links and nodes that a tree may use. By default there are no limits.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Constraints {
    /// Each link must have at least one of these colors, unless the list is empty.
    pub include_any: Vec<String>,
    /// Each link must have all of these colors.
    pub include_all: Vec<String>,
    /// No link may have any of these colors.
    pub exclude_any: Vec<String>,
    /// The tree must not pass these nodes. The root cannot be among them.
    pub exclude_nodes: Vec<String>,
    /// This many Mbit/s are reserved for each copy on each link.
    pub bandwidth_mbps: u32,
    /// The delay from the root to each leaf is at most this many microseconds.
    pub max_delay_us: Option<u64>,
    /// The tree must keep apart from that of another candidate path.
    pub disjoint: Option<Disjoint>,
    /// The two trees of `disjoint` carry a live-live service. If no two are wholly disjoint, they
    /// may share links, and each leaf gets paths that are as disjoint as the network allows.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub live_live: bool,
    /// No link may lose more than this percentage of its packets.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub max_link_loss_percent: Option<f64>,
    /// The tree uses only the nodes and links of this Flexible Algorithm, from 128 to 255. The
    /// algorithm's metric takes the place of the path's.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub flex_algorithm: Option<u8>,
}

/// This keeps a tree apart from that of another candidate path. Set it on only one of the two.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Disjoint {
    /// This is the name of the other candidate path, in the same policy.
    pub path: String,
    /// This says what the two trees must not share.
    #[serde(default)]
    pub kind: Disjointness,
}

/// This says what two disjoint trees must not share.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Disjointness {
    /// No link is in both trees, in either direction.
    #[default]
    Link,
    /// No link is in both trees, and no node but the root forwards in both.
    Node,
    /// No link is in both trees, and no link of one shares an SRLG with a link of the other.
    Srlg,
}

impl Default for PathSpec {
    fn default() -> Self {
        Self {
            name: "main".into(),
            preference: 100,
            dataplane: None,
            objective: Objective::default(),
            metric: Metric::default(),
            replication: Replication::default(),
            explicit: Vec::new(),
            tree_sid: None,
            link_protection: false,
            constraints: Constraints::default(),
        }
    }
}

impl PathSpec {
    /// Returns a path named `standby` that is disjoint from this one. It has half the preference
    /// and the same other constraints, but no explicit tree and no static Tree-SID.
    pub fn standby(&self, kind: Disjointness) -> Self {
        let constraints = Constraints {
            disjoint: Some(Disjoint { path: self.name.clone(), kind }),
            ..self.constraints.clone()
        };
        Self {
            name: "standby".into(),
            preference: self.preference / 2,
            explicit: Vec::new(),
            tree_sid: None,
            constraints,
            ..self.clone()
        }
    }

    /// Returns the metric that the tree is optimized for.
    pub(crate) fn metric_in(&self, graph: &Graph) -> Metric {
        let definition = self.constraints.flex_algorithm.and_then(|it| graph.definition(it));
        definition.map_or(self.metric, |definition| definition.metric)
    }

    /// Returns whether the tree is a Steiner tree. Ingress replication shares no copy, so its
    /// cheapest tree is its shortest.
    pub(crate) fn is_steiner(&self) -> bool {
        self.objective == Objective::LeastCost
            && self.replication != Replication::Ingress
            && self.explicit.is_empty()
    }

    pub(crate) fn dataplane(&self) -> Dataplane {
        self.dataplane.unwrap_or_default()
    }

    pub(crate) fn disjoint_from(&self) -> Option<&str> {
        self.constraints.disjoint.as_ref().map(|disjoint| disjoint.path.as_str())
    }
}

impl BindingSid {
    pub(crate) fn dataplane(self) -> Dataplane {
        match self {
            Self::Given(sid) => sid.dataplane(),
            Self::Any(dataplane) => dataplane,
        }
    }

    pub(crate) fn is_met_by(self, sid: Sid) -> bool {
        self == Self::Given(sid) || self == Self::Any(sid.dataplane())
    }
}

impl fmt::Display for PolicyKey {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "<{}, {}>", self.root, self.tree_id)
    }
}
