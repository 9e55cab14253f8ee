//! Route distinguishers (RFC 4364 4.2).

use std::fmt;
use std::net::Ipv4Addr;
use std::str::FromStr;

use crate::codec::RouteTarget;

/// A route distinguisher, as its eight octets. It is written as a [`RouteTarget`] is, except that it
/// has no IPv6 form.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct RouteDistinguisher(pub [u8; 8]);

/// The text is no route distinguisher or route target.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ParseError(pub(crate) &'static str);

impl RouteDistinguisher {
    /// The first in order.
    pub const MIN: Self = Self([0; 8]);
    /// The last in order.
    pub const MAX: Self = Self([0xff; 8]);

    /// Makes one of type 1, from an address and a number that its owner assigns.
    pub fn from_address(address: Ipv4Addr, number: u16) -> Self {
        let ([a, b, c, d], [high, low]) = (address.octets(), number.to_be_bytes());
        Self([0, 1, a, b, c, d, high, low])
    }
}

impl FromStr for RouteDistinguisher {
    type Err = ParseError;

    fn from_str(text: &str) -> Result<Self, ParseError> {
        let fields = text.parse::<RouteTarget>()?.to_fields();
        let (kind, [a, b, c, d, e, f]) =
            fields.map_err(|_| ParseError("a route distinguisher cannot hold an IPv6 address"))?;
        Ok(Self([0, kind, a, b, c, d, e, f]))
    }
}

impl fmt::Display for RouteDistinguisher {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let [high, kind, value @ ..] = self.0;
        match RouteTarget::from_fields(kind, value).filter(|_| high == 0) {
            Some(fields) => fields.fmt(out),
            None => write!(out, "{:#018x}", u64::from_be_bytes(self.0)),
        }
    }
}

impl fmt::Debug for RouteDistinguisher {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Display::fmt(self, out)
    }
}
