//! Copies that wait for the end of the batch, so that each port is called once.

use std::sync::Arc;

use af_xdp::{Frame, Pool};

use super::ports::Ports;
use crate::counters::WorkerCounters;
use crate::outcome::DropReason;
use crate::table::{Header, Output, PortId};

/// The most copies that wait at once. A pool needs this many frames beyond those of its sockets.
pub(crate) const CAPACITY: usize = 1024;

// With the queues first, one register addresses all of it.
#[repr(C)]
pub(super) struct Outbox {
    queues: Queues,
    pub pool: Pool,
    /// How many more copies can be pushed without looking at the pool or at the queues.
    credit: usize,
    /// What `credit` was when the queues were last empty.
    granted: usize,
    counters: Arc<WorkerCounters>,
}

struct Queues {
    by_port: [Vec<Frame>; PortId::COUNT],
    bytes: [u32; PortId::COUNT],
}

impl Queues {
    #[inline(always)]
    fn push(&mut self, port: PortId, frame: Frame) {
        let queue = &mut self.by_port[port.index()];
        // This also shows the compiler that the vector never grows, and so keeps calls out of loops.
        assert!(queue.len() != queue.capacity(), "room was reserved");
        let len = frame.len() as u32;
        queue.push(frame);
        self.bytes[port.index()] += len;
    }
}

impl Outbox {
    pub fn new(pool: Pool, counters: Arc<WorkerCounters>) -> Self {
        let queues = Queues {
            by_port: std::array::from_fn(|_| Vec::with_capacity(CAPACITY)),
            bytes: [0; PortId::COUNT],
        };
        Self { pool, queues, credit: 0, granted: 0, counters }
    }

    /// Reserves frames and room for that many copies, and returns whether it could. Each push needs
    /// this first.
    #[inline(always)]
    pub fn reserve(&mut self, copies: usize, ports: &mut dyn Ports) -> bool {
        if self.credit < copies {
            self.renew_credit(ports);
        }
        self.credit.checked_sub(copies).map(|left| self.credit = left).is_some()
    }

    #[cold]
    fn renew_credit(&mut self, ports: &mut dyn Ports) {
        self.flush(ports);
        self.granted = self.pool.available().min(CAPACITY);
        self.credit = self.granted;
    }

    #[inline]
    pub fn push(&mut self, port: PortId, frame: Frame) {
        self.queues.push(port, frame);
    }

    /// Each output gets `model` with another front: `common`, which is what the packet brings, plus
    /// its own header of at most `HEADER` bytes. That takes a few moves of fixed width.
    // By itself, its loop has all the registers.
    #[inline(never)]
    pub fn push_clones<const HEADER: usize>(
        &mut self,
        outputs: &[Output],
        common: &[u8; Header::INLINE],
        model: &[u8],
    ) {
        let common = *common;
        let front = move |output: &Output| output.header.toggle::<HEADER>(&common);
        self.pool
            .clone_for(outputs, model, front, |output, frame| self.queues.push(output.port, frame));
    }

    /// What a port cannot take now is dropped: waiting for it would stall the other branches.
    #[inline(never)]
    pub fn flush(&mut self, ports: &mut dyn Ports) {
        // The search ends when all that was reserved has been found, and ports have low numbers.
        let mut remaining = std::mem::take(&mut self.granted) - std::mem::take(&mut self.credit);
        let mut all = 0..=u8::MAX;
        while remaining > 0
            && let Some(port) = all.next().map(PortId)
        {
            let waiting = self.queues.by_port[port.index()].len();
            if waiting > 0 {
                remaining -= waiting;
                self.transmit(port, ports);
            }
        }
    }

    #[inline(never)]
    fn transmit(&mut self, port: PortId, ports: &mut dyn Ports) {
        let (queue, counters) = (&mut self.queues.by_port[port.index()], self.counters.port(port));
        let packets = queue.len();
        let bytes = std::mem::take(&mut self.queues.bytes[port.index()]) as usize;
        let refused = ports.transmit(port, queue, &mut self.pool);
        let bytes_left: usize = queue.iter().map(|frame| frame.len()).sum();
        counters.sent.add((packets - queue.len()).saturating_sub(refused), bytes - bytes_left);
        if refused + queue.len() > 0 {
            counters.drop(DropReason::TxDropped, refused);
            counters.drop(DropReason::TxFull, queue.len());
            self.pool.give_all(queue);
        }
    }
}
