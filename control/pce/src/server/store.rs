//! Where the server stores the controller's changes: in SQLite, or in a cluster's etcd.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};

use super::cluster::ClusterStore;
use crate::ApiError;
use crate::cluster::{self, Election, EtcdSettings};
use crate::config::Settings;
use crate::controller::{Controller, Stored};
use crate::metrics::Metrics;
use crate::store::Database;
use crate::thread::Thread;
use crate::topology::Declared;
use crate::views::SourceView;

pub(super) enum Store {
    Sqlite(Database),
    Etcd(Box<ClusterStore>, Thread),
}

/// A controller starts from these, and from its database.
pub(super) struct Inputs {
    pub settings: Settings,
    pub sources: Vec<SourceView>,
    pub file: Option<Declared>,
}

impl Store {
    pub fn open(
        path: &Path,
        Inputs { settings, sources, file }: Inputs,
    ) -> Result<(Self, Controller)> {
        let (mut database, now) = (Database::open(path)?, Instant::now());
        let restored =
            database.load().and_then(|stored| Ok(Controller::new(settings, stored, sources, now)?));
        let mut controller =
            restored.with_context(|| format!("cannot use the database {}", path.display()))?;
        if let Some(file) = file {
            let followed = controller.follow_topology_file(file, now);
            followed.context("cannot take the topology file's changes")?;
        }
        database.save(controller.unsaved()).context("cannot write the database")?;
        controller.mark_saved();
        Ok((Self::Sqlite(database), controller))
    }

    /// Joins a cluster as the controller whose API is at `url`. It does not wait for an etcd that is
    /// away, so that the API can say what is wrong.
    pub async fn join(
        etcd: EtcdSettings,
        url: String,
        metrics: Metrics,
        Inputs { settings, sources, file }: Inputs,
    ) -> Result<(Self, Controller)> {
        let mut controller = Controller::new(settings, Stored::default(), sources, Instant::now())?;
        let (thread, election, log) = cluster::join(etcd, url).await?;
        let mut store = ClusterStore::new(election, log, metrics);
        file.into_iter().for_each(|file| store.offer_file(file));
        if let Err(error) = store.follow(&mut controller).await {
            thread.stop().await;
            return Err(error);
        }
        Ok((Self::Etcd(store.into(), thread), controller))
    }

    pub fn election(&self) -> Option<Election> {
        if let Self::Etcd(store, _) = self { Some(store.election.clone()) } else { None }
    }

    /// Waits until [`follow`](Self::follow) may have work. It is safe to cancel.
    pub async fn changed(&mut self) {
        match self {
            Self::Sqlite(_) => std::future::pending().await,
            Self::Etcd(store, _) => store.changed().await,
        }
    }

    /// Gives the controller what other controllers have stored, and its role.
    pub async fn follow(&mut self, controller: &mut Controller) {
        if let Self::Etcd(store, _) = self
            && let Err(error) = store.follow(controller).await
        {
            store.withdraw(controller, format!("{error:#}"));
        }
    }

    pub fn follow_file(&mut self, controller: &mut Controller, file: Declared) {
        match self {
            Self::Sqlite(_) => super::follow_file(controller, file),
            Self::Etcd(store, _) => store.offer_file(file),
        }
    }

    /// Stores the controller's changes, and returns whether there were any. If that fails, it takes
    /// them back. The outer error means that the controller cannot go on.
    pub async fn commit(
        &mut self,
        controller: &mut Controller,
        is_awaited: bool,
    ) -> Result<Result<bool, ApiError>> {
        let database = match self {
            Self::Sqlite(database) => database,
            Self::Etcd(store, _) => return Ok(store.commit(controller, is_awaited).await),
        };
        let outcome = database.save(controller.unsaved());
        match outcome {
            Ok(_) => controller.mark_saved(),
            Err(_) => controller
                .revert(database.load().context("cannot read the database")?, Instant::now())?,
        }
        Ok(outcome.map_err(|error| {
            ApiError::unavailable(format!(
                "cannot write the database, so nothing was changed: {error}"
            ))
        }))
    }

    pub async fn close(self) {
        if let Self::Etcd(_, thread) = self {
            thread.stop().await;
        }
    }
}
