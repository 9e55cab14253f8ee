//! `show counters`.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use treesid_engine::counters::PortTotals;
use treesid_policy::model::InterfaceName;

use super::common::TrafficView;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counters {
    pub received: TrafficView,
    pub sent: TrafficView,
    /// Every reason, by name.
    pub drops: BTreeMap<String, u64>,
    /// Every reason, by name.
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

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct InterfaceCounters {
    pub name: String,
    #[serde(flatten)]
    pub counters: Counters,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct CountersView {
    /// Since the start, so with interfaces that have been removed.
    #[serde(flatten)]
    pub total: Counters,
    pub interfaces: Vec<InterfaceCounters>,
}

impl CountersView {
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
