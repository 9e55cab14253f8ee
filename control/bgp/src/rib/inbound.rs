//! The routes that peers have announced.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, VecDeque};
use std::net::IpAddr;
use std::ops::RangeBounds;
use std::sync::Arc;

use foldhash::HashSet;
use smallvec::SmallVec;

use super::{Path, Source};
use crate::codec::{Family, Nlri, PathAttributes, Update};

/// An empty list of changes keeps room for this many.
const SPARE_CHANGES: usize = 1024;

/// The Adj-RIBs-In of all peers, in one table so that a look-up finds every peer's path.
#[derive(Debug, Default)]
pub struct Rib {
    routes: BTreeMap<Nlri, SmallVec<[Path; 1]>>,
    counts: BTreeMap<IpAddr, BTreeMap<Family, RouteCount>>,
    changes: Changes,
    /// Some peers send one route in each UPDATE, and then the next often has the same attributes.
    last_attributes: Option<Arc<PathAttributes>>,
}

/// How many routes of one family a peer has in the [`Rib`].
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct RouteCount {
    /// All routes, with the stale ones.
    pub routes: usize,
    /// The stale routes.
    pub stale: usize,
}

/// The NLRIs that have changed, each only once, in the order of their first change.
#[derive(Debug, Default)]
struct Changes {
    order: VecDeque<Nlri>,
    members: HashSet<Nlri>,
}

impl Changes {
    fn add(&mut self, nlri: &Nlri) {
        if self.members.insert(nlri.clone()) {
            self.order.push_back(nlri.clone());
        }
    }
}

impl Rib {
    /// Returns every peer's path for `nlri`, in no particular order.
    pub fn paths(&self, nlri: &Nlri) -> &[Path] {
        self.routes.get(nlri).map_or(&[], |paths| paths)
    }

    /// Returns the path for `nlri` that [`Path::best`] chooses.
    pub fn best_path(&self, nlri: &Nlri) -> Option<&Path> {
        Path::best(self.paths(nlri))
    }

    /// Returns every NLRI with its paths, in order.
    pub fn iter(&self) -> impl Iterator<Item = (&Nlri, &[Path])> {
        self.range(..)
    }

    /// Returns the NLRIs in a range, such as [`Nlri::leaf_routes`], each with its paths.
    pub fn range(&self, range: impl RangeBounds<Nlri>) -> impl Iterator<Item = (&Nlri, &[Path])> {
        self.routes.range(range).map(|(nlri, paths)| (nlri, paths.as_slice()))
    }

    /// Returns how many routes of `family` the peer at this address has.
    pub fn count(&self, peer: IpAddr, family: Family) -> RouteCount {
        self.counts.get(&peer).and_then(|counts| counts.get(&family)).copied().unwrap_or_default()
    }

    /// Returns how many routes the peer has in all families.
    pub fn total(&self, peer: IpAddr) -> usize {
        self.counts.get(&peer).map_or(0, |counts| counts.values().map(|it| it.routes).sum())
    }

    /// Returns whether `take_changes` would return anything.
    pub fn has_changes(&self) -> bool {
        !self.changes.order.is_empty()
    }

    /// Returns how many changed NLRIs wait to be taken.
    pub fn pending_changes(&self) -> usize {
        self.changes.order.len()
    }

    /// Takes up to `limit` NLRIs whose paths have changed, the oldest change first. An NLRI appears
    /// once however often it has changed.
    pub fn take_changes(&mut self, limit: usize) -> Vec<Nlri> {
        let Changes { order, members } = &mut self.changes;
        let taken = Vec::from_iter(order.drain(..limit.min(order.len())));
        for nlri in &taken {
            members.remove(nlri);
        }
        if order.is_empty() {
            // The loss of a large peer would otherwise hold its memory for good.
            order.shrink_to(SPARE_CHANGES);
            members.shrink_to(SPARE_CHANGES);
        }
        taken
    }

    /// Applies the withdrawals and the announcements of an UPDATE.
    pub fn update(&mut self, source: Source, update: Update) {
        for nlri in update.withdrawn {
            self.remove(source.address, nlri);
        }
        let Some(attributes) = update.attributes else { return };
        let last = self.last_attributes.take().filter(|last| **last == *attributes);
        let attributes = last.unwrap_or_else(|| attributes.into());
        for (nlri, label) in update.announced {
            let attributes = Arc::clone(&attributes);
            self.insert(nlri, Path { source, attributes, label, is_stale: false });
        }
        self.last_attributes = Some(attributes);
    }

    fn insert(&mut self, nlri: Nlri, path: Path) {
        let peer = path.source.address;
        let count = self.counts.entry(peer).or_default().entry(nlri.family()).or_default();
        let paths = self.routes.entry(nlri.clone()).or_default();
        match paths.iter_mut().find(|old| old.source.address == peer) {
            Some(old) if *old == path => return,
            Some(old) => count.stale -= usize::from(std::mem::replace(old, path).is_stale),
            None => {
                paths.push(path);
                count.routes += 1;
            }
        }
        self.changes.add(&nlri);
    }

    fn remove(&mut self, peer: IpAddr, nlri: Nlri) {
        let Entry::Occupied(mut entry) = self.routes.entry(nlri) else { return };
        let Some(at) = entry.get().iter().position(|it| it.source.address == peer) else { return };
        let count = self.counts.entry(peer).or_default().entry(entry.key().family()).or_default();
        count.routes -= 1;
        count.stale -= usize::from(entry.get_mut().remove(at).is_stale);
        self.changes.add(entry.key());
        if entry.get().is_empty() {
            entry.remove();
        }
    }

    /// Handles the end of a peer's session. Its routes become stale in the families for which
    /// `is_kept` holds. The others are removed, as are any that were stale already (RFC 4724 4.2).
    pub fn end_session(&mut self, peer: IpAddr, is_kept: impl Fn(Family) -> bool) {
        if self.total(peer) > 0 {
            self.changes.members.reserve(self.total(peer));
            self.retain(peer, |family, path| {
                is_kept(family) && !std::mem::replace(&mut path.is_stale, true)
            });
        }
    }

    /// Removes a peer's stale routes in the families for which `is_swept` holds.
    pub fn remove_stale(&mut self, peer: IpAddr, is_swept: impl Fn(Family) -> bool) {
        let mut counts = self.counts.get(&peer).into_iter().flatten();
        if counts.any(|(&family, count)| count.stale > 0 && is_swept(family)) {
            self.retain(peer, |family, path| !(path.is_stale && is_swept(family)));
        }
    }

    /// Visits each of the peer's paths, and counts them afresh. `keep` may mark a path stale.
    fn retain(&mut self, peer: IpAddr, keep: impl Fn(Family, &mut Path) -> bool) {
        let mut counts = BTreeMap::<Family, RouteCount>::new();
        self.routes.retain(|nlri, paths| {
            if let Some(at) = paths.iter().position(|path| path.source.address == peer) {
                let was_stale = paths[at].is_stale;
                if keep(nlri.family(), &mut paths[at]) {
                    let count = counts.entry(nlri.family()).or_default();
                    count.routes += 1;
                    count.stale += usize::from(paths[at].is_stale);
                    if paths[at].is_stale != was_stale {
                        self.changes.add(nlri);
                    }
                } else {
                    paths.remove(at);
                    self.changes.add(nlri);
                }
            }
            !paths.is_empty()
        });
        if counts.is_empty() {
            self.counts.remove(&peer);
        } else {
            self.counts.insert(peer, counts);
        }
    }
}
