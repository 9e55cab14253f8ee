//! A router's settings, and the intervals that follow from them.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Duration;

use ipnet::IpNet;

use crate::{Filter, Version};

/// The settings of a [`Router`](crate::Router). Entries of the other address family are ignored.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Config {
    /// The router sends queries of this version (RFC 9776 7.3.1). It accepts reports of any.
    pub version: Version,
    /// The Robustness Variable, which is also the Startup and the Last Member Query Count.
    pub robustness: u8,
    /// The Query Interval is the time between General Queries.
    pub query_interval: Duration,
    /// The Query Response Interval is the Max Response Time of a General Query.
    pub query_response_interval: Duration,
    /// The Last Member Query Interval is the time between specific queries.
    pub last_member_query_interval: Duration,
    /// A leave takes effect at once, unless another host is known to want the traffic.
    pub fast_leave: bool,
    /// Hosts may join this many groups, over all routers that share a [`Quota`](crate::Quota).
    pub max_groups: usize,
    /// Those groups may have this many source records in all.
    pub max_sources: usize,
    /// One group may have this many source records.
    pub max_sources_per_group: usize,
    /// Joins in these prefixes must name their sources (RFC 4604). `None` stands for 232.0.0.0/8 and
    /// ff3x::/32.
    pub ssm_range: Option<Vec<IpNet>>,
    /// The longest prefix that matches gives the sources for a join that names none.
    pub source_map: Vec<SourceMapping>,
    /// These groups are joined whatever hosts report. They count against no limit.
    pub static_joins: BTreeMap<IpAddr, Filter>,
}

/// One entry of the source map.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceMapping {
    /// The entry applies to these groups.
    pub groups: IpNet,
    /// An any-source join becomes a join of these sources, which are of the groups' family.
    pub sources: BTreeSet<IpAddr>,
}

impl Default for Config {
    /// The timers have the defaults of RFC 9776 8.
    fn default() -> Self {
        Self {
            version: Version::V3,
            robustness: 2,
            query_interval: Duration::from_secs(125),
            query_response_interval: Duration::from_secs(10),
            last_member_query_interval: Duration::from_secs(1),
            fast_leave: false,
            max_groups: 16_384,
            max_sources: 65_536,
            max_sources_per_group: 256,
            ssm_range: None,
            source_map: Vec::new(),
            static_joins: BTreeMap::new(),
        }
    }
}

impl Config {
    /// Returns whether `group` is in the source-specific range.
    pub fn is_ssm(&self, group: IpAddr) -> bool {
        match (&self.ssm_range, group) {
            (Some(range), _) => range.iter().any(|prefix| prefix.contains(&group)),
            (None, IpAddr::V4(group)) => group.octets()[0] == 232,
            (None, IpAddr::V6(group)) => matches!(group.segments(), [0xff30..=0xff3f, 0, ..]),
        }
    }

    pub(super) fn mapped_sources(&self, group: IpAddr) -> Option<&BTreeSet<IpAddr>> {
        let matching = self.source_map.iter().filter(|entry| entry.groups.contains(&group));
        matching.max_by_key(|entry| entry.groups.prefix_len()).map(|entry| &entry.sources)
    }

    pub(super) fn static_filter(&self, group: IpAddr) -> Option<Filter> {
        match (self.static_joins.get(&group)?, self.mapped_sources(group)) {
            (Filter::Exclude(excluded), Some(mapped)) => Some(Filter::Include(mapped - excluded)),
            (filter, _) => Some(filter.clone()),
        }
    }

    pub(super) fn timers(&self) -> Timers {
        Timers {
            robustness: self.robustness.max(1),
            query: self.query_interval.max(Duration::from_secs(1)),
            response: self.query_response_interval,
            last_member: self.last_member_query_interval.max(Duration::from_millis(1)),
        }
    }
}

/// The values in force. A non-querier takes the first two from the querier (RFC 9776 4.1.6, 4.1.7).
#[derive(Clone, Copy)]
pub(super) struct Timers {
    pub robustness: u8,
    pub query: Duration,
    pub response: Duration,
    pub last_member: Duration,
}

impl Timers {
    /// Returns the Group Membership Interval (RFC 9776 8.4).
    pub fn group_membership(&self) -> Duration {
        self.query * self.robustness.into() + self.response * 2
    }

    /// Returns the Other Querier Present Interval (RFC 9776 8.5).
    pub fn other_querier_present(&self) -> Duration {
        self.query * self.robustness.into() + self.response / 2
    }

    /// Returns the Last Member Query Time (RFC 9776 8.10).
    pub fn last_member_query_time(&self) -> Duration {
        self.last_member * self.robustness.into()
    }

    /// Returns the Older Host Present Interval (RFC 9776 8.13).
    pub fn older_host_present(&self) -> Duration {
        self.query * self.robustness.into() + self.response
    }
}
