//! Keeping the state file in step with the PCC, and on a hitless router with the other protocols too.

use std::collections::BTreeSet;
use std::io;
use std::io::ErrorKind::{QuotaExceeded, ReadOnlyFilesystem, StorageFull};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use tracing::info;
use treesid_management::views::StateFileView;
use treesid_netlink::Links;
use treesid_operator::ConfigError;
use treesid_pcc::Pcc;
use treesid_policy::Router;
use treesid_protocol::Protocols;
use treesid_protocol::state::{Edits, HITLESS_PREFIX};

use crate::config::Config;
use crate::state::{FILE_NAME, LockedDirectory, Records, Store, fallback_directory};

fn refuse(config: &Config, cause: String) -> ConfigError {
    config.refuse_setting(
        ("state", "directory"),
        cause,
        "name a directory of this router's own, which its user may write in".into(),
    )
}

/// Returns whether a router has run with this configuration's state directory before. A fault that a
/// running router would survive must then not keep it from starting.
pub fn is_restart(config: &Config) -> bool {
    config.state_directory.as_ref().is_some_and(|directory| directory.join(FILE_NAME).exists())
}

/// The state file, if the configuration names a directory for it or the router is hitless.
#[derive(Default)]
pub struct StateFile {
    /// The directory in use. There is no store if it could not be used.
    directory: Option<PathBuf>,
    /// The directory of a hitless router that names none. It is removed when the forwarding ends.
    fallback: PathBuf,
    store: Option<Store>,
    /// Whether the store had written everything when it was closed.
    is_closed_cleanly: bool,
    unsaved: Unsaved,
}

/// What is needed to tell the edits that bring the file up to date.
#[derive(Default)]
struct Unsaved {
    is_hitless: bool,
    /// The records in the file that are only for a hitless restart.
    hitless_names: BTreeSet<String>,
    /// Whether those records may be out of date, so that all must be written again.
    is_stale: bool,
    has_lsps: bool,
}

impl Unsaved {
    fn take(&mut self, protocols: &mut Protocols, router: &Router, needs_all: bool) -> Edits {
        let pcc = protocols.get_mut::<Pcc>();
        if needs_all {
            pcc.mark_all_unsaved();
        }
        let mut edits = pcc.take_unsaved(router);
        edits.append(&mut self.take_hitless(protocols, needs_all));
        edits
    }

    fn take_hitless(&mut self, protocols: &mut Protocols, needs_all: bool) -> Edits {
        let needs_all = std::mem::take(&mut self.is_stale) || needs_all;
        let mut edits = if self.is_hitless { protocols.save(needs_all) } else { Edits::new() };
        for name in self.hitless_names.iter().take_while(|_| needs_all) {
            edits.entry(name.clone()).or_default();
        }
        edits.retain(|name, record| match record {
            Some(_) => {
                self.hitless_names.insert(name.clone());
                true
            }
            None => self.hitless_names.remove(name),
        });
        edits
    }
}

impl StateFile {
    pub fn new(socket: &Path) -> Self {
        Self { fallback: fallback_directory(socket), ..Self::default() }
    }

    /// Returns the directory that `config` names, or else the one for a hitless router that names none.
    pub fn directory_or_fallback<'a>(&'a self, config: &'a Config) -> &'a Path {
        config.state_directory.as_deref().unwrap_or(&self.fallback)
    }

    fn directory_for<'a>(&'a self, config: &'a Config, is_taking_over: bool) -> Option<&'a Path> {
        let has_one = config.state_directory.is_some() || config.is_hitless || is_taking_over;
        has_one.then(|| self.directory_or_fallback(config))
    }

    pub fn directory(&self) -> Option<&Path> {
        self.directory.as_deref()
    }

    /// Returns whether the tables depend on anything that only the state file can tell the next process.
    pub fn has_records(&self) -> bool {
        self.unsaved.has_lsps || !self.unsaved.hitless_names.is_empty()
    }

    pub fn is_behind(&self) -> bool {
        self.has_records() && self.store.as_ref().map_or(!self.is_closed_cleanly, Store::is_behind)
    }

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
        is_taking_over: bool,
    ) -> Result<Option<LockedDirectory>, ConfigError> {
        let wanted = self.directory_for(config, is_taking_over).filter(|&wanted| {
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
        let directory = self.directory_for(config, false).map(PathBuf::from);
        if directory != self.directory {
            self.leave_directory(directory.is_none());
        }
        self.directory = directory;
        self.unsaved.is_stale |= self.unsaved.is_hitless != config.is_hitless;
        self.unsaved.is_hitless = config.is_hitless;
        let Some(locked) = locked else { return };
        // What a router has left in the fallback is of no use once its forwarding has ended.
        if config.state_directory.is_none() {
            locked.remove_file();
        }
        let records = if is_starting { restore(&locked, pcc, router) } else { None };
        if records.is_none() {
            locked.set_aside("the router was already running when it was given this directory");
            if locked.has_file() {
                return;
            }
            pcc.mark_all_unsaved();
        }
        self.open(locked, records.unwrap_or_default());
    }

    /// Reads the file for a router that is to take over. If the old tables depend on it, which `is_needed`
    /// says, one that is missing or damaged is an error, and is left as it is.
    pub fn read_for_takeover(
        &self,
        config: &Config,
        locked: Option<&LockedDirectory>,
        is_needed: bool,
    ) -> Result<Records> {
        if !is_needed {
            return Ok(locked.and_then(LockedDirectory::read).unwrap_or_default());
        }
        let path = self.directory_or_fallback(config).join(FILE_NAME);
        let records = locked.map_or(Ok(None), LockedDirectory::try_read);
        (records.with_context(|| format!("{} is not usable", path.display()))?)
            .with_context(|| format!("{} is missing", path.display()))
    }

    /// Works like [`Self::configure`], with what [`Self::read_for_takeover`] has returned. It fails unless
    /// all of that can be restored.
    pub fn resume(
        &mut self,
        config: &Config,
        (locked, mut records): (Option<LockedDirectory>, Records),
        protocols: &mut Protocols,
        (router, links): (&mut Router, &Links),
    ) -> Result<()> {
        self.directory = self.directory_for(config, true).map(PathBuf::from);
        self.unsaved.is_hitless = config.is_hitless;
        let path = self.directory_or_fallback(config).join(FILE_NAME);
        let mut hitless = take_hitless_records(&mut records);
        (protocols.resume(&hitless, router, links))
            .and_then(|()| restore_lsps(&records, protocols.get_mut(), router))
            .with_context(|| format!("{} is not usable", path.display()))?;
        records.append(&mut hitless);
        if let Some(locked) = locked {
            self.open(locked, records);
        }
        Ok(())
    }

    fn open(&mut self, locked: LockedDirectory, records: Records) {
        self.unsaved.hitless_names =
            records.keys().filter(|it| is_hitless_record(it)).cloned().collect();
        self.unsaved.is_stale = true;
        self.store = (locked.into_store(records))
            .inspect_err(|error| tracing::error!("cannot start writing the state file: {error}"))
            .ok();
    }

    /// The store stays until another replaces it, unless `has_no_other`.
    fn leave_directory(&mut self, has_no_other: bool) {
        let is_fallback = self.directory.as_ref() == Some(&self.fallback);
        let store = self.store.take_if(|_| has_no_other || is_fallback);
        if is_fallback {
            store.into_iter().for_each(|store| _ = store.close(|_| Edits::new()));
            let _ = std::fs::remove_dir_all(&self.fallback);
        }
    }

    pub fn save(&mut self, protocols: &mut Protocols, router: &Router) {
        // A router that is not hitless has the fallback only while it takes over.
        if !self.unsaved.is_hitless && self.directory.as_ref() == Some(&self.fallback) {
            self.leave_directory(true);
            self.directory = None;
        }
        self.unsaved.has_lsps = protocols.get::<Pcc>().has_lsps();
        match &mut self.store {
            Some(store) => {
                store.is_hitless = self.unsaved.is_hitless;
                store.save(|needs_all| self.unsaved.take(protocols, router, needs_all));
            }
            None => {
                protocols.get_mut::<Pcc>().forget_unsaved();
                self.unsaved.take_hitless(protocols, false);
            }
        }
    }

    /// Writes what is left. Unless a new process `is_to_follow`, the records for a hitless restart are removed.
    pub fn close(&mut self, protocols: &mut Protocols, router: &Router, is_to_follow: bool) {
        if !is_to_follow {
            (self.unsaved.is_hitless, self.unsaved.is_stale) = (false, true);
        }
        if let Some(store) = self.store.take() {
            self.is_closed_cleanly =
                store.close(|needs_all| self.unsaved.take(protocols, router, needs_all));
        }
        if !is_to_follow {
            self.leave_directory(true);
        }
    }
}

fn is_hitless_record(name: &str) -> bool {
    name.starts_with(HITLESS_PREFIX)
}

fn take_hitless_records(records: &mut Records) -> Records {
    records.extract_if(.., |name, _| is_hitless_record(name)).collect()
}

/// The records for a hitless restart are left out, since there is no forwarding to take over.
fn restore(locked: &LockedDirectory, pcc: &mut Pcc, router: &mut Router) -> Option<Records> {
    let mut records = locked.read()?;
    let mut hitless = take_hitless_records(&mut records);
    restore_lsps(&records, pcc, router)
        .inspect_err(|error| locked.set_aside(&format!("{error:#}")))
        .ok()?;
    records.append(&mut hitless);
    Some(records)
}

fn restore_lsps(records: &Records, pcc: &mut Pcc, router: &mut Router) -> Result<()> {
    pcc.restore(records, router)?;
    let view = pcc.view();
    info!(
        event = "state_restored",
        segments = view.segments,
        "restored {} LSPs, with {} segments from PCEs",
        view.lsps,
        view.segments
    );
    Ok(())
}
