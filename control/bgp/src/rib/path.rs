//! One peer's path to a destination, and the choice among several (RFC 4271 9.1.2.2, RFC 4456 9).

use std::cmp::Reverse;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;

use smallvec::SmallVec;

use crate::codec::PathAttributes;

/// The peer from which a path was learned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Source {
    /// The neighbor's address.
    pub address: IpAddr,
    /// The peer's BGP Identifier.
    pub identifier: Ipv4Addr,
    /// The peer is in another AS.
    pub is_external: bool,
}

/// What one peer has announced for an NLRI.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Path {
    /// The peer.
    pub source: Source,
    /// The attributes, which the routes of one UPDATE share.
    pub attributes: Arc<PathAttributes>,
    /// The label of a VPN-IP route, and otherwise 0.
    pub label: u32,
    /// The peer is restarting, and has not announced the route again yet (RFC 4724).
    pub is_stale: bool,
}

impl Path {
    /// Chooses among `paths`, which may belong to different NLRIs.
    ///
    /// A fresh path beats a stale one. Then come the highest LOCAL_PREF, the shortest AS_PATH, the
    /// lowest ORIGIN, the lowest MED among paths from one AS, an external peer, the lowest
    /// ORIGINATOR_ID or BGP Identifier, the shortest CLUSTER_LIST and the lowest peer address.
    pub fn best<'a>(paths: impl IntoIterator<Item = &'a Self>) -> Option<&'a Self> {
        let mut paths: SmallVec<[&Self; 4]> = paths.into_iter().collect();
        let best = paths.iter().map(|path| path.rank_before_med()).min()?;
        paths.retain(|path| path.rank_before_med() == best);
        // MED gives no total order, so it only removes paths.
        let survivors = paths.iter().filter(|path| !paths.iter().any(|it| it.wins_by_med(path)));
        survivors.min_by_key(|path| path.rank_after_med()).copied()
    }

    fn rank_before_med(&self) -> impl Ord + use<> {
        let PathAttributes { local_pref, as_path, origin, .. } = &*self.attributes;
        let preference = local_pref.unwrap_or(PathAttributes::DEFAULT_LOCAL_PREF);
        (self.is_stale, Reverse(preference), as_path.length(), *origin)
    }

    fn wins_by_med(&self, other: &Self) -> bool {
        let (this, other) = (&self.attributes, &other.attributes);
        this.med.unwrap_or(0) < other.med.unwrap_or(0)
            && this.as_path.neighbor_as() == other.as_path.neighbor_as()
    }

    fn rank_after_med(&self) -> impl Ord + use<> {
        let Source { address, identifier, is_external } = self.source;
        let identifier = self.attributes.originator_id.unwrap_or(identifier);
        (!is_external, identifier, self.attributes.cluster_list.len(), address)
    }
}
