//! The values that several kinds of TLV have in common.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr};

use crate::codec::link_state::tlv::{TlvWriter, exact, items};
use crate::codec::link_state::{IgpRouterId, SystemId};

/// The name of a node or a link. It should be ASCII, but a peer can send any bytes, so `Display`
/// escapes all that is not printable.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Name(pub Vec<u8>);

impl Name {
    /// No name is longer (RFC 9552 5.3.1.3). The encoder cuts one that is.
    pub const MAX_LEN: usize = 255;

    pub(super) fn read(value: &[u8]) -> Option<Self> {
        (value.len() <= Self::MAX_LEN).then(|| Self(value.into()))
    }

    pub(super) fn octets(&self) -> &[u8] {
        self.0.get(..Self::MAX_LEN).unwrap_or(&self.0)
    }
}

impl From<&str> for Name {
    fn from(text: &str) -> Self {
        Self(text.into())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(&self.0.escape_ascii().to_string())
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "\"{}\"", self.0.escape_ascii())
    }
}

/// One Maximum SID Depth of a node or a link (RFC 8814).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Msd {
    /// The MSD-Type.
    pub msd_type: u8,
    /// The depth. With 0, the node or link cannot do what the type names.
    pub value: u8,
}

impl Msd {
    /// The type for the number of MPLS labels that can be imposed (RFC 8491).
    pub const BASE_MPLS_IMPOSITION: u8 = 1;
    /// The type for the number of SIDs that H.Encaps can add (RFC 9352).
    pub const SRH_MAX_H_ENCAPS: u8 = 44;

    pub(super) fn find(all: &[Self], msd_type: u8) -> Option<u8> {
        all.iter().find(|msd| msd.msd_type == msd_type).map(|msd| msd.value)
    }

    pub(super) fn read_all(value: &[u8]) -> Option<impl Iterator<Item = Self>> {
        Some(items(value)?.map(|[msd_type, value]| Self { msd_type, value }))
    }

    pub(super) fn octets(&self) -> [u8; 2] {
        [self.msd_type, self.value]
    }
}

/// The router on a LAN to which a SID leads (RFC 9085 2.2.2, RFC 9514 4.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum NeighborId {
    /// An IS-IS System-ID.
    IsIs(SystemId),
    /// An OSPF Router-ID.
    Ospf(Ipv4Addr),
}

impl NeighborId {
    pub(super) const IS_IS_LEN: usize = 6;
    pub(super) const OSPF_LEN: usize = 4;

    pub(super) fn read(bytes: &[u8]) -> Option<Self> {
        let ospf = exact::<4>(bytes).map(|octets| Self::Ospf(octets.into()));
        ospf.or_else(|| exact(bytes).map(|octets| Self::IsIs(SystemId(octets))))
    }

    pub(super) fn to_bytes(self) -> Vec<u8> {
        match self {
            Self::IsIs(system) => system.0.into(),
            Self::Ospf(router) => router.octets().into(),
        }
    }
}

impl From<NeighborId> for IgpRouterId {
    fn from(neighbor: NeighborId) -> Self {
        match neighbor {
            NeighborId::IsIs(system) => Self::IsIs(system),
            NeighborId::Ospf(router) => Self::Ipv4(router),
        }
    }
}

/// Keeps the IPv4 Router-IDs first, so that the order of the TLV types has no effect.
pub(super) fn add_router_id(ids: &mut Vec<IpAddr>, id: IpAddr) {
    let at = if id.is_ipv4() { ids.partition_point(IpAddr::is_ipv4) } else { ids.len() };
    ids.insert(at, id);
}

/// Adds a TLV for each Router-ID, of the type for its family.
pub(super) fn write_router_ids(tlvs: &mut TlvWriter, [ipv4, ipv6]: [u16; 2], ids: &[IpAddr]) {
    for id in ids {
        match id {
            IpAddr::V4(id) => tlvs.add(ipv4, id.octets()),
            IpAddr::V6(id) => tlvs.add(ipv6, id.octets()),
        }
    }
}
