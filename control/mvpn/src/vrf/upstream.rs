//! Where a stream comes from: its upstream router (RFC 6513 5.1.3), and that router's tunnel (RFC 6625 3.2).

use std::net::IpAddr;

use ipnet::IpNet;
use treesid_bgp::{
    Afi, CMulticast, McastVpnRoute, Nlri, PathAttributes, RouteDistinguisher, RouteKey, Tunnel,
    VrfRouteImport, is_ssm,
};
use treesid_policy::model::InterfaceName;

use super::discovery::NO_TREE_LOCAL_PREF;
use super::{SourceGroup, Vrf};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Upstream {
    /// The source is behind this interface of the VRF.
    Local(InterfaceName),
    Remote(RemoteVrf),
}

pub struct Candidate {
    pub upstream: Upstream,
    /// The prefix by which it has the source.
    pub prefix: IpNet,
}

/// The VRF of another router that announces a source's prefix. The highest of several is chosen, but one
/// that is restarting or has no tree comes last.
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

pub fn names_tunnel(route: &PathAttributes) -> bool {
    route.pmsi_tunnel.as_ref().is_some_and(|pmsi| pmsi.tunnel != Tunnel::NoInformation)
}

/// Returns the prefixes that hold `address`, longest first.
fn prefixes_of(address: IpAddr) -> impl Iterator<Item = IpNet> {
    std::iter::successors(Some(IpNet::from(address)), IpNet::supernet)
}

impl Vrf {
    pub(super) fn local_interface(&self, source: IpAddr) -> Option<InterfaceName> {
        prefixes_of(source).find_map(|prefix| self.discovery.prefixes.get(&prefix).copied())
    }

    /// Returns every place that could send a source's packets, best first.
    pub(super) fn candidates(&self, source: IpAddr) -> Vec<Candidate> {
        let mut candidates = Vec::new();
        for prefix in prefixes_of(source) {
            let routes = self.routes.range(Nlri::vpn_routes(prefix));
            let mut remote = Vec::from_iter(routes.filter_map(|(nlri, path)| {
                let Nlri::Vpn(route) = nlri else { return None };
                let import =
                    path.vrf_route_import().filter(|it| it.address != self.identity.address)?;
                let asn = path.source_as().unwrap_or(self.identity.asn);
                let is_preferred =
                    !self.retained.contains(nlri) && path.local_pref != Some(NO_TREE_LOCAL_PREF);
                Some((is_preferred, RemoteVrf { import, rd: route.rd, asn }))
            }));
            remote.sort_unstable();
            let local = self.discovery.prefixes.get(&prefix).copied().map(Upstream::Local);
            let remote = remote.into_iter().rev().map(|(_, vrf)| Upstream::Remote(vrf));
            let upstreams = local.into_iter().chain(remote);
            candidates.extend(upstreams.map(|upstream| Candidate { upstream, prefix }));
        }
        candidates
    }

    /// Returns whether a route holds the source that cannot be joined, since it lacks a VRF Route Import.
    pub(super) fn has_unicast_route(&self, source: IpAddr) -> bool {
        prefixes_of(source)
            .any(|prefix| self.routes.range(Nlri::vpn_routes(prefix)).next().is_some())
    }

    /// Returns the sources of a group that Source Active routes name (RFC 6514 14).
    pub(super) fn active_sources(&self, group: IpAddr) -> impl Iterator<Item = IpAddr> {
        let routes = self.routes.range(Nlri::source_active_routes(None, group));
        routes.filter_map(|(nlri, _)| match nlri {
            Nlri::McastVpn(_, McastVpnRoute::SourceActive(route)) => Some(route.source),
            _ => None,
        })
    }

    pub(super) fn is_active_source(&self, SourceGroup { source, group }: SourceGroup) -> bool {
        self.routes.range(Nlri::source_active_routes(Some(source), group)).next().is_some()
    }

    /// Returns the S-PMSI routes of `router` that a stream matches, the most specific first.
    fn selective_routes(
        &self,
        key: SourceGroup,
        router: IpAddr,
    ) -> impl Iterator<Item = (RouteKey, &PathAttributes)> {
        let (source, group) = (Some(key.source), Some(key.group));
        let partial = if is_ssm(key.group) { (source, None) } else { (None, group) };
        let ranges = [(source, group), partial, (None, None)];
        let ranges = ranges.map(|(source, group)| Nlri::s_pmsi_routes(key.afi(), source, group));
        let routes = ranges.into_iter().flat_map(|range| self.routes.range(range));
        routes.filter_map(move |(nlri, path)| match nlri {
            Nlri::McastVpn(_, McastVpnRoute::SPmsi(route)) if route.originator == router => {
                Some((RouteKey::SPmsi(*route), &**path))
            }
            _ => None,
        })
    }

    /// Returns the S-PMSI route by whose tunnel `router` sends a stream.
    pub(super) fn selective_route(
        &self,
        key: SourceGroup,
        router: IpAddr,
    ) -> Option<&PathAttributes> {
        self.selective_routes(key, router).map(|(_, path)| path).find(|path| names_tunnel(path))
    }

    /// Returns that route, and any more specific that names no tunnel but may ask who receives.
    pub(super) fn routes_to_answer(&self, key: SourceGroup, router: IpAddr) -> Vec<RouteKey> {
        let mut routes = Vec::new();
        for (route, path) in self.selective_routes(key, router) {
            routes.push(route);
            if names_tunnel(path) {
                break;
            }
        }
        routes
    }

    pub(super) fn inclusive_route(&self, afi: Afi, router: IpAddr) -> Option<&PathAttributes> {
        let range = Nlri::intra_as_i_pmsi_routes_of(afi, router);
        self.routes.range(range).next().map(|(_, path)| &**path)
    }

    /// Returns the routes whose tunnels `router` may send a stream by: the selective one first.
    pub(super) fn tunnel_routes(
        &self,
        key: SourceGroup,
        router: IpAddr,
    ) -> impl Iterator<Item = &PathAttributes> {
        self.selective_route(key, router).into_iter().chain(self.inclusive_route(key.afi(), router))
    }
}
