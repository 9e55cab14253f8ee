//! The links on which routers have reported a branch down.
//!
//! Once the trees have left a link, no router reports on it. So it is held down for a while and
//! then tried again. That is safe, because an instance is activated only if all its branches are
//! up.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::policy::PolicyKey;

/// The hold-down time doubles each time a link fails again, at most this many times.
const MAX_DOUBLINGS: u32 = 6;

/// This is a link's name, and the one policy for which it counts as down, or `None` for all. A
/// branch without a next hop may be down for lack of a route, which says nothing about the link.
pub(super) type ScopedLink = (String, Option<PolicyKey>);

#[derive(Clone, Default)]
pub(super) struct Failures(HashMap<ScopedLink, Failure>);

/// A failure is remembered beyond its hold-down, so that a link which flaps is held down for
/// longer.
#[derive(Clone)]
struct Failure {
    /// This many policies have a branch on the link that is down.
    reporters: usize,
    is_held_down: bool,
    /// With no reporters left, the hold-down ends at this time. It is then set to when the entry
    /// expires.
    until: Instant,
    flaps: u32,
}

impl Failure {
    fn hold_down_time(&self, first: Duration) -> Duration {
        first * (1 << self.flaps.min(MAX_DOUBLINGS))
    }
}

impl Failures {
    /// Replaces the links that one policy reports down, `old`, with `new`. Returns those whose
    /// state changes.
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

    /// Holds down the likeliest of `links`, and returns it. A router that rejects a next hop does
    /// not say which one it means.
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

    /// Returns the links that are to be tried again.
    pub fn expire(&mut self, now: Instant, first_delay: Duration) -> Vec<String> {
        let mut retried = Vec::new();
        self.0.retain(|(link, _), failure| {
            if failure.reporters > 0 || now < failure.until {
                return true;
            }
            failure.until = now + failure.hold_down_time(first_delay) + first_delay;
            retried.extend(failure.is_held_down.then(|| link.clone()));
            std::mem::take(&mut failure.is_held_down)
        });
        retried
    }

    /// Ends the hold-down of a link that the operator has marked up, unless a router still reports
    /// it down.
    pub fn clear_hold_down(&mut self, link: &str) {
        self.0.retain(|(name, _), failure| name != link || failure.reporters > 0);
    }

    /// Returns the links that are down for all policies, and those that are down only for `policy`.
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
