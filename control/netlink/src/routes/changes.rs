//! The changes that the route thread has found and the control thread has yet to take.

use std::collections::BTreeSet;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use af_xdp::Doorbell;
use foldhash::HashMap;
use treesid_policy::Router;
use treesid_policy::model::InterfaceName;
use treesid_policy::network::KernelRoute;

use super::messages::Destination;

/// The latest route of each destination, or None if it has gone.
pub type Changes = HashMap<Destination, Option<Arc<KernelRoute>>>;

/// Merges `newer` into `older`, and keeps the newer route where both have one. It moves the smaller
/// map into the larger.
pub fn merge(older: &mut Changes, mut newer: Changes) {
    if newer.len() > older.len() {
        std::mem::swap(older, &mut newer);
        newer
            .into_iter()
            .for_each(|(destination, route)| _ = older.entry(destination).or_insert(route));
    } else {
        older.extend(newer);
    }
}

pub struct Shared {
    pub changes: Mutex<Changes>,
    /// What the router calls its ports, which is how routes must name them.
    pub port_names: Mutex<BTreeSet<InterfaceName>>,
    pub has_changes: Doorbell,
    pub wake: Doorbell,
}

impl Shared {
    pub fn changes(&self) -> MutexGuard<'_, Changes> {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn port_names(&self) -> MutexGuard<'_, BTreeSet<InterfaceName>> {
        self.port_names.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Takes the names of the router's ports, and wakes the route thread if they have changed.
    pub fn follow_ports(&self, router: &Router) {
        let (mut known, names) = (self.port_names(), || router.ports().map(|(name, _)| name));
        if !names().eq(known.iter().copied()) {
            *known = names().collect();
            self.wake.ring();
        }
    }

    pub fn add(&self, changes: Changes) {
        merge(&mut self.changes(), changes);
        self.has_changes.ring();
    }
}
