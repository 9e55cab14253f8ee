//! What the operator or a controller wants of this node.

mod ids;
mod intent;
mod policy;
mod segment;
mod service;
mod sr_policy;
mod unicast;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::ops::RangeInclusive;

pub use treesid_engine::table::{ClassMap, Payload, Ttl};
pub use treesid_engine::wire::{Label, MacAddr};

pub use ids::{InstanceId, InterfaceName, InvalidName, NextHop, PolicyId, SegmentId, Sid, TreeId};
pub use intent::{Change, Intent, Key};
pub use policy::{CandidatePath, PathId, Policy};
pub use segment::{Backup, Branch, Segment, Way};
pub use service::{Egress, Flow, Service, ServiceName};
pub use sr_policy::{
    ListClass, LspMultipath, Opposite, SegmentList, SrPath, SrPolicy, SrPolicyId, bad_opposite,
};
pub use unicast::{LocalSid, UnicastLabel, Via};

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
