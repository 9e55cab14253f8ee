//! The unicast Segment Routing that carries copies between replication nodes.

use super::{Label, NextHop};

/// One next hop of a route, a label or an End.X SID. The next hops that are up share the flows.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Via {
    /// The neighbor that gets the packets.
    pub next_hop: NextHop,
    /// This next hop's share of flows, relative to the others. It should be at least 1.
    pub weight: u32,
    /// The label that replaces a [`UnicastLabel`], or `None` to pop it. Routes and SRv6 SIDs ignore
    /// it.
    pub out_label: Option<Label>,
}

/// What the node does with a unicast SR-MPLS label.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum UnicastLabel {
    /// The label is this node's own SID. It is popped, and the next label decides.
    Local,
    /// The label is swapped or popped, and the packet goes to one of these next hops. There must be
    /// at least one.
    Via(Vec<Via>),
}

/// A unicast SRv6 SID of this node, with the behavior End or End.X (RFC 8986 4.1, 4.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalSid {
    /// The next hops of an End.X SID. `None` makes it an End SID, which follows the routes.
    pub adjacencies: Option<Vec<Via>>,
    /// Whether the SID has the Penultimate Segment Pop flavor (RFC 8986 4.16.1).
    pub psp: bool,
    /// Whether the SID has the Ultimate Segment Decapsulation flavor (RFC 8986 4.16.3).
    pub usd: bool,
}
