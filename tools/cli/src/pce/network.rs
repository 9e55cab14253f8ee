//! The controller's answers about routers, links and the sources of the topology, as text.

use treesid_operator::printable;
use treesid_pce::topology::{End, Origin, Topology};
use treesid_pce::views::{ClusterView, RoutersView, SourcesView, StatusView};

use crate::tables::{joined, or_dash, or_none, row, seconds_or_dash, table, yes_no};

pub fn sources(view: &SourcesView) -> String {
    let rows = view.sources.iter().map(|source| {
        let detail = joined(source.reason.iter().chain(&source.warning), "; ");
        row![source.name, source.state, source.entries, source.stale, detail]
    });
    table(&["SOURCE", "STATE", ">ENTRIES", ">STALE", "DETAIL"], rows)
}

pub fn cluster(view: &ClusterView) -> String {
    let rows = view.members.iter().map(|member| {
        let asked = if member.api == view.api { "the one that was asked" } else { "" };
        row![member.api, member.role, member.version, asked]
    });
    let fault = view.error.as_ref().map(|error| format!("\n\n{}", printable(error)));
    let leader =
        if view.leader.is_none() { "\n\nThere is no leader, so changes are refused." } else { "" };
    table(&["CONTROLLER", "ROLE", "VERSION", "DETAIL"], rows) + leader + &fault.unwrap_or_default()
}

/// Adds a column for the origin, which only a controller that learns its topology gives.
fn with_origins<'a>(
    headings: &[&str],
    rows: impl Iterator<Item = (Vec<String>, &'a Option<Origin>)>,
    is_learning: bool,
) -> String {
    let text =
        |origin: &Origin| origin.sources.join(", ") + if origin.stale { " (stale)" } else { "" };
    let rows = rows
        .map(|(row, origin)| [row, origin.iter().flat_map(|it| row![text(it)]).collect()].concat());
    table(&[headings, &["FROM"][..usize::from(is_learning)]].concat(), rows)
}

pub fn routers(view: &RoutersView) -> String {
    let rows = view.routers.iter().map(|router| {
        let security = [("TLS", router.tls), ("TCP-MD5", router.tcp_md5)]
            .into_iter()
            .filter(|(_, is_on)| *is_on);
        let security: Vec<_> = security.map(|(name, _)| name.to_owned()).collect();
        let missing = (!router.missing.is_empty())
            .then(|| format!("for trees it lacks {}", router.missing.join(", ")));
        row![
            router.name,
            router.address,
            router.state,
            seconds_or_dash(router.up_seconds),
            yes_no(router.replicates),
            or_none(&security),
            router.reported,
            joined(router.reason.iter().chain(&missing), "; ")
        ]
    });
    table(
        &["ROUTER", "ADDRESS", "STATE", ">UP", "REPLICATES", "SECURITY", ">REPORTED", "DETAIL"],
        rows,
    )
}

pub fn topology(topology: &Topology, status: &StatusView) -> String {
    let nodes = topology.nodes.iter().map(|node| {
        let row = row![
            node.name,
            node.address,
            yes_no(node.replicates),
            or_dash(node.node_sid),
            or_dash(node.locator)
        ];
        (row, &node.origin)
    });
    let links = topology.links.iter().map(|link| {
        let state = match (link.up, status.failed_links.contains(&link.name)) {
            (false, _) => "marked down",
            (true, true) => "reported down",
            (true, false) => "up",
        };
        let reserved = status.reservations.iter().filter(|reserved| reserved.link == link.name);
        let reserved = joined(
            reserved.map(|reserved| format!("{} from {}", reserved.mbps, reserved.from)),
            ", ",
        );
        // A metric that depends on the direction is shown from A, and then from B.
        let metric = |of_end: &dyn Fn(&End) -> u32| match [&link.a, &link.b].map(of_end) {
            [a, b] if a == b => a.to_string(),
            [a, b] => format!("{a}/{b}"),
        };
        let igp = |end: &End| end.igp.unwrap_or(link.igp);
        let row = row![
            link.name,
            link.a.node,
            link.b.node,
            state,
            metric(&igp),
            metric(&|end| end.te.or(link.te).unwrap_or(igp(end))),
            metric(&|end| end.delay_us.unwrap_or(link.delay_us)),
            or_dash(link.bandwidth_mbps),
            reserved,
            link.colors.join(","),
            joined(&link.srlgs, ",")
        ];
        (row, &link.origin)
    });
    let headings = [
        "LINK",
        "A",
        "B",
        "STATE",
        ">IGP",
        ">TE",
        ">DELAY US",
        ">MBIT/S",
        "RESERVED",
        "COLORS",
        "SRLGS",
    ];
    format!(
        "{}\n\n{}",
        with_origins(
            &["NODE", "ADDRESS", "REPLICATES", "NODE SID", "LOCATOR"],
            nodes,
            status.sources > 0
        ),
        with_origins(&headings, links, status.sources > 0)
    )
}
