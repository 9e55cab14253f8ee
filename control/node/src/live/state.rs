//! Keeping the state file in step with the PCC.

use std::io;
use std::io::ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};

use tracing::info;
use treesid_operator::Refusal;

use super::node::Node;
use crate::config::Config;
use crate::state::{Claimed, FILE_NAME, Records};

fn refuse(config: &Config, cause: String) -> Refusal {
    config.refuse_setting(
        ("state", "directory"),
        cause,
        "name a directory of this router's own, which its user may write in".into(),
    )
}

/// It has run with this configuration's state directory before. What a running router would outlive
/// must then not keep it from starting.
pub(super) fn is_restart(config: &Config) -> bool {
    config.state_directory.as_ref().is_some_and(|directory| directory.join(FILE_NAME).exists())
}

impl Node {
    /// The directory that `config` names, if that is not the one in use.
    pub(super) fn claim_state_directory(
        &self,
        config: &Config,
    ) -> Result<Option<Claimed>, Refusal> {
        let wanted = config.state_directory.as_deref().filter(|&wanted| {
            self.store.as_ref().and_then(|store| store.directory()) != Some(wanted)
        });
        let is_the_disks_fault = |error: &anyhow::Error| {
            error.downcast_ref::<io::Error>().is_some_and(|error| {
                matches!(error.kind(), StorageFull | QuotaExceeded | ReadOnlyFilesystem)
            })
        };
        match wanted.map(Claimed::directory).transpose() {
            Err(error) if self.is_starting && is_the_disks_fault(&error) => {
                tracing::error!(
                    event = "state_failing",
                    "{error:#}. No state is kept until a reload succeeds"
                );
                Ok(None)
            }
            claimed => claimed.map_err(|error| refuse(config, format!("{error:#}"))),
        }
    }

    /// Only a router that is starting restores. One that runs keeps what it has.
    pub(super) fn use_state_directory(&mut self, config: &Config, claimed: Option<Claimed>) {
        self.store.take_if(|_| config.state_directory.is_none());
        let Some(claimed) = claimed else { return };
        let records = if self.is_starting { self.restore(config, &claimed) } else { None };
        if records.is_none() {
            claimed.set_aside("the router was already running when it was given this directory");
            if claimed.has_file() {
                return;
            }
            self.pcc.mark_all_unsaved();
        }
        let store = claimed.into_store(records.unwrap_or_default());
        self.store = store
            .inspect_err(|error| tracing::error!("cannot start writing the state file: {error}"))
            .ok();
    }

    fn restore(&mut self, config: &Config, claimed: &Claimed) -> Option<Records> {
        let records = claimed.read()?;
        self.pcc
            .restore(&records, &config.intent, &mut self.router)
            .inspect_err(|error| claimed.set_aside(&format!("{error:#}")))
            .ok()?;
        let view = self.pcc.view();
        info!(
            event = "state_restored",
            segments = view.segments,
            "restored {} LSPs, with {} segments from PCEs",
            view.lsps,
            view.segments
        );
        Some(records)
    }

    pub(super) fn save_state(&mut self) {
        match &mut self.store {
            Some(store) => store.save(|| self.pcc.take_unsaved(self.router.intent())),
            None => self.pcc.forget_unsaved(),
        }
    }

    pub(super) fn close_state(&mut self) {
        if let Some(store) = self.store.take() {
            store.close(|| self.pcc.take_unsaved(self.router.intent()));
        }
    }
}
