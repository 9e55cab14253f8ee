//! The file is lines of text. The first is `treesid state VERSION COUNT`. Each other is a CRC-32 and a JSON
//! object of edits, which sets or with `null` removes records by name.
//!
//! The first COUNT of those were written at once, and the rest were appended. So a last line without its end is
//! an append that was cut off, and is ignored. Any other error is damage.

use std::io::{self, Write};

use anyhow::{Context, Result, ensure};
use serde::Serialize;
use treesid_protocol::state::{Edits, Records};

const MAGIC: &str = "treesid state ";
const VERSION: u32 = 1;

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

fn read_line(line: &[u8]) -> Option<Edits> {
    let (checksum, json) = line.split_at_checked(9)?;
    (checksum == format!("{:08x} ", crc32fast::hash(json)).as_bytes())
        .then(|| serde_json::from_slice(json).ok())?
}

pub(super) fn apply(records: &mut Records, edits: Edits) {
    for (name, record) in edits {
        match record {
            Some(record) => records.insert(name, record),
            None => records.remove(&name),
        };
    }
}

pub(super) fn line(edits: &impl Serialize) -> io::Result<String> {
    let json = serde_json::to_string(edits)?;
    Ok(format!("{:08x} {json}\n", crc32fast::hash(json.as_bytes())))
}

pub(super) fn write_all(records: &Records, out: &mut impl Write) -> io::Result<()> {
    writeln!(out, "{MAGIC}{VERSION} {}", records.len())?;
    records.iter().try_for_each(|record| {
        out.write_all(line(&std::collections::BTreeMap::from([record]))?.as_bytes())
    })
}
