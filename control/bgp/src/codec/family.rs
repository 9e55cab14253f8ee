//! The address families that the speaker knows (RFC 4760).

use std::fmt;
use std::net::IpAddr;

/// An Address Family Identifier. For a VPN it is the family of the customer's addresses.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Afi {
    /// AFI 1.
    Ipv4,
    /// AFI 2.
    Ipv6,
}

impl Afi {
    /// Both families, with IPv4 first.
    pub const ALL: [Self; 2] = [Self::Ipv4, Self::Ipv6];

    /// Returns the family of `address`.
    pub fn of(address: IpAddr) -> Self {
        if address.is_ipv4() { Self::Ipv4 } else { Self::Ipv6 }
    }
}

/// A pair of AFI and SAFI. A new family needs a variant here and in [`Nlri`](super::Nlri).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
#[non_exhaustive]
pub enum Family {
    /// MCAST-VPN, which is SAFI 5 (RFC 6514).
    McastVpn(Afi),
    /// VPN-IPv4 or VPN-IPv6, which are SAFI 128 (RFC 4364, RFC 4659).
    Vpn(Afi),
    /// BGP-LS, which is AFI 16388 and SAFI 71 (RFC 9552).
    LinkState,
}

impl Family {
    /// The families that a multicast VPN needs.
    pub const MVPN: [Self; 4] = [
        Self::McastVpn(Afi::Ipv4),
        Self::McastVpn(Afi::Ipv6),
        Self::Vpn(Afi::Ipv4),
        Self::Vpn(Afi::Ipv6),
    ];

    /// Returns the family with this AFI and SAFI, if it is known.
    pub fn from_codes(afi: u16, safi: u8) -> Option<Self> {
        Self::MVPN.into_iter().chain([Self::LinkState]).find(|family| family.codes() == (afi, safi))
    }

    /// Returns the AFI and the SAFI.
    pub fn codes(self) -> (u16, u8) {
        match self {
            Self::McastVpn(Afi::Ipv4) => (1, 5),
            Self::McastVpn(Afi::Ipv6) => (2, 5),
            Self::Vpn(Afi::Ipv4) => (1, 128),
            Self::Vpn(Afi::Ipv6) => (2, 128),
            Self::LinkState => (16388, 71),
        }
    }

    /// Returns the AFI and the SAFI as three octets.
    pub(crate) fn octets(self) -> [u8; 3] {
        let (afi, safi) = self.codes();
        let [high, low] = afi.to_be_bytes();
        [high, low, safi]
    }
}

impl fmt::Display for Family {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.pad(match self {
            Self::McastVpn(Afi::Ipv4) => "mcast-vpn-ipv4",
            Self::McastVpn(Afi::Ipv6) => "mcast-vpn-ipv6",
            Self::Vpn(Afi::Ipv4) => "vpn-ipv4",
            Self::Vpn(Afi::Ipv6) => "vpn-ipv6",
            Self::LinkState => "link-state",
        })
    }
}
