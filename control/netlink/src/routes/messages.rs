//! Parsing the few fields that the router needs from messages about routes, labels and nexthop
//! objects.

use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::{parse_ip, parse_u16};
use treesid_policy::model::Label;

use crate::messages::{Attributes, attribute, split, u32_at};

pub const RTM_NEWNEXTHOP: u16 = 104;
pub const RTM_DELNEXTHOP: u16 = 105;
pub const RTM_GETNEXTHOP: u16 = 106;
const RTA_NH_ID: u16 = 30;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP_TYPE: u16 = 7;
const NHA_ENCAP: u16 = 8;
const LWTUNNEL_ENCAP_MPLS: u16 = 1;
const MPLS_IPTUNNEL_DST: u16 = 1;
const RTNH_F_DEAD: u8 = 1;
const RTPROT_RA: u8 = 9;
const LOOPBACK_INDEX: u32 = 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Destination {
    Prefix(IpNet),
    Label(Label),
}

impl Destination {
    pub fn is_ipv6(self) -> bool {
        matches!(self, Self::Prefix(IpNet::V6(_)))
    }

    pub fn is_label(self) -> bool {
        matches!(self, Self::Label(_))
    }
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Gateway {
    pub link: u32,
    pub address: Option<IpAddr>,
    /// The labels to push, outermost first.
    pub labels: Vec<Label>,
    pub weight: u32,
}

/// Where a route or a nexthop object leads.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Target {
    Gateways(Vec<Gateway>),
    /// Nexthop objects, with their weights.
    Objects(Vec<(u32, u32)>),
    /// A label that the kernel pops and gives back to itself.
    Pop,
    Opaque,
    Unreachable,
}

/// All of a route but its destination.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Route {
    /// The route's precedence, where the lowest wins. The local table comes before the main one,
    /// and then the metric decides.
    pub rank: (bool, u32),
    /// Whether the route's link is down, so that the kernel skips the route.
    pub is_dead: bool,
    /// The protocol that installed the route. With `source`, it tells apart routes that are
    /// otherwise alike.
    pub protocol: u8,
    pub source: Option<IpAddr>,
    pub target: Target,
    /// The link of an opaque route, which has no gateway to name it.
    pub link: Option<u32>,
}

impl Route {
    const HEADER_LEN: usize = 12;

    /// Builds a request for the routes of a family, or for only those that leave by `link`.
    pub fn dump_request(family: i32, link: Option<u32>) -> Vec<u8> {
        let mut request = vec![0; Self::HEADER_LEN];
        request[0] = family as u8;
        if let Some(link) = link {
            request.extend(attribute(libc::RTA_OIF, &link.to_ne_bytes()));
        }
        request
    }

    /// Parses a route. Returns `None` unless it is a label, or a plain destination route of the
    /// local or main table.
    pub fn parse(payload: &[u8]) -> Option<(Destination, Self)> {
        let (header, attributes) = split::<{ Self::HEADER_LEN }>(payload)?;
        let [family, prefix_len, 0, 0, table, protocol, _, kind, flags, ..] = *header else {
            return None;
        };
        if ![libc::RT_TABLE_MAIN, libc::RT_TABLE_LOCAL].contains(&table)
            || u32_at(header, 8)? & libc::RTM_F_CLONED != 0
        {
            return None;
        }
        let prefix = |default: IpAddr| {
            let address = attributes.address(libc::RTA_DST).unwrap_or(default);
            Some(Destination::Prefix(IpNet::new(address, prefix_len).ok()?.trunc()))
        };
        let destination = match family.into() {
            libc::AF_INET => prefix([0; 4].into())?,
            libc::AF_INET6 => prefix([0_u8; 16].into())?,
            libc::AF_MPLS => Destination::Label(*labels(attributes.get(libc::RTA_DST)?).first()?),
            _ => return None,
        };
        let target = match (kind, attributes.number(RTA_NH_ID)) {
            (libc::RTN_LOCAL | libc::RTN_ANYCAST, _) => Target::Opaque,
            (libc::RTN_MULTICAST, _) => return None,
            (libc::RTN_UNICAST, Some(id)) => Target::Objects(vec![(id, 1)]),
            (libc::RTN_UNICAST, None) => unicast_target(destination, attributes),
            _ => Target::Unreachable,
        };
        let rank =
            (table == libc::RT_TABLE_MAIN, attributes.number(libc::RTA_PRIORITY).unwrap_or(0));
        let is_dead = flags & RTNH_F_DEAD != 0 || target == Target::Gateways(Vec::new());
        let source = attributes.address(libc::RTA_PREFSRC);
        let link = attributes.number(libc::RTA_OIF).filter(|_| target == Target::Opaque);
        Some((destination, Self { rank, is_dead, protocol, source, target, link }))
    }

    /// Returns the gateways, if IPv6 would merge this route with others of its rank into one
    /// multipath route.
    pub fn mergeable(&self) -> Option<&[Gateway]> {
        let Target::Gateways(gateways) = &self.target else { return None };
        (self.protocol != RTPROT_RA && gateways.iter().all(|it| it.address.is_some()))
            .then_some(gateways)
    }
}

fn unicast_target(destination: Destination, attributes: Attributes) -> Target {
    let Some(mut gateways) = gateways(attributes) else { return Target::Opaque };
    match (destination, &gateways[..]) {
        (Destination::Label(_), [Gateway { link: LOOPBACK_INDEX, labels, .. }])
            if labels.is_empty() =>
        {
            return Target::Pop;
        }
        // An event lists them in another order than a dump does.
        _ if destination.is_ipv6() => gateways.sort(),
        _ => {}
    }
    Target::Gateways(gateways)
}

fn labels(stack: &[u8]) -> Vec<Label> {
    let all =
        stack.as_chunks().0.iter().filter_map(|entry| Label::new(u32::from_be_bytes(*entry) >> 12));
    all.filter(|label| *label != Label::IMPLICIT_NULL).collect()
}

/// Returns the labels that the encapsulation in these attributes pushes, or `None` if it is not
/// MPLS.
fn pushed_labels(attributes: Attributes, [kind, value]: [u16; 2]) -> Option<Vec<Label>> {
    let Some(encapsulation) = attributes.get(value) else { return Some(Vec::new()) };
    parse_u16(attributes.get(kind)?).ok().filter(|&kind| kind == LWTUNNEL_ENCAP_MPLS)?;
    Attributes(encapsulation).get(MPLS_IPTUNNEL_DST).map(labels)
}

/// Returns a route's live gateways, or `None` if it has an encapsulation other than MPLS.
fn gateways(route: Attributes) -> Option<Vec<Gateway>> {
    let gateway = |link, weight, attributes: Attributes| {
        // RTA_VIA is an address of any family, after the family's number.
        let via = || parse_ip(attributes.get(libc::RTA_VIA)?.get(2..)?).ok();
        let address = attributes.address(libc::RTA_GATEWAY).or_else(via);
        let labels = match attributes.get(libc::RTA_NEWDST) {
            Some(stack) => labels(stack),
            None => pushed_labels(attributes, [libc::RTA_ENCAP_TYPE, libc::RTA_ENCAP])?,
        };
        Some(Gateway { link, address, labels, weight })
    };
    let Some(mut rest) = route.get(libc::RTA_MULTIPATH) else {
        return Some(vec![gateway(route.number(libc::RTA_OIF)?, 1, route)?]);
    };
    let mut all = Vec::new();
    while let Some(header @ &[low, high, flags, extra_weight, ..]) = rest.first_chunk::<8>() {
        let len = usize::from(u16::from_ne_bytes([low, high]));
        let found = gateway(
            u32_at(header, 4)?,
            u32::from(extra_weight) + 1,
            Attributes(rest.get(8..len)?),
        )?;
        all.extend((flags & RTNH_F_DEAD == 0).then_some(found));
        rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
    }
    Some(all)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Nexthop {
    pub id: u32,
    pub target: Target,
}

impl Nexthop {
    pub const HEADER_LEN: usize = 8;

    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (_, attributes) = split::<{ Self::HEADER_LEN }>(payload)?;
        let member = |&[a, b, c, d, low, high, _, _]: &[u8; 8]| {
            (u32::from_ne_bytes([a, b, c, d]), u32::from(u16::from_le_bytes([low, high])) + 1)
        };
        let target = if let Some(group) = attributes.get(NHA_GROUP) {
            Target::Objects(group.as_chunks().0.iter().map(member).collect())
        } else if attributes.get(NHA_BLACKHOLE).is_some() {
            Target::Unreachable
        } else if let Some(link) = attributes.number(NHA_OIF)
            && let Some(labels) = pushed_labels(attributes, [NHA_ENCAP_TYPE, NHA_ENCAP])
        {
            let address = attributes.address(NHA_GATEWAY);
            Target::Gateways(vec![Gateway { link, address, labels, weight: 1 }])
        } else {
            Target::Opaque
        };
        Some(Self { id: attributes.number(NHA_ID)?, target })
    }
}
