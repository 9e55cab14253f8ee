//! The file is lines of text. The first is `treesid state VERSION COUNT`. Each other is a CRC-32 and a JSON
//! object of edits, which sets or with `null` removes records by name.
//!
//! The first COUNT of those were written at once, and the rest were appended. So a last line without its end is
//! an append that was cut off, and is ignored. Any other error is damage.

use std::collections::BTreeMap;
use std::io::{self, Write};

use anyhow::{Context, Result, ensure};
use serde_json::value::RawValue;
use treesid_protocol::state::Records;

const MAGIC: &str = "treesid state ";
const VERSION: u32 = 1;
/// The checksum and a space come first.
const JSON_START: usize = 9;

type ParsedEdits = BTreeMap<String, Option<Box<RawValue>>>;

/// Reads the records of a state file. It fails if the file is damaged, or if a later release wrote it in a
/// newer format.
pub fn parse(bytes: &[u8]) -> Result<Records> {
    let mut lines =
        bytes.split_inclusive(|&byte| byte == b'\n').filter_map(|line| line.strip_suffix(b"\n"));
    let header = lines.next().and_then(|line| str::from_utf8(line).ok()?.strip_prefix(MAGIC));
    let mut numbers =
        header.unwrap_or_default().split(' ').map_while(|word| word.parse::<u32>().ok());
    let version = numbers
        .next()
        .filter(|&version| version > 0)
        .context("it is damaged, or is no state file")?;
    ensure!(
        version <= VERSION,
        "a newer treesid wrote it, in version {version}, and this one reads up to {VERSION}"
    );
    let (count, mut records, mut found) =
        (numbers.next().context("it is damaged in line 1")?, Records::new(), 0);
    for line in lines {
        found += 1;
        apply(
            &mut records,
            read_line(line).with_context(|| format!("it is damaged in line {}", found + 1))?,
        );
    }
    ensure!(found >= count, "it is damaged: only {found} of its {count} records are there");
    Ok(records)
}

fn read_line(line: &[u8]) -> Option<ParsedEdits> {
    let (checksum, json) = line.split_at_checked(JSON_START)?;
    (checksum == format!("{:08x} ", crc32fast::hash(json)).as_bytes())
        .then(|| serde_json::from_slice(json).ok())?
}

fn apply(records: &mut Records, edits: ParsedEdits) {
    for (name, record) in edits {
        match record {
            Some(record) => records.insert(name, record),
            None => records.remove(&name),
        };
    }
}

/// Fills `line` with a line of `edits`, each of which is a name and a record's JSON. Returns where
/// each JSON starts in it.
pub(super) fn fill_line<'a>(
    line: &mut Vec<u8>,
    edits: impl IntoIterator<Item = (&'a str, Option<&'a str>)>,
) -> io::Result<Vec<u64>> {
    let mut starts = Vec::new();
    line.clear();
    line.resize(JSON_START, b' ');
    line.push(b'{');
    for (index, (name, record)) in edits.into_iter().enumerate() {
        line.extend((index > 0).then_some(b','));
        serde_json::to_writer(&mut *line, name)?;
        line.push(b':');
        starts.push(line.len() as u64);
        line.extend(record.unwrap_or("null").as_bytes());
    }
    line.push(b'}');
    let checksum = crc32fast::hash(&line[JSON_START..]);
    write!(&mut line[..], "{checksum:08x}")?;
    line.push(b'\n');
    Ok(starts)
}

/// Returns the length of a line that has only this record.
pub(super) fn line_len(name: &str, record: &str) -> u64 {
    (JSON_START + "{\"\":}\n".len() + name.len() + record.len()) as u64
}

/// Returns the first line of a file that is written with so many records.
pub(super) fn header(count: usize) -> String {
    format!("{MAGIC}{VERSION} {count}\n")
}
