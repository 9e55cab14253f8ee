//! A copy of the database's rows in memory.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::Result;
use serde_json::value::RawValue;

use super::{Key, Row};
use crate::controller::Stored;

#[derive(Default)]
pub(crate) struct Replica {
    /// Each value has its rank. Declared items are read in the order in which they were first
    /// written, since that is the order of the topology.
    rows: BTreeMap<Key, (u64, Box<RawValue>)>,
    last_rank: u64,
    /// This is the length of all values together.
    len: usize,
}

impl Replica {
    pub fn len(&self) -> usize {
        self.len
    }

    pub fn apply(&mut self, row: Row) {
        if row.key == Key::Topology {
            let removed = self.rows.extract_if(.., |key, _| key.is_declared_item());
            self.len -= removed.map(|(_, (_, value))| value.get().len()).sum::<usize>();
        }
        let old = self.rows.remove(&row.key);
        self.len -= old.as_ref().map_or(0, |(_, value)| value.get().len());
        if !row.is_removal() {
            self.last_rank += 1;
            let rank = if row.key.is_declared_item() { self.last_rank } else { 0 };
            self.len += row.value.get().len();
            self.rows.insert(row.key, (old.map_or(rank, |(rank, _)| rank), row.value));
        }
    }

    fn sorted(&self, is_wanted: impl Fn(&Key) -> bool) -> impl Iterator<Item = (&Key, &RawValue)> {
        let mut rows = Vec::from_iter(self.rows.iter().filter(|(key, _)| is_wanted(key)));
        rows.sort_by_key(|(_, (rank, _))| rank);
        rows.into_iter().map(|(key, (_, value))| (key, &**value))
    }

    pub fn rows(&self) -> impl Iterator<Item = Row> {
        self.sorted(|_| true).map(|(key, value)| Row { key: key.clone(), value: value.to_owned() })
    }

    fn value(&self, key: &Key) -> &str {
        self.rows.get(key).map_or("null", |(_, value)| value.get())
    }

    /// Lists the keys whose rows differ in `other`.
    pub fn differences(&self, other: &Self) -> BTreeSet<Key> {
        let keys = self.rows.keys().chain(other.rows.keys());
        keys.filter(|key| self.value(key) != other.value(key)).cloned().collect()
    }

    /// Reads the rows with these keys, and any others that they need.
    pub fn read(&self, keys: &BTreeSet<Key>) -> Result<Stored> {
        let named = keys.iter().filter(|key| !key.is_declared()).map(|key| (key, self.value(key)));
        let has_declared = keys.iter().any(Key::is_declared);
        let declared = has_declared.then(|| self.sorted(Key::is_declared)).into_iter().flatten();
        let mut stored = Stored::read(named.chain(declared.map(|(key, it)| (key, it.get()))))?;
        if has_declared {
            stored.topology.get_or_insert_default();
        }
        Ok(stored)
    }
}
