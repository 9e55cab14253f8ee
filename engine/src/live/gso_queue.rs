//! The queue of a device whose packets may each hold several datagrams. `bpf/programs/gso.h` picks
//! those packets out, and each datagram then enters the batch by itself.

use std::io;
use std::ops::Range;
use std::os::fd::{AsFd, BorrowedFd};

use af_xdp::{Frame, GsoSocket, Pool};
use treesid_bpf::GSO_ETHERTYPE;

use crate::counters::PortCounters;
use crate::forward::BATCH;
use crate::outcome::DropReason;
use crate::wire::gso::GsoPacket;

pub(super) struct GsoQueue {
    socket: GsoSocket,
    /// The layout of the socket's last frame, or `None` if that is one packet.
    layout: Option<GsoPacket>,
    /// The segments of that frame that are yet to enter a batch.
    left: Range<usize>,
}

impl GsoQueue {
    pub fn open(ifindex: u32) -> io::Result<Self> {
        Ok(Self { socket: GsoSocket::bind(ifindex, GSO_ETHERTYPE)?, layout: None, left: 0..0 })
    }

    /// Appends frames to `batch`, which must be empty. Returns how many packets it has handled.
    #[inline(never)]
    pub fn receive(
        &mut self,
        pool: &mut Pool,
        batch: &mut Vec<Frame>,
        counters: &PortCounters,
    ) -> usize {
        let mut handled = 0;
        while handled < BATCH && pool.available() > 0 {
            if self.left.is_empty() && !self.read(counters) {
                break;
            }
            handled += 1;
            let Some((index, mut frame)) = self.left.next().and_then(|at| Some((at, pool.take()?)))
            else {
                continue;
            };
            match self.write(index, &mut frame) {
                Some(len) => {
                    frame.truncate(len);
                    batch.push(frame);
                }
                None => {
                    counters.drop(DropReason::RxOverflow, 1);
                    pool.give(frame);
                }
            }
        }
        if handled > 0 {
            counters.drop(DropReason::RxOverflow, self.socket.take_overflows() as usize);
        }
        handled
    }

    /// Returns whether the socket had another frame. One that cannot be split has no segments.
    fn read(&mut self, counters: &PortCounters) -> bool {
        let segments = match self.socket.receive() {
            Ok(None) => {
                self.layout = None;
                1
            }
            Ok(Some(segmentation)) => {
                self.layout = GsoPacket::parse(self.socket.frame(), segmentation);
                self.layout.map_or(0, |layout| layout.segments())
            }
            Err(error) if error.kind() == io::ErrorKind::InvalidInput => 0,
            Err(_) => return false,
        };
        counters.drop(DropReason::SegmentationOffload, usize::from(segments == 0));
        self.left = 0..segments;
        true
    }

    fn write(&self, index: usize, out: &mut [u8]) -> Option<usize> {
        let frame = self.socket.frame();
        match &self.layout {
            Some(layout) => layout.write_segment(frame, index, out),
            None => out.get_mut(..frame.len()).map(|out| {
                out.copy_from_slice(frame);
                frame.len()
            }),
        }
    }

    /// Returns whether it is part of the way through a packet, which no poll would tell.
    pub fn has_segments_left(&self) -> bool {
        !self.left.is_empty()
    }

    /// Discards what is waiting, and returns how many packets that was.
    pub fn discard(&mut self) -> u32 {
        let counters = PortCounters::default();
        let mut packets = self.socket.take_overflows() as usize + self.left.len();
        // The bound is more than the socket holds, and keeps a flood from holding the caller up.
        while packets < 1 << 20 && self.read(&counters) {
            packets += self.left.len().max(1);
        }
        self.left = 0..0;
        packets as u32
    }
}

impl AsFd for GsoQueue {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
