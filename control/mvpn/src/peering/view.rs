//! What `show bgp` says.

use std::net::IpAddr;

use treesid_bgp::{McastVpnRoute, NeighborStatus, Nlri, PathAttributes};
use treesid_management::views::{BgpFamilyView, BgpNeighborView, BgpRouteView, BgpView, Filter};

use super::Peering;

const DEFAULT_LIMIT: usize = 1000;

fn group_of(nlri: &Nlri) -> Option<IpAddr> {
    let Nlri::McastVpn(_, route) = *nlri else { return None };
    let route = if let McastVpnRoute::Leaf(leaf) = route { leaf.key.into() } else { route };
    match route {
        McastVpnRoute::SPmsi(route) => route.group,
        McastVpnRoute::SourceActive(route) => Some(route.group),
        McastVpnRoute::SharedTreeJoin(join) | McastVpnRoute::SourceTreeJoin(join) => {
            Some(join.group)
        }
        _ => None,
    }
}

fn route_view(nlri: &Nlri, attributes: &PathAttributes) -> BgpRouteView {
    BgpRouteView {
        family: nlri.family().to_string(),
        route: nlri.to_string(),
        from: None,
        next_hop: attributes.next_hop,
        route_targets: attributes.route_targets().map(|target| target.to_string()).collect(),
        tunnel: attributes.pmsi_tunnel.as_ref().map(|pmsi| pmsi.tunnel.to_string()),
        is_stale: false,
        vpns: Vec::new(),
    }
}

impl Peering {
    pub fn has_session(&self) -> bool {
        self.speaker.neighbors().any(|neighbor| neighbor.down_reason.is_none())
    }

    /// `importers` names the VPNs that have imported a route.
    pub fn view(&self, filter: &Filter, importers: impl Fn(&Nlri) -> Vec<String>) -> BgpView {
        let (speaker, config) = (&self.speaker, self.speaker.config());
        let is_listed =
            |nlri: &Nlri| !filter.down && filter.group.is_none_or(|it| group_of(nlri) == Some(it));
        let own = speaker.local_routes().iter().filter(|route| is_listed(&route.nlri));
        let received =
            speaker.rib().iter().filter(|(nlri, _)| is_listed(nlri)).flat_map(|(nlri, paths)| {
                let vpns = importers(nlri);
                paths.iter().map(move |path| BgpRouteView {
                    from: Some(path.source.address),
                    is_stale: path.is_stale,
                    vpns: vpns.clone(),
                    ..route_view(nlri, &path.attributes)
                })
            });
        let mut routes =
            own.map(|route| route_view(&route.nlri, &route.attributes)).chain(received);
        let neighbors = speaker.neighbors().map(|status| self.neighbor_view(status));
        BgpView {
            asn: Some(config.asn),
            router_id: Some(config.router_id),
            listen_error: self.listen_error.clone(),
            rejected_connections: speaker.rejected_connections(),
            neighbors: neighbors.filter(|it| !filter.down || it.reason.is_some()).collect(),
            announced: speaker.local_routes().len(),
            routes: routes.by_ref().take(filter.limit.unwrap_or(DEFAULT_LIMIT)).collect(),
            is_truncated: routes.next().is_some(),
        }
    }

    fn neighbor_view(&self, status: NeighborStatus) -> BgpNeighborView {
        let NeighborStatus { address, negotiated, counters, .. } = &status;
        let settings = self.speaker.config().neighbors.iter().find(|it| it.address == *address);
        let offered = negotiated.iter().map(|it| &it.open.capabilities).flat_map(|it| {
            [
                (it.four_octet_as, "four_octet_as"),
                (it.route_refresh, "route_refresh"),
                (it.graceful_restart.is_some(), "graceful_restart"),
                (!it.extended_next_hop.is_empty(), "extended_next_hop"),
            ]
        });
        let families = status.families.iter().map(|(family, it)| BgpFamilyView {
            family: family.to_string(),
            routes: it.routes,
            stale: it.stale,
            has_end_of_rib: it.has_end_of_rib,
        });
        let errors = [
            ("treat_as_withdraw", counters.treat_as_withdraw),
            ("attribute_discard", counters.attribute_discards),
            ("route_discard", counters.nlri_discards),
            ("session_reset", counters.session_resets),
        ];
        BgpNeighborView {
            address: *address,
            asn: status.asn,
            state: status.state.to_string().to_lowercase(),
            reason: status.down_reason.as_ref().map(ToString::to_string),
            up_seconds: negotiated.as_ref().map(|_| status.since.elapsed().as_secs()),
            source: status
                .local_address
                .map(|it| it.ip().to_canonical())
                .or(settings.and_then(|it| it.source)),
            router_id: negotiated.as_ref().map(|it| it.open.identifier),
            hold_seconds: negotiated.as_ref().map(|it| it.hold_time.as_secs()),
            tcp_md5: settings.is_some_and(|it| it.md5_key.is_some()),
            capabilities: offered.filter(|(has, _)| *has).map(|(_, name)| name.into()).collect(),
            families: families.collect(),
            messages_received: counters.received.total(),
            messages_sent: counters.sent.total(),
            updates_received: counters.received.update,
            updates_sent: counters.sent.update,
            malformed_updates: errors.map(|(name, count)| (name.into(), count)).into(),
            last_update_error: status.last_update_error.as_ref().map(ToString::to_string),
            looped_routes: counters.looped_routes,
            skipped_routes: counters.skipped_routes,
            filtered_routes: counters.filtered_routes,
            unsendable_routes: counters.unsendable_routes,
            flaps: status.flaps,
            last_reset: status.last_reset.as_ref().map(ToString::to_string),
        }
    }
}
