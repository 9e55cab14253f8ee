//! SR P2MP Policies (RFC 9960 2), as their root holds them.

use std::cmp::Reverse;
use std::net::IpAddr;

use super::{InstanceId, PolicyId, SegmentId, Sid, Ttl};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    pub name: Option<String>,
    pub binding_sid: Option<Sid>,
    pub leaves: Vec<IpAddr>,
    pub ttl: Ttl,
    pub candidate_paths: Vec<CandidatePath>,
}

impl Policy {
    pub const MAX_LEAVES: usize = 100_000;
    pub const DEFAULT_TTL: Ttl = Ttl { value: 64, uniform: false };

    /// The paths and their indices, best first (RFC 9256 2.9). The first that is valid is active.
    pub(crate) fn ranked_paths(&self) -> Vec<(usize, &CandidatePath)> {
        ranked(&self.candidate_paths, |path| (path.preference, path.id))
    }
}

/// By each path's preference and identity.
pub(super) fn ranked<P>(paths: &[P], rank_key: impl Fn(&P) -> (u32, PathId)) -> Vec<(usize, &P)> {
    let mut paths: Vec<_> = paths.iter().enumerate().collect();
    paths.sort_by_key(|(_, path)| {
        let (preference, id) = rank_key(path);
        (Reverse(preference), Reverse(id.protocol_origin), id.originator, Reverse(id.discriminator))
    });
    paths
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CandidatePath {
    pub id: PathId,
    pub name: Option<String>,
    pub preference: u32,
    /// Its one active instance, if it has any.
    pub instance_id: Option<InstanceId>,
    /// Which of that instance's segments it forwards by.
    pub cc_id: u32,
}

impl CandidatePath {
    /// RFC 9256 2.7.
    pub const DEFAULT_PREFERENCE: u32 = 100;

    pub fn unbound(id: PathId) -> Self {
        Self { id, name: None, preference: Self::DEFAULT_PREFERENCE, instance_id: None, cc_id: 0 }
    }

    pub fn segment(&self, tree: PolicyId) -> Option<SegmentId> {
        Some(SegmentId { policy: tree, instance_id: self.instance_id?, cc_id: self.cc_id })
    }
}

/// RFC 9256 2.6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathId {
    pub protocol_origin: u8,
    /// The ASN, and the node address as a number.
    pub originator: (u32, u128),
    pub discriminator: u32,
}

impl PathId {
    /// RFC 9256 2.3.
    pub const CONFIGURATION: u8 = 30;

    pub fn configured(discriminator: u32) -> Self {
        Self { protocol_origin: Self::CONFIGURATION, originator: (0, 0), discriminator }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn paths_rank_by_preference_origin_originator_and_discriminator() {
        let path = |(preference, protocol_origin, originator, discriminator)| CandidatePath {
            id: PathId { protocol_origin, originator, discriminator },
            name: None,
            preference,
            instance_id: None,
            cc_id: 0,
        };
        let worst_first = [
            (99, 30, (0, 0), 9),
            (100, 10, (1, 0), 9),
            (100, 10, (0, 7), 1),
            (100, 10, (0, 7), 2),
            (100, 30, (9, 9), 0),
        ];
        let candidate_paths = worst_first.map(path).into();
        let policy = Policy {
            name: None,
            binding_sid: None,
            leaves: vec![],
            ttl: Policy::DEFAULT_TTL,
            candidate_paths,
        };
        let order: Vec<_> = policy.ranked_paths().into_iter().map(|(index, _)| index).collect();
        assert_eq!(order, [4, 3, 2, 1, 0]);
    }
}
