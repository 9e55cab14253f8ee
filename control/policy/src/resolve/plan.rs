//! The results of resolving a branch or a segment.

use std::net::{IpAddr, Ipv6Addr};

use smallvec::SmallVec;
use treesid_engine::table::{Hop, Monitor, PushedLabel, Share};

use crate::model::{InterfaceName, Label, NextHop, PolicyId, Sid, SrPolicyId};
use crate::network::UpperDevice;

/// The reason why a path cannot carry traffic. It displays as a message for an operator.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum DownReason {
    /// No link has been reported for the interface.
    #[error("interface {0} does not exist")]
    NoLink(InterfaceName),
    /// The interface's link has been reported as down.
    #[error("interface {0} is down")]
    LinkDown(InterfaceName),
    /// The path leaves by an interface that the intent does not declare.
    #[error("the route leaves by {0}, which is not an [[interface]]")]
    ForeignInterface(InterfaceName),
    /// Neither the intent nor the kernel has the next hop's MAC address.
    #[error("next hop {0} is unresolved")]
    Unresolved(NextHop),
    /// The monitor of the next hop, or of its link, reports a failure.
    #[error("BFD or the carrier says that next hop {0} has failed")]
    Failed(NextHop),
    /// The path works again, but traffic stays on another until the hold time has passed.
    #[error("it works again, and waits for the hold time")]
    Held,
    /// The path names an SR Policy that does not exist.
    #[error("there is no SR Policy {0}")]
    NoSrPolicy(SrPolicyId),
    /// The path enters an SR Policy that has no valid candidate path.
    #[error("SR Policy {0} has no valid candidate path")]
    SrPolicyDown(SrPolicyId),
    /// The path would mix MPLS labels and SRv6 SIDs, as when an MPLS branch enters an SRv6 policy.
    #[error("its SIDs are of the other data plane")]
    OtherDataplane,
    /// The SIDs of the path and of the SR Policies that it enters add up to more than 64.
    #[error("it would push more than 64 SIDs")]
    TooManySids,
    /// The segment list has weight 0 (RFC 9256 5.1).
    #[error("its weight is 0")]
    NoWeight,
    /// The segment list enters a Replication segment that makes several copies or delivers here.
    #[error("it replicates or delivers, which a segment list must not")]
    NotUnicast,
    /// No usable route covers this address.
    #[error("no route to {0}")]
    NoRoute(IpAddr),
    /// The route to this address is one that only the kernel can follow.
    #[error("the kernel's route to {0} is local, or adds its own encapsulation")]
    OpaqueRoute(IpAddr),
    /// Neither the intent nor the kernel's MPLS table has the label that decides the next hop.
    #[error("label {0} is not known")]
    UnknownLabel(Sid),
    /// The kernel has a route for this label, but the route has no usable next hop.
    #[error("the kernel's route for label {0} has no next hop that is up")]
    NoLabelNextHop(Sid),
    /// The path has no next hop, and each of its SIDs ends on this node.
    #[error("its SIDs all end on this node")]
    NoWayOut,
    /// This SID of the node belongs to a policy with no active path, or to a segment that has no
    /// branch and is not a leaf.
    #[error("SID {0} has no active path or no branch")]
    LeadsNowhere(Sid),
    /// More SIDs follow this Replication-SID or Binding SID than its copies can carry, or its
    /// segment delivers here before they are used.
    #[error("segment {0} cannot carry another SID the way that it is used here")]
    CannotCarry(Sid),
    /// The path passes through more than 8 nested segments and SR Policies of this node, or they
    /// multiply to too many branches.
    #[error("it passes through too many segments of this node")]
    TooNested,
    /// The next hop is unresolved, since the kernel has the interface's neighbors on another device.
    #[error("interface {0} is under {1}, which has the addresses; use {1} as the interface")]
    UnderDevice(InterfaceName, UpperDevice),
}

/// A label stack, which is nearly always short.
pub type Labels = SmallVec<[PushedLabel; 4]>;

/// The labels or SIDs that a copy carries in place of the SID that the packet came with.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Stack {
    /// The copy carries these labels, outermost first.
    Mpls(Labels),
    Srv6 {
        /// The labels that the route to the first SID pushes, if any.
        labels: Vec<Label>,
        /// The SIDs that the copy visits before `sid`.
        steering: Vec<Ipv6Addr>,
        sid: Ipv6Addr,
        /// Whether `steering` ends in a shared Replication-SID. That SID decapsulates, so
        /// `steering` needs a header of its own even at the root.
        ends_in_decapsulation: bool,
    },
    /// The copy is an IP packet with nothing added.
    Bare,
}

/// One next hop of a copy, with all that is needed to build its header.
#[derive(Clone, Debug)]
pub struct ResolvedPath {
    pub next_hop: NextHop,
    pub hop: Hop,
    pub share: Share,
    pub stack: Stack,
    pub monitor: Monitor,
    /// Whether the next hop has recovered, but is still within its hold time.
    pub is_held: bool,
    /// The paths that the fast path switches to as soon as `monitor` fails.
    pub backups: Vec<ResolvedPath>,
}

impl ResolvedPath {
    /// Restricts the path and its backups to the packets in `outer`. It returns `None` if that
    /// leaves none.
    pub(super) fn within(mut self, outer: Share) -> Option<Self> {
        self.share = self.share.within(outer)?;
        self.backups = self.backups.into_iter().filter_map(|backup| backup.within(outer)).collect();
        Some(self)
    }
}

/// A resolved branch. It makes one copy, unless the branch enters another segment of this node.
#[derive(Clone, Debug, Default)]
pub struct Plan {
    /// Each copy that can be sent, as the paths that share its flows.
    pub copies: SmallVec<[Vec<ResolvedPath>; 1]>,
    /// The reason for each copy that cannot be sent.
    pub down: Vec<DownReason>,
    /// The trees whose services get the packet on this node.
    pub leaves: Vec<PolicyId>,
    /// Why a backup is in use, if one is.
    pub primary_down: Option<DownReason>,
    /// Whether each path of the branch is up, the primary first. It is empty for a branch without
    /// backups.
    pub paths_up: Vec<bool>,
    /// The index in `paths_up` of the path that is in use.
    pub path_in_use: usize,
    /// Whether the branch is on a backup, or enters a segment that has a branch on one.
    pub has_fallen_back: bool,
}

impl Plan {
    pub fn down(reason: DownReason) -> Self {
        Self { down: vec![reason], ..Self::default() }
    }

    pub fn is_usable(&self) -> bool {
        !self.copies.is_empty() || !self.leaves.is_empty()
    }

    /// Returns whether the plan sends copies, and every next hop is within its hold time.
    pub fn is_held(&self) -> bool {
        !self.copies.is_empty() && self.copies.iter().flatten().all(|path| path.is_held)
    }

    /// Makes the plan of the segment `sid` carry further SIDs, which `carry` adds to each stack. A
    /// copy for which `carry` fails is down, and so is any local delivery.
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

/// A resolved segment, with one plan for each branch.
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

    /// Returns whether the segment has branches and none of them is up.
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

    /// Merges the branches into one plan, for a branch that enters this segment.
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
