//! A hash map in the kernel, with no fixed limit.
//!
//! A BPF hash map allocates its buckets at once, so one sized for a million SIDs would cost every
//! small node tens of megabytes. This one is replaced by a larger copy when it fills.

use std::collections::HashMap;
use std::io;

use libbpf_rs::{MapType, libbpf_sys as sys};

use crate::object::Map;

const FIRST_CAPACITY: usize = 1024;

/// Zero is what the programs take an absent key for, so it is never stored.
#[derive(Debug)]
pub struct GrowingMap<const KEY: usize> {
    slot: Map,
    map: Map,
    capacity: usize,
    entries: HashMap<[u8; KEY], u64>,
}

impl<const KEY: usize> GrowingMap<KEY> {
    pub fn new(slot: Map) -> io::Result<Self> {
        let entries = HashMap::new();
        let map = Self::install(&slot, &entries, FIRST_CAPACITY)?;
        Ok(Self { slot, map, capacity: FIRST_CAPACITY, entries })
    }

    fn install(slot: &Map, entries: &HashMap<[u8; KEY], u64>, capacity: usize) -> io::Result<Map> {
        let map = Map::create(MapType::Hash, KEY, 8, capacity, sys::BPF_F_NO_PREALLOC)?;
        entries.iter().try_for_each(|(key, value)| map.put(key, &value.to_ne_bytes()))?;
        slot.put_at(0, &map.descriptor()).map(|()| map)
    }

    pub fn get(&self, key: &[u8; KEY]) -> u64 {
        self.entries.get(key).copied().unwrap_or(0)
    }

    pub fn set(&mut self, key: [u8; KEY], value: u64) -> io::Result<()> {
        if value == 0 {
            self.entries.remove(&key);
            return self.map.remove(&key);
        }
        if self.entries.len() == self.capacity {
            self.map = Self::install(&self.slot, &self.entries, self.capacity * 4)?;
            self.capacity *= 4;
        }
        self.map.put(&key, &value.to_ne_bytes())?;
        self.entries.insert(key, value);
        Ok(())
    }
}
