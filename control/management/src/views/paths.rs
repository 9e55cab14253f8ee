//! The parts of a path that the views of trees, SR Policies and PCEP share.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::model::{NextHop, Opposite, Sid};
use treesid_policy::status::{ExplicitPathState, PathStatus};

use super::common::SidView;

/// A resolved next hop, with the SIDs that packets carry to it.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathView {
    /// The name of the outgoing interface.
    pub interface: String,
    /// The address of the neighbor on that interface.
    pub next_hop: IpAddr,
    /// The SIDs that a packet carries, outermost first.
    pub sids: Vec<SidView>,
}

impl PathView {
    pub(super) fn all_of(paths: &[(NextHop, Vec<Sid>)]) -> Vec<Self> {
        let view = |(next_hop, sids): &(NextHop, Vec<Sid>)| Self {
            interface: next_hop.interface.to_string(),
            next_hop: next_hop.address,
            sids: sid_views(sids),
        };
        paths.iter().map(view).collect()
    }
}

/// A reference to a segment list that runs in the opposite direction.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct OppositeView {
    /// The Path ID of the other list. 0 means that there is no such list.
    pub id: u32,
    /// This is `link` if both lists use the same links, `node` if they only pass through the same
    /// nodes, and `None` if neither is promised.
    pub co_routed: Option<String>,
}

impl From<&Opposite> for OppositeView {
    fn from(opposite: &Opposite) -> Self {
        let co_routed = opposite
            .is_link_co_routed
            .then_some("link")
            .or(opposite.is_node_co_routed.then_some("node"));
        Self { id: opposite.id, co_routed: co_routed.map(Into::into) }
    }
}

pub(super) fn explicit_path_state(state: ExplicitPathState) -> String {
    match state {
        ExplicitPathState::InUse => "active",
        ExplicitPathState::Ready => "standby",
        ExplicitPathState::Down => "down",
    }
    .into()
}

/// Returns the `state` and `reason` fields of a candidate path's view.
pub(super) fn candidate_path_state(status: PathStatus) -> (String, Option<String>) {
    match status {
        PathStatus::Active => ("active".into(), None),
        PathStatus::Standby => ("standby".into(), None),
        PathStatus::Invalid(reason) => ("invalid".into(), Some(reason)),
    }
}

pub(super) fn sid_views(sids: &[Sid]) -> Vec<SidView> {
    sids.iter().copied().map(SidView::from).collect()
}
