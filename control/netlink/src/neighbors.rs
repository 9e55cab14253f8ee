//! The kernel's neighbors, and which of them to probe.
//!
//! The kernel sees none of the traffic that the router forwards. Without probes it would neither
//! resolve the router's next hops nor notice that they have gone.

use std::collections::{HashMap, HashSet};
use std::time::{Duration, Instant};

use treesid_policy::Router;
use treesid_policy::model::NextHop;

use crate::messages::NeighborInfo;

/// How long a next hop in use keeps its address once the kernel has none, so that a flushed table,
/// which is refilled within milliseconds, costs no packet.
const GRACE_PERIOD: Duration = Duration::from_secs(1);
const PROBE_INTERVAL: Duration = Duration::from_millis(900);

#[derive(Default)]
pub struct Neighbors {
    entries: HashMap<NextHop, NeighborInfo>,
    changed: HashSet<NextHop>,
    /// The time at which the kernel lost the address of each next hop that still has one in the
    /// tables.
    unresolved_since: HashMap<NextHop, Instant>,
    probed: HashMap<NextHop, Instant>,
}

impl Neighbors {
    pub fn replace_all(&mut self, entries: HashMap<NextHop, NeighborInfo>) {
        let old = std::mem::replace(&mut self.entries, entries);
        self.changed.extend(old.keys().chain(self.entries.keys()));
        self.probed.clear();
    }

    pub fn set(&mut self, next_hop: NextHop, entry: Option<NeighborInfo>) {
        let old = match entry {
            Some(entry) => self.entries.insert(next_hop, entry),
            None => self.entries.remove(&next_hop),
        };
        if entry.is_none() || old.is_some_and(|old| old.mac.is_some()) {
            self.probed.remove(&next_hop);
        }
        self.changed.insert(next_hop);
    }

    pub fn report(&mut self, router: &mut Router, now: Instant) {
        for next_hop in self.changed.drain() {
            match self.entries.get(&next_hop).and_then(|entry| entry.mac) {
                None if router.needs_neighbor(&next_hop) => {
                    self.unresolved_since.entry(next_hop).or_insert(now);
                }
                mac => {
                    self.unresolved_since.remove(&next_hop);
                    router.set_neighbor(next_hop, mac);
                }
            }
        }
        for (next_hop, _) in
            self.unresolved_since.extract_if(|_, since| now - *since >= GRACE_PERIOD)
        {
            router.set_neighbor(next_hop, None);
        }
        self.probed.retain(|_, when| now - *when < PROBE_INTERVAL);
    }

    /// Returns whether a probe is due, and if so records it. A fresh entry is never probed, because
    /// a probe would make a permanent entry an ordinary one.
    pub fn should_probe(&mut self, next_hop: NextHop, now: Instant) -> bool {
        let fresh = self.entries.get(&next_hop).is_some_and(|entry| entry.fresh);
        let due = !fresh && !self.probed.contains_key(&next_hop);
        if due {
            self.probed.insert(next_hop, now);
        }
        due
    }
}
