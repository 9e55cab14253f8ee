//! Packets that the workers pass to the control thread.

use af_xdp::Doorbell;

use super::packet_queue::PacketQueue;
use crate::forward::EchoArrival;

const SLOTS: usize = 256;

/// What is to be done with an IP packet.
#[derive(Clone, Copy, Debug)]
pub enum Errand {
    /// By the kernel.
    Route,
    Answer(EchoArrival),
}

#[derive(Debug)]
pub struct SlowPath {
    pub(super) queue: PacketQueue<Errand>,
    doorbell: Doorbell,
}

impl SlowPath {
    pub(super) fn new(doorbell: Doorbell, longest: usize) -> Self {
        Self { queue: PacketQueue::new(SLOTS, longest), doorbell }
    }

    /// Rings when there are packets.
    pub fn doorbell(&self) -> &Doorbell {
        &self.doorbell
    }

    /// Takes some of the waiting packets. Returns whether that was all.
    pub fn drain(&self, each: impl FnMut(Errand, &[u8])) -> bool {
        self.doorbell.clear();
        self.queue.drain(each)
    }
}
