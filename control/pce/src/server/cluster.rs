//! The server's part in a cluster: following the leader, taking over, committing and stepping down.

use std::collections::BTreeSet;
use std::time::Instant;

use anyhow::{Context, Result};
use tokio::sync::watch;
use tracing::{info, warn};
use treesid_pcep::codec::Cluster;

use crate::ApiError;
use crate::cluster::{CommitError, Election, Log, State, Unusable};
use crate::controller::{Controller, Counters};
use crate::metrics::Metrics;
use crate::store::Key;
use crate::topology::Declared;

pub(super) struct ClusterStore {
    pub election: Election,
    rounds: watch::Receiver<State>,
    log: Log,
    metrics: Metrics,
    /// The controller does not have these rows as the log has them.
    outdated: BTreeSet<Key>,
    saved_counters: Option<Counters>,
    /// This is the topology file as it was last read, and whether no leader has been seen since.
    file: Option<(Declared, bool)>,
}

fn term_of(controller: &Controller) -> Option<u64> {
    controller.cluster().map(|cluster| cluster.term).filter(|&term| term != 0)
}

impl ClusterStore {
    pub fn new(election: Election, log: Log, metrics: Metrics) -> Self {
        let (rounds, (outdated, saved_counters, file)) = (election.subscribe(), Default::default());
        Self { election, rounds, log, metrics, outdated, saved_counters, file }
    }

    /// Waits for the next round of the election. It is safe to cancel.
    pub async fn changed(&mut self) {
        let _ = self.rounds.changed().await;
    }

    /// Keeps a topology file that has just been read, until it is known who leads.
    pub fn offer_file(&mut self, file: Declared) {
        self.file = Some((file, true));
    }

    /// Brings the controller's role and records up to date. It fails if the database is unusable.
    pub async fn follow(&mut self, controller: &mut Controller) -> Result<()> {
        self.election.note_alive();
        let (own_term, id, must_read, has_quorum) = {
            let state = self.election.state();
            let must_read = !self.log.is_current(&state) || state.own_term().is_some();
            (
                state.own_term(),
                state.cluster_id,
                must_read && !state.is_out_of_reach,
                state.error.is_none(),
            )
        };
        match term_of(controller) {
            Some(term) if own_term == Some(term) => {
                self.take_file(controller);
                return Ok(());
            }
            Some(term) => self.step_down(controller, term, "its lease has run out"),
            None if controller.cluster().is_none_or(|cluster| cluster.id != id) => {
                controller.stand_by(id, Instant::now())
            }
            None => {}
        }
        let (_, end) = self.log.position();
        let read = if must_read { Some(self.log.catch_up(!has_quorum).await) } else { None };
        let has_all = has_quorum && matches!(read, Some(Ok(_)));
        match read {
            Some(Ok(keys)) => self.outdated.extend(keys),
            Some(Err(error)) if error.is::<Unusable>() => return Err(error),
            // The next round tries again, and the election reports an etcd that stays away.
            _ => {}
        }
        if self.log.position().1 < end {
            let text = "etcd has gone back to an earlier state, so the latest changes are lost";
            controller.alert(text.into(), Instant::now());
        }
        self.update(controller)?;
        if has_all || !must_read && has_quorum {
            self.election.set_unfit(None);
        }
        if let Some(term) = own_term.filter(|&term| has_all && self.election.leads_in(term)) {
            info!(event = "leader", term, "this controller is the leader, in term {term}");
            controller.lead(Cluster { id, term }, Instant::now());
            self.metrics.terms.inc();
            self.saved_counters = None;
        }
        self.take_file(controller);
        if self.log.position().1 != 0 || !controller.is_follower() {
            self.election.set_loaded();
        }
        Ok(())
    }

    /// Leaves the election, since a controller that cannot read the database must not lead.
    pub fn withdraw(&mut self, controller: &mut Controller, cause: String) {
        if self.election.state().unfit.as_ref() != Some(&cause) {
            controller.alert(cause.clone(), Instant::now());
        }
        self.election.set_unfit(Some(cause));
    }

    fn update(&mut self, controller: &mut Controller) -> Result<()> {
        if !self.outdated.is_empty() {
            let stored = self.log.read(&self.outdated)?;
            controller.follow_leader(stored, Instant::now()).context(Unusable)?;
            self.outdated.clear();
        }
        Ok(())
    }

    /// Only a leader applies its topology file, and only when it has just read it. Otherwise a
    /// follower with an old file would undo changes when it takes over.
    fn take_file(&mut self, controller: &mut Controller) {
        let (Some((file, is_fresh)), now) = (&mut self.file, Instant::now()) else { return };
        // After a crash, the leader's key may still be that of this controller's last process.
        let has_other_leader = || {
            let (state, (term, _)) = (self.election.state(), self.log.position());
            state.leader().is_some_and(|it| it.term == term && it.api != state.own.api)
        };
        if !controller.is_follower() {
            let has_none = *controller.topology_file() == Declared::default();
            if std::mem::take(is_fresh) || has_none && self.saved_counters.is_none() {
                super::follow_file(controller, file.clone());
            }
        } else if *is_fresh && has_other_leader() {
            *is_fresh = false;
            if file != controller.topology_file() {
                let cause = "the topology file differs from the one that the leader last read";
                controller.alert(format!("{cause}; to use it, give it to the leader"), now);
            }
        }
    }

    fn step_down(&mut self, controller: &mut Controller, term: u64, cause: &str) {
        warn!(event = "follower", term, "this controller is no longer the leader: {cause}");
        self.election.resign(term);
        self.outdated.extend(controller.unsaved().keys());
        controller.stand_by(controller.cluster().map_or(0, |it| it.id), Instant::now());
    }

    /// Stores the leader's changes, and returns whether there were any. If that fails, the
    /// controller is a follower again, with what is known to be stored.
    pub async fn commit(
        &mut self,
        controller: &mut Controller,
        is_awaited: bool,
    ) -> Result<bool, ApiError> {
        let Some(term) = term_of(controller) else { return Ok(false) };
        let changes = controller.unsaved();
        if changes.is_empty(self.saved_counters) {
            return Ok(false);
        }
        let (counters, rows) = (changes.counters, changes.into_rows());
        let commit = async {
            if is_awaited {
                self.log.check_quorum(term).await.map_err(CommitError::NotStored)?;
            }
            self.log.commit(rows.map_err(CommitError::NotStored)?, term).await
        };
        let (outcome, error) = match commit.await {
            Ok(()) => {
                self.saved_counters = Some(counters);
                controller.mark_saved();
                return Ok(true);
            }
            Err(CommitError::NotStored(error)) => ("nothing was changed", error),
            Err(CommitError::InDoubt(error)) => ("the change may or may not be stored", error),
        };
        let cause = format!("cannot write to etcd, so {outcome}: {error:#}");
        self.step_down(controller, term, &treesid_operator::printable(&cause));
        if let Err(error) = self.update(controller) {
            self.withdraw(controller, format!("{error:#}"));
        }
        Err(ApiError::unavailable(cause))
    }
}
