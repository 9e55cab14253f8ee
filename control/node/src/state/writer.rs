//! The thread that alone waits for the disk.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::{Duration, Instant};

use treesid_protocol::state::{Edits, Records};

use super::format::{self, RecordTexts};

/// An append survives a crash of the process at once, and a crash of the machine after about this long.
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(3);
/// The file is written afresh once more than half of it, and at least this much, is out of date. One that
/// has only gained records would come out no shorter.
const MIN_STALE_BYTES: u64 = 1 << 20;

pub struct Outcome {
    /// The outcome answers a batch of edits, rather than a retry.
    pub is_of_edits: bool,
    pub error: Option<String>,
}

struct Writer {
    path: PathBuf,
    records: RecordTexts,
    /// The length that a file of just those records would have.
    live_bytes: u64,
    /// The open file and its length. After an error it is written afresh.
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
        let records: RecordTexts =
            records.into_iter().map(|(name, record)| (name, record.into())).collect();
        let live_bytes = records.iter().map(|(name, record)| format::line_len(name, record)).sum();
        let file = noted(rewrite(&path, &records));
        let mut writer = Writer { file, path, records, live_bytes, unsynced_since: None };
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
        if let Ok((file, len)) = &mut self.file
            && let Err(failure) = noted(work(file, len))
        {
            self.file = Err(failure);
        }
    }

    fn append(&mut self, edits: Edits) {
        self.with_file(|file, len| {
            let edits = edits.iter().map(|(name, record)| (&**name, record.as_deref()));
            let lens = edits.clone().map(|(name, json)| format::line_len(name, json.unwrap_or("")));
            let mut line = Vec::with_capacity(lens.sum::<u64>() as usize);
            format::fill_line(&mut line, edits)?;
            *len += line.len() as u64;
            file.write_all(&line)
        });
        self.unsynced_since.get_or_insert_with(Instant::now);
        for (name, record) in edits {
            let name_len = format::line_len(&name, "");
            let len = |record: &str| name_len + record.len() as u64;
            self.live_bytes += record.as_deref().map_or(0, len);
            let old = match record {
                Some(record) => self.records.insert(name, record),
                None => self.records.remove(&name),
            };
            self.live_bytes -= old.as_deref().map_or(0, len);
        }
    }

    fn sync_after(&mut self, age: Duration) {
        if self.unsynced_since.take_if(|since| since.elapsed() >= age).is_some() {
            self.with_file(|file, _| file.sync_data());
        }
    }

    fn rewrite_if_due(&mut self) {
        let is_due = match &self.file {
            Ok((_, len)) => *len > self.live_bytes + self.live_bytes.max(MIN_STALE_BYTES),
            Err((_, since)) => since.elapsed() >= RETRY_INTERVAL,
        };
        if is_due {
            self.file = noted(rewrite(&self.path, &self.records));
        }
    }
}

/// The old file stays until the new one is whole, and on the disk.
fn rewrite(path: &Path, records: &RecordTexts) -> io::Result<(File, u64)> {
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
        file.metadata().map(|metadata| (file, metadata.len()))
    };
    write().inspect_err(|_| drop(fs::remove_file(&draft)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_file_is_rewritten_when_its_records_are_replaced_but_not_when_they_are_added() {
        let directory = tempfile::tempdir().unwrap();
        let (path, records) = (directory.path().join("state"), RecordTexts::default());
        let file = noted(rewrite(&path, &records));
        let mut writer = Writer { file, path, records, live_bytes: 0, unsynced_since: None };
        let mut set = |number: u32| {
            let record = format!("{:?}", "x".repeat(100_000)).into();
            writer.append([(format!("lsp {number}"), Some(record))].into());
            writer.rewrite_if_due();
            fs::read(&writer.path).unwrap()
        };
        let grown = (0..30).map(&mut set).fold(Vec::new(), |_, last| last);
        assert!(grown.starts_with(b"treesid state 1 0\n"));
        for number in (0..30).cycle().take(70) {
            assert!(set(number).len() <= 2 * grown.len());
        }
        assert_eq!(format::parse(&set(0)).unwrap().len(), 30);
    }
}
