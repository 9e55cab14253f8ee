//! Keeping the state file in step with the PCC.

use std::io;
use std::io::ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
use std::path::PathBuf;

use tracing::info;
use treesid_management::views::StateFileView;
use treesid_operator::ConfigError;
use treesid_pcc::Pcc;
use treesid_policy::Router;
use treesid_protocol::state::Edits;

use crate::config::Config;
use crate::state::{FILE_NAME, LockedDirectory, Records, Store};

fn refuse(config: &Config, cause: String) -> ConfigError {
    config.refuse_setting(
        ("state", "directory"),
        cause,
        "name a directory of this router's own, which its user may write in".into(),
    )
}

/// It has run with this configuration's state directory before. What a running router would outlive
/// must then not keep it from starting.
pub fn is_restart(config: &Config) -> bool {
    config.state_directory.as_ref().is_some_and(|directory| directory.join(FILE_NAME).exists())
}

/// The state file, if the configuration names a directory for it.
#[derive(Default)]
pub struct StateFile {
    /// The directory that the configuration names. There is no store if it could not be used.
    directory: Option<PathBuf>,
    store: Option<Store>,
}

impl StateFile {
    pub fn view(&self) -> Option<StateFileView> {
        let directory = self.directory.as_deref()?;
        let store = self.store.as_ref().filter(|store| store.directory() == Some(directory));
        Some(store.map(Store::view).unwrap_or_else(|| StateFileView {
            path: directory.join(FILE_NAME).display().to_string(),
            error: Some(
                "it could not be opened, and the log says why; a reload tries again".into(),
            ),
        }))
    }

    /// Locks the directory that `config` names, if that is not the one in use.
    pub fn lock_directory(
        &self,
        config: &Config,
        is_starting: bool,
    ) -> Result<Option<LockedDirectory>, ConfigError> {
        let wanted = config.state_directory.as_deref().filter(|&wanted| {
            self.store.as_ref().and_then(|store| store.directory()) != Some(wanted)
        });
        let is_the_disks_fault = |error: &anyhow::Error| {
            error.downcast_ref::<io::Error>().is_some_and(|error| {
                matches!(error.kind(), StorageFull | QuotaExceeded | ReadOnlyFilesystem)
            })
        };
        match wanted.map(LockedDirectory::lock).transpose() {
            Err(error) if is_starting && is_the_disks_fault(&error) => {
                tracing::error!(
                    event = "state_failing",
                    "{error:#}. No state is kept until a reload succeeds"
                );
                Ok(None)
            }
            locked => locked.map_err(|error| refuse(config, format!("{error:#}"))),
        }
    }

    /// Only a router that is starting restores. One that runs keeps what it has.
    pub fn configure(
        &mut self,
        config: &Config,
        locked: Option<LockedDirectory>,
        is_starting: bool,
        pcc: &mut Pcc,
        router: &mut Router,
    ) {
        self.directory.clone_from(&config.state_directory);
        self.store.take_if(|_| config.state_directory.is_none());
        let Some(locked) = locked else { return };
        let records = if is_starting { restore(&locked, pcc, router) } else { None };
        if records.is_none() {
            locked.set_aside("the router was already running when it was given this directory");
            if locked.has_file() {
                return;
            }
            pcc.mark_all_unsaved();
        }
        let store = locked.into_store(records.unwrap_or_default());
        self.store = store
            .inspect_err(|error| tracing::error!("cannot start writing the state file: {error}"))
            .ok();
    }

    pub fn save(&mut self, pcc: &mut Pcc, router: &Router) {
        match &mut self.store {
            Some(store) => store.save(|needs_all| take_edits(pcc, router, needs_all)),
            None => pcc.forget_unsaved(),
        }
    }

    pub fn close(&mut self, pcc: &mut Pcc, router: &Router) {
        if let Some(store) = self.store.take() {
            store.close(|needs_all| take_edits(pcc, router, needs_all));
        }
    }
}

fn take_edits(pcc: &mut Pcc, router: &Router, needs_all: bool) -> Edits {
    if needs_all {
        pcc.mark_all_unsaved();
    }
    pcc.take_unsaved(router)
}

fn restore(locked: &LockedDirectory, pcc: &mut Pcc, router: &mut Router) -> Option<Records> {
    let records = locked.read()?;
    pcc.restore(&records, router)
        .inspect_err(|error| locked.set_aside(&format!("{error:#}")))
        .ok()?;
    let view = pcc.view();
    info!(
        event = "state_restored",
        segments = view.segments,
        "restored {} LSPs, with {} segments from PCEs",
        view.lsps,
        view.segments
    );
    Some(records)
}
