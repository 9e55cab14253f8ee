//! Services: what enters a tree at its root and leaves it at a leaf.

use std::net::IpAddr;
use std::sync::Arc;

use super::{InterfaceName, Payload, PolicyId, Sid};

/// The name of a service, which is unique on the node.
pub type ServiceName = Arc<str>;

/// Traffic that a tree carries: the flows that enter at the root, and the interfaces that get them
/// at a leaf.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Service {
    /// The tree that carries the service. Traffic enters a shared segment directly, with no policy.
    pub tree: PolicyId,
    /// Whether the tree carries IP packets or whole Ethernet frames.
    pub payload: Payload,
    /// The service label or context SID (RFC 9960 4.1). The services of one tree must differ in it.
    pub context: Option<Sid>,
    /// Whether a leaf also accepts the service label with no Tree-SID above it, as after
    /// penultimate hop popping. This has no effect while anything else on the node uses that label.
    pub php: bool,
    /// Whether a leaf gives an IP payload the outer TTL, if that is lower than its own.
    pub uniform_ttl: bool,
    /// The traffic that enters the tree. It must be empty unless this node is the root or the
    /// segment is shared.
    pub ingress: Vec<Flow>,
    /// The interfaces that each get a copy where the tree delivers on this node.
    pub egress: Vec<Egress>,
}

/// The traffic that a service takes from one interface. No two services may list the same flow for
/// the same kind of payload.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Flow {
    /// The interface on which the traffic arrives.
    pub interface: InterfaceName,
    /// The outer VLAN ID to match. Without it, an IP service takes untagged packets, and an
    /// Ethernet service takes the whole port.
    pub vlan: Option<u16>,
    /// The source of an (S,G) flow, which needs a `group`. `None` matches any source.
    pub source: Option<IpAddr>,
    /// The multicast group. `None` matches every routable group, and is required of an Ethernet
    /// service.
    pub group: Option<IpAddr>,
}

/// An interface on which a leaf delivers a service.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Egress {
    /// The interface by which the payload leaves.
    pub interface: InterfaceName,
    /// The VLAN ID to tag an IP payload with. It must be `None` for an Ethernet payload, which
    /// keeps its own tags.
    pub vlan: Option<u16>,
}
