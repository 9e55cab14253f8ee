//! What `show mvpn` says of a VRF, and why a receiver gets nothing.

use std::collections::BTreeMap;
use std::net::IpAddr;

use treesid_bgp::{Afi, PathAttributes};
use treesid_management::views::{
    Filter, LiveLiveView, StreamView, VpnMemberView, VpnPrefixView, VpnTreeView, VpnView,
};
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, TreeId};
use treesid_policy::network::SourceFilter;

use super::upstream::Upstream;
use super::{SourceGroup, Stream, Vrf, lan};
use crate::peering::Peering;
use crate::tunnels::{TunnelId, Tunnels};

const DEFAULT_LIMIT: usize = 20_000;

pub struct Viewer<'a> {
    pub vrf: &'a Vrf,
    pub router: &'a Router,
    pub tunnels: &'a Tunnels,
    pub peering: Option<&'a Peering>,
}

fn names(interfaces: &[InterfaceName]) -> Vec<String> {
    interfaces.iter().map(ToString::to_string).collect()
}

impl Viewer<'_> {
    pub fn matches(&self, filter: &Filter) -> bool {
        let settings = &self.vrf.settings;
        filter.has_name(Some(&settings.name)) && filter.has_interface(&names(&settings.interfaces))
    }

    pub fn has_fault(vpn: &VpnView) -> bool {
        vpn.reason.is_some() || !vpn.streams.is_empty()
    }

    pub fn view(&self, filter: &Filter) -> VpnView {
        let Vrf { settings, identity, discovery, streams, selective, over_limit, .. } = self.vrf;
        let members = [Afi::Ipv6, Afi::Ipv4].into_iter().flat_map(|afi| self.vrf.members(afi));
        let members = BTreeMap::from_iter(members).into_iter().map(|(address, path)| {
            let tunnel = self.vrf.tunnel_of(path);
            // A router that only receives needs no tree.
            let reason = path.pmsi_tunnel.as_ref().and_then(|_| self.usable(path, address).err());
            VpnMemberView { address, tree_id: tunnel.ok().map(|it| it.tree.tree_id().0), reason }
        });
        let members = Vec::from_iter(members);
        let inclusive =
            discovery.leaves.as_ref().map(|leaves| self.own_tree(discovery.tree_id, leaves, &[]));
        let is_listed = |group| filter.group.is_none_or(|wanted| wanted == group);
        let named = streams
            .iter()
            .filter(|(key, _)| is_listed(key.group))
            .map(|(key, it)| self.stream(*key, it));
        let mut listed = self
            .without_source(&is_listed)
            .chain(named)
            .filter(|it| !filter.down || it.reason.is_some());
        let down = settings.interfaces.iter().find_map(|&name| self.router.why_link_is_down(name));
        let tunnels = settings.live_live.iter().flat_map(|_| self.tunnels.of(&settings.name));
        let live_live = tunnels.filter_map(|id| LiveLiveView::of(self.router, &id.service_name()));
        let live_live = Vec::from_iter(live_live);
        let degradation = (down.map(|reason| reason.to_string()))
            .or_else(|| inclusive.as_ref()?.reason.clone())
            .or_else(|| members.iter().find_map(|member| member.reason.clone()))
            .or_else(|| self.vrf.why_prefixes_are_left_out(self.router))
            .or_else(|| live_live.iter().find_map(|tunnel| tunnel.reason.clone()));
        let (state, reason) = match (self.why_no_members(), degradation) {
            (Some(reason), _) => ("down", Some(reason)),
            (None, Some(reason)) => ("degraded", Some(reason)),
            (None, None) => ("up", None),
        };
        let prefixes = discovery.prefixes.iter();
        VpnView {
            name: settings.name.to_string(),
            route_target: identity.route_target.to_string(),
            route_distinguisher: identity.rd.to_string(),
            interfaces: names(&settings.interfaces),
            state: state.into(),
            reason,
            inclusive_tree: inclusive,
            members,
            live_live,
            prefixes: prefixes
                .map(|(prefix, on)| VpnPrefixView {
                    prefix: prefix.to_string(),
                    interface: on.to_string(),
                })
                .collect(),
            stream_count: streams.len(),
            selective_trees: selective.len(),
            streams_over_limit: over_limit.len(),
            streams: listed.by_ref().take(filter.limit.unwrap_or(DEFAULT_LIMIT)).collect(),
            is_truncated: listed.next().is_some(),
            streams_down: streams
                .iter()
                .filter(|(key, it)| self.why_down(**key, it).is_some())
                .count(),
        }
    }

    fn why_no_members(&self) -> Option<String> {
        if Afi::ALL.into_iter().any(|afi| self.vrf.members(afi).next().is_some()) {
            None
        } else if self.peering.is_some_and(Peering::has_session) {
            Some(format!(
                "no other router announces route target {}",
                self.vrf.identity.route_target
            ))
        } else {
            Some("no BGP session is up; `treesid show bgp` says why".into())
        }
    }

    /// Returns the tunnel that a route of `router` names, or why its packets are not taken here.
    fn usable(&self, path: &PathAttributes, router: IpAddr) -> Result<TunnelId, String> {
        let id = self
            .vrf
            .tunnel_of(path)
            .map_err(|why| format!("the route of {router} is of no use, since {why}"))?;
        match self.tunnels.why_unusable(id) {
            Some(reason) => Err(reason),
            None if id.ends_here(self.router) => Ok(id),
            None => Err(format!("no PCE has made this router a leaf of tree {}", id.tree)),
        }
    }

    fn why_inactive(&self, id: TreeId) -> Option<String> {
        let tree = self.vrf.identity.tree(id);
        let has_segment = self.router.intent().segments_of(tree).next().is_some();
        self.tunnels.why_unusable(TunnelId::of_tree(tree)).or_else(|| {
            match self.router.active_segment(id) {
                Some(_) => None,
                None if has_segment => Some(format!(
                    "tree {tree} has no active path; `treesid show policies` says why"
                )),
                None => Some(format!(
                    "no PCE has built tree {tree}; see `treesid show pcep`, and the controller"
                )),
            }
        })
    }

    fn own_tree(&self, id: TreeId, leaves: &[IpAddr], waiting: &[IpAddr]) -> VpnTreeView {
        let unreached = || waiting.first().map(|leaf| format!("the tree has yet to reach {leaf}"));
        VpnTreeView {
            root: self.vrf.identity.address,
            tree_id: id.0,
            leaves: leaves.into(),
            reason: leaves.first().and_then(|_| self.why_inactive(id)).or_else(unreached),
        }
    }

    /// Returns the tunnel that a stream should arrive by, and whether that is a selective one.
    fn tunnel_from(&self, key: SourceGroup, router: IpAddr) -> Result<(TunnelId, bool), String> {
        let selective = self.vrf.selective_route(key, router).map(|path| (path, true));
        let inclusive = self.vrf.inclusive_route(key.afi(), router).map(|path| (path, false));
        let routes = selective.into_iter().chain(inclusive);
        let outcomes = routes
            .map(|(path, is_selective)| self.usable(path, router).map(|id| (id, is_selective)));
        outcomes
            .reduce(|first, second| first.or_else(|reason| second.or(Err(reason))))
            .unwrap_or_else(|| Err(format!("{router} announces the source, but no tree for it")))
    }

    fn why_unreceived(&self, key: SourceGroup, stream: &Stream) -> Option<String> {
        let source = key.source;
        match stream.reception.upstream {
            _ if stream.reception.lans.is_empty() => None,
            Some(Upstream::Local(_)) => None,
            Some(Upstream::Remote(vrf)) => self.tunnel_from(key, vrf.import.address).err(),
            None if self.vrf.has_unicast_route(source) => Some(format!(
                "the route to {source} has no VRF Route Import, so it cannot be joined"
            )),
            None => self.why_no_members().or_else(|| {
                Some(format!("no router of the VPN announces a prefix that holds {source}"))
            }),
        }
    }

    fn why_unsent(&self, key: SourceGroup, stream: &Stream) -> Option<String> {
        let transmission = &stream.transmission;
        let Some(interface) = transmission.ingress else {
            return transmission.is_joined.then(|| {
                format!(
                    "another router has joined it here, but {} is behind no interface that is up",
                    key.source
                )
            });
        };
        if let Some(service) = self.router.service_listing(key.flow_on(interface)) {
            return Some(format!("{service} takes it from {interface}"));
        }
        match &transmission.selective {
            _ if !transmission.is_joined => None,
            Some(selective) if selective.is_in_use => None,
            _ if self.vrf.settings.inclusive => self.why_inactive(self.vrf.discovery.tree_id),
            Some(selective) if selective.leaves.is_empty() => {
                Some("no router has answered its S-PMSI route".into())
            }
            Some(selective) => self.why_inactive(selective.tree_id),
            None => Some("there is no inclusive tree, and `max_selective_trees` is reached".into()),
        }
    }

    fn why_down(&self, key: SourceGroup, stream: &Stream) -> Option<String> {
        self.why_unreceived(key, stream).or_else(|| self.why_unsent(key, stream))
    }

    fn stream(&self, key: SourceGroup, stream: &Stream) -> StreamView {
        let Stream { reception, transmission } = stream;
        let address = |upstream| match upstream {
            Upstream::Remote(vrf) => vrf.import.address,
            Upstream::Local(_) => self.vrf.identity.address,
        };
        let selective = transmission.selective.as_ref();
        let carrier = match reception.upstream {
            _ if transmission.is_joined && transmission.ingress.is_some() => match selective
                .filter(|it| it.is_in_use)
            {
                Some(selective) => Some((selective.tree_id, true)),
                None => self.vrf.settings.inclusive.then_some((self.vrf.discovery.tree_id, false)),
            },
            Some(Upstream::Remote(vrf)) => self
                .tunnel_from(key, vrf.import.address)
                .ok()
                .map(|(id, kind)| (id.tree.tree_id(), kind)),
            _ => None,
        };
        StreamView {
            source: Some(key.source),
            group: key.group,
            receivers: names(&reception.lans),
            upstream: reception.upstream.map(address),
            next_upstream: reception.next.map(|next| address(next.upstream)),
            ingress: transmission.ingress.map(|name| name.to_string()),
            tree: carrier.map(|(_, is_selective)| {
                if is_selective { "selective" } else { "inclusive" }.into()
            }),
            tree_id: carrier.map(|(id, _)| id.0),
            selective_tree: selective.map(|it| self.own_tree(it.tree_id, &it.leaves, &it.waiting)),
            reason: self.why_down(key, stream),
        }
    }

    /// Lists the joins of any source for which no source is known.
    fn without_source<'a>(
        &'a self,
        is_listed: &'a impl Fn(IpAddr) -> bool,
    ) -> impl Iterator<Item = StreamView> + 'a {
        let mut groups = BTreeMap::<_, Vec<_>>::new();
        for &interface in &self.vrf.settings.interfaces {
            let joins = self.router.joined_on(lan(interface));
            for (group, _) in joins.filter(|&(group, filter)| {
                matches!(filter, SourceFilter::Exclude(_)) && is_listed(group)
            }) {
                groups.entry(group).or_default().push(interface);
            }
        }
        groups
            .into_iter()
            .filter(|(group, _)| self.vrf.active_sources(*group).next().is_none())
            .map(|(group, lans)| StreamView {
                source: None,
                group,
                receivers: names(&lans),
                upstream: None,
                next_upstream: None,
                ingress: None,
                tree: None,
                tree_id: None,
                selective_tree: None,
                reason: self.why_undelivered(None, group),
            })
    }

    pub fn why_undelivered(&self, source: Option<IpAddr>, group: IpAddr) -> Option<String> {
        let of_source = |source| {
            let key = SourceGroup { source, group };
            self.why_unreceived(key, self.vrf.streams.get(&key)?)
        };
        match (source, self.vrf.active_sources(group).next()) {
            (Some(source), _) => of_source(source),
            (None, Some(_)) => self.vrf.active_sources(group).find_map(of_source),
            (None, None) => Some("the join names no source, and a VPN has no rendezvous point; name one, or add a `source_map`".into()),
        }
    }

    pub fn describe_arrival(
        &self,
        interface: InterfaceName,
        source: IpAddr,
        group: IpAddr,
    ) -> String {
        let (key, name) = (SourceGroup { source, group }, &self.vrf.settings.name);
        let stream =
            self.vrf.streams.get(&key).filter(|it| it.transmission.ingress == Some(interface));
        match stream.map(|stream| self.why_unsent(key, stream)) {
            Some(None) => format!("VPN {name:?} takes it in, since receivers have joined it"),
            Some(Some(reason)) => format!("VPN {name:?} wants it, but {reason}"),
            None if self.vrf.local_interface(source) == Some(interface) => {
                format!(
                    "VPN {name:?} leaves it, since no receiver elsewhere has joined it at this router"
                )
            }
            None => format!(
                "VPN {name:?} leaves it, since {source} is in no prefix of {interface}; add it to the interface's `sources`"
            ),
        }
    }
}
