//! The devmaps of each distinct set of egress ports.
//!
//! Adding a devmap waits for an RCU grace period, some milliseconds, so a set outlives its trees until
//! its slots are needed, and the new sets of one change are added together.

use std::io;
use std::os::fd::OwnedFd;

use foldhash::{HashMap, HashSet};

use super::arena::{Arena, Extent};
use super::lanes::Lane;
use super::ways::{self, Way};
use crate::Action;
use crate::layout::{bpf_devmap_val, port_set_limit};
use crate::map::{Map, MapOfMaps, devmap};

const MAX_DEVMAPS: u32 = port_set_limit::MAX_DEVMAPS.0;
/// A devmap takes a file descriptor until it is published.
const MAX_UNPUBLISHED: usize = 256;

/// A set is known by the slot of its first devmap.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) struct SetId(u16);

#[derive(Debug)]
struct PortSet {
    lanes: Vec<Lane>,
    extent: Extent,
    slots: Vec<u32>,
    /// The number of trees that use the set.
    users: usize,
}

#[derive(Debug)]
pub(super) struct PortSets {
    table: MapOfMaps,
    sets: HashMap<SetId, PortSet>,
    /// The sets that new trees may use.
    known: HashMap<Vec<Lane>, SetId>,
    unused: HashSet<SetId>,
    free_slots: Vec<u32>,
    unpublished: Vec<(u32, Map<u32, bpf_devmap_val>)>,
}

impl PortSets {
    pub fn new(table: MapOfMaps) -> Self {
        let (sets, known, unused, unpublished) = Default::default();
        Self {
            table,
            sets,
            known,
            unused,
            free_slots: (0..MAX_DEVMAPS).rev().collect(),
            unpublished,
        }
    }

    /// Returns the set for `lanes` and the address of its record, and counts one more user.
    pub fn acquire(
        &mut self,
        lanes: &[Lane],
        finish: &OwnedFd,
        arena: &mut Arena,
    ) -> io::Result<(SetId, Action)> {
        let id =
            self.known.get(lanes).copied().map_or_else(|| self.create(lanes, finish, arena), Ok)?;
        let set = self.sets.get_mut(&id).expect("a known set exists");
        if set.users == 0 {
            self.unused.remove(&id);
        }
        set.users += 1;
        Ok((id, set.extent.address()))
    }

    pub fn release(&mut self, id: SetId) {
        let set = self.sets.get_mut(&id).expect("a set with users exists");
        set.users -= 1;
        if set.users == 0 {
            self.unused.insert(id);
        }
    }

    fn create(&mut self, lanes: &[Lane], finish: &OwnedFd, arena: &mut Arena) -> io::Result<SetId> {
        if lanes.is_empty() {
            return Err(io::Error::other("the tree has no output"));
        }
        let ways = ways::list(lanes)?;
        while self.free_slots.len() < ways.len() {
            self.evict(arena)?;
        }
        if self.unpublished.len() + ways.len() > MAX_UNPUBLISHED {
            self.publish()?;
        }
        let devmaps =
            ways.iter().map(|way| devmap(entries(way), finish)).collect::<io::Result<Vec<_>>>()?;
        let first_taken = self.free_slots.len() - ways.len();
        let extent = arena.store(&ways::encode(lanes, &ways, &self.free_slots[first_taken..])?)?;
        let slots = self.free_slots.split_off(first_taken);
        let id = SetId(slots[0] as u16);
        self.unpublished.extend(slots.iter().copied().zip(devmaps));
        self.sets.insert(id, PortSet { lanes: lanes.into(), extent, slots, users: 0 });
        self.known.insert(lanes.into(), id);
        Ok(id)
    }

    /// Frees the slots of one set that no tree uses.
    fn evict(&mut self, arena: &mut Arena) -> io::Result<()> {
        let unused = self.unused.extract_if(|_| true).next();
        let Some((id, set)) = unused.and_then(|id| self.sets.remove_entry(&id)) else {
            return Err(io::Error::other(format!("{MAX_DEVMAPS} other sets of ports are in use")));
        };
        if self.known.get(&set.lanes) == Some(&id) {
            self.known.remove(&set.lanes);
        }
        arena.free(set.extent);
        self.free_slots.extend(set.slots);
        Ok(())
    }

    pub fn publish(&mut self) -> io::Result<()> {
        if !self.unpublished.is_empty() {
            let devmaps = self.unpublished.iter();
            self.table.put_batch(devmaps.map(|(slot, devmap)| (*slot, devmap.descriptor())))?;
            self.unpublished.clear();
        }
        Ok(())
    }

    /// The kernel takes a device that goes away out of its devmaps, and another may get its index.
    pub fn forget_device(&mut self, ifindex: u32) {
        let has_it = |lane: &Lane| lane.devices.iter().any(|device| device.ifindex == ifindex);
        self.known.retain(|lanes, _| !lanes.iter().any(has_it));
    }
}

/// Returns each device once for each of its outputs.
fn entries(way: &Way) -> impl Iterator<Item = u32> + Clone {
    way.iter().flat_map(|(device, outputs)| outputs.clone().map(|_| device.ifindex))
}
