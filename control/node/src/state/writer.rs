//! The thread that alone waits for the disk.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use treesid_protocol::state::{Edits, Records};

use super::format;

/// An append survives a crash of the process at once, and a crash of the machine after about this long.
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(3);
/// The file is written afresh once it has doubled, and has grown by this.
const MIN_GROWTH: u64 = 1 << 20;

pub struct Outcome {
    /// The outcome answers a batch of edits, rather than a retry.
    pub is_of_edits: bool,
    pub error: Option<String>,
}

struct Writer {
    path: PathBuf,
    records: Records,
    /// The open file, and how many more bytes may be appended to it. After an error it is written afresh.
    file: Result<(File, u64), (String, Instant)>,
    unsynced_since: Option<Instant>,
}

/// Starts the thread, which ends when the returned sender is dropped.
pub fn start(
    path: PathBuf,
    records: Records,
) -> io::Result<(mpsc::Sender<Edits>, mpsc::Receiver<Outcome>)> {
    let ((edits, inbox), (outbox, outcomes)) = (mpsc::channel(), mpsc::channel());
    std::thread::Builder::new().name("state".into()).spawn(move || {
        let mut writer =
            Writer { file: noted(rewrite(&path, &records)), path, records, unsynced_since: None };
        let mut is_of_edits = false;
        loop {
            let _ = outbox.send(Outcome {
                is_of_edits,
                error: writer.file.as_ref().err().map(|(error, _)| error.clone()),
            });
            writer.sync_after(SYNC_INTERVAL);
            is_of_edits = match inbox.recv_timeout(SYNC_INTERVAL) {
                Err(RecvTimeoutError::Disconnected) => return writer.sync_after(Duration::ZERO),
                edits => edits.map(|edits| writer.append(edits)).is_ok(),
            };
            writer.rewrite_if_due();
        }
    })?;
    Ok((edits, outcomes))
}

fn noted<T>(outcome: io::Result<T>) -> Result<T, (String, Instant)> {
    outcome.map_err(|error| (error.to_string(), Instant::now()))
}

impl Writer {
    fn with_file(&mut self, work: impl FnOnce(&mut File, &mut u64) -> io::Result<()>) {
        if let Ok((file, room)) = &mut self.file
            && let Err(failure) = noted(work(file, room))
        {
            self.file = Err(failure);
        }
    }

    fn append(&mut self, edits: Edits) {
        self.with_file(|file, room| {
            let line = format::line(&edits)?;
            *room = room.saturating_sub(line.len() as u64);
            file.write_all(line.as_bytes())
        });
        self.unsynced_since.get_or_insert_with(Instant::now);
        format::apply(&mut self.records, edits);
    }

    fn sync_after(&mut self, age: Duration) {
        if self.unsynced_since.take_if(|since| since.elapsed() >= age).is_some() {
            self.with_file(|file, _| file.sync_data());
        }
    }

    fn rewrite_if_due(&mut self) {
        if self
            .file
            .as_ref()
            .map_or_else(|(_, since)| since.elapsed() >= RETRY_INTERVAL, |(_, room)| *room == 0)
        {
            self.file = noted(rewrite(&self.path, &self.records));
        }
    }
}

/// The old file stays until the new one is whole, and on the disk.
fn rewrite(path: &Path, records: &Records) -> io::Result<(File, u64)> {
    let draft = path.with_added_extension("new");
    let write = || {
        let mut out = BufWriter::new(
            File::options().write(true).create(true).truncate(true).mode(0o600).open(&draft)?,
        );
        format::write_all(records, &mut out)?;
        let file = out.into_inner()?;
        // A run by root must not leave a file that the directory's own user cannot read.
        if let Some(Ok(directory)) = path.parent().map(fs::metadata) {
            let _ = fchown(&file, Some(directory.uid()), Some(directory.gid()));
        }
        file.sync_all().and_then(|()| fs::rename(&draft, path))?;
        path.parent().map(|directory| File::open(directory)?.sync_all()).transpose()?;
        file.metadata().map(|metadata| (file, metadata.len().max(MIN_GROWTH)))
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}
