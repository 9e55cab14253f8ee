//! The samples from which `treesid top` computes rates.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::Router;

use super::common::{SidView, TrafficView};
use super::counters::CountersView;
use super::filter::Filter;
use super::interfaces::WorkersView;

/// The router's counters at one moment. The difference between two samples gives rates.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrafficSample {
    /// The time of the sample in seconds, on a monotonic clock. Only differences are meaningful.
    pub seconds: f64,
    /// The counters of each segment that has received at least one packet.
    pub segments: Vec<SegmentTraffic>,
    /// The counters of the interfaces, as in `show counters`.
    pub counters: CountersView,
    /// The counters of the workers, as in `show workers`.
    pub workers: WorkersView,
}

/// The counters of one replication segment.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SegmentTraffic {
    /// The address of the tree's root.
    pub root: IpAddr,
    /// The Tree-ID, which identifies the tree at its root.
    pub tree_id: u32,
    /// The Instance-ID of the tree instance that the segment belongs to.
    pub instance_id: u16,
    /// The segment's Replication-SID on this router.
    pub sid: SidView,
    /// The traffic that has entered the segment.
    pub received: TrafficView,
    /// The copies that the segment has sent, on all its branches together.
    pub sent: TrafficView,
    /// The traffic that the segment has handed to this router's services.
    pub delivered: TrafficView,
}

impl SegmentTraffic {
    /// Returns the counters of each segment that has received a packet, in the trees that `filter`
    /// selects.
    #[doc(hidden)]
    pub fn all_of(router: &Router, filter: &Filter) -> Vec<Self> {
        let all = router.intent().segments.iter().filter(|(id, _)| filter.has_tree(id.policy)).map(
            |(&id, segment)| {
                let [received, sent, delivered] = router.traffic_of(id, segment).map(Into::into);
                let (root, tree_id) = (id.policy.root(), id.policy.tree_id().0);
                Self {
                    root,
                    tree_id,
                    instance_id: id.instance_id.0,
                    sid: segment.sid.into(),
                    received,
                    sent,
                    delivered,
                }
            },
        );
        all.filter(|segment| segment.received.packets > 0).collect()
    }
}
