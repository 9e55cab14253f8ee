//! Copies that wait for the end of the batch, so that each port is called once.

use std::sync::Arc;

use af_xdp::{Frame, Pool};

use super::Ports;
use crate::counters::WorkerCounters;
use crate::fate::DropReason;
use crate::table::PortId;

/// A port's copies are sent early when there are this many.
const PORT_LIMIT: usize = 128;

pub(super) struct Outbox {
    pub pool: Pool,
    queues: Box<[Vec<Frame>; PortId::COUNT]>,
    /// The ports whose queue is not empty.
    waiting: Vec<PortId>,
    counters: Arc<WorkerCounters>,
}

impl Outbox {
    pub fn new(pool: Pool, counters: Arc<WorkerCounters>) -> Self {
        let queues = Box::new(std::array::from_fn(|_| Vec::with_capacity(PORT_LIMIT)));
        Self { pool, queues, waiting: Vec::with_capacity(PortId::COUNT), counters }
    }

    /// A wide tree can hold every free frame in the queues; sending them frees some.
    #[inline]
    pub fn take_frame(&mut self, ports: &mut dyn Ports) -> Option<Frame> {
        if self.pool.available() == 0 {
            self.flush(ports);
        }
        self.pool.take()
    }

    #[inline]
    pub fn push(&mut self, port: PortId, frame: Frame, ports: &mut dyn Ports) {
        match self.queues[port.index()].len() {
            0 => self.waiting.push(port),
            PORT_LIMIT => self.send(port, ports),
            _ => {}
        }
        self.queues[port.index()].push(frame);
    }

    #[inline(never)]
    pub fn flush(&mut self, ports: &mut dyn Ports) {
        for at in 0..self.waiting.len() {
            self.send(self.waiting[at], ports);
        }
        self.waiting.clear();
    }

    /// What the port cannot take now is dropped: waiting for it would stall the other branches.
    #[inline(never)]
    fn send(&mut self, port: PortId, ports: &mut dyn Ports) {
        let (queue, counters) = (&mut self.queues[port.index()], self.counters.port(port));
        let bytes_in = |frames: &[Frame]| frames.iter().map(|frame| frame.len()).sum::<usize>();
        let (packets, bytes) = (queue.len(), bytes_in(queue));
        let refused = ports.transmit(port, queue, &mut self.pool);
        counters.sent.add((packets - queue.len()).saturating_sub(refused), bytes - bytes_in(queue));
        if refused + queue.len() > 0 {
            counters.drop(DropReason::TxDropped, refused);
            counters.drop(DropReason::TxFull, queue.len());
            queue.drain(..).for_each(|frame| self.pool.give(frame));
        }
    }
}
