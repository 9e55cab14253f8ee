//! SR P2MP Policies (RFC 9960 2), as their root holds them.

use std::cmp::Reverse;
use std::net::IpAddr;

use super::{InstanceId, PolicyId, SegmentId, Sid, Ttl};

/// An SR P2MP Policy whose root is this node (RFC 9960 2). Its traffic follows the tree instance of
/// its active candidate path.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Policy {
    /// A name for operators, which forwarding ignores.
    pub name: Option<String>,
    /// The SID that steers arriving packets into the active instance. It may also be the Tree-SID
    /// of one of the policy's instances (RFC 9960 3).
    pub binding_sid: Option<Sid>,
    /// The Node-IDs of the leaves, for a PCE to build the tree to. Forwarding follows only the
    /// segments.
    pub leaves: Vec<IpAddr>,
    /// The TTL or Hop Limit of the header that the root adds to a service's packets.
    pub ttl: Ttl,
    /// The candidate paths, in any order. The best valid one is active (RFC 9256 2.9).
    pub candidate_paths: Vec<CandidatePath>,
}

impl Policy {
    /// The limit on a policy's leaves. Validation does not check it; the source of the leaves must.
    pub const MAX_LEAVES: usize = 100_000;
    /// A TTL of 64 in the pipe model. It also applies to a service that enters a shared segment.
    pub const DEFAULT_TTL: Ttl = Ttl { value: 64, uniform: false };

    /// Returns the candidate paths with their indices, best first (RFC 9256 2.9).
    pub(crate) fn ranked_paths(&self) -> Vec<(usize, &CandidatePath)> {
        ranked(&self.candidate_paths, |path| (path.preference, path.id))
    }
}

/// Sorts candidate paths best first, by the preference and identity that `rank_key` gives.
pub(super) fn ranked<P>(paths: &[P], rank_key: impl Fn(&P) -> (u32, PathId)) -> Vec<(usize, &P)> {
    let mut paths: Vec<_> = paths.iter().enumerate().collect();
    paths.sort_by_key(|(_, path)| {
        let (preference, id) = rank_key(path);
        (Reverse(preference), Reverse(id.protocol_origin), id.originator, Reverse(id.discriminator))
    });
    paths
}

/// A candidate path of an SR P2MP Policy (RFC 9960 2.3).
///
/// It is valid while its segment exists, and delivers here or has a branch that is up. A path that
/// delivers here but has all its branches down is chosen last.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct CandidatePath {
    /// The path's identity, which must be unique within the policy.
    pub id: PathId,
    /// A name for operators, which forwarding ignores.
    pub name: Option<String>,
    /// The path's rank. A higher value is preferred (RFC 9256 2.7).
    pub preference: u32,
    /// The path's active instance, which no other path of the policy may have. Without one, the
    /// path is invalid.
    pub instance_id: Option<InstanceId>,
    /// The [`SegmentId::cc_id`] of the segment of that instance that carries the traffic.
    pub cc_id: u32,
}

impl CandidatePath {
    /// The preference of a path that states none (RFC 9256 2.7).
    pub const DEFAULT_PREFERENCE: u32 = 100;

    /// Makes a path with the default preference and no instance, for a PCE to fill in.
    pub fn unbound(id: PathId) -> Self {
        Self { id, name: None, preference: Self::DEFAULT_PREFERENCE, instance_id: None, cc_id: 0 }
    }

    /// Returns the identifier of the path's root segment, or `None` if it has no instance. `tree`
    /// is the policy that the path belongs to. The segment need not exist.
    pub fn segment(&self, tree: PolicyId) -> Option<SegmentId> {
        Some(SegmentId { policy: tree, instance_id: self.instance_id?, cc_id: self.cc_id })
    }
}

/// The identity of a candidate path within its policy (RFC 9256 2.6). Its fields, in order, break a
/// tie in preference.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PathId {
    /// The protocol that made the path, such as 10 for PCEP (RFC 9256 2.3). The higher value wins.
    pub protocol_origin: u8,
    /// The ASN of the node that made the path, and its address as a number (RFC 9256 2.4). The
    /// lower value wins.
    pub originator: (u32, u128),
    /// The number that distinguishes the paths of one originator (RFC 9256 2.5). The higher value
    /// wins.
    pub discriminator: u32,
}

impl PathId {
    /// The Protocol-Origin of a configured path (RFC 9256 2.3).
    pub const CONFIGURATION: u8 = 30;

    /// Returns the identity of a locally configured path, whose originator is zero.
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
