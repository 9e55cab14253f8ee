//! A copy of the kernel's routes, labels and nexthop objects.
//!
//! Applying an event whose effect the table already shows changes nothing. So all events that
//! arrived during a dump can be replayed on its result.

use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use treesid_policy::network::{KernelHop, KernelRoute};

use super::messages::{Destination, Gateway, Nexthop, Route, Target};
use crate::links::Links;

/// Where a new route goes among others of its rank.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InsertMode {
    Prepend,
    Append,
    Replace,
}

#[derive(Clone, Debug)]
pub enum Event {
    Add(Destination, Route, InsertMode),
    Delete(Destination, Route),
    AddNexthop(Nexthop),
    DeleteNexthop(u32),
}

/// What an event may have changed.
#[derive(Debug, PartialEq, Eq)]
pub enum Effect {
    Nothing,
    One(Destination),
    Any,
    /// The event deleted a route that matches none in the table exactly, so only a dump can show
    /// the result.
    Unknown,
}

#[derive(Default)]
pub struct Table {
    /// The routes to each destination, in the kernel's order.
    routes: HashMap<Destination, Vec<Arc<Route>>>,
    /// Most routes are alike but for their destination, and are stored once.
    interned: HashSet<Arc<Route>>,
    prune_at: usize,
    nexthops: HashMap<u32, Target>,
}

impl Table {
    pub fn destinations(&self) -> impl ExactSizeIterator<Item = Destination> {
        self.routes.keys().copied()
    }

    pub fn has(&self, destination: Destination) -> bool {
        self.routes.contains_key(&destination)
    }

    pub fn best(&self, destination: Destination) -> Option<&Arc<Route>> {
        let routes = self.routes.get(&destination)?.iter();
        routes.filter(|route| !route.is_dead).min_by_key(|route| route.rank)
    }

    pub fn apply(&mut self, event: Event) -> Effect {
        match event {
            Event::Add(destination, route, mode) => {
                self.add(destination, route, mode);
                Effect::One(destination)
            }
            Event::Delete(destination, route) => self.delete(destination, &route),
            Event::AddNexthop(Nexthop { id, target }) => {
                let old = self.nexthops.insert(id, target.clone());
                if old.is_none_or(|old| old == target) { Effect::Nothing } else { Effect::Any }
            }
            Event::DeleteNexthop(id) => {
                // The kernel deletes the object's routes too, and sends no event for them.
                self.nexthops.remove(&id);
                let uses = |route: &Arc<Route>| matches!(&route.target, Target::Objects(ids) if ids[0].0 == id);
                if !self.interned.iter().any(|route| uses(route) && Arc::strong_count(route) > 1) {
                    return Effect::Nothing;
                }
                self.routes.retain(|_, routes| {
                    routes.retain(|route| !uses(route));
                    !routes.is_empty()
                });
                Effect::Any
            }
        }
    }

    /// Copies the IPv6 routes of `old`, except those that leave by `links` or by a deleted nexthop
    /// object.
    pub fn copy_ipv6(&mut self, old: &Self, links: &HashSet<u32>) {
        for (&destination, routes) in old.routes.iter().filter(|(to, _)| to.is_ipv6()) {
            let kept = Vec::from_iter(routes.iter().filter_map(|route| {
                let mut route = Route::clone(route);
                let is_left = match &mut route.target {
                    Target::Gateways(gateways) => {
                        gateways.retain(|gateway| !links.contains(&gateway.link));
                        !gateways.is_empty()
                    }
                    Target::Objects(ids) => self.nexthops.contains_key(&ids[0].0),
                    _ => route.link.is_none_or(|link| !links.contains(&link)),
                };
                is_left.then(|| self.intern(route))
            }));
            if !kept.is_empty() {
                self.routes.insert(destination, kept);
            }
        }
    }

    fn intern(&mut self, route: Route) -> Arc<Route> {
        if let Some(known) = self.interned.get(&route) {
            return Arc::clone(known);
        }
        if self.interned.len() >= self.prune_at {
            self.interned.retain(|route| Arc::strong_count(route) > 1);
            self.prune_at = 2 * self.interned.len() + 64;
        }
        let route = Arc::new(route);
        self.interned.insert(Arc::clone(&route));
        route
    }

    fn add(&mut self, destination: Destination, mut route: Route, mode: InsertMode) {
        let mut routes = self.routes.remove(&destination).unwrap_or_else(|| Vec::with_capacity(1));
        let first = routes.iter().position(|other| other.rank == route.rank);
        let multipath = multipath(destination, &routes, &route);
        let replaced = match (destination, mode) {
            (Destination::Label(_), _) => first,
            (_, InsertMode::Replace) => multipath.or(first),
            _ => multipath.or(routes.iter().position(|other| **other == route)),
        };
        if let Some(at) = multipath.filter(|_| mode != InsertMode::Replace) {
            let mut gateways = without(&routes[at], &route);
            gateways.extend_from_slice(route.mergeable().unwrap_or_default());
            gateways.sort();
            route.target = Target::Gateways(gateways);
        }
        let route = self.intern(route);
        match (replaced, first) {
            (Some(at), _) => routes[at] = route,
            (None, Some(at)) if mode == InsertMode::Prepend && !destination.is_ipv6() => {
                routes.insert(at, route)
            }
            (None, _) => routes.push(route),
        }
        self.routes.insert(destination, routes);
    }

    fn delete(&mut self, destination: Destination, route: &Route) -> Effect {
        let Some(mut routes) = self.routes.remove(&destination) else { return Effect::Nothing };
        let mut effect = Effect::One(destination);
        if let Some(at) = multipath(destination, &routes, route) {
            match without(&routes[at], route) {
                rest if rest.is_empty() => drop(routes.remove(at)),
                rest => {
                    routes[at] =
                        self.intern(Route { target: Target::Gateways(rest), ..*routes[at] })
                }
            }
        } else if let Some(at) = routes.iter().position(|other| **other == *route) {
            routes.remove(at);
        } else if matches!(destination, Destination::Label(_)) {
            routes.clear();
        } else if routes.iter().any(|other| other.rank == route.rank) {
            effect = Effect::Unknown;
        }
        if !routes.is_empty() {
            self.routes.insert(destination, routes);
        }
        effect
    }

    /// Converts a target into the router's form, by resolving nexthop objects and naming the links.
    pub fn expand(&self, target: &Target, links: &Links) -> KernelRoute {
        let gateways = match self.gateways(target, 0) {
            Ok(gateways) => gateways,
            Err(route) => return route,
        };
        let hop = |Gateway { link, address, labels, weight }| {
            Some((KernelHop { interface: links.name_of(link)?, gateway: address, weight }, labels))
        };
        match gateways.into_iter().map(hop).collect::<Option<Vec<_>>>() {
            None => KernelRoute::Opaque,
            Some(hops) if hops.iter().any(|(_, labels)| !labels.is_empty()) => {
                KernelRoute::Labelled(hops)
            }
            Some(hops) => KernelRoute::Via(hops.into_iter().map(|(hop, _)| hop).collect()),
        }
    }

    /// Returns the gateways of a target. A route may name a group of objects, but groups do not
    /// nest.
    fn gateways(&self, target: &Target, depth: usize) -> Result<Vec<Gateway>, KernelRoute> {
        match target {
            Target::Gateways(gateways) => Ok(gateways.clone()),
            Target::Objects(members) if depth < 2 => {
                let mut all = Vec::new();
                for (member, weight) in members
                    .iter()
                    .filter_map(|(id, weight)| self.nexthops.get(id).zip(Some(weight)))
                {
                    let gateways = self.gateways(member, depth + 1)?.into_iter();
                    all.extend(gateways.map(|it| Gateway { weight: it.weight * weight, ..it }));
                }
                if all.is_empty() { Err(KernelRoute::Unreachable) } else { Ok(all) }
            }
            Target::Objects(_) | Target::Opaque => Err(KernelRoute::Opaque),
            Target::Pop => Err(KernelRoute::Pop),
            Target::Unreachable => Err(KernelRoute::Unreachable),
        }
    }
}

/// Returns the index of the IPv6 multipath route that `route` belongs to. An event may list any
/// subset of its gateways.
fn multipath(destination: Destination, routes: &[Arc<Route>], route: &Route) -> Option<usize> {
    route.mergeable().filter(|_| destination.is_ipv6())?;
    routes.iter().position(|other| other.rank == route.rank && other.mergeable().is_some())
}

/// Returns the gateways of `whole` that `part` does not have, ignoring their weights.
fn without(whole: &Route, part: &Route) -> Vec<Gateway> {
    let is_in_part = |it: &Gateway| {
        let is_same = |other: &Gateway| {
            (it.link, it.address, &it.labels) == (other.link, other.address, &other.labels)
        };
        part.mergeable().unwrap_or_default().iter().any(is_same)
    };
    whole.mergeable().unwrap_or_default().iter().filter(|it| !is_in_part(it)).cloned().collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn via(links: &[u32]) -> Route {
        let address = "fe80::2".parse().ok();
        let gateway = |&link| Gateway { link, address, labels: Vec::new(), weight: 1 };
        let target = Target::Gateways(links.iter().map(gateway).collect());
        Route { rank: (true, 20), is_dead: false, protocol: 186, source: None, target, link: None }
    }

    #[test]
    fn events_that_a_dump_already_shows_lead_to_the_same_table() {
        for (prefix, last) in [("192.0.2.0/24", via(&[4])), ("2001:db8::/32", via(&[3, 4]))] {
            let to = Destination::Prefix(prefix.parse().unwrap());
            let events = [
                Event::Add(to, via(&[1]), InsertMode::Prepend),
                Event::Add(to, via(&[2]), InsertMode::Replace),
                Event::Add(to, via(&[3]), InsertMode::Append),
                Event::Delete(to, via(&[2])),
                Event::Add(to, via(&[4]), InsertMode::Prepend),
            ];
            for shown in 0..=events.len() {
                let mut table = Table::default();
                events[..shown].iter().chain(&events).for_each(|it| _ = table.apply(it.clone()));
                assert_eq!(**table.best(to).unwrap(), last, "{prefix} after {shown}");
            }
        }
    }
}
