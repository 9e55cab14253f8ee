//! Other implementations' messages, which tshark must read as the codec does.

use std::fs;
use std::net::IpAddr;

use treesid_membership::{Discard, Message, Packet, Version};

use crate::offline::samples::sample_folder;
use crate::support::captures::{read_pcap, tshark_fields};

/// Each row has one column as IGMP, MLD's queries and MLDv2's reports name it.
const FIELDS: [[&str; 2]; 10] = [
    ["igmp.type", "icmpv6.type"],
    ["ip.src", "ipv6.src"],
    ["igmp.maddr", "icmpv6.mld.multicast_address"],
    ["igmp.saddr", "icmpv6.mld.source_address"],
    ["igmp.max_resp", "icmpv6.mld.maximum_response_code"],
    ["igmp.s", "icmpv6.mld.flag.s"],
    ["igmp.qrv", "icmpv6.mld.flag.qrv"],
    ["igmp.record_type", "icmpv6.mldr.mar.record_type"],
    ["igmp.maddr", "icmpv6.mldr.mar.multicast_address"],
    ["igmp.saddr", "icmpv6.mldr.mar.source_address"],
];

fn list(items: impl IntoIterator<Item = impl ToString>) -> String {
    Vec::from_iter(items.into_iter().map(|item| item.to_string())).join(",")
}

/// Returns what tshark should print, by row of [`FIELDS`].
fn expected(Packet { source, message }: &Packet) -> Vec<(usize, String)> {
    let pick = |igmp: &str, mld: &str| if source.is_ipv4() { igmp } else { mld }.to_owned();
    let mut fields = match message {
        Message::Query(query) => {
            let group = query.group.as_ref().map_or(pick("0.0.0.0", "::"), IpAddr::to_string);
            let time = query.max_response.as_millis() / if source.is_ipv4() { 100 } else { 1 };
            let all = [
                (0, pick("0x11", "130")),
                (2, group),
                (3, list(&query.sources)),
                (4, time.to_string()),
                (5, u8::from(query.suppress).to_string()),
                (6, query.robustness.to_string()),
            ];
            all[..[3, 4, 6][query.version as usize]].to_vec()
        }
        Message::Report(records) => vec![
            (0, pick("0x22", "143")),
            (7, list(records.iter().map(|record| record.kind as u8))),
            (8, list(records.iter().map(|record| record.group))),
            (9, list(records.iter().flat_map(|record| &record.sources))),
        ],
        Message::OlderReport(Version::V1, group) => {
            vec![(0, "0x12".into()), (2, group.to_string())]
        }
        Message::OlderReport(_, group) => vec![(0, pick("0x16", "131")), (2, group.to_string())],
        Message::Leave(group) => vec![(0, pick("0x17", "132")), (2, group.to_string())],
    };
    fields.push((1, source.to_string()));
    fields
}

#[test]
fn every_sample_is_read_as_tshark_reads_it() {
    let Some(folder) = sample_folder("membership") else { return };
    let paths = fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path());
    let captures = paths.filter(|path| path.extension().is_some_and(|it| it == "pcap"));
    let frames = Vec::from_iter(captures.flat_map(|path| read_pcap(&path)));
    // tshark prints a field only once, however often it is asked for.
    let mut names = FIELDS.concat();
    names.push("ip.checksum.status");
    names.sort();
    names.dedup();
    let (mut read, mut unknown, mut damaged) = (0, 0, 0);
    for (frame, line) in frames.iter().zip(tshark_fields(&frames, &names)) {
        let values = Vec::from_iter(line.split('\t'));
        let value = |name| values[names.binary_search(&name).unwrap()];
        match Packet::decode(&frame[14..]) {
            Ok(packet) => {
                for (row, expected) in expected(&packet) {
                    let name = FIELDS[row][packet.family() as usize];
                    let found = value(name).replace("False", "0").replace("True", "1");
                    assert_eq!(found, expected, "{name} of {packet:?}");
                }
                read += 1;
            }
            Err(Discard::UnknownType) => unknown += 1,
            Err(Discard::BadChecksum) if value("ip.checksum.status") == "0" => damaged += 1,
            Err(cause) => {
                let is_mld = ["130", "131", "132", "143"].contains(&value("icmpv6.type"));
                assert_eq!(
                    (cause, value("igmp.type"), is_mld),
                    (Discard::OtherProtocol, "", false)
                );
            }
        }
    }
    // The four of an unknown type are PIMv1. Two leaves were captured before their NIC had filled in the
    // IP checksum, and tshark finds those wrong too.
    assert_eq!((read, unknown, damaged), (69, 4, 2));
}
