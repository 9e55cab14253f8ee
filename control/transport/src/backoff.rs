//! The delay between attempts to connect.

use std::time::Duration;

const INITIAL_DELAY: Duration = Duration::from_millis(250);
const MAX_DELAY: Duration = Duration::from_secs(16);

/// The delay starts at 250 ms and doubles after each failure, up to 16 seconds. Replace the value
/// with its default to start again.
#[derive(Debug, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Counts a failure and returns how long to wait. Jitter shortens each delay by up to a
    /// quarter, so that routers which lost a PCE together do not reconnect together.
    pub fn next_delay(&mut self) -> Duration {
        self.next_delay_up_to(MAX_DELAY)
    }

    /// Does what [`next_delay`](Self::next_delay) does, with `max` in place of 16 seconds.
    pub fn next_delay_up_to(&mut self, max: Duration) -> Duration {
        let delay = INITIAL_DELAY.saturating_mul(2_u32.saturating_pow(self.failures)).min(max);
        self.failures = self.failures.saturating_add(1);
        delay.mul_f32(1.0 - fastrand::f32() / 4.0)
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn next_pause(&mut self) -> Duration {
        self.next_delay()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn delays_double_up_to_the_maximum() {
        let mut backoff = Backoff::default();
        for millis in [250, 500, 1000, 2000, 4000, 8000].into_iter().chain([16_000; 100]) {
            let delay = backoff.next_delay().as_millis();
            assert!((millis * 3 / 4 - 1..=millis).contains(&delay), "{delay} for {millis}");
        }
    }
}
