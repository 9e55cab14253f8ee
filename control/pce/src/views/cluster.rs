//! The views of a cluster of controllers.

use serde::{Deserialize, Serialize};
use strum::Display;
use utoipa::ToSchema;

/// This describes a cluster, as one of its members sees it.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct ClusterView {
    /// This is the URL of the member that was asked.
    pub api: String,
    /// This is that member's role.
    pub role: Role,
    /// This is the leader's URL. Without a leader, changes are refused.
    pub leader: Option<String>,
    /// Each leader has a higher term than those before it.
    pub term: Option<u64>,
    /// These are the members, in the order in which they would lead.
    pub members: Vec<MemberView>,
    /// This says why the member cannot use etcd. `members` may then be out of date.
    pub error: Option<String>,
}

/// This is one controller of a cluster.
#[derive(Clone, Debug, Serialize, Deserialize, ToSchema)]
pub struct MemberView {
    /// The other members reach its API at this URL.
    pub api: String,
    /// It runs this release of treesid.
    pub version: String,
    /// This is its role.
    pub role: Role,
}

/// This is a controller's role in its cluster.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema, Display)]
#[serde(rename_all = "snake_case")]
#[strum(serialize_all = "snake_case")]
pub enum Role {
    /// It stores the changes, and programs the routers.
    Leader,
    /// It has sessions with the routers, and is ready to take over.
    Follower,
}
