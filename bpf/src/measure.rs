//! The programs of the packet generator and the benchmarks.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd};

use crate::Attachment;
use crate::object::{Loaded, Map};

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
    sockets: Map,
    sunk: Map,
    sample_mask: Map,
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
            sockets: object.map("sockets")?,
            sunk: object.map("sunk")?,
            sample_mask: object.map("sample_mask")?,
        })
    }

    pub fn set_socket(&self, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.sockets.put_at(queue, &socket.as_raw_fd().to_ne_bytes())
    }

    /// `packets` is a power of two.
    pub fn sample_one_in(&self, packets: u64) -> io::Result<()> {
        self.sample_mask.put_at(0, &(packets - 1).to_ne_bytes())
    }

    pub fn counted(&self) -> io::Result<u64> {
        self.sunk.sum(0).map(|[packets]| packets)
    }
}
