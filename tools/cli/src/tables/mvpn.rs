//! `show bgp` and `show mvpn`.

use treesid_management::views::{
    BgpNeighborView, BgpRouteView, BgpView, MvpnView, StreamView, VpnView,
};

use super::{joined, or_dash, row, seconds_or_dash, table, table_if_any};

fn neighbor(neighbor: &BgpNeighborView) -> Vec<String> {
    let (routes, stale) =
        neighbor.families.iter().fold((0, 0), |sum, it| (sum.0 + it.routes, sum.1 + it.stale));
    let has_mvpn = neighbor.families.iter().any(|it| it.family.starts_with("mcast-vpn"));
    let notes = [
        neighbor.reason.clone(),
        (neighbor.reason.is_none() && !has_mvpn)
            .then(|| "the peer offers no MCAST-VPN family".into()),
        (stale > 0).then(|| format!("{stale} routes are stale")),
        (neighbor.unsendable_routes > 0)
            .then(|| format!("{} routes could not be sent", neighbor.unsendable_routes)),
        neighbor
            .last_update_error
            .as_ref()
            .map(|error| format!("the last malformed UPDATE: {error}")),
    ];
    row![
        neighbor.address,
        neighbor.asn,
        neighbor.state,
        seconds_or_dash(neighbor.up_seconds),
        routes,
        neighbor.updates_received,
        neighbor.malformed_updates.values().sum::<u64>(),
        neighbor.flaps,
        or_dash(neighbor.source),
        joined(notes.into_iter().flatten(), "; ")
    ]
}

fn route(route: &BgpRouteView) -> Vec<String> {
    let notes = route.tunnel.iter().cloned().chain(route.is_stale.then(|| "stale".into()));
    row![
        route.from.map_or("this router".into(), |from| from.to_string()),
        route.family,
        route.route,
        joined(&route.route_targets, " "),
        or_dash((!route.vpns.is_empty()).then(|| joined(&route.vpns, " "))),
        joined(notes, "; ")
    ]
}

pub fn bgp(view: &BgpView) -> String {
    let Some((asn, id)) = view.asn.zip(view.router_id) else {
        return "There is no [bgp] in the configuration.".into();
    };
    let headings = [
        "NEIGHBOR",
        ">AS",
        "STATE",
        ">UP",
        ">ROUTES",
        ">UPDATES",
        ">MALFORMED",
        ">FLAPS",
        "SOURCE",
        "DETAIL",
    ];
    let parts = [
        Some(format!("AS {asn}, router ID {id}, {} routes announced", view.announced)),
        view.listen_error
            .as_ref()
            .map(|error| format!("It only connects to its neighbors, since it {error}")),
        Some(table(&headings, view.neighbors.iter().map(neighbor))),
        table_if_any(
            &["FROM", "FAMILY", "ROUTE", "TARGET", "VPN", "DETAIL"],
            view.routes.iter().map(route),
        ),
        view.is_truncated.then(|| {
            "There are more routes; raise --limit, or narrow the list with --group.".into()
        }),
    ];
    joined(parts.into_iter().flatten(), "\n\n")
}

fn summary(vpn: &VpnView) -> Vec<String> {
    row![
        vpn.name,
        vpn.route_target,
        vpn.state,
        or_dash(vpn.inclusive_tree.as_ref().map(|tree| tree.tree_id)),
        vpn.stream_count,
        or_dash(
            (!vpn.members.is_empty()).then(|| joined(vpn.members.iter().map(|it| it.address), " "))
        ),
        vpn.reason.clone().unwrap_or_default()
    ]
}

fn stream(vpn: &VpnView, stream: &StreamView) -> Vec<String> {
    let selective = stream.selective_tree.as_ref();
    let leaves = selective.iter().flat_map(|tree| &tree.leaves).map(ToString::to_string);
    let to = Vec::from_iter(stream.receivers.iter().cloned().chain(leaves));
    let notes = [
        stream.reason.clone().or_else(|| selective?.reason.clone()),
        stream.next_upstream.map(|next| format!("it is moving to {next}")),
    ];
    row![
        vpn.name,
        stream.source.map_or("*".into(), |source| source.to_string()),
        stream.group,
        or_dash(stream.ingress.clone().or(stream.upstream.map(|router| router.to_string()))),
        or_dash((!to.is_empty()).then(|| to.join(" "))),
        or_dash(stream.tree.as_ref().zip(stream.tree_id).map(|(kind, id)| format!("{kind} {id}"))),
        joined(notes.into_iter().flatten(), "; ")
    ]
}

pub fn mvpn(view: &MvpnView) -> String {
    let vpns = || view.vpns.iter();
    let prefixes = vpns()
        .flat_map(|vpn| vpn.prefixes.iter().map(|it| row![vpn.name, it.prefix, it.interface]));
    let streams = vpns().flat_map(|vpn| vpn.streams.iter().map(|it| stream(vpn, it)));
    let parts = [
        Some(table(
            &["VPN", "TARGET", "STATE", ">TREE", ">STREAMS", "ROUTERS", "DETAIL"],
            vpns().map(summary),
        )),
        table_if_any(&["VPN", "ANNOUNCES", "ON"], prefixes),
        table_if_any(&["VPN", "SOURCE", "GROUP", "FROM", "TO", "TREE", "DETAIL"], streams),
        super::live_live::trees(
            vpns().flat_map(|vpn| vpn.live_live.iter().map(|it| (&vpn.name, it))),
        ),
        vpns().any(|vpn| vpn.is_truncated).then(|| {
            "There are more streams; raise --limit, or narrow the list with --group.".into()
        }),
    ];
    joined(parts.into_iter().flatten(), "\n\n")
}
