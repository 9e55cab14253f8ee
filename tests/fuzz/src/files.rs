//! Files: the state, the configuration, and captures.

use std::fs;

use toml::de::DeTable;
use treesid_capture::pcep::decode_file;
use treesid_node::config::{Config, Source};
use treesid_node::offline::OfflinePcc;
use treesid_node::state;

use crate::support::packets::{Bytes, hex};
use crate::support::pcep::tcp_frame;
use crate::{NODE, Target};

/// The lines of a state file, which get the right checksums, since a fuzzer would not find them.
pub const STATE: Target = Target { name: "state", seeds: states, run: restore };
pub const CONFIG: Target = Target { name: "config", seeds: configs, run: check };
pub const CAPTURE: Target = Target { name: "capture", seeds: captures, run: decode };

fn states() -> Vec<Bytes> {
    let lines = Vec::from_iter(
        include_str!("../../released/0.1.0/router.state").lines().skip(1).map(|line| &line[9..]),
    );
    lines.windows(2).chain([&lines[..]]).map(|some| some.join("\n").into()).collect()
}

fn restore(input: &[u8]) -> bool {
    let _ = state::parse(input);
    let line =
        |json: &[u8]| [format!("{:08x} ", crc32fast::hash(json)).as_bytes(), json, b"\n"].concat();
    let file = b"treesid state 1 0\n"
        .iter()
        .copied()
        .chain(input.split(|&byte| byte == b'\n').flat_map(line));
    let start = |records| OfflinePcc::new(&crate::CONFIG, &records);
    let Ok(mut pcc) = state::parse(&Vec::from_iter(file)).and_then(start) else { return false };
    assert_eq!(
        start(pcc.records()).unwrap().router().intent(),
        pcc.router().intent(),
        "a second restart changes it"
    );
    true
}

fn configs() -> Vec<Bytes> {
    vec![NODE.into(), include_bytes!("../../../docs/examples/server/router.toml").into()]
}

fn check(input: &[u8]) -> bool {
    let text = String::from_utf8_lossy(input);
    let parsed =
        Config::parse(Source::new("fuzz.toml", &*text)).map_err(|refusal| refusal.to_string());
    // It is read in pieces, and the parser of the whole is the judge.
    match (&parsed, DeTable::parse(&text).is_ok()) {
        (Ok(_), is_toml) => assert!(is_toml),
        (Err(refusal), is_toml) => assert!(
            !is_toml || !refusal.contains("invalid TOML") || text.contains("invalid TOML"),
            "{refusal}"
        ),
    }
    parsed.is_ok()
}

fn captures() -> Vec<Bytes> {
    let stream = crate::pcep::messages()[..3].concat();
    let frames = [0..50, 100..stream.len(), 40..100]
        .map(|part| tcp_frame(1 + part.start as u32, 0x18, &stream[part]));
    let word = |value: usize| (value as u32).to_be_bytes().to_vec();
    let record =
        |frame: &Bytes| [vec![0; 8], word(frame.len()), word(frame.len()), frame.clone()].concat();
    let block = |frame: &Bytes| {
        let padding = frame.len().next_multiple_of(4) - frame.len();
        let len = word(32 + frame.len() + padding);
        [word(6), len.clone(), word(0), record(frame), vec![0; padding], len].concat()
    };
    let pcap = hex("a1b2c3d4 0002 0004 00000000 00000000 0000ffff 00000001");
    let pcapng = hex(
        "0a0d0d0a 0000001c 1a2b3c4d 0001 0000 ffffffffffffffff 0000001c 00000001 00000020 0001 0000 0000ffff 0009 0001 09000000 00000000 00000020",
    );
    vec![
        [pcap, frames.each_ref().map(record).concat()].concat(),
        [pcapng, frames.each_ref().map(block).concat()].concat(),
        stream,
    ]
}

fn decode(input: &[u8]) -> bool {
    thread_local! {
        static FILE: tempfile::NamedTempFile = tempfile::NamedTempFile::new().unwrap();
    }
    let decoded =
        FILE.with(|file| fs::write(file, input).map(|()| decode_file(file.path(), 4189)).unwrap());
    decoded.is_ok_and(|(decoded, failure)| {
        serde_json::to_string(&decoded).map(|_| failure.is_none()).unwrap()
    })
}
