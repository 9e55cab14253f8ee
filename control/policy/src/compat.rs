//! These methods and constants were released in 0.1.0. Each forwards to its present name.
//!
//! The old name of a type or a function is a hidden re-export at the end of its module.

use crate::model::{
    Branch, Change, ExplicitPath, Key, NextHop, Policy, Segment, SegmentId, Service, Sid, SrPath,
    SrPolicy, TreeId,
};
use crate::resolve::DownReason;
use crate::router::Router;
use crate::status::{ExplicitPathState, PathStatus};
use crate::validate::ValidationError;

#[doc(hidden)]
impl Branch {
    pub const MOST_BACKUPS: usize = Self::MAX_BACKUPS;

    pub fn ways(&self) -> impl Iterator<Item = (Option<Sid>, &ExplicitPath)> {
        self.paths()
    }
}

#[doc(hidden)]
impl ExplicitPath {
    pub const MOST_SEGMENTS: usize = Self::MAX_SEGMENTS;
}

#[doc(hidden)]
impl Policy {
    pub const MOST_LEAVES: usize = Self::MAX_LEAVES;
}

#[doc(hidden)]
impl Segment {
    pub const MOST_BRANCHES: usize = Self::MAX_BRANCHES;
}

#[doc(hidden)]
impl SrPath {
    pub const MOST_LISTS: usize = Self::MAX_LISTS;
}

#[doc(hidden)]
impl SrPolicy {
    pub fn forward_ways(&self) -> impl Iterator<Item = &ExplicitPath> {
        self.forward_paths()
    }
}

#[doc(hidden)]
impl Router {
    pub fn advice(&self, has_controller: bool) -> Vec<ValidationError> {
        self.warnings(has_controller)
    }

    pub fn entrance_of(&self, service: &Service) -> Result<SegmentId, String> {
        self.ingress_segment(service)
    }

    pub fn owners_of(&self, sid: Sid) -> impl Iterator<Item = &Key> {
        self.items_with_sid(sid)
    }

    pub fn path_statuses(&self, tree_id: TreeId, policy: &Policy) -> Vec<PathStatus> {
        self.candidate_path_statuses(tree_id, policy)
    }

    pub fn problems_with(&mut self, changes: &[Change]) -> Vec<ValidationError> {
        self.validate(changes)
    }

    pub fn service_taking(&self, sid: Sid) -> Option<&Key> {
        self.php_service(sid)
    }

    pub fn trouble_with(&self, next_hop: NextHop) -> Option<DownReason> {
        self.why_next_hop_is_down(next_hop)
    }

    pub fn way_states(&self, segment: &Segment) -> impl Iterator<Item = Vec<ExplicitPathState>> {
        self.path_states(segment)
    }
}
