//! Copies of packets, on their way from the workers to another thread.

use crossbeam_queue::ArrayQueue;

/// Buffers go round between the two queues, so no worker allocates or frees one.
#[derive(Debug)]
pub(super) struct PacketQueue<Note> {
    empty: ArrayQueue<Vec<u8>>,
    full: ArrayQueue<(Note, Vec<u8>)>,
}

impl<Note> PacketQueue<Note> {
    pub fn new(slots: usize, max_len: usize) -> Self {
        let empty = ArrayQueue::new(slots);
        while empty.push(Vec::with_capacity(max_len)).is_ok() {}
        Self { empty, full: ArrayQueue::new(slots) }
    }

    /// Returns whether there was room. A packet that is too long loses its end.
    pub fn push(&self, note: Note, packet: &[u8]) -> bool {
        let Some(mut buffer) = self.empty.pop() else { return false };
        buffer.extend_from_slice(&packet[..packet.len().min(buffer.capacity())]);
        self.full.push((note, buffer)).is_ok()
    }

    /// Takes no more than there are slots, so that a flood ends. Returns whether that was all.
    pub fn drain(&self, mut each: impl FnMut(Note, &[u8])) -> bool {
        for (note, mut buffer) in std::iter::from_fn(|| self.full.pop()).take(self.full.capacity())
        {
            each(note, &buffer);
            buffer.clear();
            self.empty.force_push(buffer);
        }
        self.full.is_empty()
    }
}
