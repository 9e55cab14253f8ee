//! Warning once of each program on this host that the fast path has cut off from its stream.

use std::collections::BTreeSet;

use tracing::warn;
use treesid_netlink::Links;
use treesid_policy::model::Intent;

use crate::listeners::{CURE, CutOff, HostJoins};

const LOG_LINES_PER_CHECK: usize = 10;

#[derive(Default)]
pub struct ListenerWatch {
    /// The joins that the services were last compared with.
    checked: Option<HostJoins>,
    warned: BTreeSet<CutOff>,
}

impl ListenerWatch {
    /// Has the next check compare the joins with the services, even if the joins are the same.
    pub fn note_new_services(&mut self) {
        self.checked = None;
    }

    pub fn check(&mut self, intent: &Intent, links: &Links) {
        if intent.services.is_empty() {
            *self = Self::default();
            return;
        }
        let joins = HostJoins::read(links);
        if self.checked.as_ref() == Some(&joins) {
            return;
        }
        let found = joins.cut_off(intent, links);
        for listener in found.difference(&self.warned).take(LOG_LINES_PER_CHECK) {
            let CutOff { interface, group, .. } = listener;
            warn!(event = "listener_cut_off", %interface, %group, "{listener}; {CURE}");
        }
        *self = Self { checked: Some(joins), warned: found };
    }
}
