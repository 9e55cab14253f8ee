//! What a label, a SID or a steered flow leads to.

use std::fmt;
use std::net::Ipv6Addr;
use std::sync::Arc;

use super::fanout::Fanout;
use crate::wire::Label;

#[derive(Clone, Debug)]
pub enum LabelAction {
    /// This node's own SID: the next label decides.
    Local,
    /// A Replication-SID or Binding SID. A unicast label is a tree of one branch.
    Replicate(Arc<Tree>),
    /// A service label, whose Tree-SID was popped upstream (RFC 9960 4.1).
    Deliver(Arc<Delivery>),
    /// A Binding SID whose policy has no active path.
    Inactive,
}

#[derive(Clone, Debug)]
pub enum SidAction {
    /// End.Replicate, or a Binding SID.
    Replicate(Arc<Tree>),
    Endpoint(Arc<Endpoint>),
    /// A Binding SID whose policy has no active path.
    Inactive,
}

/// The replication state of a segment (RFC 9524 2.2.1).
#[derive(Debug)]
pub struct Tree {
    pub branches: Fanout,
    pub leaf: Option<Box<Leaf>>,
    pub hop_limit_threshold: u8,
}

/// The service label or context SID that tells apart the services of one tree.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Context {
    None,
    Label(Label),
    Sid(Ipv6Addr),
}

#[derive(Debug)]
pub struct Leaf {
    /// Sorted by context.
    services: Box<[(Context, Delivery)]>,
    /// It ends a shared segment, whose payload may be a packet of another tree (RFC 9960 4.2).
    pub(crate) shared: bool,
}

impl Leaf {
    pub fn new(mut services: Vec<(Context, Delivery)>, shared: bool) -> Self {
        services.sort_by_key(|(context, _)| *context);
        Self { services: services.into(), shared }
    }

    pub(crate) fn services(&self) -> &[(Context, Delivery)] {
        &self.services
    }

    #[inline]
    pub(crate) fn service(&self, context: Context) -> Option<&Delivery> {
        let at = self.services.binary_search_by_key(&context, |(context, _)| *context).ok()?;
        Some(&self.services[at].1)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Payload {
    Ip,
    Ethernet,
}

impl fmt::Display for Payload {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(if *self == Self::Ip { "ip" } else { "ethernet" })
    }
}

/// How a service leaves the tree.
#[derive(Debug)]
pub struct Delivery {
    pub payload: Payload,
    /// An IP payload leaves with the outer TTL if that is lower (RFC 3443 3.1).
    pub uniform_ttl: bool,
    pub egress: Fanout,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Encapsulation {
    Mpls,
    Srv6,
}

/// The TTL or Hop Limit of the header that a root adds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ttl {
    pub value: u8,
    /// An IP payload's own is used instead.
    pub uniform: bool,
}

/// How a service enters the active instance of its tree.
#[derive(Debug)]
pub struct Ingress {
    pub payload: Payload,
    pub encapsulation: Encapsulation,
    pub ttl: Ttl,
    pub branches: Fanout,
    /// The root is a leaf too.
    pub local: Option<Delivery>,
}

/// End, End.X if it has adjacencies, or End.B6.Encaps.Red (RFC 8986 4.1, 4.2, 4.14, 4.16).
#[derive(Debug)]
pub struct Endpoint {
    pub adjacencies: Option<Fanout>,
    /// The adjacencies are an SR Policy's, and each adds an outer header.
    pub encapsulates: bool,
    pub psp: bool,
    pub usd: bool,
}
