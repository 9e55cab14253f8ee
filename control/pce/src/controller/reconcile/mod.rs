//! One pass over one policy, which compares what is wanted with what is reported.
//!
//! It learns from the reports (`unknown` and `learn`), plans each path (`plan`, `choose` and
//! `build`), asks for a search for a better tree (`searches`), requests what is missing (`install`
//! and `refusals`), and removes what is no longer wanted (`sweep`).

mod build;
mod choose;
mod install;
mod learn;
mod plan;
mod refusals;
mod searches;
mod sweep;
mod unknown;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use super::Policy;
use super::allocations::Claims;
use super::forwarding::Forwarding;
use super::network::Network;
use super::record::{Goal, Instance, PolicyRecord};
use super::reported::{Reported, ReportedSegment};
use super::runtime::{PcepRequest, RequestState, Runtime, Subject, TrackedRequest};
use crate::policy::PolicyKey;

pub(super) struct Reconciler<'a> {
    key: PolicyKey,
    record: &'a mut PolicyRecord,
    reported: &'a Reported,
    runtime: &'a mut Runtime,
    claims: &'a mut Claims,
    network: &'a mut Network,
    now: Instant,
    /// This pass needed these requests. The count of attempts for any other starts again.
    requested: BTreeSet<(IpAddr, Subject)>,
    outcome: Outcome,
}

#[derive(Default)]
pub(super) struct Outcome {
    /// The record must be stored, and the policy reconciled again.
    pub is_changed: bool,
    pub wake_at: Option<Instant>,
    /// A search can start, with this urgency.
    pub search: Option<Goal>,
}

impl Reported {
    /// Returns the segment of `instance` on `node`, if the router is synchronized and has reported
    /// it as it is wanted.
    pub(super) fn confirmed(
        &self,
        instance: &Instance,
        node: IpAddr,
        network: &Network,
    ) -> Option<&ReportedSegment> {
        let seen =
            self.segments.get(&(node, instance.cc_id)).filter(|_| network.is_synchronized(node))?;
        (seen.forwarding == Forwarding::of(instance, node)).then_some(seen)
    }
}

impl<'a> Reconciler<'a> {
    pub fn new(
        key: PolicyKey,
        policy: &'a mut Policy,
        network: &'a mut Network,
        now: Instant,
    ) -> Self {
        let Policy { record, reported, runtime, claims, .. } = policy;
        Self {
            key,
            record,
            reported,
            runtime,
            claims,
            network,
            now,
            requested: BTreeSet::new(),
            outcome: Outcome::default(),
        }
    }

    pub fn run(mut self) -> Outcome {
        self.note_down_branches();
        self.pass_over_link_changes();
        let (is_held, has_root) =
            (self.note_unknown(), self.network.is_synchronized(self.key.root));
        if has_root && !is_held {
            self.follow_root();
            (0..self.record.paths.len()).for_each(|index| self.note_progress(index));
        }
        // Until such a path is gone, the root's leaves are partly that path's.
        if has_root && !self.remove_unwanted_paths() && !is_held {
            self.planning_order().into_iter().for_each(|index| self.plan(index));
        }
        if !is_held {
            (0..self.record.paths.len()).for_each(|index| self.install(index));
        }
        self.remove_unwanted_segments(is_held);
        self.runtime.requests.retain(|requested, tracked| {
            tracked.state == RequestState::Outstanding || self.requested.contains(requested)
        });
        self.retry_refused();
        self.forget_deleted();
        Outcome { search: self.due_search().map(|(urgency, _)| urgency), ..self.outcome }
    }

    /// Works out only what the views need. It changes no record and requests nothing, as a follower
    /// must.
    pub fn observe(mut self) -> Outcome {
        self.note_down_branches();
        let ownership = self.ownership();
        let conflict = ownership.conflict();
        let (is_held, reason) = (conflict.is_some(), ownership.unknown_reason(conflict));
        (self.runtime.is_held, self.runtime.unknown_reason) = (is_held, reason);
        self.runtime.leaves = &self.record.leaves | &self.reported.leaves;
        self.outcome
    }

    /// Plans as [`run`](Self::run) does, and takes each new instance as installed at once.
    pub fn simulate(mut self) -> Outcome {
        if self.runtime.is_held {
            return self.outcome;
        }
        self.pass_over_link_changes();
        for index in self.planning_order() {
            self.plan(index);
            let path = &mut self.record.paths[index];
            if let Some(pending) = path.pending.take() {
                path.active = Some(Instance { unconfirmed: BTreeSet::new(), ..pending });
                (path.inherited, path.progress.must_move) = (None, false);
                self.replan_siblings(index);
                self.changed();
            }
        }
        Outcome { search: self.due_search().map(|(urgency, _)| urgency), ..self.outcome }
    }

    /// Returns whether no path is left to plan, once those that no change affects are passed over.
    pub fn pass_over_link_changes(&mut self) -> bool {
        let Network { link_changes, counters, graph, .. } = self.network;
        link_changes.pass_over(
            self.record,
            (self.key.root, &self.runtime.leaves),
            counters.generation,
            graph,
        )
    }

    fn changed(&mut self) {
        self.outcome.is_changed = true;
        self.record.update_owned(self.reported, self.runtime, self.network);
        self.network.allocations.replace_claims(
            self.key,
            self.claims,
            self.record.claims(self.key),
        );
    }

    fn wake_at(&mut self, when: Instant) {
        self.outcome.wake_at = Some(self.outcome.wake_at.map_or(when, |other| other.min(when)));
    }

    fn confirmed(&self, instance: &Instance, node: IpAddr) -> Option<&'a ReportedSegment> {
        self.reported.confirmed(instance, node, self.network)
    }

    /// Returns whether the path is delegated to this controller, or has yet to be created by it.
    fn controls(&self, index: usize) -> bool {
        let path = &self.record.paths[index];
        self.reported.path(path).map_or(!path.is_from_root(), |seen| seen.is_delegated)
    }

    fn alert(&mut self, text: impl std::fmt::Display) {
        let root = self.network.graph.name_of(self.key.root);
        self.network.alerts.raise(format!("policy {root} {}: {text}", self.key.tree_id), self.now);
    }

    /// Sends `request`, unless it is outstanding or waits to be retried. After the last attempt, it
    /// returns the cause of the failure.
    fn send_request(
        &mut self,
        node: IpAddr,
        subject: Subject,
        request: PcepRequest,
    ) -> Result<(), String> {
        self.requested.insert((node, subject));
        let settings = &self.network.settings;
        let count = match self.runtime.requests.get_mut(&(node, subject)) {
            Some(TrackedRequest { state: RequestState::Outstanding, .. }) => return Ok(()),
            Some(tracked) if tracked.request == request => match &tracked.state {
                RequestState::Failed(cause) => return Err(cause.clone()),
                RequestState::Answered(_, answer) if tracked.count >= settings.attempts => {
                    let hint = refusals::hint(tracked.last_error, &request, node);
                    let cause =
                        format!("answered {} with {answer}{hint}", describe(subject, &request));
                    tracked.state = RequestState::Failed(cause.clone());
                    self.alert(format!("{} {cause}", self.network.graph.name_of(node)));
                    return Err(cause);
                }
                RequestState::Answered(when, _)
                    if self.now < *when + settings.retry_delay(tracked.count) =>
                {
                    let when = *when + settings.retry_delay(tracked.count);
                    self.wake_at(when);
                    return Ok(());
                }
                _ => tracked.count + 1,
            },
            _ => 1,
        };
        self.network.send(node, (self.key, subject), request.clone());
        self.runtime.requests.insert(
            (node, subject),
            TrackedRequest { request, count, state: RequestState::Outstanding, last_error: None },
        );
        Ok(())
    }
}

fn describe(subject: Subject, request: &PcepRequest) -> &'static str {
    match subject {
        Subject::Path(_) => "its candidate path",
        Subject::Segment(_) if request.entry.paths.is_empty() => "the removal of a segment",
        Subject::Segment(_) => "its segment",
        Subject::UnwantedPath(_) => "the removal of a candidate path",
    }
}
