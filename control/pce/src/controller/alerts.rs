//! Alerts for the operator, which are kept for the API and logged at a bounded rate (RFC 9960 5.5).

use std::collections::VecDeque;
use std::time::Instant;

use tracing::warn;
use treesid_operator::{Throttle, printable};

use crate::views::AlertView;

const MAX_ALERTS: usize = 200;
const MAX_LINES_PER_SECOND: u64 = 10;

pub(super) struct Alerts {
    /// Each entry has the time it was last raised, its text and its count. The newest is first.
    recent: VecDeque<(Instant, String, u64)>,
    throttle: Throttle,
    pub total: u64,
    /// The alerts of a dry run are not logged.
    pub is_silent: bool,
}

impl Default for Alerts {
    fn default() -> Self {
        Self {
            recent: VecDeque::new(),
            throttle: Throttle::new(MAX_LINES_PER_SECOND),
            total: 0,
            is_silent: false,
        }
    }
}

impl Alerts {
    /// Records an alert. One that repeats is counted, and logged only at each power of two.
    pub fn raise(&mut self, text: String, now: Instant) {
        self.total += 1;
        let earlier = self.recent.iter().position(|(_, other, _)| *other == text);
        let count =
            1 + earlier.and_then(|index| self.recent.remove(index)).map_or(0, |(.., count)| count);
        if !self.is_silent && count.is_power_of_two() && self.throttle.admits(now) {
            let times = if count > 1 { format!(" ({count} times)") } else { String::new() };
            warn!("{}{times}", printable(&text));
        }
        self.recent.push_front((now, text, count));
        self.recent.truncate(MAX_ALERTS);
    }

    pub fn tick(&mut self, now: Instant) {
        if let Some(count) = self.throttle.take_suppressed(now) {
            warn!("{count} more alerts were left out");
        }
    }

    pub fn views(&self, now: Instant) -> Vec<AlertView> {
        let view = |(when, text, count): &(Instant, String, u64)| AlertView {
            seconds_ago: now.duration_since(*when).as_secs(),
            text: text.clone(),
            count: *count,
        };
        self.recent.iter().map(view).collect()
    }
}
