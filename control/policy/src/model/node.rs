//! The settings of the node itself and of its interfaces.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use super::ClassMap;

/// The settings that apply to the whole node. Changing them validates every item again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// The Node-ID, which is the root of this node's policies. The default, `0.0.0.0`, is the root
    /// of none.
    pub address: IpAddr,
    /// The source address of outer IPv6 headers and of ICMPv6 errors. Validation requires it
    /// wherever the node adds an IPv6 header.
    pub srv6_source: Option<Ipv6Addr>,
    /// The SR Local Block: the labels that a PCE may use, by default 15000 to 15999. The PCC
    /// enforces it, and this crate does not.
    pub srlb: RangeInclusive<u32>,
    /// The limit on the ICMPv6 errors that each worker sends. The default is 100, and 0 sends none.
    pub icmp_errors_per_second: u32,
    /// The limit on the pings that are answered, for each worker. The default is 100.
    pub oam_per_second: u32,
    /// The forwarding class of each DSCP and MPLS traffic class, by which an SR Policy picks a
    /// segment list.
    pub classes: ClassMap,
}

impl Default for Node {
    fn default() -> Self {
        Self {
            address: Ipv4Addr::UNSPECIFIED.into(),
            srv6_source: None,
            srlb: 15000..=15999,
            icmp_errors_per_second: 100,
            oam_per_second: 100,
            classes: ClassMap::default(),
        }
    }
}

/// An interface that the router forwards on. Other items may name only interfaces that are
/// declared.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface {
    /// Whether the interface is inside the SR domain. Labels and SIDs are accepted only from such
    /// interfaces.
    pub sr: bool,
}

/// The mark of an interface on which IP services deliver only what has been
/// [joined](crate::Router::set_joined).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Membership {
    /// Whether the interface belongs to a multicast VPN, which may take in what arrives on it.
    pub is_in_vpn: bool,
}
