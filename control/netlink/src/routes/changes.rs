//! The changes that the route thread has found and the control thread has yet to take.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use af_xdp::Doorbell;
use foldhash::HashMap;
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
    pub has_changes: Doorbell,
    pub wake: Doorbell,
}

impl Shared {
    pub fn changes(&self) -> MutexGuard<'_, Changes> {
        self.changes.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn add(&self, changes: Changes) {
        merge(&mut self.changes(), changes);
        self.has_changes.ring();
    }
}
