//! The routes that this speaker originates.

use std::collections::BTreeMap;
use std::sync::Arc;

use crate::codec::{Nlri, PathAttributes};

/// The local routes, in the order of their latest changes.
///
/// Each change takes the next version number. A peer's backlog is then only the version up to which
/// it has been served, so a route that changes often costs a slow peer nothing more.
#[derive(Debug, Default)]
pub struct LocalRoutes {
    by_version: BTreeMap<u64, LocalRoute>,
    versions: BTreeMap<Nlri, u64>,
    next_version: u64,
}

/// A route that this speaker originates.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalRoute {
    /// The route's key.
    pub nlri: Nlri,
    /// The label, which only a VPN-IP route sends.
    pub label: u32,
    /// The attributes, before the rules for an internal or an external peer are applied.
    pub attributes: Arc<PathAttributes>,
    /// The version at which the NLRI appeared. A peer that has not reached it never saw the route.
    pub(super) first_version: u64,
}

/// The record of a withdrawal, which each [`AdjRibOut`](super::AdjRibOut) must be given.
#[derive(Clone, Debug)]
pub struct Withdrawal {
    pub(super) nlri: Nlri,
    pub(super) first_version: u64,
    pub(super) version: u64,
}

impl LocalRoutes {
    /// Adds or replaces a route. If it is already there as given, nothing is sent again.
    pub fn announce(&mut self, nlri: Nlri, label: u32, attributes: Arc<PathAttributes>) {
        if self.get(&nlri).is_some_and(|old| old.label == label && old.attributes == attributes) {
            return;
        }
        let version = self.take_version();
        let old = self.versions.insert(nlri.clone(), version);
        let old = old.and_then(|version| self.by_version.remove(&version));
        let first_version = old.map_or(version, |old| old.first_version);
        let last = self.by_version.last_key_value().map(|(_, route)| &route.attributes);
        let attributes = last.filter(|&last| *last == attributes).cloned().unwrap_or(attributes);
        self.by_version.insert(version, LocalRoute { nlri, label, attributes, first_version });
    }

    /// Removes a route. Returns `None` if there was none.
    #[must_use]
    pub fn withdraw(&mut self, nlri: &Nlri) -> Option<Withdrawal> {
        let LocalRoute { nlri, first_version, .. } =
            self.by_version.remove(&self.versions.remove(nlri)?)?;
        Some(Withdrawal { nlri, first_version, version: self.take_version() })
    }

    /// Returns the route for `nlri`.
    pub fn get(&self, nlri: &Nlri) -> Option<&LocalRoute> {
        self.by_version.get(self.versions.get(nlri)?)
    }

    /// Returns every route, in the order of the NLRIs.
    pub fn iter(&self) -> impl Iterator<Item = &LocalRoute> {
        self.versions.values().filter_map(|version| self.by_version.get(version))
    }

    /// Returns the number of routes.
    pub fn len(&self) -> usize {
        self.versions.len()
    }

    /// Returns whether there are no routes.
    pub fn is_empty(&self) -> bool {
        self.versions.is_empty()
    }

    /// Returns the first route whose version is at least `version`, with that route's version.
    pub(super) fn first_from(&self, version: u64) -> Option<(u64, &LocalRoute)> {
        self.by_version.range(version..).next().map(|(&version, route)| (version, route))
    }

    fn take_version(&mut self) -> u64 {
        self.next_version += 1;
        self.next_version - 1
    }
}
