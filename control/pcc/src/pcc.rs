//! The state of the PCC, and telling its PCEs of changes.

use std::collections::BTreeSet;
use std::time::Instant;

use treesid_policy::Router;

use crate::database::Database;
use crate::lsp::Part;
use crate::peer::Peer;
use crate::pending::{Served, Staged};
use crate::report::{Report, Reporter};
use crate::session::PceSession;
use crate::settings::PcepSettings;

/// The PCEP sessions of one router, and the LSPs that it reports and delegates in them.
#[derive(Default)]
pub struct Pcc {
    pub(crate) settings: PcepSettings,
    pub(crate) database: Database,
    /// The PCEs, in the file's order.
    pub(crate) peers: Vec<Peer>,
    pub(crate) staged: Option<Staged>,
    pub(crate) served: Option<Served>,
    /// When the orphans are next checked against the state timeout.
    pub(crate) next_expiry: Option<Instant>,
}

impl Pcc {
    /// Makes a PCC that opens no session, for [`Pcc::serve_offline`].
    pub fn offline(settings: PcepSettings) -> Self {
        Self { settings, ..Self::default() }
    }

    pub(crate) fn sessions(&self) -> impl Iterator<Item = &PceSession> {
        self.peers.iter().filter_map(|peer| peer.session.as_ref())
    }

    pub(crate) fn reporter<'a>(&'a self, router: &'a Router) -> Reporter<'a> {
        Reporter { database: &self.database, router, offer: &self.settings.offer }
    }

    /// Reports the LSPs that the last compilation has taken down or brought up.
    pub(crate) fn notice_changes(&mut self, router: &Router) {
        if !self.sessions().any(PceSession::is_up) {
            return;
        }
        let mut suspects = BTreeSet::new();
        for id in router.recompiled_segments() {
            suspects.extend(
                self.database
                    .download(id)
                    .map(|(plsp_id, download)| Part::segment(plsp_id, download)),
            );
        }
        for tree in router.recompiled_policies() {
            suspects
                .extend(self.database.lsps_of(tree).flat_map(|(plsp_id, lsp)| lsp.parts(plsp_id)));
        }
        let unicast = router
            .recompiled_sr_policies()
            .iter()
            .flat_map(|&id| self.database.unicast_paths_of(id));
        suspects.extend(unicast.map(|(plsp_id, ..)| Part::path(plsp_id)));
        let reporter = self.reporter(router);
        let changed: Vec<_> =
            suspects.into_iter().filter(|&part| reporter.has_changed(part)).collect();
        self.announce(Vec::new(), &changed, None);
    }

    /// `asker` is the peer whose request this answers, with the SRP-ID.
    pub(crate) fn announce(
        &mut self,
        mut reports: Vec<Report>,
        stale: &[Part],
        asker: Option<(usize, u32)>,
    ) {
        let last = self.peers.iter().rposition(|peer| peer.session.is_some());
        for (index, Peer { session, history, .. }) in self.peers.iter_mut().enumerate() {
            let Some(session) = session else { continue };
            let srp_id = asker.filter(|(asker, _)| *asker == index).map(|(_, srp_id)| srp_id);
            let reports =
                if Some(index) == last { std::mem::take(&mut reports) } else { reports.clone() };
            reports.into_iter().for_each(|report| session.tell(report, srp_id, history));
            stale.iter().for_each(|&part| session.mark_stale(part));
        }
    }
}
