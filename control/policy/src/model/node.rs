//! The settings of the node itself and of its interfaces.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

use super::ClassMap;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Node {
    /// The Node-ID, which is the Root of this node's policies.
    pub address: IpAddr,
    pub srv6_source: Option<Ipv6Addr>,
    /// The labels that a PCE may use.
    pub srlb: RangeInclusive<u32>,
    pub icmp_errors_per_second: u32,
    pub oam_per_second: u32,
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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Interface {
    /// Inside the SR domain, so labels and SIDs are accepted from it.
    pub sr: bool,
}
