//! The state of one policy that is not stored, above all its requests in progress.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use treesid_pcep::codec::{ErrorCode, MessageType};
use treesid_pcep::p2mp::LspEntry;

use super::failures::ScopedLink;

/// A request is about one of these. A router has at most one outstanding request for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// A candidate path is identified by its record's ID.
    Path(u32),
    /// A segment is identified by its CC-ID.
    Segment(u32),
    /// A path that has no record is identified by its PLSP-ID.
    UnwantedPath(u32),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PcepRequest {
    pub kind: MessageType,
    pub entry: LspEntry,
}

/// This is the last request about one subject, and how often it has been sent.
pub(super) struct TrackedRequest {
    pub request: PcepRequest,
    pub count: u32,
    pub state: RequestState,
    pub last_error: Option<ErrorCode>,
}

#[derive(Debug, PartialEq)]
pub(super) enum RequestState {
    Outstanding,
    /// The router answered at this time. If the request is still needed, it has failed for this
    /// reason.
    Answered(Instant, String),
    Failed(String),
}

#[derive(Default)]
pub(super) struct Runtime {
    pub requests: BTreeMap<(IpAddr, Subject), TrackedRequest>,
    /// When each unwanted segment may go, by node and CC-ID.
    pub draining: BTreeMap<(IpAddr, u32), Instant>,
    /// The leaves that the paths were planned for: the record's and the root's.
    pub leaves: BTreeSet<IpAddr>,
    /// The links on which the policy has a branch that is down.
    pub down_links: BTreeSet<ScopedLink>,
    /// Each of those branches has its instance's CC-ID, its node and its downstream node here.
    pub down_branches: BTreeSet<(u32, IpAddr, IpAddr)>,
    /// What routers have refused is tried again at this time, and has been this many times.
    pub retry_at: Option<Instant>,
    pub retries: u32,
    /// This says what the routers have of the policy that the record lacks.
    pub unknown_reason: Option<String>,
    pub is_unknown_alerted: bool,
    /// The unknown parts may carry traffic, so the policy is not changed.
    pub is_held: bool,
    /// These routers have had a segment while the policy was held.
    pub held_nodes: BTreeSet<IpAddr>,
    pub is_damage_alerted: bool,
    /// The active instances have been compared with the reports, and no router has more.
    pub is_compared: bool,
}

impl Runtime {
    /// Returns a new state that has only what is known about failures.
    pub fn with_failures_only(&self) -> Self {
        let (down_links, down_branches) = (self.down_links.clone(), self.down_branches.clone());
        Self { down_links, down_branches, ..Self::default() }
    }

    /// Lists the identifier of each path and segment that a request is about.
    pub fn requested_ids(&self) -> impl Iterator<Item = u32> {
        self.requests.keys().filter_map(|(_, subject)| match *subject {
            Subject::Path(id) | Subject::Segment(id) => Some(id),
            Subject::UnwantedPath(_) => None,
        })
    }

    pub fn is_outstanding(&self, node: IpAddr, subject: Subject) -> bool {
        self.requests
            .get(&(node, subject))
            .is_some_and(|tracked| tracked.state == RequestState::Outstanding)
    }

    pub fn is_busy(&self) -> bool {
        self.requests.values().any(|tracked| !matches!(tracked.state, RequestState::Failed(_)))
    }

    pub fn failure(&self, node: IpAddr, subject: Subject) -> Option<&str> {
        if let RequestState::Failed(cause) = &self.requests.get(&(node, subject))?.state {
            Some(cause)
        } else {
            None
        }
    }

    pub fn reset_retries(&mut self) {
        self.requests.retain(|_, tracked| tracked.state == RequestState::Outstanding);
    }
}
