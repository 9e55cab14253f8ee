//! The unicast Segment Routing that carries copies between replication nodes.

use super::{Label, NextHop};

/// One of several ways, which share flows by weight.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Via {
    pub next_hop: NextHop,
    pub weight: u32,
    /// Only for a label. Without it the label is popped.
    pub out_label: Option<Label>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum UnicastLabel {
    /// This node's own SID.
    Local,
    Via(Vec<Via>),
}

/// End, or End.X if it has adjacencies (RFC 8986 4.1, 4.2).
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct LocalSid {
    pub adjacencies: Option<Vec<Via>>,
    pub psp: bool,
    pub usd: bool,
}
