//! The workers' end of a capture, which records the frames that they send.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use af_xdp::Frame;
use treesid_bpf::{Prefilter, monotonic_now};

use super::packet_queue::PacketQueue;
use crate::table::PortId;

pub(super) const SLOTS: usize = 4096;

#[derive(Debug)]
pub(super) struct Tap {
    prefilter: Prefilter,
    /// Each frame comes with its time, its port and its full length.
    pub queue: PacketQueue<(Duration, PortId, usize)>,
    pub missed: AtomicU64,
}

impl Tap {
    pub fn new(prefilter: Prefilter) -> Self {
        Self { prefilter, queue: PacketQueue::new(SLOTS, prefilter.snap_len), missed: 0.into() }
    }

    #[cold]
    pub fn record(&self, port: PortId, frames: &[Frame]) {
        for frame in frames.iter().filter(|frame| self.prefilter.passes(port.0, frame)) {
            if !self.queue.push(
                (monotonic_now(), port, frame.len()),
                &frame[..frame.len().min(self.prefilter.snap_len)],
            ) {
                self.missed.fetch_add(1, Relaxed);
            }
        }
    }
}
