//! VPN-IPv4 and VPN-IPv6 NLRI (RFC 4364 4.3.4, RFC 4659 3.2, RFC 8277 2).

use std::fmt;

use ipnet::IpNet;

use super::{Entry, Nlri, RouteDistinguisher};
use crate::codec::Afi;
use crate::codec::reader::{Reader, label_octets, prefix, put_prefix};

/// The label and the route distinguisher count towards the length of the prefix.
const FIXED_BITS: u8 = 88;
const BOTTOM_OF_STACK: u8 = 1;
/// This stands in the label's place in a withdrawal (RFC 8277 2.4).
const COMPATIBILITY: [u8; 3] = [0x80, 0, 0];

/// The key of a VPN-IP route. The route's label is no part of it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VpnPrefix {
    /// The customer's prefix, with no host bits.
    pub prefix: IpNet,
    /// The route distinguisher.
    pub rd: RouteDistinguisher,
}

impl VpnPrefix {
    pub(super) fn read(afi: Afi, field: &mut Reader) -> Option<Entry> {
        let bits = field.u8()?.checked_sub(FIXED_BITS)?;
        let (label, rd) = (field.label()?, RouteDistinguisher(field.array()?));
        let prefix = prefix(afi, bits, field.bytes(bits.div_ceil(8).into())?)?;
        Some(Entry::Route(Nlri::vpn(rd, prefix), label))
    }

    pub(super) fn write(&self, label: Option<u32>, out: &mut Vec<u8>) {
        out.push(FIXED_BITS + self.prefix.prefix_len());
        let label = label.map(label_octets);
        out.extend(label.map_or(COMPATIBILITY, |[a, b, c]| [a, b, c | BOTTOM_OF_STACK]));
        out.extend(self.rd.0);
        put_prefix(out, self.prefix);
    }
}

impl fmt::Display for VpnPrefix {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} RD {}", self.prefix, self.rd)
    }
}
