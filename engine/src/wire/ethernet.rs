//! Ethernet II, with at most one VLAN tag looked at.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use crate::outcome::DropReason;

pub const HEADER_LEN: usize = 14;
pub const TAG_LEN: usize = 4;

pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
pub const MPLS: u16 = 0x8847;
pub const MPLS_UPSTREAM: u16 = 0x8848;
pub const VLAN: u16 = 0x8100;
const SERVICE_VLAN: u16 = 0x88a8;

/// An Ethernet address, in the order of its bytes on the wire.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct MacAddr(pub [u8; 6]);

impl MacAddr {
    /// Returns whether this is a multicast or the broadcast address.
    pub fn is_group(self) -> bool {
        self.0[0] & 1 != 0
    }

    /// Returns the address that an IP multicast group is sent to (RFC 1112 6.4, RFC 2464 7).
    pub fn of_group(group: IpAddr) -> Self {
        match group {
            IpAddr::V4(group) => {
                let [_, b, c, d] = group.octets();
                Self([0x01, 0x00, 0x5e, b & 0x7f, c, d])
            }
            IpAddr::V6(group) => {
                let [.., a, b, c, d] = group.octets();
                Self([0x33, 0x33, a, b, c, d])
            }
        }
    }
}

impl fmt::Display for MacAddr {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [a, b, c, d, e, f] = self.0;
        write!(out, "{a:02x}:{b:02x}:{c:02x}:{d:02x}:{e:02x}:{f:02x}")
    }
}

/// The error from parsing text that is not a [`MacAddr`].
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("not a MAC address")]
pub struct InvalidMac;

/// Reads `02:00:00:00:02:01`, `02-00-00-00-02-01` and `0200.0000.0201`.
impl FromStr for MacAddr {
    type Err = InvalidMac;

    fn from_str(text: &str) -> Result<Self, InvalidMac> {
        let digits = if text.contains('.') { 4 } else { 2 };
        let groups: Vec<&str> = text.split([':', '-', '.']).collect();
        let is_hex =
            |group: &&str| group.len() == digits && group.bytes().all(|b| b.is_ascii_hexdigit());
        if groups.len() * digits != 12 || !groups.iter().all(is_hex) {
            return Err(InvalidMac);
        }
        let [_, _, octets @ ..] =
            u64::from_str_radix(&groups.concat(), 16).or(Err(InvalidMac))?.to_be_bytes();
        Ok(Self(octets))
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Ethernet {
    pub destination: MacAddr,
    pub source: MacAddr,
    /// Priority and VLAN ID.
    pub tag: Option<u16>,
    /// The EtherType after the tag.
    pub ethertype: u16,
}

impl Ethernet {
    #[inline]
    pub fn parse(frame: &[u8]) -> Result<Self, DropReason> {
        let (header, rest) =
            frame.split_first_chunk::<HEADER_LEN>().ok_or(DropReason::Truncated)?;
        let [a, b, c, d, e, f, source @ .., high, low] = *header;
        let (destination, source) = (MacAddr([a, b, c, d, e, f]), MacAddr(source));
        let ethertype = u16::from_be_bytes([high, low]);
        if ethertype != VLAN && ethertype != SERVICE_VLAN {
            return Ok(Self { destination, source, tag: None, ethertype });
        }
        let [a, b, c, d] = *rest.first_chunk().ok_or(DropReason::Truncated)?;
        let (tag, ethertype) = (Some(u16::from_be_bytes([a, b])), u16::from_be_bytes([c, d]));
        Ok(Self { destination, source, tag, ethertype })
    }

    /// Returns the VLAN ID, or 0 for a frame that is untagged or tagged only for its priority.
    #[inline]
    pub fn vlan(&self) -> u16 {
        self.tag.unwrap_or(0) & 0x0fff
    }

    #[inline]
    pub fn header_len(&self) -> usize {
        HEADER_LEN + self.tag.map_or(0, |_| TAG_LEN)
    }

    /// Fills the first [`Ethernet::header_len`] bytes.
    pub fn write(&self, out: &mut [u8]) {
        out[..6].copy_from_slice(&self.destination.0);
        out[6..12].copy_from_slice(&self.source.0);
        if let Some(tag) = self.tag {
            out[12..14].copy_from_slice(&VLAN.to_be_bytes());
            out[14..16].copy_from_slice(&tag.to_be_bytes());
        }
        set_ethertype(&mut out[..self.header_len()], self.ethertype);
    }
}

/// `header` is an Ethernet header, tagged or not, and nothing more.
#[inline]
pub fn set_ethertype(header: &mut [u8], ethertype: u16) {
    if let Some(field) = header.last_chunk_mut() {
        *field = ethertype.to_be_bytes();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn macs_are_read_as_each_vendor_writes_them() {
        for text in ["02:00:5e:0A:02:ff", "02-00-5E-0A-02-FF", "0200.5e0a.02ff"] {
            assert_eq!(text.parse(), Ok(MacAddr([2, 0, 0x5e, 10, 2, 255])), "{text}");
        }
        for text in
            ["", "02:00:00:00:02", "02:00:00:00:02:01:00", "+2:00:00:00:02:01", "02.00.00.00.02.01"]
        {
            assert_eq!(text.parse::<MacAddr>(), Err(InvalidMac), "{text}");
        }
    }

    #[test]
    fn a_group_keeps_its_low_23_or_32_bits() {
        let mac = |group: &str| MacAddr::of_group(group.parse().unwrap()).to_string();
        assert_eq!(mac("239.255.1.2"), "01:00:5e:7f:01:02");
        assert_eq!(mac("ff3e::1:8000:1234"), "33:33:80:00:12:34");
    }
}
