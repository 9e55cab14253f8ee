//! The `[membership]` section, and the `membership` table of an `[[interface]]`.

mod lists;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;
use treesid_membership::{Config, Family, Filter, Version};
use treesid_policy::model::{Intent, InterfaceName};
use treesid_protocol::Settings;
use treesid_protocol::table::{Table, ValueError};
use treesid_protocol::values::Within;

/// An interface may have each of these keys too, and its value then replaces the section's.
const COMMON_KEYS: [&str; 14] = [
    "igmp_version",
    "mld_version",
    "robustness",
    "query_interval_seconds",
    "query_response_milliseconds",
    "last_member_query_milliseconds",
    "fast_leave",
    "always_deliver",
    "max_groups",
    "max_sources",
    "max_sources_per_group",
    "max_records_per_second",
    "ssm_range",
    "source_map",
];
const INTERFACE_KEYS: [&str; 2] = ["static_joins", "sources"];

/// The settings of IGMP and MLD. Whether an interface has membership at all is part of the intent.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct MembershipSettings {
    section: PortSettings,
    interfaces: BTreeMap<InterfaceName, PortSettings>,
}

/// The settings in force on one interface.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct PortSettings {
    /// This has neither the version nor the static joins, which differ among the port's routers.
    pub common: Config,
    versions: [Version; 2],
    pub always_deliver: bool,
    pub max_records_per_second: u32,
    pub static_joins: BTreeMap<Option<u16>, BTreeMap<IpAddr, Filter>>,
    pub sources: Vec<(Option<u16>, IpNet)>,
}

impl Default for PortSettings {
    fn default() -> Self {
        Self {
            common: Config::default(),
            versions: [Version::V3; 2],
            always_deliver: false,
            max_records_per_second: 50_000,
            static_joins: BTreeMap::new(),
            sources: Vec::new(),
        }
    }
}

impl MembershipSettings {
    pub(crate) fn of(&self, interface: InterfaceName) -> &PortSettings {
        self.interfaces.get(&interface).unwrap_or(&self.section)
    }

    pub(crate) fn always_delivering(&self) -> Self {
        let mut new = self.clone();
        new.interfaces
            .values_mut()
            .chain([&mut new.section])
            .for_each(|it| it.always_deliver = true);
        new
    }

    /// Returns whether the `[membership]` sections differ.
    pub fn differs_in_section(&self, other: &Self) -> bool {
        self.section != other.section
    }

    /// Returns the interfaces that have a `membership` table in either, and whose settings differ.
    pub fn changed_interfaces(&self, other: &Self) -> BTreeSet<InterfaceName> {
        let names = self.interfaces.keys().chain(other.interfaces.keys()).copied();
        names.filter(|name| self.of(*name) != other.of(*name)).collect()
    }
}

impl Settings for MembershipSettings {
    fn keys() -> &'static [&'static str] {
        &["membership"]
    }

    fn read(file: &Table, _: &Intent) -> Result<Self, ValueError> {
        let mut settings = Self::default();
        if let Some(value) = file.value("membership") {
            settings.section.read(&Table::open(value, &COMMON_KEYS)?)?;
        }
        // The node reports whatever is wrong with an interface outside its `membership` table.
        for interface in file.section("interface").unwrap_or_default() {
            let field = |key| interface.get_ref().get(key);
            let name = field("name").and_then(|name| name.get_ref().as_str()?.trim().parse().ok());
            if let Some((name, value)) = name.zip(field("membership"))
                && value.get_ref().is_table()
            {
                let mut own = settings.section.clone();
                own.read(&Table::open(value, &[&COMMON_KEYS[..], &INTERFACE_KEYS].concat())?)?;
                settings.interfaces.insert(name, own);
            }
        }
        Ok(settings)
    }
}

/// Replaces `field` if the table has `key`.
fn read_number<const MIN: u32, const MAX: u32, T>(
    table: &Table,
    key: &str,
    field: &mut T,
    convert: fn(u32) -> T,
) -> Result<(), ValueError> {
    if let Some(Within(number)) = table.optional::<Within<MIN, MAX>>(key)? {
        *field = convert(number);
    }
    Ok(())
}

impl PortSettings {
    pub fn config(&self, vlan: Option<u16>, family: Family) -> Config {
        let joins = self.static_joins.get(&vlan).into_iter().flatten();
        let joins = joins.filter(|(group, _)| Family::of(**group) == family);
        let static_joins = joins.map(|(group, filter)| (*group, filter.clone())).collect();
        Config { version: self.versions[family as usize], static_joins, ..self.common.clone() }
    }

    fn read(&mut self, table: &Table) -> Result<(), ValueError> {
        const VERSIONS: [Version; 3] = [Version::V1, Version::V2, Version::V3];
        let ([igmp, mld], common) = (&mut self.versions, &mut self.common);
        let (count, seconds) = (|it| it as usize, |it: u32| Duration::from_secs(it.into()));
        let milliseconds = |it: u32| Duration::from_millis(it.into());
        read_number::<1, 3, _>(table, "igmp_version", igmp, |it| VERSIONS[it as usize - 1])?;
        read_number::<1, 2, _>(table, "mld_version", mld, |it| VERSIONS[it as usize])?;
        read_number::<1, 7, _>(table, "robustness", &mut common.robustness, |it| it as u8)?;
        // The upper bounds of the times are what the oldest queries that have the field can carry.
        let field = &mut common.query_interval;
        read_number::<1, 31_744, _>(table, "query_interval_seconds", field, seconds)?;
        let field = &mut common.query_response_interval;
        read_number::<100, 25_500, _>(table, "query_response_milliseconds", field, milliseconds)?;
        let field = &mut common.last_member_query_interval;
        read_number::<100, 25_500, _>(
            table,
            "last_member_query_milliseconds",
            field,
            milliseconds,
        )?;
        read_number::<0, 1_000_000, _>(table, "max_groups", &mut common.max_groups, count)?;
        read_number::<0, 1_000_000, _>(table, "max_sources", &mut common.max_sources, count)?;
        let field = &mut common.max_sources_per_group;
        read_number::<0, 4096, _>(table, "max_sources_per_group", field, count)?;
        let field = &mut self.max_records_per_second;
        read_number::<100, 10_000_000, _>(table, "max_records_per_second", field, |it| it)?;
        common.fast_leave = table.or("fast_leave", common.fast_leave)?;
        self.always_deliver = table.or("always_deliver", self.always_deliver)?;
        if table.value("ssm_range").is_some() {
            common.ssm_range = Some(table.list_with("ssm_range", lists::group_prefix)?);
        }
        if table.value("source_map").is_some() {
            common.source_map = lists::source_map(table)?;
        }
        self.static_joins = lists::static_joins(table)?;
        self.sources = table.list_with("sources", lists::local_source)?;
        self.check_timers(table)
    }

    /// Hosts must have answered one General Query before the next (RFC 9776 8.3).
    fn check_timers(&self, table: &Table) -> Result<(), ValueError> {
        let Config { query_interval, query_response_interval: response, .. } = self.common;
        if response < query_interval {
            return Ok(());
        }
        let has_response = table.value("query_response_milliseconds").is_some();
        Err(table.error_at(
            if has_response { "query_response_milliseconds" } else { "query_interval_seconds" },
            format!(
                "hosts get {response:?} to answer a query, but one is sent every {query_interval:?}"
            ),
            format!("set `query_response_milliseconds` below {}", query_interval.as_millis()),
        ))
    }
}
