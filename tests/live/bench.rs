//! `treesid bench` runs whole and checks its packets. How fast anything was is not judged here.

use std::fs;
use std::process::Command;

use serde_json::Value;

use super::rig::exclusive;
use crate::support::cli::{Ran, binary, run};
use crate::support::released::assert_keys_kept;

fn bench(arguments: &[&str]) -> Ran {
    run(Command::new(binary()).args(["bench", "--milliseconds", "40"]).args(arguments))
}

fn list(value: &Value) -> &[Value] {
    value.as_array().unwrap()
}

#[test]
fn every_contender_is_measured_and_reported_as_a_table_json_and_a_chart() {
    let _guard = exclusive();
    let folder = tempfile::tempdir().unwrap();
    let only = ["--only", "transit, fan-out 8, 1400 B", "--only", "lossless"];
    let ran =
        bench(&[&only[..], &["--rounds", "2", "--out", folder.path().to_str().unwrap()]].concat())
            .succeeded();
    assert!(ran.stderr.contains("round 2 of 2"), "{}", ran.stderr);
    let chart = fs::read_to_string(folder.path().join("bench.svg")).unwrap();
    for name in [
        "treesid in XDP",
        "treesid workers",
        "bare AF_XDP loop",
        "Open vSwitch",
        "bare XDP broadcast",
    ] {
        assert!(
            ran.stdout.contains(name) && chart.contains(name),
            "{name} is not in:\n{}\n{chart}",
            ran.stdout
        );
    }

    let report: Value =
        serde_json::from_slice(&fs::read(folder.path().join("bench.json")).unwrap()).unwrap();
    // On a busy machine no rate may be lossless, and then there is no latency to have keys.
    let mut keyed = report.clone();
    for result in keyed["lossless"].as_array_mut().unwrap() {
        result.get_mut("latency_us").map(Value::take);
    }
    assert_keys_kept("bench", &keyed);
    let contenders = ["xdp", "workers", "bare_loop", "open_vswitch", "bare_xdp"];
    for results in [&report["cases"][0]["results"], &report["lossless"]] {
        assert_eq!(
            list(results).iter().map(|result| &result["contender"]).collect::<Vec<_>>(),
            contenders
        );
    }
    for result in list(&report["cases"][0]["results"]) {
        assert!(
            list(&result["rounds"]).len() == 2
                && result["max"].as_f64() > Some(0.0)
                && result["checked"].as_u64() > Some(0),
            "{result}"
        );
    }
    assert_eq!(
        [
            list(&report["cases"]).len(),
            list(&report["targets"]).len(),
            list(&report["left_out"]).len()
        ],
        [1, 4, 0]
    );
}

#[test]
fn the_copies_of_every_role_pass_the_check_of_their_bytes() {
    let _guard = exclusive();
    let report = bench(&["--json", "--rounds", "1", "--all", "--only", "fan-out 2, imix"]).json();
    assert_eq!(list(&report["cases"]).len(), 5, "{report}");
    for case in list(&report["cases"]) {
        let fewest = list(&case["results"]).iter().map(|result| result["checked"].as_u64()).min();
        assert!(fewest.flatten() > Some(0), "{report}");
    }
}

#[test]
fn every_contender_makes_the_right_copies_in_the_shapes_of_a_server() {
    let _guard = exclusive();
    let only = ["one port", "ECMP", "leaf", "subinterfaces"].map(|name| format!("--only={name}"));
    let report =
        bench(&[&["--json", "--rounds", "1"], &only.each_ref().map(String::as_str)[..]].concat())
            .json();
    // The virtual machines run the case that needs VLAN devices, if this kernel has none.
    assert_eq!(list(&report["cases"]).len() + list(&report["left_out"]).len(), 11, "{report}");
    for case in list(&report["cases"]) {
        let results = list(&case["results"]);
        let contenders = match case["role"].as_str() {
            Some("one_port") => 5,
            Some("context_leaf" | "live_live_leaf" | "one_tree_leaf") => 2,
            _ => 3,
        };
        assert_eq!(results.len(), contenders, "{case}");
        assert!(results.iter().all(|result| result["checked"].as_u64() > Some(0)), "{case}");
    }
}

#[test]
fn another_build_is_measured_beside_this_one() {
    let _guard = exclusive();
    let baseline = format!("--baseline={}", binary().display());
    let report =
        bench(&["--json", "--rounds=1", "--only=scale", "--only=pcep", "--shrink=100", &baseline])
            .json();
    for (measure, segments) in
        [("installed_per_second", 1000), ("start_seconds", 10_000), ("peak_bytes", 10_000)]
    {
        let paths = list(&report["baseline"][measure]);
        assert_eq!(Vec::from_iter(paths.iter().map(|path| &path["segments"])), [segments; 2]);
        let is_measured = |path: &Value| {
            ["own", "baseline"].iter().all(|side| path[side]["min"].as_f64() > Some(0.0))
        };
        assert!(paths.iter().all(is_measured), "{report}");
    }
    bench(&["--only=memory", &baseline]).failed_with(&["--baseline compares only pcep and scale"]);
    bench(&["--only=scale", "--baseline=/no/treesid"]).failed_with(&["/no/treesid is not a file"]);
}

#[test]
fn the_benchmark_in_memory_keeps_its_keys() {
    let _guard = exclusive();
    let report = bench(&["--json", "--rounds", "1", "--only", "memory", "--shrink", "100"]).json();
    assert_keys_kept("bench-memory", &report["memory"]);
}

#[test]
fn a_filter_that_matches_nothing_is_refused() {
    bench(&["--only", "token ring"]).failed_with(&["--only matches no case"]);
}

#[test]
fn a_pce_programs_both_paths_while_another_tree_is_flooded() {
    let _guard = exclusive();
    let report = bench(&["--json", "--rounds", "1", "--only", "pcep", "--shrink", "50"]).json();
    assert_keys_kept("bench-pcep", &report["pcep"]);
    assert_eq!(list(&report["pcep"]).len(), 2, "{report}");
    for path in list(&report["pcep"]) {
        assert!(
            path["segments"] == 2000 && path["updates_per_second"]["max"].as_f64() > Some(0.0),
            "{path}"
        );
    }
}

#[test]
fn no_repair_doubles_a_packet_or_costs_another_branch_one() {
    let _guard = exclusive();
    let report =
        bench(&["--json", "--rounds", "1", "--only", "protection", "--shrink", "20"]).json();
    assert_keys_kept("bench-protection", &report["protection"]);
    assert_eq!(list(&report["protection"]).len(), 8, "{report}");
    for repair in list(&report["protection"]) {
        assert!(
            ["duplicates", "lost_on_other_branches", "lost_in_reverting"]
                .iter()
                .all(|key| repair[key] == 0),
            "{repair}"
        );
        assert!(
            repair["failure"] == "carrier"
                || repair["outage_milliseconds"]["min"].as_f64() > Some(0.0),
            "{repair}"
        );
    }
}

#[test]
fn both_paths_forward_at_both_scales() {
    let _guard = exclusive();
    let report = bench(&["--json", "--only", "scale", "--shrink", "100"]).json();
    assert_keys_kept("bench-scale", &report["scale"]);
    let runs = list(&report["scale"]);
    assert_eq!(
        Vec::from_iter(runs.iter().map(|run| &run["segments"])),
        [1000, 10_000, 1000, 10_000]
    );
    assert!(runs.iter().all(|run| run["copies_per_second"].as_f64() > Some(0.0)), "{report}");
}

#[test]
fn queues_cost_the_kernel_little_and_routes_are_followed_under_churn() {
    let _guard = exclusive();
    let report = bench(&["--json", "--only", "server", "--shrink", "20"]).json();
    assert_keys_kept("bench-server", &report["server"]);
    let (ports, routes) = (list(&report["server"]["ports"]), &report["server"]["routes"]);
    assert_eq!(Vec::from_iter(ports.iter().map(|port| &port["queues"])), [16, 32, 64, 128]);
    // If each of 128 sockets shared the pool, they would take the kernel 7 GB.
    assert!(ports[3]["kernel_bytes"].as_u64() < Some(500 << 20), "{report}");
    assert!(routes["routes"] == 50_000 && routes["moves"].as_u64() > Some(0), "{report}");
}

#[test]
fn joins_take_effect_and_cost_another_receiver_nothing() {
    let _guard = exclusive();
    let report =
        bench(&["--json", "--rounds", "1", "--only", "membership", "--shrink", "10"]).json();
    assert_keys_kept("bench-membership", &report["membership"]);
    let [joins, groups] = ["joins", "groups"].map(|key| list(&report["membership"][key]));
    assert_eq!((joins.len(), groups.len()), (3, 2), "{report}");
    for case in joins {
        assert!(case["joins"] != 0 && case["faults_at_other_receiver"] == 0, "{case}");
    }
    for path in groups {
        assert!(
            path["groups"] == 1000 && path["copies_per_second"]["max"].as_f64() > Some(0.0),
            "{path}"
        );
    }
}
