//! One look at one policy: what is wanted against what is reported.

mod build;
mod choose;
mod install;
mod learn;
mod plan;
mod sweep;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use super::Policy;
use super::effort::{Effort, Order, Subject, Tries, TryState};
use super::forwarding::Forwarding;
use super::ledger::Claims;
use super::network::Network;
use super::record::{Instance, PolicyRecord};
use super::reported::{Reported, SeenSegment};
use crate::policy::PolicyKey;

pub(super) struct Turn<'a> {
    key: PolicyKey,
    record: &'a mut PolicyRecord,
    reported: &'a Reported,
    effort: &'a mut Effort,
    claims: &'a mut Claims,
    network: &'a mut Network,
    now: Instant,
    /// What has been asked for in this turn. The count of tries for anything else starts again.
    asked: BTreeSet<(IpAddr, Subject)>,
    outcome: Outcome,
}

#[derive(Default)]
pub(super) struct Outcome {
    /// The record is to be stored, and the policy to have another turn.
    pub is_changed: bool,
    pub wake_at: Option<Instant>,
}

impl Reported {
    /// The segment of `instance` on `node`, if the router is there to vouch for it and has it right.
    pub(super) fn confirmed(
        &self,
        instance: &Instance,
        node: IpAddr,
        network: &Network,
    ) -> Option<&SeenSegment> {
        let seen =
            self.segments.get(&(node, instance.cc_id)).filter(|_| network.is_synchronized(node))?;
        (seen.forwarding == Forwarding::of(instance, node)).then_some(seen)
    }
}

impl<'a> Turn<'a> {
    pub fn new(
        key: PolicyKey,
        policy: &'a mut Policy,
        network: &'a mut Network,
        now: Instant,
    ) -> Self {
        let Policy { record, reported, effort, claims, .. } = policy;
        Self {
            key,
            record,
            reported,
            effort,
            claims,
            network,
            now,
            asked: BTreeSet::new(),
            outcome: Outcome::default(),
        }
    }

    pub fn run(mut self) -> Outcome {
        self.note_down_branches();
        if self.network.is_synchronized(self.key.root) {
            self.follow_root();
            (0..self.record.paths.len()).for_each(|index| self.note_progress(index));
            // Until such a path is gone, the root's leaves are partly that path's.
            if !self.remove_unwanted_paths() {
                self.planning_order().into_iter().for_each(|index| self.plan(index));
            }
        } else if self.network.presence(self.key.root).is_none() && self.record.exists() {
            *self.record = PolicyRecord::default();
            self.changed();
        }
        (0..self.record.paths.len()).for_each(|index| self.install(index));
        self.remove_unwanted_segments();
        self.effort
            .tries
            .retain(|asked, tries| tries.state == TryState::Open || self.asked.contains(asked));
        self.outcome
    }

    fn changed(&mut self) {
        self.outcome.is_changed = true;
        self.network.ledger.rebook(self.key, self.claims, self.record.claims(self.key));
    }

    fn wake_at(&mut self, when: Instant) {
        self.outcome.wake_at = Some(self.outcome.wake_at.map_or(when, |other| other.min(when)));
    }

    fn confirmed(&self, instance: &Instance, node: IpAddr) -> Option<&'a SeenSegment> {
        self.reported.confirmed(instance, node, self.network)
    }

    /// The root's path is this controller's to change, or has yet to be made.
    fn controls(&self, index: usize) -> bool {
        let path = &self.record.paths[index];
        self.reported.path(path).map_or(!path.is_from_root(), |seen| seen.is_delegated)
    }

    fn alert(&mut self, text: impl std::fmt::Display) {
        let root = self.network.graph.name_of(self.key.root);
        self.network.alerts.raise(format!("policy {root} {}: {text}", self.key.tree_id), self.now);
    }

    /// Sends `order`, unless it is under way or has just failed. After the last try it gives the cause.
    fn ask(&mut self, node: IpAddr, subject: Subject, order: Order) -> Result<(), String> {
        self.asked.insert((node, subject));
        let settings = &self.network.settings;
        let count = match self.effort.tries.get_mut(&(node, subject)) {
            Some(Tries { state: TryState::Open, .. }) => return Ok(()),
            Some(tries) if tries.order == order => match &tries.state {
                TryState::GivenUp(cause) => return Err(cause.clone()),
                TryState::Answered(_, answer) if tries.count >= settings.attempts => {
                    let cause = format!("answered {} with {answer}", describe(subject, &order));
                    tries.state = TryState::GivenUp(cause.clone());
                    self.alert(format!("{} {cause}", self.network.graph.name_of(node)));
                    return Err(cause);
                }
                TryState::Answered(when, _)
                    if self.now < *when + settings.retry_wait(tries.count) =>
                {
                    let when = *when + settings.retry_wait(tries.count);
                    self.wake_at(when);
                    return Ok(());
                }
                _ => tries.count + 1,
            },
            _ => 1,
        };
        self.network.send(node, (self.key, subject), order.clone());
        self.effort.tries.insert(
            (node, subject),
            Tries { order, count, state: TryState::Open, last_error: None },
        );
        Ok(())
    }
}

fn describe(subject: Subject, order: &Order) -> &'static str {
    match subject {
        Subject::Path(_) => "its candidate path",
        Subject::Segment(_) if order.statement.paths.is_empty() => "the removal of a segment",
        Subject::Segment(_) => "its segment",
        Subject::UnwantedPath(_) => "the removal of a candidate path",
    }
}
