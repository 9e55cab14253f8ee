//! `show groups`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use treesid_management::views::{GroupView, GroupsView};

use super::{joined, or_dash, row, seconds_or_dash, table};

/// A longer source list is only counted; `--detail` has all of it.
const MAX_SOURCES: usize = 4;

pub fn groups(view: &GroupsView) -> String {
    if view.lans.is_empty() {
        return "No interface has `membership`, and no ingress joins a group.".into();
    }
    let mut parts = vec![lans(view)];
    if !view.groups.is_empty() {
        let headings =
            ["LAN", "GROUP", "SOURCES", "VERSION", ">EXPIRES", "LAST REPORTER", "DETAIL"];
        parts.push(table(&headings, view.groups.iter().map(group)));
    }
    if !view.ingress_joins.is_empty() {
        let rows = view.ingress_joins.iter().map(|join| {
            let sources = if join.sources.is_empty() { "any".into() } else { list(&join.sources) };
            row![lan(&join.interface, join.vlan), join.group, sources, joined(&join.reason, "")]
        });
        parts.push(table(&["INGRESS", "JOINED GROUP", "SOURCES", "DETAIL"], rows));
    }
    if view.is_truncated {
        parts.push("More are not listed. Use --group, --interface or a higher --limit.".into());
    }
    let discards = view.interfaces.iter().filter(|port| !port.discarded.is_empty());
    parts.extend(discards.map(|it| format!("Discarded on {}: {}", it.name, counts(&it.discarded))));
    parts.join("\n\n")
}

fn lans(view: &GroupsView) -> String {
    let rows = view.lans.iter().map(|it| {
        let ignored = (!it.ignored.is_empty()).then(|| format!("ignored {}", counts(&it.ignored)));
        row![
            lan(&it.interface, it.vlan),
            version(it.protocol == "igmp", it.version),
            it.role.replace('_', "-"),
            or_dash(it.querier),
            it.groups,
            it.queries_received + it.reports_received,
            it.queries_sent + it.reports_sent,
            joined(it.reason.iter().chain(&ignored), "; ")
        ]
    });
    table(&["LAN", "PROTOCOL", "ROLE", "QUERIER", ">GROUPS", ">RECEIVED", ">SENT", "DETAIL"], rows)
}

fn group(view: &GroupView) -> Vec<String> {
    let sources = match (view.mode.as_str(), &view.sources[..]) {
        ("include", sources) => list(sources),
        ("exclude", []) => "any".into(),
        ("exclude", sources) => format!("all but {}", list(sources)),
        (mode, _) => mode.into(),
    };
    row![
        lan(&view.interface, view.vlan),
        view.group,
        sources,
        or_dash(view.version.map(|number| version(view.group.is_ipv4(), number))),
        if view.is_static { "static".into() } else { seconds_or_dash(view.expires_seconds) },
        or_dash(view.last_reporter),
        joined(&view.reason, "")
    ]
}

fn lan(interface: &str, vlan: Option<u16>) -> String {
    vlan.map_or(interface.into(), |vlan| format!("{interface} VLAN {vlan}"))
}

fn version(is_igmp: bool, number: u8) -> String {
    format!("{}v{number}", if is_igmp { "IGMP" } else { "MLD" })
}

fn list(sources: &[IpAddr]) -> String {
    if sources.len() > MAX_SOURCES {
        format!("{} sources", sources.len())
    } else {
        joined(sources, ", ")
    }
}

fn counts(by_cause: &BTreeMap<String, u64>) -> String {
    joined(by_cause.iter().map(|(cause, count)| format!("{count} {cause}")), ", ")
}
