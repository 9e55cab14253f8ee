//! The results of `treesid bench` as text, with a function for each part of the benchmark.

use treesid_bench::Case;
use treesid_bench::report::{Dut, Report, Summary};

use crate::pktgen::{PERCENTILES, percentiles};
use crate::tables::{joined, or_dash, row, table_if_any, yes_no};

#[derive(Default)]
struct Tables(Vec<String>);

impl Tables {
    /// A part that did not run has no rows, and so gets no table.
    fn add(&mut self, headings: &[&str], rows: impl IntoIterator<Item = Vec<String>>) {
        self.0.extend(table_if_any(headings, rows));
    }
}

pub fn text(report: &Report) -> String {
    let machine = &report.machine;
    let head = format!(
        "{}, {} cores, Linux {}. Medians of {} rounds.",
        machine.cpu, machine.cores, machine.kernel, report.rounds
    );
    let mut tables = Tables::default();
    forwarding(report, &mut tables);
    in_memory(report, &mut tables);
    pcep(report, &mut tables);
    protection(report, &mut tables);
    controller(report, &mut tables);
    tree_quality(report, &mut tables);
    membership(report, &mut tables);
    scale(report, &mut tables);
    baseline(report, &mut tables);
    server(report, &mut tables);
    targets(report, &mut tables);
    let left_out = report.left_out.iter().map(|what| format!("Left out: {what}"));
    joined([head].into_iter().chain(tables.0).chain(left_out), "\n\n")
}

/// Returns two cells, the median and the range, in multiples of `unit`.
fn summary(Summary { median, min, max, .. }: &Summary, unit: f64) -> Vec<String> {
    row![format!("{:.2}", median / unit), format!("{:.2} to {:.2}", min / unit, max / unit)]
}

fn forwarding(report: &Report, tables: &mut Tables) {
    let rates = report.cases.iter().flat_map(|case| {
        case.results.iter().enumerate().map(move |(index, result)| {
            let ratio = |other| {
                or_dash(
                    case.of(other)
                        .map(|other| format!("{:.2}", result.copies_per_second.ratio_to(other))),
                )
            };
            let names = row![
                if index == 0 { case.case.to_string() } else { String::new() },
                result.contender
            ];
            let ratios = row![
                ratio(Dut::BareLoop),
                ratio(Dut::BareXdp),
                ratio(Dut::OpenVswitch),
                if result.sender_bound { "limited by the sender" } else { "" }
            ];
            [names, summary(&result.copies_per_second, 1e6), ratios].concat()
        })
    });
    tables.add(
        &[
            "ON VETH",
            "CONTENDER",
            ">M COPIES/S",
            "RANGE",
            ">/ BARE LOOP",
            ">/ BARE XDP",
            ">/ OVS",
            "",
        ],
        rates,
    );

    let lossless = report
        .lossless
        .iter()
        .map(|found| row![found.contender, format!("{:.0}", found.packets_per_second)]);
    tables.add(&[&format!("LOSSLESS: {}", Case::BASE), ">PACKETS/S"], lossless);
    let latencies = report
        .lossless
        .iter()
        .map(|found| [row![found.contender], percentiles(found.latency_us)].concat());
    tables.add(&[&["LATENCY AT HALF THAT (US)"][..], &PERCENTILES].concat(), latencies);
}

fn in_memory(report: &Report, tables: &mut Tables) {
    let in_memory = report.memory.iter().flat_map(|memory| {
        let leaves = memory.leaves.iter().map(|leaf| {
            (format!("ns an arriving packet, {}", leaf.case.role), &leaf.nanoseconds_per_packet)
        });
        [
            ("ns a copy, forwarding function", &memory.nanoseconds_per_copy),
            ("ns a copy, each of two workers", &memory.paired_nanoseconds_per_copy),
            ("ns a copy, bare loop", &memory.bare_nanoseconds_per_copy),
            ("us a change among 1,000 segments", &memory.change_microseconds_among_1000),
            ("us a change among 100,000 segments", &memory.change_microseconds_among_100000),
        ]
        .map(|(name, values)| (name.to_string(), values))
        .into_iter()
        .chain(leaves)
    });
    tables.add(
        &["IN MEMORY", ">MEDIAN", "RANGE"],
        in_memory.map(|(name, values)| [row![name], summary(values, 1.0)].concat()),
    );
}

fn pcep(report: &Report, tables: &mut Tables) {
    let over_pcep = report.pcep.iter().flat_map(|over| {
        let rows = [
            ("thousands of segments installed a second".into(), &over.installed_per_second, 1e3),
            (
                format!("seconds to resynchronize {}", over.segments),
                &over.resynchronization_seconds,
                1.0,
            ),
            ("M copies a second, churn on another router".into(), &over.copies_per_second, 1e6),
            (
                "M copies a second, churn on this one".into(),
                &over.copies_per_second_under_churn,
                1e6,
            ),
            ("thousands of updates a second in that churn".into(), &over.updates_per_second, 1e3),
            (format!("seconds to restart with {}", over.segments / 10), &over.restart_seconds, 1.0),
        ];
        rows.map(|(name, values, unit): (String, _, _)| {
            [row![name, over.contender], summary(values, unit)].concat()
        })
    });
    tables.add(&["OVER PCEP", "CONTENDER", ">MEDIAN", "RANGE"], over_pcep);
    let updates = report
        .pcep
        .iter()
        .map(|over| [row![over.contender], percentiles(Some(over.update_latency_us))].concat());
    tables.add(&[&["FROM PCUPD TO FORWARDING (US)"][..], &PERCENTILES].concat(), updates);
}

fn protection(report: &Report, tables: &mut Tables) {
    let repairs = report.protection.iter().map(|repair| {
        let faults =
            row![repair.duplicates, repair.lost_on_other_branches, repair.lost_in_reverting];
        [
            row![repair.failure, repair.contender, repair.trees],
            summary(&repair.outage_milliseconds, 1.0),
            faults,
        ]
        .concat()
    });
    tables.add(
        &[
            "REPAIR",
            "CONTENDER",
            ">TREES",
            ">MS LOST",
            "RANGE",
            ">DOUBLED",
            ">LOST ELSEWHERE",
            ">LOST REVERTING",
        ],
        repairs,
    );
}

fn controller(report: &Report, tables: &mut Tables) {
    let programming = report.controller.iter().flat_map(|results| {
        let tree = format!("ms for a tree to {} leaves on {} nodes", results.leaves, results.nodes);
        let programming = format!(
            "seconds to program {} policies, with {} paths and segments",
            results.policies, results.entries
        );
        let moves = &results.link_changes;
        [
            [row![tree], summary(&results.tree_milliseconds, 1.0)].concat(),
            row![programming, format!("{:.2}", results.programming_seconds), "one run"],
            [
                row!["ms from a link's change to the first tree's move"],
                summary(&moves.first_move_milliseconds, 1.0),
            ]
            .concat(),
            [row!["seconds until every tree has moved"], summary(&moves.last_move_seconds, 1.0)]
                .concat(),
            [row!["trees that are computed"], summary(&moves.computed, 1.0)].concat(),
            [row!["trees that move"], summary(&moves.moved, 1.0)].concat(),
        ]
    });
    let learning = report.learning.iter().flat_map(|it| {
        let whole = format!("seconds to learn {} nodes and {} links by BGP-LS", it.nodes, it.links);
        [
            [row![whole], summary(&it.seconds, 1.0)].concat(),
            [
                row!["ms to learn one link's change among them"],
                summary(&it.change_milliseconds, 1.0),
            ]
            .concat(),
        ]
    });
    tables.add(&["CONTROLLER", ">MEDIAN", "RANGE"], programming.chain(learning));
}

fn tree_quality(report: &Report, tables: &mut Tables) {
    let steiner = report.trees.iter().flat_map(|trees| &trees.least_cost).map(|it| {
        row![
            it.instance,
            it.nodes,
            it.links,
            it.leaves,
            it.optimum,
            it.cost,
            format!("{:.2}", it.percent_over()),
            format!("{:.2}", it.seconds)
        ]
    });
    tables.add(
        &["LEAST COST", ">NODES", ">LINKS", ">LEAVES", ">OPTIMUM", ">FOUND", ">% OVER", ">SECONDS"],
        steiner,
    );
    let pairs = report.trees.iter().flat_map(|trees| &trees.pairs).map(|it| {
        row![
            it.kind,
            it.policies,
            it.possible,
            it.found,
            it.policies - it.found,
            it.leaves_protected
        ]
    });
    tables.add(
        &[
            "DISJOINT",
            ">POLICIES",
            ">PAIR EXISTS",
            ">FOUND",
            ">OTHERS",
            ">OF THOSE, LIVE-LIVE AT ITS BEST",
        ],
        pairs,
    );
}

fn membership(report: &Report, tables: &mut Tables) {
    let joins = report
        .membership
        .iter()
        .flat_map(|all| &all.joins)
        .map(|joins| [row![joins.case, joins.joins], percentiles(joins.latency_us)].concat());
    tables.add(&[&["FROM A JOIN TO A PACKET (US)", ">JOINS"][..], &PERCENTILES].concat(), joins);
    let groups = report.membership.iter().flat_map(|all| &all.groups).flat_map(|many| {
        let rows = [
            (format!("seconds to learn {} on a port", many.groups), &many.learning_seconds, 1.0),
            ("M copies a second, of one group".into(), &many.copies_per_second_of_one, 1e6),
            (format!("M copies a second, of {}", many.groups), &many.copies_per_second, 1e6),
        ];
        rows.map(|(name, values, unit)| {
            [row![name, many.contender], summary(values, unit)].concat()
        })
    });
    tables.add(&["GROUPS", "CONTENDER", ">MEDIAN", "RANGE"], groups);
}

fn scale(report: &Report, tables: &mut Tables) {
    let scale = report.scale.iter().map(|run| {
        row![
            run.contender,
            run.segments,
            format!("{:.1}", run.start_seconds),
            run.peak_bytes >> 20,
            run.resident_bytes >> 20,
            format!("{:.2}", run.copies_per_second / 1e6)
        ]
    });
    tables.add(
        &["SCALE", ">SEGMENTS", ">SECONDS TO START", ">PEAK MIB", ">RESIDENT MIB", ">M COPIES/S"],
        scale,
    );
}

fn baseline(report: &Report, tables: &mut Tables) {
    let compared = report.baseline.iter().flat_map(|all| {
        let measures = [
            ("thousands of segments installed a second", &all.installed_per_second, 1e3),
            ("seconds to start", &all.start_seconds, 1.0),
            ("peak MiB", &all.peak_bytes, f64::from(1 << 20)),
        ];
        measures.into_iter().flat_map(|(name, paths, unit)| {
            paths.iter().map(move |path| {
                let figures = [path.own.median / unit, path.baseline.median / unit, path.ratio()];
                [
                    row![name, path.contender, path.segments],
                    figures.map(|it| format!("{it:.2}")).into(),
                ]
                .concat()
            })
        })
    });
    tables.add(
        &["BESIDE THE BASELINE", "CONTENDER", ">SEGMENTS", ">THIS BUILD", ">BASELINE", ">RATIO"],
        compared,
    );
}

fn server(report: &Report, tables: &mut Tables) {
    let ports = report.server.iter().flat_map(|server| &server.ports).map(|port| {
        let seconds = |seconds: f64| format!("{seconds:.2}");
        row![
            port.queues,
            seconds(port.start_seconds),
            seconds(port.stop_seconds),
            port.kernel_bytes >> 20
        ]
    });
    tables.add(&[">QUEUES", ">SECONDS TO START", ">TO STOP", ">KERNEL MIB"], ports);
    let routes = report.server.iter().map(|server| &server.routes).map(|table| {
        let seconds = [table.worst_show_seconds, table.worst_follow_seconds, table.start_seconds];
        let sizes = row![
            table.routes,
            format!("{:.0}", table.changes_per_second),
            table.resident_bytes >> 20
        ];
        [sizes, seconds.map(|seconds| format!("{seconds:.3}")).into()].concat()
    });
    tables.add(
        &[
            ">ROUTES",
            ">CHANGES/S",
            ">RESIDENT MIB",
            ">WORST SHOW (S)",
            ">WORST FOLLOW (S)",
            ">START (S)",
        ],
        routes,
    );
}

fn targets(report: &Report, tables: &mut Tables) {
    let targets = report.targets.iter().map(|target| {
        let bound = format!(
            "{} {}",
            if target.lower_is_better { "at most" } else { "at least" },
            target.target
        );
        row![target.measure, format!("{:.2}", target.value), bound, yes_no(target.met)]
    });
    tables.add(&["MEASURE", ">VALUE", "TARGET", "MET"], targets);
}
