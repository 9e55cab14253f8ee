//! The IP headers around a message, and the checksums.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Discard, kind};
use crate::Family;

const IGMP: u8 = 2;
const ICMPV6: u8 = 58;
const HOP_BY_HOP: u8 = 0;
const DESTINATION_OPTIONS: u8 = 60;
const IPV4_ROUTER_ALERT: [u8; 4] = [0x94, 4, 0, 0];
/// The value 0 says that the packet holds MLD (RFC 2711).
const IPV6_ROUTER_ALERT: [u8; 4] = [5, 2, 0, 0];

/// Returns the length of the headers that [`wrap`] writes.
pub fn header_len(family: Family) -> usize {
    family.pick(24, 48)
}

/// Checks the headers and checksums, and returns the source address and the message.
pub fn unwrap(packet: &[u8]) -> Result<(IpAddr, &[u8]), Discard> {
    match packet.first().map(|byte| byte >> 4) {
        Some(4) => unwrap_ipv4(packet),
        Some(6) => unwrap_ipv6(packet),
        _ => Err(Discard::OtherProtocol),
    }
}

fn unwrap_ipv4(packet: &[u8]) -> Result<(IpAddr, &[u8]), Discard> {
    require(packet.get(9) == Some(&IGMP), Discard::OtherProtocol)?;
    let fixed: &[u8; 20] = packet.first_chunk().ok_or(Discard::BadLength)?;
    let header_len = usize::from(fixed[0] & 0x0f) * 4;
    let (header, message) = packet
        .get(..u16::from_be_bytes([fixed[2], fixed[3]]).into())
        .and_then(|packet| packet.split_at_checked(header_len))
        .filter(|_| header_len >= fixed.len())
        .ok_or(Discard::BadLength)?;
    require(checksum(&[header]) == 0, Discard::BadChecksum)?;
    require(fixed[6] & 0x3f == 0 && fixed[7] == 0, Discard::Fragment)?;
    require(message.len() >= 8, Discard::BadLength)?;
    require(checksum(&[message]) == 0, Discard::BadChecksum)?;
    let is_known = matches!(
        message[0],
        kind::IGMP_QUERY
            | kind::IGMP_V1_REPORT
            | kind::IGMP_V2_REPORT
            | kind::IGMP_LEAVE
            | kind::IGMP_V3_REPORT
    );
    require(is_known, Discard::UnknownType)?;
    require(fixed[8] == 1, Discard::BadTtl)?;
    let source = Ipv4Addr::new(fixed[12], fixed[13], fixed[14], fixed[15]);
    require(!source.is_multicast() && !source.is_broadcast(), Discard::BadSource)?;
    Ok((source.into(), message))
}

fn unwrap_ipv6(packet: &[u8]) -> Result<(IpAddr, &[u8]), Discard> {
    let (fixed, payload) = packet.split_first_chunk::<40>().ok_or(Discard::OtherProtocol)?;
    let (mut next, mut offset, mut has_alert) = (fixed[6], 0, false);
    while next == DESTINATION_OPTIONS || (next == HOP_BY_HOP && offset == 0) {
        let len = payload.get(offset + 1).map_or(8, |units| (usize::from(*units) + 1) * 8);
        let header = payload.get(offset..offset + len).ok_or(Discard::OtherProtocol)?;
        has_alert |= next == HOP_BY_HOP && has_router_alert(&header[2..]);
        (next, offset) = (header[0], offset + len);
    }
    let kind = payload.get(offset).copied();
    let is_mld = matches!(kind, Some(kind::MLD_QUERY..=kind::MLD_DONE | kind::MLD_V2_REPORT));
    require(next == ICMPV6 && is_mld, Discard::OtherProtocol)?;
    let end = u16::from_be_bytes([fixed[4], fixed[5]]).into();
    let message = payload.get(offset..end).filter(|it| it.len() >= 8).ok_or(Discard::BadLength)?;
    require(icmpv6_checksum(&fixed[8..], message) == 0, Discard::BadChecksum)?;
    require(fixed[7] == 1, Discard::BadTtl)?;
    require(has_alert, Discard::NoRouterAlert)?;
    let source = Ipv6Addr::from(std::array::from_fn::<u8, 16, _>(|at| fixed[8 + at]));
    require(!source.is_unspecified() || kind == Some(kind::MLD_QUERY), Discard::UnspecifiedSource)?;
    require(source.is_unicast_link_local(), Discard::BadSource)?;
    Ok((source.into(), message))
}

fn has_router_alert(mut options: &[u8]) -> bool {
    loop {
        options = match options {
            _ if options.starts_with(&IPV6_ROUTER_ALERT) => return true,
            [0, rest @ ..] => rest,
            [_, len, rest @ ..] => rest.get(usize::from(*len)..).unwrap_or_default(),
            _ => return false,
        };
    }
}

/// Fills in the checksum of `message`, and puts it behind headers with a TTL of 1 and Router Alert.
pub fn wrap(source: IpAddr, destination: IpAddr, mut message: Vec<u8>) -> Vec<u8> {
    let mut addresses = Vec::new();
    put_address(&mut addresses, source);
    put_address(&mut addresses, destination);
    let (mut packet, sum);
    if source.is_ipv4() {
        let [high, low] = ((24 + message.len()) as u16).to_be_bytes();
        // The precedence is Internetwork Control (RFC 9776 4).
        let fixed = [0x46, 0xc0, high, low, 0, 0, 0x40, 0, 1, IGMP, 0, 0];
        packet = [&fixed, &addresses[..], &IPV4_ROUTER_ALERT].concat();
        let header_sum = checksum(&[&packet]);
        packet[10..12].copy_from_slice(&header_sum.to_be_bytes());
        sum = checksum(&[&message]);
    } else {
        let [high, low] = ((8 + message.len()) as u16).to_be_bytes();
        let fixed = [0x6c, 0, 0, 0, high, low, HOP_BY_HOP, 1];
        packet = [&fixed, &addresses[..], &[ICMPV6, 0], &IPV6_ROUTER_ALERT, &[1, 0]].concat();
        sum = icmpv6_checksum(&addresses, &message);
    }
    message[2..4].copy_from_slice(&sum.to_be_bytes());
    packet.append(&mut message);
    packet
}

pub fn put_address(bytes: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => bytes.extend(address.octets()),
        IpAddr::V6(address) => bytes.extend(address.octets()),
    }
}

fn icmpv6_checksum(addresses: &[u8], message: &[u8]) -> u16 {
    checksum(&[addresses, &(message.len() as u32).to_be_bytes(), &[0, ICMPV6], message])
}

/// The Internet checksum (RFC 1071). Only the last part may have an odd length.
fn checksum(parts: &[&[u8]]) -> u16 {
    let word = |pair: &[u8]| u64::from(pair[0]) << 8 | u64::from(*pair.get(1).unwrap_or(&0));
    let mut sum: u64 = parts.iter().flat_map(|part| part.chunks(2)).map(word).sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !(sum as u16)
}

pub fn require(condition: bool, otherwise: Discard) -> Result<(), Discard> {
    if condition { Ok(()) } else { Err(otherwise) }
}
