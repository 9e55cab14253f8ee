//! The searches for cheaper trees and for disjoint pairs, and which trees a change of a link wakes.

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use treesid_lab::simulated::Simulation;
use treesid_lab::{ControllerProcess, Loopback, wait_until};

use super::rig::*;
use crate::offline::samples::sample_folder;
use crate::support::cli::{binary, run, treesid};

/// The shortest path from R1 to R4 is by R2 and R3, and leaves no second one.
const TRAP: [(u8, u8, u32); 5] = [(1, 2, 1), (2, 3, 1), (3, 4, 1), (1, 3, 5), (2, 4, 6)];

fn rig(links: &[(u8, u8, u32)]) -> Rig {
    rig_with(links, |_| "")
}

/// `more` gives further keys to the link between two routers.
fn rig_with(links: &[(u8, u8, u32)], more: fn([u8; 2]) -> &'static str) -> Rig {
    let (loopback, routers) =
        (Loopback::fresh(), links.iter().map(|it| it.0.max(it.1)).max().unwrap());
    let keys: Vec<_> =
        links.iter().map(|&(a, b, igp)| format!("igp = {igp}\n{}", more([a, b]))).collect();
    let links: Vec<_> =
        links.iter().zip(&keys).map(|(&(a, b, _), keys)| (a, b, keys.as_str())).collect();
    let topology = Simulation::topology(loopback, routers, &links);
    let controller =
        ControllerProcess::start(binary(), None, &(loopback.tables() + QUICK), &topology).unwrap();
    Rig::around(controller, loopback, routers)
}

fn links_of(instance: &Value) -> String {
    let branches = instance["segments"]
        .as_array()
        .into_iter()
        .flatten()
        .flat_map(|it| it["branches"].as_array().unwrap());
    let mut links: Vec<_> = branches
        .flat_map(|it| it["links"].as_array().unwrap())
        .map(|it| it.as_str().unwrap())
        .collect();
    links.sort();
    links.join(" ")
}

fn trees(policy: &Value) -> [String; 2] {
    [0, 1].map(|path| links_of(&policy["candidate_paths"][path]["instance"]))
}

#[test]
fn a_good_tree_is_installed_at_once_and_a_cheaper_one_follows_without_loss() {
    const LEAVES: [u8; 14] = [3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15, 16];
    // Each leaf is nearest by its own link from the root, but it is cheaper to fork at R2.
    let links = LEAVES.into_iter().flat_map(|leaf| [(1, leaf, 10), (2, leaf, 6)]);
    let rig = rig(&Vec::from_iter(links.chain([(1, 2, 20)])));
    let leaves = LEAVES.map(|leaf| format!("R{leaf}")).join(" ");
    let policy = rig.json(&format!("policy add R1 1 {leaves} --objective least-cost"));
    let instance = &policy["candidate_paths"][0]["instance"];
    assert_eq!([&instance["cost"], &instance["instance_id"]], [&json!(10 + 14 * 6), &json!(2)]);

    let faults = rig.watch(&LEAVES);
    rig.json("link l1-2 --igp 1");
    assert_eq!(rig.settled()["candidate_paths"][0]["instance"]["cost"], 1 + 14 * 6);
    faults.assert_none();
}

#[test]
fn the_first_tree_makes_room_for_the_second_and_keeps_it() {
    let mut rig = rig(&TRAP);
    rig.json("policy add R1 1 R4");
    let faults = rig.watch(&[4]);
    let policy = rig.json("path add R1 1 standby --preference 50 --disjoint-from main");
    assert_eq!(trees(&policy), ["l1-3 l3-4", "l1-2 l2-4"]);
    assert_eq!(
        (&policy["degraded"], &policy["candidate_paths"][1]["disjointness"]["scope"]),
        (&json!(false), &json!("trees"))
    );
    rig.assert_shown("policy show R1 1", "The tree is link-disjoint from that of path main.");

    rig.settled();
    rig.take_requests();
    rig.json("link l2-3 --te 2");
    rig.json("policy reoptimize R1 1");
    rig.controller.restart_by(Signal::SIGTERM).unwrap();
    rig.await_sessions(4);
    assert_eq!((trees(&rig.settled()), rig.take_requests()), (trees(&policy), vec![]));

    rig.json("link l1-3 --igp 9");
    assert_eq!(trees(&rig.settled()), ["l1-2 l2-4", "l1-3 l3-4"]);
    faults.assert_none();
}

#[test]
fn live_live_gives_each_leaf_of_a_ring_two_paths_and_names_what_is_shared() {
    let rig = rig(&[(1, 2, 1), (2, 3, 1), (3, 4, 1), (4, 5, 1), (1, 5, 2), (3, 6, 1)]);
    let strict = rig.json("policy add R1 2 R2 R5 --standby node");
    assert_eq!(strict["candidate_paths"][1]["unreached"][0]["constraint"], "disjoint");

    let policy = rig.json("policy add R1 1 R2 R5 --standby node --live-live");
    assert_eq!(trees(&policy), ["l1-2 l2-3 l3-4 l4-5", "l1-5 l2-3 l3-4 l4-5"]);
    let expected = json!({
        "path": "main", "kind": "node", "scope": "leaves", "shared_links": ["l2-3", "l3-4", "l4-5"],
        "shared_nodes": ["R3", "R4"], "shared_srlgs": [], "unprotected_leaves": [],
    });
    assert_eq!(
        (&policy["candidate_paths"][1]["disjointness"], &policy["degraded"]),
        (&expected, &json!(false))
    );
    rig.assert_shown("policy show R1 1", "The route to each leaf is node-disjoint from that of path main. Shared links: l2-3, l3-4, l4-5.");

    // R6 has only one link, and that must not cost the others their two paths.
    let faults = rig.watch(&[2, 5]);
    let policy = rig.json("leaf add R1 1 R4 R6");
    assert_eq!(policy["candidate_paths"][1]["disjointness"]["unprotected_leaves"], json!(["R6"]));
    assert_eq!(policy["warnings"], json!(["path standby: both trees need link l3-6 to reach R6"]));
    rig.json("leaf remove R1 1 R6");

    rig.json("link l3-4 --down");
    assert_eq!(
        rig.settled()["candidate_paths"][1]["disjointness"]["unprotected_leaves"],
        json!(["R2", "R4", "R5"])
    );
    rig.json("link l3-4 --up");
    assert_eq!(rig.settled()["candidate_paths"][1]["disjointness"]["scope"], "leaves");
    faults.assert_none();
    rig.run("policy add R1 3 R2 --live-live")
        .failed_with(&["it is for a path that is disjoint from another"]);
}

#[test]
fn the_second_tree_may_take_the_bandwidth_that_the_first_gives_up() {
    let rig = rig_with(&TRAP, |_| "bandwidth_mbps = 1000");
    let policy = rig.json("policy add R1 1 R4 --standby link --bandwidth-mbps 600");
    assert_eq!(trees(&policy), ["l1-3 l3-4", "l1-2 l2-4"]);
}

#[test]
fn live_live_finds_the_path_around_a_lan() {
    let links =
        [(1, 2, 10), (1, 3, 10), (2, 3, 10), (2, 4, 100), (3, 4, 100), (4, 5, 100), (1, 5, 100)];
    let rig = rig_with(&links, |[_, b]| if b <= 3 { "lan = \"switch\"" } else { "" });
    let policy = rig.json("policy add R1 1 R2 R4 R5 --standby link --live-live");
    assert_eq!(policy["candidate_paths"][1]["disjointness"]["scope"], "leaves");
}

#[test]
fn a_pair_is_installed_although_other_links_keep_changing() {
    // The leaves behind R4 make the search outlast many changes.
    let far = (6..=60).flat_map(|it| [(it - 1, it, 3), (it - 2, it, 4), (it / 2 + 1, it, 9)]);
    let far = far.filter(|link| link.0 >= 4).map(|(a, b, igp)| ((a, b), igp));
    let far =
        std::collections::BTreeMap::from_iter(far).into_iter().map(|((a, b), igp)| (a, b, igp));
    let rig = rig(&Vec::from_iter(TRAP.into_iter().chain([(4, 5, 1), (1, 61, 1)]).chain(far)));
    let leaves = Vec::from_iter((10..=60).step_by(3).map(|it| format!("R{it}"))).join(" ");
    rig.json(&format!("--no-wait policy add R1 1 {leaves} --objective least-cost --standby link"));
    let mut metrics = 2..;
    wait_until("the second tree", || {
        let patch = json!({ "igp": metrics.next() }).to_string();
        assert_eq!(rig.request("PATCH", "/links/l1-61", &patch).0, 204);
        let second = &rig.request("GET", "/policies/R1/1", "").1["candidate_paths"][1];
        Ok(second["state"] == "standby" && second["unreached"] == json!([]))
    })
    .unwrap();
}

#[test]
fn a_bypass_leaves_a_shared_risk_once_it_can() {
    let links = [(1, 2, 1), (1, 3, 1), (2, 3, 1), (1, 4, 5), (2, 4, 5)];
    let rig = rig_with(&links, |[a, b]| if a == 1 && b <= 3 { "srlgs = [7]" } else { "" });
    let uses_r4 =
        |policy: Value| policy["candidate_paths"][0]["instance"].to_string().contains("l2-4");
    assert!(uses_r4(rig.json("policy add R1 1 R2 --link-protection")));
    for (change, is_diverse) in [("--down", false), ("--up", true)] {
        rig.json(&format!("link l2-4 {change}"));
        assert_eq!(uses_r4(rig.settled()), is_diverse);
    }
}

#[test]
fn a_change_of_a_link_computes_only_the_trees_that_it_affects() {
    let rig = Rig::new();
    for words in ["R1 1 R7", "R1 2 R6", "R1 3 R2", "R6 4 R3 --objective least-cost"] {
        rig.json(&format!("policy add {words}"));
    }
    let computed_by = |words: &str| {
        let count =
            || (rig.settled(), rig.json("show status")["trees_planned"].as_u64().unwrap()).1;
        let before = count();
        rig.json(words);
        count() - before
    };
    assert_eq!(computed_by("link l2-4 --igp 9"), 0);
    assert_eq!(computed_by("link l2-4 --igp 8"), 0, "it is still too long for anyone");
    assert_eq!(computed_by("link l2-5 --down"), 1);
    assert_eq!(of_segments(&rig.settled(), "node"), "R1 R2 R3 R6 R7");
    assert_eq!(computed_by("link l2-4 --igp 1"), 1);
    assert_eq!(of_segments(&rig.settled(), "node"), "R1 R2 R4 R7");
    assert_eq!(computed_by("link l3-6 --te 3"), 2);
}

#[test]
fn a_link_that_would_draw_a_steered_copy_away_changes_its_sids() {
    let rig = Rig::new();
    rig.json("link l2-4 --igp 5 --colors red");
    let sids = |policy: &Value| {
        policy["candidate_paths"][0]["instance"]["segments"][0]["branches"][0]["sids"]
            .as_array()
            .unwrap()
            .len()
    };
    assert_eq!(
        sids(
            &rig.json("policy add R1 1 R7 --replication ingress --metric delay --exclude-any red")
        ),
        2
    );
    rig.json("link l2-4 --igp 1");
    assert_eq!(sids(&rig.settled()), 3);
}

#[test]
fn compute_finds_a_pair_or_says_what_to_try() {
    let folder = tempfile::tempdir().unwrap();
    let (path, keys) = (folder.path().join("t.toml"), TRAP.map(|(.., igp)| format!("igp = {igp}")));
    let links: Vec<_> =
        TRAP.iter().zip(&keys).map(|(&(a, b, _), keys)| (a, b, keys.as_str())).collect();
    std::fs::write(&path, Simulation::topology(Loopback::fresh(), 4, &links)).unwrap();
    let compute = |words: &str| {
        let mut command = std::process::Command::new(binary());
        run(command.args(["pce", "compute"]).arg(&path).args(words.split(' ')))
    };
    let pair = compute("R1 R4 --standby node --json").json();
    assert_eq!(["instance", "standby"].map(|it| links_of(&pair[it])), ["l1-3 l3-4", "l1-2 l2-4"]);
    assert_eq!(
        [&pair["standby"]["cost"], &pair["disjointness"]["scope"]],
        [&json!(7), &json!("trees")]
    );
    compute("R1 R2 R3 R4 --standby link")
        .failed_with(&["no two link-disjoint trees", "--live-live"]);
    let shown = compute("R1 R2 R3 R4 --standby link --live-live").succeeded().stdout;
    assert!(
        shown.contains(
            "The route to each leaf is link-disjoint from that of path main. Shared links: "
        ),
        "{shown}"
    );
}

#[test]
fn the_trees_come_close_to_known_answers() {
    let Some(steiner) = sample_folder("steiner") else { return };
    let report =
        treesid(&[&"bench", &"--json", &"--shrink", &"5", &"--instances", &steiner.join("..")])
            .json();
    assert_eq!(
        (&report["trees"]["least_cost"][0]["cost"], &report["trees"]["pairs"][0]["policies"]),
        (&json!(2392), &json!(32))
    );
    let mut targets = report["targets"].as_array().unwrap().clone();
    targets.retain(|target| !target["measure"].as_str().unwrap().starts_with("seconds"));
    assert!(
        targets.len() == 7 && targets.iter().all(|target| target["met"] == true),
        "{targets:#?}"
    );
}
