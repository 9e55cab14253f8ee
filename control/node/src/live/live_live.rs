//! Reading the live-live leaves' counts, and warning when one tree alone feeds a leaf.

use std::time::Instant;

use tracing::{info, warn};
use treesid_engine::live::monotonic_now;
use treesid_management::views::LiveLiveView;
use treesid_operator::Throttle;
use treesid_policy::Router;
use treesid_policy::model::Key;

const LOG_LINES_PER_SECOND: u64 = 10;

pub struct LiveLiveWatch {
    throttle: Throttle,
}

impl Default for LiveLiveWatch {
    fn default() -> Self {
        Self { throttle: Throttle::new(LOG_LINES_PER_SECOND) }
    }
}

impl LiveLiveWatch {
    pub fn tick(&mut self, router: &mut Router) {
        let now = Instant::now();
        let changed = router.read_live_live(monotonic_now());
        for name in changed.into_iter().filter(|_| self.throttle.admits(now)) {
            let reason = LiveLiveView::of(router, &name).and_then(|view| view.reason);
            let service = Key::Service(name);
            match reason {
                Some(reason) => warn!(event = "live_live_one_tree", "{service}: {reason}"),
                None => {
                    info!(event = "live_live_restored", "{service} no longer depends on one tree")
                }
            }
        }
        if let Some(lines) = self.throttle.take_suppressed(now) {
            warn!(
                "{lines} more live-live services have lost or regained a tree; `treesid show services` lists them"
            );
        }
    }
}
