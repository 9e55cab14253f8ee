//! What the kernel knows: links, neighbours, routes and labels.

use std::net::IpAddr;

use foldhash::HashMap;
use treesid_engine::table::Monitor;

use crate::kernel_routes::KernelRoutes;
use crate::model::{InterfaceName, Label, MacAddr, NextHop, Via};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub mac: MacAddr,
    pub mtu: u32,
    /// It has carrier, and the fast path can send on it.
    pub up: bool,
    /// Senders on it may leave checksums unfinished, as they do on veth.
    pub is_virtual: bool,
}

/// Where the kernel sends a prefix or a label.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum KernelRoute {
    Via(Vec<KernelHop>),
    /// Each hop with the labels that it pushes, outermost first. For a label's route, they replace it.
    Labelled(Vec<(KernelHop, Vec<Label>)>),
    /// A label of this node's own: it is popped, and the next one decides.
    Pop,
    /// Only the kernel can follow it: it is local, or it encapsulates in something other than MPLS.
    Opaque,
    Unreachable,
}

impl KernelRoute {
    pub(crate) fn hops(&self) -> Vec<(&KernelHop, &[Label])> {
        match self {
            Self::Via(hops) => hops.iter().map(|hop| (hop, &[][..])).collect(),
            Self::Labelled(hops) => hops.iter().map(|(hop, labels)| (hop, &labels[..])).collect(),
            Self::Pop | Self::Opaque | Self::Unreachable => Vec::new(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KernelHop {
    pub interface: InterfaceName,
    /// Without it, destinations are on the link.
    pub gateway: Option<IpAddr>,
    pub weight: u32,
}

impl KernelHop {
    pub(crate) fn towards(&self, destination: IpAddr) -> Via {
        let next_hop =
            NextHop { interface: self.interface, address: self.gateway.unwrap_or(destination) };
        Via { next_hop, weight: self.weight, out_label: None }
    }
}

/// What BFD and the carrier say, beyond whether a link is up now.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    Up,
    /// It works again, but not for long enough that traffic should leave another way for it.
    Held,
    Failed,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Watched {
    Link(InterfaceName),
    /// With a monitor of its own, which fails with its link too.
    Neighbor(NextHop),
}

#[derive(Default)]
pub(crate) struct Network {
    pub health: HashMap<Watched, (Monitor, Health)>,
    pub links: HashMap<InterfaceName, Link>,
    pub neighbors: HashMap<NextHop, MacAddr>,
    pub routes: KernelRoutes,
    pub labels: HashMap<Label, KernelRoute>,
}
