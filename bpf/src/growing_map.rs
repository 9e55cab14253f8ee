//! A hash map in the kernel, with no fixed limit.
//!
//! A BPF hash map allocates its buckets at once, so one sized for a million SIDs would cost every
//! small node tens of megabytes. This one is replaced by a copy when it fills.
//!
//! No element is ever freed before that, since a program that had just found it could read the value of
//! the next key that is added. A removed key stays, with the value zero, which programs take for absent.

use std::collections::HashMap;
use std::io;

use libbpf_rs::{MapType, libbpf_sys as sys};

use crate::object::{Loaded, Map, Types};

const LEAST_CAPACITY: usize = 1024;

/// The two kinds of hash map whose values the kernel writes in place.
#[derive(Clone, Copy, Debug)]
pub enum HashKind {
    Locked,
    /// For Linux 6.1, which refuses a lock in an inner map. An entry takes 8 bytes more for each CPU.
    PerCpu,
}

impl HashKind {
    /// The slots whose model differs from the one that `programs/maps.h` gives them.
    pub fn models(self) -> io::Result<Vec<(&'static str, Map)>> {
        match self {
            Self::Locked => Ok(Vec::new()),
            Self::PerCpu => Ok(vec![("sids", per_cpu(16, 1)?), ("flows", per_cpu(36, 1)?)]),
        }
    }
}

fn per_cpu(key: usize, entries: usize) -> io::Result<Map> {
    Map::create(MapType::PercpuHash, key, 8, entries, sys::BPF_F_NO_PREALLOC)
}

#[derive(Debug)]
pub struct GrowingMap<const KEY: usize> {
    slot: Map,
    kind: HashKind,
    types: Types,
    /// None until the first key.
    map: Option<Map>,
    capacity: usize,
    entries: HashMap<[u8; KEY], u64>,
}

impl<const KEY: usize> GrowingMap<KEY> {
    pub fn new(object: &Loaded, name: &str, kind: HashKind) -> io::Result<Self> {
        let (slot, types) = (object.map(name)?, object.types_of(&format!("{name}_model"))?);
        Ok(Self { slot, kind, types, map: None, capacity: 0, entries: HashMap::new() })
    }

    pub fn get(&self, key: &[u8; KEY]) -> u64 {
        self.entries.get(key).copied().unwrap_or(0)
    }

    pub fn set(&mut self, key: [u8; KEY], value: u64) -> io::Result<()> {
        if self.get(&key) == value {
            return Ok(());
        }
        if self.entries.len() == self.capacity && !self.entries.contains_key(&key) {
            self.replace()?;
        }
        self.map.iter().try_for_each(|map| self.put(map, &key, value))?;
        self.entries.insert(key, value);
        Ok(())
    }

    fn put(&self, map: &Map, key: &[u8], value: u64) -> io::Result<()> {
        match self.kind {
            HashKind::Locked => map.put_in_place(key, &value.to_ne_bytes()),
            HashKind::PerCpu => map.put_for_all_cpus(key, &value.to_ne_bytes()),
        }
    }

    fn replace(&mut self) -> io::Result<()> {
        let present = || self.entries.iter().filter(|(_, value)| **value != 0);
        let capacity = LEAST_CAPACITY.max(4 * present().count());
        let map = match self.kind {
            HashKind::Locked => Map::create_hash(&self.types, KEY, 8, capacity)?,
            HashKind::PerCpu => per_cpu(KEY, capacity)?,
        };
        present().try_for_each(|(key, &value)| self.put(&map, key, value))?;
        self.slot.put_at(0, &map.descriptor())?;
        self.entries.retain(|_, value| *value != 0);
        (self.map, self.capacity) = (Some(map), capacity);
        Ok(())
    }
}
