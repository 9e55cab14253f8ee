//! The few fields that we need from rtnetlink messages.
//!
//! The typed crates lack nexthop objects, and lose a whole message to one attribute that they cannot
//! parse. So these read only the attributes that they name.

use std::net::IpAddr;

use ipnet::IpNet;
use netlink_packet_core::{NlasIterator, parse_ip, parse_mac, parse_u32};
use treesid_policy::model::{InterfaceName, MacAddr};

pub const RTM_NEWNEXTHOP: u16 = 104;
pub const RTM_DELNEXTHOP: u16 = 105;
pub const RTM_GETNEXTHOP: u16 = 106;
const IFLA_XDP_PROG_ID: u16 = 4;
const RTA_NH_ID: u16 = 30;
const NHA_ID: u16 = 1;
const NHA_GROUP: u16 = 2;
const NHA_BLACKHOLE: u16 = 4;
const NHA_OIF: u16 = 5;
const NHA_GATEWAY: u16 = 6;
const NHA_ENCAP: u16 = 8;
const RTNH_F_DEAD: u8 = 1;

/// The attributes that follow a message's fixed header.
#[derive(Clone, Copy)]
pub struct Attributes<'a>(&'a [u8]);

impl<'a> Attributes<'a> {
    pub fn get(self, kind: u16) -> Option<&'a [u8]> {
        NlasIterator::new(self.0)
            .ok()?
            .find(|attribute| attribute.kind_bare() == kind)
            .map(|attribute| attribute.value())
    }

    pub fn number(self, kind: u16) -> Option<u32> {
        parse_u32(self.get(kind)?).ok()
    }

    fn address(self, kind: u16) -> Option<IpAddr> {
        parse_ip(self.get(kind)?).ok()
    }

    fn mac(self, kind: u16) -> Option<MacAddr> {
        parse_mac(self.get(kind)?).ok().map(MacAddr)
    }
}

pub fn split<const HEADER: usize>(payload: &[u8]) -> Option<(&[u8; HEADER], Attributes<'_>)> {
    payload.split_first_chunk().map(|(header, rest)| (header, Attributes(rest)))
}

fn word(header: &[u8], offset: usize) -> Option<u32> {
    parse_u32(header.get(offset..offset + 4)?).ok()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkInfo {
    pub index: u32,
    /// None if it could not be configured.
    pub name: Option<InterfaceName>,
    /// None if the link is not Ethernet.
    pub mac: Option<MacAddr>,
    pub mtu: u32,
    pub admin_up: bool,
    pub carrier: bool,
    pub is_virtual: bool,
    /// The ID of the one that is attached.
    pub xdp_program: Option<u32>,
}

impl LinkInfo {
    pub const HEADER_LEN: usize = 16;

    pub fn parse(payload: &[u8]) -> Option<Self> {
        // A bridge reports on its ports under its own family.
        let (header @ [0, ..], attributes) = split::<{ Self::HEADER_LEN }>(payload)? else {
            return None;
        };
        let name = str::from_utf8(attributes.get(libc::IFLA_IFNAME)?).ok();
        let flags = word(header, 8)? as libc::c_int;
        Some(Self {
            index: word(header, 4)?,
            name: name.and_then(|name| name.trim_end_matches('\0').parse().ok()),
            mac: attributes
                .mac(libc::IFLA_ADDRESS)
                .filter(|_| header[2..4] == libc::ARPHRD_ETHER.to_ne_bytes()),
            mtu: attributes.number(libc::IFLA_MTU)?,
            xdp_program: attributes
                .get(libc::IFLA_XDP)
                .and_then(|xdp| Attributes(xdp).number(IFLA_XDP_PROG_ID)),
            admin_up: flags & libc::IFF_UP != 0,
            carrier: flags & libc::IFF_LOWER_UP != 0,
            is_virtual: attributes
                .get(libc::IFLA_LINKINFO)
                .and_then(|info| Attributes(info).get(libc::IFLA_INFO_KIND))
                .is_some(),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NeighborInfo {
    pub link: u32,
    pub address: IpAddr,
    /// None unless the entry is valid.
    pub mac: Option<MacAddr>,
    /// It is permanent, or was confirmed lately, or is being confirmed.
    pub fresh: bool,
}

impl NeighborInfo {
    pub const HEADER_LEN: usize = 12;

    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (header, attributes) = split::<{ Self::HEADER_LEN }>(payload)?;
        if !matches!(header[0].into(), libc::AF_INET | libc::AF_INET6)
            || header[10] & libc::NTF_PROXY != 0
        {
            return None;
        }
        let state = u16::from_ne_bytes([header[8], header[9]]);
        let fresh = state
            & (libc::NUD_PERMANENT
                | libc::NUD_NOARP
                | libc::NUD_REACHABLE
                | libc::NUD_DELAY
                | libc::NUD_PROBE)
            != 0;
        let mac =
            attributes.mac(libc::NDA_LLADDR).filter(|_| fresh || state & libc::NUD_STALE != 0);
        Some(Self {
            link: word(header, 4)?,
            address: attributes.address(libc::NDA_DST)?,
            mac,
            fresh,
        })
    }

    /// The request that has the kernel resolve or confirm a neighbour, as if it had a packet for it.
    pub fn use_request(link: u32, address: IpAddr) -> Vec<u8> {
        let (family, octets) = match address {
            IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
            IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
        };
        let header = [[family as u8, 0, 0, 0], link.to_ne_bytes(), [0, 0, libc::NTF_USE, 0]];
        let attribute = [(4 + octets.len() as u16).to_ne_bytes(), libc::NDA_DST.to_ne_bytes()];
        [header.concat(), attribute.concat(), octets].concat()
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Gateway {
    pub link: u32,
    pub address: Option<IpAddr>,
    pub weight: u32,
}

/// Where a route or a nexthop object leads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Target {
    Gateways(Vec<Gateway>),
    /// Nexthop objects, with their weights.
    Objects(Vec<(u32, u32)>),
    Opaque,
    Unreachable,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct RouteInfo {
    pub prefix: IpNet,
    /// Lowest wins: the local table before the main one, then the metric.
    pub rank: (bool, u32),
    /// Its link is down, and the kernel passes over it.
    pub is_dead: bool,
    pub target: Target,
}

impl RouteInfo {
    pub const HEADER_LEN: usize = 12;

    /// Only plain destination routes of the local and main tables.
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (header, attributes) = split::<{ Self::HEADER_LEN }>(payload)?;
        let [
            family,
            prefix_len,
            0,
            0,
            table @ (libc::RT_TABLE_MAIN | libc::RT_TABLE_LOCAL),
            _,
            _,
            kind,
            ..,
        ] = *header
        else {
            return None;
        };
        let default: IpAddr = match family.into() {
            libc::AF_INET => [0; 4].into(),
            libc::AF_INET6 => [0_u8; 16].into(),
            _ => return None,
        };
        if word(header, 8)? & libc::RTM_F_CLONED != 0 {
            return None;
        }
        let target = match (kind, attributes.number(RTA_NH_ID)) {
            (libc::RTN_LOCAL | libc::RTN_ANYCAST, _) => Target::Opaque,
            (libc::RTN_MULTICAST, _) => return None,
            (libc::RTN_UNICAST, Some(id)) => Target::Objects(vec![(id, 1)]),
            (libc::RTN_UNICAST, None) => {
                gateways(attributes).map_or(Target::Opaque, Target::Gateways)
            }
            _ => Target::Unreachable,
        };
        Some(Self {
            prefix: IpNet::new(attributes.address(libc::RTA_DST).unwrap_or(default), prefix_len)
                .ok()?
                .trunc(),
            is_dead: header[8] & RTNH_F_DEAD != 0 || target == Target::Gateways(Vec::new()),
            rank: (
                table == libc::RT_TABLE_MAIN,
                attributes.number(libc::RTA_PRIORITY).unwrap_or(0),
            ),
            target,
        })
    }
}

/// None if the route encapsulates.
fn gateways(route: Attributes) -> Option<Vec<Gateway>> {
    let gateway = |link, weight, attributes: Attributes| {
        // RTA_VIA is an address of the other family, after the family's number.
        let via = || parse_ip(attributes.get(libc::RTA_VIA)?.get(2..)?).ok();
        let address = attributes.address(libc::RTA_GATEWAY).or_else(via);
        attributes.get(libc::RTA_ENCAP).is_none().then_some(Gateway { link, address, weight })
    };
    let Some(mut rest) = route.get(libc::RTA_MULTIPATH) else {
        return Some(vec![gateway(route.number(libc::RTA_OIF)?, 1, route)?]);
    };
    let mut all = Vec::new();
    while let Some(header @ &[low, high, flags, extra_weight, ..]) = rest.first_chunk::<8>() {
        let len = usize::from(u16::from_ne_bytes([low, high]));
        let found =
            gateway(word(header, 4)?, u32::from(extra_weight) + 1, Attributes(rest.get(8..len)?))?;
        all.extend((flags & RTNH_F_DEAD == 0).then_some(found));
        rest = rest.get(len.next_multiple_of(4)..).unwrap_or_default();
    }
    Some(all)
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NexthopInfo {
    pub id: u32,
    pub target: Target,
}

impl NexthopInfo {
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
        } else if let (Some(link), None) = (attributes.number(NHA_OIF), attributes.get(NHA_ENCAP)) {
            Target::Gateways(vec![Gateway {
                link,
                address: attributes.address(NHA_GATEWAY),
                weight: 1,
            }])
        } else {
            Target::Opaque
        };
        Some(Self { id: attributes.number(NHA_ID)?, target })
    }
}
