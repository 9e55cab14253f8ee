//! A rate limit for log lines that peers or packets can cause.

use std::time::{Duration, Instant};

/// A throttle allows a fixed number of log lines in each second, and counts the rest.
#[derive(Clone, Debug)]
pub struct Throttle {
    lines_per_second: u64,
    window_start: Option<Instant>,
    attempted: u64,
    suppressed: u64,
}

impl Throttle {
    /// Creates a throttle. Each one-second window starts with the first line after the previous
    /// window.
    pub const fn new(lines_per_second: u64) -> Self {
        Self { lines_per_second, window_start: None, attempted: 0, suppressed: 0 }
    }

    /// Counts one line, and returns whether it may be written.
    pub fn admits(&mut self, now: Instant) -> bool {
        self.advance(now);
        self.window_start.get_or_insert(now);
        self.attempted += 1;
        self.attempted <= self.lines_per_second
    }

    /// Returns how many lines were suppressed in the windows that have ended since the last call,
    /// or `None` if there were none.
    pub fn take_suppressed(&mut self, now: Instant) -> Option<u64> {
        self.advance(now);
        Some(std::mem::take(&mut self.suppressed)).filter(|&count| count > 0)
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn take_left_out(&mut self, now: Instant) -> Option<u64> {
        self.take_suppressed(now)
    }

    fn advance(&mut self, now: Instant) {
        if self.window_start.take_if(|start| now >= *start + Duration::from_secs(1)).is_some() {
            self.suppressed +=
                std::mem::take(&mut self.attempted).saturating_sub(self.lines_per_second);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_excess_of_a_second_is_counted_once_it_has_ended() {
        let (mut throttle, start) = (Throttle::new(3), Instant::now());
        assert_eq!((0..10).filter(|_| throttle.admits(start)).count(), 3);
        assert_eq!(throttle.take_suppressed(start + Duration::from_millis(999)), None);
        let later = start + Duration::from_secs(1);
        assert!(throttle.admits(later));
        assert_eq!(
            [throttle.take_suppressed(later), throttle.take_suppressed(later)],
            [Some(7), None]
        );
    }
}
