//! A bound on log lines that peers or packets can cause.

use std::time::{Duration, Instant};

#[derive(Clone, Debug)]
pub struct Throttle {
    lines_a_second: u64,
    second_began: Option<Instant>,
    wanted: u64,
    left_out: u64,
}

impl Throttle {
    pub const fn new(lines_a_second: u64) -> Self {
        Self { lines_a_second, second_began: None, wanted: 0, left_out: 0 }
    }

    /// Whether one more line may be written.
    pub fn admits(&mut self, now: Instant) -> bool {
        self.advance(now);
        self.second_began.get_or_insert(now);
        self.wanted += 1;
        self.wanted <= self.lines_a_second
    }

    /// How many were not admitted in the seconds that have ended since the last call, if any.
    pub fn take_left_out(&mut self, now: Instant) -> Option<u64> {
        self.advance(now);
        Some(std::mem::take(&mut self.left_out)).filter(|&count| count > 0)
    }

    fn advance(&mut self, now: Instant) {
        if self.second_began.take_if(|began| now >= *began + Duration::from_secs(1)).is_some() {
            self.left_out += std::mem::take(&mut self.wanted).saturating_sub(self.lines_a_second);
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
        assert_eq!(throttle.take_left_out(start + Duration::from_millis(999)), None);
        let later = start + Duration::from_secs(1);
        assert!(throttle.admits(later));
        assert_eq!([throttle.take_left_out(later), throttle.take_left_out(later)], [Some(7), None]);
    }
}
