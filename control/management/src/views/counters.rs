//! The view of `show counters`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use treesid_engine::counters::PortTotals;
use treesid_policy::model::InterfaceName;

use super::common::TrafficView;

/// The packet counters of one interface, or of the whole router.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    /// The traffic that the fast path has taken.
    pub received: TrafficView,
    /// The copies that the fast path has sent.
    pub sent: TrafficView,
    /// The number of packets and copies that were dropped, by the name of the reason. Every reason
    /// is present, even with a count of 0.
    pub drops: BTreeMap<String, u64>,
    /// The number of packets that were passed to the kernel, by the name of the reason. Every
    /// reason is present, even with a count of 0.
    pub to_kernel: BTreeMap<String, u64>,
}

impl From<PortTotals> for Counters {
    fn from(totals: PortTotals) -> Self {
        fn by_name(
            counts: impl Iterator<Item = (impl Into<&'static str>, u64)>,
        ) -> BTreeMap<String, u64> {
            counts.map(|(reason, count)| (reason.into().to_owned(), count)).collect()
        }
        let (drops, to_kernel) = (by_name(totals.drops()), by_name(totals.to_kernel()));
        Self { received: totals.received.into(), sent: totals.sent.into(), drops, to_kernel }
    }
}

/// The packet counters of one named interface.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InterfaceCounters {
    /// The interface's name, as the configuration gives it.
    pub name: String,
    /// The interface's counts. In JSON, their fields appear beside `name`.
    #[serde(flatten)]
    pub counters: Counters,
}

/// The router's packet counters, as `show counters` reports them.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CountersView {
    /// The totals since the router started, which include interfaces that have been removed or
    /// filtered out. In JSON, their fields appear beside `interfaces`.
    #[serde(flatten)]
    pub total: Counters,
    /// The counters of each configured interface that matches the filter.
    pub interfaces: Vec<InterfaceCounters>,
}

impl CountersView {
    /// Builds the view from the counters of `ports`, and adds those of `removed` interfaces to the
    /// totals.
    #[doc(hidden)]
    pub fn new(
        removed: PortTotals,
        ports: impl Iterator<Item = (InterfaceName, PortTotals)>,
    ) -> Self {
        let (mut total, mut interfaces) = (removed, Vec::new());
        for (name, totals) in ports {
            total += totals;
            interfaces.push(InterfaceCounters { name: name.to_string(), counters: totals.into() });
        }
        Self { total: total.into(), interfaces }
    }
}
