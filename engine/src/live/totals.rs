//! A port's counters, from all who count: the workers, the XDP programs and the kernel.

use std::time::{Duration, Instant};

use treesid_bpf::{MAX_QUEUES, PortCounts};

use super::Dataplane;
use crate::counters::{PortTotals, Traffic};
use crate::outcome::{DropReason, KernelReason};
use crate::table::PortId;

/// The most frames that one CPU holds for one port, between the broadcast and the egress program.
const BULK: u64 = 16;
/// No copy is on its way for so long.
const SETTLE_TIME: Duration = Duration::from_millis(500);

impl Dataplane {
    /// Each count only rises.
    pub fn totals(&self, port: PortId) -> PortTotals {
        let mut totals = self.closed_sockets.get(&port).copied().unwrap_or_default();
        self.worker_pool.workers().iter().for_each(|worker| totals += worker.counters.totals(port));
        let devices = self.ports.get(&port).into_iter().flat_map(|attached| &attached.devices);
        devices.for_each(|device| totals += device.socket_drops());
        let counts = self.steering.counts(port.0).unwrap_or_default();
        totals.received_in_xdp = counts.received;
        totals.received += Traffic { packets: counts.received, bytes: counts.received_bytes };
        totals.sent += Traffic { packets: counts.sent, bytes: counts.sent_bytes };
        totals.add_to_kernel(KernelReason::Host, counts.host);
        totals.add_to_kernel(KernelReason::UnknownLabel, counts.unknown_label);
        totals.add_to_kernel(KernelReason::OtherMac, counts.other_mac);
        totals.add_to_kernel(KernelReason::StandbyMember, counts.standby);
        totals.add_drops(DropReason::NotSrInterface, counts.not_sr);
        totals.add_drops(DropReason::NoSocket, counts.no_socket);
        totals.add_drops(DropReason::RxOverflow, counts.overflow);
        totals.add_drops(DropReason::BranchDown, counts.branch_down);
        totals.add_drops(DropReason::TxDropped, counts.refused);
        totals.add_drops(DropReason::XdpRedirect, self.copies_lost(port, &counts));
        totals
    }

    /// Adds packets that the port's NIC says it had no room for.
    pub fn count_missed(&mut self, port: PortId, packets: u64) {
        self.closed_sockets.entry(port).or_default().add_drops(DropReason::RxMissed, packets);
    }

    /// How often the port's driver has found no frame to receive into, since its sockets were opened.
    pub fn fill_ring_empty(&self, port: PortId) -> u64 {
        let devices = self.ports.get(&port).into_iter().flat_map(|attached| &attached.devices);
        let sockets = devices.flat_map(|device| &device.sockets);
        sockets.filter_map(|socket| socket.statistics().ok()).map(|it| it.fill_ring_empty).sum()
    }

    fn copies_lost(&self, port: PortId, counts: &PortCounts) -> u64 {
        // A port that has just been detached may have had many queues.
        let queues = self.ports.get(&port).map_or(MAX_QUEUES, |attached| attached.status.queues.rx);
        let in_flight = BULK * self.ports.len() as u64 * u64::from(queues);
        self.lost_copies.borrow_mut().entry(port).or_default().update(
            counts,
            in_flight,
            Instant::now(),
        )
    }
}

/// The kernel skips a copy without a word, so a loss shows only as copies that were wanted and not
/// made. Under traffic some of those are just on their way.
#[derive(Default)]
pub(super) struct LostCopies {
    certain: u64,
    /// The latest reading of packets received and copies not made, and since when it has held.
    steady: Option<((u64, u64), Instant)>,
}

impl LostCopies {
    fn update(&mut self, counts: &PortCounts, in_flight: u64, now: Instant) -> u64 {
        let reading = (counts.received, counts.unmade);
        let (_, since) = *self
            .steady
            .insert(self.steady.filter(|(held, _)| *held == reading).unwrap_or((reading, now)));
        let doubtful = if now - since < SETTLE_TIME { in_flight } else { 0 };
        self.certain = self.certain.max(counts.unmade.saturating_sub(doubtful));
        self.certain
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn copies_in_flight_are_never_taken_for_lost() {
        let (mut lost, start) = (LostCopies::default(), Instant::now());
        let mut read = |received, unmade, periods| {
            lost.update(
                &PortCounts { received, unmade, ..PortCounts::default() },
                100,
                start + SETTLE_TIME * periods,
            )
        };
        assert_eq!(
            [read(1, 90, 0), read(2, 90, 1), read(3, 150, 2), read(4, 70, 3), read(4, 70, 4)],
            [0, 0, 50, 50, 70]
        );
    }
}
