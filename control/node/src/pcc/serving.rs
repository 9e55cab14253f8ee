//! Carrying out the requests that have come. Each is a transaction of its own, and one swap of the
//! tables publishes them all. Only then are they answered.

use std::collections::BTreeSet;
use std::time::Instant;

use treesid_pcep::codec::ErrorCode;
use treesid_pcep::p2mp::{Rejection, Statement};
use treesid_policy::Router;
use treesid_policy::model::{Branch, Change, NextHop};

use super::Pcc;
use super::branches::Translator;
use super::database::Mark;
use super::lsp::{Part, PceId, PlspId, sid_from_wire};
use super::procedures::{Procedure, Request};
use super::report::{Report, Reporter};
use super::session::{PceSession, Received};
use super::transaction::Transaction;
use crate::kernel::{Links, NEIGHBOR_PATIENCE};

/// The branches and leaves in one turn's answers. A short request can have a long one.
const ANSWER_BUDGET: usize = 100_000;

/// Requests that the router has taken, and the fast path has not.
pub struct Served {
    answers: Vec<Answer>,
    mark: Mark,
}

struct Answer {
    peer: usize,
    srp_id: Option<u32>,
    plsp_id: PlspId,
    outcome: Result<Done, Rejection>,
}

pub(super) struct Done {
    pub reports: Vec<Report>,
    stale: Vec<Part>,
    undo: Vec<Change>,
}

pub(super) enum Stop {
    Refused(Rejection),
    /// Moving traffic to these next hops now would drop it.
    Unresolved(BTreeSet<NextHop>),
}

fn weight(Statement { leaves, paths, .. }: &Statement) -> usize {
    1 + paths.len() + leaves.iter().map(|(_, leaves)| leaves.len()).sum::<usize>()
}

fn unresolved<'a>(
    branches: impl Iterator<Item = &'a Branch>,
    router: &Router,
    links: &Links,
) -> BTreeSet<NextHop> {
    let added = branches.flat_map(|branch| router.next_hops_added_by_branch(branch));
    added.filter(|next_hop| links.may_resolve(next_hop, router)).collect()
}

impl PceSession {
    fn patience_ends(&self) -> Option<Instant> {
        self.held_since.map(|since| since + NEIGHBOR_PATIENCE)
    }

    /// The later requests' next hops are resolved in the same wait.
    fn hold(&mut self, next_hops: BTreeSet<NextHop>, translator: Translator, now: Instant) {
        let mut branches = Vec::new();
        for Request { statement, .. } in
            self.requests.iter().filter_map(|received| received.request.as_ref().ok())
        {
            let Some(kind) = statement
                .segments
                .first()
                .map(|segment| sid_from_wire(segment.sid).encapsulation())
            else {
                continue;
            };
            let paths =
                statement.paths.iter().filter(|path| path.is_branch() || path.is_pure_backup());
            branches.extend(paths.filter_map(|path| translator.branch(path, kind).ok()));
        }
        self.awaited =
            &next_hops | &unresolved(branches.iter(), translator.router, translator.links);
        self.held_since.get_or_insert(now);
    }
}

impl Pcc {
    pub(super) fn patience_ends(&self) -> Option<Instant> {
        self.sessions()
            .filter(|session| !session.awaited.is_empty())
            .filter_map(PceSession::patience_ends)
            .min()
    }

    /// The next hops that the kernel should resolve for requests that wait.
    pub fn awaited(&self) -> impl Iterator<Item = NextHop> {
        self.sessions().flat_map(|session| session.awaited.iter().copied())
    }

    /// What it returns goes to [`Pcc::answer`] or to [`Pcc::withdraw`].
    pub fn serve(&mut self, router: &mut Router, links: &Links, now: Instant) -> Option<Served> {
        self.give_up_on_late_peers(now);
        let mut served = Served { answers: Vec::new(), mark: self.database.mark() };
        for index in 0..self.peers.len() {
            if let Some(mut session) = self.peers[index].session.take() {
                self.serve_session(index, &mut session, (router, links), now, &mut served.answers);
                self.peers[index].session = Some(session);
            }
        }
        (!served.answers.is_empty()).then_some(served)
    }

    fn serve_session(
        &mut self,
        peer: usize,
        session: &mut PceSession,
        (router, links): (&mut Router, &Links),
        now: Instant,
        answers: &mut Vec<Answer>,
    ) {
        let is_patient = session.patience_ends().is_none_or(|end| now < end);
        session.awaited.retain(|next_hop| is_patient && links.may_resolve(next_hop, router));
        let (pce, mut spent) = (self.peers[peer].settings.address, 0);
        while spent < ANSWER_BUDGET
            && session.has_requests_to_serve()
            && let Some(Received { srp_id, plsp_id, request }) = session.requests.pop_front()
        {
            let mark = self.database.mark();
            let outcome = request.as_ref().map_err(|rejection| Stop::Refused(rejection.clone()));
            let outcome = outcome
                .and_then(|request| self.carry_out(pce, request, (router, links), is_patient, now));
            let outcome = match outcome.inspect_err(|_| self.database.roll_back(mark)) {
                Ok(done) => Ok(done),
                Err(Stop::Refused(rejection)) => Err(rejection),
                Err(Stop::Unresolved(next_hops)) => {
                    session.hold(
                        next_hops,
                        Translator { router, links, settings: &self.settings },
                        now,
                    );
                    return session.requests.push_front(Received { srp_id, plsp_id, request });
                }
            };
            spent += outcome
                .iter()
                .flat_map(|done| &done.reports)
                .map(|report| weight(&report.statement))
                .sum::<usize>();
            answers.push(Answer { peer, srp_id, plsp_id, outcome });
        }
    }

    pub(super) fn carry_out(
        &mut self,
        pce: PceId,
        request: &Request,
        (router, links): (&mut Router, &Links),
        is_patient: bool,
        now: Instant,
    ) -> Result<Done, Stop> {
        let procedure = Procedure {
            transaction: Transaction::new(&mut self.database, router, &self.settings, now),
            translator: Translator { router, links, settings: &self.settings },
            pce,
            request,
        };
        let mut effects = procedure.run().map_err(Stop::Refused)?;
        let added_by = |change: &Change| match change {
            Change::Segment(_, Some(segment)) => unresolved(segment.branches.iter(), router, links),
            Change::SrPolicy(_, Some(policy)) => router
                .next_hops_added_by_sr_policy(policy)
                .into_iter()
                .filter(|next_hop| links.may_resolve(next_hop, router))
                .collect(),
            _ => BTreeSet::new(),
        };
        let next_hops: BTreeSet<_> =
            effects.changes.iter().filter(|_| is_patient).flat_map(added_by).collect();
        if !next_hops.is_empty() {
            return Err(Stop::Unresolved(next_hops));
        }
        let undo = router.commit(std::mem::take(&mut effects.changes));
        let undo =
            undo.map_err(|mut problems| Stop::Refused(request.rejection(problems.swap_remove(0))))?;
        let reports = effects.take_reports(Reporter {
            database: &self.database,
            router,
            offer: &self.settings.offer,
        });
        Ok(Done { reports, stale: effects.stale, undo })
    }

    /// The fast path forwards by them.
    pub fn answer(&mut self, served: Served) {
        self.database.confirm();
        let mut has_orphaned = false;
        for Answer { peer, srp_id, plsp_id, outcome } in served.answers {
            let requester = &mut self.peers[peer];
            requester.history.counters.requests += 1;
            match (outcome, &mut requester.session) {
                (Ok(Done { reports, stale, .. }), _) => {
                    has_orphaned |= reports.iter().any(|report| report.owner.is_none());
                    self.announce(reports, &stale, srp_id.map(|srp_id| (peer, srp_id)));
                }
                (Err(rejection), Some(session)) => {
                    session.refuse(srp_id, plsp_id, rejection, &mut requester.history)
                }
                (Err(_), None) => {}
            }
        }
        if has_orphaned {
            self.redelegate();
        }
    }

    /// The fast path could not take them, so all are refused.
    pub fn withdraw(&mut self, mut served: Served, router: &mut Router, cause: &str) {
        self.database.roll_back(served.mark);
        for answer in served.answers.iter_mut().rev() {
            if let Ok(done) = &mut answer.outcome {
                let restored = router.commit(std::mem::take(&mut done.undo));
                debug_assert!(restored.is_ok(), "what was running is valid");
                answer.outcome = Err(ErrorCode::INTERNAL.because(cause));
            }
        }
        self.answer(served);
    }
}
