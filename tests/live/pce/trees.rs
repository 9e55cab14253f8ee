//! Each kind of tree and of change, with no packet lost or doubled.

use std::time::Duration;

use serde_json::json;
use treesid_lab::appendix::ControlledLab;

use super::Network;
use crate::live::pcep::delegation::assert_exact;
use crate::live::rig::{client, show};

#[test]
fn every_kind_of_tree_takes_over_from_the_last() {
    let network = Network::new("");
    network.json("policy add R1 1 R2 R6 R7");
    let stream = network.lab.lab.stream().unwrap();
    let kinds: [(&str, &[u8]); 7] = [
        ("--replication non-adjacent", &[1, 2, 6, 7]),
        ("--exclude-nodes R5", &[1, 2, 3, 4, 6, 7]),
        ("--replication ingress", &[1, 2, 6, 7]),
        ("--objective least-cost --exclude-nodes R3,R4", &[1, 2, 5, 6, 7]),
        ("--replication ingress --exclude-nodes R3,R5", &[1, 2, 6, 7]),
        ("--branch R1,R2 --branch R2,R3,R6,R7 --branch R7,R5,R2,R3,R6", &[1, 2, 6, 7]),
        ("--branch R1,R2,R4,R7 --branch R7,R6 --branch R6,R2", &[1, 2, 6, 7]),
    ];
    for (dataplane, (flags, holders)) in
        ["mpls", "srv6"].into_iter().flat_map(|dataplane| kinds.map(|kind| (dataplane, kind)))
    {
        let policy =
            network.json(&format!("path set R1 1 main --reset --dataplane {dataplane} {flags}"));
        assert_eq!(
            (&policy["state"], &network.holders()[..]),
            (&json!("up"), holders),
            "{dataplane} {flags}: {policy:#}"
        );
        stream.drain().unwrap_or_else(|_| panic!("{dataplane} {flags} does not deliver"));
    }
    assert_exact(stream);
    assert_eq!(network.json("show alerts")["alerts"], json!([]));
    assert_eq!(network.json("policy add R1 2 R2 --binding-sid mpls")["binding_sid"], 15999);
    assert_eq!(network.json("policy add R1 3 R2 --binding-sid 15900")["binding_sid"], 15900);
    (1..=3).for_each(|tree_id| drop(network.json(&format!("policy remove R1 {tree_id}"))));
    assert_eq!(
        (network.holders(), &show(network.lab.lab.router(1), "policies")["policies"]),
        (vec![], &json!([]))
    );
}

#[test]
fn leaves_come_and_go_and_the_others_lose_nothing() {
    let network = Network::new("");
    network.json("policy add R1 1 R6");
    let stream = network.lab.lab.stream_to(&[6]).unwrap();
    for flags in ["--replication adjacent", "--replication non-adjacent", "--dataplane srv6"] {
        let instance =
            network.json(&format!("path set R1 1 main {flags}"))["active_instance_id"].take();
        network.holders();
        for change in ["add R1 1 R7", "add R1 1 R2 R3", "remove R1 1 R7 R3", "remove R1 1 R2"] {
            assert_eq!(
                network.json(&format!("leaf {change}"))["active_instance_id"],
                instance,
                "{flags} {change}"
            );
            network.holders();
            stream.advance(50).unwrap();
        }
    }
    assert_exact(stream);
}

#[test]
fn a_policy_of_the_roots_file_gets_its_tree_and_follows_the_roots_leaves() {
    let mut network = Network::new(
        "[[policy]]\ntree_id = 1\nname = \"tv\"\nleaves = [\"192.0.2.2\", \"192.0.2.6\"]\n",
    );
    let policy = network.await_json("show policies", |list| list["policies"][0]["state"] == "up")["policies"][0].take();
    assert_eq!(
        (&policy["name"], &policy["active_path"], network.holders()),
        (&json!("tv"), &json!("tree-1-path-1"), vec![1, 2, 3, 6])
    );
    let stream = network.lab.lab.stream_to(&[2, 6]).unwrap();
    client(network.lab.lab.router(1), &[&"leaf", &"add", &"1", &"192.0.2.7", &"192.0.2.99"])
        .succeeded();
    let policy = network.await_json("policy show R1 1", |policy| {
        policy["leaf_count"] == 4 && policy["changing"] == false
    });
    assert_eq!(
        (&policy["reason"], network.holders()),
        (&json!("192.0.2.99 is not in the topology"), vec![1, 2, 3, 5, 6, 7])
    );
    network.json("path set R1 1 tree-1-path-1 --exclude-nodes R5");
    assert_eq!(network.holders(), [1, 2, 3, 4, 6, 7]);
    network.run("policy remove R1 1").failed_with(&["in its root's configuration"]);
    network.run("leaf remove R1 1 R7").failed_with(&["the root's own leaf"]);

    // A controller that has lost its database replaces the tree before it removes it.
    network.lose_database();
    assert_eq!(network.holders(), [1, 2, 3, 5, 6, 7]);
    assert_exact(stream);

    network.lab.lab.router(1).apply(&ControlledLab::router_config(1)).unwrap();
    network.await_json("show policies", |list| list["total"] == 0);
    assert_eq!(network.holders(), [0; 0]);
}

#[test]
fn trees_outlast_the_database_and_are_adopted_without_loss() {
    let mut network = Network::new("[[policy]]\ntree_id = 2\nleaves = [\"192.0.2.2\"]\n");
    network.json("policy add R1 1 R2 R6 R7 --dataplane srv6 --replication non-adjacent");
    // Only the database knows of this leaf, so the root's file is not enough to replace the tree.
    network.json("leaf add R1 2 R4");
    let (before, stream) = (network.holders(), network.lab.lab.stream().unwrap());
    network.lose_database();
    assert_eq!(
        (network.holders(), &network.json("show status")["unknown_trees"]),
        (before, &json!(2))
    );
    stream.advance(100).unwrap();

    assert_eq!(network.json("unknown adopt --all")["policies_up"], 2);
    assert_eq!(network.holders(), [1, 1, 2, 2, 3, 4, 5, 6, 7]);
    assert_eq!(network.json("policy show R1 1")["candidate_paths"][0]["spec"]["dataplane"], "srv6");
    assert_eq!(network.json("show unknown")["unknown_trees"], json!([]));
    assert_exact(stream);
}

#[test]
fn a_tree_that_the_root_refuses_is_shown_as_refused_and_installed_once_the_label_is_there() {
    let network =
        Network::start("[trees]\nrefusal_retry_seconds = 2\nattempts = 1\n", |_| String::new());
    let (root, whole) = (network.lab.lab.router(1), ControlledLab::router_config(1));
    root.apply(&whole.replace("label = 16006", "label = 16106")).unwrap();
    network.lab.wait_sessions(7).unwrap();
    network.json("policy add R1 1 R6");
    let stream = network.lab.lab.stream_to(&[6]).unwrap();
    let shown = network.run("path set R1 1 main --replication ingress").succeeded().stdout;
    for text in ["is up, degraded", "a route for label 16006", "R2: <15000> by l12", "but refused"]
    {
        assert!(shown.contains(text), "{shown}");
    }
    root.apply(&whole).unwrap();
    network.await_json("policy show R1 1", |policy| {
        policy["degraded"] == false && policy["changing"] == false
    });
    assert_eq!(network.holders(), [1, 6]);
    assert_exact(stream);
}

#[test]
fn a_link_that_loses_carrier_is_left_and_a_router_that_restarts_is_programmed_again() {
    let mut network = Network::new("");
    network.json("policy add R1 1 R2 R6 R7");
    let stream = network.lab.lab.stream_to(&[2, 6]).unwrap();
    network.lab.lab.set_link((5, 7), false).unwrap();
    network.await_json("policy show R1 1", |policy| policy["active_instance_id"] == 2);
    assert_eq!(
        (network.holders(), &network.json("show status")["failed_links"]),
        (vec![1, 2, 3, 4, 6, 7], &json!(["l57"]))
    );
    assert_exact(stream);
    for router in [4, 1] {
        network.lab.lab.router_mut(router).restart().unwrap();
        let restarted = network.lab.lab.router(router);
        treesid_lab::wait_until("its segment", || {
            Ok(!restarted.client().segments()?.segments.is_empty())
        })
        .unwrap();
        network.await_json("policy show R1 1", |policy| {
            policy["state"] == "up" && policy["changing"] == false
        });
        assert_exact(network.lab.lab.stream().unwrap());
    }
}

#[test]
fn killing_the_controller_in_the_middle_of_a_move_costs_no_packet() {
    let mut network = Network::new("");
    network.json("policy add R1 1 R2 R6 R7");
    network.json("link l24 --igp 2");
    network.json("link l67 --igp 5");
    let stream = network.lab.lab.stream().unwrap();
    for round in 0..16 {
        let igp = Some(if round % 2 == 0 { 10 } else { 1 });
        network
            .lab
            .api(|client| {
                client.patch_link(
                    "l25",
                    &treesid_pce::topology::LinkPatch { igp, ..Default::default() },
                )
            })
            .unwrap();
        // It only chooses the moment of the kill.
        std::thread::sleep(Duration::from_micros(round * round * 60));
        network.lab.controller.restart().unwrap();
        network.lab.wait_sessions(7).unwrap();
        assert_eq!(network.holders(), [1, 2, 3, 4 + round as u8 % 2, 6, 7]);
        if round % 3 == 2 {
            // Routers back off ever further while their sessions are shorter than this.
            let is_steady = |router: &serde_json::Value| router["up_seconds"].as_u64() >= Some(2);
            network.await_json("show routers", |list| {
                list["routers"].as_array().unwrap().iter().all(is_steady)
            });
        }
    }
    assert_exact(stream);
}

#[test]
fn a_bypass_repairs_a_link_with_no_controller_and_the_tree_then_moves() {
    for dataplane in ["mpls", "srv6"] {
        let mut network = Network::new("");
        let policy = network
            .json(&format!("policy add R1 1 R2 R6 R7 --link-protection --dataplane {dataplane}"));
        let segments = &policy["candidate_paths"][0]["instance"]["segments"];
        assert_eq!(
            (&segments[0]["branches"][0]["bypass"], &segments[1]["branches"][1]["bypass"]),
            (&json!(null), &json!(["l24", "l47", "l57"])),
            "{policy:#}"
        );
        network.lab.controller.kill();
        let others = network.lab.lab.stream_to(&[2, 6]).unwrap();
        network.lab.lab.set_link((2, 5), false).unwrap();
        crate::live::rig::await_shown(
            network.lab.lab.router(2),
            "segments",
            "/segments/0/branches/1/state",
            "backup",
        );
        assert_exact(others);

        let stream = network.lab.lab.stream().unwrap();
        stream.drain().unwrap();
        network.lab.controller.restart().unwrap();
        network.await_json("policy show R1 1", |policy| policy["active_instance_id"] == 2);
        assert_eq!(network.holders(), [1, 2, 3, 4, 6, 7]);
        assert_exact(stream);
    }
}
