//! The view of `show alarms`, and the index by which the other views find the alarms of an item.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::model::{PolicyId, SegmentId};

use super::filter::Filter;

/// The steady packet losses of a router, as `show alarms` reports them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct AlarmsView {
    /// The alarms that match the filter.
    pub alarms: Vec<AlarmView>,
}

/// A steady loss of packets, for one reason and on one interface.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct AlarmView {
    /// The interface on which the loss is counted.
    pub interface: String,
    /// The name of the counter that is rising, such as `too_big`.
    pub counter: String,
    /// What is lost and why, in one line.
    pub reason: String,
    /// The time since the first of these packets was lost.
    pub seconds: u64,
    /// For `too_big`, the MTU that the fast path applies on the interface.
    pub mtu: Option<u32>,
    /// For `too_big`, the MTU that the largest copy that was seen would need.
    pub needed_mtu: Option<u32>,
    /// The root of the tree that loses the packets, or `None` if the tree is not known.
    pub root: Option<IpAddr>,
    /// The Tree-ID of that tree.
    pub tree_id: Option<u32>,
    /// The Instance-ID of the segment that loses the packets, or `None` if it is not known.
    pub instance_id: Option<u16>,
    /// The service that took the packets, if they were lost at its root.
    pub service: Option<String>,
}

/// The alarms that are raised, by their tree.
#[doc(hidden)]
#[derive(Debug, Default)]
pub struct AlarmIndex(BTreeMap<Option<PolicyId>, Vec<(Option<SegmentId>, AlarmView)>>);

impl AlarmIndex {
    pub fn add(&mut self, tree: Option<PolicyId>, segment: Option<SegmentId>, alarm: AlarmView) {
        self.0.entry(tree).or_default().push((segment, alarm));
    }

    pub fn all(&self) -> impl Iterator<Item = &AlarmView> {
        self.0.values().flatten().map(|(_, alarm)| alarm)
    }

    pub(super) fn of_tree(&self, tree: PolicyId) -> impl Iterator<Item = &AlarmView> {
        self.0.get(&Some(tree)).into_iter().flatten().map(|(_, alarm)| alarm)
    }

    /// Returns the reason of the segment's first alarm.
    pub(super) fn reason_of(&self, id: SegmentId) -> Option<&str> {
        let mut of_tree = self.0.get(&Some(id.policy))?.iter();
        of_tree.find(|(segment, _)| *segment == Some(id)).map(|(_, alarm)| alarm.reason.as_str())
    }

    /// Builds the view of the alarms that match `filter`.
    pub fn view(&self, filter: &Filter) -> AlarmsView {
        let names_tree = filter.root.is_some() || filter.tree_id.is_some();
        let trees =
            self.0.iter().filter(|(tree, _)| tree.map_or(!names_tree, |id| filter.has_tree(id)));
        let alarms = trees.flat_map(|(_, alarms)| alarms).map(|(_, alarm)| alarm);
        let alarms = alarms.filter(|alarm| filter.has_interface([&alarm.interface]));
        AlarmsView { alarms: filter.select(alarms.cloned(), |_| false) }
    }
}
