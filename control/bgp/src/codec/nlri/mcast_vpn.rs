//! The MCAST-VPN route types (RFC 6514 4). Their fields stand in the order by which routes sort,
//! which is not the order on the wire.

use std::fmt;
use std::net::IpAddr;

use super::RouteDistinguisher;

/// An MCAST-VPN route of a known type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum McastVpnRoute {
    /// Type 1, by which the routers of a VPN find each other.
    IntraAsIPmsi(IntraAsIPmsi),
    /// Type 2, by which the autonomous systems of a VPN find each other.
    InterAsIPmsi(InterAsIPmsi),
    /// Type 3, which binds flows to a selective tunnel.
    SPmsi(SPmsi),
    /// Type 4, by which a router asks to be a leaf of a tunnel.
    Leaf(Leaf),
    /// Type 5, which says that a source is sending.
    SourceActive(SourceActive),
    /// Type 6, a join towards a rendezvous point.
    SharedTreeJoin(CMulticast),
    /// Type 7, a join towards a source.
    SourceTreeJoin(CMulticast),
}

/// An Intra-AS I-PMSI A-D route (RFC 6514 4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct IntraAsIPmsi {
    /// The originating router's address, of either family.
    pub originator: IpAddr,
    /// The route distinguisher of the originator's VRF.
    pub rd: RouteDistinguisher,
}

/// An Inter-AS I-PMSI A-D route (RFC 6514 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct InterAsIPmsi {
    /// The route distinguisher.
    pub rd: RouteDistinguisher,
    /// The AS that has sites of the VPN.
    pub source_as: u32,
}

/// An S-PMSI A-D route (RFC 6514 4.3).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SPmsi {
    /// The customer's source, or `None` for the wildcard (RFC 6625 2).
    pub source: Option<IpAddr>,
    /// The customer's group, or `None` for the wildcard.
    pub group: Option<IpAddr>,
    /// The originating router's address, of either family.
    pub originator: IpAddr,
    /// The route distinguisher of the originator's VRF.
    pub rd: RouteDistinguisher,
}

/// A Leaf A-D route (RFC 6514 4.4).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Leaf {
    /// The route that this one answers.
    pub key: RouteKey,
    /// The leaf's address, of either family.
    pub originator: IpAddr,
}

/// The route that a Leaf A-D route answers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RouteKey {
    /// An Intra-AS I-PMSI A-D route.
    IntraAsIPmsi(IntraAsIPmsi),
    /// An Inter-AS I-PMSI A-D route.
    InterAsIPmsi(InterAsIPmsi),
    /// An S-PMSI A-D route.
    SPmsi(SPmsi),
}

/// A Source Active A-D route (RFC 6514 4.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SourceActive {
    /// The customer's group.
    pub group: IpAddr,
    /// The customer's source.
    pub source: IpAddr,
    /// The route distinguisher of the originator's VRF.
    pub rd: RouteDistinguisher,
}

/// A C-multicast route, which is a Shared Tree Join or a Source Tree Join (RFC 6514 4.6).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct CMulticast {
    /// The customer's source, or in a Shared Tree Join the rendezvous point.
    pub source: IpAddr,
    /// The customer's group.
    pub group: IpAddr,
    /// The route distinguisher of the route to the source.
    pub rd: RouteDistinguisher,
    /// The AS of the upstream router.
    pub source_as: u32,
}

impl McastVpnRoute {
    /// Returns the number of the route's type.
    pub fn route_type(&self) -> u8 {
        match self {
            Self::IntraAsIPmsi(_) => 1,
            Self::InterAsIPmsi(_) => 2,
            Self::SPmsi(_) => 3,
            Self::Leaf(_) => 4,
            Self::SourceActive(_) => 5,
            Self::SharedTreeJoin(_) => 6,
            Self::SourceTreeJoin(_) => 7,
        }
    }

    /// Returns the name of the route's type.
    pub fn type_name(&self) -> &'static str {
        match self {
            Self::IntraAsIPmsi(_) => "Intra-AS I-PMSI A-D",
            Self::InterAsIPmsi(_) => "Inter-AS I-PMSI A-D",
            Self::SPmsi(_) => "S-PMSI A-D",
            Self::Leaf(_) => "Leaf A-D",
            Self::SourceActive(_) => "Source Active A-D",
            Self::SharedTreeJoin(_) => "Shared Tree Join",
            Self::SourceTreeJoin(_) => "Source Tree Join",
        }
    }

    /// Returns the key by which a Leaf A-D route would answer this route, if one can.
    pub fn route_key(&self) -> Option<RouteKey> {
        match *self {
            Self::IntraAsIPmsi(route) => Some(RouteKey::IntraAsIPmsi(route)),
            Self::InterAsIPmsi(route) => Some(RouteKey::InterAsIPmsi(route)),
            Self::SPmsi(route) => Some(RouteKey::SPmsi(route)),
            _ => None,
        }
    }
}

impl From<RouteKey> for McastVpnRoute {
    fn from(key: RouteKey) -> Self {
        match key {
            RouteKey::IntraAsIPmsi(route) => Self::IntraAsIPmsi(route),
            RouteKey::InterAsIPmsi(route) => Self::InterAsIPmsi(route),
            RouteKey::SPmsi(route) => Self::SPmsi(route),
        }
    }
}

impl fmt::Display for McastVpnRoute {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{} ", self.type_name())?;
        match *self {
            Self::IntraAsIPmsi(IntraAsIPmsi { originator, rd }) => {
                write!(out, "RD {rd} from {originator}")
            }
            Self::InterAsIPmsi(InterAsIPmsi { rd, source_as }) => {
                write!(out, "RD {rd} AS {source_as}")
            }
            Self::SPmsi(SPmsi { source, group, originator, rd }) => {
                let [source, group] = [source, group]
                    .map(|address| address.map_or_else(|| "*".into(), |it| it.to_string()));
                write!(out, "({source}, {group}) RD {rd} from {originator}")
            }
            Self::Leaf(Leaf { key, originator }) => {
                write!(out, "from {originator} for {}", Self::from(key))
            }
            Self::SourceActive(SourceActive { group, source, rd }) => {
                write!(out, "({source}, {group}) RD {rd}")
            }
            Self::SharedTreeJoin(CMulticast { source, group, rd, source_as }) => {
                write!(out, "(*, {group}) RP {source} RD {rd} AS {source_as}")
            }
            Self::SourceTreeJoin(CMulticast { source, group, rd, source_as }) => {
                write!(out, "({source}, {group}) RD {rd} AS {source_as}")
            }
        }
    }
}

/// Returns whether a group is in the range that RFC 4607 gives to source-specific multicast.
pub fn is_ssm(group: IpAddr) -> bool {
    match group {
        IpAddr::V4(group) => group.octets()[0] == 232,
        IpAddr::V6(group) => group.to_bits() >> 96 & 0xfff0_ffff == 0xff30_0000,
    }
}
