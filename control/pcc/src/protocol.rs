//! The interface through which the control thread drives the PCC.

use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::Result;
use tokio::task::JoinHandle;
use treesid_engine::live::Dataplane;
use treesid_policy::model::{NextHop, SegmentId};
use treesid_policy::{Router, ValidationError, ownership};
use treesid_protocol::{NodeContext, Protocol};

use crate::lsp::ReportKey;
use crate::pcc::Pcc;
use crate::peer::{Peer, PeerState};
use crate::pending::Staged;
use crate::report::Reporter;
use crate::session::PceSession;
use crate::settings::PcepSettings;
use crate::transaction::Transaction;

impl Protocol for Pcc {
    type Settings = PcepSettings;

    fn start(_: &Dataplane) -> Result<Self> {
        Ok(Self::default())
    }

    /// Applies new settings. A session stays up unless its own settings or its Open have changed.
    fn configure(&mut self, settings: &PcepSettings, _: &Router) {
        let (mut old, now) = (std::mem::take(&mut self.peers), Instant::now());
        for pce in &settings.pces {
            let kept = old.extract_if(.., |peer| peer.settings.address == pce.address).next();
            let mut peer =
                kept.unwrap_or_else(|| Peer::new(pce.clone(), settings.offer.clone(), now));
            peer.reconfigure(pce, settings.offer.clone());
            self.peers.push(peer);
        }
        self.settings = settings.clone();
        self.next_expiry = settings.state_timeout.map(|_| now);
        for mut peer in old {
            peer.close("it is no longer in the file");
            self.revoke(
                peer.settings.address,
                if let PeerState::Waiting(since) = peer.state { since } else { now },
            );
        }
        self.redelegate();
    }

    fn poll(&mut self, cx: &mut Context, router: &Router) -> Poll<()> {
        let deadline = self.deadline();
        for index in 0..self.peers.len() {
            // Sending comes first, since reading may bring much new work.
            self.peers[index].send(
                cx,
                Reporter { database: &self.database, router, open_settings: &self.settings.offer },
            );
            if self.peers[index].receive(cx, &router.intent().node) {
                self.handle_session_up(index);
            }
            self.handle_announcement(index, cx);
        }
        let has_work =
            self.sessions().any(PceSession::has_requests_to_serve) || deadline != self.deadline();
        if has_work { Poll::Ready(()) } else { Poll::Pending }
    }

    fn deadline(&self) -> Option<Instant> {
        [self.hold_deadline(), self.redelegation_due(), self.next_expiry]
            .into_iter()
            .flatten()
            .min()
    }

    fn process(&mut self, node: &mut NodeContext) -> bool {
        self.time_out_peers(node.now);
        let has_removed = self.expire_orphans(node);
        self.batch = self.serve(node);
        has_removed || self.batch.is_some()
    }

    fn published(&mut self, router: &Router) {
        self.report_state_changes(router);
        if let Some(batch) = self.batch.take() {
            self.answer(batch);
        }
    }

    fn withdraw(&mut self, node: &mut NodeContext, cause: &str) -> bool {
        self.batch.take().map(|batch| self.refuse_all(batch, node, cause)).is_some()
    }

    fn prepare(
        &mut self,
        edits: &mut ownership::Transaction,
        router: &Router,
    ) -> Result<(), ValidationError> {
        let mut transaction =
            Transaction::new(&mut self.database, router, &self.settings, Instant::now());
        let savepoint = transaction.savepoint;
        transaction.effects.intent = std::mem::take(edits);
        if let Err(error) = transaction.reconcile_edits() {
            self.database.roll_back(savepoint);
            return Err(error);
        }
        let mut effects = transaction.finish();
        *edits = std::mem::take(&mut effects.intent);
        self.staged = Some(Staged { effects, savepoint });
        Ok(())
    }

    fn conclude(&mut self, is_committed: bool, router: &Router) {
        if let Some(staged) = self.staged.take() {
            self.finish_staged(staged, is_committed, router);
        }
    }

    fn alarm(&mut self, segment: SegmentId, text: Option<&str>, _: &Router) {
        self.database.set_alarm(segment, text);
        if let Some((plsp_id, entry)) = self.database.segment_entry(segment) {
            let key = ReportKey::segment(plsp_id, entry);
            self.queue_reports(Vec::new(), &[key], None);
        }
    }

    fn awaited_next_hops(&self) -> Vec<NextHop> {
        self.sessions().flat_map(|session| &session.awaited).copied().collect()
    }

    fn stop(&mut self) -> Vec<JoinHandle<()>> {
        self.peers.iter_mut().filter_map(|peer| peer.close("the router is stopping")).collect()
    }
}
