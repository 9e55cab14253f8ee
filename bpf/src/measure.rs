//! The programs of the packet generator and the benchmarks.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::Attachment;
use crate::map::Map;
use crate::object::{Loaded, typed_map};

/// Which packets go to the sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Take {
    All,
    /// Those of the packet generator. The kernel keeps the rest.
    Marked,
    /// As [`Measure::sample_one_in`] says. All are counted, and the rest dropped.
    Sample,
}

/// A program on one interface, until this is dropped.
#[derive(Debug)]
pub struct Measure {
    pub attachment: Attachment,
    sockets: Map<u32, u32>,
    sunk: Map<u32, u64>,
    sample_mask: Map<u32, u64>,
}

impl Measure {
    pub fn attach(ifindex: u32, take: Take) -> io::Result<Self> {
        let object = Loaded::from_elf(include_bytes!(concat!(env!("OUT_DIR"), "/measure.o")))?;
        let program = object.program(match take {
            Take::All => "take_all",
            Take::Marked => "take_marked",
            Take::Sample => "sink",
        })?;
        Ok(Self {
            attachment: Attachment::new(&program, ifindex)?,
            sockets: typed_map!(object, measure_maps.sockets)?,
            sunk: typed_map!(object, measure_maps.sunk)?,
            sample_mask: typed_map!(object, measure_maps.sample_mask)?,
        })
    }

    pub fn set_socket(&self, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.sockets.put(queue, &(socket.as_raw_fd() as u32))
    }

    /// `packets` is a power of two.
    pub fn sample_one_in(&self, packets: u64) -> io::Result<()> {
        self.sample_mask.put(0, &(packets - 1))
    }

    pub fn counted(&self) -> io::Result<u64> {
        Ok(self.sunk.get_per_cpu(0)?.into_iter().sum())
    }
}
