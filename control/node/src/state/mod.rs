//! The state file, from which a router that restarts forwards again with no PCE.
//!
//! This module keeps named records safely, and the protocols give them their meaning.

mod format;
mod index;
mod writer;

use std::fs::{self, DirBuilder, File, TryLockError};
use std::io;
use std::os::unix::fs::DirBuilderExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc;
use std::time::{Duration, SystemTime};

use anyhow::{Context, Result, bail};
use tracing::{info, warn};
use treesid_management::views::StateFileView;
use treesid_protocol::state::Edits;
pub use treesid_protocol::state::Records;

pub use self::format::parse;

pub(crate) const FILE_NAME: &str = "router.state";
/// The control thread waits this long for a write, so that what a PCE is told has been kept. A slower disk
/// holds nothing up.
const WRITE_TIMEOUT: Duration = Duration::from_millis(50);
/// A hitless router waits longer, since the next process would take over without what was not written.
const HITLESS_WRITE_TIMEOUT: Duration = Duration::from_secs(1);
const STOP_TIMEOUT: Duration = Duration::from_secs(10);

/// Returns the directory of a hitless router whose file names none. It is beside the management socket.
pub(crate) fn fallback_directory(socket: &Path) -> PathBuf {
    std::path::absolute(socket).unwrap_or(socket.into()).with_added_extension("state")
}

pub(crate) struct Store {
    /// Whether the router is hitless, and so waits longer for a write.
    pub is_hitless: bool,
    path: PathBuf,
    edits: Option<mpsc::Sender<writer::Batch>>,
    outcomes: mpsc::Receiver<writer::Outcome>,
    is_writing: bool,
    needs_all: bool,
    error: Option<String>,
    _lock: File,
}

/// A directory that this router alone uses.
pub(crate) struct LockedDirectory {
    path: PathBuf,
    lock: File,
}

impl LockedDirectory {
    pub fn lock(directory: &Path) -> Result<Self> {
        let made = DirBuilder::new().recursive(true).mode(0o700).create(directory);
        let lock = made
            .and_then(|()| File::open(directory))
            .with_context(|| format!("cannot use {}", directory.display()))?;
        if let Err(TryLockError::WouldBlock) = lock.try_lock() {
            bail!("another router keeps its state in {}", directory.display());
        }
        Ok(Self { path: directory.join(FILE_NAME), lock })
    }

    /// Returns `None` if there is no file. A file that cannot be used is set aside.
    pub fn read(&self) -> Option<Records> {
        self.try_read().inspect_err(|error| self.set_aside(&format!("{error:#}"))).ok()?
    }

    /// Is like [`Self::read`], but leaves a file that cannot be used where it is.
    pub fn try_read(&self) -> Result<Option<Records>> {
        match fs::read(&self.path) {
            Err(error) if error.kind() == io::ErrorKind::NotFound => Ok(None),
            read => parse(&read.context("it cannot be read")?).map(Some),
        }
    }

    pub fn remove_file(&self) {
        let _ = fs::remove_file(&self.path);
    }

    /// Renames the file, if there is one, so that nothing overwrites it.
    pub fn set_aside(&self, cause: &str) {
        let seconds = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default().as_secs();
        let mut names =
            (seconds..).map(|number| self.path.with_added_extension(format!("{number}.unused")));
        let (aside, path) =
            (names.find(|name| !name.exists()).unwrap_or_default(), self.path.display());
        let cause = treesid_operator::printable(cause);
        match fs::rename(&self.path, &aside) {
            Ok(()) => warn!(
                event = "state_set_aside",
                "{path} is not used: {cause}. It is now {}",
                aside.display()
            ),
            Err(error) if error.kind() == io::ErrorKind::NotFound => {}
            Err(error) => warn!(
                event = "state_set_aside",
                "{path} is not used: {cause}. It cannot be renamed, so no state is kept: {error}"
            ),
        }
    }

    pub fn has_file(&self) -> bool {
        self.path.exists()
    }

    /// From now on the file has `records`, and the edits that follow.
    pub fn into_store(self, records: Records) -> io::Result<Store> {
        let (edits, outcomes) = writer::start(self.path.clone(), records)?;
        Ok(Store {
            is_hitless: false,
            path: self.path,
            edits: Some(edits),
            outcomes,
            is_writing: false,
            needs_all: false,
            error: None,
            _lock: self.lock,
        })
    }
}

impl Store {
    pub fn directory(&self) -> Option<&Path> {
        self.path.parent()
    }

    /// Returns whether the file may lack something, as of the last [`Self::save`].
    pub fn is_behind(&self) -> bool {
        self.error.is_some() || self.is_writing
    }

    pub fn view(&self) -> StateFileView {
        StateFileView { path: self.path.display().to_string(), error: self.error.clone() }
    }

    /// `take_edits` is told whether it must return every record. While a write is under way, it is
    /// not called, so a stalled disk costs no memory.
    pub fn save(&mut self, take_edits: impl FnOnce(bool) -> Edits) {
        self.await_writer(Duration::ZERO);
        if self.is_writing {
            return;
        }
        let batch = self.batch(take_edits);
        if batch.is_all || !batch.edits.is_empty() {
            self.is_writing = self.edits.as_ref().is_some_and(|writer| writer.send(batch).is_ok());
            self.await_writer(if self.is_hitless { HITLESS_WRITE_TIMEOUT } else { WRITE_TIMEOUT });
        }
    }

    fn batch(&self, take_edits: impl FnOnce(bool) -> Edits) -> writer::Batch {
        writer::Batch { edits: take_edits(self.needs_all), is_all: self.needs_all }
    }

    /// Waits for the last writes, up to a timeout. Returns whether everything is on the disk.
    pub fn close(mut self, take_edits: impl FnOnce(bool) -> Edits) -> bool {
        if let Some(writer) = self.edits.take() {
            let _ = writer.send(self.batch(take_edits));
        }
        loop {
            match self.outcomes.recv_timeout(STOP_TIMEOUT) {
                Ok(outcome) => self.note(outcome),
                Err(end) => {
                    return end == mpsc::RecvTimeoutError::Disconnected && self.error.is_none();
                }
            }
        }
    }

    fn await_writer(&mut self, timeout: Duration) {
        while let Ok(outcome) =
            self.outcomes.recv_timeout(if self.is_writing { timeout } else { Duration::ZERO })
        {
            self.note(outcome);
        }
    }

    fn note(&mut self, writer::Outcome { is_of_edits, needs_all, error }: writer::Outcome) {
        self.needs_all = needs_all;
        self.is_writing &= !is_of_edits;
        let path = self.path.display();
        match (std::mem::replace(&mut self.error, error), &self.error) {
            (None, Some(error)) => warn!(
                event = "state_failing",
                "cannot write {path}: {error}. Forwarding goes on, but a restart would find older state"
            ),
            (Some(_), None) => info!(event = "state_written", "{path} is up to date again"),
            _ => {}
        }
    }
}
