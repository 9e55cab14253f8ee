//! The programs of the packet generator and the benchmarks.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::Attachment;
use crate::map::Map;
use crate::object::{LoadedObject, typed_map};

/// Which packets go to the sockets.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MeasureMode {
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
    sink_packets: Map<u32, u64>,
    sample_mask: Map<u32, u64>,
}

impl Measure {
    pub fn attach(ifindex: u32, mode: MeasureMode) -> io::Result<Self> {
        let object =
            LoadedObject::from_elf(include_bytes!(concat!(env!("OUT_DIR"), "/measure.o")))?;
        let program = object.program(match mode {
            MeasureMode::All => "take_all",
            MeasureMode::Marked => "take_marked",
            MeasureMode::Sample => "sink",
        })?;
        Ok(Self {
            attachment: Attachment::new(&program, ifindex)?,
            sockets: typed_map!(object, measure_maps.sockets)?,
            sink_packets: typed_map!(object, measure_maps.sink_packets)?,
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
        Ok(self.sink_packets.get_per_cpu(0)?.into_iter().sum())
    }
}
