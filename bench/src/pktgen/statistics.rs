//! Loss, duplicates, reordering and latency, from the markers of what one interface receives.

use hdrhistogram::Histogram;
use serde::Serialize;

use super::packet::Marker;

/// How far back a duplicate can be told from a late packet. Memory stays fixed however long the run.
const WINDOW: u64 = 1 << 24;

/// The one-way delay of the packets, in microseconds.
#[derive(Clone, Copy, Debug, Serialize)]
pub struct Latency {
    /// The least delay.
    pub min: f64,
    /// The median.
    pub p50: f64,
    /// The 90th percentile.
    pub p90: f64,
    /// The 99th percentile.
    pub p99: f64,
    /// The 99.9th percentile.
    pub p99_9: f64,
    /// The greatest delay.
    pub max: f64,
}

pub struct Latencies {
    nanoseconds: Histogram<u64>,
    /// Packets stamped later than they arrived, which only unsynchronized clocks explain.
    pub from_the_future: u64,
}

impl Default for Latencies {
    fn default() -> Self {
        const MINUTE: u64 = 60_000_000_000;
        Self {
            nanoseconds: Histogram::new_with_max(MINUTE, 3).expect("the bounds are valid"),
            from_the_future: 0,
        }
    }
}

impl Latencies {
    pub fn record(&mut self, marker: Marker, now: u64) {
        match now.checked_sub(marker.sent_at) {
            Some(latency) => self.nanoseconds.saturating_record(latency),
            None => self.from_the_future += 1,
        }
    }

    pub fn add(&mut self, latency: std::time::Duration) {
        self.nanoseconds.saturating_record(latency.as_nanos() as u64);
    }

    pub fn summary(&self) -> Option<Latency> {
        let at = |quantile| self.nanoseconds.value_at_quantile(quantile) as f64 / 1000.0;
        let known = !self.nanoseconds.is_empty() && self.from_the_future == 0;
        known.then(|| Latency {
            min: at(0.0),
            p50: at(0.5),
            p90: at(0.9),
            p99: at(0.99),
            p99_9: at(0.999),
            max: at(1.0),
        })
    }
}

pub struct Sequences {
    seen: Vec<u64>,
    /// The lowest number seen, and one past the highest.
    range: Option<(u64, u64)>,
    pub distinct: u64,
    pub duplicates: u64,
    /// Packets that came after one with a higher number.
    pub reordered: u64,
}

impl Default for Sequences {
    fn default() -> Self {
        Self {
            seen: vec![0; WINDOW as usize / 64],
            range: None,
            distinct: 0,
            duplicates: 0,
            reordered: 0,
        }
    }
}

impl Sequences {
    pub fn record(&mut self, sequence: u64) {
        let place = |sequence: u64| ((sequence % WINDOW / 64) as usize, 1 << (sequence % 64));
        let (lowest, end) = self.range.unwrap_or((sequence, sequence));
        for (word, bit) in (end..=sequence).take(WINDOW as usize).map(place) {
            self.seen[word] &= !bit;
        }
        self.range = Some((lowest.min(sequence), end.max(sequence + 1)));
        let ((word, bit), in_window) = (place(sequence), sequence + WINDOW >= end);
        if in_window && self.seen[word] & bit != 0 {
            self.duplicates += 1;
            return;
        }
        self.seen[word] |= if in_window { bit } else { 0 };
        self.distinct += 1;
        self.reordered += u64::from(sequence < end);
    }

    /// Without the number `sent`, loss before the first packet and after the last cannot be seen.
    pub fn lost(&self, sent: Option<u64>) -> u64 {
        let (lowest, end) = self.range.unwrap_or_default();
        sent.map_or(end - lowest, |sent| sent.max(end)).saturating_sub(self.distinct)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn counts(sequences: impl IntoIterator<Item = u64>, sent: Option<u64>) -> [u64; 4] {
        let mut seen = Sequences::default();
        sequences.into_iter().for_each(|sequence| seen.record(sequence));
        [seen.distinct, seen.lost(sent), seen.duplicates, seen.reordered]
    }

    #[test]
    fn loss_duplicates_and_reordering_are_told_apart() {
        assert_eq!(counts([2, 3, 6, 4, 4, 6, 1], None), [5, 1, 2, 2]);
        assert_eq!(counts([2, 3, 6, 4, 4, 6, 1], Some(10)), [5, 5, 2, 2]);
        assert_eq!(counts([], Some(3)), [0, 3, 0, 0]);
    }

    #[test]
    fn a_number_a_whole_window_later_is_no_duplicate() {
        assert_eq!(
            counts([5, 5 + WINDOW, 5 + WINDOW, 5 + 3 * WINDOW], None),
            [3, 3 * WINDOW - 2, 1, 0]
        );
    }

    #[test]
    fn latency_is_withheld_if_the_clocks_disagree() {
        let mut latencies = Latencies::default();
        (1..=100).for_each(|step| {
            latencies.record(Marker { sequence: 0, sent_at: 5000 }, 5000 + 10 * step)
        });
        let summary = latencies.summary().unwrap();
        assert_eq!([summary.min, summary.p50, summary.p99, summary.max], [0.01, 0.5, 0.99, 1.0]);
        latencies.record(Marker { sequence: 0, sent_at: 5000 }, 4999);
        assert!(latencies.summary().is_none());
    }
}
