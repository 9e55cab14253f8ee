//! The PMSI Tunnel attribute (RFC 6514 5, RFC 10018 3.2.1).

use std::fmt;
use std::net::IpAddr;

use crate::codec::reader::{Reader, address, label_octets, put_address};

const NO_INFORMATION: u8 = 0x00;
const SR_MPLS_P2MP: u8 = 0x0c;
const SRV6_P2MP: u8 = 0x0d;

/// The PMSI Tunnel attribute, which names the tunnel that carries an A-D route's traffic.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct PmsiTunnel {
    /// The flags, such as [`LEAF_INFORMATION_REQUIRED`](Self::LEAF_INFORMATION_REQUIRED).
    pub flags: u8,
    /// The 20-bit label that tells the VPNs on a shared tunnel apart, or 0 if there is none.
    pub label: u32,
    /// The tunnel's type and identifier.
    pub tunnel: Tunnel,
}

/// The type and the identifier of a provider tunnel.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Tunnel {
    /// Type 0, which binds the route to no tunnel.
    NoInformation,
    /// Type 0x0C, an SR-MPLS P2MP tree.
    SrMplsP2mp {
        /// The root of the SR P2MP Policy.
        root: IpAddr,
        /// The policy's Tree-ID.
        tree_id: u32,
    },
    /// Type 0x0D, an SRv6 P2MP tree.
    Srv6P2mp {
        /// The root of the SR P2MP Policy.
        root: IpAddr,
        /// The policy's Tree-ID.
        tree_id: u32,
    },
    /// Any other type.
    Other {
        /// The Tunnel Type field.
        tunnel_type: u8,
        /// The Tunnel Identifier field.
        identifier: Vec<u8>,
    },
}

impl PmsiTunnel {
    /// This flag asks the routers that want the traffic to answer with a Leaf A-D route.
    pub const LEAF_INFORMATION_REQUIRED: u8 = 0x01;

    /// Returns whether the Leaf Information Required flag is set.
    pub fn requires_leaf_information(&self) -> bool {
        self.flags & Self::LEAF_INFORMATION_REQUIRED != 0
    }

    pub(crate) fn read(value: &[u8]) -> Option<Self> {
        let mut value = Reader(value);
        let (flags, tunnel_type, label) = (value.u8()?, value.u8()?, value.label()?);
        let tunnel = match tunnel_type {
            NO_INFORMATION => value.is_empty().then_some(Tunnel::NoInformation)?,
            SR_MPLS_P2MP => {
                Tunnel::SrMplsP2mp { tree_id: value.u32()?, root: address(value.rest())? }
            }
            SRV6_P2MP => Tunnel::Srv6P2mp { tree_id: value.u32()?, root: address(value.rest())? },
            _ => Tunnel::Other { tunnel_type, identifier: value.rest().into() },
        };
        Some(Self { flags, label, tunnel })
    }

    pub(crate) fn to_bytes(&self) -> Vec<u8> {
        let mut out = vec![self.flags, self.tunnel.tunnel_type()];
        out.extend(label_octets(self.label));
        match &self.tunnel {
            Tunnel::NoInformation => {}
            Tunnel::SrMplsP2mp { root, tree_id } | Tunnel::Srv6P2mp { root, tree_id } => {
                out.extend(tree_id.to_be_bytes());
                put_address(&mut out, *root);
            }
            Tunnel::Other { identifier, .. } => out.extend(identifier),
        }
        out
    }
}

impl Tunnel {
    /// Returns the Tunnel Type field.
    pub fn tunnel_type(&self) -> u8 {
        match *self {
            Self::NoInformation => NO_INFORMATION,
            Self::SrMplsP2mp { .. } => SR_MPLS_P2MP,
            Self::Srv6P2mp { .. } => SRV6_P2MP,
            Self::Other { tunnel_type, .. } => tunnel_type,
        }
    }

    /// Returns the type's name in IANA's registry, if it has one.
    pub fn type_name(&self) -> Option<&'static str> {
        Some(match self.tunnel_type() {
            NO_INFORMATION => "no tunnel information",
            0x01 => "RSVP-TE P2MP LSP",
            0x02 => "mLDP P2MP LSP",
            0x03 => "PIM-SSM Tree",
            0x04 => "PIM-SM Tree",
            0x05 => "BIDIR-PIM Tree",
            0x06 => "Ingress Replication",
            0x07 => "mLDP MP2MP LSP",
            0x08 => "Transport Tunnel",
            0x0a => "Assisted Replication Tunnel",
            0x0b => "BIER",
            SR_MPLS_P2MP => "SR-MPLS P2MP Tree",
            SRV6_P2MP => "SRv6 P2MP Tree",
            _ => return None,
        })
    }
}

impl fmt::Display for Tunnel {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self.type_name() {
            Some(name) => out.write_str(name)?,
            None => write!(out, "tunnel type {:#04x}", self.tunnel_type())?,
        }
        match self {
            Self::SrMplsP2mp { root, tree_id } | Self::Srv6P2mp { root, tree_id } => {
                write!(out, " (root {root}, Tree-ID {tree_id})")
            }
            _ => Ok(()),
        }
    }
}
