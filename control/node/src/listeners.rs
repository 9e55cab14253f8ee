//! Programs on this host that have joined a group whose packets the fast path keeps from the kernel.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use treesid_engine::wire::is_routable_group;
use treesid_netlink::{LinkInfo, Links, host_addresses};
use treesid_policy::model::{Intent, InterfaceName, Payload, PrefixFlow, ServiceName};

pub const CURE: &str = "have the program join on a veth whose other end is an egress of the service, as local-programs.md shows";

/// The kernel joins this group by itself wherever it forwards IPv6.
const SITE_ROUTERS: Ipv6Addr = Ipv6Addr::new(0xff05, 0, 0, 0, 0, 0, 0, 2);

/// The sockets that have joined one group on one interface.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
struct Members {
    count: u32,
    /// The sources that some have asked for by name, and how many asked for each.
    sources: BTreeMap<IpAddr, u32>,
}

/// The routable groups that programs have joined, by ifindex.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HostJoins(BTreeMap<(u32, IpAddr), Members>);

/// A listener that does not get its stream.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct CutOff {
    /// The interface on which the program has joined.
    pub interface: InterfaceName,
    pub group: IpAddr,
    pub service: ServiceName,
}

impl fmt::Display for CutOff {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Self { interface, group, service } = self;
        write!(
            out,
            "a program on this host has joined {group} on {interface}, but service {service:?} takes those packets before the kernel sees them"
        )
    }
}

impl HostJoins {
    /// Reads the kernel's tables for this network namespace.
    pub fn read(links: &Links) -> Self {
        let tables = ["igmp", "igmp6", "mcfilter", "mcfilter6"]
            .map(|name| std::fs::read_to_string(format!("/proc/self/net/{name}")));
        let [igmp, igmp6, filters, filters6] = tables.map(Result::unwrap_or_default);
        let mut all = Self::parse(&igmp, &igmp6, &(filters + &filters6));
        if !all.0.is_empty() {
            // An `autojoin` address only draws the stream to the port, and nothing listens to it.
            for (name, group) in host_addresses() {
                let members =
                    links.named(name).and_then(|link| all.0.get_mut(&(link.index, group)));
                members
                    .into_iter()
                    .for_each(|members| members.count = members.count.saturating_sub(1));
            }
            all.0.retain(|_, members| members.count > 0);
        }
        all
    }

    fn parse(igmp: &str, igmp6: &str, filters: &str) -> Self {
        let (mut all, mut index) = (BTreeMap::<_, Members>::new(), 0);
        let mut add = |index: Option<u32>, group: Option<IpAddr>, count: &str| {
            let group = group.filter(|&group| is_routable_group(group) && group != SITE_ROUTERS)?;
            all.entry((index?, group)).or_default().count = count.parse().ok()?;
            Some(())
        };
        for line in igmp.lines() {
            match words(line)[..] {
                // The group's bytes are in network order, and are printed as a number in the host's.
                [group, count, ..] if line.starts_with('\t') => {
                    let group = u32::from_str_radix(group, 16).ok();
                    add(Some(index), group.map(|group| group.to_ne_bytes().into()), count);
                }
                [first, ..] => index = first.parse().unwrap_or(0),
                [] => {}
            }
        }
        for line in igmp6.lines() {
            if let [index, _, group, count, ..] = words(line)[..] {
                add(index.parse().ok(), address(group), count);
            }
        }
        for line in filters.lines() {
            if let [index, _, group, source, included, ..] = words(line)[..]
                && let (Ok(index), Some(group), Some(source), Ok(count @ 1..)) =
                    (index.parse(), address(group), address(source), included.parse())
                && let Some(members) = all.get_mut(&(index, group))
            {
                members.sources.insert(source, count);
            }
        }
        Self(all)
    }

    /// Returns the listeners whose packets a service of `intent` takes.
    pub fn cut_off(&self, intent: &Intent, links: &Links) -> BTreeSet<CutOff> {
        let mut found = BTreeSet::new();
        // Only a join on an ingress, or on a device above one, is worth a search of the services.
        let mut joins = BTreeMap::<_, Vec<_>>::new();
        for (&(index, group), members) in &self.0 {
            let Some(link) = links.with_index(index) else { continue };
            for &name in intent.interfaces.keys() {
                let vlan = links.named(name).and_then(|port| vlan_towards(links, port, link));
                if let Some((vlan, joined)) = vlan.zip(link.name) {
                    joins.entry(name).or_default().push((joined, vlan, group, members));
                }
            }
        }
        if joins.is_empty() {
            return found;
        }
        for (name, service) in &intent.services {
            for flow in intent.ingress_of(name) {
                let joins = joins.get(&flow.interface).into_iter().flatten();
                for &(interface, vlan, group, members) in joins {
                    let takes_port = service.payload == Payload::Ethernet && flow.vlan.is_none();
                    if (takes_port || flow.vlan == vlan) && members.want(flow, group) {
                        found.insert(CutOff { interface, group, service: name.clone() });
                    }
                }
            }
        }
        found
    }
}

impl Members {
    fn want(&self, flow: PrefixFlow, group: IpAddr) -> bool {
        // The kernel does not list a socket that takes any source, so it shows only in the count.
        let takes_any = self.count > self.sources.values().sum();
        flow.group.is_none_or(|taken| taken.contains(&group))
            && flow
                .source
                .is_none_or(|taken| takes_any || self.sources.keys().any(|it| taken.contains(it)))
    }
}

/// Returns `Some` if the kernel would pass packets from `port` to `upper`, with the VLAN ID that they
/// must have for that.
fn vlan_towards(links: &Links, port: &LinkInfo, upper: &LinkInfo) -> Option<Option<u16>> {
    let is_fed = |link: &LinkInfo| link.index == port.index || Some(link.index) == port.master;
    if is_fed(upper) {
        return Some(None);
    }
    links.with_index(upper.lower?).filter(|lower| is_fed(lower))?;
    Some(upper.vlan_tag.map(|[.., high, low]| u16::from_be_bytes([high, low]) & 0xfff))
}

fn words(line: &str) -> Vec<&str> {
    line.split_whitespace().collect()
}

/// Reads an address that is written in hexadecimal, with `0x` in front if it is IPv4.
fn address(text: &str) -> Option<IpAddr> {
    Some(match text.strip_prefix("0x") {
        Some(digits) => Ipv4Addr::from_bits(u32::from_str_radix(digits, 16).ok()?).into(),
        None => Ipv6Addr::from_bits(u128::from_str_radix(text, 16).ok()?).into(),
    })
}
