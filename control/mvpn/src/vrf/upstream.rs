//! Where a stream comes from: its upstream router (RFC 6513 5.1.3), and that router's tunnel (RFC 6625 3.2).

use std::net::IpAddr;

use ipnet::IpNet;
use treesid_bgp::{
    Afi, CMulticast, McastVpnRoute, Nlri, PathAttributes, RouteDistinguisher, RouteKey,
    SourceActive, VrfRouteImport,
};
use treesid_policy::model::InterfaceName;

use super::{SourceGroup, Vrf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upstream {
    /// The source is behind this interface of the VRF.
    Local(InterfaceName),
    Remote(RemoteVrf),
}

/// The VRF of another router that announces a source's prefix. The highest of several is chosen.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct RemoteVrf {
    pub import: VrfRouteImport,
    rd: RouteDistinguisher,
    asn: u32,
}

impl RemoteVrf {
    /// Returns the Source Tree Join that asks this VRF for a stream (RFC 6514 11.1.3).
    pub fn join(self, key @ SourceGroup { source, group }: SourceGroup) -> Nlri {
        let join = CMulticast { source, group, rd: self.rd, source_as: self.asn };
        Nlri::McastVpn(key.afi(), McastVpnRoute::SourceTreeJoin(join))
    }
}

/// Returns the prefixes that hold `address`, longest first.
fn prefixes_of(address: IpAddr) -> impl Iterator<Item = IpNet> {
    std::iter::successors(Some(IpNet::from(address)), IpNet::supernet)
}

/// Returns whether a group is in the range that RFC 4607 gives to source-specific multicast.
fn is_ssm(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => group.octets()[0] == 232,
        IpAddr::V6(group) => group.to_bits() >> 96 & 0xfff0_ffff == 0xff30_0000,
    }
}

impl Vrf {
    pub(super) fn local_interface(&self, source: IpAddr) -> Option<InterfaceName> {
        prefixes_of(source).find_map(|prefix| self.discovery.prefixes.get(&prefix).copied())
    }

    /// Returns every place that could send a source's packets, best first.
    pub(super) fn upstreams(&self, source: IpAddr) -> impl Iterator<Item = Upstream> {
        prefixes_of(source).flat_map(|prefix| {
            let mut remote = Vec::from_iter(
                self.routes.range(Nlri::vpn_routes(prefix)).filter_map(|(nlri, path)| {
                    let Nlri::Vpn(route) = nlri else { return None };
                    let import =
                        path.vrf_route_import().filter(|it| it.address != self.identity.address)?;
                    Some(RemoteVrf {
                        import,
                        rd: route.rd,
                        asn: path.source_as().unwrap_or(self.identity.asn),
                    })
                }),
            );
            remote.sort_unstable();
            let local = self.discovery.prefixes.get(&prefix).copied().map(Upstream::Local);
            local.into_iter().chain(remote.into_iter().rev().map(Upstream::Remote))
        })
    }

    /// Returns whether a route holds the source that cannot be joined, since it lacks a VRF Route Import.
    pub(super) fn has_unicast_route(&self, source: IpAddr) -> bool {
        prefixes_of(source)
            .any(|prefix| self.routes.range(Nlri::vpn_routes(prefix)).next().is_some())
    }

    /// Returns the sources of a group that Source Active routes name (RFC 6514 14).
    pub(super) fn active_sources(&self, group: IpAddr) -> impl Iterator<Item = IpAddr> {
        let first = SourceActive { group, source: [0; 4].into(), rd: RouteDistinguisher::MIN };
        let routes =
            self.routes.range(Nlri::McastVpn(Afi::of(group), McastVpnRoute::SourceActive(first))..);
        routes.map_while(move |(nlri, _)| match nlri {
            Nlri::McastVpn(_, McastVpnRoute::SourceActive(it)) if it.group == group => {
                Some(it.source)
            }
            _ => None,
        })
    }

    /// Returns the S-PMSI route of `router` that a stream matches.
    pub(super) fn selective_route(
        &self,
        key: SourceGroup,
        router: IpAddr,
    ) -> Option<(RouteKey, &PathAttributes)> {
        let (source, group) = (Some(key.source), Some(key.group));
        let partial = if is_ssm(key.group) { (source, None) } else { (None, group) };
        let ranges = [(source, group), partial, (None, None)];
        let ranges = ranges.map(|(source, group)| Nlri::s_pmsi_routes(key.afi(), source, group));
        ranges.into_iter().flat_map(|range| self.routes.range(range)).find_map(|(nlri, path)| {
            match nlri {
                Nlri::McastVpn(_, McastVpnRoute::SPmsi(route)) if route.originator == router => {
                    Some((RouteKey::SPmsi(*route), &**path))
                }
                _ => None,
            }
        })
    }

    pub(super) fn inclusive_route(&self, afi: Afi, router: IpAddr) -> Option<&PathAttributes> {
        self.members(afi).find_map(|(address, path)| (address == router).then_some(path))
    }
}
