//! The kernel's IP routes. A full Internet table has a million prefixes but few distinct next hops,
//! so prefixes with the same ones share a group, which is stored and compiled once.

use std::collections::BTreeSet;

use foldhash::HashMap;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;
use treesid_engine::table::NextHopGroup;

use super::route::KernelRoute;
use crate::model::InterfaceName;

#[derive(Default)]
pub(crate) struct RouteTable {
    prefixes: JointPrefixMap<IpNet, NextHopGroup>,
    /// The route of each group, and the number of prefixes that use it.
    groups: HashMap<NextHopGroup, (KernelRoute, usize)>,
    by_route: HashMap<KernelRoute, NextHopGroup>,
    free: Vec<NextHopGroup>,
    watched: HashMap<InterfaceName, WatchedRoutes>,
}

/// The prefixes that are routed out of one interface.
#[derive(Default)]
struct WatchedRoutes {
    prefixes: BTreeSet<IpNet>,
    has_changed: bool,
}

/// Returns the interface that all of a route's next hops are on.
fn only_interface(route: &KernelRoute) -> Option<InterfaceName> {
    let KernelRoute::Via(hops) = route else { return None };
    let first = hops.first()?.interface;
    hops.iter().all(|hop| hop.interface == first).then_some(first)
}

impl RouteTable {
    pub fn group_of(&self, prefix: &IpNet) -> Option<NextHopGroup> {
        self.prefixes.get(prefix).copied()
    }

    pub fn route_of(&self, group: NextHopGroup) -> Option<&KernelRoute> {
        self.groups.get(&group).map(|(route, _)| route)
    }

    pub fn longest_match(&self, host: &IpNet) -> Option<(IpNet, &KernelRoute)> {
        let (prefix, &group) = self.prefixes.get_lpm(host)?;
        Some((prefix, self.route_of(group)?))
    }

    /// Sets or removes a prefix's route, and returns whether it changed. It calls `touched` with
    /// each group that it creates or frees.
    pub fn set(
        &mut self,
        prefix: IpNet,
        route: Option<&KernelRoute>,
        mut touched: impl FnMut(NextHopGroup),
    ) -> bool {
        let new = route.map(|route| self.join(route, &mut touched));
        let old = match new {
            Some(group) => self.prefixes.insert(prefix, group),
            None => self.prefixes.remove(&prefix),
        };
        if old != new && !self.watched.is_empty() {
            self.note_in_watched(prefix, old, false);
            self.note_in_watched(prefix, new, true);
        }
        if let Some(group) = old
            && let Some((route, prefixes)) = self.groups.get_mut(&group)
        {
            *prefixes -= 1;
            if *prefixes == 0 {
                self.by_route.remove(route);
                self.groups.remove(&group);
                self.free.push(group);
                touched(group);
            }
        }
        old != new
    }

    fn note_in_watched(&mut self, prefix: IpNet, group: Option<NextHopGroup>, is_there: bool) {
        let interface = group.and_then(|group| only_interface(self.route_of(group)?));
        if let Some(watched) = interface.and_then(|name| self.watched.get_mut(&name)) {
            watched.has_changed |= match is_there {
                true => watched.prefixes.insert(prefix),
                false => watched.prefixes.remove(&prefix),
            };
        }
    }

    /// Replaces the interfaces whose routes are kept apart. A new one takes a pass over all routes.
    pub fn watch(&mut self, interfaces: &BTreeSet<InterfaceName>) {
        self.watched.retain(|name, _| interfaces.contains(name));
        if self.watched.len() < interfaces.len() {
            self.watched =
                interfaces.iter().map(|&name| (name, WatchedRoutes::default())).collect();
            let all = std::mem::take(&mut self.prefixes);
            all.iter().for_each(|(prefix, &group)| self.note_in_watched(prefix, Some(group), true));
            self.prefixes = all;
        }
    }

    pub fn via(&self, interface: InterfaceName) -> impl Iterator<Item = IpNet> {
        self.watched.get(&interface).into_iter().flat_map(|watched| &watched.prefixes).copied()
    }

    pub fn take_change(&mut self, interface: InterfaceName) -> bool {
        self.watched.get_mut(&interface).is_some_and(|it| std::mem::take(&mut it.has_changed))
    }

    fn join(&mut self, route: &KernelRoute, mut made: impl FnMut(NextHopGroup)) -> NextHopGroup {
        let group = self.by_route.get(route).copied().unwrap_or_else(|| {
            let group = self.free.pop().unwrap_or(NextHopGroup(self.groups.len() as u32));
            self.by_route.insert(route.clone(), group);
            made(group);
            group
        });
        self.groups.entry(group).or_insert_with(|| (route.clone(), 0)).1 += 1;
        group
    }
}
