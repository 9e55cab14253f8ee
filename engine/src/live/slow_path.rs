//! Packets that the workers pass to the control thread.

use af_xdp::Doorbell;

use super::packet_queue::PacketQueue;
use crate::forward::EchoArrival;

const SLOTS: usize = 256;

/// Why a worker has passed an IP packet to the control thread.
#[derive(Clone, Copy, Debug)]
pub enum PuntReason {
    /// The kernel must route the packet.
    Route,
    /// The packet is an MPLS echo request that needs a reply.
    Answer(EchoArrival),
}

/// The queue of packets from the workers to the control thread. It holds 256, and a worker drops
/// and counts any more.
#[derive(Debug)]
pub struct SlowPath {
    pub(super) queue: PacketQueue<PuntReason>,
    doorbell: Doorbell,
}

impl SlowPath {
    pub(super) fn new(doorbell: Doorbell, max_len: usize) -> Self {
        Self { queue: PacketQueue::new(SLOTS, max_len), doorbell }
    }

    /// Returns the doorbell that rings when packets have been queued.
    pub fn doorbell(&self) -> &Doorbell {
        &self.doorbell
    }

    /// Calls `each` for up to 256 waiting packets, each from its IP header on, and clears the
    /// doorbell. Returns whether the queue is now empty. If it is not, call again without waiting
    /// for a ring.
    pub fn drain(&self, each: impl FnMut(PuntReason, &[u8])) -> bool {
        self.doorbell.clear();
        self.queue.drain(each)
    }
}
