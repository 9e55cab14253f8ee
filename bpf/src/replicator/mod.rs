//! Replication inside XDP: the trees that `programs/prepare.h`, `replicate.h` and `finish.h` read.

mod arena;
mod port_sets;
mod record;

use std::io;
use std::mem::offset_of;
use std::os::fd::{AsRawFd, OwnedFd};
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use self::arena::{Arena, Extent, PageMap, SPARE_SLOT};
use self::port_sets::{PortSet, PortSets};
pub use self::record::{FRAME_META_LEN, MAX_GUARDS, MAX_HEADER_LEN, OutputSpec, TreeSpec};
use crate::attach::trace;
use crate::layout::{self, backlog, bpf_cpumap_val};
use crate::map::{Map, MapOfMaps};
use crate::object::{LoadedObject, typed_map};
use crate::{Action, FailureMap};

/// The kernel's limit for a cpumap's queue.
const MAX_QUEUE_LEN: u32 = 16384;

/// A tree that has been written to XDP's memory. To free it, point every key elsewhere, wait for a
/// [`Drain`], and give it to [`Replicator::remove`].
#[derive(Debug)]
#[must_use]
pub struct TreeHandle {
    extent: Extent,
    set: PortSet,
}

impl TreeHandle {
    /// Returns the action that sends a key's packets into this tree.
    pub fn action(&self) -> Action {
        Action(Action::FIRST_TREE + self.extent.first_line)
    }
}

/// What XDP has replicated through one tree.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct TreeCounts {
    /// The packets that entered the tree. Each output gets every one of them.
    pub packets: u64,
    /// The bytes of those packets as they arrived, from the Ethernet header on.
    pub bytes: u64,
    /// The bytes of those packets that went behind each branch's header.
    pub body_bytes: u64,
}

#[derive(Debug)]
struct Programs {
    finish: OwnedFd,
    on_core: OwnedFd,
    after_queueing: OwnedFd,
    after_sending: OwnedFd,
}

fn loaded(programs: &io::Result<Programs>) -> io::Result<&Programs> {
    programs.as_ref().map_err(|error| io::Error::new(error.kind(), error.to_string()))
}

/// The trees that XDP replicates by itself.
///
/// Call [`Replicator::start`] once. For each change, [`add`](Replicator::add) the new trees,
/// [`publish`](Replicator::publish) them, and then give their [actions](TreeHandle::action) to
/// [`Steering::stage`](crate::Steering::stage).
#[derive(Debug)]
pub struct Replicator {
    arena: Arena,
    port_sets: PortSets,
    cpumap: Map<u32, bpf_cpumap_val>,
    backlogs: Map<u32, backlog>,
    failures: Map<u32, layout::failures>,
    programs: io::Result<Programs>,
    /// These are attached by `start`.
    tracepoints: Option<[OwnedFd; 2]>,
    cores: Vec<u32>,
}

impl Replicator {
    pub(crate) fn new(object: &LoadedObject, load_error: Option<io::Error>) -> io::Result<Self> {
        let programs = match load_error {
            Some(error) => Err(error),
            None => Ok(Programs {
                finish: object.program("finish")?,
                on_core: object.program("on_core")?,
                after_queueing: object.program("after_queueing")?,
                after_sending: object.program("after_sending")?,
            }),
        };
        Ok(Self {
            arena: Arena::new(object.map_of_maps("pages")?),
            port_sets: PortSets::new(object.map_of_maps("port_sets")?),
            cpumap: typed_map!(object, maps.cores)?,
            backlogs: typed_map!(object, maps.backlogs)?,
            failures: typed_map!(object, maps.failures)?,
            programs,
            tracepoints: None,
            cores: Vec::new(),
        })
    }

    /// Returns why the kernel refused the replicating programs, if it did. [`Replicator::start`]
    /// and [`Replicator::add`] then fail.
    pub fn load_error(&self) -> Option<&io::Error> {
        self.programs.as_ref().err()
    }

    /// Has the kernel run a thread on each of `cores`, with a queue of `queue_len` packets (at most
    /// 16384), and starts counting the packets that the kernel loses. It must come before the first
    /// tree, and does nothing the second time.
    pub fn start(&mut self, cores: &[usize], queue_len: u32) -> io::Result<()> {
        if self.tracepoints.is_some() {
            return Ok(());
        }
        let programs = loaded(&self.programs)?;
        let tracepoints = [
            trace(&programs.after_queueing, c"xdp_cpumap_enqueue")?,
            trace(&programs.after_sending, c"xdp_devmap_xmit")?,
        ];
        self.cores = cores.iter().map(|&core| core as u32).collect();
        let mut entry =
            bpf_cpumap_val { qsize: queue_len.min(MAX_QUEUE_LEN), bpf_prog: Default::default() };
        entry.bpf_prog.fd = programs.on_core.as_raw_fd();
        self.cores.iter().try_for_each(|&core| self.cpumap.put(core, &entry))?;
        self.tracepoints = Some(tracepoints);
        Ok(())
    }

    /// Writes a tree. No key may lead to it before [`Replicator::publish`].
    ///
    /// # Errors
    /// It fails if the tree is too large, if XDP has no room for more trees or sets of ports, or if
    /// the kernel refuses one of the devices.
    pub fn add(&mut self, tree: &TreeSpec) -> io::Result<TreeHandle> {
        let ifindexes = tree.outputs.iter().map(|output| output.ifindex).collect();
        let set = self.port_sets.acquire(ifindexes, &loaded(&self.programs)?.finish)?;
        let extent = self
            .arena
            .store(&record::encode(tree, set))
            .inspect_err(|_| self.port_sets.release(set))?;
        Ok(TreeHandle { extent, set })
    }

    /// Makes the trees added since the last call usable. If any of them has a new set of ports,
    /// this blocks for an RCU grace period, which is some milliseconds.
    pub fn publish(&mut self) -> io::Result<()> {
        self.port_sets.publish()
    }

    /// Frees a tree for reuse. No packet may still refer to it: see [`Drain`].
    pub fn remove(&mut self, tree: TreeHandle) {
        self.arena.free(tree.extent);
        self.port_sets.release(tree.set);
    }

    /// Reads a tree's counters, without a system call.
    pub fn counts(&self, tree: &TreeHandle) -> TreeCounts {
        let words = self.arena.words(tree.extent);
        let counter = |offset: usize| words[offset / size_of::<u64>()].load(Relaxed);
        TreeCounts {
            packets: counter(offset_of!(layout::tree, packets)),
            bytes: counter(offset_of!(layout::tree, bytes)),
            body_bytes: counter(offset_of!(layout::tree, body_bytes)),
        }
    }

    /// Opens the map that switches protected trees to their backups.
    pub fn failure_map(&self) -> io::Result<FailureMap> {
        self.failures.try_clone().map(FailureMap)
    }

    /// Keeps later trees from reusing the sets of ports that have this device. Call it when the
    /// device is detached, since another may get its index.
    pub fn forget_device(&mut self, ifindex: u32) {
        self.port_sets.forget_device(ifindex);
    }

    /// Prepares to wait for the packets in flight. It fails with `NotFound` if no tree has ever
    /// been added.
    pub fn drain(&self) -> io::Result<Drain> {
        Ok(Drain {
            pages: self.arena.table.try_clone()?,
            any_page: self.arena.first_page().ok_or(io::ErrorKind::NotFound)?.try_clone()?,
            backlogs: self.backlogs.try_clone()?,
            cores: self.cores.clone(),
        })
    }
}

/// A wait for the packets that are in flight. It takes milliseconds, so it can be sent to another
/// thread.
#[derive(Debug)]
pub struct Drain {
    pages: MapOfMaps,
    any_page: PageMap,
    backlogs: Map<u32, backlog>,
    cores: Vec<u32>,
}

impl Drain {
    /// Blocks until no packet refers to any tree that was unreachable from every key when the call
    /// began.
    pub fn wait(self) -> io::Result<()> {
        self.wait_for_programs()?;
        for &core in &self.cores {
            let queued = self.total(core, |backlog| backlog.queued)?;
            while self.total(core, |backlog| backlog.taken)? < queued {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        self.wait_for_programs()
    }

    /// Adds up one counter of a core's queue over all CPUs.
    fn total(&self, core: u32, counter: fn(&backlog) -> u64) -> io::Result<u64> {
        Ok(self.backlogs.get_per_cpu(core)?.iter().map(counter).sum())
    }

    /// An update to a map of maps returns only once every program that was running has finished,
    /// and the flush that follows it too.
    fn wait_for_programs(&self) -> io::Result<()> {
        self.pages.put(SPARE_SLOT, &self.any_page.descriptor())
    }
}
