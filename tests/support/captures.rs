//! Classic pcap files, and tshark's opinion of them.

use std::path::Path;
use std::process::Command;

use super::cli::run;
use super::packets::{Bytes, hex};

/// Frames with their times in microseconds.
pub fn pcap<'a>(frames: impl IntoIterator<Item = (u64, &'a Bytes)>) -> Bytes {
    let mut file = hex("d4c3b2a1 0200 0400 00000000 00000000 00000400 01000000");
    for (time, frame) in frames {
        let len = frame.len() as u32;
        file.extend(
            [(time / 1_000_000) as u32, (time % 1_000_000) as u32, len, len]
                .into_iter()
                .flat_map(u32::to_le_bytes),
        );
        file.extend(frame);
    }
    file
}

/// No frames if there is no file.
pub fn read_pcap(path: &Path) -> Vec<Bytes> {
    let Ok(file) = std::fs::read(path) else { return Vec::new() };
    assert_eq!((&file[..4], file[20]), (&hex("d4c3b2a1")[..], 1), "classic pcap of Ethernet");
    let (mut rest, mut frames) = (&file[24..], Vec::new());
    while let Some((header, body)) = rest.split_first_chunk::<16>() {
        let (frame, after) = body.split_at(u32::from_le_bytes(header.as_chunks().0[2]) as usize);
        frames.push(frame.to_vec());
        rest = after;
    }
    frames
}

/// For each frame, `fields` separated by spaces. Fails if tshark remarks on any frame, or on any checksum.
pub fn dissect(frames: &[Bytes], fields: &[&str]) -> Vec<String> {
    let without_remarks = |line: String| {
        let values =
            line.strip_prefix("\t\t").unwrap_or_else(|| panic!("tshark complains: {line}"));
        values.split_whitespace().collect::<Vec<_>>().join(" ")
    };
    let fields = [&["_ws.expert", "_ws.malformed"], fields].concat();
    tshark_fields(frames, &fields).into_iter().map(without_remarks).collect()
}

/// For each frame, `fields` separated by tabs.
pub fn tshark_fields(frames: &[Bytes], fields: &[&str]) -> Vec<String> {
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, pcap((0..).zip(frames))).unwrap();
    let mut tshark = Command::new("tshark");
    tshark.arg("-nr").arg(file.path());
    tshark.args([
        "-o",
        "ip.check_checksum:TRUE",
        "-o",
        "udp.check_checksum:TRUE",
        "-d",
        "udp.port==5000,data",
        "-T",
        "fields",
    ]);
    tshark.args(fields.iter().flat_map(|field| ["-e", field]));
    let output = run(&mut tshark).succeeded().stdout;
    assert_eq!(output.lines().count(), frames.len());
    output.lines().map(Into::into).collect()
}
