//! BGP messages, written from RFC 4271, 4760, 6514 and 10018 without the router's codec.

use std::collections::BTreeMap;
use std::io::{self, Read};
use std::net::Ipv4Addr;

use crate::support::packets::{Bytes, hex};

pub const UPDATE: u8 = 2;
pub const KEEPALIVE: u8 = 4;
pub const ROUTE_REFRESH: u8 = 5;
pub const LOCAL_PREF: u8 = 5;
pub const EXTENDED_COMMUNITIES: u8 = 16;
pub const PMSI_TUNNEL: u8 = 22;
const MP_REACH: u8 = 14;
const MP_UNREACH: u8 = 15;
const MCAST_VPN: [u8; 3] = [0, 1, 5];
pub const VPN: [u8; 3] = [0, 1, 128];
/// Route target 65000:1.
pub const TV: &str = "0002 fde8 00000001";

/// A route's AFI and SAFI, and its NLRI.
pub type Route = ([u8; 3], Bytes);
/// The flags and the value of each attribute.
pub type Attributes = BTreeMap<u8, (u8, Bytes)>;

/// What an UPDATE says of one route: its next hop and attributes, or `None` if it is withdrawn.
pub type Path = Option<(Bytes, Attributes)>;

pub fn message(kind: u8, body: &[u8]) -> Bytes {
    [&[0xff; 16][..], &(19 + body.len() as u16).to_be_bytes(), &[kind], body].concat()
}

/// Returns the next message's type and body.
pub fn read_message(mut from: impl Read) -> io::Result<(u8, Bytes)> {
    let mut header = [0; 19];
    from.read_exact(&mut header)?;
    let mut body = vec![0; usize::from(u16::from_be_bytes([header[16], header[17]])) - 19];
    from.read_exact(&mut body).map(|()| (header[18], body))
}

/// An OPEN and a KEEPALIVE of 192.0.2.`host` in AS 65000. It has no hold timer, and all four families,
/// route refresh, and graceful restart for IPv4.
pub fn greeting(host: u8) -> Bytes {
    let families = "0104 00010005 0104 00020005 0104 00010080 0104 00020080";
    let offers = hex(&format!("{families} 4104 0000fde8 0200 400a 0078 00010580 00018080"));
    let len = offers.len() as u8;
    let open = [&hex("04 fde8 0000 c00002")[..], &[host, len + 2, 2, len], &offers].concat();
    [message(1, &open), message(KEEPALIVE, &[])].concat()
}

pub fn update(route: &Route, path: &Path) -> Bytes {
    let (family, nlri) = route;
    let mut attributes = path.as_ref().map(|(_, all)| all.clone()).unwrap_or_default();
    match path {
        Some((hop, _)) => attributes
            .insert(MP_REACH, (0x80, [&family[..], &[hop.len() as u8], hop, &[0], nlri].concat())),
        None => attributes.insert(MP_UNREACH, (0x80, [&family[..], nlri].concat())),
    };
    let encode = |(code, (flags, value)): (u8, (u8, Bytes))| {
        [&[flags | 0x10, code][..], &(value.len() as u16).to_be_bytes(), &value].concat()
    };
    let attributes = Vec::from_iter(attributes.into_iter().flat_map(encode));
    message(UPDATE, &[&[0, 0][..], &(attributes.len() as u16).to_be_bytes(), &attributes].concat())
}

/// Returns the routes of an UPDATE's body. A withdrawn VPN-IP route has no label of its own, so each is
/// given the one that treesid announces.
pub fn routes_of(body: &[u8]) -> Vec<(Route, Path)> {
    let (mut rest, mut attributes) = (&body[4..], Attributes::new());
    while let [flags, code, after @ ..] = rest {
        let (len, after) = after.split_at(if flags & 0x10 == 0 { 1 } else { 2 });
        let (value, after) = after.split_at(len.iter().fold(0, |sum, &it| sum << 8 | it as usize));
        attributes.insert(*code, (*flags, value.to_vec()));
        rest = after;
    }
    let mut routes = Vec::new();
    for code in [MP_UNREACH, MP_REACH] {
        let Some((_, value)) = attributes.remove(&code) else { continue };
        let (&family, mut rest) = value.split_first_chunk::<3>().unwrap();
        let path = (code == MP_REACH).then(|| {
            let (hop, after) = rest[1..].split_at(rest[0].into());
            rest = &after[1..];
            (hop.to_vec(), attributes.clone())
        });
        while !rest.is_empty() {
            let is_vpn = family[2] == 128;
            let len = if is_vpn { 1 + rest[0].div_ceil(8) } else { 2 + rest[1] };
            let mut nlri = rest.split_off(..usize::from(len)).unwrap().to_vec();
            if is_vpn && path.is_none() {
                nlri[1..4].copy_from_slice(&hex("fffff1"));
            }
            routes.push(((family, nlri), path.clone()));
        }
    }
    routes
}

fn octets(address: &str) -> [u8; 4] {
    address.parse::<Ipv4Addr>().unwrap().octets()
}

/// An address after its length in bits, or the wildcard for `*`.
fn sized(address: &str) -> Bytes {
    if address == "*" { vec![0] } else { [&[32][..], &octets(address)].concat() }
}

fn mcast_vpn(kind: u8, fields: &[&[u8]]) -> Route {
    (MCAST_VPN, [vec![kind, fields.concat().len() as u8], fields.concat()].concat())
}

/// VRF 1 of the router 192.0.2.N, which is in AS 65000.
#[derive(Clone, Copy)]
pub struct Pe(pub u8);

impl Pe {
    fn address(self) -> [u8; 4] {
        [192, 0, 2, self.0]
    }

    fn rd(self) -> [u8; 8] {
        [0, 1, 192, 0, 2, self.0, 0, 1]
    }

    pub fn i_pmsi(self) -> Route {
        mcast_vpn(1, &[&self.rd(), &self.address()])
    }

    pub fn s_pmsi(self, source: &str, group: &str) -> Route {
        mcast_vpn(3, &[&self.rd(), &sized(source), &sized(group), &self.address()])
    }

    pub fn leaf(self, answered: &Route) -> Route {
        mcast_vpn(4, &[&answered.1, &self.address()])
    }

    pub fn source_active(self, source: &str, group: &str) -> Route {
        mcast_vpn(5, &[&self.rd(), &sized(source), &sized(group)])
    }

    /// The Source Tree Join that asks this VRF for a stream.
    pub fn join(self, source: &str, group: &str) -> Route {
        mcast_vpn(7, &[&self.rd(), &hex("0000fde8"), &sized(source), &sized(group)])
    }

    pub fn prefix(self, address: &str, bits: u8) -> Route {
        let network = &octets(address)[..bits.div_ceil(8).into()];
        (VPN, [&[88 + bits][..], &hex("fffff1"), &self.rd(), network].concat())
    }

    /// The route target of the routes that are for this router: 1 for a join, and 0 for a Leaf A-D.
    pub fn target(self, number: u16) -> String {
        format!("0102 c00002{:02x} {number:04x}", self.0)
    }

    /// A PMSI Tunnel attribute that names an SR-MPLS P2MP tree of this router.
    pub fn tree(self, flags: u8, tree_id: u32) -> Bytes {
        [&[flags, 0x0c, 0, 0, 0][..], &tree_id.to_be_bytes(), &self.address()].concat()
    }

    /// The UPDATE by which this router announces `route`. A prefix gets its VRF Route Import.
    pub fn announces(self, route: &Route, target: &str, tunnel: Option<Bytes>) -> Bytes {
        let (hop, communities) = match route.0 {
            VPN => (
                [&[0; 8][..], &self.address()].concat(),
                format!("{target} 010b c00002{:02x} 0001 0009 fde8 00000000", self.0),
            ),
            _ => (self.address().to_vec(), target.into()),
        };
        let attributes = [
            (1, (0x40, vec![0])),
            (2, (0x40, Vec::new())),
            (LOCAL_PREF, (0x40, hex("00000064"))),
            (EXTENDED_COMMUNITIES, (0xc0, hex(&communities))),
        ];
        let tunnel = tunnel.map(|tunnel| (PMSI_TUNNEL, (0xc0, tunnel)));
        update(route, &Some((hop, attributes.into_iter().chain(tunnel).collect())))
    }
}
