//! What the kernel knows: links, neighbours, routes and labels.

mod route;
mod route_table;

use foldhash::HashMap;
use treesid_engine::table::Monitor;

pub use self::route::{KernelHop, KernelRoute};
use self::route_table::RouteTable;
use crate::model::{InterfaceName, Label, MacAddr, NextHop};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    pub mac: MacAddr,
    pub mtu: u32,
    /// It has carrier, and the fast path can send on it.
    pub up: bool,
    /// Senders on it may leave checksums unfinished, as they do on veth.
    pub is_virtual: bool,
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
pub enum MonitorTarget {
    Link(InterfaceName),
    /// With a monitor of its own, which fails with its link too.
    Neighbor(NextHop),
}

#[derive(Default)]
pub(crate) struct Network {
    pub health: HashMap<MonitorTarget, (Monitor, Health)>,
    pub links: HashMap<InterfaceName, Link>,
    pub neighbors: HashMap<NextHop, MacAddr>,
    pub routes: RouteTable,
    pub labels: HashMap<Label, KernelRoute>,
}

// This name was released in 0.1.0.
#[doc(hidden)]
pub use self::MonitorTarget as Watched;
