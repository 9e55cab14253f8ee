//! Splitting a GSO packet: several UDP datagrams or TCP segments under one set of headers, which a
//! sender leaves for a NIC to split (Linux's generic segmentation offload).

use std::ops::Range;

use af_xdp::Segmentation;

use super::ethernet::{self, Ethernet};
use super::extensions::Extensions;
use super::ip::{self, Ip, V6_HEADER_LEN, Version, protocol, v6};
use super::{mpls, partial_checksum};

/// A payload can be under a tree's header and a steering header. `bpf/programs/gso.h` looks as deep.
const MAX_IP_HEADERS: usize = 3;

const V4_IDENTIFICATION: Range<usize> = 4..6;
const UDP_HEADER_LEN: usize = 8;
const UDP_LEN: Range<usize> = 4..6;
const TCP_HEADER_LEN: usize = 20;
const TCP_SEQUENCE: Range<usize> = 4..8;
const TCP_DATA_OFFSET: usize = 12;
const TCP_FLAGS: usize = 13;
/// Only the last segment keeps FIN and PSH, and only the first keeps CWR.
const TCP_FIN_AND_PSH: u8 = 0x09;
const TCP_CWR: u8 = 0x80;

/// The layout of a frame that holds a GSO packet.
#[derive(Clone, Copy, Debug)]
pub struct GsoPacket {
    /// Each IP header and its offset, outermost first. Its length includes any extension headers.
    ip_headers: [Option<(usize, Ip)>; MAX_IP_HEADERS],
    headers_len: usize,
    data_len: usize,
    segment_len: usize,
}

/// Returns where the first IP header of `frame` starts, past its Ethernet header and any labels.
fn skip_link(frame: &[u8]) -> Option<usize> {
    let link = Ethernet::parse(frame).ok()?;
    match link.ethertype {
        ethernet::MPLS => Some(link.header_len() + mpls::stack_len(&frame[link.header_len()..])?),
        other => Version::of_ethertype(other).map(|_| link.header_len()),
    }
}

fn parse_ip(packet: &[u8]) -> Option<Ip> {
    let mut ip = Ip::parse(packet, Version::of_packet(packet).ok()?).ok()?;
    if ip.version == Version::V6 {
        let extensions = Extensions::parse(&packet[..ip.len]).ok()?;
        (ip.header_len, ip.protocol) = (extensions.payload_offset, extensions.payload_protocol);
    }
    (ip.len == packet.len() && !ip.is_v4_fragment).then_some(ip)
}

impl GsoPacket {
    /// Returns `None` unless the frame's headers lead to the UDP or TCP header that the kernel named.
    pub fn parse(frame: &[u8], segmentation: Segmentation) -> Option<Self> {
        let (mut ip_headers, mut offset) = ([None; MAX_IP_HEADERS], skip_link(frame)?);
        for header in &mut ip_headers {
            let ip = parse_ip(&frame[offset..])?;
            *header = Some((offset, ip));
            offset += ip.header_len;
            let transport_len = match ip.protocol {
                protocol::IPV4 | protocol::IPV6 => continue,
                protocol::ETHERNET => {
                    offset += skip_link(&frame[offset..])?;
                    continue;
                }
                protocol::UDP => UDP_HEADER_LEN,
                protocol::TCP => Some(4 * usize::from(frame.get(offset + TCP_DATA_OFFSET)? >> 4))
                    .filter(|&len| len >= TCP_HEADER_LEN)?,
                _ => return None,
            };
            let Segmentation { transport_offset, segment_len } = segmentation;
            let headers_len = offset + transport_len;
            let data_len = frame.len().checked_sub(headers_len)?;
            let is_sound = transport_offset == offset && segment_len > 0 && data_len > 0;
            return is_sound.then_some(Self { ip_headers, headers_len, data_len, segment_len });
        }
        None
    }

    pub fn segments(&self) -> usize {
        self.data_len.div_ceil(self.segment_len)
    }

    /// Writes the frame of one segment at the start of `out`. Returns its length, or `None` if it
    /// does not fit.
    pub fn write_segment(&self, frame: &[u8], index: usize, out: &mut [u8]) -> Option<usize> {
        let (headers, data) = frame.split_at(self.headers_len);
        let data = data.chunks(self.segment_len).nth(index)?;
        let out = out.get_mut(..headers.len() + data.len())?;
        out[..headers.len()].copy_from_slice(headers);
        out[headers.len()..].copy_from_slice(data);
        for &(offset, ip) in self.ip_headers.iter().flatten() {
            let packet = &mut out[offset..];
            let ip = Ip { len: packet.len(), ..ip };
            if ip.version == Version::V4 {
                add(&mut packet[V4_IDENTIFICATION], index);
                ip::set_v4_len(&mut packet[..ip.header_len], ip.len);
            } else {
                let payload_len = (ip.len - V6_HEADER_LEN) as u16;
                packet[v6::PAYLOAD_LEN].copy_from_slice(&payload_len.to_be_bytes());
            }
            self.rewrite_transport(&mut packet[ip.header_len..], ip.protocol, index);
            partial_checksum::compute(packet, &ip);
        }
        Some(out.len())
    }

    fn rewrite_transport(&self, segment: &mut [u8], protocol: u8, index: usize) {
        if protocol == protocol::UDP {
            let len = segment.len() as u16;
            segment[UDP_LEN].copy_from_slice(&len.to_be_bytes());
        } else if protocol == protocol::TCP {
            add(&mut segment[TCP_SEQUENCE], index * self.segment_len);
            if index > 0 {
                segment[TCP_FLAGS] &= !TCP_CWR;
            }
            if index + 1 < self.segments() {
                segment[TCP_FLAGS] &= !TCP_FIN_AND_PSH;
            }
        }
    }
}

/// Adds to a big-endian field, which wraps round.
fn add(field: &mut [u8], mut amount: usize) {
    for byte in field.iter_mut().rev() {
        amount += usize::from(*byte);
        (*byte, amount) = (amount as u8, amount >> 8);
    }
}

#[cfg(test)]
mod tests {
    use etherparse::PacketBuilder;
    use proptest::prelude::*;

    use super::*;

    fn datagram(data: &[u8]) -> Vec<u8> {
        let link = PacketBuilder::ethernet2([2; 6], [1; 6]);
        let mut frame = Vec::new();
        link.ipv6([0x20; 16], [0xff; 16], 9).udp(1, 2).write(&mut frame, data).unwrap();
        frame
    }

    fn split(frame: &[u8], transport_offset: usize, segment_len: usize) -> Option<Vec<Vec<u8>>> {
        let packet = GsoPacket::parse(frame, Segmentation { transport_offset, segment_len })?;
        let write = |index| {
            let mut out = [0; 400];
            packet.write_segment(frame, index, &mut out).map(|len| out[..len].to_vec())
        };
        (0..packet.segments()).map(write).collect()
    }

    #[test]
    fn a_packet_is_split_only_at_the_header_that_the_kernel_named() {
        let frame = datagram(&[7; 250]);
        assert_eq!(
            split(&frame, 54, 100).unwrap(),
            [100, 100, 50].map(|len| datagram(&vec![7; len]))
        );
        // The kernel names an inner header if the datagram is a tunnel's.
        assert_eq!((split(&frame, 104, 100), split(&frame, 54, 0)), (None, None));
    }

    proptest! {
        #[test]
        fn no_damage_to_the_headers_causes_a_panic(changes: [(u8, u8); 3], offset in 0..120_usize, len in 0..300_usize) {
            let mut frame = datagram(&[6; 250]);
            changes.iter().for_each(|&(at, byte)| frame[usize::from(at) % 70] = byte);
            for segment in [54, offset].into_iter().flat_map(|offset| split(&frame, offset, len)).flatten() {
                prop_assert!(segment.len() <= frame.len());
            }
        }
    }
}
