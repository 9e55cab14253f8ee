//! `show bfd` and `show sr-policies`.

use treesid_management::views::{BfdView, ListView, SrPoliciesView};
use treesid_operator::printable;

use super::trees::paths;
use super::{joined, or_dash, row, seconds_or_dash, table};

pub fn bfd(view: &BfdView) -> String {
    let milliseconds = |microseconds: u64| format!("{} ms", microseconds as f64 / 1e3);
    let rows = view.sessions.iter().map(|session| {
        let (state, interval) = (
            if session.has_failed { "failed" } else { &session.state },
            milliseconds(session.tx_interval_us),
        );
        row![
            session.interface,
            session.peer,
            state,
            seconds_or_dash(session.up_seconds),
            interval,
            or_dash(session.detection_time_us.map(milliseconds)),
            session.failures,
            joined(&session.reason, "")
        ]
    });
    let discards = view.last_discard.as_ref().map(|last| {
        format!("\n\nDiscarded packets: {}. The last was {}", view.discarded, printable(last))
    });
    table(
        &[
            "INTERFACE",
            "PEER",
            "STATE",
            ">UP",
            ">SENDS EVERY",
            ">DETECTS IN",
            ">FAILURES",
            "DETAIL",
        ],
        rows,
    ) + discards.unwrap_or_default().as_str()
}

fn list_detail(list: &ListView) -> String {
    let target = match list.color {
        Some(color) => format!("color {color}"),
        None if list.paths.is_empty() => format!("<{}>", joined(&list.segments, ", ")),
        None => paths(&list.paths),
    };
    let classes = (1..8)
        .contains(&list.shares.len())
        .then(|| format!("classes {}", joined(list.shares.keys(), ",")));
    let opposites = list.opposite.iter().map(|opposite| {
        format!(
            "opposite {}{}",
            opposite.id,
            opposite
                .co_routed
                .as_ref()
                .map_or(String::new(), |kind| format!(" ({kind} co-routed)"))
        )
    });
    joined([target].into_iter().chain(classes).chain(opposites).chain(list.reason.clone()), "; ")
}

pub fn sr_policies(view: &SrPoliciesView) -> String {
    let rows = view.sr_policies.iter().flat_map(|policy| {
        let own = row![
            policy.color,
            policy.endpoint,
            or_dash(policy.name.as_ref()),
            or_dash(policy.binding_sid),
            "",
            "",
            "",
            policy.state
        ];
        let paths = policy.candidate_paths.iter().flat_map(|path| {
            let name = path.name.clone().unwrap_or_else(|| format!("path {}", path.discriminator));
            let lists = path.lists.iter().map(|list| {
                let (kind, state) =
                    if list.reverse { ("reverse", "-") } else { ("list", list.state.as_str()) };
                let share =
                    list.shares.values().next().map(|share| format!("{:.0}%", 100.0 * share));
                row![
                    "",
                    "",
                    format!("    {kind} {}", list.id),
                    "",
                    "",
                    list.weight,
                    or_dash(share),
                    state,
                    list_detail(list)
                ]
            });
            [row![
                "",
                "",
                format!("  {name}"),
                "",
                path.preference,
                "",
                "",
                path.state,
                joined(&path.reason, "")
            ]]
            .into_iter()
            .chain(lists)
        });
        [own].into_iter().chain(paths)
    });
    table(
        &[
            ">COLOR",
            "ENDPOINT",
            "NAME",
            "BINDING SID",
            ">PREFERENCE",
            ">WEIGHT",
            ">SHARE",
            "STATE",
            "DETAIL",
        ],
        rows,
    )
}
