//! Packets that the workers pass to the control thread, for the kernel to route.

use af_xdp::Doorbell;
use crossbeam_queue::ArrayQueue;

const SLOTS: usize = 256;

/// Buffers go round between the two queues, so no worker allocates or frees one.
#[derive(Debug)]
pub struct SlowPath {
    empty: ArrayQueue<Vec<u8>>,
    full: ArrayQueue<Vec<u8>>,
    doorbell: Doorbell,
}

impl SlowPath {
    pub(super) fn new(doorbell: Doorbell) -> Self {
        let empty = ArrayQueue::new(SLOTS);
        while empty.push(Vec::with_capacity(super::LARGE_CHUNK)).is_ok() {}
        Self { empty, full: ArrayQueue::new(SLOTS), doorbell }
    }

    pub(super) fn push(&self, packet: &[u8]) -> bool {
        let Some(mut buffer) = self.empty.pop() else { return false };
        buffer.extend_from_slice(packet);
        self.full.push(buffer).is_ok()
    }

    /// Rings when there are packets.
    pub fn doorbell(&self) -> &Doorbell {
        &self.doorbell
    }

    /// Takes the waiting IP packets, but no more than there are slots, so that a flood ends.
    /// Returns whether that was all.
    pub fn drain(&self, mut each: impl FnMut(&[u8])) -> bool {
        self.doorbell.clear();
        for mut buffer in std::iter::from_fn(|| self.full.pop()).take(SLOTS) {
            each(&buffer);
            buffer.clear();
            self.empty.force_push(buffer);
        }
        self.full.is_empty()
    }
}
