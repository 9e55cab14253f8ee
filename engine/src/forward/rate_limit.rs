//! The rate limit of ICMPv6 errors and of pings.

use std::time::Duration;

const BURST: u32 = 10;

/// A token bucket, kept as the time at which it will be full again.
#[derive(Default)]
pub(super) struct RateLimit {
    full_at: Duration,
}

impl RateLimit {
    pub fn allows(&mut self, now: Duration, per_second: u32) -> bool {
        let Some(cost) = Duration::from_secs(1).checked_div(per_second) else { return false };
        let full_at = self.full_at.max(now).saturating_add(cost);
        let allowed = full_at - now <= cost * BURST;
        if allowed {
            self.full_at = full_at;
        }
        allowed
    }
}
