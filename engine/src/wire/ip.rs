//! IPv4 and IPv6 packets, as payloads and as the outer header of SRv6.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use etherparse::{Ipv4HeaderSlice, Ipv6HeaderSlice};

use super::{checksum, ethernet};
use crate::outcome::DropReason;

pub const V4_HEADER_LEN: usize = 20;
pub const V6_HEADER_LEN: usize = 40;

/// Offsets in the IPv6 header.
pub mod v6 {
    use std::ops::Range;

    pub const PAYLOAD_LEN: Range<usize> = 4..6;
    pub const NEXT_HEADER: usize = 6;
    pub const HOP_LIMIT: usize = 7;
    pub const SOURCE: Range<usize> = 8..24;
    pub const DESTINATION: Range<usize> = 24..40;
}

/// The first byte of an IPv4 header that has no options.
const V4_WITHOUT_OPTIONS: u8 = 0x45;
const V4_TOTAL_LEN: usize = 2;
pub const V4_FRAGMENT: usize = 6;
const V4_MORE_OR_OFFSET: u16 = 0x3fff;
const V4_TTL: usize = 8;
const V4_PROTOCOL: usize = 9;
const V4_CHECKSUM: std::ops::Range<usize> = 10..12;

pub mod protocol {
    pub const HOP_BY_HOP: u8 = 0;
    pub const IGMP: u8 = 2;
    pub const IPV4: u8 = 4;
    pub const TCP: u8 = 6;
    pub const UDP: u8 = 17;
    pub const IPV6: u8 = 41;
    pub const ROUTING: u8 = 43;
    pub const ICMPV6: u8 = 58;
    pub const DESTINATION_OPTIONS: u8 = 60;
    pub const ETHERNET: u8 = 143;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    V4,
    V6,
}

impl Version {
    #[inline]
    pub fn of_ethertype(ethertype: u16) -> Option<Self> {
        [Self::V4, Self::V6].into_iter().find(|version| version.ethertype() == ethertype)
    }

    #[inline]
    pub fn of_protocol(protocol: u8) -> Option<Self> {
        [Self::V4, Self::V6].into_iter().find(|version| version.protocol() == protocol)
    }

    /// Tells the version by the first nibble, which is all that MPLS offers.
    #[inline]
    pub fn of_packet(packet: &[u8]) -> Result<Self, DropReason> {
        match packet.first().ok_or(DropReason::Truncated)? >> 4 {
            4 => Ok(Self::V4),
            6 => Ok(Self::V6),
            _ => Err(DropReason::UnknownPayload),
        }
    }

    #[inline]
    pub fn ethertype(self) -> u16 {
        if self == Self::V4 { ethernet::IPV4 } else { ethernet::IPV6 }
    }

    #[inline]
    pub fn protocol(self) -> u8 {
        if self == Self::V4 { protocol::IPV4 } else { protocol::IPV6 }
    }
}

/// The fields of an IP header whose packet is whole.
#[derive(Clone, Copy, Debug)]
pub struct Ip {
    pub version: Version,
    pub header_len: usize,
    /// The length includes the header, and leaves out link padding.
    pub len: usize,
    pub dscp: u8,
    pub ttl: u8,
    pub protocol: u8,
    pub is_v4_fragment: bool,
}

impl Ip {
    #[inline]
    pub fn parse(packet: &[u8], version: Version) -> Result<Self, DropReason> {
        let ip = match version {
            Version::V4 => Self::parse_v4(packet)?,
            Version::V6 => Self::parse_v6(packet)?,
        };
        if ip.len > packet.len() { Err(DropReason::Truncated) } else { Ok(ip) }
    }

    /// Like [`Ip::parse`], but refuses IPv4 options too. With the header's length known, the compiler
    /// leaves out every loop and bounds check.
    #[inline(always)]
    pub(crate) fn parse_plain(packet: &[u8], version: Version) -> Option<Self> {
        if version == Version::V6 {
            return Self::parse(packet, version).ok();
        }
        let header = packet.first_chunk::<V4_HEADER_LEN>()?;
        let field = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        let len = usize::from(field(V4_TOTAL_LEN));
        if header[0] != V4_WITHOUT_OPTIONS
            || !(V4_HEADER_LEN..=packet.len()).contains(&len)
            || checksum::fold(checksum::sum(header)) != 0xffff
        {
            return None;
        }
        Some(Self {
            version,
            header_len: V4_HEADER_LEN,
            len,
            dscp: header[1] >> 2,
            ttl: header[V4_TTL],
            protocol: header[V4_PROTOCOL],
            is_v4_fragment: field(V4_FRAGMENT) & V4_MORE_OR_OFFSET != 0,
        })
    }

    #[inline]
    fn parse_v4(packet: &[u8]) -> Result<Self, DropReason> {
        let header = Ipv4HeaderSlice::from_slice(packet).map_err(|error| match error {
            etherparse::err::ipv4::HeaderSliceError::Len(_) => DropReason::Truncated,
            etherparse::err::ipv4::HeaderSliceError::Content(_) => DropReason::Malformed,
        })?;
        let (header_len, len) = (header.slice().len(), usize::from(header.total_len()));
        if len < header_len {
            return Err(DropReason::Malformed);
        }
        if checksum::fold(checksum::sum(header.slice())) != 0xffff {
            return Err(DropReason::BadChecksum);
        }
        Ok(Self {
            version: Version::V4,
            header_len,
            len,
            dscp: header.dcp().value(),
            ttl: header.ttl(),
            protocol: header.protocol().0,
            is_v4_fragment: header.is_fragmenting_payload(),
        })
    }

    #[inline]
    fn parse_v6(packet: &[u8]) -> Result<Self, DropReason> {
        let header = Ipv6HeaderSlice::from_slice(packet).map_err(|error| match error {
            etherparse::err::ipv6::HeaderSliceError::Len(_) => DropReason::Truncated,
            etherparse::err::ipv6::HeaderSliceError::Content(_) => DropReason::Malformed,
        })?;
        Ok(Self {
            version: Version::V6,
            header_len: V6_HEADER_LEN,
            len: V6_HEADER_LEN + usize::from(header.payload_length()),
            dscp: header.traffic_class() >> 2,
            ttl: header.hop_limit(),
            protocol: header.next_header().0,
            is_v4_fragment: false,
        })
    }

    /// The source address and then the destination address, as they are in `packet`.
    #[inline]
    pub fn address_bytes<'a>(&self, packet: &'a [u8]) -> &'a [u8] {
        if self.version == Version::V4 { &packet[12..20] } else { &packet[8..40] }
    }

    /// Writes a new TTL or Hop Limit, and mends the IPv4 checksum (RFC 1624).
    #[inline(always)]
    pub fn set_ttl(&self, packet: &mut [u8], ttl: u8) {
        if self.version == Version::V6 {
            packet[v6::HOP_LIMIT] = ttl;
            return;
        }
        let word = |ttl| u64::from(u16::from_ne_bytes([ttl, self.protocol]));
        let old = u16::from_ne_bytes([packet[V4_CHECKSUM.start], packet[V4_CHECKSUM.start + 1]]);
        let new = !checksum::fold(u64::from(!old) + (word(self.ttl) ^ 0xffff) + word(ttl));
        packet[V4_TTL] = ttl;
        packet[V4_CHECKSUM].copy_from_slice(&new.to_ne_bytes());
    }

    /// Does what `set_ttl` would for one less, in fewer instructions. The TTL must not be zero.
    #[inline(always)]
    pub(crate) fn decrement_ttl(&self, packet: &mut [u8]) {
        if self.version == Version::V6 {
            packet[v6::HOP_LIMIT] -= 1;
            return;
        }
        // The TTL is the high byte of its word, and one's complement sums are sums modulo 0xffff.
        let old = u16::from_be_bytes([packet[V4_CHECKSUM.start], packet[V4_CHECKSUM.start + 1]]);
        let new = old.wrapping_add(0x100 + u16::from(old >= 0xfeff));
        packet[V4_TTL] -= 1;
        packet[V4_CHECKSUM].copy_from_slice(&new.to_be_bytes());
    }
}

/// Writes the packet's length into an IPv4 header, and computes the header's checksum afresh.
pub fn set_v4_len(header: &mut [u8], len: usize) {
    header[V4_TOTAL_LEN..][..2].copy_from_slice(&(len as u16).to_be_bytes());
    header[V4_CHECKSUM].fill(0);
    let sum = !checksum::fold(checksum::sum(header));
    header[V4_CHECKSUM].copy_from_slice(&sum.to_ne_bytes());
}

/// The source and destination of a packet, which need not be valid, unless it is too short.
#[inline(always)]
pub fn addresses(packet: &[u8], version: Version) -> Result<(IpAddr, IpAddr), DropReason> {
    match version {
        Version::V4 => {
            let header = packet.first_chunk::<V4_HEADER_LEN>().ok_or(DropReason::Truncated)?;
            let words = header.as_chunks::<4>().0;
            Ok((Ipv4Addr::from(words[3]).into(), Ipv4Addr::from(words[4]).into()))
        }
        Version::V6 => {
            let (source, destination) = v6_addresses(packet)?;
            Ok((source.into(), destination.into()))
        }
    }
}

#[inline]
pub fn v6_addresses(packet: &[u8]) -> Result<(Ipv6Addr, Ipv6Addr), DropReason> {
    let header = packet.first_chunk::<V6_HEADER_LEN>().ok_or(DropReason::Truncated)?;
    let both = header[v6::SOURCE.start..].as_chunks::<16>().0;
    Ok((both[0].into(), both[1].into()))
}

/// Returns the destination of an IPv4 or IPv6 packet, or `None` if `packet` does not start with a
/// whole header of either.
#[inline(always)]
pub fn destination_of(packet: &[u8]) -> Option<IpAddr> {
    addresses(packet, Version::of_packet(packet).ok()?).ok().map(|(_, destination)| destination)
}

/// Returns whether `group` is a multicast address that a router may forward to, which one that is
/// local to a link is not.
#[inline(always)]
pub fn is_routable_group(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => (0xe000_0100..=0xefff_ffff).contains(&group.to_bits()),
        IpAddr::V6(group) => group.is_multicast() && group.octets()[1] & 0xf > 2,
    }
}

/// Returns whether a router may forward from or to `address` (RFC 1812 5.3.7, RFC 3927 7, RFC 4291
/// 2.5).
#[inline(always)]
pub fn is_routable_unicast(address: IpAddr) -> bool {
    match address {
        IpAddr::V4(address) => {
            let [network, subnet, ..] = address.octets();
            (1..224).contains(&network) && network != 127 && [network, subnet] != [169, 254]
        }
        IpAddr::V6(address) => {
            address.to_bits() >> 64 != 0
                && !address.is_multicast()
                && !address.is_unicast_link_local()
        }
    }
}

/// Returns an address as the tables hold it, which for IPv4 is mapped into IPv6.
#[inline(always)]
pub fn mapped(address: IpAddr) -> Ipv6Addr {
    match address {
        // `to_ipv6_mapped` moves the bytes one at a time.
        IpAddr::V4(address) => (u128::from(u32::from_le_bytes(address.octets())) << 96
            | 0xffff << 80)
            .to_le_bytes()
            .into(),
        IpAddr::V6(address) => address,
    }
}

/// Whether `packet` is IGMP or MLD.
#[inline(always)]
pub fn is_membership(packet: &[u8], version: Version) -> bool {
    match version {
        Version::V4 => packet.get(V4_PROTOCOL) == Some(&protocol::IGMP),
        Version::V6 => {
            let (next, at) = match (packet.get(v6::NEXT_HEADER), packet.get(V6_HEADER_LEN..)) {
                (Some(&protocol::HOP_BY_HOP), Some([next, len, ..])) => {
                    (Some(next), 8 + 8 * usize::from(*len))
                }
                (next, _) => (next, 0),
            };
            next == Some(&protocol::ICMPV6)
                && matches!(packet.get(V6_HEADER_LEN + at), Some(130..=132 | 143))
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn a_decrement_gives_the_checksum_that_etherparse_computes_whatever_it_was() {
        let mut header =
            etherparse::Ipv4Header::new(0, 9, 17.into(), [1; 4], [232, 1, 1, 1]).unwrap();
        for id in 0..=u16::MAX {
            let [mut packet, expected] = [9, 8].map(|ttl| {
                (header.identification, header.time_to_live) = (id, ttl);
                header.header_checksum = header.calc_header_checksum();
                header.to_bytes()
            });
            Ip::parse(&packet, Version::V4).unwrap().decrement_ttl(&mut packet);
            assert_eq!(packet, expected);
        }
    }

    proptest! {
        #[test]
        fn the_mended_checksum_is_the_one_that_etherparse_computes(id: u16, from: u8, to: u8, source: [u8; 4]) {
            let header = |ttl| {
                let mut header = etherparse::Ipv4Header::new(0, ttl, 17.into(), source, [232, 1, 1, 1]).unwrap();
                header.identification = id;
                header.header_checksum = header.calc_header_checksum();
                header.to_bytes()
            };
            let mut packet = header(from);
            Ip::parse(&packet, Version::V4).unwrap().set_ttl(&mut packet, to);
            prop_assert_eq!(packet, header(to));
        }

        #[test]
        fn the_plain_parser_takes_what_the_full_one_takes_but_options(mut bytes: [u8; 28], first in 0x44..=0x46_u8, len in 16..32_u8, is_summed: bool) {
            (bytes[0], bytes[2], bytes[3]) = (first, 0, len);
            if is_summed {
                bytes[V4_CHECKSUM].fill(0);
                let sum = !checksum::fold(checksum::sum(&bytes[..4 * usize::from(first & 0xf)]));
                bytes[V4_CHECKSUM].copy_from_slice(&sum.to_ne_bytes());
            }
            let full = Ip::parse(&bytes, Version::V4).ok().filter(|ip| ip.header_len == V4_HEADER_LEN);
            prop_assert_eq!(format!("{:?}", Ip::parse_plain(&bytes, Version::V4)), format!("{full:?}"));
        }
    }
}
