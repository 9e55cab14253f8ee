//! Counters that one worker writes and the control thread reads.

use std::iter::Sum;
use std::net::Ipv6Addr;
use std::ops::AddAssign;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use strum::{EnumCount, VariantArray};

pub use crate::drop_samples::DropSample;
use crate::drop_samples::DropSamples;
use crate::outcome::{DropReason, KernelReason};
use crate::table::port::PortId;

/// A counter with one writer, for which a load and a store do what a locked add would.
#[derive(Debug, Default)]
pub(crate) struct Counter(AtomicU64);

impl Counter {
    #[inline]
    pub fn add(&self, amount: u64) {
        self.0.store(self.get().wrapping_add(amount), Relaxed);
    }

    #[inline]
    fn get(&self) -> u64 {
        self.0.load(Relaxed)
    }
}

/// An amount of traffic.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Traffic {
    /// The number of packets.
    pub packets: u64,
    /// Their bytes, from the Ethernet header on and without the FCS.
    pub bytes: u64,
}

impl AddAssign for Traffic {
    fn add_assign(&mut self, other: Self) {
        self.packets += other.packets;
        self.bytes += other.bytes;
    }
}

impl Sum for Traffic {
    fn sum<I: Iterator<Item = Self>>(parts: I) -> Self {
        parts.fold(Self::default(), |mut total, part| {
            total += part;
            total
        })
    }
}

#[derive(Debug, Default)]
pub(crate) struct TrafficCounter {
    packets: Counter,
    bytes: Counter,
}

impl TrafficCounter {
    #[inline]
    pub fn add(&self, packets: usize, bytes: usize) {
        self.packets.add(packets as u64);
        self.bytes.add(bytes as u64);
    }

    fn get(&self) -> Traffic {
        Traffic { packets: self.packets.get(), bytes: self.bytes.get() }
    }
}

/// The counters of what entered one [`Fanout`](crate::table::Fanout) and what left by its outputs.
/// A clone reads the same counters. Outputs that are alike share a counter: see
/// [`Fanout::counters`](crate::table::Fanout::counters).
#[derive(Clone, Debug)]
pub struct FanoutStats {
    /// There is a row for each worker, one for XDP, and one that is never read. Each row has the
    /// input, and then the outputs.
    cells: Arc<[TrafficCounter]>,
    row_len: usize,
}

// This name was released in 0.1.0.
#[doc(hidden)]
pub use FanoutStats as Tally;

impl FanoutStats {
    pub(crate) fn new(workers: usize, outputs: usize) -> Self {
        // A spare cache line keeps one worker's row off the next one's.
        let gap = if workers > 1 { 64 / size_of::<TrafficCounter>() } else { 0 };
        let row_len = 1 + outputs + gap;
        Self {
            cells: (0..Self::unread_row(workers) * row_len + 1 + outputs)
                .map(|_| TrafficCounter::default())
                .collect(),
            row_len,
        }
    }

    /// Returns the row in which a dry run counts.
    pub(crate) fn unread_row(workers: usize) -> usize {
        workers + 1
    }

    fn rows(&self) -> impl DoubleEndedIterator<Item = &[TrafficCounter]> {
        self.cells[..self.cells.len() - 1].chunks_exact(self.row_len)
    }

    #[inline]
    pub(crate) fn row(&self, worker: usize) -> &[TrafficCounter] {
        &self.cells[worker * self.row_len..]
    }

    /// Adds to XDP's row, which only the control thread writes.
    pub(crate) fn add_xdp_counts(&self, counts: impl IntoIterator<Item = Traffic>) {
        let row = self.rows().next_back().unwrap_or_default();
        row.iter()
            .zip(counts)
            .for_each(|(cell, count)| cell.add(count.packets as usize, count.bytes as usize));
    }

    fn column(&self, index: usize) -> Traffic {
        self.rows().filter_map(|row| row.get(index)).map(TrafficCounter::get).sum()
    }

    /// Returns the traffic that has entered the fanout, summed over the workers and XDP.
    pub fn input(&self) -> Traffic {
        self.column(0)
    }

    /// Returns the traffic of each output whose counter has this index, which comes from
    /// [`Fanout::counters`](crate::table::Fanout::counters).
    pub fn output(&self, index: usize) -> Traffic {
        self.column(1 + index)
    }

    /// Returns whether the fanout and every other clone have been freed, so that the counts cannot
    /// change again.
    pub fn is_final(&mut self) -> bool {
        Arc::get_mut(&mut self.cells).is_some()
    }

    /// Like [`Self::is_final`], for a reader that knows of so many clones, this one included.
    pub fn is_final_among(&self, clones: usize) -> bool {
        let is_final = Arc::strong_count(&self.cells) <= clones;
        std::sync::atomic::fence(std::sync::atomic::Ordering::Acquire);
        is_final
    }
}

#[derive(Debug, Default)]
pub(crate) struct PortCounters {
    pub received: TrafficCounter,
    pub sent: TrafficCounter,
    drops: [Counter; DropReason::COUNT],
    to_kernel: [Counter; KernelReason::COUNT],
}

impl PortCounters {
    #[inline]
    pub fn drop(&self, reason: DropReason, packets: usize) {
        self.drops[reason as usize].add(packets as u64);
    }

    pub fn pass(&self, reason: KernelReason) {
        self.to_kernel[reason as usize].add(1);
    }
}

/// One worker's counts for every port.
#[derive(Debug)]
#[repr(align(128))]
pub(crate) struct WorkerCounters {
    ports: [PortCounters; PortId::COUNT],
    /// The halves of the SID that last dropped a packet below its threshold, for the log.
    threshold_sid: [AtomicU64; 2],
    pub drop_samples: DropSamples,
}

impl WorkerCounters {
    pub fn new() -> Arc<Self> {
        let ports = std::array::from_fn(|_| PortCounters::default());
        Arc::new(Self {
            ports,
            threshold_sid: Default::default(),
            drop_samples: DropSamples::new(),
        })
    }

    #[inline]
    pub fn port(&self, port: PortId) -> &PortCounters {
        &self.ports[port.index()]
    }

    pub fn totals(&self, port: PortId) -> PortTotals {
        let counters = self.port(port);
        PortTotals {
            received: counters.received.get(),
            received_in_xdp: 0,
            sent: counters.sent.get(),
            drops: counters.drops.each_ref().map(Counter::get),
            to_kernel: counters.to_kernel.each_ref().map(Counter::get),
        }
    }

    pub fn note_threshold_drop(&self, sid: Ipv6Addr) {
        self.threshold_sid[0].store((sid.to_bits() >> 64) as u64, Relaxed);
        self.threshold_sid[1].store(sid.to_bits() as u64, Relaxed);
    }

    pub fn take_threshold_sid(&self) -> Option<Ipv6Addr> {
        let [high, low] =
            self.threshold_sid.each_ref().map(|half| u128::from(half.swap(0, Relaxed)));
        Some(Ipv6Addr::from_bits(high << 64 | low)).filter(|sid| !sid.is_unspecified())
    }
}

/// A reading of one port's counters. A copy that is dropped counts on the port it was meant for if
/// that is known, and any other drop on the port where the packet arrived.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortTotals {
    /// The traffic that the fast path took. Packets that XDP drops or passes to the kernel are not
    /// included.
    pub received: Traffic,
    /// The number of received packets that were replicated inside XDP.
    pub received_in_xdp: u64,
    /// The copies that were sent. The bytes include those of copies that the device then refused.
    pub sent: Traffic,
    drops: [u64; DropReason::COUNT],
    to_kernel: [u64; KernelReason::COUNT],
}

impl PortTotals {
    /// Returns the number of packets or copies that were dropped for `reason`.
    pub fn dropped(&self, reason: DropReason) -> u64 {
        self.drops[reason as usize]
    }

    /// Returns every reason for a drop with its count, including counts of zero.
    pub fn drops(&self) -> impl Iterator<Item = (DropReason, u64)> {
        DropReason::VARIANTS.iter().copied().zip(self.drops)
    }

    /// Returns every reason for passing a packet to the kernel with its count, including counts of
    /// zero.
    pub fn to_kernel(&self) -> impl Iterator<Item = (KernelReason, u64)> {
        KernelReason::VARIANTS.iter().copied().zip(self.to_kernel)
    }

    pub(crate) fn add_drops(&mut self, reason: DropReason, packets: u64) {
        self.drops[reason as usize] += packets;
    }

    pub(crate) fn add_to_kernel(&mut self, reason: KernelReason, packets: u64) {
        self.to_kernel[reason as usize] += packets;
    }

    /// Returns what has been counted since an `earlier` reading. No count goes below zero.
    pub fn since(&self, earlier: &Self) -> Self {
        self.combine(earlier, u64::saturating_sub)
    }

    fn combine(&self, other: &Self, operation: fn(u64, u64) -> u64) -> Self {
        let traffic = |left: Traffic, right: Traffic| Traffic {
            packets: operation(left.packets, right.packets),
            bytes: operation(left.bytes, right.bytes),
        };
        Self {
            received: traffic(self.received, other.received),
            received_in_xdp: operation(self.received_in_xdp, other.received_in_xdp),
            sent: traffic(self.sent, other.sent),
            drops: std::array::from_fn(|at| operation(self.drops[at], other.drops[at])),
            to_kernel: std::array::from_fn(|at| operation(self.to_kernel[at], other.to_kernel[at])),
        }
    }
}

impl AddAssign for PortTotals {
    fn add_assign(&mut self, other: Self) {
        *self = self.combine(&other, u64::wrapping_add);
    }
}
