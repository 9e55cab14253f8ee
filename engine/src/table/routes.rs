//! The unicast routes that End SIDs and ICMPv6 errors follow.

use std::net::IpAddr;
use std::sync::Arc;

use ipnet::IpNet;

use super::fanout::Fanout;
use super::shared_array::SharedArray;
use super::shared_map::SharedMap;

/// Where unicast packets for a prefix go.
#[derive(Clone, Debug)]
pub enum Route {
    /// The worker sends the packet to one of these next hops.
    Via(Arc<Fanout>),
    /// The kernel routes the packet, because its destination is local, on-link, or behind an
    /// interface that is not ours.
    Kernel,
    /// The packet is dropped.
    Unreachable,
}

/// The number of a route that many prefixes share, so that a change to it is one write however many
/// there are.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NextHopGroup(pub u32);

#[derive(Clone, Debug)]
pub(super) enum Target {
    Own(Route),
    Group(NextHopGroup),
}

/// Longest-prefix match by one hash look-up for each prefix length in use.
#[derive(Clone, Debug, Default)]
pub struct RouteTable {
    routes: SharedMap<IpNet, Target>,
    pub(super) groups: SharedArray<Route>,
    /// For IPv4 and IPv6: each length and its number of routes, longest first.
    lengths: [Vec<(u8, u32)>; 2],
}

impl RouteTable {
    pub fn find(&self, destination: IpAddr) -> Option<&Route> {
        let lengths = &self.lengths[usize::from(destination.is_ipv6())];
        let of_length =
            |&(len, _): &_| self.routes.get(&IpNet::new(destination, len).ok()?.trunc());
        match lengths.iter().find_map(of_length)? {
            Target::Own(route) => Some(route),
            Target::Group(group) => self.groups.get(group.0 as usize),
        }
    }

    pub(super) fn set(&mut self, prefix: IpNet, route: Option<Target>) {
        let (len, present) = (prefix.prefix_len(), route.is_some());
        if self.routes.replace(prefix.trunc(), route).is_some() == present {
            return;
        }
        let lengths = &mut self.lengths[usize::from(prefix.addr().is_ipv6())];
        match lengths.binary_search_by(|&(other, _)| len.cmp(&other)) {
            Ok(at) if present => lengths[at].1 += 1,
            Ok(at) if lengths[at].1 > 1 => lengths[at].1 -= 1,
            Ok(at) => drop(lengths.remove(at)),
            Err(at) => lengths.insert(at, (len, 1)),
        }
    }
}
