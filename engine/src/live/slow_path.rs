//! Packets that the workers pass to the control thread.

use af_xdp::Doorbell;

use super::packet_queue::PacketQueue;
use crate::forward::EchoArrival;

const SLOTS: usize = 256;

/// What is to be done with an IP packet.
#[derive(Clone, Copy, Debug)]
pub enum PuntReason {
    /// By the kernel.
    Route,
    Answer(EchoArrival),
}

#[derive(Debug)]
pub struct SlowPath {
    pub(super) queue: PacketQueue<PuntReason>,
    doorbell: Doorbell,
}

impl SlowPath {
    pub(super) fn new(doorbell: Doorbell, max_len: usize) -> Self {
        Self { queue: PacketQueue::new(SLOTS, max_len), doorbell }
    }

    /// Rings when there are packets.
    pub fn doorbell(&self) -> &Doorbell {
        &self.doorbell
    }

    /// Takes some of the waiting packets. Returns whether that was all.
    pub fn drain(&self, each: impl FnMut(PuntReason, &[u8])) -> bool {
        self.doorbell.clear();
        self.queue.drain(each)
    }
}
