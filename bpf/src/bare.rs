//! The bare XDP broadcast that the benchmark compares the router with.

use std::io;
use std::os::fd::{AsRawFd, OwnedFd};

use crate::Attachment;
use crate::layout::{bare_lane, bare_tree, bpf_cpumap_val};
use crate::map::{Map, MapOfMaps, devmap, io_error};
use crate::object::{LoadedObject, Options, typed_map};

/// A program that broadcasts everything that one device receives. Dropping it detaches the program.
#[doc(hidden)]
#[derive(Debug)]
pub struct BareBroadcast {
    _attachment: Attachment,
    finish: OwnedFd,
    tree: Map<u32, bare_tree>,
    devmaps: MapOfMaps,
    core: u32,
}

impl BareBroadcast {
    /// Attaches the program, and gives it a cpumap queue of `queue_len` packets on `core`.
    pub fn attach(ifindex: u32, core: u32, queue_len: u32) -> io::Result<Self> {
        let cpus = libbpf_rs::num_possible_cpus().map_err(io_error)? as u32;
        let object = LoadedObject::with_options(
            include_bytes!(concat!(env!("OUT_DIR"), "/bare.o")),
            &Options { sizes: &[("cores", cpus)], ..Options::default() },
        )?;
        let (on_core, mut entry) = (object.program("on_core")?, bpf_cpumap_val::default());
        (entry.qsize, entry.bpf_prog.fd) = (queue_len, on_core.as_raw_fd());
        Map::new(object.handle("cores")?).put(core, &entry)?;
        Ok(Self {
            _attachment: Attachment::new(&object.program("receive")?, ifindex)?,
            finish: object.program("finish")?,
            tree: typed_map!(object, bare_maps.tree)?,
            devmaps: object.map_of_maps("devmaps")?,
            core,
        })
    }

    /// Sets the copies to make: for each, an ifindex below 256 and the header that replaces the
    /// frame's first bytes. The copies of one device must be adjacent, and there are at most 256.
    pub fn set(&self, copies: &[(u32, [u8; 18])], uses_cpumap: bool) -> io::Result<()> {
        let mut tree =
            bare_tree { core: self.core, uses_cpumap: uses_cpumap.into(), ..Default::default() };
        let mut first = 0;
        for own in copies.chunk_by(|left, right| left.0 == right.0) {
            let lane = tree.lanes.get_mut(own[0].0 as usize).ok_or(io::ErrorKind::InvalidInput)?;
            let last = u8::try_from(first + own.len() - 1).or(Err(io::ErrorKind::InvalidInput))?;
            *lane = bare_lane { first: first as u8, last, next: first as u8, unused: 0 };
            first += own.len();
        }
        tree.headers.iter_mut().zip(copies).for_each(|(header, copy)| *header = copy.1);
        let devmap = devmap(copies.iter().map(|copy| copy.0), &self.finish)?;
        self.tree.put(0, &tree)?;
        self.devmaps.put(0, &devmap.descriptor())
    }
}
