//! One route of the kernel, for an IP prefix or an MPLS label.

use std::net::IpAddr;

use crate::model::{InterfaceName, Label, NextHop, Via};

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
