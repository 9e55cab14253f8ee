//! The rows of the database. A change to their serialized form needs a migration.
//!
//! The declared topology is one row. A node or link that has changed since that was written has a
//! row of its own, and so has each learned one.

use std::fmt;

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};
use serde_json::value::{RawValue, to_raw_value};
use serde_json::{from_str, to_string};

use crate::controller::{Changes, Counters, PolicyRecord, Stored};
use crate::policy::PolicyKey;
use crate::topology::{Item, Layers};

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Key {
    Counters,
    /// Writing this row removes those of the declared items.
    Topology,
    TopologyFile,
    Item(Item),
    Policy(PolicyKey),
}

#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Row {
    pub key: Key,
    /// This is `null` for something that is gone.
    pub value: Box<RawValue>,
}

impl Key {
    pub fn is_declared_item(&self) -> bool {
        matches!(self, Self::Item(item) if !item.is_learned())
    }

    /// Returns whether the row can be read only with all the others of the declared topology.
    pub fn is_declared(&self) -> bool {
        matches!(self, Self::Topology | Self::TopologyFile) || self.is_declared_item()
    }
}

impl fmt::Display for Key {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Counters => write!(out, "counters"),
            Self::Topology => write!(out, "topology"),
            Self::TopologyFile => write!(out, "topology_file"),
            Self::Item(item) => write!(out, "item {}", to_string(item).map_err(|_| fmt::Error)?),
            Self::Policy(PolicyKey { root, tree_id }) => write!(out, "policy <{root}, {tree_id}>"),
        }
    }
}

impl Row {
    fn new(key: Key, value: &impl Serialize) -> Result<Self> {
        Ok(Self { key, value: to_raw_value(value)? })
    }

    fn of_item(item: Item, Layers { declared, learned, .. }: &Layers) -> Result<Self> {
        let value = match &item {
            Item::Node(name) => to_raw_value(&declared.node(name)),
            Item::Link(name) => to_raw_value(&declared.link(name)),
            Item::Override(name) => to_raw_value(&declared.overrides.get(name)),
            Item::LearnedNode(address) => to_raw_value(&learned.nodes.get(address)),
            Item::LearnedLink(id) => to_raw_value(&learned.links.get(id)),
        };
        Ok(Self { key: Key::Item(item), value: value? })
    }

    /// A declared item that is gone keeps its row, since the topology's row may still have it.
    pub fn is_removal(&self) -> bool {
        self.value.get() == "null" && !self.key.is_declared_item()
    }
}

impl Changes<'_> {
    /// Returns whether a database with these counters already has it all.
    pub fn is_empty(&self, stored: Option<Counters>) -> bool {
        !self.has_topology
            && self.items.is_empty()
            && self.policies.is_empty()
            && stored == Some(self.counters)
    }

    pub fn keys(self) -> impl Iterator<Item = Key> {
        let documents =
            self.has_topology.then_some(Key::Topology).into_iter().chain([Key::Counters]);
        let policies = self.policies.into_iter().map(|(key, _)| Key::Policy(key));
        documents.chain(self.items.into_iter().map(Key::Item)).chain(policies)
    }

    pub fn into_rows(self) -> Result<Vec<Row>> {
        let Self { layers, has_topology, items, counters, policies } = self;
        let topology = [(Key::Topology, &layers.declared), (Key::TopologyFile, &layers.file)];
        let topology = topology.into_iter().filter(|_| has_topology);
        let items = items.into_iter().filter(|item| item.is_learned() || !has_topology);
        std::iter::once(Row::new(Key::Counters, &counters))
            .chain(topology.map(|(key, declared)| Row::new(key, declared)))
            .chain(items.map(|item| Row::of_item(item, layers)))
            .chain(policies.into_iter().map(|(key, record)| Row::new(Key::Policy(key), &record)))
            .collect()
    }
}

impl Stored {
    /// Reads keys and their values, in the order in which they were written.
    pub fn read<'a>(rows: impl IntoIterator<Item = (&'a Key, &'a str)>) -> Result<Self> {
        let mut stored = Self::default();
        for (key, json) in rows {
            stored.take(key, json).with_context(|| format!("its {key} is damaged"))?;
        }
        Ok(stored)
    }

    pub fn from_rows(rows: &[Row]) -> Result<Self> {
        Self::read(rows.iter().map(|row| (&row.key, row.value.get())))
    }

    fn take(&mut self, key: &Key, json: &str) -> Result<()> {
        let mut unused = Default::default();
        let [declared, file] =
            if key.is_declared() { self.topology.get_or_insert_default() } else { &mut unused };
        match key {
            Key::Counters => {
                self.counters = from_str(json)?;
                ensure!(self.counters.iter().all(Counters::is_valid), "a number is out of range")
            }
            Key::Topology => *declared = from_str::<Option<_>>(json)?.unwrap_or_default(),
            Key::TopologyFile => *file = from_str::<Option<_>>(json)?.unwrap_or_default(),
            Key::Item(Item::Node(name)) => declared.set_node(name, from_str(json)?),
            Key::Item(Item::Link(name)) => declared.set_link(name, from_str(json)?),
            Key::Item(Item::Override(name)) => declared.set_override(name, from_str(json)?),
            Key::Item(Item::LearnedNode(node)) => self.learned.nodes.push((*node, from_str(json)?)),
            Key::Item(Item::LearnedLink(id)) => {
                self.learned.links.push((id.clone(), from_str(json)?))
            }
            &Key::Policy(key) => {
                let record: Option<PolicyRecord> = from_str(json)?;
                ensure!(
                    record.as_ref().is_none_or(|record| record.is_valid(key)),
                    "a SID is out of range, paths depend on each other, or an instance is not a tree"
                );
                self.policies.push((key, record))
            }
        }
        Ok(())
    }
}
