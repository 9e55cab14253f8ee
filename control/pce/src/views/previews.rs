//! Trees that have been computed, but not programmed.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{DisjointnessView, InstanceView, Unreached};

/// This is a tree that has been computed, but not programmed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Preview {
    /// This is `None` if no leaf can be reached.
    pub instance: Option<InstanceView>,
    /// The tree misses these leaves.
    pub unreached: Vec<Unreached>,
}

/// These are two disjoint trees that have been computed, but not programmed.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PairPreview {
    /// In JSON, these fields are at the top level.
    #[serde(flatten)]
    pub main: Preview,
    /// This is `None` if the second tree can reach no leaf.
    pub standby: Option<InstanceView>,
    /// The second tree misses these leaves.
    pub standby_unreached: Vec<Unreached>,
    /// This compares the two trees, if there is a second.
    pub disjointness: Option<DisjointnessView>,
}

/// This says what a change would do, if the routers accept all of it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ChangePreview {
    /// This counts the policies that the change is about, or whose trees it would move.
    pub total: usize,
    /// These are at most 200 of them. Those that would miss a leaf come first.
    pub policies: Vec<PolicyPreview>,
    /// If this is false, the time for the preview ran out, and searches may yet find other trees.
    pub complete: bool,
}

/// This is a policy as a change would leave it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PolicyPreview {
    /// This is the root's name.
    pub root: String,
    /// This is the root's Node-ID.
    #[schema(value_type = String)]
    pub root_address: IpAddr,
    /// This identifies the policy at its root.
    pub tree_id: u32,
    /// The policy would have this name.
    pub name: Option<String>,
    /// These include the root's own leaves.
    pub leaves: Vec<String>,
    /// There is an entry for each path, whether its tree would move or not.
    pub candidate_paths: Vec<PathPreview>,
}

/// This is a candidate path as a change would leave it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct PathPreview {
    /// This is the path's name.
    pub name: String,
    /// The path has this tree now.
    pub before: Option<InstanceView>,
    /// The path would have this tree. Its SIDs and its Instance-ID are not reserved.
    pub after: Option<InstanceView>,
    /// That tree would miss these leaves.
    pub unreached: Vec<Unreached>,
    /// This says what else would keep the path from the tree that it should have.
    pub reason: Option<String>,
    /// This compares `after` with the tree of the path that this one is disjoint from.
    pub disjointness: Option<DisjointnessView>,
}
