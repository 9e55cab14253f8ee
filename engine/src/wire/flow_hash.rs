//! Flow hashes, for ECMP and the SRv6 flow label. Every packet of a flow gets the same one.
//!
//! Each node has its own seed, or the flows that one node sends left would all go left at the next.

use super::ethernet::{self, Ethernet};
use super::extensions::Extensions;
use super::ip::{Ip, Version, protocol};
use super::mpls::{ENTRY_LEN, Entry, Label};

/// Mixes one word into the hash. No library is used, because `bpf/programs/flow_hash.h` must get the
/// same flow labels.
#[inline]
fn mix(state: u64, word: u64) -> u64 {
    let product = (state ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15);
    product ^ product >> 32
}

#[inline]
fn mix_words(state: u64, bytes: &[u8]) -> u64 {
    bytes.as_chunks().0.iter().fold(state, |state, word| mix(state, u64::from_le_bytes(*word)))
}

/// Hashes the addresses and the protocol, and the ports if every packet of the flow has them.
#[inline(always)]
pub fn of_ip(seed: u64, packet: &[u8], ip: &Ip) -> u64 {
    let has_ports = matches!(ip.protocol, protocol::UDP | protocol::TCP) && !ip.is_v4_fragment;
    let ports = packet[ip.header_len..ip.len].first_chunk().filter(|_| has_ports);
    let ports = ports.map_or(0, |ports| u32::from_le_bytes(*ports));
    mix(mix_words(seed, ip.address_bytes(packet)), u64::from(ports) << 8 | u64::from(ip.protocol))
}

/// Hashes the IP flow inside if there is one, or else the MAC addresses and the VLAN.
pub fn of_ethernet(seed: u64, frame: &[u8]) -> u64 {
    let Ok(header) = Ethernet::parse(frame) else { return seed };
    let payload = &frame[header.header_len()..];
    match Version::of_ethertype(header.ethertype).map(|version| Ip::parse(payload, version)) {
        Some(Ok(ip)) => of_ip(seed, payload, &ip),
        _ => mix(mix_words(mix_words(seed, &frame[..8]), &frame[4..12]), header.vlan().into()),
    }
}

/// Hashes the entropy label if there is one (RFC 6790), or else the labels and any IP payload.
pub fn of_mpls(seed: u64, packet: &[u8]) -> u64 {
    of_labels(seed, packet, of_ip)
}

fn of_labels(seed: u64, packet: &[u8], of_ip: impl Fn(u64, &[u8], &Ip) -> u64) -> u64 {
    let (mut hash, mut offset) = (seed, 0);
    while let Ok(entry) = Entry::read(packet, offset) {
        offset += ENTRY_LEN;
        if entry.label() == Label::ENTROPY_INDICATOR
            && let Ok(entropy) = Entry::read(packet, offset)
        {
            return mix(mix(seed, entropy.label().value().into()), 0);
        }
        hash = mix(hash, entry.label().value().into());
        if entry.is_bottom() {
            let payload = &packet[offset..];
            return ip_under_labels(payload).map_or(mix(hash, 0), |ip| of_ip(hash, payload, &ip));
        }
    }
    hash
}

/// An Ethernet payload may start with a 4 or a 6 too (RFC 4928), so the whole header must agree.
pub fn ip_under_labels(payload: &[u8]) -> Option<Ip> {
    const PADDED_UP_TO: usize = 46;
    let ip = Ip::parse(payload, Version::of_packet(payload).ok()?).ok()?;
    (ip.version == Version::V4 || payload.len() <= ip.len.max(PADDED_UP_TO)).then_some(ip)
}

/// Hashes the addresses and the flow label (RFC 8986 7), or the payload's flow if the sender set no
/// label.
pub fn of_srv6(seed: u64, packet: &[u8], ip: &Ip) -> u64 {
    let flow_label = flow_label_of(packet);
    if flow_label != 0 {
        return mix(mix_words(seed, ip.address_bytes(packet)), flow_label.into());
    }
    let outer = of_ip(seed, packet, ip);
    let Ok(extensions) = Extensions::parse(packet) else { return outer };
    let payload = &packet[extensions.payload_offset..];
    match Version::of_protocol(extensions.payload_protocol) {
        Some(version) => {
            Ip::parse(payload, version).map_or(outer, |inner| of_ip(outer, payload, &inner))
        }
        None if extensions.payload_protocol == protocol::ETHERNET => of_ethernet(outer, payload),
        None => outer,
    }
}

/// Hashes a frame as it arrives, to choose its core. It leaves out the ports, so that a fragment
/// stays in order with the rest of its flow.
pub(crate) fn without_ports(seed: u64, frame: &[u8]) -> u64 {
    let Ok(link) = Ethernet::parse(frame) else { return seed };
    let (packet, of_addresses) = (&frame[link.header_len()..], |seed, packet: &[u8], ip: &Ip| {
        mix_words(seed, ip.address_bytes(packet))
    });
    match Version::of_ethertype(link.ethertype).map(|version| Ip::parse(packet, version)) {
        Some(Ok(ip)) if ip.version == Version::V6 => {
            mix(of_addresses(seed, packet, &ip), flow_label_of(packet).into())
        }
        Some(Ok(ip)) => of_addresses(seed, packet, &ip),
        _ if link.ethertype == ethernet::MPLS => of_labels(seed, packet, of_addresses),
        _ => of_ethernet(seed, frame),
    }
}

fn flow_label_of(packet: &[u8]) -> u32 {
    u32::from_be_bytes([0, packet[1] & 0xf, packet[2], packet[3]])
}

/// Makes an IPv6 flow label from a hash. It is never zero, which would mean no label (RFC 6437).
#[inline]
pub fn flow_label(hash: u64) -> u32 {
    ((hash >> 16) as u32 & 0xf_ffff).max(1)
}

/// Maps a hash evenly to an index below `count`.
#[inline]
pub(crate) fn index_below(hash: u64, count: usize) -> usize {
    (((hash >> 32) * count as u64) >> 32) as usize
}
