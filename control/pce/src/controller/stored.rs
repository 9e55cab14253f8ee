//! What the controller reads from its database, and what it writes there.

use std::collections::BTreeSet;

use super::Controller;
use super::record::{Counters, PolicyRecord};
use crate::policy::PolicyKey;
use crate::topology::{Declared, Item, Layers, LearnedChanges};

/// This is a whole database, or the part of one that has changed.
#[derive(Default)]
pub(crate) struct Stored {
    /// This is the declared topology, and the topology file as it was last read.
    pub topology: Option<[Declared; 2]>,
    pub learned: LearnedChanges,
    pub counters: Option<Counters>,
    /// A policy without a record is deleted.
    pub policies: Vec<(PolicyKey, Option<PolicyRecord>)>,
}

pub(crate) struct Changes<'a> {
    pub layers: &'a Layers,
    /// The declared topology and the topology file are to be written whole.
    pub has_topology: bool,
    pub items: BTreeSet<Item>,
    pub counters: Counters,
    /// A policy without a record is deleted.
    pub policies: Vec<(PolicyKey, Option<&'a PolicyRecord>)>,
}

impl Controller {
    fn stored_record(&self, key: PolicyKey) -> (PolicyKey, Option<&PolicyRecord>) {
        let record = self.policies.get(&key).map(|policy| &policy.record);
        (key, record.filter(|record| record.must_be_stored()))
    }

    pub fn unsaved(&self) -> Changes<'_> {
        Changes {
            layers: &self.layers,
            has_topology: self.layers.is_unsaved,
            items: self.layers.unsaved.clone(),
            counters: self.network.counters,
            policies: self.unsaved.iter().map(|&key| self.stored_record(key)).collect(),
        }
    }

    pub fn mark_saved(&mut self) {
        self.unsaved.clear();
        self.layers.mark_saved();
    }

    /// Returns the changes that would make this controller's database of an empty one.
    pub fn everything(&self) -> Changes<'_> {
        let records = self.policies.keys().map(|&key| self.stored_record(key));
        Changes {
            layers: &self.layers,
            has_topology: true,
            items: self.layers.learned.items().collect(),
            counters: self.leader_counters.unwrap_or(self.network.counters),
            policies: records.filter(|(_, record)| record.is_some()).collect(),
        }
    }
}
