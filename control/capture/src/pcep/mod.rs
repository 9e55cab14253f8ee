//! Decoding the PCEP messages in a file, for `treesid pcep decode`.

mod messages;
mod tcp;

use std::collections::BTreeMap;
use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{Context, Error, Result, anyhow, ensure};
use serde::Serialize;
use treesid_pcep::codec::VERSION;

use self::messages::Deframer;
pub use self::messages::{Content, Entry, Origin};
use self::tcp::{Segment, Stream, StreamEvent};
use crate::reader::CaptureReader;

/// The contents of a file, from [`decode_file`].
#[derive(Debug, Serialize)]
pub struct Decoded {
    /// The messages and undecodable parts, in the order in which they were completed.
    pub messages: Vec<Entry>,
}

/// Decodes a file of raw PCEP, or the TCP connections to or from `port` in a pcap or pcapng
/// capture.
///
/// It returns everything that it could decode, together with an error if the capture is damaged or
/// some part could not be decoded. Data inside TLS is skipped.
///
/// # Errors
///
/// The call fails if the file cannot be read, is empty, is of an unsupported format, or is a
/// capture with no data on `port`.
pub fn decode_file(path: &Path, port: u16) -> Result<(Decoded, Option<Error>)> {
    let name = || path.display().to_string();
    let (mut file, mut bytes) =
        (File::open(path).context("cannot open the file").with_context(name)?, Vec::new());
    let mut read = |bytes: &mut Vec<u8>, limit| {
        (&mut file)
            .take(limit)
            .read_to_end(bytes)
            .context("cannot read the file")
            .with_context(name)
    };
    ensure!(read(&mut bytes, 4)? > 0, "{}: the file is empty", name());
    let mut messages = Vec::new();
    let failure = match bytes.first_chunk() {
        // No capture's magic number starts with the version bits of a PCEP header.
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
            let mut deframer = Deframer::default();
            deframer.push(&bytes, None, &mut messages);
            deframer.end(None, &mut messages);
            None
        }
    };
    let errors =
        messages.iter().filter(|entry| matches!(entry.content, Content::Unreadable { .. })).count();
    let failure = failure.or_else(|| {
        (errors > 0).then(|| {
            anyhow!("{}: {errors} of {} parts could not be decoded", name(), messages.len())
        })
    });
    Ok((Decoded { messages }, failure))
}

fn read_capture(mut reader: CaptureReader, port: u16, messages: &mut Vec<Entry>) -> Result<()> {
    let mut directions: BTreeMap<_, (Stream, Deframer, Origin)> = BTreeMap::new();
    let mut deliver = |deframer: &mut Deframer, origin, event: StreamEvent| match event {
        StreamEvent::Bytes(bytes) => deframer.push(bytes, Some(origin), messages),
        StreamEvent::Gap(len) => deframer.skip(len, Some(origin), messages),
        StreamEvent::End => deframer.end(Some(origin), messages),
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
        let (stream, deframer, last) = directions
            .entry((segment.from, segment.to))
            .or_insert_with(|| (Stream::default(), Deframer::default(), origin));
        *last = origin;
        stream.add(&segment, &mut |event| deliver(deframer, origin, event));
    };
    for (stream, deframer, last) in directions.values_mut() {
        stream.finish(&mut |event| deliver(deframer, *last, event));
    }
    outcome
}
