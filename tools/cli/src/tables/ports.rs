//! Interfaces, neighbors, workers, counters and alarms.

use strum::{EnumMessage, VariantArray};
use treesid_engine::outcome::{DropReason, KernelReason};
use treesid_management::views::{
    AlarmsView, Counters, CountersView, InterfacesView, NeighborsView, WorkerView, WorkersView,
};

use treesid_operator::printable;

use super::{joined, or_dash, row, table, yes_no};

pub fn interfaces(view: &InterfacesView) -> String {
    let ports = view.interfaces.iter().map(|port| {
        let (xdp, sockets) = (or_dash(port.xdp_mode.as_ref()), or_dash(port.socket_mode.as_ref()));
        let members = port.members.iter().map(|member| format!("{} {}", member.name, member.state));
        let members =
            (!port.members.is_empty()).then(|| format!("members: {}", joined(members, ", ")));
        let (sr, mac, notes) = (
            yes_no(port.sr),
            or_dash(port.mac.as_ref()),
            joined(port.reason.iter().chain(&members).chain(&port.fallbacks), "; "),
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
    let ports = table(
        &["INTERFACE", "STATE", "SR", "MAC", ">MTU", "XDP", "AF_XDP", "QUEUE WORKERS", "NOTES"],
        ports,
    );
    let workers = worker_table(&view.workers);
    let lost = if view.frames_lost > 0 {
        format!("\n\n{} frames are lost; please report this", view.frames_lost)
    } else {
        String::new()
    };
    let unloaded = view.replicator_error.as_deref().map_or(String::new(), |error| {
        format!("\n\nThe workers replicate every tree, since XDP cannot: {}", printable(error))
    });
    format!("{ports}\n\n{workers}{lost}{unloaded}")
}

fn worker_table(workers: &[WorkerView]) -> String {
    let rows = workers.iter().enumerate().map(|(index, worker)| {
        let memory = format!("{} MiB", worker.memory_bytes >> 20);
        row![
            index,
            worker.core,
            memory,
            yes_no(worker.huge_pages),
            yes_no(worker.busy_poll),
            worker.received.packets,
            worker.sent.packets,
            worker.dropped,
            worker.received_in_xdp,
            worker.queues.join(" ")
        ]
    });
    table(
        &[
            ">WORKER",
            ">CORE",
            ">MEMORY",
            "HUGE PAGES",
            "BUSY POLL",
            ">RECEIVED",
            ">SENT",
            ">DROPPED",
            ">IN XDP",
            "QUEUES",
        ],
        rows,
    )
}

pub fn workers(view: &WorkersView) -> String {
    format!(
        "{}\n\nPackets replicated inside XDP: {}",
        worker_table(&view.workers),
        view.received_in_xdp
    )
}

pub fn neighbors(view: &NeighborsView) -> String {
    let rows = view.neighbors.iter().map(|neighbor| {
        row![
            neighbor.interface,
            neighbor.address,
            or_dash(neighbor.mac.as_ref()),
            neighbor.source,
            neighbor.state,
            joined(&neighbor.reason, "")
        ]
    });
    table(&["INTERFACE", "ADDRESS", "MAC", "FROM", "STATE", "DETAIL"], rows)
}

pub fn alarms(view: &AlarmsView) -> String {
    let rows = view.alarms.iter().map(|alarm| {
        row![
            or_dash(alarm.root),
            or_dash(alarm.tree_id),
            or_dash(alarm.instance_id),
            or_dash(alarm.service.as_ref()),
            alarm.seconds,
            alarm.reason
        ]
    });
    table(&["ROOT", ">TREE", ">INSTANCE", "SERVICE", ">SECONDS", "LOSS"], rows)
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
            seen.map(|(outcome, reason, count, meaning)| {
                row![name, outcome, reason, count, meaning]
            }),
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

/// Of a reason for a drop, or for leaving a packet to the kernel.
pub fn meaning_of_reason(name: &str) -> &'static str {
    meaning::<DropReason>(name).max(meaning::<KernelReason>(name))
}
