//! The state of segments and policies.

use treesid_engine::counters::Traffic;
use treesid_engine::table::Share;

use crate::model::{NextHop, Sid};
use crate::resolve::{DownReason, Plan};

#[derive(Clone, Debug)]
pub struct SegmentStatus {
    pub received: Traffic,
    /// What was handed to a service on this node.
    pub delivered: Traffic,
    pub branches: Vec<BranchStatus>,
}

#[derive(Clone, Debug)]
pub struct BranchStatus {
    /// It sends or delivers at least one copy.
    pub up: bool,
    pub on_backup: bool,
    /// Why it, its primary way or some of its copies are down.
    pub reason: Option<DownReason>,
    /// Each next hop in use, with the SIDs that a copy to it carries, outermost first.
    pub paths: Vec<(NextHop, Vec<Sid>)>,
    /// The first of those for each copy. There are several if it enters a segment of this node.
    pub copies: Vec<(NextHop, Vec<Sid>)>,
    /// Likewise what is compiled to take over from those at once.
    pub ready_backups: Vec<(NextHop, Vec<Sid>)>,
    /// The primary first.
    pub ways: Vec<ExplicitPathState>,
    pub sent: Traffic,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum ExplicitPathState {
    Down,
    /// It is up, and carries nothing.
    Ready,
    InUse,
}

impl ExplicitPathState {
    pub(crate) fn all_of(plan: &Plan) -> Vec<Self> {
        let state = |(index, is_up)| match (is_up, index == plan.path_in_use) {
            (false, _) => Self::Down,
            (true, false) => Self::Ready,
            (true, true) => Self::InUse,
        };
        plan.paths_up
            .iter()
            .copied()
            .chain(plan.paths_up.is_empty().then(|| plan.is_usable()))
            .enumerate()
            .map(state)
            .collect()
    }
}

#[derive(Clone, Debug)]
pub struct SrPathStatus {
    pub status: PathStatus,
    pub lists: Vec<ListStatus>,
}

#[derive(Clone, Debug)]
pub struct ListStatus {
    /// A reverse list is always ready.
    pub state: ExplicitPathState,
    pub reason: Option<DownReason>,
    /// Its parts of its path's traffic.
    pub shares: Vec<Share>,
    pub paths: Vec<(NextHop, Vec<Sid>)>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathStatus {
    Active,
    /// Valid, but another is better.
    Standby,
    Invalid(String),
}

impl PathStatus {
    /// For all the candidate paths of a policy.
    pub fn why_none_is_active<'a>(statuses: impl IntoIterator<Item = &'a Self>) -> Option<String> {
        let mut first = None;
        for status in statuses {
            let Self::Invalid(reason) = status else { return None };
            first.get_or_insert(reason);
        }
        Some(first.map_or("it has no candidate path".into(), |reason| {
            format!("no candidate path is valid: {reason}")
        }))
    }
}

// This name was released in 0.1.0.
#[doc(hidden)]
pub use self::ExplicitPathState as WayState;
