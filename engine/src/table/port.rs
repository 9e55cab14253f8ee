//! Interfaces, as the tables know them.

use crate::wire::MacAddr;

/// An interface's number in the tables.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PortId(pub u8);

impl PortId {
    pub const COUNT: usize = 256;

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Port {
    pub mac: MacAddr,
    /// Inside the SR domain.
    pub sr: bool,
    /// A virtual link, on which senders leave checksums unfinished.
    pub is_virtual: bool,
}

#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct PortState {
    pub port: Option<Port>,
    pub ip_flows: u32,
    pub ethernet_flows: u32,
    /// Those of either kind that name a VLAN.
    pub vlan_flows: u32,
}
