//! The links that routers have reported down, by way of a branch.
//!
//! Once the trees have left a link, no router reports on it. So it is tried again after a while, which is
//! safe: an instance is activated only if all its branches are up.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::policy::PolicyKey;

/// The wait doubles this often, while a link fails again each time that it is tried.
const MAX_DOUBLINGS: u32 = 6;

/// A link, and the one policy for which it counts as down, if that is not all. A branch without a next
/// hop may be down for want of a route, which says nothing about the link.
pub(super) type ScopedLink = (String, Option<PolicyKey>);

#[derive(Default)]
pub(super) struct Failures(HashMap<ScopedLink, Failure>);

struct Failure {
    /// The policies that have a branch on it that is down.
    reporters: usize,
    is_held_down: bool,
    /// With no witness, when it is tried again; and after that, when it is forgotten.
    until: Instant,
    flaps: u32,
}

impl Failure {
    fn hold_down_time(&self, first: Duration) -> Duration {
        first * (1 << self.flaps.min(MAX_DOUBLINGS))
    }
}

impl Failures {
    /// One policy's word changes from `old` to `new`. Returns the suspects whose state that changes.
    pub fn update_reports(
        &mut self,
        (old, new): (&BTreeSet<ScopedLink>, &BTreeSet<ScopedLink>),
        is_up: impl Fn(&str) -> bool,
        (now, first_delay): (Instant, Duration),
    ) -> Vec<ScopedLink> {
        let mut changed = Vec::new();
        for scoped_link in new - old {
            let known = self
                .0
                .entry(scoped_link.clone())
                .and_modify(|failure| failure.flaps += u32::from(!failure.is_held_down));
            let failure = known.or_insert(Failure {
                reporters: 0,
                is_held_down: false,
                until: now,
                flaps: 0,
            });
            failure.reporters += 1;
            changed.extend(
                (!std::mem::replace(&mut failure.is_held_down, true)).then_some(scoped_link),
            );
        }
        for scoped_link in old - new {
            let Some(failure) = self.0.get_mut(&scoped_link) else { continue };
            failure.reporters -= 1;
            failure.until = now + failure.hold_down_time(first_delay);
            if failure.reporters == 0 && is_up(&scoped_link.0) {
                self.0.remove(&scoped_link);
                changed.push(scoped_link);
            }
        }
        changed
    }

    /// A router has refused a next hop on one of `links`, and does not say which. The likeliest counts as down
    /// for a while, as if a branch had been reported down on it. Returns that one.
    pub fn hold_down_likeliest(
        &mut self,
        links: &[&String],
        policy: PolicyKey,
        timing: (Instant, Duration),
    ) -> Option<ScopedLink> {
        let candidates = || {
            links.iter().flat_map(|&link| [Some(policy), None].map(|scope| (link.clone(), scope)))
        };
        let known = candidates()
            .filter_map(|scoped_link| Some((self.0.get(&scoped_link)?.until, scoped_link)))
            .max();
        let held_down = known.map(|(_, scoped_link)| scoped_link).or(candidates().next())?;
        let (no_reports, report) = (BTreeSet::new(), BTreeSet::from([held_down.clone()]));
        self.update_reports((&no_reports, &report), |_| false, timing);
        self.update_reports((&report, &no_reports), |_| false, timing);
        Some(held_down)
    }

    /// Returns whether any link is to be tried again.
    pub fn expire(&mut self, now: Instant, first_delay: Duration) -> bool {
        let mut has_changed = false;
        self.0.retain(|_, failure| {
            if failure.reporters > 0 || now < failure.until {
                return true;
            }
            failure.until = now + failure.hold_down_time(first_delay) + first_delay;
            has_changed |= failure.is_held_down;
            std::mem::take(&mut failure.is_held_down)
        });
        has_changed
    }

    /// The operator says that it is up. That does not outweigh a router that says otherwise.
    pub fn clear_hold_down(&mut self, link: &str) {
        self.0.retain(|(name, _), failure| name != link || failure.reporters > 0);
    }

    /// Those that count for `policy`, or with none for all.
    pub fn links(&self, policy: Option<PolicyKey>) -> impl Iterator<Item = &str> {
        let held = self.0.iter().filter(|(_, failure)| failure.is_held_down);
        held.filter_map(move |((link, scope), _)| {
            (scope.is_none() || *scope == policy).then_some(link.as_str())
        })
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
