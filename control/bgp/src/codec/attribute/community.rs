//! Communities (RFC 1997) and extended communities (RFC 4360, RFC 5701, RFC 6514 6 and 7).

use std::fmt;
use std::net::IpAddr;

use super::RouteTarget;

const ROUTE_TARGET: u8 = 0x02;
const SOURCE_AS: u8 = 0x09;
const VRF_ROUTE_IMPORT: u8 = 0x0b;
/// This bit of the type keeps a community inside its AS.
const NON_TRANSITIVE: u8 = 0x40;

/// A community of RFC 1997.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Community(pub u32);

impl Community {
    /// The route is sent to no external peer.
    pub const NO_EXPORT: Self = Self(0xffff_ff01);
    /// The route is sent to no peer.
    pub const NO_ADVERTISE: Self = Self(0xffff_ff02);
    /// The route is sent to no external peer, even inside a confederation.
    pub const NO_EXPORT_SUBCONFED: Self = Self(0xffff_ff03);
}

impl fmt::Display for Community {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match *self {
            Self::NO_EXPORT => out.write_str("NO_EXPORT"),
            Self::NO_ADVERTISE => out.write_str("NO_ADVERTISE"),
            Self::NO_EXPORT_SUBCONFED => out.write_str("NO_EXPORT_SUBCONFED"),
            Self(value) => write!(out, "{}:{}", value >> 16, value & 0xffff),
        }
    }
}

/// The VRF Route Import community, which tells where joins for a VPN-IP route must go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct VrfRouteImport {
    /// The upstream router's address, of either family (RFC 6515 3).
    pub address: IpAddr,
    /// The number of the VRF on that router.
    pub number: u16,
}

impl VrfRouteImport {
    /// Returns the C-multicast Import RT, which a join for the route must carry (RFC 6514 11.1.3).
    pub fn route_target(self) -> RouteTarget {
        RouteTarget::Address(self.address, self.number)
    }
}

/// An extended community, or an IPv6 Address Specific one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum ExtendedCommunity {
    /// A route target.
    RouteTarget(RouteTarget),
    /// A VRF Route Import.
    VrfRouteImport(VrfRouteImport),
    /// The AS of the router that announces a VPN-IP route.
    SourceAs(u32),
    /// Any other extended community.
    Other([u8; 8]),
    /// Any other IPv6 Address Specific Extended Community.
    OtherIpv6([u8; 20]),
}

impl From<RouteTarget> for ExtendedCommunity {
    fn from(target: RouteTarget) -> Self {
        Self::RouteTarget(target)
    }
}

impl From<VrfRouteImport> for ExtendedCommunity {
    fn from(import: VrfRouteImport) -> Self {
        Self::VrfRouteImport(import)
    }
}

impl ExtendedCommunity {
    /// Returns whether the community may be sent to another AS.
    pub fn is_transitive(&self) -> bool {
        match self {
            Self::Other([kind, ..]) | Self::OtherIpv6([kind, ..]) => kind & NON_TRANSITIVE == 0,
            _ => true,
        }
    }

    pub(crate) fn read(bytes: [u8; 8]) -> Self {
        let [kind, subtype, value @ ..] = bytes;
        match (subtype, RouteTarget::from_fields(kind, value)) {
            (ROUTE_TARGET, Some(target)) => target.into(),
            (SOURCE_AS, Some(RouteTarget::TwoOctetAs(asn, _))) => Self::SourceAs(asn.into()),
            (SOURCE_AS, Some(RouteTarget::FourOctetAs(asn, _))) => Self::SourceAs(asn),
            (VRF_ROUTE_IMPORT, Some(RouteTarget::Address(address, number))) => {
                VrfRouteImport { address, number }.into()
            }
            _ => Self::Other(bytes),
        }
    }

    pub(crate) fn read_ipv6(bytes: [u8; 20]) -> Self {
        let [kind, subtype, address @ .., high, low] = bytes;
        let (address, number) = (address.into(), u16::from_be_bytes([high, low]));
        match (kind, subtype) {
            (0, ROUTE_TARGET) => RouteTarget::Address(address, number).into(),
            (0, VRF_ROUTE_IMPORT) => VrfRouteImport { address, number }.into(),
            _ => Self::OtherIpv6(bytes),
        }
    }

    /// Appends the community to the value of the attribute that it belongs to.
    pub(crate) fn write(self, out: &mut Vec<u8>, ipv6_out: &mut Vec<u8>) {
        let (subtype, fields) = match self {
            Self::Other(bytes) => return out.extend(bytes),
            Self::OtherIpv6(bytes) => return ipv6_out.extend(bytes),
            Self::RouteTarget(target) => (ROUTE_TARGET, target),
            Self::VrfRouteImport(import) => (VRF_ROUTE_IMPORT, import.route_target()),
            Self::SourceAs(asn) => match asn.try_into() {
                Ok(asn) => (SOURCE_AS, RouteTarget::TwoOctetAs(asn, 0)),
                Err(_) => (SOURCE_AS, RouteTarget::FourOctetAs(asn, 0)),
            },
        };
        match fields.to_fields() {
            Ok((kind, value)) => out.extend([kind, subtype].into_iter().chain(value)),
            Err((address, number)) => {
                ipv6_out.extend([0, subtype]);
                ipv6_out.extend(address.octets().into_iter().chain(number.to_be_bytes()));
            }
        }
    }
}

impl fmt::Display for ExtendedCommunity {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let bytes: &[u8] = match self {
            Self::RouteTarget(target) => return write!(out, "route target {target}"),
            Self::VrfRouteImport(import) => {
                return write!(out, "VRF Route Import {}", import.route_target());
            }
            Self::SourceAs(asn) => return write!(out, "Source AS {asn}"),
            Self::Other(bytes) => bytes,
            Self::OtherIpv6(bytes) => bytes,
        };
        out.write_str("0x")?;
        bytes.iter().try_for_each(|byte| write!(out, "{byte:02x}"))
    }
}
