//! PCEP messages from a file, for `treesid pcep decode`.

mod messages;
mod tcp;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Error, Result, anyhow, ensure};
use serde::Serialize;
use treesid_pcep::codec::VERSION;

use self::messages::MessageFinder;
pub use self::messages::{Content, Entry, Origin};
use self::tcp::{Piece, Segment, Stream};
use crate::reader::CaptureReader;

#[derive(Debug, Serialize)]
pub struct Decoded {
    pub messages: Vec<Entry>,
}

/// Returns all that could be decoded, and why something could not, if so.
pub fn decode_file(path: &Path, port: u16) -> Result<(Decoded, Option<Error>)> {
    let name = || path.display().to_string();
    let (mut file, mut bytes) =
        (File::open(path).context("cannot open the file").with_context(name)?, Vec::new());
    let mut read = |bytes: &mut Vec<u8>, most| {
        (&mut file).take(most).read_to_end(bytes).context("cannot read the file").with_context(name)
    };
    ensure!(read(&mut bytes, 4)? > 0, "{}: the file is empty", name());
    let mut messages = Vec::new();
    let failure = match bytes.first_chunk() {
        // No capture starts as a PCEP header does.
        Some(&magic) if magic[0] >> 5 != VERSION => {
            let reader = CaptureReader::resume(path, magic, file, tcp::accept_framing);
            let failure = read_capture(
                reader.context("this is no raw PCEP, which starts with the byte 0x20")?,
                port,
                &mut messages,
            )
            .err();
            ensure!(
                failure.is_some() || !messages.is_empty(),
                "{}: nothing was sent on TCP port {port}; name another with --port",
                name()
            );
            failure
        }
        _ => {
            read(&mut bytes, u64::MAX)?;
            let mut finder = MessageFinder::default();
            finder.take(&bytes, None, &mut messages);
            finder.end(None, &mut messages);
            None
        }
    };
    let faults =
        messages.iter().filter(|entry| matches!(entry.content, Content::Unreadable { .. })).count();
    let failure = failure.or_else(|| {
        (faults > 0).then(|| {
            anyhow!("{}: {faults} of {} parts could not be decoded", name(), messages.len())
        })
    });
    Ok((Decoded { messages }, failure))
}

fn read_capture(mut reader: CaptureReader, port: u16, messages: &mut Vec<Entry>) -> Result<()> {
    let mut directions: BTreeMap<_, (Stream, MessageFinder, Origin)> = BTreeMap::new();
    let mut pass_on = |finder: &mut MessageFinder, origin, piece: Piece| match piece {
        Piece::Bytes(bytes) => finder.take(bytes, Some(origin), messages),
        Piece::Gap(len) => finder.skip(len, Some(origin), messages),
        Piece::End => finder.end(Some(origin), messages),
    };
    let outcome = loop {
        let captured = match reader.next_frame() {
            Ok(Some(captured)) => captured,
            ended => break ended.map(drop),
        };
        let Some(segment) = Segment::of(&captured)
            .filter(|segment| [segment.from.port(), segment.to.port()].contains(&port))
        else {
            continue;
        };
        let origin =
            Origin { time: captured.time.as_secs_f64(), from: segment.from, to: segment.to };
        let (stream, finder, last) = directions
            .entry((segment.from, segment.to))
            .or_insert_with(|| (Stream::default(), MessageFinder::default(), origin));
        *last = origin;
        stream.add(&segment, &mut |piece| pass_on(finder, origin, piece));
    };
    for (stream, finder, last) in directions.values_mut() {
        stream.finish(&mut |piece| pass_on(finder, *last, piece));
    }
    outcome
}
