//! A hash map in the kernel, with no fixed limit.
//!
//! A BPF hash map allocates its buckets at once, so one sized for a million SIDs would cost every
//! small node tens of megabytes. This one is replaced by a copy when it fills.
//!
//! No element is ever freed before that, since a program that had just found it could read the value of
//! the next key that is added. A removed key stays, with the value zero, which programs take for absent.

use std::collections::HashMap;
use std::io;

use crate::object::{Loaded, Map, Types};

const LEAST_CAPACITY: usize = 1024;

#[derive(Debug)]
pub struct GrowingMap<const KEY: usize> {
    slot: Map,
    types: Types,
    map: Map,
    capacity: usize,
    entries: HashMap<[u8; KEY], u64>,
}

impl<const KEY: usize> GrowingMap<KEY> {
    pub fn new(object: &Loaded, name: &str) -> io::Result<Self> {
        let (slot, types) = (object.map(name)?, object.types_of(&format!("{name}_model"))?);
        let map = Map::create_hash(&types, KEY, 8, LEAST_CAPACITY)?;
        slot.put_at(0, &map.descriptor())?;
        Ok(Self { slot, types, map, capacity: LEAST_CAPACITY, entries: HashMap::new() })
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
        self.map.put_in_place(&key, &value.to_ne_bytes())?;
        self.entries.insert(key, value);
        Ok(())
    }

    fn replace(&mut self) -> io::Result<()> {
        let present = || self.entries.iter().filter(|(_, value)| **value != 0);
        let capacity = LEAST_CAPACITY.max(4 * present().count());
        let map = Map::create_hash(&self.types, KEY, 8, capacity)?;
        present().try_for_each(|(key, value)| map.put_in_place(key, &value.to_ne_bytes()))?;
        self.slot.put_at(0, &map.descriptor())?;
        self.entries.retain(|_, value| *value != 0);
        (self.map, self.capacity) = (map, capacity);
        Ok(())
    }
}
