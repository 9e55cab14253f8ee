//! The programs that benchmarks use.

use std::io;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use crate::Attachment;
use crate::object::{Loaded, Map};

#[derive(Debug)]
pub struct Measure {
    sink: OwnedFd,
    take_all: OwnedFd,
    sockets: Map,
    sunk: Map,
}

impl Measure {
    pub fn load() -> io::Result<Self> {
        let object = Loaded::from_elf(include_bytes!(concat!(env!("OUT_DIR"), "/measure.o")), &[])?;
        Ok(Self {
            sink: object.program("sink")?,
            take_all: object.program("take_all")?,
            sockets: object.map("sockets")?,
            sunk: object.map("sunk")?,
        })
    }

    /// Counts and drops all that the device receives.
    pub fn attach_sink(&self, ifindex: u32) -> io::Result<Attachment> {
        Attachment::new(&self.sink, ifindex)
    }

    /// Packets counted by all the sinks.
    pub fn sunk(&self) -> io::Result<u64> {
        self.sunk.sum(0).map(|[packets]| packets)
    }

    /// Sends all that the device's first queue receives to `socket`.
    pub fn attach_socket(&self, ifindex: u32, socket: BorrowedFd) -> io::Result<Attachment> {
        self.sockets.put_at(0, &socket.as_raw_fd().to_ne_bytes())?;
        Attachment::new(&self.take_all, ifindex)
    }
}
