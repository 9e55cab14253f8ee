//! A leaf's part in a stream: joining it at its upstream router, and delivering it (RFC 6514 11.1, 12.3).

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use treesid_bgp::{Nlri, RouteKey};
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
    pub next: Option<NextUpstream>,
    /// The S-PMSI routes that the stream needs answered. One that a more specific route has replaced stays
    /// until the given time, since the root has yet to leave its tunnel.
    answered: BTreeMap<RouteKey, Option<Instant>>,
}

/// A better upstream. It is joined before it takes over, so that its packets are here by then.
#[derive(Clone, Copy)]
pub struct NextUpstream {
    pub upstream: Upstream,
    /// Whether a tree of it ends here. It takes over once that has been so for the switch delay.
    reaches_us: bool,
    due: Instant,
}

impl Reception {
    pub fn upstreams(&self) -> impl Iterator<Item = Upstream> + use<> {
        self.upstream.into_iter().chain(self.next.map(|next| next.upstream))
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
        // The hosts on the source's own LAN have its packets already, and a root there would loop them.
        let has_source = |interface: &InterfaceName| {
            context.router.local_sources(lan(*interface)).iter().any(|it| it.contains(&key.source))
        };
        let away = Vec::from_iter(lans.iter().copied().filter(|it| !has_source(it)));
        let (upstream, next) = if away.is_empty() {
            (lans.first().copied().map(Upstream::Local), None)
        } else {
            self.choose_upstream(key, reception, context)
        };
        self.timers.extend(next.map(|next| (next.due, key)));
        let old = std::mem::replace(
            reception,
            Reception { lans, upstream, next, answered: BTreeMap::new() },
        );

        let (was_joined, joined) = (old.remote_vrfs(), reception.remote_vrfs());
        let routes = &mut context.changes.routes;
        routes.extend(
            was_joined.iter().filter(|vrf| !joined.contains(vrf)).map(|vrf| (vrf.join(key), None)),
        );
        for vrf in joined.iter().filter(|vrf| !was_joined.contains(vrf)) {
            routes.push((vrf.join(key), Some(self.identity.attributes(vrf.import.route_target()))));
        }
        reception.answered = self.answer(key, &joined, &old, context.now);

        let root = upstream.map(|upstream| self.root_of(key, upstream));
        for &interface in old.lans.iter().chain(&reception.lans) {
            let delivers =
                away.contains(&interface) && upstream != Some(Upstream::Local(interface));
            context.router.set_vpn_delivery(
                lan(interface),
                (key.source, key.group),
                root.filter(|_| delivers),
            );
        }
    }

    fn lans_wanting(
        &self,
        key @ SourceGroup { source, group }: SourceGroup,
        router: &Router,
    ) -> Vec<InterfaceName> {
        let wants = |interface: &InterfaceName| match router.joined(lan(*interface), group) {
            Some(filter @ SourceFilter::Exclude(_)) => {
                filter.admits(source) && self.is_active_source(key)
            }
            filter => filter.is_some_and(|filter| filter.admits(source)),
        };
        self.settings.interfaces.iter().copied().filter(wants).collect()
    }

    fn answer(
        &mut self,
        key: SourceGroup,
        joined: &[RemoteVrf],
        old: &Reception,
        now: Instant,
    ) -> BTreeMap<RouteKey, Option<Instant>> {
        let routes = joined.iter().flat_map(|vrf| self.routes_to_answer(key, vrf.import.address));
        let mut answered = BTreeMap::from_iter(routes.map(|route| (route, None)));
        for (&route, until) in &old.answered {
            let is_of_upstream = match route {
                RouteKey::SPmsi(route) => {
                    joined.iter().any(|vrf| vrf.import.address == route.originator)
                }
                _ => false,
            };
            let until = until.unwrap_or(now + 2 * self.settings.switch_delay);
            let is_announced = self.has_route(&Nlri::McastVpn(key.afi(), route.into()));
            if is_of_upstream && is_announced && now < until && !answered.contains_key(&route) {
                answered.insert(route, Some(until));
                self.timers.insert((until, key));
            }
        }
        answered.keys().for_each(|&route| self.answers.add_user(key.afi(), route));
        old.answered.keys().for_each(|&route| self.answers.remove_user(key.afi(), route));
        answered
    }

    fn choose_upstream(
        &self,
        key: SourceGroup,
        old: &Reception,
        context: &Context,
    ) -> (Option<Upstream>, Option<NextUpstream>) {
        let (candidates, now) = (self.candidates(key.source), context.now);
        let Some(first) = candidates.first() else { return (None, None) };
        let best = first.upstream;
        let reaches_us = |upstream: &Upstream| match upstream {
            Upstream::Local(_) => true,
            Upstream::Remote(vrf) => self
                .tunnel_routes(key, vrf.import.address)
                .any(|route| self.ends_here(route, context.router)),
        };
        // Two VRFs with one route distinguisher have one Source Tree Join, so they cannot both be joined.
        let can_overlap = |other: &Upstream| match (*other, best) {
            (Upstream::Remote(remote), Upstream::Remote(vrf)) => {
                *other == best || remote.join(key) != vrf.join(key)
            }
            _ => true,
        };
        // A router with a shorter prefix may well lack the source, so it is kept but never newly chosen.
        let kept = old.upstream.filter(|old| candidates.iter().any(|it| it.upstream == *old));
        let equals = candidates.iter().filter(|it| it.prefix == first.prefix).map(|it| it.upstream);
        let current = kept.into_iter().chain(equals).filter(can_overlap).find(reaches_us);
        let Some(current) = current.filter(|&current| current != best) else {
            return (Some(best), None);
        };
        let next = NextUpstream {
            upstream: best,
            reaches_us: reaches_us(&best),
            due: now + self.settings.switch_delay,
        };
        match old.next.filter(|old| (old.upstream, old.reaches_us) == (best, next.reaches_us)) {
            Some(next) if now < next.due => (Some(current), Some(next)),
            Some(next) if next.reaches_us => (Some(best), None),
            _ => (Some(current), Some(next)),
        }
    }

    /// Returns the root of the trees by which `upstream` sends the stream. That is normally its own address.
    fn root_of(&self, key: SourceGroup, upstream: Upstream) -> IpAddr {
        let Upstream::Remote(vrf) = upstream else { return self.identity.address };
        let mut routes = self.tunnel_routes(key, vrf.import.address);
        routes
            .find_map(|path| self.tunnel_of(path).ok())
            .map_or(vrf.import.address, |tunnel| tunnel.tree.root())
    }
}
