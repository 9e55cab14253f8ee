//! The links that routers have reported down, by way of a branch.
//!
//! Once the trees have left a link, no router reports on it. So it is tried again after a while, which is
//! safe: an instance is activated only if all its branches are up.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use foldhash::HashMap;

use crate::policy::PolicyKey;

/// The wait doubles this often, while a link fails again each time that it is tried.
const MOST_DOUBLINGS: u32 = 6;

/// A link, and the one policy for which it counts as down, if that is not all. A branch without a next
/// hop may be down for want of a route, which says nothing about the link.
pub(super) type Suspect = (String, Option<PolicyKey>);

#[derive(Default)]
pub(super) struct Failures(HashMap<Suspect, Failure>);

struct Failure {
    /// The policies that have a branch on it that is down.
    witnesses: usize,
    is_held: bool,
    /// With no witness, when it is tried again; and after that, when it is forgotten.
    until: Instant,
    relapses: u32,
}

impl Failure {
    fn wait(&self, first: Duration) -> Duration {
        first * (1 << self.relapses.min(MOST_DOUBLINGS))
    }
}

impl Failures {
    /// One policy's word changes from `old` to `new`. Returns the suspects whose state that changes.
    pub fn testify(
        &mut self,
        (old, new): (&BTreeSet<Suspect>, &BTreeSet<Suspect>),
        is_up: impl Fn(&str) -> bool,
        (now, first_wait): (Instant, Duration),
    ) -> Vec<Suspect> {
        let mut changed = Vec::new();
        for suspect in new - old {
            let known = self
                .0
                .entry(suspect.clone())
                .and_modify(|failure| failure.relapses += u32::from(!failure.is_held));
            let failure =
                known.or_insert(Failure { witnesses: 0, is_held: false, until: now, relapses: 0 });
            failure.witnesses += 1;
            changed.extend((!std::mem::replace(&mut failure.is_held, true)).then_some(suspect));
        }
        for suspect in old - new {
            let Some(failure) = self.0.get_mut(&suspect) else { continue };
            failure.witnesses -= 1;
            failure.until = now + failure.wait(first_wait);
            if failure.witnesses == 0 && is_up(&suspect.0) {
                self.0.remove(&suspect);
                changed.push(suspect);
            }
        }
        changed
    }

    /// A router has refused a next hop on one of `links`, and does not say which. The likeliest counts as down
    /// for a while, as if a branch had been reported down on it. Returns that one.
    pub fn accuse(
        &mut self,
        links: &[&String],
        policy: PolicyKey,
        timing: (Instant, Duration),
    ) -> Option<Suspect> {
        let suspects = || {
            links.iter().flat_map(|&link| [Some(policy), None].map(|scope| (link.clone(), scope)))
        };
        let known =
            suspects().filter_map(|suspect| Some((self.0.get(&suspect)?.until, suspect))).max();
        let accused = known.map(|(_, suspect)| suspect).or(suspects().next())?;
        let (nothing, word) = (BTreeSet::new(), BTreeSet::from([accused.clone()]));
        self.testify((&nothing, &word), |_| false, timing);
        self.testify((&word, &nothing), |_| false, timing);
        Some(accused)
    }

    /// Returns whether any link is to be tried again.
    pub fn expire(&mut self, now: Instant, first_wait: Duration) -> bool {
        let mut has_changed = false;
        self.0.retain(|_, failure| {
            if failure.witnesses > 0 || now < failure.until {
                return true;
            }
            failure.until = now + failure.wait(first_wait) + first_wait;
            has_changed |= failure.is_held;
            std::mem::take(&mut failure.is_held)
        });
        has_changed
    }

    /// The operator says that it is up. That does not outweigh a router that says otherwise.
    pub fn pardon(&mut self, link: &str) {
        self.0.retain(|(name, _), failure| name != link || failure.witnesses > 0);
    }

    /// Those that count for `policy`, or with none for all.
    pub fn links(&self, policy: Option<PolicyKey>) -> impl Iterator<Item = &str> {
        let held = self.0.iter().filter(|(_, failure)| failure.is_held);
        held.filter_map(move |((link, scope), _)| {
            (scope.is_none() || *scope == policy).then_some(link.as_str())
        })
    }

    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}
