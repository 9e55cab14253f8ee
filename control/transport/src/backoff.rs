//! The pauses between attempts to connect.

use std::time::Duration;

const FIRST: Duration = Duration::from_millis(250);
const LONGEST: Duration = Duration::from_secs(16);

#[derive(Debug, Default)]
pub struct Backoff {
    failures: u32,
}

impl Backoff {
    /// Each is up to a quarter short, so that routers which lost a PCE together do not return together.
    pub fn next_pause(&mut self) -> Duration {
        let pause = FIRST.saturating_mul(2_u32.saturating_pow(self.failures)).min(LONGEST);
        self.failures = self.failures.saturating_add(1);
        pause.mul_f32(1.0 - fastrand::f32() / 4.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pauses_double_up_to_the_longest() {
        let mut backoff = Backoff::default();
        for millis in [250, 500, 1000, 2000, 4000, 8000].into_iter().chain([16_000; 100]) {
            let pause = backoff.next_pause().as_millis();
            assert!((millis * 3 / 4 - 1..=millis).contains(&pause), "{pause} for {millis}");
        }
    }
}
