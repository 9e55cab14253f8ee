//! The programs of the packet generator and the benchmarks.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::Attachment;
use crate::map::Map;
use crate::object::{LoadedObject, typed_map};

/// Which packets a [`Measure`] redirects to its sockets.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum MeasureMode {
    /// Every packet goes to the sockets.
    All,
    /// The packet generator's packets go to the sockets, and the kernel keeps the rest.
    Marked,
    /// Every packet is counted. The sample that [`Measure::sample_one_in`] sets goes to the
    /// sockets, and the rest are dropped.
    Sample,
}

/// A measuring program on one interface. Dropping it detaches the program.
#[doc(hidden)]
#[derive(Debug)]
pub struct Measure {
    /// The attachment tells whether the program is in native mode.
    pub attachment: Attachment,
    sockets: Map<u32, u32>,
    sink_packets: Map<u32, u64>,
    sample_mask: Map<u32, u64>,
}

impl Measure {
    /// Loads a copy of the program for `mode`, and attaches it to the device.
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

    /// Makes `socket` the AF_XDP socket for a receive queue, until the socket closes.
    pub fn set_socket(&self, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.sockets.put(queue, &(socket.as_raw_fd() as u32))
    }

    /// Samples one packet in every `packets`, which must be a power of two.
    pub fn sample_one_in(&self, packets: u64) -> io::Result<()> {
        self.sample_mask.put(0, &(packets - 1))
    }

    /// Returns the number of packets that [`MeasureMode::Sample`] has seen.
    pub fn counted(&self) -> io::Result<u64> {
        Ok(self.sink_packets.get_per_cpu(0)?.into_iter().sum())
    }
}
