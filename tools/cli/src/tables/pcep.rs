//! `show pcep`.

use std::net::SocketAddr;

use treesid_management::views::{OpenView, PceView, PcepView};

use super::{joined, or_dash, row, seconds_or_dash, table, yes_no};

pub fn pcep(view: &PcepView) -> String {
    let state = view.state_file.iter().map(|file| {
        let error = file.error.as_ref().map(|error| format!(", which is out of date: {error}"));
        treesid_operator::printable(&format!(
            "The state is kept in {}{}",
            file.path,
            error.unwrap_or_default()
        ))
    });
    joined(std::iter::once(sessions(view)).chain(state), "\n\n")
}

fn sessions(view: &PcepView) -> String {
    if view.pces.is_empty() {
        return "There is no [[pce]] in the configuration.".into();
    }
    let headings = [
        "PCE",
        ">PRIORITY",
        "STATE",
        ">UP",
        "SECURITY",
        ">DELEGATED",
        ">SESSIONS",
        ">REQUESTS",
        ">REPORTS",
        ">REFUSED",
        "SOURCE",
        "DETAIL",
    ];
    let sessions = table(&headings, view.pces.iter().map(session));
    let totals = format!(
        "LSPs: {}, of which orphans: {}. Segments from PCEs: {}.",
        view.lsps, view.orphans, view.segments
    );
    let parts = [Some(sessions), Some(totals), Some(capabilities(view)), errors(view)];
    joined(parts.into_iter().flatten(), "\n\n")
}

fn name(pce: &PceView) -> String {
    SocketAddr::new(pce.address, pce.port).to_string()
}

fn session(pce: &PceView) -> Vec<String> {
    let security = [("TLS", pce.tls), ("TCP-MD5", pce.tcp_md5)]
        .into_iter()
        .filter_map(|(name, is_on)| is_on.then_some(name));
    let security = Some(joined(security, ", ")).filter(|names| !names.is_empty());
    let missing =
        (!pce.missing.is_empty()).then(|| format!("for trees it lacks {}", pce.missing.join(", ")));
    row![
        name(pce),
        pce.priority,
        pce.state,
        seconds_or_dash(pce.up_seconds),
        security.unwrap_or("none".into()),
        pce.delegated,
        pce.counters.sessions,
        pce.counters.requests,
        pce.counters.reports_sent,
        pce.counters.errors_sent,
        or_dash(pce.source),
        joined(pce.role.iter().chain(&pce.reason).chain(&missing), "; ")
    ]
}

/// A column for this node, and one for each PCE. This node may offer a capability to only some PCEs.
fn capabilities(view: &PcepView) -> String {
    let opens = view.pces.iter().flat_map(|pce| std::iter::once(&pce.local).chain(&pce.peer));
    let all: std::collections::BTreeSet<_> = opens.flat_map(|open| &open.capabilities).collect();
    let rows = all.into_iter().map(|capability| {
        let has = |open: &OpenView| open.capabilities.contains(capability);
        let own = match view.pces.iter().filter(|pce| has(&pce.local)).count() {
            count if count == 0 || count == view.pces.len() => yes_no(count > 0).to_string(),
            _ => "to some".into(),
        };
        let cells = view.pces.iter().map(|pce| or_dash(pce.peer.as_ref().map(has).map(yes_no)));
        [capability.clone(), own].into_iter().chain(cells).collect()
    });
    let names: Vec<_> = view.pces.iter().map(name).collect();
    let headings: Vec<_> =
        ["CAPABILITY", "THIS NODE"].into_iter().chain(names.iter().map(String::as_str)).collect();
    table(&headings, rows)
}

fn errors(view: &PcepView) -> Option<String> {
    let rows = view.pces.iter().flat_map(|pce| {
        pce.last_errors.iter().map(move |error| {
            let (age, code) = (
                format!("{} s", error.seconds_ago),
                format!("{}/{}", error.error_type, error.error_value),
            );
            row![
                name(pce),
                age,
                error.direction,
                or_dash(error.srp_id),
                code,
                joined(error.meaning.iter().chain(&error.cause), ": ")
            ]
        })
    });
    let rows: Vec<_> = rows.collect();
    (!rows.is_empty())
        .then(|| table(&["PCE", ">AGO", "DIRECTION", ">SRP-ID", "ERROR", "CAUSE"], rows))
}
