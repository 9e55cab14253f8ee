//! A leaf's part in a stream: joining it at its upstream router, and delivering it (RFC 6514 11.1, 12.3).

use std::net::IpAddr;
use std::time::Instant;

use treesid_bgp::RouteKey;
use treesid_policy::Router;
use treesid_policy::model::InterfaceName;
use treesid_policy::network::SourceFilter;

use super::upstream::{RemoteVrf, Upstream};
use super::{SourceGroup, Vrf, lan};
use crate::changes::Context;

#[derive(Default)]
pub struct Reception {
    /// The interfaces with receivers.
    pub lans: Vec<InterfaceName>,
    /// Only this one's packets are delivered, so two roots give a receiver one stream (RFC 6513 9.1.1).
    pub upstream: Option<Upstream>,
    /// A better upstream, and when it takes over. It is joined first, so that its packets are here by then.
    pub next: Option<(Upstream, Instant)>,
    /// The S-PMSI routes that the stream needs answered.
    answered: Vec<RouteKey>,
}

impl Reception {
    pub fn upstreams(&self) -> impl Iterator<Item = Upstream> + use<> {
        self.upstream.into_iter().chain(self.next.map(|(next, _)| next))
    }

    fn remote_vrfs(&self) -> Vec<RemoteVrf> {
        let remote = |upstream| if let Upstream::Remote(vrf) = upstream { Some(vrf) } else { None };
        self.upstreams().filter_map(remote).collect()
    }
}

impl Vrf {
    pub(super) fn receive(
        &mut self,
        key: SourceGroup,
        reception: &mut Reception,
        context: &mut Context,
    ) {
        let lans = self.lans_wanting(key, context.router);
        let (upstream, next) = if lans.is_empty() {
            (None, None)
        } else {
            self.choose_upstream(key, reception, context.now)
        };
        self.timers.extend(next.map(|(_, due)| (due, key)));
        let old =
            std::mem::replace(reception, Reception { lans, upstream, next, answered: Vec::new() });

        let (was_joined, joined) = (old.remote_vrfs(), reception.remote_vrfs());
        let routes = &mut context.changes.routes;
        routes.extend(
            was_joined.iter().filter(|vrf| !joined.contains(vrf)).map(|vrf| (vrf.join(key), None)),
        );
        for vrf in joined.iter().filter(|vrf| !was_joined.contains(vrf)) {
            routes.push((vrf.join(key), Some(self.identity.attributes(vrf.import.route_target()))));
        }
        let selective =
            joined.iter().filter_map(|vrf| self.selective_route(key, vrf.import.address));
        reception.answered = selective.map(|(route, _)| route).collect();
        reception.answered.iter().for_each(|&route| self.answers.add_user(key.afi(), route));
        old.answered.iter().for_each(|&route| self.answers.remove_user(key.afi(), route));

        let root = upstream.map(|upstream| self.root_of(key, upstream));
        for &interface in old.lans.iter().chain(&reception.lans) {
            // The hosts on the source's own LAN have its packets already.
            let delivers =
                reception.lans.contains(&interface) && upstream != Some(Upstream::Local(interface));
            context.router.set_vpn_delivery(
                lan(interface),
                (key.source, key.group),
                root.filter(|_| delivers),
            );
        }
    }

    fn lans_wanting(
        &self,
        SourceGroup { source, group }: SourceGroup,
        router: &Router,
    ) -> Vec<InterfaceName> {
        let wants = |interface: &InterfaceName| match router.joined(lan(*interface), group) {
            Some(filter @ SourceFilter::Exclude(_)) => {
                filter.admits(source) && self.active_sources(group).any(|active| active == source)
            }
            filter => filter.is_some_and(|filter| filter.admits(source)),
        };
        self.settings.interfaces.iter().copied().filter(wants).collect()
    }

    fn choose_upstream(
        &self,
        key: SourceGroup,
        old: &Reception,
        now: Instant,
    ) -> (Option<Upstream>, Option<(Upstream, Instant)>) {
        let mut upstreams = self.upstreams(key.source);
        let Some(best) = upstreams.next() else { return (None, None) };
        // Two VRFs with one route distinguisher have one Source Tree Join, so they cannot both be joined.
        let can_overlap = |current: &Upstream| match (*current, best) {
            (Upstream::Remote(current), Upstream::Remote(best)) => {
                current.join(key) != best.join(key)
            }
            _ => true,
        };
        let current = old.upstream.filter(|&current| current != best).filter(can_overlap);
        let due = old
            .next
            .filter(|(next, _)| *next == best)
            .map_or(now + self.settings.switch_delay, |(_, due)| due);
        match current {
            Some(current) if now < due && upstreams.any(|other| other == current) => {
                (Some(current), Some((best, due)))
            }
            _ => (Some(best), None),
        }
    }

    /// Returns the root of the trees by which `upstream` sends the stream. That is normally its own address.
    fn root_of(&self, key: SourceGroup, upstream: Upstream) -> IpAddr {
        let Upstream::Remote(vrf) = upstream else { return self.identity.address };
        let router = vrf.import.address;
        let selective = self.selective_route(key, router).map(|(_, path)| path);
        let mut routes = selective.into_iter().chain(self.inclusive_route(key.afi(), router));
        routes
            .find_map(|path| self.tunnel_of(path).ok())
            .map_or(router, |tunnel| tunnel.tree.root())
    }
}
