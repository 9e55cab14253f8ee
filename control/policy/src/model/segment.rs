//! Replication segments (RFC 9524 2).

use super::{NextHop, Sid, SrPolicyId};

/// A Replication segment (RFC 9524 2). A packet that arrives with its SID is copied to each branch,
/// and is delivered here too if the segment is a leaf.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    /// The Replication-SID on this node. Every SID of the branches must be of the same data plane.
    pub sid: Sid,
    /// Whether packets are delivered to this node's services. A leaf that also has branches is a
    /// bud.
    pub leaf: bool,
    /// An SRv6 packet that arrives with a lower Hop Limit than this is dropped (RFC 9524 2.2). It
    /// must be 0 for MPLS.
    pub hop_limit_threshold: u8,
    /// The downstream nodes. No two branches may have the same SID and primary path.
    pub branches: Vec<Branch>,
}

impl Segment {
    /// Validation refuses a segment with more branches than this.
    pub const MAX_BRANCHES: usize = 8192;
}

/// One downstream node of a segment, and the paths by which its copy can reach it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    /// The Replication-SID of the downstream node. An MPLS branch may leave it out, to pop the
    /// label (RFC 9960 4.1).
    pub sid: Option<Sid>,
    /// The path that the copy takes while it is up.
    pub primary: ExplicitPath,
    /// The alternatives, in order of choice. While the primary is down, the copy takes the first
    /// that is up.
    pub backups: Vec<Backup>,
}

/// A path that a branch takes when its primary path is down.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backup {
    /// The Replication-SID that the copy carries on this path. It is normally the branch's, but is
    /// not inherited: `None` pops the label.
    pub sid: Option<Sid>,
    /// The path that the copy takes.
    pub way: ExplicitPath,
}

impl Branch {
    /// Validation refuses a branch with more backups than this.
    pub const MAX_BACKUPS: usize = 8;

    /// Returns the primary path and then the backups, each with its Replication-SID.
    pub fn paths(&self) -> impl Iterator<Item = (Option<Sid>, &ExplicitPath)> {
        std::iter::once(self.identity())
            .chain(self.backups.iter().map(|backup| (backup.sid, &backup.way)))
    }

    /// Returns what identifies the branch across changes, so that it keeps its counters when its
    /// backups or its position change.
    pub(crate) fn identity(&self) -> (Option<Sid>, &ExplicitPath) {
        (self.sid, &self.primary)
    }
}

/// The path of a copy to its downstream node: a next hop or an SR Policy, and SIDs that steer it.
///
/// With neither a next hop nor a policy, the first SID is looked up among this node's SIDs and
/// routes. So the default path follows the route to the branch's own SID.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ExplicitPath {
    /// The neighbor that gets the copy, with its SIDs exactly as they are written.
    pub next_hop: Option<NextHop>,
    /// The SR Policy that carries the copy. Its SIDs go in front of `segments`. A path with a
    /// policy should have no `next_hop`.
    pub policy: Option<SrPolicyId>,
    /// The SIDs that steer the copy, in the order visited. The Replication-SID follows them.
    pub segments: Vec<Sid>,
}

impl ExplicitPath {
    /// Validation refuses a path with more SIDs than this in `segments`.
    pub const MAX_SEGMENTS: usize = 32;
}
