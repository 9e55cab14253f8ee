//! The stateful PCC of `draft-hsd-pce-sr-p2mp-policy-03`.
//!
//! A request goes from its [`session`], through [`serving`], to one of the [`procedures`]. That edits the
//! [`database`] in a [`transaction`], whose changes go to the router and whose [`report`]s go to the PCEs.
//! The file's policies are in the same database, by way of [`local`].

mod allocate;
mod branches;
mod database;
mod delegation;
mod dialer;
mod history;
mod local;
mod lsp;
mod offline;
mod peer;
mod policy;
mod procedures;
mod report;
mod saved;
mod serving;
mod session;
mod transaction;
mod unicast;
mod view;

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::Result;
use treesid_operator::Refusal;
use treesid_policy::Router;
use treesid_policy::model::{Change, TreeId};

use self::database::{Database, Mark};
use self::lsp::Part;
pub use self::offline::OfflinePcc;
use self::peer::{Peer, Standing};
use self::report::{Report, Reporter};
use self::session::PceSession;
use self::transaction::{Effects, Transaction};
use crate::config::{Config, PcepSettings};

#[derive(Default)]
pub struct Pcc {
    settings: PcepSettings,
    database: Database,
    /// In the file's order.
    peers: Vec<Peer>,
}

/// A change that no PCE asked for. It goes to [`Pcc::confirm`] or to [`Pcc::discard`].
#[must_use]
pub struct Staged {
    effects: Effects,
    mark: Mark,
}

impl From<Transaction<'_>> for Staged {
    fn from(transaction: Transaction) -> Self {
        Self { mark: transaction.mark, effects: transaction.finish() }
    }
}

impl Staged {
    /// What the router has to be given.
    pub fn take_changes(&mut self) -> Vec<Change> {
        std::mem::take(&mut self.effects.changes)
    }
}

impl Pcc {
    fn sessions(&self) -> impl Iterator<Item = &PceSession> {
        self.peers.iter().filter_map(|peer| peer.session.as_ref())
    }

    /// Runs the sessions, and is ready when there is something for [`Pcc::serve`], or a new deadline.
    pub fn poll(&mut self, cx: &mut Context, router: &Router) -> Poll<()> {
        let deadline = self.deadline();
        for index in 0..self.peers.len() {
            // Answers first, since reading may bring much work.
            self.peers[index].send(
                cx,
                Reporter { database: &self.database, router, offer: &self.settings.offer },
            );
            if self.peers[index].receive(cx) {
                self.welcome(index);
            }
        }
        let has_work =
            self.sessions().any(PceSession::has_requests_to_serve) || deadline != self.deadline();
        if has_work { Poll::Ready(()) } else { Poll::Pending }
    }

    /// When [`Pcc::serve`] is next due, if nothing comes before.
    pub fn deadline(&self) -> Option<Instant> {
        self.patience_ends().into_iter().chain(self.redelegation_due()).min()
    }

    /// Call it after each compilation, to report what has gone down or come up.
    pub fn notice_changes(&mut self, router: &Router) {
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
        let reporter = Reporter { database: &self.database, router, offer: &self.settings.offer };
        let changed: Vec<_> =
            suspects.into_iter().filter(|&part| reporter.has_changed(part)).collect();
        self.announce(Vec::new(), &changed, None);
    }

    /// `asker` is the peer whose request this answers, with the SRP-ID.
    fn announce(&mut self, mut reports: Vec<Report>, stale: &[Part], asker: Option<(usize, u32)>) {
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

    /// Whether the router has anything that is not the file's.
    pub fn has_programmed(&self) -> bool {
        self.database.lsps().any(|(_, lsp)| lsp.is_programmed())
    }

    /// The keys and certificates that a file names must be usable now, though they are read again later.
    pub fn admit(config: &Config) -> Result<(), Refusal> {
        let cure = "correct the path or the file, which the router's user must be able to read";
        config.pcep.pces.iter().enumerate().try_for_each(|(index, pce)| {
            dialer::credentials(pce)
                .map(drop)
                .map_err(|error| config.refuse_pce(index, format!("{error:#}"), cure))
        })
    }

    pub fn stage_file(&mut self, config: &Config, router: &Router) -> Result<Staged, Refusal> {
        self.stage(router, |transaction| transaction.follow_file(&config.intent))
            .map_err(|problem| config.refuse(vec![problem]))
    }

    pub fn stage_leaves(
        &mut self,
        router: &Router,
        tree_id: TreeId,
        leaves: &[IpAddr],
        are_wanted: bool,
    ) -> Result<Staged> {
        self.stage(router, |transaction| transaction.change_leaves(tree_id, leaves, are_wanted))
    }

    fn stage<E>(
        &mut self,
        router: &Router,
        edit: impl FnOnce(&mut Transaction) -> Result<(), E>,
    ) -> Result<Staged, E> {
        let mut transaction =
            Transaction::new(&mut self.database, router, &self.settings, Instant::now());
        match edit(&mut transaction) {
            Ok(()) => Ok(transaction.into()),
            Err(error) => {
                transaction.database.roll_back(transaction.mark);
                Err(error)
            }
        }
    }

    pub fn discard(&mut self, staged: Staged) {
        self.database.roll_back(staged.mark);
    }

    /// The fast path forwards by it.
    pub fn confirm(&mut self, Staged { mut effects, .. }: Staged, router: &Router) {
        self.database.confirm();
        let reports = effects.take_reports(Reporter {
            database: &self.database,
            router,
            offer: &self.settings.offer,
        });
        self.announce(reports, &effects.stale, None);
        self.redelegate();
    }

    /// Sessions whose settings are the same go on.
    pub fn configure(&mut self, settings: &PcepSettings) {
        let (mut old, now) = (std::mem::take(&mut self.peers), Instant::now());
        for pce in &settings.pces {
            let kept = old.extract_if(.., |peer| peer.settings.address == pce.address).next();
            let mut peer =
                kept.unwrap_or_else(|| Peer::new(pce.clone(), settings.offer.clone(), now));
            peer.reconfigure(pce, settings.offer.clone());
            self.peers.push(peer);
        }
        self.settings = settings.clone();
        for mut peer in old {
            peer.close("it is no longer in the file");
            self.revoke(
                peer.settings.address,
                if let Standing::Awaited(since) = peer.standing { since } else { now },
            );
        }
        self.redelegate();
    }

    /// Sends each PCE a Close.
    pub async fn stop(&mut self) {
        let farewells: Vec<_> =
            self.peers.iter_mut().filter_map(|peer| peer.close("the router is stopping")).collect();
        for farewell in farewells {
            let _ = farewell.await;
        }
    }
}
