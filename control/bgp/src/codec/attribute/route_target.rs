//! Route targets (RFC 4360 4, RFC 5668, RFC 5701).

use std::fmt;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::str::FromStr;

use crate::codec::ParseError;

/// A route target. Each form has a global administrator, and a number which that one assigns.
///
/// ```
/// use treesid_bgp::RouteTarget;
///
/// assert_eq!("65000:1".parse(), Ok(RouteTarget::TwoOctetAs(65000, 1)));
/// assert_eq!("4200000000:1".parse(), Ok(RouteTarget::FourOctetAs(4_200_000_000, 1)));
/// assert_eq!(RouteTarget::Address([192, 0, 2, 1].into(), 7).to_string(), "192.0.2.1:7");
/// ```
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum RouteTarget {
    /// It is written `65000:1`.
    TwoOctetAs(u16, u32),
    /// It is written `192.0.2.1:7` or `[2001:db8::1]:7`.
    Address(IpAddr, u16),
    /// It is written `4200000000:1`, or `65000L:1` if the AS number would fit in two octets.
    FourOctetAs(u32, u16),
}

impl RouteTarget {
    /// Reads the type and the six octets that route targets and route distinguishers share.
    pub(crate) fn from_fields(kind: u8, [a, b, c, d, e, f]: [u8; 6]) -> Option<Self> {
        let number = u16::from_be_bytes([e, f]);
        Some(match kind {
            0 => Self::TwoOctetAs(u16::from_be_bytes([a, b]), u32::from_be_bytes([c, d, e, f])),
            1 => Self::Address([a, b, c, d].into(), number),
            2 => Self::FourOctetAs(u32::from_be_bytes([a, b, c, d]), number),
            _ => return None,
        })
    }

    /// Returns the type and the six octets, or the fields of the IPv6 form, which do not fit in them.
    pub(crate) fn to_fields(self) -> Result<(u8, [u8; 6]), (Ipv6Addr, u16)> {
        let (kind, value) = match self {
            Self::TwoOctetAs(asn, number) => (0, u64::from(asn) << 32 | u64::from(number)),
            Self::Address(IpAddr::V4(address), number) => {
                (1, u64::from(address.to_bits()) << 16 | u64::from(number))
            }
            Self::Address(IpAddr::V6(address), number) => return Err((address, number)),
            Self::FourOctetAs(asn, number) => (2, u64::from(asn) << 16 | u64::from(number)),
        };
        let [_, _, value @ ..] = value.to_be_bytes();
        Ok((kind, value))
    }
}

impl FromStr for RouteTarget {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        const FORM: ParseError = ParseError(
            "expected an AS number or an address, a colon and a number, such as 65000:1 or 192.0.2.1:7",
        );
        let (administrator, number) = text.rsplit_once(':').ok_or(FORM)?;
        let number: u32 = number.parse().map_err(|_| FORM)?;
        if let Ok(asn) = administrator.parse() {
            return Ok(Self::TwoOctetAs(asn, number));
        }
        let short = u16::try_from(number).map_err(|_| {
            ParseError("after an address or a four-octet AS number, the number is at most 65535")
        });
        if let Ok(asn) = administrator.strip_suffix('L').unwrap_or(administrator).parse() {
            return Ok(Self::FourOctetAs(asn, short?));
        }
        let address = match administrator.strip_prefix('[').and_then(|it| it.strip_suffix(']')) {
            Some(ipv6) => ipv6.parse().map(IpAddr::V6),
            None => administrator.parse().map(IpAddr::V4),
        };
        Ok(Self::Address(address.map_err(|_| FORM)?, short?))
    }
}

impl fmt::Display for RouteTarget {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(&match *self {
            Self::TwoOctetAs(asn, number) => format!("{asn}:{number}"),
            Self::Address(address, number) => SocketAddr::new(address, number).to_string(),
            Self::FourOctetAs(asn @ ..=0xffff, number) => format!("{asn}L:{number}"),
            Self::FourOctetAs(asn, number) => format!("{asn}:{number}"),
        })
    }
}
