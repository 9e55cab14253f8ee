//! Results as aligned text.

mod pcep;
mod protection;

use std::fmt::Display;

use comfy_table::{CellAlignment, Table, presets};
use strum::{EnumMessage, VariantArray};
use treesid_engine::fate::{DropReason, KernelReason};
use treesid_node::views::{
    BranchView, Counters, CountersView, InterfacesView, PathView, PoliciesView, SegmentsView,
};
use treesid_operator::printable;

pub use self::pcep::pcep;
pub use self::protection::{bfd, sr_policies};

/// The cells of a row, from anything that can be displayed.
macro_rules! row {
    ($($cell:expr),* $(,)?) => { vec![$($cell.to_string()),*] };
}
pub(crate) use row;

/// A heading that starts with `>` is aligned to the right.
pub fn table(headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) -> String {
    let mut table = Table::new();
    table
        .load_style(presets::NOTHING)
        .set_header(headings.iter().map(|heading| heading.trim_start_matches('>')));
    table.add_rows(
        rows.into_iter().map(|row| row.iter().map(|cell| printable(cell)).collect::<Vec<_>>()),
    );
    for (column, heading) in table.column_iter_mut().zip(headings) {
        column.set_padding((0, 2));
        if heading.starts_with('>') {
            column.set_cell_alignment(CellAlignment::Right);
        }
    }
    table.trim_fmt()
}

pub fn or_dash(value: Option<impl Display>) -> String {
    value.map_or("-".into(), |value| value.to_string())
}

pub fn joined(values: impl IntoIterator<Item = impl Display>, separator: &str) -> String {
    values.into_iter().map(|value| value.to_string()).collect::<Vec<_>>().join(separator)
}

pub fn segments(view: &SegmentsView) -> String {
    let rows = view.segments.iter().flat_map(|segment| {
        let (root, tree, instance, sid) =
            (segment.root, segment.tree_id, segment.instance_id, segment.sid);
        let path: String = segment
            .path_reason
            .as_ref()
            .map_or("in XDP".into(), |reason| format!("in the workers: {reason}"));
        let origin =
            segment.pcep.as_ref().map(|lsp| format!("LSP {}, CC-ID {}; ", lsp.plsp_id, lsp.cc_id));
        let path = origin.unwrap_or_default() + path.as_str();
        let own = row![
            root,
            tree,
            instance,
            sid,
            segment.role,
            segment.state,
            segment.received.packets,
            path
        ];
        let delivery =
            segment.leaf.then(|| row!["", "", "", "", "  deliver", "", segment.delivered.packets]);
        let branches = segment.branches.iter().flat_map(|branch| {
            let backups = branch.backups.iter().map(|backup| {
                row!["", "", "", "", "    backup", backup.state, "", protection::backup(backup)]
            });
            [row!["", "", "", "", "  branch", branch.state, branch.sent.packets, way(branch)]]
                .into_iter()
                .chain(backups)
        });
        std::iter::once(own).chain(delivery).chain(branches)
    });
    table(&["ROOT", ">TREE", ">INSTANCE", "SID", "ROLE", "STATE", ">PACKETS", "DETAIL"], rows)
}

fn paths(paths: &[PathView]) -> String {
    joined(
        paths.iter().map(|path| {
            format!("<{}> to {} on {}", joined(&path.sids, ", "), path.next_hop, path.interface)
        }),
        " or ",
    )
}

fn way(branch: &BranchView) -> String {
    match (paths(&branch.paths), &branch.reason) {
        (paths, None) => paths,
        (paths, Some(reason)) if paths.is_empty() => {
            format!("<{}>: {reason}", joined(branch.segments.iter().chain(&branch.sid), ", "))
        }
        (paths, Some(reason)) => format!("{paths} ({reason})"),
    }
}

pub fn policies(view: &PoliciesView) -> String {
    let rows = view.policies.iter().flat_map(|policy| {
        let (name, binding_sid) = (or_dash(policy.name.as_ref()), or_dash(policy.binding_sid));
        let leaves = if policy.leaves.is_empty() {
            String::new()
        } else {
            format!("leaves {}", joined(&policy.leaves, ", "))
        };
        let own = row![
            policy.root,
            policy.tree_id,
            name,
            binding_sid,
            "",
            or_dash(policy.active_instance_id),
            policy.state,
            leaves
        ];
        let paths = policy.candidate_paths.iter().map(|path| {
            let name = path.name.clone().unwrap_or_else(|| format!("path {}", path.discriminator));
            row![
                "",
                "",
                format!("  {name}"),
                "",
                path.preference,
                or_dash(path.instance_id),
                path.state,
                path.reason.as_deref().unwrap_or("")
            ]
        });
        std::iter::once(own).chain(paths)
    });
    table(
        &["ROOT", ">TREE", "NAME", "BINDING SID", ">PREFERENCE", ">INSTANCE", "STATE", "DETAIL"],
        rows,
    )
}

pub fn interfaces(view: &InterfacesView) -> String {
    let ports = view.interfaces.iter().map(|port| {
        let (xdp, sockets) = (or_dash(port.xdp_mode.as_ref()), or_dash(port.socket_mode.as_ref()));
        let (sr, mac, notes) = (
            yes_no(port.sr),
            or_dash(port.mac.as_ref()),
            joined(port.reason.iter().chain(&port.fallbacks), "; "),
        );
        row![
            port.name,
            port.state,
            sr,
            mac,
            or_dash(port.mtu),
            xdp,
            sockets,
            joined(&port.queue_workers, ","),
            notes
        ]
    });
    let workers = view.workers.iter().enumerate().map(|(index, worker)| {
        let memory = format!("{} MiB", worker.memory_bytes >> 20);
        row![
            index,
            worker.core,
            worker.sockets,
            memory,
            yes_no(worker.huge_pages),
            yes_no(worker.busy_poll)
        ]
    });
    let ports = table(
        &["INTERFACE", "STATE", "SR", "MAC", ">MTU", "XDP", "AF_XDP", "QUEUE WORKERS", "NOTES"],
        ports,
    );
    let workers =
        table(&[">WORKER", ">CORE", ">SOCKETS", ">MEMORY", "HUGE PAGES", "BUSY POLL"], workers);
    let lost = if view.frames_lost > 0 {
        format!("\n\n{} frames are lost; please report this", view.frames_lost)
    } else {
        String::new()
    };
    format!("{ports}\n\n{workers}{lost}")
}

pub fn yes_no(flag: bool) -> &'static str {
    if flag { "yes" } else { "no" }
}

pub fn counters(view: &CountersView) -> String {
    let named = view.interfaces.iter().map(|port| (port.name.as_str(), &port.counters));
    let totals = named.clone().chain([("total", &view.total)]).map(
        |(name, Counters { received, sent, drops, to_kernel })| {
            row![
                name,
                received.packets,
                received.bytes,
                sent.packets,
                sent.bytes,
                drops.values().sum::<u64>(),
                to_kernel.values().sum::<u64>()
            ]
        },
    );
    let mut text = table(
        &["INTERFACE", ">RECEIVED", ">BYTES", ">SENT", ">BYTES", ">DROPPED", ">TO KERNEL"],
        totals,
    );
    let mut reasons = Vec::new();
    for (name, counters) in named {
        let drops = counters
            .drops
            .iter()
            .map(|(reason, count)| ("dropped", reason, count, meaning::<DropReason>(reason)));
        let passed = counters
            .to_kernel
            .iter()
            .map(|(reason, count)| ("to kernel", reason, count, meaning::<KernelReason>(reason)));
        let seen = drops.chain(passed).filter(|(_, _, count, _)| **count > 0);
        reasons.extend(
            seen.map(|(fate, reason, count, meaning)| row![name, fate, reason, count, meaning]),
        );
    }
    if !reasons.is_empty() {
        text = format!(
            "{text}\n\n{}",
            table(&["INTERFACE", "FATE", "REASON", ">PACKETS", "MEANING"], reasons)
        );
    }
    text
}

fn meaning<Reason: VariantArray + EnumMessage + Copy + Into<&'static str>>(
    name: &str,
) -> &'static str {
    Reason::VARIANTS
        .iter()
        .find(|&&reason| reason.into() == name)
        .and_then(Reason::get_documentation)
        .unwrap_or_default()
}
