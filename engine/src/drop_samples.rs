//! Which trees are dropping packets, so that the control thread need not read every tree's counters.

use std::hash::BuildHasher;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_queue::ArrayQueue;
use foldhash::fast::FixedState;

use crate::outcome::DropReason;
use crate::table::{Entry, PortId};

const SLOTS: usize = 1024;

/// One packet or copy that a worker dropped.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct DropSample {
    /// The label, SID or service that the packet was forwarded by.
    pub entry: Entry,
    /// The port on which the drop is counted.
    pub port: PortId,
    /// Why it was dropped.
    pub reason: DropReason,
    /// By how many bytes the copy exceeded the port's MTU. It is 0 for other reasons.
    pub excess: u32,
}

/// Keeps one worker's first drop of each kind in a round. A round lasts from one `take` to the next.
#[derive(Debug)]
pub(crate) struct DropSamples {
    round: AtomicU32,
    /// The last round in which each slot was used.
    slots: [AtomicU32; SLOTS],
    samples: ArrayQueue<DropSample>,
}

impl DropSamples {
    pub fn new() -> Self {
        let slots = [const { AtomicU32::new(0) }; SLOTS];
        Self { round: AtomicU32::new(1), slots, samples: ArrayQueue::new(SLOTS) }
    }

    pub fn offer(&self, sample: DropSample) {
        // With the round as the seed, a busy tree cannot hide a quiet one in the same slot for long.
        let round = self.round.load(Relaxed);
        let hash = FixedState::with_seed(round.into()).hash_one((
            sample.entry,
            sample.port,
            sample.reason,
        ));
        let slot = &self.slots[hash as usize % SLOTS];
        if slot.load(Relaxed) != round {
            slot.store(round, Relaxed);
            let _ = self.samples.push(sample);
        }
    }

    /// Ends the round, and returns its samples.
    pub fn take(&self) -> impl Iterator<Item = DropSample> {
        let count = self.samples.len();
        self.round.fetch_add(1, Relaxed);
        std::iter::from_fn(|| self.samples.pop()).take(count)
    }
}

#[cfg(test)]
mod tests {
    use foldhash::HashSet;

    use super::*;
    use crate::table::ServiceSlot;

    #[test]
    fn a_round_has_each_kind_of_drop_once_and_a_few_rounds_have_every_kind() {
        let (samples, mut seen) = (DropSamples::new(), HashSet::default());
        let sample = |slot| DropSample {
            entry: Entry::Service(ServiceSlot(slot)),
            port: PortId(1),
            reason: DropReason::TooBig,
            excess: 4,
        };
        for _ in 0..5 {
            (0..3).flat_map(|_| 0..200).for_each(|slot| samples.offer(sample(slot)));
            let round = Vec::from_iter(samples.take());
            assert_eq!(HashSet::from_iter(&round).len(), round.len());
            seen.extend(round);
        }
        assert_eq!((seen.len(), samples.take().count()), (200, 0));
    }
}
