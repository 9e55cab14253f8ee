//! The state of the PCC, and how it reports changes to its PCEs.

use std::collections::BTreeSet;
use std::time::Instant;

use treesid_policy::Router;

use crate::database::Database;
use crate::lsp::ReportKey;
use crate::peer::Peer;
use crate::pending::{Batch, Staged};
use crate::report::{Report, Reporter};
use crate::session::PceSession;
use crate::settings::PcepSettings;

/// A stateful PCC (RFC 8231). It holds the PCEP sessions of one router, and the LSPs that it
/// reports and delegates in them.
#[derive(Default)]
pub struct Pcc {
    pub(crate) settings: PcepSettings,
    pub(crate) database: Database,
    /// The PCEs, in the file's order.
    pub(crate) peers: Vec<Peer>,
    /// The edits between `Protocol::prepare` and `Protocol::conclude`.
    pub(crate) staged: Option<Staged>,
    /// The requests between `Protocol::process` and the publication of their changes.
    pub(crate) batch: Option<Batch>,
    /// When the orphans are next checked against the state timeout.
    pub(crate) next_expiry: Option<Instant>,
}

impl Pcc {
    /// Creates a PCC that opens no session, for use with [`Pcc::restore`] and
    /// [`Pcc::serve_offline`].
    pub fn offline(settings: PcepSettings) -> Self {
        Self { settings, ..Self::default() }
    }

    pub(crate) fn sessions(&self) -> impl Iterator<Item = &PceSession> {
        self.peers.iter().filter_map(|peer| peer.session.as_ref())
    }

    pub(crate) fn reporter<'a>(&'a self, router: &'a Router) -> Reporter<'a> {
        Reporter { database: &self.database, router, open_settings: &self.settings.offer }
    }

    /// Reports the LSPs that the last compilation has taken down or brought up.
    pub(crate) fn report_state_changes(&mut self, router: &Router) {
        if !self.sessions().any(PceSession::is_up) {
            return;
        }
        let mut candidates = BTreeSet::new();
        for id in router.recompiled_segments() {
            candidates.extend(
                self.database
                    .segment_entry(id)
                    .map(|(plsp_id, entry)| ReportKey::segment(plsp_id, entry)),
            );
        }
        for tree in router.recompiled_policies() {
            candidates.extend(
                self.database.lsps_of(tree).flat_map(|(plsp_id, lsp)| lsp.report_keys(plsp_id)),
            );
        }
        let unicast = router
            .recompiled_sr_policies()
            .iter()
            .flat_map(|&id| self.database.unicast_paths_of(id));
        candidates.extend(unicast.map(|(plsp_id, ..)| ReportKey::path(plsp_id)));
        let reporter = self.reporter(router);
        let changed: Vec<_> =
            candidates.into_iter().filter(|&key| reporter.has_changed(key)).collect();
        self.queue_reports(Vec::new(), &changed, None);
    }

    /// Sends `reports` to every PCE, and marks `stale` for a later report. `requester` is the index
    /// of the peer whose request the reports answer, and that request's SRP-ID.
    pub(crate) fn queue_reports(
        &mut self,
        mut reports: Vec<Report>,
        stale: &[ReportKey],
        requester: Option<(usize, u32)>,
    ) {
        let last = self.peers.iter().rposition(|peer| peer.session.is_some());
        for (index, Peer { session, history, .. }) in self.peers.iter_mut().enumerate() {
            let Some(session) = session else { continue };
            let srp_id =
                requester.filter(|(requester, _)| *requester == index).map(|(_, srp_id)| srp_id);
            let reports =
                if Some(index) == last { std::mem::take(&mut reports) } else { reports.clone() };
            reports.into_iter().for_each(|report| session.send_report(report, srp_id, history));
            stale.iter().for_each(|&key| session.mark_stale(key));
        }
    }
}
