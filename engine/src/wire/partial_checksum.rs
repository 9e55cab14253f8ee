//! UDP and TCP checksums that a sender has left unfinished (Linux's `CHECKSUM_PARTIAL`).

use super::checksum::{fold, sum};
use super::ethernet::Ethernet;
use super::ip::{Ip, Version, protocol};

/// Completes a UDP or TCP checksum that its sender left for a NIC to finish.
///
/// Over a virtual link no NIC does, and AF_XDP loses the mark that says so. Such a packet holds the
/// pseudo-header's sum. One that holds it by chance, and is intact, gets the same value again.
#[inline]
pub fn finish(packet: &mut [u8], ip: &Ip) {
    let field = match ip.protocol {
        protocol::UDP if !ip.is_v4_fragment => 6..8,
        protocol::TCP if !ip.is_v4_fragment => 16..18,
        _ => return,
    };
    let len = (ip.len - ip.header_len) as u16;
    let rest = u64::from(len.to_be()) + u64::from(u16::from(ip.protocol).to_be());
    let pseudo_header = fold(sum(ip.address_bytes(packet)) + rest);
    let segment = &mut packet[ip.header_len..ip.len];
    if segment.get(field.clone()) == Some(&pseudo_header.to_ne_bytes()) {
        let finished = match !fold(sum(segment)) {
            0 if ip.protocol == protocol::UDP => 0xffff,
            finished => finished,
        };
        segment[field].copy_from_slice(&finished.to_ne_bytes());
    }
}

pub fn finish_in_frame(frame: &mut [u8]) {
    let Ok(link) = Ethernet::parse(frame) else { return };
    let packet = &mut frame[link.header_len()..];
    if let Some(Ok(ip)) =
        Version::of_ethertype(link.ethertype).map(|version| Ip::parse(packet, version))
    {
        finish(packet, &ip);
    }
}
