//! The order of requests, SIDs, and changes that disturb no leaf (RFC 9960 5.4 and 5.5).

use std::process::Command;
use std::time::Duration;

use serde_json::json;

use super::rig::*;
use crate::support::cli::{binary, run};
use crate::support::released::assert_keys_kept;

#[test]
fn a_tree_is_built_from_the_leaves_moved_before_it_is_broken_and_removed_from_the_root() {
    let rig = Rig::with("[trees]\ndrain_milliseconds = 300\n", |topology| topology);
    let policy = rig.json("policy add R1 1 R2 R6 R7");
    assert_eq!(
        (&policy["state"], of_segments(&policy, "sid")),
        (&json!("up"), ["15000"; 6].join(" "))
    );
    let requests = rig.take_requests();
    assert_eq!(
        sorted(&requests[..6]),
        "R1 path, R2 segment, R3 segment, R5 segment, R6 segment, R7 segment"
    );
    assert_eq!(requests[6..], ["R1 segment", "R1 path"]);

    let faults = rig.watch(&[2, 6, 7]);
    rig.json("link l2-5 --igp 10");
    let policy = rig.settled();
    assert_eq!(
        (of_segments(&policy, "node").as_str(), &policy["active_instance_id"]),
        ("R1 R2 R3 R4 R6 R7", &json!(2))
    );
    let times: Vec<_> =
        rig.network().requests.iter().flatten().map(|request| request.when).collect();
    let requests = rig.take_requests();
    assert_eq!(requests[5..7], ["R1 segment", "R1 path"]);
    assert_eq!(
        sorted(&requests[7..]),
        "R1 remove, R2 remove, R3 remove, R5 remove, R6 remove, R7 remove"
    );
    assert!(times[7] - times[6] >= Duration::from_millis(300));
    faults.assert_none();

    rig.json("link l2-5 --igp 1");
    assert_eq!(rig.take_requests(), [""; 0], "a tree does not move for one that is only as good");
    rig.json("policy remove R1 1");
    rig.settled();
    assert_eq!((rig.take_requests()[0].as_str(), rig.network().entries()), ("R1 remove", 0));
}

#[test]
fn a_leaf_joins_and_leaves_in_the_same_instance_and_only_its_branch_changes() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R6");
    rig.take_requests();
    let faults = rig.watch(&[6]);
    assert_eq!(rig.json("leaf add R1 1 R7")["active_instance_id"], 1);
    let mut requests = rig.take_requests();
    requests.retain(|request| request != "R1 path");
    assert_eq!(
        (sorted(&requests[..2]).as_str(), &requests[2..]),
        ("R5 segment, R7 segment", &["R2 segment".into()][..])
    );
    assert_eq!(rig.network().deliveries(TREE), [6, 7]);

    rig.json("leaf remove R1 1 R7");
    assert_eq!(rig.settled()["active_instance_id"], 1);
    let requests = rig.take_requests();
    assert_eq!(
        (requests[..2].join(", "), sorted(&requests[2..])),
        ("R1 path, R2 segment".into(), "R5 remove, R7 remove".into())
    );
    assert_eq!(rig.network().deliveries(TREE), [6]);
    faults.assert_none();
}

#[test]
fn a_leaf_that_rejoins_while_its_branch_drains_keeps_the_instance_and_its_segments() {
    for replication in ["adjacent", "non-adjacent", "ingress"] {
        let rig = Rig::with("[trees]\ndrain_milliseconds = 600000\n", |topology| topology);
        rig.json(&format!("policy add R1 1 R6 R7 --replication {replication}"));
        let faults = rig.watch(&[6]);
        rig.json("leaf remove R1 1 R7");
        rig.take_requests();
        let policy = rig.json("leaf add R1 1 R7");
        assert_eq!(
            (&policy["active_instance_id"], &policy["draining_instance_ids"]),
            (&json!(1), &json!([]))
        );
        assert_eq!((rig.take_requests().len(), rig.network().deliveries(TREE)), (2, vec![6, 7]));

        // A draining transit node can become a leaf too.
        rig.json("leaf remove R1 1 R7");
        assert_eq!(rig.json("leaf add R1 1 R5")["active_instance_id"], 1, "{replication}");
        assert_eq!(rig.network().deliveries(TREE), [5, 6]);
        faults.assert_none();
    }
}

#[test]
fn a_fork_appears_in_the_middle_of_a_branch_and_goes_again() {
    let rig = Rig::new();
    assert_eq!(
        of_segments(&rig.json("policy add R1 1 R6 --replication non-adjacent"), "node"),
        "R1 R6"
    );
    let faults = rig.watch(&[6]);
    assert_eq!(of_segments(&rig.json("leaf add R1 1 R4 R1"), "node"), "R1 R2 R4 R6");
    assert_eq!(rig.network().deliveries(TREE), [1, 4, 6]);
    rig.json("leaf set R1 1 R6");
    let policy = rig.settled();
    assert_eq!(
        (
            of_segments(&policy, "node").as_str(),
            &policy["active_instance_id"],
            rig.network().entries()
        ),
        ("R1 R6", &json!(1), 3)
    );
    faults.assert_none();
}

#[test]
fn the_tree_sid_is_the_same_wherever_the_blocks_allow() {
    let block = |topology: String, node: &str, block: &str| {
        topology.replace(
            &format!("name = \"{node}\"\n"),
            &format!("name = \"{node}\"\nlabels = {block}\n"),
        )
    };
    let rig = Rig::with(QUICK, |topology| {
        block(block(topology, "R3", "[15500, 15500]"), "R4", "[900, 901]")
    });
    assert_eq!(of_segments(&rig.json("policy add R1 1 R3"), "sid"), "15500 15500 15500");
    assert_eq!(of_segments(&rig.json("policy add R1 2 R4"), "sid"), "15501 15501 900");
    let starved = rig.json("policy add R1 3 R3");
    assert_eq!(
        (&starved["state"], &starved["reason"]),
        (&json!("down"), &json!("the block of SIDs on R3 is used up"))
    );
    rig.json("policy remove R1 1");
    rig.await_value("/policies/R1/3", |policy| policy["state"] == "up");
}

#[test]
fn a_static_sid_is_honored_and_comes_back_after_a_move() {
    let rig = Rig::new();
    assert_eq!(
        of_segments(&rig.json("policy add R1 1 R7 --tree-sid 15001"), "sid"),
        "15001 15001 15001 15001"
    );
    let others =
        [2, 3].map(|tree_id| of_segments(&rig.json(&format!("policy add R6 {tree_id} R3")), "sid"));
    assert_eq!(others, ["15000 15000", "15002 15002"], "it is kept free on every node");
    assert_eq!(
        rig.json("policy add R2 4 R3 --tree-sid 15001")["reason"],
        "SID 15001 is in use on R2, by policy R1 1"
    );

    let faults = rig.watch(&[7]);
    rig.json("policy remove R2 4");
    rig.json("link l5-7 --down");
    let policy = rig.await_value("/policies/R1/1", |policy| {
        policy["active_instance_id"] == 3 && policy["changing"] == false
    });
    assert_eq!(
        (of_segments(&policy, "node"), of_segments(&policy, "sid")),
        ("R1 R2 R4 R7".into(), ["15001"; 4].join(" "))
    );
    faults.assert_none();
}

#[test]
fn bandwidth_is_reserved_shared_during_a_move_and_given_back() {
    let rig = Rig::new();
    assert_eq!(
        of_segments(&rig.json("policy add R1 1 R7 --bandwidth-mbps 60"), "node"),
        "R1 R2 R5 R7"
    );
    assert_eq!(
        of_segments(&rig.json("policy add R2 2 R7 --bandwidth-mbps 60"), "node"),
        "R2 R4 R7"
    );
    assert_eq!(
        rig.json("policy add R7 3 R1 --bandwidth-mbps 100")["state"],
        "up",
        "each direction has its own"
    );
    assert_eq!(
        rig.json("policy add R1 4 R2 --bandwidth-mbps 60")["candidate_paths"][0]["unreached"][0]["constraint"],
        "bandwidth"
    );
    rig.json("link l2-5 --igp 10");
    assert_eq!(of_segments(&rig.settled(), "node"), "R1 R2 R3 R6 R7", "both instances fit l1-2");
    assert_eq!(
        rig.json("show status")["reservations"][0],
        json!({ "link": "l1-2", "from": "R1", "mbps": 60 })
    );
    rig.json("policy remove R1 1");
    rig.await_value("/policies/R1/4", |policy| policy["state"] == "up");
}

#[test]
fn the_preferred_path_is_active_and_a_disjoint_one_follows_its_moves() {
    let rig = Rig::new();
    rig.json("policy add R2 1 R7");
    let links = |policy: &serde_json::Value| {
        [0, 1].map(|path| {
            policy["candidate_paths"][path]["instance"]["segments"][0]["branches"][0]["links"][0]
                .clone()
        })
    };
    let policy =
        rig.json("path add R2 1 spare --preference 50 --disjoint-from main --disjointness node");
    assert_eq!(
        (links(&policy), &policy["candidate_paths"][1]["state"]),
        (["l2-5", "l2-4"].map(Into::into), &json!("standby"))
    );
    rig.json("link l5-7 --down");
    assert_eq!(links(&rig.json("policy show R2 1")), ["l2-4", "l2-3"]);
    assert_eq!(rig.json("path set R2 1 spare --preference 200")["active_path"], "spare");
    rig.run("path remove R2 1 main").failed_with(&["path \"spare\" is disjoint from it"]);
    assert_eq!(rig.json("path remove R2 1 spare")["active_path"], "main");
    assert_eq!(rig.network().deliveries((2, 1)), [7]);
}

#[test]
fn a_path_that_misses_a_leaf_gives_way_to_one_that_does_not() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R2 R7");
    rig.json("path add R1 1 spare --preference 50");
    let faults = rig.watch(&[2, 7]);
    let policy = rig.json("path set R1 1 main --max-delay-us 1");
    assert_eq!(
        (&policy["state"], &policy["active_path"]),
        (&json!("up"), &json!("spare")),
        "{policy:#}"
    );
    assert_eq!(rig.json("path set R1 1 main --reset")["active_path"], "main");
    faults.assert_none();
}

#[test]
fn the_benchmark_checks_its_trees() {
    let words = ["bench", "--json", "--only", "controller", "--shrink", "50", "--rounds", "2"];
    let results = &run(Command::new(binary()).args(words)).json()["controller"];
    assert_keys_kept("bench-controller", results);
    assert!(
        results["policies"] == 200 && results["entries"].as_u64() > Some(200 * 12),
        "{results}"
    );
}
