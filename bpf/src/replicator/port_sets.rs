//! One devmap for each distinct set of egress ports.
//!
//! Adding one waits for an RCU grace period, some milliseconds, so a set outlives its trees until its
//! slot is needed, and the new sets of one change are added together.

use std::collections::{HashMap, HashSet};
use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use libbpf_rs::MapType;

use crate::layout::{bpf_devmap_val, tree_limit};
use crate::map::{Map, MapOfMaps};

const MAX_SETS: usize = tree_limit::MAX_PORT_SETS.0 as usize;

#[derive(Clone, Copy, Debug)]
pub(super) struct PortSet {
    pub slot: u16,
    /// The smallest number by which the ports' ifindexes all leave different remainders.
    pub modulus: u16,
}

#[derive(Debug)]
pub(super) struct PortSets {
    table: MapOfMaps,
    /// The existing sets, by their sorted ifindexes.
    known: HashMap<Vec<u32>, PortSet>,
    /// The number of trees that use each slot.
    users: Vec<usize>,
    unused: HashSet<u16>,
    unpublished: Vec<(u16, Map<u32, bpf_devmap_val>)>,
}

impl PortSets {
    pub fn new(table: MapOfMaps) -> Self {
        let (known, users, unused, unpublished) = Default::default();
        Self { table, known, users, unused, unpublished }
    }

    pub fn acquire(&mut self, mut ifindexes: Vec<u32>, egress: &OwnedFd) -> io::Result<PortSet> {
        ifindexes.sort_unstable();
        let set = self
            .known
            .get(&ifindexes)
            .copied()
            .map_or_else(|| self.create(ifindexes, egress), Ok)?;
        self.users[usize::from(set.slot)] += 1;
        self.unused.remove(&set.slot);
        Ok(set)
    }

    pub fn release(&mut self, set: PortSet) {
        self.users[usize::from(set.slot)] -= 1;
        if self.users[usize::from(set.slot)] == 0 {
            self.unused.insert(set.slot);
        }
    }

    fn create(&mut self, ifindexes: Vec<u32>, egress: &OwnedFd) -> io::Result<PortSet> {
        let slot = if self.users.len() < MAX_SETS {
            Some(self.users.len() as u16)
        } else {
            self.unused.iter().next().copied()
        };
        let slot = slot.ok_or_else(|| {
            io::Error::other(format!("{MAX_SETS} other sets of ports are in use"))
        })?;
        let separates = |modulus: &u16| {
            ifindexes
                .iter()
                .map(|ifindex| ifindex % u32::from(*modulus))
                .collect::<HashSet<_>>()
                .len()
                == ifindexes.len()
        };
        let modulus = (ifindexes.len() as u16..4096)
            .find(separates)
            .ok_or_else(|| io::Error::other("the tree is too large"))?;
        let devmap = Map::create(MapType::Devmap, ifindexes.len(), 0)?;
        for (index, &ifindex) in (0..).zip(&ifindexes) {
            let mut entry = bpf_devmap_val { ifindex, bpf_prog: Default::default() };
            entry.bpf_prog.fd = egress.as_raw_fd();
            devmap.put(index, &entry)?;
        }
        if usize::from(slot) == self.users.len() {
            self.users.push(0);
        } else {
            self.known.retain(|_, set| set.slot != slot);
        }
        self.unpublished.push((slot, devmap));
        Ok(*self.known.entry(ifindexes).or_insert(PortSet { slot, modulus }))
    }

    pub fn publish(&mut self) -> io::Result<()> {
        if !self.unpublished.is_empty() {
            let sets = self.unpublished.iter();
            self.table
                .put_batch(sets.map(|(slot, devmap)| ((*slot).into(), devmap.descriptor())))?;
            self.unpublished.clear();
        }
        Ok(())
    }

    /// The kernel takes a device that goes away out of its devmaps, and another may get its index.
    pub fn forget_device(&mut self, ifindex: u32) {
        self.known.retain(|ifindexes, _| !ifindexes.contains(&ifindex));
    }
}
