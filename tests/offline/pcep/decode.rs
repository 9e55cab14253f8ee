//! `treesid pcep decode`.

use std::fs;

use serde_json::Value;

use super::wire::*;
use crate::offline::samples::sample_folder;
use crate::support::captures::pcap;
use crate::support::cli::{Ran, treesid};

const SYN: u8 = 0x12;
const DATA: u8 = 0x18;

fn decode_bytes(bytes: &[u8], flags: &str) -> Ran {
    let file = tempfile::NamedTempFile::new().unwrap();
    fs::write(&file, bytes).unwrap();
    treesid(&[&"pcep", &"decode", &file.path(), &flags])
}

fn tree(bytes: &[u8]) -> Ran {
    decode_bytes(bytes, "--port=4189")
}

/// Each message's type, or its error.
fn summary(bytes: &[u8]) -> (Option<i32>, Vec<String>) {
    let ran = decode_bytes(bytes, "--json");
    let json: Value = serde_json::from_str(&ran.stdout).unwrap_or_else(|_| panic!("{ran:?}"));
    let of =
        |entry: &Value| entry.get("type").unwrap_or(&entry["error"]).as_str().unwrap().to_owned();
    (ran.code, json["messages"].as_array().unwrap().iter().map(of).collect())
}

fn capture(frames: &[Raw]) -> Raw {
    pcap((1_000_000..).zip(frames))
}

/// A transit segment's download, as in section 7 of the SR P2MP draft.
fn download() -> Raw {
    let identity = tlv(17, "7476 1b5b 326a") + &tlv(74, "c0000201 00000064 0000");
    let objects = [
        object(33, 1, &format!("00000000 00000001 {}", tlv(28, "00000002"))),
        object(32, 1, &format!("00000 109 {identity}")),
        object(44, 1, "00000007 0000 0000 03a98000"),
        object(
            45,
            1,
            &format!("00000000 00000001 {} {}", tlv(65523, "02000000"), tlv(65505, "beef")),
        ),
        object(7, 1, "2408 1004 0a000002 2408 0009 03a99000"),
        "6312 0008 01020304".into(),
    ];
    message(12, &objects.concat())
}

#[test]
fn the_tree_shows_every_part_and_the_unknown_with_its_bytes() {
    let expected = r#"PCInitiate
  SRP id=1
    PATH-SETUP-TYPE setup_type=PCECC
  LSP plsp_id=0 flags=delegate,administrative,p2mp operational=down
    SYMBOLIC-PATH-NAME tv\x1b[2j
    SR-IPV4-P2MP-POLICY-ID root=192.0.2.1 tree_id=100 instance_id=0
  CCI cc_id=7 label=15000
  PATH-ATTRIB operational=down path_id=1
    SR-P2MP-NODE-ROLE role=transit
    unknown code=65505 bytes=beef
  ERO
    SR
      IPV4-NODE 10.0.0.2
    SR sid.label=15001
  unknown code.class=99 code.type=1 bytes=01020304 mandatory
unknown 200
Keepalive
"#;
    assert_eq!(
        tree(&[download(), message(200, ""), KEEPALIVE.into()].concat()).succeeded().stdout,
        expected
    );
}

#[test]
fn damage_is_named_and_what_follows_is_still_decoded() {
    let (code, entries) =
        summary(&[message(11, "2110 0000"), KEEPALIVE.into(), download()[..30].into()].concat());
    assert!(code == Some(1) && entries[0].contains("object at byte 4"), "{entries:?}");
    assert_eq!(entries[1..], ["Keepalive", "the last message is cut short"]);
    tree(b"").failed_with(&["the file is empty"]);
    tree(b"[node]\n").failed_with(&["no raw PCEP", "not a pcap or pcapng capture"]);
    decode_bytes(&capture(&[tcp_frame(1, DATA, &KEEPALIVE)]), "--port=179")
        .failed_with(&["nothing was sent on TCP port 179"]);
    treesid(&[&"pcep", &"decode", &"/no/such/file"]).failed_with(&["/no/such/file", "cannot open"]);
}

#[test]
fn a_captured_stream_is_put_in_order_across_retransmissions_and_the_wrap_of_its_numbers() {
    let stream = [open(30, 120, &full_offer()), KEEPALIVE.into(), download(), close(1)].concat();
    let first = u32::MAX - 50;
    let part = |start: usize, end: usize| {
        tcp_frame(first.wrapping_add(start as u32), DATA, &stream[start..end])
    };
    let again = [tcp_frame(7, SYN, &[]), tcp_frame(8, DATA, &KEEPALIVE)];
    let frames = [
        tcp_frame(first - 1, SYN, &[]),
        part(100, stream.len()),
        part(0, 3),
        part(0, 3),
        part(60, 110),
        part(2, 70),
        part(0, 70),
    ];
    let file = capture(&[&frames[..], &again].concat());
    assert_eq!(
        summary(&file),
        (
            Some(0),
            ["Open", "Keepalive", "PCInitiate", "Close", "Keepalive"].map(String::from).into()
        )
    );
    assert!(tree(&file).stdout.starts_with("Open  192.0.2.9:4189 > 192.0.2.1:50000 at 1.000005\n"));

    let (code, entries) = summary(&file[..file.len() - 1]);
    assert_eq!((code, entries.len()), (Some(1), 4));
}

#[test]
fn a_capture_may_start_inside_a_message_have_a_gap_turn_to_tls_or_be_cooked() {
    let (body, len) = (download(), download().len() as u32);
    let frames = [
        tcp_frame(0, DATA, &body[8..]),
        tcp_frame(len - 8, DATA, &body[..20]),
        tcp_frame(2 * len - 8, DATA, &KEEPALIVE),
    ];
    let (code, entries) = summary(&capture(&frames));
    assert!(code == Some(1) && entries[0].contains("version 0"), "{entries:?}");
    assert_eq!(
        entries[1..],
        [format!("{} bytes are missing from the capture", len - 20), "Keepalive".into()]
    );

    let secured = [tcp_frame(0, DATA, &hex("200d0004 1603030004")), tcp_frame(9, DATA, &KEEPALIVE)];
    assert_eq!(summary(&capture(&secured)), (Some(0), vec!["StartTLS".into()]));

    let packet = &tcp_frame(0, DATA, &KEEPALIVE)[14..];
    for (link, header) in [
        (113_u32, "0000 0001 0006 0404040404040000 0800"),
        (276, "0800 0000 00000002 0001 00 06 0404040404040000"),
        (101, ""),
    ] {
        let mut file = capture(&[[&hex(header), packet].concat()]);
        file[20..24].copy_from_slice(&link.to_le_bytes());
        assert_eq!(summary(&file), (Some(0), vec!["Keepalive".into()]), "{link}");
    }
}

#[test]
fn every_sample_is_decoded_as_the_type_that_its_name_says() {
    let Some(folder) = sample_folder("pcep") else { return };
    let entries = Vec::from_iter(fs::read_dir(folder).unwrap().flatten());
    assert!(!entries.is_empty());
    for entry in entries {
        let text = treesid(&[&"pcep", &"decode", &entry.path()]).succeeded().stdout;
        let kind = text.lines().next().unwrap().to_lowercase();
        assert_eq!(entry.file_name().to_str().unwrap().split('-').nth(1), Some(&*kind));
    }
}
