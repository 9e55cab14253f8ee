//! `[bgp]` and `[[bgp.neighbor]]`.

use std::net::{IpAddr, Ipv4Addr};
use std::path::PathBuf;

use treesid_bgp::codec::AS_TRANS;
use treesid_bgp::{Neighbor, PORT};
use treesid_protocol::table::{Table, Value, ValueError};
use treesid_protocol::values::{Within, parsed};

/// Each neighbor may connect to a few local addresses, and the kernel's table of those is bounded.
const MAX_NEIGHBORS: usize = 1000;

/// The settings of the BGP speaker.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct BgpSettings {
    /// The local AS number.
    pub asn: u32,
    /// The BGP Identifier.
    pub router_id: Ipv4Addr,
    /// The port on which the neighbors' connections are accepted, or `None` if none are.
    pub port: Option<u16>,
    /// For how many seconds peers should keep our routes when a session is cut off (RFC 4724).
    pub restart_time: Option<u16>,
    /// The neighbors, which have different addresses.
    pub neighbors: Vec<NeighborSettings>,
}

/// The settings of one BGP neighbor.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct NeighborSettings {
    /// The session's settings, without its key.
    pub session: Neighbor,
    /// The file that holds the TCP-MD5 key (RFC 2385), if the session uses one.
    pub md5_key_file: Option<PathBuf>,
}

fn asn(table: &Table, default: Option<u32>) -> Result<u32, ValueError> {
    type Asn = Within<1, { u32::MAX - 1 }>;
    let asn = match default {
        Some(default) => table.or::<Asn>("asn", Within(default))?,
        None => table.required("asn")?,
    };
    if asn.0 == u32::from(AS_TRANS) {
        return Err(table.error_at(
            "asn",
            "AS 23456 is reserved (RFC 6793)",
            "write the four-byte number itself",
        ));
    }
    Ok(asn.0)
}

fn port(table: &Table) -> Result<u16, ValueError> {
    Ok(table.or("port", Within::<1, 65535>(PORT.into()))?.0 as u16)
}

impl BgpSettings {
    pub(super) fn read(value: &Value, node: IpAddr) -> Result<Self, ValueError> {
        let table = Table::open(
            value,
            &["asn", "router_id", "listen", "port", "restart_seconds", "neighbor"],
        )?;
        let asn = asn(&table, None)?;
        let router_id = table.optional_with("router_id", |value| {
            parsed::<Ipv4Addr>(value, "a router ID", "write it as \"192.0.2.1\"")
        })?;
        let own = if let IpAddr::V4(node) = node { Some(node) } else { None };
        let Some(router_id) = router_id.or(own).filter(|id| !id.is_unspecified()) else {
            let cure = "set `router_id` to an IPv4 address that no other router has";
            return Err(table.error_at(
                "router_id",
                "BGP needs a router ID of 32 bits that is not zero",
                cure,
            ));
        };
        let mut neighbors = Vec::<NeighborSettings>::new();
        for value in table.section("neighbor")? {
            let neighbor = NeighborSettings::read(value, asn)?;
            let address = neighbor.session.address;
            if neighbors.iter().any(|other| other.session.address == address) {
                let cause = format!("BGP neighbor {address} is defined twice");
                return Err(ValueError::new(value.span(), cause, "remove one of the two"));
            }
            if neighbors.len() == MAX_NEIGHBORS {
                let cause = format!("there are more than {MAX_NEIGHBORS} BGP neighbors");
                return Err(ValueError::new(value.span(), cause, "peer with a route reflector"));
            }
            neighbors.push(neighbor);
        }
        let port = table.or("listen", true)?.then_some(port(&table)?);
        if port.is_none() && neighbors.iter().any(|neighbor| neighbor.session.is_passive) {
            let cause = "a passive neighbor can never connect, since nothing listens";
            return Err(table.error_at("listen", cause, "remove `listen` or `passive`"));
        }
        let restart_time =
            table.optional::<Within<1, 4095>>("restart_seconds")?.map(|it| it.0 as u16);
        Ok(Self { asn, router_id, port, restart_time, neighbors })
    }
}

impl NeighborSettings {
    fn read(value: &Value, own_asn: u32) -> Result<Self, ValueError> {
        let keys = [
            "address",
            "asn",
            "port",
            "source",
            "md5_key_file",
            "hold_seconds",
            "passive",
            "max_routes",
        ];
        let table = Table::open(value, &keys)?;
        let address = table.required::<IpAddr>("address")?.to_canonical();
        let is_link_local =
            matches!(address, IpAddr::V6(address) if address.is_unicast_link_local());
        if address.is_unspecified() || address.is_multicast() || is_link_local {
            let cure = "use a unicast address that is not link-local";
            return Err(table.error_at(
                "address",
                format!("{address} cannot be a BGP neighbor"),
                cure,
            ));
        }
        let source = table.optional::<IpAddr>("source")?;
        if source.is_some_and(|source| source.is_ipv4() != address.is_ipv4()) {
            let cause = "one address is IPv4 and the other IPv6";
            return Err(table.error_at("source", cause, "use the same version for both"));
        }
        let default = Neighbor::new(address, asn(&table, Some(own_asn))?);
        let hold_time =
            table.or("hold_seconds", Within::<0, 65535>(default.hold_time.into()))?.0 as u16;
        if matches!(hold_time, 1 | 2) {
            let cure = "use 3 or more, or 0 for no hold timer";
            return Err(table.error_at(
                "hold_seconds",
                "the hold time is too short (RFC 4271 4.2)",
                cure,
            ));
        }
        let session = Neighbor {
            port: port(&table)?,
            source,
            hold_time,
            is_passive: table.or("passive", false)?,
            max_routes: table
                .or("max_routes", Within::<1, 10_000_000>(default.max_routes as u32))?
                .0 as usize,
            ..default
        };
        Ok(Self { session, md5_key_file: table.optional("md5_key_file")? })
    }
}
