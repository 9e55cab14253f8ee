//! Hosts' frames, written from the diagrams of RFC 9776 and RFC 9777.

use std::net::IpAddr;

use crate::support::node::peer_mac;
use crate::support::packets::*;

pub const IS_INCLUDE: u8 = 1;
pub const IS_EXCLUDE: u8 = 2;
pub const TO_INCLUDE: u8 = 3;
pub const TO_EXCLUDE: u8 = 4;
pub const ALLOW: u8 = 5;
pub const BLOCK: u8 = 6;

fn octets(address: &str) -> Bytes {
    match address.parse().unwrap() {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// Fills in the checksum of an IGMP message, and puts it in a frame from `host`.
pub fn igmp(host: &str, destination: &str, mut message: Bytes) -> Bytes {
    let (header, sum) = (ip(host, destination, 1), checksum(&message));
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    ethernet(header.group_mac(), peer_mac("rx"), IPV4, &header.carrying(2, &message))
}

/// An IGMPv2 report from 10.0.4.2.
pub fn v2_report(group: &str) -> Bytes {
    igmp("10.0.4.2", group, [hex("16 00 0000"), octets(group)].concat())
}

pub fn record(kind: u8, group: &str, sources: &[&str]) -> Bytes {
    let addresses = [&[group], sources].concat().into_iter().flat_map(octets);
    [kind, 0, 0, sources.len() as u8].into_iter().chain(addresses).collect()
}

pub fn v3_report(host: &str, records: &[Bytes]) -> Bytes {
    igmp(
        host,
        "224.0.0.22",
        [hex(&format!("22 00 0000 0000 {:04x}", records.len())), records.concat()].concat(),
    )
}

/// An MLDv2 report from fe80::2.
pub fn mld_report(records: &[Bytes]) -> Bytes {
    let header = ip("fe80::2", "ff02::16", 1);
    let message = &header.icmpv6(143, 0, records.len() as u32, &records.concat())[40..];
    let packet = header.carrying(0, &[&hex("3a00 05020000 0100"), message].concat());
    ethernet(header.group_mac(), peer_mac("rx"), IPV6, &packet)
}

/// Returns whether an untagged frame holds IGMP or MLD.
pub fn is_membership(frame: &Bytes) -> bool {
    matches!(
        frame[12..],
        [0x08, 0x00, _, _, _, _, _, _, _, _, _, 2, ..] | [0x86, 0xdd, _, _, _, _, _, _, 0, ..]
    )
}
