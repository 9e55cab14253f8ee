//! Services: what enters a tree at its root and leaves it at a leaf.

use std::net::IpAddr;
use std::sync::Arc;

use super::{InterfaceName, Payload, PolicyId, Sid};

pub type ServiceName = Arc<str>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Service {
    pub tree: PolicyId,
    pub payload: Payload,
    /// The service label or context SID, when services share the tree.
    pub context: Option<Sid>,
    /// A service label is accepted without the Tree-SID above it, if nothing else uses that label.
    pub php: bool,
    /// At a leaf, an IP payload takes the outer TTL if that is lower.
    pub uniform_ttl: bool,
    pub ingress: Vec<Flow>,
    pub egress: Vec<Egress>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow {
    pub interface: InterfaceName,
    /// Without it, an IP service takes untagged packets, and an Ethernet service the whole port.
    pub vlan: Option<u16>,
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Egress {
    pub interface: InterfaceName,
    /// The tag to give an IP payload.
    pub vlan: Option<u16>,
}
