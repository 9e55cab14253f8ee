//! The database in etcd, as a log of rows with one line of JSON for each.
//!
//! etcd limits a transaction to 128 operations and 1.5 MiB, and one commit can be far larger. So
//! the lines are cut into chunks, each under a numbered key, and the `head` key says which chunks
//! count. A commit appends its chunks, and then moves the head. Once the log is much longer than
//! the database, a commit writes all rows again and drops the chunks before them.

use std::collections::BTreeSet;
use std::ops::Range;
use std::time::Duration;

use anyhow::{Context, Result, anyhow, bail, ensure};
use serde::{Deserialize, Serialize};

use super::Election;
use super::etcd::Etcd;
use super::messages::{
    Compare, KeyRange, KeyValue, Operation, PutRequest, TxnRequest, TxnResponse,
};
use super::state::State;
use crate::controller::Stored;
use crate::store::{Key, Replica, Row};

const FORMAT: u32 = 1;
const CHUNK_LEN: usize = 512 << 10;
const CHUNKS_PER_READ: u64 = 32;
/// The log is rewritten once it is this much longer than twice the database.
const SLACK: usize = 1 << 20;
/// Each request is tried this often on each endpoint, with twice the time limit at each attempt.
const ATTEMPTS: u32 = 4;
const RETRY_DELAY: Duration = Duration::from_millis(200);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
struct Head {
    format: u32,
    /// The leader of this term has written the head.
    term: u64,
    first: u64,
    end: u64,
    /// This is the CRC-32 of the chunks from `first` to before `end`.
    checksum: u32,
}

pub(crate) struct Log {
    etcd: Etcd,
    election: Election,
    /// The replica has the rows as of this head, whose bytes in etcd are `head_value`.
    head: Head,
    head_value: Option<Vec<u8>>,
    /// The election had this head at the last read, which may have found a later one.
    head_seen: Option<Vec<u8>>,
    /// This is the length of the head's chunks together.
    len: usize,
    replica: Replica,
}

pub(crate) enum CommitError {
    NotStored(anyhow::Error),
    /// The transaction was sent and got no answer, so etcd may have carried it out.
    InDoubt(anyhow::Error),
}

/// The database in etcd is damaged or too new, so trying again does not help.
#[derive(Debug, thiserror::Error)]
#[error("cannot use the database in etcd")]
pub(crate) struct Unusable;

fn checksum(before: u32, bytes: &[u8]) -> u32 {
    let mut hasher = crc32fast::Hasher::new_with_initial(before);
    hasher.update(bytes);
    hasher.finalize()
}

fn encode(rows: impl IntoIterator<Item = impl Serialize>, bytes: &mut Vec<u8>) -> Result<()> {
    rows.into_iter().try_for_each(|row| {
        serde_json::to_writer(&mut *bytes, &row)?;
        bytes.push(b'\n');
        Ok(())
    })
}

fn read_head(value: Option<&[u8]>) -> Result<Head> {
    let Some(value) = value else { return Ok(Head::default()) };
    let head: Head = serde_json::from_slice(value).context("its head is damaged")?;
    ensure!(head.format > 0 && head.first <= head.end, "its head is damaged");
    let format = head.format;
    ensure!(format <= FORMAT, "it has format {format}, and this treesid knows up to {FORMAT}");
    Ok(head)
}

impl Log {
    pub(super) fn new(etcd: Etcd, election: Election) -> Self {
        let (head, head_value, head_seen, len, replica) = Default::default();
        Self { etcd, election, head, head_value, head_seen, len, replica }
    }

    /// Returns whether the replica has all that the election has seen.
    pub fn is_current(&self, state: &State) -> bool {
        [&self.head_value, &self.head_seen].contains(&&state.head)
    }

    /// Returns the term of the last commit, and the log's end, which only ever grows. Both are 0 if
    /// there is no database yet.
    pub fn position(&self) -> (u64, u64) {
        (if self.head.end == 0 { 0 } else { self.head.term }, self.head.end)
    }

    pub fn read(&self, keys: &BTreeSet<Key>) -> Result<Stored> {
        self.replica.read(keys).context(Unusable)
    }

    fn chunk_key(&self, index: u64) -> String {
        self.etcd.settings.key(&format!("log/{index:020}"))
    }

    fn chunk_range(&self, Range { start, end }: Range<u64>) -> KeyRange {
        KeyRange::new(self.chunk_key(start), self.chunk_key(end))
    }

    /// Reads the head's value, and some chunks as of the same revision.
    async fn get(
        &mut self,
        chunks: Option<KeyRange>,
        allows_stale: bool,
    ) -> Result<(Option<Vec<u8>>, Vec<KeyValue>)> {
        let ranges = [Some(self.etcd.settings.head()), chunks];
        let txn = TxnRequest::reading(ranges.into_iter().flatten(), allows_stale);
        let is_hopeless =
            |state: &State| state.is_out_of_reach || !allows_stale && state.error.is_some();
        let mut response = self.transact(txn, is_hopeless).await?;
        Ok((response.take(0).pop().map(|head| head.value), response.take(1)))
    }

    /// Repeats a transaction until it is answered. It gives up as soon as `is_hopeless` holds.
    async fn transact(
        &mut self,
        txn: TxnRequest,
        is_hopeless: impl Fn(&State) -> bool,
    ) -> Result<TxnResponse> {
        let (etcd, mut last_error) = (&mut self.etcd, None);
        let attempts = async {
            for attempt in 0..ATTEMPTS {
                self.election.note_alive();
                match etcd.transact(&txn, etcd.short_timeout() * (1 << attempt)).await {
                    Ok(response) => return Some(response),
                    Err(error) => last_error = Some(error),
                }
                tokio::time::sleep(RETRY_DELAY).await;
            }
            None
        };
        let response = tokio::select! {
            biased;
            () = self.election.wait_until(is_hopeless) => None,
            response = attempts => response,
        };
        response.ok_or_else(|| {
            let known = || self.election.state().error.clone().map(|error| anyhow!(error));
            last_error.or_else(known).unwrap_or_else(|| anyhow!("the lease has run out"))
        })
    }

    /// Reads what others have committed, and returns the keys of the rows that it has changed. With
    /// `allows_stale` it needs no quorum, and may miss the last commits. The error is [`Unusable`]
    /// if the database is.
    pub async fn catch_up(&mut self, allows_stale: bool) -> Result<BTreeSet<Key>> {
        let head_seen = self.election.state().head.clone();
        let (value, _) = self.get(None, allows_stale).await?;
        let head = read_head(value.as_deref()).context(Unusable)?;
        if allows_stale && head.end <= self.head.end {
            return Ok(BTreeSet::new());
        }
        if value.is_none() {
            let any = KeyRange { limit: 1, ..self.chunk_range(0..u64::MAX) };
            let (head_now, chunks) = self.get(Some(any), allows_stale).await?;
            if head_now.is_none() && !chunks.is_empty() {
                return Err(anyhow!("it has a log, but its head is missing").context(Unusable));
            }
        }
        let mut appended = None;
        if head.first == self.head.first && head.end >= self.head.end {
            // The checksum fails if etcd has gone back to a snapshot, and has moved on from there.
            let bytes = self.fetch(self.head.end..head.end, &value, allows_stale).await?;
            appended = Some(bytes).filter(|it| checksum(self.head.checksum, it) == head.checksum);
        }
        let (is_whole, bytes) = match appended {
            Some(bytes) => (false, bytes),
            None => (true, self.fetch(head.first..head.end, &value, allows_stale).await?),
        };
        if is_whole && checksum(0, &bytes) != head.checksum {
            return Err(anyhow!("its log does not match its checksum").context(Unusable));
        }
        let rows = serde_json::Deserializer::from_slice(&bytes).into_iter();
        let rows: Vec<Row> = rows.collect::<Result<_, _>>().context(Unusable)?;
        let named = rows.iter().map(|row| row.key.clone()).collect();
        let old = is_whole.then(|| std::mem::take(&mut self.replica));
        rows.into_iter().for_each(|row| self.replica.apply(row));
        self.len = bytes.len() + if is_whole { 0 } else { self.len };
        (self.head, self.head_value, self.head_seen) = (head, value, head_seen);
        Ok(old.map_or(named, |old| old.differences(&self.replica)))
    }

    /// Reads the chunks that the head with the value `head` has listed.
    async fn fetch(
        &mut self,
        chunks: Range<u64>,
        head: &Option<Vec<u8>>,
        allows_stale: bool,
    ) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        for start in chunks.clone().step_by(CHUNKS_PER_READ as usize) {
            let end = chunks.end.min(start.saturating_add(CHUNKS_PER_READ));
            let (head_now, found) =
                self.get(Some(self.chunk_range(start..end)), allows_stale).await?;
            if found.len() as u64 != end - start {
                ensure!(head_now == *head, "the leader has rewritten the log meanwhile");
                return Err(anyhow!("a part of its log is missing").context(Unusable));
            }
            found.into_iter().for_each(|chunk| bytes.extend(chunk.value));
        }
        Ok(bytes)
    }

    /// Stores the rows, all or none, if this controller still leads in `term`. After an error it
    /// must resign, so that no two commits of one term ever use the same chunk.
    pub async fn commit(&mut self, rows: Vec<Row>, term: u64) -> Result<(), CommitError> {
        if self.head_value.is_none() && !rows.is_empty() {
            // With an empty head first, a first commit that breaks off leaves no log without one.
            Box::pin(self.commit(Vec::new(), term)).await?;
        }
        let is_rewrite = self.len > 2 * self.replica.len() + SLACK;
        let mut bytes = Vec::new();
        encode(is_rewrite.then(|| self.replica.rows()).into_iter().flatten(), &mut bytes)
            .and_then(|()| encode(&rows, &mut bytes))
            .map_err(CommitError::NotStored)?;
        let (start, chunks) = (self.head.end, bytes.chunks(CHUNK_LEN));
        let head = Head {
            format: FORMAT,
            term,
            first: if is_rewrite { start } else { self.head.first },
            end: start + chunks.len() as u64,
            checksum: checksum(if is_rewrite { 0 } else { self.head.checksum }, &bytes),
        };
        let value = serde_json::to_vec(&head).map_err(|it| CommitError::NotStored(it.into()))?;
        let put =
            |key, value: &[u8]| Operation::Put(PutRequest { key, value: value.into(), lease: 0 });
        let mut last = vec![put(self.etcd.settings.head().key, &value)];
        last.extend(is_rewrite.then(|| Operation::Delete(self.chunk_range(0..start))));
        for (index, chunk) in (start..).zip(chunks) {
            let operation = put(self.chunk_key(index), chunk);
            if index + 1 == head.end {
                last.push(operation);
            } else {
                self.write(vec![operation], term, None).await.map_err(CommitError::NotStored)?;
            }
        }
        self.write(last, term, Some(&value)).await.map_err(CommitError::InDoubt)?;
        rows.into_iter().for_each(|row| self.replica.apply(row));
        self.len = bytes.len() + if is_rewrite { 0 } else { self.len };
        (self.head, self.head_value, self.head_seen) = (head, Some(value.clone()), Some(value));
        Ok(())
    }

    /// Fails unless etcd has a quorum, and still has this controller as the leader. A commit that
    /// starts with this is rarely in doubt.
    pub async fn check_quorum(&mut self, term: u64) -> Result<()> {
        self.write(Vec::new(), term, None).await
    }

    /// Carries out the operations if this controller's key still exists, and the head has not moved.
    /// If the head has become `new_head`, an earlier attempt has carried them out.
    async fn write(
        &mut self,
        operations: Vec<Operation>,
        term: u64,
        new_head: Option<&Vec<u8>>,
    ) -> Result<()> {
        let (own_key, head) = (self.election.state().own.key.clone(), self.etcd.settings.head());
        let is_unmoved = match self.head_value.clone() {
            Some(value) => Compare::has_value(head.key.clone(), value),
            None => Compare::created(head.key.clone(), 0),
        };
        let conditions = vec![Compare::created(own_key, term as i64), is_unmoved];
        let txn = TxnRequest::new(conditions, operations, vec![Operation::Range(head)]);
        let mut response = self.transact(txn, |state| state.own_term() != Some(term)).await?;
        let found = response.take(0).pop();
        if !response.succeeded && new_head.is_none_or(|new| found.is_none_or(|it| it.value != *new))
        {
            bail!("this controller is no longer the leader");
        }
        Ok(())
    }
}
