//! Copies that wait for the end of the batch, so that each port is called once.

use std::sync::Arc;

use af_xdp::{Frame, FrameQueues, Pool, with_wide_vectors};

use super::ports::Ports;
use crate::counters::WorkerCounters;
use crate::outcome::DropReason;
use crate::table::{Header, Output, PortId};

/// The most copies that wait at once. A pool needs this many frames beyond those of its sockets.
pub(crate) const CAPACITY: usize = 1024;

// With the queues first, one register addresses all of it.
#[repr(C)]
pub(super) struct Outbox {
    queues: FrameQueues,
    pub pool: Pool,
    /// How many more copies can be pushed without looking at the pool or at the queues.
    credit: usize,
    counters: Arc<WorkerCounters>,
}

impl Outbox {
    pub fn new(pool: Pool, counters: Arc<WorkerCounters>) -> Self {
        Self { pool, queues: FrameQueues::new(CAPACITY), credit: 0, counters }
    }

    /// Reserves frames and room for that many copies, and returns whether it could. Each push needs
    /// this first.
    #[inline(always)]
    pub fn reserve(&mut self, copies: usize, ports: &mut dyn Ports) -> bool {
        if self.credit < copies {
            self.renew_credit(ports);
        }
        self.try_reserve(copies).is_some()
    }

    /// Takes a free frame, and reserves the room to push it.
    pub fn take_frame(&mut self, ports: &mut dyn Ports) -> Option<Frame> {
        self.reserve(1, ports).then(|| self.pool.take()).flatten()
    }

    /// Like [`Self::reserve`], but it fails rather than make room.
    #[inline(always)]
    pub fn try_reserve(&mut self, copies: usize) -> Option<()> {
        self.credit.checked_sub(copies).map(|left| self.credit = left)
    }

    /// Sends what is waiting, so that as much as possible can be reserved.
    #[inline(never)]
    pub fn renew_credit(&mut self, ports: &mut dyn Ports) {
        self.flush(ports);
        self.credit = self.pool.available().min(CAPACITY);
    }

    #[inline(always)]
    pub fn push(&mut self, port: PortId, frame: Frame) {
        self.queues.push(port.0, frame);
    }

    /// Each output gets `model` with another front: `common`, which is what the packet brings, plus
    /// its own header of at most `HEADER` bytes. That takes a few moves of fixed width.
    #[inline(always)]
    pub fn push_clones<const HEADER: usize>(
        &mut self,
        outputs: &[Output],
        common: [u8; Header::INLINE],
        model: &[u8],
    ) {
        let front = move |output: &Output| output.header.toggle::<HEADER>(&common);
        self.queues.push_clones(&mut self.pool, outputs, model, front, |output| output.port.0);
    }

    /// Sends `frame` on the `last` output, and a copy on each of the `others`. The frame has the last
    /// one's header, which the others' are like, and a whole window.
    #[inline(always)]
    pub fn push_run(&mut self, others: &[Output], last: &Output, frame: Frame) {
        with_wide_vectors(
            #[inline(always)]
            move || {
                if let Some(front) = frame.window() {
                    let common = last.header.toggle::<{ Header::INLINE }>(front);
                    self.push_clones::<{ Header::INLINE }>(others, common, &frame);
                }
                self.push(last.port, frame);
            },
        )
    }

    /// What a port cannot take now is dropped: waiting for it would stall the other branches.
    #[inline(never)]
    pub fn flush(&mut self, ports: &mut dyn Ports) {
        self.credit = 0;
        self.queues.drain(|port, queue, bytes| {
            let (counters, packets) = (self.counters.port(PortId(port)), queue.len());
            let refused = ports.transmit(PortId(port), queue, &mut self.pool);
            let bytes_left: usize = queue.iter().map(|frame| frame.len()).sum();
            counters.sent.add((packets - queue.len()).saturating_sub(refused), bytes - bytes_left);
            if refused + queue.len() > 0 {
                counters.drop(DropReason::TxDropped, refused);
                counters.drop(DropReason::TxFull, queue.len());
                self.pool.give_all(queue);
            }
        });
    }
}
