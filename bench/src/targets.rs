//! The project's speed targets. For forwarding, each is a ratio within one run, or a count of instructions.

use treesid_pce::policy::Disjointness;

use crate::case::MANY_TREES;
use crate::controller::NODES;
use crate::membership::GROUPS;
use crate::report::Dut::{BareLoop, BareXdp, OpenVswitch, Workers, Xdp};
use crate::report::{Failure, JoinCase, LeastCost, Report, Target, TreeQuality};
use crate::veth::pcep::SEGMENTS;
use crate::veth::scale::MAX_SEGMENTS;
use crate::{Case, Role};

/// Returns the targets that the report has the figures for, with the lower bounds first.
pub fn assess(report: &Report) -> Vec<Target> {
    let mut targets = Targets::default();
    forwarding(report, &mut targets);
    in_memory(report, &mut targets);
    pcep(report, &mut targets);
    controller(report, &mut targets);
    tree_quality(report, &mut targets);
    scale(report, &mut targets);
    protection(report, &mut targets);
    membership(report, &mut targets);
    server(report, &mut targets);
    targets.lower_bounds.into_iter().chain(targets.upper_bounds).collect()
}

/// A value of `None` was not measured, and its target is left out.
#[derive(Default)]
struct Targets {
    lower_bounds: Vec<Target>,
    upper_bounds: Vec<Target>,
}

impl Targets {
    fn at_least(&mut self, measure: &str, value: impl Into<Option<f64>>, target: f64) {
        let Some(value) = value.into() else { return };
        let (measure, met) = (measure.into(), value >= target);
        self.lower_bounds.push(Target { measure, value, target, lower_is_better: false, met });
    }

    fn at_most(&mut self, measure: &str, value: impl Into<Option<f64>>, target: f64) {
        let Some(value) = value.into() else { return };
        let (measure, met) = (measure.into(), value <= target);
        self.upper_bounds.push(Target { measure, value, target, lower_is_better: true, met });
    }
}

fn forwarding(report: &Report, targets: &mut Targets) {
    let rates =
        |(case, contender)| report.cases.iter().find(|results| results.case == case)?.of(contender);
    let ratio = |own, other| Some(rates(own)?.ratio_to(rates(other)?));
    for (role, own, other, by_size) in [
        (Role::MplsTransit, Workers, BareLoop, [0.98, 0.98]),
        (Role::MplsTransit, Workers, OpenVswitch, [1.25, 1.45]),
        (Role::MplsTransit, Xdp, OpenVswitch, [3.0, 3.0]),
        (Role::MplsTransit, Xdp, BareXdp, [0.97, 0.97]),
        (Role::OnePort, Xdp, OpenVswitch, [4.0, 4.0]),
        (Role::OnePort, Xdp, BareXdp, [0.85, 0.85]),
    ] {
        let port = if role == Role::OnePort { ", one port" } else { "" };
        for (size, target) in [Case::BASE, Case::LARGE].into_iter().zip(by_size) {
            let case = size.with_role(role);
            let measure = format!("{own} / {other}, {}{port}", case.frame_bytes);
            targets.at_least(&measure, ratio((case, own), (case, other)), target);
        }
    }
    let measure = format!("fan-out 64 / fan-out 8, one port, {Xdp}");
    targets.at_least(&measure, ratio((Case::WIDE, Xdp), (Case::ONE_PORT, Xdp)), 0.9);
    for case in Case::SHAPES {
        let measure = format!("{} / MPLS transit, {Xdp}", case.role);
        targets.at_least(&measure, ratio((case, Xdp), (Case::BASE, Xdp)), 0.85);
    }
    let variants = [
        ("SRv6 transit / MPLS transit", Case { role: Role::Srv6Transit, ..Case::BASE }, 0.85),
        ("SRv6 root / MPLS transit", Case { role: Role::Srv6Root, ..Case::BASE }, 0.85),
        ("100,000 trees / one", Case { trees: MANY_TREES, ..Case::BASE }, 0.7),
    ];
    for (name, case, target) in variants {
        for path in [Workers, Xdp] {
            let measure = format!("{name}, {path}");
            targets.at_least(&measure, ratio((case, path), (Case::BASE, path)), target);
        }
    }
    for case in Case::LIVE_LIVE {
        for path in [Workers, Xdp] {
            let delivered = ratio((case, path), (Case::PLAIN_LEAF, path));
            let arriving = delivered.map(|ratio| ratio * case.role.arrivals() as f64);
            let measure = format!("arriving packets, {} / without, {path}", case.role);
            targets.at_least(&measure, arriving, 0.8);
        }
    }
}

fn in_memory(report: &Report, targets: &mut Targets) {
    let Some(memory) = &report.memory else { return };
    let one = &memory.nanoseconds_per_copy;
    let speedup = 2.0 * one.ratio_to(&memory.paired_nanoseconds_per_copy);
    targets.at_least("two workers / one, in memory", speedup, 1.8);
    let time = |role| {
        memory.leaves.iter().find(|it| it.case.role == role).map(|it| &it.nanoseconds_per_packet)
    };
    let times = time(Role::ContextLeaf).zip(time(Role::LiveLiveLeaf));
    let arriving = times.map(|(plain, live_live)| plain.ratio_to(live_live));
    targets.at_least("arriving packets, MPLS live-live leaf / without, in memory", arriving, 0.8);
    targets.at_most("instructions a 64 B copy, in memory", memory.instructions_per_copy, 50.0);
    let slowdown = one.ratio_to(&memory.bare_nanoseconds_per_copy);
    targets.at_most("time a copy / bare copy-and-patch loop, in memory", slowdown, 2.0);
    let change =
        memory.change_microseconds_among_100000.ratio_to(&memory.change_microseconds_among_1000);
    targets.at_most("a change among 100,000 segments / among 1,000", change, 3.0);
    for count in &memory.instructions_by_role {
        targets.at_most(&format!("instructions a copy, {}", count.case.role), count.per_copy, 80.0);
    }
}

fn pcep(report: &Report, targets: &mut Targets) {
    for over in report.pcep.iter().filter(|over| over.segments == SEGMENTS) {
        let named = |measure: &str| format!("{measure}, {}", over.contender);
        let installed = over.installed_per_second.median;
        targets.at_least(&named("segments installed a second over PCEP"), installed, 10_000.0);
        let held = over.copies_per_second_under_churn.ratio_to(&over.copies_per_second);
        targets.at_least(&named("forwarding under churn / without"), held, 0.9);
        let resynchronization = over.resynchronization_seconds.median;
        targets.at_most(&named("seconds to resynchronize 100,000"), resynchronization, 10.0);
        let restart = over.restart_seconds.median;
        targets.at_most(&named("seconds from kill -9 until 10,000 forward again"), restart, 2.0);
        let update = over.update_latency_us.p99 / 1e3;
        targets.at_most(&named("ms from PCUpd to forwarding, p99"), update, 5.0);
    }
}

fn controller(report: &Report, targets: &mut Targets) {
    for results in report.controller.iter().filter(|results| results.nodes == NODES) {
        let tree = results.tree_milliseconds.median;
        targets.at_most("ms for a tree to 1,000 leaves on 10,000 nodes", tree, 50.0);
        let programming = results.programming_seconds;
        targets.at_most("seconds to program 10,000 policies on 200 routers", programming, 30.0);
        let measure = "ms from a link's change to the first move among them, at worst";
        targets.at_most(measure, results.link_changes.first_move_milliseconds.max, 100.0);
    }
    for learning in report.learning.iter().filter(|it| it.nodes == NODES) {
        let seconds = learning.seconds.median;
        targets.at_most("seconds to learn 10,000 nodes and 40,000 links", seconds, 10.0);
    }
}

fn tree_quality(report: &Report, targets: &mut Targets) {
    let Some(TreeQuality { least_cost, pairs }) = &report.trees else { return };
    let excesses = || least_cost.iter().map(LeastCost::percent_over);
    let mean = excesses().reduce(|a, b| a + b).map(|sum| sum / least_cost.len() as f64);
    targets.at_most("% that a least-cost tree is over the optimum, mean", mean, 0.5);
    targets.at_most("the same at worst", excesses().reduce(f64::max), 4.0);
    let slowest = least_cost.iter().map(|it| it.seconds).reduce(f64::max);
    targets.at_most("seconds for such a tree, at worst", slowest, 2.0);
    let percent =
        |part: usize, whole: usize| (whole > 0).then(|| 100.0 * part as f64 / whole as f64);
    for it in pairs {
        let measure = format!("% of {}-disjoint pairs found", it.kind);
        targets.at_least(&measure, percent(it.found, it.possible), 97.0);
        let protected = percent(it.leaves_protected, it.policies - it.found)
            .filter(|_| it.kind != Disjointness::Srlg);
        let measure = format!(
            "% of the others with {}-disjoint paths to each leaf that can have them",
            it.kind
        );
        targets.at_least(&measure, protected, 100.0);
    }
}

fn scale(report: &Report, targets: &mut Targets) {
    for [few, many] in report.scale.as_chunks().0 {
        let growths = [
            ("time to start", many.start_seconds / few.start_seconds),
            ("peak memory", many.peak_bytes as f64 / few.peak_bytes as f64),
        ];
        for (name, growth) in growths {
            let measure = format!("{name} for 10 times the segments, {}", few.contender);
            targets.at_most(&measure, growth, 15.0);
        }
    }
    for run in report.scale.iter().filter(|run| run.segments == MAX_SEGMENTS) {
        let measure = format!("peak GiB with 1,000,000 segments, {}", run.contender);
        targets.at_most(&measure, run.peak_bytes as f64 / f64::from(1 << 30), 2.0);
    }
}

fn protection(report: &Report, targets: &mut Targets) {
    for repair in &report.protection {
        let limit = if repair.failure == Failure::Carrier { 10.0 } else { 50.0 };
        let measure =
            format!("ms lost to {}, trees: {}, {}", repair.failure, repair.trees, repair.contender);
        targets.at_most(&measure, repair.outage_milliseconds.median, limit);
    }
    if !report.protection.is_empty() {
        let faults = report.protection.iter().map(|repair| {
            repair.duplicates + repair.lost_on_other_branches + repair.lost_in_reverting
        });
        let faults = faults.sum::<u64>() as f64;
        targets.at_most("packets doubled, or lost outside a repair", faults, 0.0);
    }
}

fn membership(report: &Report, targets: &mut Targets) {
    let Some(membership) = &report.membership else { return };
    for joins in &membership.joins {
        let limit = if joins.case == JoinCase::StreamIsHere { 10.0 } else { 100.0 };
        let measure = format!("ms from a join to a packet, p99, where {}", joins.case);
        targets.at_most(&measure, joins.latency_us.map(|latency| latency.p99 / 1e3), limit);
    }
    let faults: u64 = membership.joins.iter().map(|joins| joins.faults_at_other_receiver).sum();
    targets.at_most("packets that other receivers lost or had twice", faults as f64, 0.0);
    for many in membership.groups.iter().filter(|it| it.groups == GROUPS && it.contender == Xdp) {
        targets.at_most("seconds to learn 10,000 groups, at worst", many.learning_seconds.max, 5.0);
        let ratio = many.copies_per_second.ratio_to(&many.copies_per_second_of_one);
        targets.at_least(&format!("10,000 groups / one, {Xdp}"), ratio, 0.8);
    }
}

fn server(report: &Report, targets: &mut Targets) {
    let Some(server) = &report.server else { return };
    let port = server.ports.iter().find(|port| port.queues == 64);
    let start_and_stop = port.map(|port| port.start_seconds + port.stop_seconds);
    targets.at_most("seconds to start and stop with 64 queues", start_and_stop, 2.0);
    let show = server.routes.worst_show_seconds;
    targets.at_most("seconds for show under route churn, at worst", show, 1.0);
}
