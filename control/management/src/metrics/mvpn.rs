//! The metric families of BGP and the multicast VPNs.

use prometheus::{Registry, Result};
use treesid_operator::metrics::{Metric, add, labelled};

use crate::views::{BgpNeighborView, BgpView, MvpnView, VpnView};

const NEIGHBOR_METRICS: &[Metric<BgpNeighborView>] = &[
    ("bgp_session_up", "Whether the session is established.", |it| it.reason.is_none().into()),
    ("bgp_session_flaps_total", "Established sessions that have ended.", |it| it.flaps),
    ("bgp_routes", "Routes from the neighbor.", |it| {
        it.families.iter().map(|family| family.routes as u64).sum()
    }),
    ("bgp_stale_routes", "Routes kept while it restarts.", |it| {
        it.families.iter().map(|family| family.stale as u64).sum()
    }),
    ("bgp_updates_received_total", "UPDATE messages received.", |it| it.updates_received),
    ("bgp_updates_sent_total", "UPDATE messages sent.", |it| it.updates_sent),
];
const MALFORMED: Metric<u64> =
    ("bgp_malformed_updates_total", "Malformed UPDATEs, by what was done about them.", |count| {
        *count
    });
const VPN_METRICS: &[Metric<VpnView>] = &[
    ("mvpn_up", "Whether the VPN's interfaces and inclusive trees are up.", |vpn| {
        vpn.reason.is_none().into()
    }),
    ("mvpn_members", "Other routers of the VPN.", |vpn| vpn.members.len() as u64),
    ("mvpn_streams", "Streams that this router receives or sends.", |vpn| vpn.stream_count as u64),
    ("mvpn_streams_down", "Streams that are known not to flow.", |vpn| vpn.streams_down as u64),
    ("mvpn_selective_trees", "Selective trees rooted here.", |vpn| vpn.selective_trees as u64),
    ("mvpn_streams_over_limit", "Streams beyond max_selective_trees.", |vpn| {
        vpn.streams_over_limit as u64
    }),
];

pub fn add_all(registry: &Registry, bgp: &BgpView, mvpn: &MvpnView) -> Result<()> {
    add(
        registry,
        NEIGHBOR_METRICS,
        ["neighbor"],
        &labelled(&bgp.neighbors, |it| [it.address.to_string()]),
    )?;
    let malformed = bgp.neighbors.iter().flat_map(|it| {
        it.malformed_updates
            .iter()
            .map(|(action, count)| ([it.address.to_string(), action.clone()], count))
    });
    add(registry, &[MALFORMED], ["neighbor", "action"], &Vec::from_iter(malformed))?;
    add(registry, VPN_METRICS, ["name"], &labelled(&mvpn.vpns, |vpn| [vpn.name.clone()]))
}
