//! The requests that are under way for one policy.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use treesid_pcep::codec::{ErrorCode, MessageType};
use treesid_pcep::p2mp::Statement;

use super::failures::Suspect;

/// What a request is about. A router has at most one open for each.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Subject {
    /// By the path's ID.
    Path(u32),
    /// By CC-ID.
    Segment(u32),
    /// By PLSP-ID.
    UnwantedPath(u32),
}

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Order {
    pub kind: MessageType,
    pub statement: Statement,
}

pub(super) struct Tries {
    pub order: Order,
    pub count: u32,
    pub state: TryState,
    pub last_error: Option<ErrorCode>,
}

#[derive(Debug, PartialEq)]
pub(super) enum TryState {
    Open,
    /// If it is still wanted then, it has failed, for this reason.
    Answered(Instant, String),
    GivenUp(String),
}

#[derive(Default)]
pub(super) struct Effort {
    pub tries: BTreeMap<(IpAddr, Subject), Tries>,
    /// When each unwanted segment may go, by node and CC-ID.
    pub draining: BTreeMap<(IpAddr, u32), Instant>,
    /// The leaves that the paths were planned for: the record's and the root's.
    pub leaves: BTreeSet<IpAddr>,
    /// The links on which the policy has a branch that is down.
    pub testimony: BTreeSet<Suspect>,
}

impl Effort {
    pub fn is_open(&self, node: IpAddr, subject: Subject) -> bool {
        self.tries.get(&(node, subject)).is_some_and(|tries| tries.state == TryState::Open)
    }

    pub fn is_busy(&self) -> bool {
        self.tries.values().any(|tries| !matches!(tries.state, TryState::GivenUp(_)))
    }

    pub fn given_up(&self, node: IpAddr, subject: Subject) -> Option<&str> {
        if let TryState::GivenUp(cause) = &self.tries.get(&(node, subject))?.state {
            Some(cause)
        } else {
            None
        }
    }

    pub fn try_again(&mut self) {
        self.tries.retain(|_, tries| tries.state == TryState::Open);
    }
}
