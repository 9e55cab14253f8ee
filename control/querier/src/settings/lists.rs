//! The settings that are lists of groups and sources.

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use treesid_engine::wire::is_routable_unicast;
use treesid_membership::{Filter, SourceMapping, is_routable};
use treesid_operator::value::{mismatch, text};
use treesid_protocol::table::{FromValue, Table, Value, ValueError};
use treesid_protocol::values::Within;

/// One address stands for the prefix of full length.
fn prefix(value: &Value) -> Result<IpNet, ValueError> {
    let address = text(value).and_then(|text| text.parse::<IpAddr>().ok());
    address.map_or_else(|| IpNet::from_value(value), |address| Ok(address.into()))
}

pub fn group_prefix(value: &Value) -> Result<IpNet, ValueError> {
    let groups = prefix(value)?;
    if groups.network().is_multicast() && groups.broadcast().is_multicast() {
        return Ok(groups);
    }
    Err(mismatch(value, "a range of groups", "use a prefix within 224.0.0.0/4 or ff00::/8"))
}

fn source(value: &Value, group: IpAddr) -> Result<IpAddr, ValueError> {
    let source = IpAddr::from_value(value)?;
    if source.is_ipv4() != group.is_ipv4() {
        let cause = "one of the source and the group is IPv4, and the other IPv6";
        return Err(ValueError::new(value.span(), cause, "use the same version for both"));
    }
    if !is_routable_unicast(source) {
        return Err(mismatch(
            value,
            "a source that can be forwarded",
            "give the sender's unicast address",
        ));
    }
    Ok(source)
}

fn vlan(table: &Table) -> Result<Option<u16>, ValueError> {
    Ok(table.optional::<Within<1, 4094>>("vlan")?.map(|id| id.0 as u16))
}

pub fn source_map(table: &Table) -> Result<Vec<SourceMapping>, ValueError> {
    let mut map: Vec<SourceMapping> = Vec::new();
    for value in table.section("source_map")? {
        let entry = Table::open(value, &["group", "sources"])?;
        let missing = || entry.error_at("group", "`group` is missing", "add a group or a prefix");
        let groups = entry.optional_with("group", group_prefix)?.ok_or_else(missing)?;
        let sources = entry.list_with("sources", |value| source(value, groups.addr()))?;
        if sources.is_empty() {
            let cure = "list the senders, as `sources = [\"198.51.100.1\"]`";
            return Err(entry.error_at("sources", "this entry has no source", cure));
        }
        if map.iter().any(|other| other.groups == groups) {
            let cause = format!("{groups} is in the source map twice");
            return Err(entry.error_at("group", cause, "list all its sources in one entry"));
        }
        map.push(SourceMapping { groups, sources: sources.into_iter().collect() });
    }
    Ok(map)
}

pub fn static_joins(
    table: &Table,
) -> Result<BTreeMap<Option<u16>, BTreeMap<IpAddr, Filter>>, ValueError> {
    let mut by_vlan = BTreeMap::<_, BTreeMap<_, Filter>>::new();
    for value in table.section("static_joins")? {
        let entry = Table::open(value, &["group", "source", "vlan"])?;
        let group = entry.required("group")?;
        if !is_routable(group) {
            let cause = format!("{group} is not a group that routers forward");
            let cure = "use a multicast address whose scope is wider than one link";
            return Err(entry.error_at("group", cause, cure));
        }
        let filter = Filter::of(entry.optional_with("source", |value| source(value, group))?);
        let joins = by_vlan.entry(vlan(&entry)?).or_default();
        let filter = joins.remove(&group).into_iter().fold(filter, |new, old| old.union(new));
        joins.insert(group, filter);
    }
    Ok(by_vlan)
}

/// Reads a prefix on the untagged LAN, or a table with a prefix and a VLAN.
pub fn local_source(value: &Value) -> Result<(Option<u16>, IpNet), ValueError> {
    let (vlan, sources) = if value.get_ref().is_table() {
        let entry = Table::open(value, &["prefix", "vlan"])?;
        (vlan(&entry)?, entry.required("prefix")?)
    } else {
        (None, prefix(value)?)
    };
    if sources.addr().is_multicast() {
        let cause = format!("{sources} holds groups, and no senders");
        return Err(ValueError::new(value.span(), cause, "give the senders' unicast prefix"));
    }
    Ok((vlan, sources))
}
