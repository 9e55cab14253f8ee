//! A hash map in the kernel, with no fixed limit.
//!
//! A BPF hash map allocates its buckets at once, so one sized for a million SIDs would cost every
//! small node tens of megabytes. This one is replaced by a copy when it fills.
//!
//! No element is ever freed before that, since a program that had just found it could read the value of
//! the next key that is added. A removed key stays, with the value zero, which programs take for absent.

use std::collections::HashMap;
use std::hash::Hash;
use std::io;

use libbpf_rs::{MapHandle, MapType, libbpf_sys as sys};

use crate::layout::{Plain, action, actions, flow, hashed_actions, in6_addr, join};
use crate::map::{Map, MapBtf, MapOfMaps};
use crate::object::LoadedObject;

const MIN_CAPACITY: usize = 1024;

/// A key's two actions, as in `struct actions`.
pub type Halves = [u32; 2];
pub const ABSENT: Halves = [action::ACTION_KERNEL.0; 2];

/// The two kinds of hash map whose values the kernel writes in place.
#[derive(Clone, Copy, Debug)]
pub enum HashKind {
    Locked,
    /// Linux 6.1 needs this kind, since it refuses a lock in an inner map. An entry takes 8 bytes
    /// more for each CPU.
    PerCpu,
}

impl HashKind {
    /// Returns the slots whose model differs from the one that `programs/maps.h` gives them.
    pub fn models(self) -> io::Result<Vec<(&'static str, MapHandle)>> {
        match self {
            Self::Locked => Ok(Vec::new()),
            Self::PerCpu => Ok(vec![
                ("sids", per_cpu::<in6_addr>(1)?.into_handle()),
                ("flows", per_cpu::<flow>(1)?.into_handle()),
                ("joins", per_cpu::<join>(1)?.into_handle()),
            ]),
        }
    }
}

// The programs read either kind of value as a `hashed_actions`.
const _: () = assert!(std::mem::offset_of!(hashed_actions, actions) == 0);

fn per_cpu<K: Plain>(entries: usize) -> io::Result<Map<K, actions>> {
    Map::create(MapType::PercpuHash, entries, sys::BPF_F_NO_PREALLOC)
}

#[derive(Debug)]
enum InnerMap<K> {
    Locked(Map<K, hashed_actions>),
    PerCpu(Map<K, actions>),
}

impl<K: Plain> InnerMap<K> {
    fn put(&self, key: K, halves: Halves) -> io::Result<()> {
        let actions = actions { halves };
        match self {
            Self::Locked(map) => {
                map.put_in_place(key, &hashed_actions { actions, lock: Default::default() })
            }
            Self::PerCpu(map) => map.put_for_all_cpus(key, &actions),
        }
    }

    fn put_into(&self, slot: &MapOfMaps) -> io::Result<()> {
        match self {
            Self::Locked(map) => slot.put(0, &map.descriptor()),
            Self::PerCpu(map) => slot.put(0, &map.descriptor()),
        }
    }
}

/// Callers use keys of type `K`, and the kernel gets them as the C type `Raw`.
#[derive(Debug)]
pub struct GrowingMap<K, Raw> {
    slot: MapOfMaps,
    kind: HashKind,
    types: MapBtf,
    /// There is no map until the first key is set.
    map: Option<InnerMap<Raw>>,
    capacity: usize,
    entries: HashMap<K, Halves>,
}

impl<K: Copy + Eq + Hash + Into<Raw>, Raw: Plain> GrowingMap<K, Raw> {
    pub fn new(
        object: &LoadedObject,
        name: &str,
        model: Map<Raw, hashed_actions>,
        kind: HashKind,
    ) -> io::Result<Self> {
        let (slot, types) = (object.map_of_maps(name)?, object.btf_of(&model)?);
        Ok(Self { slot, kind, types, map: None, capacity: 0, entries: HashMap::new() })
    }

    pub fn get(&self, key: &K) -> Halves {
        self.entries.get(key).copied().unwrap_or(ABSENT)
    }

    pub fn set(&mut self, key: K, value: Halves) -> io::Result<()> {
        if self.get(&key) == value {
            return Ok(());
        }
        if self.entries.len() == self.capacity && !self.entries.contains_key(&key) {
            self.replace()?;
        }
        self.map.iter().try_for_each(|map| map.put(key.into(), value))?;
        self.entries.insert(key, value);
        Ok(())
    }

    fn replace(&mut self) -> io::Result<()> {
        let present = || self.entries.iter().filter(|(_, value)| **value != ABSENT);
        let capacity = MIN_CAPACITY.max(4 * present().count());
        let map = match self.kind {
            HashKind::Locked => InnerMap::Locked(Map::create_locked(&self.types, capacity)?),
            HashKind::PerCpu => InnerMap::PerCpu(per_cpu(capacity)?),
        };
        present().try_for_each(|(&key, &value)| map.put(key.into(), value))?;
        map.put_into(&self.slot)?;
        self.entries.retain(|_, value| *value != ABSENT);
        (self.map, self.capacity) = (Some(map), capacity);
        Ok(())
    }
}
