//! Interfaces, as the tables know them.

use crate::wire::MacAddr;

/// An interface's number in the tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u8);

impl PortId {
    /// Every [`PortId::index`] is below this.
    pub const COUNT: usize = 256;

    /// Returns the number as an index into an array of [`PortId::COUNT`] entries.
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// What forwarding needs to know of an interface.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Port {
    /// The interface's address. Labels and SIDs are taken only from frames that are sent to it.
    pub mac: MacAddr,
    /// Whether the interface is inside the SR domain. Labels and SIDs from outside are dropped.
    pub sr: bool,
    /// Whether the interface is a virtual link, on which senders leave checksums unfinished.
    pub is_virtual: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PortState {
    pub port: Option<Port>,
    pub ip_flows: u32,
    /// The number of IP flows that name a source or have a prefix.
    pub narrow_flows: u32,
    pub ethernet_flows: u32,
    /// The number of flows, of either kind, that name a VLAN.
    pub vlan_flows: u32,
}
