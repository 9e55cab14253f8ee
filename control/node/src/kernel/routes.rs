//! A copy of the kernel's routes and nexthop objects.

use std::collections::{HashMap, HashSet};

use ipnet::IpNet;
use treesid_policy::Router;
use treesid_policy::network::{KernelHop, KernelRoute};

use super::Links;
use super::messages::{Gateway, NexthopInfo, RouteInfo, Target};

#[derive(Default)]
pub struct Routes {
    /// For each prefix, in the kernel's order.
    routes: HashMap<IpNet, Vec<RouteInfo>>,
    nexthops: HashMap<u32, Target>,
    changed: HashSet<IpNet>,
}

impl Routes {
    pub fn replace_all(&mut self, routes: Vec<RouteInfo>, nexthops: Vec<NexthopInfo>) {
        self.changed.extend(self.routes.drain().map(|(prefix, _)| prefix));
        for route in routes {
            self.changed.insert(route.prefix);
            self.routes.entry(route.prefix).or_default().push(route);
        }
        self.nexthops = nexthops.into_iter().map(|nexthop| (nexthop.id, nexthop.target)).collect();
    }

    /// Follows an event, or returns false if only a dump can tell what it did. Routes of one rank
    /// can be appended, merged and partly deleted, and the two families report that differently.
    pub fn follow(&mut self, route: RouteInfo, added: bool, replaces: bool) -> bool {
        let prefix = route.prefix;
        let routes = self.routes.entry(prefix).or_default();
        let same_rank: Vec<usize> =
            (0..routes.len()).filter(|&at| routes[at].rank == route.rank).collect();
        let understood = match same_rank[..] {
            [] if added => {
                routes.push(route);
                true
            }
            [at] if added && replaces => {
                routes[at] = route;
                true
            }
            [at] if !added && routes[at] == route => {
                routes.remove(at);
                true
            }
            _ => false,
        };
        if routes.is_empty() {
            self.routes.remove(&prefix);
        }
        self.changed.insert(prefix);
        understood
    }

    /// Follows a new nexthop object, or returns false if routes may use it.
    pub fn add_nexthop(&mut self, nexthop: NexthopInfo) -> bool {
        self.nexthops.insert(nexthop.id, nexthop.target).is_none()
    }

    pub fn report(&mut self, links: &Links, router: &mut Router) {
        for prefix in std::mem::take(&mut self.changed) {
            let best = self.routes.get(&prefix).and_then(|routes| {
                routes.iter().filter(|route| !route.is_dead).min_by_key(|route| route.rank)
            });
            router.set_route(prefix, best.map(|route| self.expand(&route.target, links, 0)));
        }
    }

    /// A route names an object, which may be a group, whose members may not be.
    fn expand(&self, target: &Target, links: &Links, depth: usize) -> KernelRoute {
        match target {
            Target::Gateways(gateways) => {
                let hop = |gateway: &Gateway| {
                    Some(KernelHop {
                        interface: links.name_of(gateway.link)?,
                        gateway: gateway.address,
                        weight: gateway.weight,
                    })
                };
                gateways
                    .iter()
                    .map(hop)
                    .collect::<Option<_>>()
                    .map_or(KernelRoute::Opaque, KernelRoute::Via)
            }
            Target::Objects(members) if depth < 2 => {
                let mut all = Vec::new();
                for (id, weight) in members {
                    match self.nexthops.get(id).map(|member| self.expand(member, links, depth + 1))
                    {
                        Some(KernelRoute::Via(hops)) => {
                            all.extend(
                                hops.into_iter()
                                    .map(|hop| KernelHop { weight: hop.weight * weight, ..hop }),
                            );
                        }
                        Some(other) => return other,
                        None => {}
                    }
                }
                if all.is_empty() { KernelRoute::Unreachable } else { KernelRoute::Via(all) }
            }
            Target::Objects(_) | Target::Opaque => KernelRoute::Opaque,
            Target::Unreachable => KernelRoute::Unreachable,
        }
    }
}
