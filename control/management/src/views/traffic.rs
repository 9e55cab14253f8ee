//! Every count at one moment, from which `top` works out rates.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::Router;

use super::common::{SidView, TrafficView};
use super::counters::CountersView;
use super::filter::Filter;
use super::interfaces::WorkersView;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct TrafficSample {
    /// Since any fixed moment.
    pub seconds: f64,
    /// Only those that have had a packet.
    pub segments: Vec<SegmentTraffic>,
    pub counters: CountersView,
    pub workers: WorkersView,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SegmentTraffic {
    pub root: IpAddr,
    pub tree_id: u32,
    pub instance_id: u16,
    pub sid: SidView,
    pub received: TrafficView,
    /// On all branches.
    pub sent: TrafficView,
    pub delivered: TrafficView,
}

impl SegmentTraffic {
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
