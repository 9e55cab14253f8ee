//! MCAST-VPN NLRI as bytes (RFC 6514 4, RFC 6515 2, RFC 6625 2).

use std::net::IpAddr;

use super::{
    CMulticast, Entry, InterAsIPmsi, IntraAsIPmsi, Leaf, McastVpnRoute, Nlri, RouteDistinguisher,
    SPmsi, SourceActive,
};
use crate::codec::Afi;
use crate::codec::reader::{Reader, address, put_address, put_value};

const LEAF: u8 = 4;

impl McastVpnRoute {
    pub(super) fn read(afi: Afi, field: &mut Reader) -> Option<Entry> {
        let (kind, value) = (field.u8()?, field.value(false)?);
        let route = match (kind, value) {
            (LEAF, [1..=3, ..] | []) => Self::read_leaf(afi, Reader(value)),
            // Later RFCs define other route types, and other keys for a Leaf A-D route.
            (0 | LEAF | 8.., _) => return Some(Entry::Unknown),
            _ => Self::read_value(afi, kind, Reader(value)),
        };
        Some(route.map_or(Entry::Malformed, |route| Entry::Route(Nlri::McastVpn(afi, route), 0)))
    }

    fn read_leaf(afi: Afi, mut value: Reader) -> Option<Self> {
        let key = Self::read_value(afi, value.u8()?, Reader(value.value(false)?))?.route_key()?;
        Some(Self::Leaf(Leaf { key, originator: address(value.rest())? }))
    }

    fn read_value(afi: Afi, kind: u8, mut value: Reader) -> Option<Self> {
        let (rd, value) = (RouteDistinguisher(value.array()?), &mut value);
        let route = match kind {
            1 => Self::IntraAsIPmsi(IntraAsIPmsi { rd, originator: address(value.rest())? }),
            2 => Self::InterAsIPmsi(InterAsIPmsi { rd, source_as: value.u32()? }),
            3 => {
                let (source, group) = (read_customer(afi, value)?, read_customer(afi, value)?);
                Self::SPmsi(SPmsi { rd, source, group, originator: address(value.rest())? })
            }
            5 => {
                let (source, group) = (read_customer(afi, value)??, read_customer(afi, value)??);
                Self::SourceActive(SourceActive { rd, source, group })
            }
            _ => {
                let source_as = value.u32()?;
                let (source, group) = (read_customer(afi, value)??, read_customer(afi, value)??);
                let join = CMulticast { rd, source_as, source, group };
                if kind == 6 { Self::SharedTreeJoin(join) } else { Self::SourceTreeJoin(join) }
            }
        };
        value.is_empty().then_some(route)
    }

    pub(super) fn write(&self, out: &mut Vec<u8>) {
        out.push(self.route_type());
        put_value(out, |out| match *self {
            Self::IntraAsIPmsi(route) => {
                out.extend(route.rd.0);
                put_address(out, route.originator);
            }
            Self::InterAsIPmsi(route) => {
                out.extend(route.rd.0);
                out.extend(route.source_as.to_be_bytes());
            }
            Self::SPmsi(route) => {
                out.extend(route.rd.0);
                write_flow(route.source, route.group, out);
                put_address(out, route.originator);
            }
            Self::Leaf(route) => {
                Self::from(route.key).write(out);
                put_address(out, route.originator);
            }
            Self::SourceActive(route) => {
                out.extend(route.rd.0);
                write_flow(Some(route.source), Some(route.group), out);
            }
            Self::SharedTreeJoin(route) | Self::SourceTreeJoin(route) => {
                out.extend(route.rd.0);
                out.extend(route.source_as.to_be_bytes());
                write_flow(Some(route.source), Some(route.group), out);
            }
        });
    }
}

/// Reads a source or a group after its length in bits. The inner `None` is the wildcard.
fn read_customer(afi: Afi, value: &mut Reader) -> Option<Option<IpAddr>> {
    match (value.u8()?, afi) {
        (0, _) => Some(None),
        (32, Afi::Ipv4) => Some(Some(value.array::<4>()?.into())),
        (128, Afi::Ipv6) => Some(Some(value.array::<16>()?.into())),
        _ => None,
    }
}

fn write_flow(source: Option<IpAddr>, group: Option<IpAddr>, out: &mut Vec<u8>) {
    for address in [source, group] {
        match address {
            Some(address) => {
                out.push(if address.is_ipv4() { 32 } else { 128 });
                put_address(out, address);
            }
            None => out.push(0),
        }
    }
}
