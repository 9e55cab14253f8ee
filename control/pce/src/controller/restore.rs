//! Restoring a backup into a controller that is running.
//!
//! A backup's instances may be long gone. So a policy that the controller has keeps its trees, and
//! takes only what was asked for from the backup. It then moves by make-before-break, as after any
//! other change.

use std::collections::BTreeMap;
use std::time::Instant;

use foldhash::HashSet;

use super::Controller;
use super::record::{Counters, PathRecord, PolicyRecord};
use super::stored::Stored;
use crate::ApiError;

impl PolicyRecord {
    /// Takes the leaves and the candidate paths of `backup`. Only the root adds and removes its own
    /// paths.
    fn take_intent(&mut self, backup: Self, counters: &mut Counters) {
        let is_wanted = |saved: &PathRecord| {
            !saved.is_from_root() || self.path_named(&saved.spec.name).is_some()
        };
        let specs = backup.paths.into_iter().filter(is_wanted).map(|saved| saved.spec).collect();
        self.set_paths(specs, counters);
        self.set_leaves(backup.leaves);
        (self.is_provisioned, self.name) = (backup.is_provisioned, backup.name);
        self.binding_sid = backup.binding_sid;
    }
}

impl Controller {
    /// Replaces the database. The trees of a policy that the backup lacks become unknown trees, so
    /// that no traffic stops. It fails, and changes nothing, if the backup's topology is invalid.
    pub fn restore(&mut self, backup: Stored, now: Instant) -> Result<(), ApiError> {
        let graph = self.layers.restore(backup.topology.unwrap_or_default(), backup.learned)?;
        let (counters, saved) = (&mut self.network.counters, backup.counters.unwrap_or_default());
        counters.last_id = counters.last_id.max(saved.last_id);
        counters.generation = counters.generation.max(saved.generation);
        counters.skip_ids();

        let mut records: BTreeMap<_, _> = backup.policies.into_iter().collect();
        self.policies.keys().for_each(|&key| _ = records.entry(key).or_default());
        for (key, saved) in records {
            let (policy, saved) =
                (self.policies.entry(key).or_default(), saved.unwrap_or_default());
            let record = &mut policy.record;
            if saved.exists() && record.exists() && !policy.runtime.is_held {
                record.take_intent(saved, &mut self.network.counters);
            } else if saved.exists() || record.is_provisioned {
                // The parts of a deleted policy are still the controller's to remove.
                let old = std::mem::replace(record, saved);
                record.owned.extend(if old.exists() { Vec::new() } else { old.owned });
            } else if !record.exists() {
                record.owned.extend(saved.owned);
            }
            let mut seen = HashSet::default();
            record.owned.retain(|&id| seen.insert(id));
            policy.runtime.is_compared = false;
            self.edit(key, |_| {});
        }
        self.replace_graph(graph, now);
        self.network.changed();
        Ok(())
    }
}
