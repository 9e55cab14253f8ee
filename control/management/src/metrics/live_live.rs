//! The metric families of live-live services and VPNs.

use prometheus::{Registry, Result};
use treesid_operator::metrics::{Metric, add};

use crate::views::{LiveLiveView, LiveTreeView, MvpnView, ServiceView};

const SERVICE_METRICS: &[Metric<LiveLiveView>] = &[
    ("live_live_redundant", "Whether both trees carry the traffic.", |it| {
        it.reason.is_none().into()
    }),
    ("live_live_lost_packets_total", "Packets that no tree brought.", |it| it.lost),
];
const TREE_METRICS: &[Metric<LiveTreeView>] = &[
    ("live_live_first_packets_total", "Copies that came first.", |tree| tree.first),
    ("live_live_second_packets_total", "Copies that came second.", |tree| tree.second),
    ("live_live_missing_packets_total", "Copies that never came in time.", |tree| tree.missing),
    ("live_live_skew_microseconds", "How far the tree is behind the other.", |tree| tree.skew_us),
];

pub fn add_all(registry: &Registry, services: &[ServiceView], mvpn: &MvpnView) -> Result<()> {
    let of_services = services.iter().filter_map(|it| Some((&it.name, it.live_live.as_ref()?)));
    let of_vpns = mvpn.vpns.iter().flat_map(|vpn| vpn.live_live.iter().map(|it| (&vpn.name, it)));
    let all = of_services.chain(of_vpns);
    let all =
        all.map(|(name, it)| ([name.clone(), it.root.to_string(), it.tree_id.to_string()], it));
    let all = Vec::from_iter(all);
    add(registry, SERVICE_METRICS, ["name", "root", "tree_id"], &all)?;
    let trees = all.iter().flat_map(|([name, root, tree_id], view)| {
        view.trees.iter().map(move |tree| {
            let instance = tree.instance_id.map(|id| id.to_string()).unwrap_or_default();
            ([name.clone(), root.clone(), tree_id.clone(), instance], tree)
        })
    });
    add(registry, TREE_METRICS, ["name", "root", "tree_id", "instance_id"], &Vec::from_iter(trees))
}
