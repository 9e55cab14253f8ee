//! `[node]` and `[[interface]]`.

use std::net::{IpAddr, Ipv6Addr};

use treesid_engine::wire::is_routable_unicast;
use treesid_policy::model::{Change, Interface, Membership, Node};
use treesid_protocol::table::{Table, Value, ValueError};
use treesid_protocol::values::{Labels, Within};

use super::Changes;
use crate::config::{Config, DeclaredLink};

pub fn node(file: &Table) -> Result<Node, ValueError> {
    let missing = || {
        file.error_at(
            "node",
            "the [node] section is missing",
            "add [node] with this node's `address`",
        )
    };
    let table = Table::open(
        file.value("node").ok_or_else(missing)?,
        &["address", "srv6_source", "srlb", "icmp_errors_per_second", "oam_per_second"],
    )?;
    let (default, address) = (Node::default(), table.required::<IpAddr>("address")?);
    if address.is_unspecified() || address.is_multicast() {
        return Err(table.error_at(
            "address",
            format!("{address} cannot identify a node"),
            "use a unicast address, such as the loopback's",
        ));
    }
    let srv6_source = table.optional::<Ipv6Addr>("srv6_source")?;
    if let Some(source) = srv6_source.filter(|&source| !is_routable_unicast(source.into())) {
        return Err(table.error_at(
            "srv6_source",
            format!("{source} cannot be a source"),
            "use a routable unicast IPv6 address",
        ));
    }
    let srlb = table.or("srlb", Labels(default.srlb))?.0;
    Ok(Node {
        address,
        srv6_source: srv6_source.or(if let IpAddr::V6(address) = address {
            Some(address)
        } else {
            None
        }),
        srlb,
        classes: default.classes,
        oam_per_second: table.or("oam_per_second", default.oam_per_second)?,
        icmp_errors_per_second: table
            .or("icmp_errors_per_second", default.icmp_errors_per_second)?,
    })
}

pub(super) fn interface(value: &Value, config: &mut Config) -> Result<Changes, ValueError> {
    let table = Table::open(value, &["name", "sr", "membership", "optional", "mac", "mtu"])?;
    let name = table.required("name")?;
    let mtu = table.optional::<Within<68, 65535>>("mtu")?.map(|mtu| mtu.0);
    config.links.insert(name, DeclaredLink { mac: table.optional("mac")?, mtu });
    if table.or("optional", false)? {
        config.optional_interfaces.insert(name);
    }
    // The querier reads what a table has in it.
    let has_membership = table.value("membership").is_some_and(|value| value.get_ref().is_table())
        || table.or("membership", false)?;
    let membership =
        has_membership.then(|| Change::Membership(name, Some(Membership::default())).into());
    Ok(Changes(Change::Interface(name, Some(Interface { sr: table.or("sr", false)? })), membership))
}
