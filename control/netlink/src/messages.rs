//! Parsing the few fields that the router needs from rtnetlink messages.
//!
//! The typed netlink crates lack nexthop objects, and reject a whole message for one attribute that
//! they cannot parse. These parsers read only the attributes that they need.

use std::net::IpAddr;

use netlink_packet_core::{NlasIterator, parse_ip, parse_mac, parse_u16, parse_u32};
use treesid_policy::model::{InterfaceName, MacAddr};

const IFLA_XDP_PROG_ID: u16 = 4;
const IFLA_MAX_MTU: u16 = 51;
const IFLA_PROP_LIST: u16 = 52;
const IFLA_ALT_IFNAME: u16 = 53;
const IFLA_BOND_MODE: u16 = 1;
const IFLA_BOND_SLAVE_STATE: u16 = 1;
const IFLA_BOND_SLAVE_AD_AGGREGATOR_ID: u16 = 6;
const IFLA_VLAN_ID: u16 = 1;
const IFLA_VLAN_EGRESS_QOS: u16 = 3;
const IFLA_VLAN_PROTOCOL: u16 = 5;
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

/// Encodes an attribute for a request. The length of `value` must be a multiple of four, since no
/// padding is added.
pub fn attribute(kind: u16, value: &[u8]) -> Vec<u8> {
    [&(4 + value.len() as u16).to_ne_bytes(), &kind.to_ne_bytes(), value].concat()
}

pub fn split<const HEADER: usize>(payload: &[u8]) -> Option<(&[u8; HEADER], Attributes<'_>)> {
    payload.split_first_chunk().map(|(header, rest)| (header, Attributes(rest)))
}

pub fn u32_at(header: &[u8], offset: usize) -> Option<u32> {
    parse_u32(header.get(offset..offset + 4)?).ok()
}

/// A network interface, as the kernel describes it in an `RTM_NEWLINK` message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LinkInfo {
    /// The kernel's ifindex for the link.
    pub index: u32,
    /// The link's name, or `None` if that is not a valid [`InterfaceName`].
    pub name: Option<InterfaceName>,
    /// The link's MAC address, or `None` if the link is not Ethernet.
    pub mac: Option<MacAddr>,
    /// The MTU in bytes, not counting the Ethernet header.
    pub mtu: u32,
    /// The largest MTU that the link can be given, or `None` if the kernel names no limit.
    pub max_mtu: Option<u32>,
    /// Whether the link is administratively up (`IFF_UP`).
    pub admin_up: bool,
    /// Whether the link is up and has a carrier (`IFF_LOWER_UP`).
    pub carrier: bool,
    /// Whether the link is operationally up (`IFF_RUNNING`). This follows the carrier after a delay.
    pub oper_up: bool,
    /// Whether the kernel gives the link a kind (`IFLA_INFO_KIND`), as it does for software devices
    /// such as a veth or a bond.
    pub is_virtual: bool,
    /// The ID of the XDP program that is attached to the link, if there is one.
    pub xdp_program: Option<u32>,
    /// The type of device, as far as the router treats it differently.
    pub kind: LinkKind,
    /// The number of receive queues that the link was created with. Fewer may be in use.
    pub max_queues: u32,
    /// The ifindex of the bond, bridge or VRF that the link is a member of.
    pub master: Option<u32>,
    /// The ifindex of the link that this one is stacked on, as a VLAN is. It is `None` for a veth,
    /// and if that link is in another namespace.
    pub lower: Option<u32>,
    /// The link's state in its bond, if it is a member of one.
    pub bond_member: Option<BondMember>,
    /// The tag that a VLAN subinterface puts on a frame of the default priority, with its TPID.
    pub vlan_tag: Option<[u8; 4]>,
}

/// The types of device that the router tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LinkKind {
    /// The link is a bond in this mode.
    Bond(BondMode),
    /// The link is one end of a virtual Ethernet pair.
    Veth,
    /// The link is a VLAN subinterface.
    Vlan,
    /// The link is a Linux bridge.
    Bridge,
    /// The link is a team.
    Team,
    /// The link is an Open vSwitch datapath, or one of its internal ports.
    OpenVswitch,
    /// The link is a macvlan, which has a MAC address of its own on its parent.
    MacVlan,
    /// The link is a physical NIC, or any other software device.
    Other,
}

/// How a bond spreads traffic over its members.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BondMode {
    /// One member carries all traffic, and the others stand by.
    ActiveBackup,
    /// The mode is 802.3ad or balance-xor, in which each flow takes one of the active members.
    Hashed,
    /// The mode is one in which the kernel rewrites addresses, or sends one flow by several
    /// members.
    Other,
}

/// The state of a link that is a member of a bond.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct BondMember {
    /// Whether the bond treats the member as active, rather than as a backup.
    pub is_active: bool,
    /// The ID of the member's aggregator, if the bond runs 802.3ad.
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
            b"bridge\0" => Self::Bridge,
            b"team\0" => Self::Team,
            b"openvswitch\0" => Self::OpenVswitch,
            b"macvlan\0" => Self::MacVlan,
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

fn parse_vlan_tag(info: Attributes) -> Option<[u8; 4]> {
    let data = Attributes(info.get(libc::IFLA_INFO_DATA)?);
    let mappings = data.get(IFLA_VLAN_EGRESS_QOS).and_then(|all| NlasIterator::new(all).ok());
    let of_default = mappings.into_iter().flatten().find(|it| u32_at(it.value(), 0) == Some(0));
    let priority = of_default.and_then(|mapping| u32_at(mapping.value(), 4)).unwrap_or(0);
    let control = (priority as u16) << 13 | parse_u16(data.get(IFLA_VLAN_ID)?).ok()?;
    let ([a, b], [c, d]) = (*data.get(IFLA_VLAN_PROTOCOL)?.first_chunk()?, control.to_be_bytes());
    Some([a, b, c, d])
}

fn parse_name(value: &[u8]) -> Option<InterfaceName> {
    str::from_utf8(value).ok()?.trim_end_matches('\0').parse().ok()
}

/// All that the router takes from an `RTM_NEWLINK` or `RTM_DELLINK` message.
pub struct LinkMessage {
    pub link: LinkInfo,
    /// The link's alternative names, as far as they are valid as an [`InterfaceName`].
    pub altnames: Vec<InterfaceName>,
}

impl LinkMessage {
    pub fn parse(payload: &[u8]) -> Option<Self> {
        let (_, attributes) = split::<{ LinkInfo::HEADER_LEN }>(payload)?;
        let properties = attributes.get(IFLA_PROP_LIST).and_then(|all| NlasIterator::new(all).ok());
        let altnames =
            properties.into_iter().flatten().filter(|it| it.kind_bare() == IFLA_ALT_IFNAME);
        let altnames = altnames.filter_map(|it| parse_name(it.value())).collect();
        Some(Self { link: LinkInfo::parse(payload)?, altnames })
    }
}

impl LinkInfo {
    pub(crate) const HEADER_LEN: usize = 16;

    fn parse(payload: &[u8]) -> Option<Self> {
        // A bridge reports on its ports under its own family.
        let (header @ [0, ..], attributes) = split::<{ Self::HEADER_LEN }>(payload)? else {
            return None;
        };
        let flags = u32_at(header, 8)? as libc::c_int;
        let info = attributes.get(libc::IFLA_LINKINFO).map(Attributes);
        let kind = info.and_then(LinkKind::parse);
        // For a veth, IFLA_LINK is its other end.
        let is_stacked =
            kind != Some(LinkKind::Veth) && attributes.get(libc::IFLA_LINK_NETNSID).is_none();
        Some(Self {
            index: u32_at(header, 4)?,
            name: parse_name(attributes.get(libc::IFLA_IFNAME)?),
            mac: attributes
                .mac(libc::IFLA_ADDRESS)
                .filter(|_| header[2..4] == libc::ARPHRD_ETHER.to_ne_bytes()),
            mtu: attributes.number(libc::IFLA_MTU)?,
            max_mtu: attributes.number(IFLA_MAX_MTU).filter(|&mtu| mtu > 0),
            xdp_program: attributes
                .get(libc::IFLA_XDP)
                .and_then(|xdp| Attributes(xdp).number(IFLA_XDP_PROG_ID)),
            admin_up: flags & libc::IFF_UP != 0,
            carrier: flags & libc::IFF_LOWER_UP != 0,
            oper_up: flags & libc::IFF_RUNNING != 0,
            is_virtual: kind.is_some(),
            kind: kind.unwrap_or(LinkKind::Other),
            max_queues: attributes.number(libc::IFLA_NUM_RX_QUEUES).unwrap_or(1),
            master: attributes.number(libc::IFLA_MASTER),
            lower: attributes.number(libc::IFLA_LINK).filter(|_| is_stacked),
            bond_member: info.and_then(BondMember::parse),
            vlan_tag: info.filter(|_| kind == Some(LinkKind::Vlan)).and_then(parse_vlan_tag),
        })
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct NeighborInfo {
    pub link: u32,
    pub address: IpAddr,
    /// The neighbor's MAC address, or `None` unless the entry is valid.
    pub mac: Option<MacAddr>,
    /// Whether the entry is permanent, was confirmed recently, or is being confirmed.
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

    /// Builds the request that makes the kernel resolve or confirm a neighbor, as if it had a
    /// packet for it.
    pub fn use_request(link: u32, address: IpAddr) -> Vec<u8> {
        let (family, octets) = match address {
            IpAddr::V4(address) => (libc::AF_INET, address.octets().to_vec()),
            IpAddr::V6(address) => (libc::AF_INET6, address.octets().to_vec()),
        };
        let header = [[family as u8, 0, 0, 0], link.to_ne_bytes(), [0, 0, libc::NTF_USE, 0]];
        [header.concat(), attribute(libc::NDA_DST, &octets)].concat()
    }
}

/// The count of packets that a NIC has dropped because it had no room to receive them.
#[derive(Clone, Copy, Debug)]
pub struct MissedPackets {
    /// The ifindex of the NIC.
    pub link: u32,
    /// The driver's running total: the larger of `rx_missed_errors` and `rx_fifo_errors`.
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
        // Most drivers count in rx_missed_errors. igb and igc add their queues' drops to that
        // count, and report the sum in rx_fifo_errors.
        let counters = counters.get(RX_FIFO_AND_MISSED_ERRORS)?.iter();
        Some(Self {
            link: u32_at(header, 4)?,
            packets: counters.copied().map(u64::from_ne_bytes).max()?,
        })
    }
}
