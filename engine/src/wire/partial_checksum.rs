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
    if let Some(field) = unfinished_field(packet, ip) {
        let finished = match !fold(sum(&packet[ip.header_len..ip.len])) {
            0 if ip.protocol == protocol::UDP => 0xffff,
            finished => finished,
        };
        packet[field..][..2].copy_from_slice(&finished.to_ne_bytes());
    }
}

/// Returns the offset of the packet's UDP or TCP checksum, if that looks unfinished.
#[inline(always)]
pub(crate) fn unfinished_field(packet: &[u8], ip: &Ip) -> Option<usize> {
    let (field, pseudo_header) = field_and_pseudo_header(packet, ip)?;
    (packet[..ip.len].get(field..field + 2)? == pseudo_header).then_some(field)
}

/// Computes a UDP or TCP checksum afresh. The header of either must be whole.
pub fn compute(packet: &mut [u8], ip: &Ip) {
    if let Some((field, pseudo_header)) = field_and_pseudo_header(packet, ip) {
        packet[field..][..2].copy_from_slice(&pseudo_header);
        finish(packet, ip);
    }
}

/// Returns the offset of the UDP or TCP checksum, and the sum of the pseudo-header.
#[inline(always)]
fn field_and_pseudo_header(packet: &[u8], ip: &Ip) -> Option<(usize, [u8; 2])> {
    let field = ip.header_len
        + match ip.protocol {
            protocol::UDP if !ip.is_v4_fragment => 6,
            protocol::TCP if !ip.is_v4_fragment => 16,
            _ => return None,
        };
    let len = (ip.len - ip.header_len) as u16;
    let rest = u64::from(len.to_be()) + u64::from(u16::from(ip.protocol).to_be());
    Some((field, fold(sum(ip.address_bytes(packet)) + rest).to_ne_bytes()))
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
