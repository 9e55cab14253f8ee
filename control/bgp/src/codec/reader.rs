//! Reading and writing the fields that many messages share.

use std::net::IpAddr;

use ipnet::IpNet;

use super::Afi;

/// A cursor whose methods return `None` when too few bytes remain.
pub(crate) struct Reader<'a>(pub &'a [u8]);

impl<'a> Reader<'a> {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn bytes(&mut self, count: usize) -> Option<&'a [u8]> {
        self.0.split_off(..count)
    }

    pub fn array<const N: usize>(&mut self) -> Option<[u8; N]> {
        self.bytes(N)?.try_into().ok()
    }

    pub fn u8(&mut self) -> Option<u8> {
        self.array().map(u8::from_be_bytes)
    }

    pub fn u16(&mut self) -> Option<u16> {
        self.array().map(u16::from_be_bytes)
    }

    pub fn u32(&mut self) -> Option<u32> {
        self.array().map(u32::from_be_bytes)
    }

    /// Reads three octets whose high 20 bits are an MPLS label.
    pub fn label(&mut self) -> Option<u32> {
        self.array().map(|[a, b, c]| u32::from_be_bytes([0, a, b, c]) >> 4)
    }

    /// Reads a length, of two octets if `is_extended` and otherwise of one, and then that many bytes.
    pub fn value(&mut self, is_extended: bool) -> Option<&'a [u8]> {
        let length = if is_extended { self.u16()? } else { self.u8()?.into() };
        self.bytes(length.into())
    }

    pub fn rest(&mut self) -> &'a [u8] {
        std::mem::take(&mut self.0)
    }
}

/// Reads an address whose family follows from its length (RFC 6515 2).
pub(crate) fn address(bytes: &[u8]) -> Option<IpAddr> {
    let ipv4 = <[u8; 4]>::try_from(bytes).map(IpAddr::from);
    ipv4.or_else(|_| <[u8; 16]>::try_from(bytes).map(IpAddr::from)).ok()
}

pub(crate) fn put_address(out: &mut Vec<u8>, address: IpAddr) {
    match address {
        IpAddr::V4(address) => out.extend(address.octets()),
        IpAddr::V6(address) => out.extend(address.octets()),
    }
}

/// Reads a prefix of `bits` bits from its leading octets, and clears any host bits.
pub(crate) fn prefix(afi: Afi, bits: u8, leading: &[u8]) -> Option<IpNet> {
    let octets = &mut [0; 16][..if afi == Afi::Ipv4 { 4 } else { 16 }];
    octets.get_mut(..leading.len())?.copy_from_slice(leading);
    Some(IpNet::new(address(octets)?, bits).ok()?.trunc())
}

/// Writes only the octets that the prefix's length covers, and not the length.
pub(crate) fn put_prefix(out: &mut Vec<u8>, prefix: IpNet) {
    let end = out.len() + usize::from(prefix.prefix_len().div_ceil(8));
    put_address(out, prefix.network());
    out.truncate(end);
}

/// Returns the three octets of a label, with the low four bits clear.
pub(crate) fn label_octets(label: u32) -> [u8; 3] {
    let [_, octets @ ..] = (label << 4).to_be_bytes();
    octets
}

/// Writes a one-octet length, and then what `write` adds, which must be under 256 bytes.
pub(crate) fn put_value(out: &mut Vec<u8>, write: impl FnOnce(&mut Vec<u8>)) {
    let at = out.len();
    out.push(0);
    write(out);
    out[at] = (out.len() - at - 1) as u8;
}
