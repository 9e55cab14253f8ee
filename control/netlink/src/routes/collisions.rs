//! Logging the labels that both the kernel and the router have, whichever had one first.

use std::time::{Duration, Instant};

use foldhash::HashSet;
use tracing::warn;
use treesid_policy::model::Label;
use treesid_policy::{LabelCollision, Router};

/// The control thread comes by at least once a second, and this lets it look each time.
const MIN_INTERVAL: Duration = Duration::from_millis(500);
/// With a large MPLS table, the pause is this many times as long as the search.
const PAUSE_FACTOR: u32 = 500;
const MAX_INTERVAL: Duration = Duration::from_secs(10);
const MAX_LINES: usize = 10;

#[derive(Default)]
pub struct CollisionLog {
    logged: HashSet<Label>,
    next_search: Option<Instant>,
}

impl CollisionLog {
    /// Logs the collisions that are new, if it is time to look for them.
    pub fn update(&mut self, router: &Router) {
        let start = Instant::now();
        if self.next_search.is_some_and(|when| start < when) {
            return;
        }
        let all = router.label_collisions();
        self.next_search =
            Some(start + MIN_INTERVAL.max(start.elapsed() * PAUSE_FACTOR).min(MAX_INTERVAL));
        let mut new = all.iter().filter(|collision| !self.logged.contains(&collision.label));
        for collision @ LabelCollision { label, .. } in new.by_ref().take(MAX_LINES) {
            warn!(event = "label_collision", label = label.value(), "{collision}");
        }
        if let count @ 1.. = new.count() {
            warn!("{count} more of the router's labels are in the kernel's MPLS table too");
        }
        self.logged = all.iter().map(|collision| collision.label).collect();
    }
}
