//! Executing the requests that PCEs have sent.
//!
//! Each request is a transaction of its own. One swap of the tables publishes a whole batch of
//! them, and only then does the PCC answer them.

use std::collections::BTreeSet;
use std::net::Ipv4Addr;
use std::time::Instant;

use treesid_netlink::{Links, NEIGHBOR_TIMEOUT};
use treesid_pcep::codec::{ErrorCode, MessageType, TCP_PORT};
use treesid_pcep::p2mp::{LspEntry, RequestError};
use treesid_pcep::session::{Capabilities, Item};
use treesid_policy::Router;
use treesid_policy::model::{Branch, Change, NextHop};
use treesid_policy::ownership;
use treesid_protocol::NodeContext;

use crate::branches::Translator;
use crate::lsp::PceId;
use crate::pcc::Pcc;
use crate::pending::{Answer, AppliedRequest, Batch};
use crate::procedures::{Procedure, Request};
use crate::report::Report;
use crate::session::{PceSession, Received};
use crate::sids::sid_from_wire;
use crate::transaction::Transaction;

/// The limit on the branches and leaves in one session's answers in each pass of the control loop.
/// Counting requests would not do, since a short request can have a long answer.
const ANSWER_BUDGET: usize = 100_000;

enum ServeError {
    Refused(RequestError),
    /// The request must wait, because moving traffic to these next hops now would drop it.
    Unresolved(BTreeSet<NextHop>),
}

fn weight(LspEntry { leaves, paths, .. }: &LspEntry) -> usize {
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

/// Returns the next hops that `transaction` would move traffic to before the kernel has resolved them.
fn unresolved_in(
    transaction: &ownership::Transaction,
    router: &Router,
    links: &Links,
) -> BTreeSet<NextHop> {
    let branches = transaction.items().flat_map(|change| match change {
        Change::Segment(_, Some(segment)) => &segment.branches[..],
        _ => &[],
    });
    let sr_policies = transaction.sr_policies().filter_map(|id| {
        let new = router.sr_policy_parts(id, transaction).merge();
        new.filter(|new| router.intent().sr_policies.get(&id) != Some(new))
    });
    let of_lists = sr_policies.flat_map(|policy| router.next_hops_added_by_sr_policy(&policy));
    let mut next_hops = unresolved(branches, router, links);
    next_hops.extend(of_lists.filter(|next_hop| links.may_resolve(next_hop, router)));
    next_hops
}

impl PceSession {
    fn hold_deadline(&self) -> Option<Instant> {
        self.held_since.map(|since| since + NEIGHBOR_TIMEOUT)
    }

    /// Pauses the session's requests until the kernel has resolved `next_hops`. It adds the next
    /// hops of the queued requests, so that one wait serves them all.
    fn hold(&mut self, next_hops: BTreeSet<NextHop>, translator: Translator, now: Instant) {
        let mut branches = Vec::new();
        for Request { lsp_entry, .. } in
            self.requests.iter().filter_map(|received| received.request.as_ref().ok())
        {
            let Some(kind) = lsp_entry
                .segments
                .first()
                .map(|segment| sid_from_wire(segment.sid).encapsulation())
            else {
                continue;
            };
            let paths =
                lsp_entry.paths.iter().filter(|path| path.is_branch() || path.is_pure_backup());
            branches.extend(paths.filter_map(|path| translator.branch(path, kind).ok()));
        }
        self.awaited =
            &next_hops | &unresolved(branches.iter(), translator.router, translator.links);
        self.held_since.get_or_insert(now);
    }
}

impl Pcc {
    pub(crate) fn hold_deadline(&self) -> Option<Instant> {
        self.sessions()
            .filter(|session| !session.awaited.is_empty())
            .filter_map(PceSession::hold_deadline)
            .min()
    }

    /// Executes the waiting requests of every session. The caller must pass the batch to
    /// [`Pcc::answer`] or to [`Pcc::refuse_all`].
    pub(crate) fn serve(&mut self, node: &mut NodeContext) -> Option<Batch> {
        let mut batch = Batch { answers: Vec::new(), savepoint: self.database.savepoint() };
        for index in 0..self.peers.len() {
            if let Some(mut session) = self.peers[index].session.take() {
                self.serve_session(index, &mut session, node, &mut batch.answers);
                self.peers[index].session = Some(session);
            }
        }
        (!batch.answers.is_empty()).then_some(batch)
    }

    fn serve_session(
        &mut self,
        peer: usize,
        session: &mut PceSession,
        node: &mut NodeContext,
        answers: &mut Vec<Answer>,
    ) {
        let (links, now) = (node.links, node.now);
        let may_wait = session.hold_deadline().is_none_or(|end| now < end);
        session.awaited.retain(|next_hop| may_wait && links.may_resolve(next_hop, node.router));
        let (pce, mut spent) = (self.peers[peer].settings.address, 0);
        while spent < ANSWER_BUDGET
            && session.has_requests_to_serve()
            && let Some(Received { srp_id, plsp_id, request }) = session.requests.pop_front()
        {
            let savepoint = self.database.savepoint();
            let outcome = request.as_ref().map_err(|error| ServeError::Refused(error.clone()));
            let outcome = outcome.and_then(|request| {
                if session.cluster.is_some() && session.term().is_none() {
                    let cause = "the PCE is not the leader of its cluster";
                    return Err(ServeError::Refused(ErrorCode::NOT_DELEGATED.because(cause)));
                }
                self.execute(pce, request, node, may_wait)
            });
            let outcome = match outcome.inspect_err(|_| self.database.roll_back(savepoint)) {
                Ok(applied) => Ok(applied),
                Err(ServeError::Refused(error)) => Err(error),
                Err(ServeError::Unresolved(next_hops)) => {
                    session.hold(
                        next_hops,
                        Translator { router: node.router, links, settings: &self.settings },
                        now,
                    );
                    return session.requests.push_front(Received { srp_id, plsp_id, request });
                }
            };
            spent += outcome
                .iter()
                .flat_map(|applied| &applied.reports)
                .map(|report| weight(&report.lsp_entry))
                .sum::<usize>();
            answers.push(Answer { peer, srp_id, plsp_id, outcome });
        }
    }

    /// Executes one request against `router`, with no session and no fast path, and returns the
    /// reports that answer it. `agreed` holds the capabilities that a session would have
    /// negotiated.
    ///
    /// The request counts as coming from a PCE at 127.0.0.1, and does not wait for its next hops to
    /// resolve. The caller compiles the router afterwards.
    ///
    /// # Errors
    ///
    /// It returns the error that a PCErr would carry. The PCC and the router are then unchanged.
    pub fn serve_offline(
        &mut self,
        item: Item,
        agreed: &Capabilities,
        router: &mut Router,
    ) -> Result<Vec<Item>, RequestError> {
        let (codes, links) = (self.settings.offer.codes, Links::default());
        let (request, savepoint) =
            (Request::read(item, agreed, &codes)?, self.database.savepoint());
        let (pce, mut node) = (
            (Ipv4Addr::LOCALHOST, TCP_PORT).into(),
            NodeContext::new(router, &links, Instant::now()),
        );
        let outcome = self.execute(pce, &request, &mut node, false);
        let reports = match outcome.inspect_err(|_| self.database.roll_back(savepoint)) {
            Ok(applied) => applied.reports,
            Err(ServeError::Refused(error)) => return Err(error),
            Err(ServeError::Unresolved(_)) => Vec::new(),
        };
        self.database.commit();
        let write =
            |report: Report| report.lsp_entry.into_item(MessageType::REPORT, agreed, &codes);
        Ok(reports.into_iter().map(write).collect())
    }

    fn execute(
        &mut self,
        pce: PceId,
        request: &Request,
        node: &mut NodeContext,
        may_wait: bool,
    ) -> Result<AppliedRequest, ServeError> {
        let (router, links, now) = (&*node.router, node.links, node.now);
        let procedure = Procedure {
            transaction: Transaction::new(&mut self.database, router, &self.settings, now),
            translator: Translator { router, links, settings: &self.settings },
            pce,
            request,
        };
        let mut effects = procedure.run().map_err(ServeError::Refused)?;
        let next_hops = may_wait.then(|| unresolved_in(&effects.intent, router, links));
        if let Some(next_hops) = next_hops.filter(|next_hops| !next_hops.is_empty()) {
            return Err(ServeError::Unresolved(next_hops));
        }
        let undo = node.submit(std::mem::take(&mut effects.intent));
        let undo = undo.map_err(|mut errors| {
            ServeError::Refused(request.to_request_error(errors.swap_remove(0)))
        })?;
        let reports = effects.take_reports(self.reporter(node.router));
        Ok(AppliedRequest { reports, stale: effects.stale, undo })
    }

    /// Answers requests whose changes the fast path has taken.
    pub(crate) fn answer(&mut self, batch: Batch) {
        self.database.commit();
        let mut has_orphaned = false;
        for Answer { peer, srp_id, plsp_id, outcome } in batch.answers {
            let requester = &mut self.peers[peer];
            requester.history.counters.requests += 1;
            match (outcome, &mut requester.session) {
                (Ok(AppliedRequest { reports, stale, .. }), _) => {
                    has_orphaned |= reports.iter().any(|report| report.owner.is_none());
                    self.queue_reports(reports, &stale, srp_id.map(|srp_id| (peer, srp_id)));
                }
                (Err(error), Some(session)) => {
                    session.refuse(srp_id, plsp_id, error, &mut requester.history)
                }
                (Err(_), None) => {}
            }
        }
        if has_orphaned {
            self.redelegate();
        }
    }

    /// Undoes and refuses requests whose changes the fast path could not take.
    pub(crate) fn refuse_all(&mut self, mut batch: Batch, node: &mut NodeContext, cause: &str) {
        self.database.roll_back(batch.savepoint);
        for answer in batch.answers.iter_mut().rev() {
            if let Ok(applied) = &mut answer.outcome {
                let restored = node.submit(std::mem::take(&mut applied.undo));
                debug_assert!(restored.is_ok(), "what was running is valid");
                answer.outcome = Err(ErrorCode::INTERNAL.because(cause));
            }
        }
        self.answer(batch);
    }
}
