//! The ranges in which related routes lie, for a look-up in any ordered map.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use ipnet::IpNet;

use super::{
    CMulticast, IntraAsIPmsi, Leaf, McastVpnRoute, Nlri, RouteDistinguisher, RouteKey, SPmsi,
    SourceActive,
};
use crate::codec::Afi;

/// The least or the greatest value of each kind of field.
struct Bound {
    address: IpAddr,
    rd: RouteDistinguisher,
    asn: u32,
}

fn range(afi: Afi, route: impl Fn(Bound) -> McastVpnRoute) -> RangeInclusive<Nlri> {
    let (first, last) = (Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::from_bits(u128::MAX).into());
    let first = Bound { address: first, rd: RouteDistinguisher::MIN, asn: 0 };
    let last = Bound { address: last, rd: RouteDistinguisher::MAX, asn: u32::MAX };
    Nlri::McastVpn(afi, route(first))..=Nlri::McastVpn(afi, route(last))
}

impl Nlri {
    /// Covers the VPN-IP routes for exactly `prefix`, with any route distinguisher.
    pub fn vpn_routes(prefix: IpNet) -> RangeInclusive<Self> {
        Self::vpn(RouteDistinguisher::MIN, prefix)..=Self::vpn(RouteDistinguisher::MAX, prefix)
    }

    /// Covers all Intra-AS I-PMSI A-D routes of a family.
    pub fn intra_as_i_pmsi_routes(afi: Afi) -> RangeInclusive<Self> {
        range(afi, |any| {
            McastVpnRoute::IntraAsIPmsi(IntraAsIPmsi { originator: any.address, rd: any.rd })
        })
    }

    /// Covers the Intra-AS I-PMSI A-D routes of one router, with any route distinguisher.
    pub fn intra_as_i_pmsi_routes_of(afi: Afi, originator: IpAddr) -> RangeInclusive<Self> {
        range(afi, |any| McastVpnRoute::IntraAsIPmsi(IntraAsIPmsi { originator, rd: any.rd }))
    }

    /// Covers the S-PMSI A-D routes for exactly this source and group, from any router. `None`
    /// finds the routes that have a wildcard there.
    pub fn s_pmsi_routes(
        afi: Afi,
        source: Option<IpAddr>,
        group: Option<IpAddr>,
    ) -> RangeInclusive<Self> {
        range(afi, |any| {
            McastVpnRoute::SPmsi(SPmsi { source, group, originator: any.address, rd: any.rd })
        })
    }

    /// Covers the Leaf A-D routes that answer `key`.
    pub fn leaf_routes(afi: Afi, key: RouteKey) -> RangeInclusive<Self> {
        range(afi, |any| McastVpnRoute::Leaf(Leaf { key, originator: any.address }))
    }

    /// Covers the Source Active A-D routes for a group, and for `source` alone if that is given.
    pub fn source_active_routes(source: Option<IpAddr>, group: IpAddr) -> RangeInclusive<Self> {
        range(Afi::of(group), |Bound { address, rd, .. }| {
            McastVpnRoute::SourceActive(SourceActive {
                group,
                source: source.unwrap_or(address),
                rd,
            })
        })
    }

    /// Covers the Source Tree Joins for a source and a group, with any route distinguisher and AS.
    pub fn source_tree_joins(source: IpAddr, group: IpAddr) -> RangeInclusive<Self> {
        range(Afi::of(group), |Bound { rd, asn, .. }| {
            McastVpnRoute::SourceTreeJoin(CMulticast { source, group, rd, source_as: asn })
        })
    }
}
