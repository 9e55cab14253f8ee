//! Packets written by hand from the RFCs' diagrams.

use treesid_membership::*;

use crate::lan::*;

const FE80_1: &str = "fe800000000000000000000000000001";
const FF05_7: &str = "ff050000000000000000000000000007";

fn bytes(text: &str) -> Vec<u8> {
    hex::decode(text.replace(' ', "")).unwrap()
}

fn sum(bytes: &[u8]) -> [u8; 2] {
    let words =
        bytes.chunks(2).map(|it| u32::from(it[0]) << 8 | u32::from(*it.get(1).unwrap_or(&0)));
    ((0xffff - words.sum::<u32>() % 0xffff) as u16).to_be_bytes()
}

/// Returns a packet from 192.0.2.1. `edit` may change it before the checksums are filled in.
fn igmp(destination: &str, message: &str, edit: fn(&mut [u8])) -> Vec<u8> {
    let len = 24 + bytes(message).len();
    let mut packet = bytes(&format!(
        "46c0 {len:04x} 0000 4000 0102 0000 c0000201 {destination} 94040000 {message}"
    ));
    edit(&mut packet);
    let (header, message) = (sum(&packet[..24]), sum(&packet[24..]));
    packet[10..12].copy_from_slice(&header);
    packet[26..28].copy_from_slice(&message);
    packet
}

fn mld(destination: &str, message: &str, edit: fn(&mut [u8])) -> Vec<u8> {
    let len = bytes(message).len();
    let mut packet = bytes(&format!(
        "6c000000 {:04x} 0001 {FE80_1} {destination} 3a00 05020000 0100 {message}",
        len + 8
    ));
    edit(&mut packet);
    let checksum = sum(&[&packet[8..40], &[0, len as u8, 0, 58], &packet[48..]].concat());
    packet[50..52].copy_from_slice(&checksum);
    packet
}

fn older(version: Version, group: Option<&str>, milliseconds: u64) -> Message {
    Message::Query(Query {
        robustness: 0,
        interval: Default::default(),
        ..query(version, group, "", milliseconds)
    })
}

#[test]
fn each_igmp_message_is_read_and_written() {
    let specific = Query { suppress: true, ..query(Version::V3, Some(G), "a", 25_600) };
    let rows = [
        ("e0000001", "11 00 0000 00000000", older(Version::V1, None, 10_000)),
        ("ef010101", "11 90 0000 ef010101", older(Version::V2, Some(G), 14_400)),
        ("ef010101", "11 90 0000 ef010101 0a 7d 0001 c6336461", Message::Query(specific)),
        ("ef010101", "12 00 0000 ef010101", Message::OlderReport(Version::V1, ip(G))),
        ("ef010101", "16 00 0000 ef010101", Message::OlderReport(Version::V2, ip(G))),
        ("e0000002", "17 00 0000 ef010101", Message::Leave(ip(G))),
        (
            "e0000016",
            "22 00 0000 0000 0001 05 00 0001 ef010101 c6336461",
            Message::Report(vec![record(RecordType::Allow, G, "a")]),
        ),
    ];
    for (destination, text, message) in rows {
        let (wire, packet) =
            (igmp(destination, text, |_| {}), Packet { source: ip("192.0.2.1"), message });
        assert_eq!(packet.encode(), wire);
        assert_eq!(Packet::decode(&[&wire[..], &[0xee; 14]].concat()), Ok(packet));
        assert!((0..wire.len()).all(|len| Packet::decode(&wire[..len]).is_err()));
    }
}

#[test]
fn each_mld_message_is_read_and_written() {
    let link_local = |last: u8| format!("ff02{last:028x}");
    let rows = [
        (
            FF05_7.into(),
            format!("82 00 0000 9000 0000 {FF05_7}"),
            older(Version::V2, Some("ff05::7"), 36_864),
        ),
        (
            link_local(1),
            format!("82 00 0000 9000 0000 {:032} 02 7d 0000", 0),
            Message::Query(query(Version::V3, None, "", 65_536)),
        ),
        (
            FF05_7.into(),
            format!("83 00 0000 0000 0000 {FF05_7}"),
            Message::OlderReport(Version::V2, ip("ff05::7")),
        ),
        (link_local(2), format!("84 00 0000 0000 0000 {FF05_7}"), Message::Leave(ip("ff05::7"))),
        (
            link_local(0x16),
            format!("8f 00 0000 0000 0001 04 00 0000 {FF05_7}"),
            Message::Report(vec![record(RecordType::ToExclude, "ff05::7", "")]),
        ),
    ];
    for (destination, text, message) in rows {
        let (wire, packet) =
            (mld(&destination, &text, |_| {}), Packet { source: ip("fe80::1"), message });
        assert_eq!(packet.encode(), wire);
        assert_eq!(Packet::decode(&wire), Ok(packet));
        assert!((0..wire.len()).all(|len| Packet::decode(&wire[..len]).is_err()));
    }
}

#[test]
fn auxiliary_data_and_records_of_unknown_types_are_skipped() {
    let wire = igmp(
        "e0000016",
        "22 00 0000 0000 0002 09 01 0000 ef020202 aabbccdd 02 00 0000 ef010101 ff",
        |_| {},
    );
    let expected = Message::Report(vec![record(RecordType::IsExclude, G, "")]);
    assert_eq!(Packet::decode(&wire).unwrap().message, expected);
}

#[test]
fn each_fault_is_named() {
    let v4 = |message, edit| igmp("ef010101", message, edit);
    let v6 = |edit| mld(FF05_7, &format!("83 00 0000 0000 0000 {FF05_7}"), edit);
    let flip = |mut packet: Vec<u8>, at: usize| {
        packet[at] ^= 1;
        packet
    };
    let join = "16 00 0000 ef010101";
    let rows = [
        (v4(join, |it| it[9] = 17), Discard::OtherProtocol),
        (v6(|it| it[48] = 135), Discard::OtherProtocol),
        (v4("14 00 0000 ef010101", |_| {}), Discard::UnknownType),
        (v4("11 64 0000 00000000 0000", |_| {}), Discard::BadLength),
        (v4("22 00 0000 0000 ffff 02 00 0000 ef010101", |_| {}), Discard::BadLength),
        (v4("22 00 0000 0000 0001 02 00 ffff ef010101", |_| {}), Discard::BadLength),
        (v4(join, |it| it[0] = 0x44), Discard::BadLength),
        (flip(v4(join, |_| {}), 15), Discard::BadChecksum),
        (flip(v4(join, |_| {}), 31), Discard::BadChecksum),
        (flip(v6(|_| {}), 23), Discard::BadChecksum),
        (v4(join, |it| it[6] = 0x20), Discard::Fragment),
        (v4(join, |it| it[8] = 64), Discard::BadTtl),
        (v6(|it| it[7] = 255), Discard::BadTtl),
        (v6(|it| it[42] = 1), Discard::NoRouterAlert),
        (v4(join, |it| it[12] = 224), Discard::BadSource),
        (v6(|it| it[8] = 0x20), Discard::BadSource),
        (v6(|it| it[8..24].fill(0)), Discard::UnspecifiedSource),
        (v4("11 64 0000 0a000001", |_| {}), Discard::BadGroup),
        (v4("11 64 0000 00000000 02 7d 0001 c6336461", |_| {}), Discard::BadGroup),
    ];
    for (row, (wire, cause)) in rows.into_iter().enumerate() {
        assert_eq!(Packet::decode(&wire), Err(cause), "row {row}");
    }
}
