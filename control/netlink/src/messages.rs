//! The few fields that we need from rtnetlink messages.
//!
//! The typed crates lack nexthop objects, and lose a whole message to one attribute that they cannot
//! parse. So these read only the attributes that they name.

use std::net::IpAddr;

use netlink_packet_core::{NlasIterator, parse_ip, parse_mac, parse_u16, parse_u32};
use treesid_policy::model::{InterfaceName, MacAddr};

const IFLA_XDP_PROG_ID: u16 = 4;
const IFLA_BOND_MODE: u16 = 1;
const IFLA_BOND_SLAVE_STATE: u16 = 1;
const IFLA_BOND_SLAVE_AD_AGGREGATOR_ID: u16 = 6;
const BOND_STATE_ACTIVE: u8 = 0;

/// The attributes that follow a message's fixed header.
#[derive(Clone, Copy)]
pub struct Attributes<'a>(pub &'a [u8]);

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

    pub fn address(self, kind: u16) -> Option<IpAddr> {
        parse_ip(self.get(kind)?).ok()
    }

    fn mac(self, kind: u16) -> Option<MacAddr> {
        parse_mac(self.get(kind)?).ok().map(MacAddr)
    }
}

/// For a request. The length of `value` is a multiple of four, so it needs no padding.
pub fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    [&(4 + value.len() as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat()
}

pub fn split<const HEADER: usize>(payload: &[u8]) -> Option<(&[u8; HEADER], Attributes<'_>)> {
    payload.split_first_chunk().map(|(header, rest)| (header, Attributes(rest)))
}

pub fn u32_at(header: &[u8], offset: usize) -> Option<u32> {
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
    pub kind: LinkKind,
    /// How many receive queues it was made with.
    pub max_queues: u32,
    /// The bond, bridge or VRF that it is part of.
    pub master: Option<u32>,
    /// The link that it is stacked on, as a VLAN is.
    pub lower: Option<u32>,
    pub bond_member: Option<BondMember>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkKind {
    Bond(BondMode),
    Veth,
    Vlan,
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BondMode {
    ActiveBackup,
    /// 802.3ad or balance-xor: each flow takes one of the active members.
    Hashed,
    /// The kernel rewrites addresses, or sends a flow by several members.
    Other,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BondMember {
    pub is_active: bool,
    /// With 802.3ad.
    pub aggregator: Option<u16>,
}

impl LinkKind {
    fn parse(info: Attributes) -> Option<Self> {
        Some(match info.get(libc::IFLA_INFO_KIND)? {
            b"bond\0" => Self::Bond(
                match info
                    .get(libc::IFLA_INFO_DATA)
                    .and_then(|data| Attributes(data).get(IFLA_BOND_MODE))
                {
                    Some([1]) => BondMode::ActiveBackup,
                    Some([2 | 4]) => BondMode::Hashed,
                    _ => BondMode::Other,
                },
            ),
            b"veth\0" => Self::Veth,
            b"vlan\0" => Self::Vlan,
            _ => Self::Other,
        })
    }
}

impl BondMember {
    fn parse(info: Attributes) -> Option<Self> {
        info.get(libc::IFLA_INFO_SLAVE_KIND).filter(|kind| kind == b"bond\0")?;
        let data = Attributes(info.get(libc::IFLA_INFO_SLAVE_DATA)?);
        let aggregator = data.get(IFLA_BOND_SLAVE_AD_AGGREGATOR_ID);
        Some(Self {
            is_active: data.get(IFLA_BOND_SLAVE_STATE)? == [BOND_STATE_ACTIVE],
            aggregator: aggregator.and_then(|id| parse_u16(id).ok()),
        })
    }
}

impl LinkInfo {
    pub(crate) const HEADER_LEN: usize = 16;

    pub(crate) fn parse(payload: &[u8]) -> Option<Self> {
        // A bridge reports on its ports under its own family.
        let (header @ [0, ..], attributes) = split::<{ Self::HEADER_LEN }>(payload)? else {
            return None;
        };
        let name = str::from_utf8(attributes.get(libc::IFLA_IFNAME)?).ok();
        let flags = u32_at(header, 8)? as libc::c_int;
        let info = attributes.get(libc::IFLA_LINKINFO).map(Attributes);
        let kind = info.and_then(LinkKind::parse);
        // For a veth, IFLA_LINK is its other end.
        let is_stacked =
            kind != Some(LinkKind::Veth) && attributes.get(libc::IFLA_LINK_NETNSID).is_none();
        Some(Self {
            index: u32_at(header, 4)?,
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
            is_virtual: kind.is_some(),
            kind: kind.unwrap_or(LinkKind::Other),
            max_queues: attributes.number(libc::IFLA_NUM_RX_QUEUES).unwrap_or(1),
            master: attributes.number(libc::IFLA_MASTER),
            lower: attributes.number(libc::IFLA_LINK).filter(|_| is_stacked),
            bond_member: info.and_then(BondMember::parse),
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
            link: u32_at(header, 4)?,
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
        [header.concat(), attribute(libc::NDA_DST, &octets)].concat()
    }
}

/// The packets that a NIC had no room for.
#[derive(Clone, Copy, Debug)]
pub struct MissedPackets {
    pub link: u32,
    pub packets: u64,
}

impl MissedPackets {
    pub(crate) const RTM_GETSTATS: u16 = 94;
    /// `struct if_stats_msg`, asking for `IFLA_STATS_LINK_64` alone.
    pub(crate) const REQUEST: [u8; 12] = [0, 0, 0, 0, 0, 0, 0, 0, 1, 0, 0, 0];

    pub(crate) fn parse(payload: &[u8]) -> Option<Self> {
        const IFLA_STATS_LINK_64: u16 = 1;
        const RX_FIFO_AND_MISSED_ERRORS: std::ops::Range<usize> = 14..16;
        let (header, attributes) = split::<12>(payload)?;
        let counters = attributes.get(IFLA_STATS_LINK_64)?.as_chunks().0;
        // Most drivers count in the second. igb and igc count those and their queues' drops in the first.
        let counters = counters.get(RX_FIFO_AND_MISSED_ERRORS)?.iter();
        Some(Self {
            link: u32_at(header, 4)?,
            packets: counters.copied().map(u64::from_ne_bytes).max()?,
        })
    }
}
