//! The kernel's IP routes. A full Internet table has a million prefixes but few distinct next hops,
//! so prefixes with the same ones share a group, which is stored and compiled once.

use foldhash::HashMap;
use ipnet::IpNet;
use prefix_trie::joint::JointPrefixMap;
use treesid_engine::table::NextHopGroup;

use super::route::KernelRoute;

#[derive(Default)]
pub(crate) struct RouteTable {
    prefixes: JointPrefixMap<IpNet, NextHopGroup>,
    /// The route of each group, and the number of prefixes that use it.
    groups: HashMap<NextHopGroup, (KernelRoute, usize)>,
    by_route: HashMap<KernelRoute, NextHopGroup>,
    free: Vec<NextHopGroup>,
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
