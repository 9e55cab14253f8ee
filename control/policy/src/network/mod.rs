//! The network's state, as the caller reports it to a [`Router`](crate::Router): links, neighbors,
//! routes, labels, failures and joins.
//!
//! Unlike the intent, this state has no owner and is never refused. It decides which paths are up.

mod membership;
mod route;
mod route_table;

use std::fmt;

use foldhash::HashMap;
use treesid_engine::table::Monitor;

pub(crate) use self::membership::Memberships;
pub use self::membership::SourceFilter;
pub use self::route::{KernelHop, KernelRoute};
use self::route_table::RouteTable;
use crate::model::{InterfaceName, Label, MacAddr, NextHop};

/// The state of an interface, as given to [`Router::set_link`](crate::Router::set_link).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Link {
    /// The interface's own address, which is the source of the frames that the router builds for
    /// it.
    pub mac: MacAddr,
    /// The size in bytes of the largest packet that the interface sends, without the Ethernet
    /// header.
    pub mtu: u32,
    /// Whether the interface has carrier and the fast path can send on it.
    pub up: bool,
    /// Whether packets may arrive with unfinished checksums, as they do on veth. The engine then
    /// finishes them.
    pub is_virtual: bool,
}

/// The device on top of an interface that has its addresses and neighbors, such as its bridge.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum UpperDevice {
    /// It is the bridge, bond, team or macvlan with this name.
    Named(InterfaceName),
    /// It is the internal port of an Open vSwitch bridge. The kernel does not say which.
    OpenVswitch,
}

impl fmt::Display for UpperDevice {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Named(name) => name.fmt(out),
            Self::OpenVswitch => out.write_str("its Open vSwitch bridge"),
        }
    }
}

/// What BFD and the carrier's history say about a link or a neighbor. The caller runs the timers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Health {
    /// It works, and may carry traffic.
    Up,
    /// It works again, but its hold time has not passed. It carries traffic only if no alternative
    /// is up.
    Held,
    /// It has failed, and every path through it is down.
    Failed,
}

/// What a failure monitor watches, as given to [`Router::set_health`](crate::Router::set_health).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum MonitorTarget {
    /// The monitor covers each next hop on this interface that has no monitor of its own.
    Link(InterfaceName),
    /// The monitor covers one next hop. It replaces the link's monitor there, so the caller must
    /// fail it when the link fails.
    Neighbor(NextHop),
}

#[derive(Default)]
pub(crate) struct Network {
    pub health: HashMap<MonitorTarget, (Monitor, Health)>,
    pub links: HashMap<InterfaceName, Link>,
    pub upper_devices: HashMap<InterfaceName, UpperDevice>,
    pub neighbors: HashMap<NextHop, MacAddr>,
    pub routes: RouteTable,
    pub labels: HashMap<Label, KernelRoute>,
    pub membership: Memberships,
}

// This name was released in 0.1.0.
#[doc(hidden)]
pub use self::MonitorTarget as Watched;
