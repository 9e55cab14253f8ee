//! Which PCE controls each LSP, as PCEs come and go (RFC 8231 5.7, RFC 8281 6).
//!
//! A delegation is not taken from a PCE that is up, since RFC 8281 forbids that for the LSPs that it
//! made. The exception is a follower in a [cluster](crate::cluster).

use std::time::{Duration, Instant};

use tracing::{error, info, warn};
use treesid_policy::Router;
use treesid_protocol::NodeContext;

use crate::lsp::{Control, Lsp, PceId, PlspId};
use crate::pcc::Pcc;
use crate::peer::{Peer, PeerState};
use crate::pending::Staged;
use crate::transaction::Transaction;

const EXPIRY_INTERVAL: Duration = Duration::from_secs(1);

impl Pcc {
    /// Returns when the next Redelegation Timeout Interval ends (RFC 8231 5.7.2).
    pub(crate) fn redelegation_due(&self) -> Option<Instant> {
        let due = |peer: &Peer| {
            if let PeerState::Waiting(since) = peer.state {
                Some(since + self.settings.redelegation)
            } else {
                None
            }
        };
        self.peers.iter().filter_map(due).min()
    }

    /// Redelegates the LSPs of each PCE that has been down for the Redelegation Timeout Interval.
    pub(crate) fn time_out_peers(&mut self, now: Instant) {
        for index in 0..self.peers.len() {
            if let PeerState::Waiting(since) = self.peers[index].state
                && now >= since + self.settings.redelegation
            {
                self.peers[index].state = PeerState::TimedOut;
                self.revoke(self.peers[index].settings.address, since);
                self.redelegate();
            }
        }
    }

    /// Orphans the LSPs that are delegated to `pce`. Their state timeout counts from `since`.
    pub(crate) fn revoke(&mut self, pce: PceId, since: Instant) {
        let owned = self.database.lsps().filter(|(_, lsp)| lsp.control.owner() == Some(pce));
        let orphans: Vec<_> = owned.map(|(plsp_id, _)| (plsp_id, Control::orphan(since))).collect();
        if !orphans.is_empty() {
            warn!(
                "PCE {pce}: it no longer controls its {} LSPs, which go on forwarding",
                orphans.len()
            );
        }
        self.set_controls(orphans);
    }

    /// Reviews the delegations when a session comes up. The PCE may now want an LSP that it
    /// returned in its last session, or may lack a capability that it had then.
    pub(crate) fn handle_session_up(&mut self, index: usize) {
        let pce = self.peers[index].settings.address;
        let offered_again =
            self.database.orphans().filter_map(|(plsp_id, lsp)| match &lsp.control {
                Control::Orphan { since, returned_by } if returned_by.contains(&pce) => {
                    Some((plsp_id, Control::orphan(*since)))
                }
                _ => None,
            });
        self.set_controls(offered_again.collect());
        let unsupported = self.database.lsps().filter(|(_, lsp)| {
            lsp.control.owner() == Some(pce) && !self.peers[index].can_control(lsp)
        });
        self.set_controls(
            unsupported.map(|(plsp_id, _)| (plsp_id, Control::orphan(Instant::now()))).collect(),
        );
        self.follow_leaders();
        self.redelegate();
    }

    /// Delegates each orphan to the PCE with the best priority. If that PCE is down but has not
    /// timed out, the orphan waits for it. A cluster's leader stands in for each of its members.
    pub(crate) fn redelegate(&mut self) {
        let mut candidates: Vec<_> = self.peers.iter().collect();
        candidates.sort_by_key(|peer| peer.settings.priority);
        let new_owner = |lsp: &Lsp| {
            let Control::Orphan { returned_by, .. } = &lsp.control else { return None };
            let is_candidate =
                |peer: &&&Peer| peer.can_adopt(lsp) || matches!(peer.state, PeerState::Waiting(_));
            let best = candidates
                .iter()
                .filter(is_candidate)
                .find(|peer| !returned_by.contains(&peer.settings.address))?;
            let stands_in = |leader: &&Peer| {
                leader.can_adopt(lsp) && !returned_by.contains(&leader.settings.address)
            };
            let best = self.leader_of(best).filter(stands_in).unwrap_or(best);
            (best.state == PeerState::Up).then_some(Control::Delegated(best.settings.address))
        };
        if !candidates.iter().any(|peer| peer.state == PeerState::Up) {
            return;
        }
        let delegations: Vec<_> = self
            .database
            .orphans()
            .filter_map(|(plsp_id, lsp)| Some((plsp_id, new_owner(lsp)?)))
            .collect();
        if let Some(pce) = delegations.first().and_then(|(_, control)| control.owner()) {
            info!("PCE {pce}: delegating {} LSPs to it", delegations.len());
        }
        self.set_controls(delegations);
    }

    /// Changes who controls some LSPs, and reports that to the old owners and the new ones.
    pub(crate) fn set_controls(&mut self, controls: Vec<(PlspId, Control)>) {
        for (plsp_id, control) in controls {
            let Some(lsp) = self.database.lsp(plsp_id) else { continue };
            let owners = [lsp.control.owner(), control.owner()];
            let peers = self.peers.iter_mut();
            let concerned = peers.filter(|peer| owners.contains(&Some(peer.settings.address)));
            for session in concerned.filter_map(|peer| peer.session.as_mut()) {
                lsp.report_keys(plsp_id).for_each(|key| session.mark_stale(key));
            }
            self.database.set_control(plsp_id, control);
        }
    }

    /// Commits, reports and delegates the staged edits if the router has accepted them, and
    /// otherwise rolls them back.
    pub(crate) fn finish_staged(
        &mut self,
        Staged { mut effects, savepoint }: Staged,
        is_committed: bool,
        router: &Router,
    ) {
        if !is_committed {
            return self.database.roll_back(savepoint);
        }
        self.database.commit();
        let reports = effects.take_reports(self.reporter(router));
        self.queue_reports(reports, &effects.stale, None);
        self.redelegate();
    }

    /// Removes the state that PCEs have programmed in LSPs that have been orphans for the state
    /// timeout. Returns whether it removed any.
    pub(crate) fn expire_orphans(&mut self, node: &mut NodeContext) -> bool {
        let Some(next) = self.next_expiry.as_mut().filter(|next| node.now >= **next) else {
            return false;
        };
        *next = node.now + EXPIRY_INTERVAL;
        let Some(mut staged) = self.stage_expiry(node.router, node.now) else { return false };
        let outcome = node.submit(std::mem::take(&mut staged.effects.intent));
        if let Some(error) = outcome.as_ref().err().and_then(|errors| errors.first()) {
            error!("cannot remove the state that has timed out: {}", error.cause);
        }
        self.finish_staged(staged, outcome.is_ok(), node.router);
        outcome.is_ok()
    }

    fn stage_expiry(&mut self, router: &Router, now: Instant) -> Option<Staged> {
        let timeout = self.settings.state_timeout?;
        let expired = self.database.orphans().filter(|(_, lsp)| {
            matches!(lsp.control, Control::Orphan { since, .. } if now >= since + timeout)
                && lsp.is_programmed()
        });
        let expired: Vec<_> = expired
            .map(|(plsp_id, lsp)| (plsp_id, lsp.is_from_file.then(|| lsp.segments.clone())))
            .collect();
        if expired.is_empty() {
            return None;
        }
        warn!(
            "removing {} LSPs that no PCE has controlled for {} s",
            expired.len(),
            timeout.as_secs()
        );
        let mut transaction = Transaction::new(&mut self.database, router, &self.settings, now);
        for (plsp_id, segments_of_file_path) in expired {
            match segments_of_file_path {
                Some(segments) => {
                    segments.iter().for_each(|entry| transaction.remove_segment(plsp_id, entry));
                    transaction.empty_unicast_path(plsp_id);
                }
                None => transaction.remove_lsp(plsp_id),
            }
        }
        Some(Staged { savepoint: transaction.savepoint, effects: transaction.finish() })
    }
}
