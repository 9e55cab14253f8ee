//! Logging what has changed on each LAN, at a rate that no neighbor can raise.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::{Duration, Instant};

use tracing::{info, warn};
use treesid_membership::{Family, Ignored, Role};
use treesid_policy::model::Egress;

use crate::lan::{Instance, Lan};
use crate::ports::Ports;
use crate::view::why_ignored;

/// A LAN's querier is logged at most this often. A later change is logged once the time has passed.
const QUERIER_INTERVAL: Duration = Duration::from_secs(1);
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

#[derive(Default)]
struct Logged {
    /// The inner `None` stands for this router.
    querier: Option<Option<IpAddr>>,
    querier_at: Option<Instant>,
    ignored: BTreeMap<Ignored, (u64, Instant)>,
    older_router_at: Option<Instant>,
}

#[derive(Default)]
pub struct Log(BTreeMap<(Egress, Family), Logged>);

impl Log {
    pub fn update(&mut self, ports: &mut Ports, now: Instant) {
        for lan in ports.lans_mut().filter(|lan| lan.has_membership()) {
            for family in Family::ALL {
                let logged = self.0.entry((lan.id, family)).or_default();
                logged.querier(lan, family, now);
                logged.warnings(lan.id, &mut lan.instances[family as usize], now);
            }
        }
    }

    /// Forgets the LANs that no longer have membership.
    pub fn prune(&mut self, ports: &Ports) {
        self.0.retain(|(id, _), _| ports.lan(*id).is_some_and(Lan::has_membership));
    }
}

impl Logged {
    fn querier(&mut self, lan: &Lan, family: Family, now: Instant) {
        let querier = lan.other_querier(family);
        if matches!(lan.instances[family as usize].role(), Role::Down | Role::Starting)
            || self.querier == Some(querier)
            || self.querier_at.is_some_and(|last| now < last + QUERIER_INTERVAL)
        {
            return;
        }
        (self.querier, self.querier_at) = (Some(querier), Some(now));
        let who = querier.map_or("this router".into(), |other| other.to_string());
        let (id, protocol) = (lan.id, family.protocol().to_uppercase());
        info!(event = "querier_changed", interface = %id.interface, "{who} is the {protocol} querier on {id}");
    }

    fn warnings(&mut self, id: Egress, instance: &mut Instance, now: Instant) {
        let Some(querier) = &instance.querier else { return };
        let is_due = |last: Instant| now >= last + WARNING_INTERVAL;
        for (&cause, &count) in querier.ignored_counts() {
            if self.ignored.get(&cause).is_none_or(|&(old, last)| old != count && is_due(last)) {
                self.ignored.insert(cause, (count, now));
                let (reason, why) = (<&str>::from(cause), why_ignored(cause, querier.config()));
                warn!(event = "join_ignored", interface = %id.interface, reason, "ignoring a join on {id}: {why}");
            }
        }
        // RFC 9776 7.3.1 asks for this warning.
        if let Some(other) = instance.older_router.take()
            && self.older_router_at.is_none_or(is_due)
        {
            self.older_router_at = Some(now);
            let key = instance.family.protocol();
            warn!(event = "older_querier", interface = %id.interface, "{other} sends queries of an older version on {id}; set `{key}_version` to match it");
        }
    }
}
