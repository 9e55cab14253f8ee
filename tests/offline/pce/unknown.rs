//! No new database, old backup or second controller stops traffic that nobody asked to stop.

use std::fs;

use serde_json::{Value, json};

use super::rig::*;

/// Waits until the controller has heard every router and settled, and returns its unknown trees.
fn unknown(rig: &Rig, sessions: usize) -> Value {
    rig.await_sessions(sessions);
    rig.settled();
    rig.json("show unknown")["unknown_trees"].take()
}

/// Takes a node or a link out of the topology file, and returns what the file had.
fn without(rig: &Rig, name: &str) -> String {
    let path = rig.controller.path("topology.toml");
    let whole = fs::read_to_string(&path).unwrap();
    let tables = whole.split("[[").skip(1).filter(|table| !table.contains(&format!("{name:?}")));
    fs::write(path, String::from_iter(tables.map(|table| format!("[[{table}")))).unwrap();
    whole
}

#[test]
fn a_new_database_keeps_every_tree_until_it_is_adopted_or_removed() {
    let mut rig = Rig::new();
    rig.json("policy add R1 1 R6 R7 --name news --replication non-adjacent");
    rig.json("path add R1 1 spare --preference 50");
    rig.json("policy add R7 2 R3");
    rig.settled();
    rig.take_requests();
    let faults = rig.watch(&[6, 7]);
    rig.restart_with(None);
    let trees = unknown(&rig, 7);
    assert_eq!(
        (&trees[0]["name"], &trees[0]["leaves"], &trees[1]["root"], rig.take_requests()),
        (&json!("news"), &json!(["R6", "R7"]), &json!("R7"), vec![])
    );
    rig.assert_shown("show alerts", "policy R1 1: R1 has a candidate path that is not in the");
    rig.assert_shown("show status", "Unknown trees: 2");

    // A new policy takes neither the Tree-ID nor a SID of an unknown tree.
    rig.run("policy add R1 1 R2").failed_with(&["first adopt or remove that unknown tree"]);
    assert_eq!(of_segments(&rig.json("policy add R1 3 R6"), "sid"), ["15003"; 4].join(" "));
    rig.assert_shown("policy add R1 4 R6 --tree-sid 15000", "SID 15000 is in use on R1");
    for words in ["policy remove R1 3", "policy remove R1 4"] {
        rig.json(words);
    }

    let policy = rig.json("unknown adopt R1 1");
    assert_eq!(
        [&policy["state"], &policy["name"], &policy["active_path"], &policy["leaves"]],
        [&json!("up"), &json!("news"), &json!("main"), &json!(["R6", "R7"])]
    );
    assert_eq!(policy["candidate_paths"][1]["spec"]["preference"], 50);
    assert_eq!(rig.network().deliveries((7, 2)), [3]);
    rig.json("unknown remove R7 2");
    assert_eq!((unknown(&rig, 7), rig.network().entries()), (json!([]), 2 * 7));
    rig.run("unknown adopt R7 2").failed_with(&["R7 has no unknown tree 2"]);
    faults.assert_none();
}

#[test]
fn an_old_backup_changes_nothing_until_it_is_told_which_version_is_right() {
    let cases: [(&[&str], &str); 5] = [
        (&["leaf add R1 1 R7"], "R2 makes copies for instance 1 that are not in the database"),
        (&["leaf add R1 1 R3 R7"], "makes copies for instance 1"),
        (&["leaf add R1 1 R7", "link l2-3 --igp 9"], "R1 uses instance 2, which is not in the"),
        (&["leaf add R1 1 R7", "path add R1 1 new --preference 200"], "has a candidate path"),
        (&["policy remove R1 1", "policy add R1 1 R6 R7"], "has a candidate path"),
    ];
    for (index, (changes, reason)) in cases.into_iter().enumerate() {
        let mut rig = Rig::new();
        rig.json("policy add R1 1 R6");
        let backup = rig.back_up();
        for words in changes.iter().chain(&["policy add R7 2 R1"]) {
            rig.json(words);
            rig.settled();
        }
        rig.take_requests();
        let faults = rig.watch(&[6, 7]);
        rig.restart_with(Some(&backup));
        let trees = unknown(&rig, 7);
        assert!(trees[0]["reason"].as_str().unwrap().contains(reason), "{changes:?}: {trees:#}");
        assert_eq!((&trees[1]["tree_id"], rig.take_requests()), (&json!(2), vec![]), "{changes:?}");
        rig.assert_shown("show policies", reason);
        rig.run("leaf add R1 1 R4").failed_with(&["first adopt or remove"]);

        if index % 2 == 0 {
            rig.json("unknown adopt --all");
            assert_eq!(rig.settled()["leaves"], json!(["R6", "R7"]), "{changes:?}");
            assert_eq!(rig.network().deliveries((7, 2)), [1]);
        } else {
            rig.watch(&[]);
            for words in ["unknown remove R1 1", "unknown remove R7 2"] {
                rig.json(words);
            }
            rig.settled();
            let network = rig.network();
            assert_eq!((network.deliveries(TREE), network.entries()), (vec![6], 5), "{changes:?}");
        }
        assert_eq!((unknown(&rig, 7), &rig.settled()["state"]), (json!([]), &json!("up")));
        faults.assert_none();
    }
}

#[test]
fn any_backup_of_a_random_history_can_be_restored_and_adopted_without_loss() {
    let (mut rig, mut random) =
        (Rig::new(), fastrand::Rng::with_seed(crate::support::seed::seed()));
    rig.json("policy add R1 1 R6");
    let mut backups = Vec::new();
    for _ in 0..12 {
        rig.watch(&[]);
        for step in 0..3 {
            let leaves = ["R2", "R3", "R4", "R5", "R7"].into_iter().filter(|_| random.bool());
            let leaves = Vec::from_iter(leaves).join(" ");
            let replication = random.choice(["adjacent", "non-adjacent", "ingress"]).unwrap();
            rig.json(&match random.u8(..4) {
                0 => format!("path set R1 1 main --replication {replication}"),
                1 => format!("link l2-3 --igp {}", random.u8(1..6)),
                _ => format!("leaf set R1 1 R6 {leaves}"),
            });
            backups.extend((step == 0).then(|| rig.back_up()));
        }
        rig.settled();
        let leaves = rig.network().deliveries(TREE);
        let faults = rig.watch(leaves.leak());
        rig.restart_with(random.choice(&backups).map(Vec::as_slice));
        if unknown(&rig, 7)[0]["active_instance_id"].is_number() {
            rig.json("unknown adopt R1 1");
        }
        let policy = rig.settled();
        let entries = 1 + of_segments(&policy, "node").split(' ').count();
        assert_eq!((&policy["state"], rig.network().entries()), (&json!("up"), entries));
        faults.assert_none();
    }
}

#[test]
fn an_old_backup_spares_a_leaf_whose_upstream_router_has_no_session() {
    let mut rig = Rig::with(&format!("wait_seconds = 1\n{QUICK}"), |topology| topology);
    rig.json("policy add R1 1 R6");
    let backup = rig.back_up();
    rig.json("leaf add R1 1 R7");
    rig.take_requests();
    rig.network().router(2).is_offline = true;
    rig.restart_with(Some(&backup));
    assert_eq!(
        unknown(&rig, 6)[0]["reason"],
        "instance 1 has a leaf R7 that is not in the database"
    );
    assert_eq!(rig.take_requests(), [""; 0]);
}

#[test]
fn an_old_backup_spares_a_transit_node_that_became_a_leaf_and_has_no_session() {
    let mut rig = Rig::with(&format!("wait_seconds = 1\n{QUICK}"), |topology| topology);
    rig.json("policy add R1 1 R6");
    let backup = rig.back_up();
    rig.json("leaf add R1 1 R3");
    rig.take_requests();
    let faults = rig.watch(&[3, 6]);
    rig.network().router(3).is_offline = true;
    rig.restart_with(Some(&backup));
    assert_eq!(
        (&unknown(&rig, 6)[0]["reason"], rig.take_requests()),
        (&json!("instance 1 has a leaf R3 that is not in the database"), vec![])
    );
    rig.network().router(3).is_offline = false;
    unknown(&rig, 7);
    assert_eq!(rig.json("unknown adopt R1 1")["leaves"], json!(["R3", "R6"]));
    faults.assert_none();
}

#[test]
fn a_leaf_that_an_old_backup_lacks_outlasts_the_restart_of_the_router_that_had_its_branch() {
    for (leaf, restarted, leaves) in [("R7", 2, [6, 7]), ("R3", 3, [3, 6])] {
        let mut rig = Rig::new();
        rig.json("policy add R1 1 R6");
        let backup = rig.back_up();
        rig.json(&format!("leaf add R1 1 {leaf}"));
        rig.restart_with(Some(&backup));
        assert_eq!(unknown(&rig, 7)[0]["tree_id"], 1);
        rig.network().router(restarted).reboot();
        rig.await_deliveries(&leaves);
        assert_eq!((unknown(&rig, 7), &rig.settled()["state"]), (json!([]), &json!("up")));
        rig.assert_shown("show alerts", &format!("a leaf {leaf} that the database lacked"));
    }
}

#[test]
fn a_failure_in_an_unknown_tree_is_shown_and_alerted() {
    let mut rig = Rig::new();
    rig.json("policy add R1 1 R6");
    rig.restart_with(None);
    unknown(&rig, 7);
    let await_damage = |damage: &str| {
        for route in ["/unknown-trees", "/alerts"] {
            rig.await_value(route, |view| view.to_string().contains(damage));
        }
    };
    rig.network().set_link((2, 3), false);
    await_damage("R2 has a branch that is down");
    rig.network().set_link((2, 3), true);
    rig.await_value("/unknown-trees", |view| !view.to_string().contains("is down"));
    rig.network().router(3).reboot();
    await_damage("R3 has lost its segment");
    rig.json("unknown adopt R1 1");
    rig.await_deliveries(&[6]);
}

#[test]
fn a_stale_standby_leaves_a_root_that_has_restarted_to_the_other_controller() {
    let mut rig = Rig::new();
    rig.json("policy add R1 1 R6");
    let backup = rig.back_up();
    for words in ["policy remove R1 1", "policy add R1 1 R7"] {
        rig.json(words);
        rig.settled();
    }
    rig.network().set_delegated(false);
    rig.restart_with(Some(&backup));
    unknown(&rig, 7);
    rig.take_requests();
    rig.network().router(1).reboot();
    let view = rig.await_value("/unknown-trees", |view| {
        view["unknown_trees"][0]["reason"] == "R2 has a segment that is not in the database"
    });
    assert_eq!(view["unknown_trees"][0]["delegated"], false);
    unknown(&rig, 7);
    assert_eq!(rig.take_requests(), [""; 0]);
    rig.assert_shown("show policies", "another controller has that unknown tree");
}

#[test]
fn a_link_that_is_missing_from_the_topology_keeps_its_traffic() {
    let mut rig = Rig::new();
    rig.json("policy add R1 1 R6 R7");
    let faults = rig.watch(&[6, 7]);
    without(&rig, "l1-2");
    rig.controller.restart().unwrap();
    unknown(&rig, 7);
    rig.assert_shown("show policies", "without link l1-2, which is not in the topology");
    assert_eq!(rig.network().deliveries(TREE), [6, 7]);
    faults.assert_none();
}

#[test]
fn a_policy_that_was_added_before_its_root_reported_does_not_displace_its_tree() {
    let mut rig = Rig::new();
    rig.json("policy add R1 1 R6 R7");
    let faults = rig.watch(&[6, 7]);
    (1..=7).for_each(|router| rig.network().router(router).is_offline = true);
    rig.restart_with(None);
    rig.json("policy add R1 1 R4 --preference 200 --no-wait");
    (1..=7).for_each(|router| rig.network().router(router).is_offline = false);
    assert_eq!(unknown(&rig, 7)[0]["leaves"], json!(["R6", "R7"]));
    rig.json("policy remove R1 1");
    assert_eq!(unknown(&rig, 7)[0]["active_instance_id"], 1);
    faults.assert_none();
}

#[test]
fn a_router_that_is_missing_from_the_topology_keeps_its_traffic() {
    for (missing, has_database) in [("R1", false), ("R7", false), ("R7", true), ("R6", true)] {
        let mut rig = Rig::new();
        rig.json("policy add R1 1 R6 R7");
        let (faults, backup) = (rig.watch(&[6, 7]), rig.back_up());
        let whole = without(&rig, missing);
        rig.restart_with(has_database.then_some(&backup));
        assert_eq!(unknown(&rig, 6).as_array().unwrap().len(), usize::from(!has_database));
        match (missing, has_database) {
            ("R1", _) => {
                rig.assert_shown("show unknown", "its root is not in the topology");
                rig.run("unknown adopt 192.0.2.1 1").failed_with(&["first be in the topology"]);
            }
            (_, false) => rig.assert_shown("unknown adopt R1 1", "it keeps the adopted instance 1"),
            (_, true) => rig.assert_shown("show policies", ", which is not in the topology"),
        }
        fs::write(rig.controller.path("topology.toml"), whole).unwrap();
        rig.controller.restart().unwrap();
        unknown(&rig, 7);
        rig.json("unknown adopt --all");
        let policy = rig.settled();
        assert_eq!((&policy["warnings"], rig.network().entries()), (&json!([]), 7), "{policy:#}");
        faults.assert_none();
    }
}

#[test]
fn a_second_controller_lists_the_trees_and_keeps_them_when_it_gets_the_delegations() {
    let mut rig = Rig::new();
    rig.json("policy add R1 1 R6 R7");
    rig.take_requests();
    rig.network().set_delegated(false);
    rig.restart_with(None);
    assert_eq!(unknown(&rig, 7)[0]["delegated"], false);
    assert!(!rig.controller.log().contains("not in the database"), "the first controller has it");
    for words in ["unknown adopt R1 1", "unknown remove R1 1"] {
        rig.run(words).failed_with(&["has not delegated"]);
    }
    rig.run("policy add R1 1 R2").failed_with(&["unknown tree"]);
    rig.network().set_delegated(true);
    rig.await_value("/alerts", |alerts| alerts.to_string().contains("not in the database"));
    assert_eq!((&unknown(&rig, 7)[0]["delegated"], rig.take_requests()), (&json!(true), vec![]));
}

#[test]
fn what_the_controller_made_is_still_removed_after_a_restart() {
    let mut rig = Rig::new();
    rig.json("policy add R1 1 R7");
    rig.json("policy add R4 2 R5");
    rig.network().router(5).is_offline = true;
    rig.await_sessions(6);
    for words in ["link l2-5 --igp 10", "policy remove R4 2"] {
        rig.json(words);
    }
    rig.settled();
    assert_eq!(rig.network().router(5).entries(), 2);
    rig.controller.restart().unwrap();
    rig.await_sessions(6);
    rig.network().router(5).is_offline = false;
    assert_eq!((unknown(&rig, 7), rig.network().entries()), (json!([]), 5));

    // Nothing is left of the deleted policy in the database either.
    rig.controller.kill();
    let database = rusqlite::Connection::open(rig.controller.path("pce.db")).unwrap();
    assert_eq!(database.query_row("SELECT count(*) FROM policies", [], |row| row.get(0)), Ok(1));
}

#[test]
fn a_segment_is_removed_however_often_its_tree_has_moved_while_its_router_was_away() {
    let mut rig = Rig::with(&format!("wait_seconds = 1\n{QUICK}"), |topology| topology);
    rig.json("policy add R1 1 R7");
    rig.network().router(5).is_offline = true;
    rig.json("link l2-5 --igp 100");
    rig.settled();
    // The controller then no longer has R5's reports.
    rig.controller.restart().unwrap();
    rig.await_sessions(6);
    for metric in [10, 1].repeat(40) {
        rig.json(&format!("link l2-4 --igp {metric}"));
    }
    let instance = rig.settled()["active_instance_id"].as_u64();
    assert_eq!((instance > Some(80), rig.network().router(5).entries()), (true, 1));
    rig.network().router(5).is_offline = false;
    assert_eq!((unknown(&rig, 7), rig.network().router(5).entries()), (json!([]), 0));
}

#[test]
fn a_segment_is_removed_however_often_its_tree_has_moved_before_its_router_answers() {
    let rig = Rig::with(&format!("answer_seconds = 600\n{QUICK}"), |topology| topology);
    rig.network().router(5).is_paused = true;
    rig.json("policy add R1 1 R7 --no-wait");
    rig.await_value("/policies/R1/1", |_| rig.network().router(7).entries() == 1);
    rig.json("link l2-5 --down --no-wait");
    for (metric, instance) in [10, 1].repeat(40).into_iter().zip(2..) {
        rig.await_value("/policies/R1/1", |policy| policy["active_instance_id"] == instance);
        rig.json(&format!("link l2-4 --igp {metric} --no-wait"));
    }
    rig.take_requests();
    rig.network().router(5).is_paused = false;
    assert_eq!((unknown(&rig, 7), rig.network().router(5).entries()), (json!([]), 0));
    assert!(rig.take_requests().contains(&"R5 remove".into()));
}
