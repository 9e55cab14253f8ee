//! What resolving gives.

use std::net::{IpAddr, Ipv6Addr};

use treesid_engine::table::{Hop, Monitor, PushedLabel, Share};

use crate::model::{InterfaceName, Label, NextHop, PolicyId, Sid, SrPolicyId};

/// Why a copy cannot be sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DownReason {
    #[error("interface {0} does not exist")]
    NoLink(InterfaceName),
    #[error("interface {0} is down")]
    LinkDown(InterfaceName),
    #[error("the route leaves by {0}, which is not an [[interface]]")]
    ForeignInterface(InterfaceName),
    #[error("next hop {0} is unresolved")]
    Unresolved(NextHop),
    #[error("BFD or the carrier says that next hop {0} has failed")]
    Failed(NextHop),
    #[error("it works again, and waits for the hold time")]
    Held,
    #[error("there is no SR Policy {0}")]
    NoSrPolicy(SrPolicyId),
    #[error("SR Policy {0} has no valid candidate path")]
    SrPolicyDown(SrPolicyId),
    #[error("its SIDs are of the other data plane")]
    OtherDataplane,
    #[error("it would push more than 64 SIDs")]
    TooManySids,
    #[error("its weight is 0")]
    NoWeight,
    #[error("it replicates or delivers, which a segment list must not")]
    NotUnicast,
    #[error("no route to {0}")]
    NoRoute(IpAddr),
    #[error("the kernel's route to {0} is local, or adds its own encapsulation")]
    OpaqueRoute(IpAddr),
    #[error("label {0} is not known")]
    UnknownLabel(Sid),
    #[error("the kernel's route for label {0} has no next hop that is up")]
    NoLabelNextHop(Sid),
    #[error("its SIDs all end on this node")]
    NoWayOut,
    #[error("SID {0} has no active path or no branch")]
    LeadsNowhere(Sid),
    #[error("segment {0} cannot carry another SID the way that it is used here")]
    CannotCarry(Sid),
    #[error("it passes through too many segments of this node")]
    TooNested,
}

/// What a copy carries in place of the SID that the packet came with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Stack {
    /// Outermost first.
    Mpls(Vec<PushedLabel>),
    Srv6 {
        /// Of a labelled route to the first SID.
        labels: Vec<Label>,
        /// Visited before `sid`.
        steering: Vec<Ipv6Addr>,
        sid: Ipv6Addr,
        /// `steering` ends in a shared Replication-SID, which decapsulates. So it needs a header of
        /// its own even at the root.
        ends_in_decapsulation: bool,
    },
    /// An IP packet as it is.
    Bare,
}

#[derive(Clone, Debug)]
pub struct ResolvedPath {
    pub next_hop: NextHop,
    pub hop: Hop,
    pub share: Share,
    pub stack: Stack,
    pub monitor: Monitor,
    /// Its next hop has only lately come back.
    pub is_held: bool,
    /// What its packets take instead, the moment that its monitor fails.
    pub backups: Vec<ResolvedPath>,
}

impl ResolvedPath {
    /// It and its backups, for only a part of the packets.
    pub(super) fn within(mut self, outer: Share) -> Option<Self> {
        self.share = self.share.within(outer)?;
        self.backups = self.backups.into_iter().filter_map(|backup| backup.within(outer)).collect();
        Some(self)
    }
}

/// What a branch becomes. It is one copy, unless the branch enters another segment of this node.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// For each copy, the paths that share its flows.
    pub copies: Vec<Vec<ResolvedPath>>,
    /// For each copy that cannot be sent, why.
    pub down: Vec<DownReason>,
    /// The trees whose services get the packet on this node.
    pub leaves: Vec<PolicyId>,
    /// Why the backup is in use.
    pub primary_down: Option<DownReason>,
    /// For a branch with backups, whether each of its ways is up, the primary first.
    pub paths_up: Vec<bool>,
    /// Which of those is in use.
    pub path_in_use: usize,
    /// It is on a backup, or enters a segment that has a branch on one.
    pub has_fallen_back: bool,
}

impl Plan {
    pub fn down(reason: DownReason) -> Self {
        Self { down: vec![reason], ..Self::default() }
    }

    pub fn is_usable(&self) -> bool {
        !self.copies.is_empty() || !self.leaves.is_empty()
    }

    /// All that it sends goes to next hops that have only lately come back.
    pub fn is_held(&self) -> bool {
        !self.copies.is_empty() && self.copies.iter().flatten().all(|path| path.is_held)
    }

    /// Makes the plan of the segment `sid` carry further SIDs, which `carry` adds to each path.
    pub(super) fn carrying(mut self, sid: Sid, carry: impl Fn(&mut Stack) -> bool) -> Self {
        let wanted = self.copies.len() + std::mem::take(&mut self.leaves).len();
        let carry = |path: &mut ResolvedPath| {
            if !path.backups.iter_mut().all(|backup| carry(&mut backup.stack)) {
                path.backups.clear();
            }
            carry(&mut path.stack)
        };
        self.copies.retain_mut(|paths| paths.iter_mut().all(carry));
        self.down
            .extend(std::iter::repeat_n(DownReason::CannotCarry(sid), wanted - self.copies.len()));
        self
    }
}

#[derive(Clone, Debug)]
pub struct SegmentPlan {
    /// The segment's own tree, if it is a leaf.
    pub leaf_of: Option<PolicyId>,
    pub branches: Vec<Plan>,
}

impl SegmentPlan {
    pub fn is_usable(&self) -> bool {
        self.leaf_of.is_some() || self.branches.iter().any(Plan::is_usable)
    }

    /// It has branches, and none is up.
    pub fn all_branches_down(&self) -> bool {
        !self.branches.is_empty() && !self.branches.iter().any(Plan::is_usable)
    }

    pub fn is_held(&self) -> bool {
        let mut usable = self.branches.iter().filter(|plan| plan.is_usable()).peekable();
        usable.peek().is_some() && usable.all(Plan::is_held)
    }

    pub fn leaves(&self) -> impl Iterator<Item = PolicyId> {
        self.leaf_of
            .into_iter()
            .chain(self.branches.iter().flat_map(|plan| plan.leaves.iter().copied()))
    }

    pub(super) fn flatten(self) -> Plan {
        let mut all = Plan { leaves: self.leaves().collect(), ..Plan::default() };
        for plan in self.branches {
            all.copies.extend(plan.copies);
            all.down.extend(plan.down);
            all.has_fallen_back |= plan.has_fallen_back;
        }
        all
    }
}
