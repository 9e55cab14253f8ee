//! What differs between IGMP and MLD outside the packet formats.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::Instant;

/// IPv4 uses IGMP, and IPv6 uses MLD.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Family {
    /// IGMP.
    Ipv4,
    /// MLD.
    Ipv6,
}

impl Family {
    /// Both families, in the order of their discriminants.
    pub const ALL: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    /// Returns the family of `address`.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::Ipv4 } else { Self::Ipv6 }
    }

    /// Returns the protocol's name in lower case.
    pub fn protocol(self) -> &'static str {
        self.pick("igmp", "mld")
    }

    /// Returns the group that every system on a LAN belongs to, and none reports.
    pub fn all_systems(self) -> IpAddr {
        self.link_local_group(1)
    }

    pub(crate) fn link_local_group(self, last: u8) -> IpAddr {
        let ipv6 = Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, last.into());
        self.pick(Ipv4Addr::new(224, 0, 0, last).into(), ipv6.into())
    }

    pub(crate) fn unspecified(self) -> IpAddr {
        self.pick(Ipv4Addr::UNSPECIFIED.into(), Ipv6Addr::UNSPECIFIED.into())
    }

    pub(crate) fn address_len(self) -> usize {
        self.pick(4, 16)
    }

    pub(crate) fn pick<T>(self, igmp: T, mld: T) -> T {
        match self {
            Self::Ipv4 => igmp,
            Self::Ipv6 => mld,
        }
    }
}

/// A version in IGMP's numbering. Each version of MLD matches the next higher one of IGMP.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Version {
    /// IGMPv1, which has no leave. MLD has no such version.
    V1,
    /// IGMPv2 or MLDv1, which name no sources.
    V2,
    /// IGMPv3 or MLDv2.
    V3,
}

impl Version {
    /// Returns the number that the version has in the protocol of `family`.
    pub fn number(self, family: Family) -> u8 {
        family.pick(self as u8 + 1, (self as u8).max(1))
    }

    /// Returns the compatibility mode that follows from the Present timers for IGMPv1 and IGMPv2.
    pub(crate) fn oldest_present(timers: [Option<Instant>; 2], now: Instant) -> Self {
        match timers.map(|timer| timer.is_some_and(|expires| expires > now)) {
            [true, _] => Self::V1,
            [_, true] => Self::V2,
            _ => Self::V3,
        }
    }
}

/// Returns whether `group` is a multicast address whose scope is wider than one link.
pub fn is_routable(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => group.is_multicast() && group.octets()[..3] != [224, 0, 0],
        IpAddr::V6(group) => group.is_multicast() && group.octets()[1] & 0x0f > 2,
    }
}
