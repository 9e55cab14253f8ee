//! Telling the copies that the kernel has lost from those that are still on their way.

use std::time::{Duration, Instant};

use treesid_bpf::PortCounts;

/// A copy that is still missing after this long is lost.
const SETTLE_TIME: Duration = Duration::from_millis(500);

/// The kernel does not report a copy that it skips, so a loss shows only as copies that were wanted
/// and not made. Under traffic some of those are still on their way.
#[derive(Default)]
pub(super) struct LostCopies {
    certain: u64,
    /// The latest reading of packets received and copies not made, and since when it has held.
    steady: Option<((u64, u64), Instant)>,
}

impl LostCopies {
    pub fn update(&mut self, counts: &PortCounts, in_flight: u64, now: Instant) -> u64 {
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
