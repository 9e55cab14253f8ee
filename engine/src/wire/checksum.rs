//! The Internet checksum (RFC 1071). Sums are in native byte order, which it does not care about.

use super::ethernet::Ethernet;
use super::ip::{Ip, Version, protocol};

#[inline]
pub fn sum(bytes: &[u8]) -> u64 {
    let (words, rest) = bytes.as_chunks::<4>();
    let tail = std::array::from_fn(|at| rest.get(at).copied().unwrap_or(0));
    words.iter().chain([&tail]).map(|word| u64::from(u32::from_ne_bytes(*word))).sum()
}

#[inline]
pub fn fold(sum: u64) -> u16 {
    let (half, carry) = (sum as u32).overflowing_add((sum >> 32) as u32);
    let half = half + u32::from(carry);
    (half.wrapping_add(half.rotate_left(16)) >> 16) as u16
}

/// Completes a UDP or TCP checksum that its sender left for a NIC to finish.
///
/// Over a virtual link no NIC does, and AF_XDP loses the mark that says so. Such a packet holds the
/// pseudo-header's sum. One that holds it by chance, and is intact, gets the same value again.
#[inline]
pub fn finish_offloaded(packet: &mut [u8], ip: &Ip) {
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

pub fn finish_offloaded_in_frame(frame: &mut [u8]) {
    let Ok(link) = Ethernet::parse(frame) else { return };
    let packet = &mut frame[link.header_len()..];
    if let Some(Ok(ip)) =
        Version::of_ethertype(link.ethertype).map(|version| Ip::parse(packet, version))
    {
        finish_offloaded(packet, &ip);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_example_of_rfc_1071_section_3() {
        let bytes = [0x00, 0x01, 0xf2, 0x03, 0xf4, 0xf5, 0xf6, 0xf7];
        assert_eq!(fold(sum(&bytes)).to_ne_bytes(), [0xdd, 0xf2]);
        assert_eq!(fold(sum(&bytes[..7])).to_ne_bytes(), [0xdc, 0xfb]);
    }
}
