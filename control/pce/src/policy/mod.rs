//! What an operator asks for: a policy, and its candidate paths (RFC 9960 2).

mod check;

use std::fmt;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use strum::Display;
use utoipa::ToSchema;

pub(crate) use self::check::{addresses_of, check_among};
pub use crate::metric::Metric;
use crate::sid::{Dataplane, Sid};

/// `<Root, Tree-ID>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct PolicyKey {
    pub root: IpAddr,
    pub tree_id: u32,
}

/// Here and below, a node is given by its name or its address.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct NewPolicy {
    pub root: String,
    pub tree_id: u32,
    pub name: Option<String>,
    #[serde(default)]
    pub leaves: Vec<String>,
    pub binding_sid: Option<BindingSid>,
    /// By default there is one, with the defaults of every field.
    pub candidate_paths: Option<Vec<PathSpec>>,
}

/// A SID, or `"mpls"` or `"srv6"` for one of that kind that the root chooses.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(untagged, expecting = "expected a label, an IPv6 address, \"mpls\" or \"srv6\"")]
pub enum BindingSid {
    Given(Sid),
    Any(Dataplane),
}

/// The leaves become those of `set`, if it is there. Then `remove` and `add` apply.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LeafChange {
    pub set: Option<Vec<String>>,
    pub add: Vec<String>,
    pub remove: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PathSpec {
    /// Unique in its policy.
    pub name: String,
    /// The root uses the valid path with the highest.
    pub preference: u32,
    /// By default the controller's.
    pub dataplane: Option<Dataplane>,
    pub objective: Objective,
    pub metric: Metric,
    pub replication: Replication,
    /// The tree itself, in place of `objective` and `replication`.
    pub explicit: Vec<ExplicitBranch>,
    /// A static label, or for SRv6 the function that follows each node's locator.
    pub tree_sid: Option<u32>,
    /// Each branch gets a backup that goes around its first link.
    pub link_protection: bool,
    pub constraints: Constraints,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Objective {
    /// Each leaf is as near to the root as it can be.
    #[default]
    ShortestPath,
    /// The sum over every copy on every link is least.
    LeastCost,
}

/// Which of the nodes that can replicate get a segment.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Replication {
    /// All on the tree (RFC 9960 A.2).
    #[default]
    Adjacent,
    /// The root, the leaves, and those where the tree forks (RFC 9960 A.1).
    NonAdjacent,
    /// The root and the leaves. The root makes every copy.
    Ingress,
}

/// Both nodes get a segment.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ExplicitBranch {
    pub from: String,
    pub to: String,
    /// Nodes to pass on the way, in order.
    #[serde(default)]
    pub via: Vec<String>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Constraints {
    /// Each link has at least one of these colors.
    pub include_any: Vec<String>,
    /// Each link has all of these colors.
    pub include_all: Vec<String>,
    /// No link has any of these colors.
    pub exclude_any: Vec<String>,
    pub exclude_nodes: Vec<String>,
    /// Reserved for each copy on each link.
    pub bandwidth_mbps: u32,
    /// From the root to each leaf.
    pub max_delay_us: Option<u64>,
    pub disjoint: Option<Disjoint>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Disjoint {
    /// Another candidate path of the policy.
    pub path: String,
    #[serde(default)]
    pub kind: Disjointness,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Disjointness {
    /// No link is in both trees, in either direction.
    #[default]
    Link,
    /// Nor does any node but the root forward in both.
    Node,
    /// No link is in both, and no two links share an SRLG.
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
    /// A less preferred path with the same constraints, and disjoint from this one.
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
