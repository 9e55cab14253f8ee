//! The thread that writes the state file, so that the control thread never waits long for the disk.

use std::fs::{self, File};
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::{MetadataExt, OpenOptionsExt, fchown};
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use treesid_protocol::state::{Edits, Records};

use super::format;
use super::index::Index;

/// An append survives a crash of the process at once, and a crash of the machine after about this long.
const SYNC_INTERVAL: Duration = Duration::from_secs(1);
const RETRY_INTERVAL: Duration = Duration::from_secs(3);
/// The file is written afresh once more than half of it, and at least this much, is out of date. One that
/// has only gained records would come out no shorter.
const MIN_STALE_BYTES: u64 = 1 << 20;

pub struct Batch {
    pub edits: Edits,
    /// The edits set every record that there is.
    pub is_all: bool,
}

pub struct Outcome {
    /// The outcome answers a batch of edits, rather than a retry.
    pub is_of_edits: bool,
    /// The file was damaged, and can be written again only from a batch with every record.
    pub needs_all: bool,
    pub error: Option<String>,
}

struct Writer {
    path: PathBuf,
    index: Index,
    /// The file that the index describes. It stays readable if it is deleted or a write fails.
    file: Option<File>,
    /// The file's length, or the last error and its time. After an error the file is written afresh.
    len: Result<u64, (String, Instant)>,
    unsynced_since: Option<Instant>,
    /// The file has been renamed since its directory was last synced.
    is_renamed: bool,
    /// A sync runs in a thread of its own, because an append must not wait for it.
    sync: Option<JoinHandle<io::Result<()>>>,
}

/// Starts the thread, which ends when the returned sender is dropped.
pub fn start(
    path: PathBuf,
    records: Records,
) -> io::Result<(mpsc::Sender<Batch>, mpsc::Receiver<Outcome>)> {
    let ((batches, inbox), (outbox, outcomes)) = (mpsc::channel(), mpsc::channel());
    thread::Builder::new().name("state".into()).spawn(move || {
        let (mut writer, mut is_of_edits) = (Writer::new(path, records), false);
        loop {
            let _ = outbox.send(Outcome {
                is_of_edits,
                needs_all: writer.index.is_incomplete,
                error: writer.len.as_ref().err().map(|(error, _)| error.clone()),
            });
            writer.sync_after(SYNC_INTERVAL);
            is_of_edits = match inbox.recv_timeout(SYNC_INTERVAL) {
                Err(RecvTimeoutError::Disconnected) => return writer.close(),
                batch => batch.map(|batch| writer.take(batch)).is_ok(),
            };
            writer.rewrite_if_due();
        }
    })?;
    Ok((batches, outcomes))
}

fn noted<T>(outcome: io::Result<T>) -> Result<T, (String, Instant)> {
    outcome.map_err(|error| (error.to_string(), Instant::now()))
}

impl Writer {
    fn new(path: PathBuf, records: Records) -> Self {
        let mut writer = Self {
            path,
            index: Index::of(records),
            file: None,
            len: Ok(0),
            unsynced_since: None,
            is_renamed: false,
            sync: None,
        };
        writer.rewrite();
        writer
    }

    /// Returns `None` if the work fails, or is not done because of an earlier error.
    fn with_file<T>(&mut self, work: impl FnOnce(&File, &mut u64) -> io::Result<T>) -> Option<T> {
        let outcome = work(self.file.as_ref()?, self.len.as_mut().ok()?);
        noted(outcome).map_err(|failure| self.len = Err(failure)).ok()
    }

    fn take(&mut self, Batch { edits, is_all }: Batch) {
        if is_all {
            self.index = Index::default();
            self.index.apply(edits, &[]);
            return self.rewrite();
        }
        let offsets = self.with_file(|mut file, len| {
            let edits = edits.iter().map(|(name, record)| (&**name, record.as_deref()));
            let lens = edits.clone().map(|(name, json)| format::line_len(name, json.unwrap_or("")));
            let mut line = Vec::with_capacity(lens.sum::<u64>() as usize);
            let mut offsets = format::fill_line(&mut line, edits)?;
            offsets.iter_mut().for_each(|offset| *offset += *len);
            *len += line.len() as u64;
            file.write_all(&line).map(|()| offsets)
        });
        self.unsynced_since.get_or_insert_with(Instant::now);
        self.index.apply(edits, &offsets.unwrap_or_default());
    }

    /// Starts a sync if none is running, and a write has waited for at least `age`.
    fn sync_after(&mut self, age: Duration) {
        if self.sync.as_ref().is_some_and(|sync| !sync.is_finished()) {
            return;
        }
        self.await_sync();
        if self.unsynced_since.take_if(|since| since.elapsed() >= age).is_some() {
            let is_renamed = std::mem::take(&mut self.is_renamed);
            let directory = self.path.parent().filter(|_| is_renamed).map(Path::to_owned);
            self.sync = self.with_file(|file, _| start_sync(file.try_clone()?, directory));
        }
    }

    fn await_sync(&mut self) {
        if let Some(Ok(outcome)) = self.sync.take().map(JoinHandle::join) {
            self.with_file(|_, _| outcome);
        }
    }

    /// Returns once every write is on the disk.
    fn close(mut self) {
        self.await_sync();
        self.sync_after(Duration::ZERO);
        self.await_sync();
    }

    fn rewrite_if_due(&mut self) {
        let live_bytes = self.index.live_bytes();
        let is_due = match &self.len {
            Ok(len) => *len > live_bytes + live_bytes.max(MIN_STALE_BYTES),
            Err((_, since)) => since.elapsed() >= RETRY_INTERVAL,
        };
        if is_due && !self.index.is_incomplete {
            self.rewrite();
        }
    }

    /// The old file stays until the new one is whole, and on the disk.
    fn rewrite(&mut self) {
        let draft = self.path.with_added_extension("new");
        let mut options = File::options();
        options.read(true).write(true).create(true).truncate(true).mode(0o600);
        let written = options.open(&draft).and_then(|file| {
            let commit = |out: BufWriter<File>| replace(out.into_inner()?, &draft, &self.path);
            self.index.copy(self.file.as_ref(), BufWriter::new(file), commit)
        });
        self.len = noted(written).map(|(file, len)| {
            (self.file, self.is_renamed) = (Some(file), true);
            self.unsynced_since.get_or_insert_with(Instant::now);
            len
        });
        if self.len.is_err() {
            let _ = fs::remove_file(&draft);
        }
    }
}

fn start_sync(file: File, directory: Option<PathBuf>) -> io::Result<JoinHandle<io::Result<()>>> {
    thread::Builder::new().name("state-sync".into()).spawn(move || {
        file.sync_data()?;
        directory.map_or(Ok(()), |directory| File::open(directory)?.sync_all())
    })
}

/// Moves `file` from `draft` to `path`, and returns it with its length.
fn replace(file: File, draft: &Path, path: &Path) -> io::Result<(File, u64)> {
    // A run by root must not leave a file that the directory's own user cannot read.
    if let Some(Ok(directory)) = path.parent().map(fs::metadata) {
        let _ = fchown(&file, Some(directory.uid()), Some(directory.gid()));
    }
    // With no old file to protect, appends need not wait for the disk.
    if path.exists() {
        file.sync_all()?;
    }
    fs::rename(draft, path)?;
    file.metadata().map(|metadata| (file, metadata.len()))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn batch(edits: &[(&str, Option<&str>)], is_all: bool) -> Batch {
        let edits = edits.iter().map(|&(name, json)| (name.into(), json.map(Into::into)));
        Batch { edits: edits.collect(), is_all }
    }

    fn saved(writer: &Writer) -> String {
        serde_json::to_string(&format::parse(&fs::read(&writer.path).unwrap()).unwrap()).unwrap()
    }

    /// It has `a` from a whole file, and `b` and `c` from one append.
    fn writer_in(directory: &Path) -> Writer {
        let records = serde_json::from_str(r#"{"a":1,"b":0}"#).unwrap();
        let mut writer = Writer::new(directory.join("state"), records);
        writer.take(batch(&[("b", Some("[2]")), ("c", Some("33"))], false));
        writer
    }

    #[test]
    fn the_file_is_rewritten_when_its_records_are_replaced_but_not_when_they_are_added() {
        let directory = tempfile::tempdir().unwrap();
        let mut writer = Writer::new(directory.path().join("state"), Records::new());
        let mut set = |number: u32| {
            let record = format!("{:?}", "x".repeat(100_000));
            writer.take(batch(&[(&format!("lsp {number}"), Some(&record))], false));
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

    #[test]
    fn no_record_is_lost_while_the_file_is_gone_and_cannot_be_written() {
        let directory = tempfile::tempdir().unwrap();
        let mut writer = writer_in(directory.path());
        fs::remove_dir_all(directory.path()).unwrap();
        writer.rewrite();
        assert!(writer.len.is_err());
        writer.take(batch(&[("c", None), ("d", Some("4"))], false));
        fs::create_dir(directory.path()).unwrap();
        for _ in 0..2 {
            writer.rewrite();
            assert_eq!(saved(&writer), r#"{"a":1,"b":[2],"d":4}"#);
        }
    }

    #[test]
    fn a_file_that_was_changed_is_replaced_only_once_every_record_has_come_again() {
        let damages: [fn(String) -> String; 2] = [|text| text.replace("[2]", "[7]"), |_| "".into()];
        for damage in damages {
            let directory = tempfile::tempdir().unwrap();
            let mut writer = writer_in(directory.path());
            let damaged = damage(fs::read_to_string(&writer.path).unwrap());
            fs::write(&writer.path, &damaged).unwrap();
            writer.rewrite();
            writer.take(batch(&[("d", Some("4"))], false));
            writer.len.as_mut().unwrap_err().1 -= RETRY_INTERVAL;
            writer.rewrite_if_due();
            assert!(writer.index.is_incomplete);
            assert_eq!(fs::read_to_string(&writer.path).unwrap(), damaged);

            writer.take(batch(&[("a", Some("1")), ("b", Some("[2]"))], true));
            assert_eq!(saved(&writer), r#"{"a":1,"b":[2]}"#);
            assert!(writer.len.is_ok() && !writer.index.is_incomplete);
        }
    }
}
