//! A set of keys in the kernel, with no fixed limit.
//!
//! A BPF hash map allocates its buckets at once, so one sized for a million SIDs would cost every
//! small node tens of megabytes. This one is replaced by a larger copy when it fills.

use std::collections::HashSet;
use std::io;
use std::os::fd::{AsFd, AsRawFd};

use libbpf_rs::{MapHandle, MapType, libbpf_sys as sys};

use crate::object::{Map, io_error};

const FIRST_CAPACITY: usize = 1024;

#[derive(Debug)]
pub struct GrowingSet<const KEY: usize> {
    slot: Map,
    map: Map,
    capacity: usize,
    members: HashSet<[u8; KEY]>,
}

impl<const KEY: usize> GrowingSet<KEY> {
    pub fn new(slot: Map) -> io::Result<Self> {
        let members = HashSet::new();
        let map = Self::install(&slot, &members, FIRST_CAPACITY)?;
        Ok(Self { slot, map, capacity: FIRST_CAPACITY, members })
    }

    fn install(slot: &Map, members: &HashSet<[u8; KEY]>, capacity: usize) -> io::Result<Map> {
        let sz = size_of::<sys::bpf_map_create_opts>() as _;
        let options = sys::bpf_map_create_opts {
            sz,
            map_flags: sys::BPF_F_NO_PREALLOC,
            ..Default::default()
        };
        let map = MapHandle::create(
            MapType::Hash,
            Some("members"),
            KEY as u32,
            1,
            capacity as u32,
            &options,
        );
        let map = Map(map.map_err(io_error)?);
        members.iter().try_for_each(|key| map.put(key, &[1]))?;
        slot.put_at(0, &map.0.as_fd().as_raw_fd().to_ne_bytes())?;
        Ok(map)
    }

    pub fn insert(&mut self, key: [u8; KEY]) -> io::Result<()> {
        if self.members.len() == self.capacity {
            self.map = Self::install(&self.slot, &self.members, self.capacity * 4)?;
            self.capacity *= 4;
        }
        self.map.put(&key, &[1])?;
        self.members.insert(key);
        Ok(())
    }

    pub fn remove(&mut self, key: [u8; KEY]) -> io::Result<()> {
        self.map.remove(&key)?;
        self.members.remove(&key);
        Ok(())
    }
}
