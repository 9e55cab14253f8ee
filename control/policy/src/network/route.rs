//! One route of the kernel, for an IP prefix or an MPLS label.

use std::net::IpAddr;

use crate::model::{InterfaceName, Label, NextHop, Via};

/// The kernel's route for an IP prefix or an MPLS label.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum KernelRoute {
    /// These next hops share the flows, and push no labels.
    Via(Vec<KernelHop>),
    /// These next hops share the flows, and each pushes its labels, outermost first. In the route
    /// of a label, they replace that label.
    Labelled(Vec<(KernelHop, Vec<Label>)>),
    /// The label is this node's own. It is popped, and the next label decides.
    Pop,
    /// Only the kernel can follow the route: it is local, or it encapsulates in something other
    /// than MPLS.
    Opaque,
    /// The route discards packets, and so hides any shorter prefix.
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

/// One next hop of a [`KernelRoute`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct KernelHop {
    /// The interface by which packets leave. It need not be one that the intent declares.
    pub interface: InterfaceName,
    /// The neighbor's address, or `None` if destinations are directly on the link.
    pub gateway: Option<IpAddr>,
    /// This next hop's share of flows, relative to the route's others.
    pub weight: u32,
}

impl KernelHop {
    pub(crate) fn towards(&self, destination: IpAddr) -> Via {
        let next_hop =
            NextHop { interface: self.interface, address: self.gateway.unwrap_or(destination) };
        Via { next_hop, weight: self.weight, out_label: None }
    }
}
