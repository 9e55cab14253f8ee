//! The groups of one LAN, with their deadlines in order and their share of the limits.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::AtomicUsize;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Instant;

use super::group::Group;

/// Routers that hold clones of one quota count their groups and sources against the limits together.
#[derive(Clone, Debug, Default)]
pub struct Quota(Arc<Counts>);

#[derive(Debug, Default)]
struct Counts {
    groups: AtomicUsize,
    sources: AtomicUsize,
}

impl Quota {
    /// Returns how many groups hosts have joined.
    pub fn groups(&self) -> usize {
        self.0.groups.load(Relaxed)
    }

    /// Returns how many source records those groups have.
    pub fn sources(&self) -> usize {
        self.0.sources.load(Relaxed)
    }

    fn replace(&self, old: (usize, usize), new: (usize, usize)) {
        self.0.groups.fetch_add(new.0.wrapping_sub(old.0), Relaxed);
        self.0.sources.fetch_add(new.1.wrapping_sub(old.1), Relaxed);
    }
}

/// Returns how many groups and how many sources `group` counts as in a [`Quota`].
fn usage(group: &Group) -> (usize, usize) {
    (group.is_joined().into(), group.source_count())
}

pub struct Table {
    groups: BTreeMap<IpAddr, Group>,
    deadlines: BTreeSet<(Instant, IpAddr)>,
    /// The filters of these groups have changed since the caller last asked.
    pub changed: BTreeSet<IpAddr>,
    pub quota: Quota,
    /// This many groups are joined. The others only wait for their last queries.
    pub joined: usize,
}

impl Table {
    pub fn new(quota: Quota) -> Self {
        let (groups, deadlines, changed) = Default::default();
        Self { groups, deadlines, changed, quota, joined: 0 }
    }

    pub fn groups(&self) -> &BTreeMap<IpAddr, Group> {
        &self.groups
    }

    pub fn earliest(&self) -> Option<(Instant, IpAddr)> {
        self.deadlines.first().copied()
    }

    /// Adds an empty group unless there is one. A call to [`Self::update`] must follow.
    pub fn ensure(&mut self, address: IpAddr, reporter: IpAddr, now: Instant) {
        self.groups.entry(address).or_insert_with(|| Group::new(reporter, now));
    }

    /// Changes a group if it exists, and removes it if no state is left.
    pub fn update<T>(
        &mut self,
        address: IpAddr,
        change: impl FnOnce(&mut Group) -> T,
    ) -> Option<T> {
        let group = self.groups.get_mut(&address)?;
        let (revision, used) = (group.revision, usage(group));
        if let Some(deadline) = group.deadline() {
            self.deadlines.remove(&(deadline, address));
        }
        let result = change(group);
        self.quota.replace(used, usage(group));
        self.joined = self.joined + usage(group).0 - used.0;
        if group.revision != revision {
            self.changed.insert(address);
        }
        match group.deadline() {
            Some(deadline) => drop(self.deadlines.insert((deadline, address))),
            None => drop(self.groups.remove(&address)),
        }
        Some(result)
    }
}

impl Drop for Table {
    fn drop(&mut self) {
        self.groups.values().for_each(|group| self.quota.replace(usage(group), (0, 0)));
    }
}
