//! Replication segments (RFC 9524 2).

use super::{NextHop, Sid, SrPolicyId};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Segment {
    pub sid: Sid,
    /// It delivers on this node. With branches too, the node is a bud.
    pub leaf: bool,
    pub hop_limit_threshold: u8,
    pub branches: Vec<Branch>,
}

impl Segment {
    pub const MAX_BRANCHES: usize = 8192;
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Branch {
    /// The downstream Replication-SID. MPLS may leave it out, to pop (RFC 9960 4.1).
    pub sid: Option<Sid>,
    pub primary: ExplicitPath,
    /// The first that is up is used while the primary is down.
    pub backups: Vec<Backup>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Backup {
    /// The Replication-SID, which is the branch's unless the backup ends elsewhere.
    pub sid: Option<Sid>,
    pub way: ExplicitPath,
}

impl Branch {
    pub const MAX_BACKUPS: usize = 8;

    /// The primary first, each with its Replication-SID.
    pub fn paths(&self) -> impl Iterator<Item = (Option<Sid>, &ExplicitPath)> {
        std::iter::once(self.identity())
            .chain(self.backups.iter().map(|backup| (backup.sid, &backup.way)))
    }

    /// What makes it the same branch after a change.
    pub(crate) fn identity(&self) -> (Option<Sid>, &ExplicitPath) {
        (self.sid, &self.primary)
    }
}

/// How a copy reaches the downstream node.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash)]
pub struct ExplicitPath {
    /// Without it, the first SID decides the way out.
    pub next_hop: Option<NextHop>,
    /// It carries the copy before `segments`. There is then no next hop.
    pub policy: Option<SrPolicyId>,
    /// In the order visited.
    pub segments: Vec<Sid>,
}

impl ExplicitPath {
    pub const MAX_SEGMENTS: usize = 32;
}
