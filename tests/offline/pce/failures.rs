//! Routers that refuse, go silent, restart, or report a branch down.

use std::io::Read;
use std::net::{SocketAddr, TcpStream};

use serde_json::json;

use super::rig::*;

fn count(requests: &[String], wanted: &str) -> usize {
    requests.iter().filter(|request| *request == wanted).count()
}

#[test]
fn a_sid_that_a_router_has_in_use_is_retried_and_then_replaced() {
    let rig = Rig::new();
    rig.network().router(5).taken_labels.insert(15000);
    rig.json("policy add R1 1 R7");
    assert_eq!(of_segments(&rig.settled(), "sid"), "15001 15001 15001 15001");
    assert_eq!((count(&rig.take_requests(), "R5 refused"), rig.network().entries()), (3, 5));
    assert!(
        rig.controller.log().contains("policy R1 1: R5 answered its segment with error 31/2"),
        "{}",
        rig.controller.log()
    );
}

#[test]
fn a_run_of_sids_that_another_daemon_holds_is_skipped_and_named() {
    let rig = Rig::new();
    rig.network().router(2).taken_labels.extend(15000..15100);
    let policy = rig.json("policy add R1 1 R3");
    assert_eq!((&policy["state"], &policy["warnings"]), (&json!("up"), &json!([])));
    rig.assert_shown("show alerts", "SID 15000, 15001, 15018 is in use or out of range on R2");

    // A new leaf that holds the Tree-SID gets another SID in the same instance.
    rig.network().router(6).taken_labels.insert(15275);
    let policy = rig.json("leaf add R1 1 R6");
    assert_eq!(
        (of_segments(&policy, "sid"), &policy["active_instance_id"]),
        ("15275 15275 15275 15276".into(), &json!(4))
    );
    rig.assert_shown("policy add R1 2 R2 --tree-sid 15002", "SID 15002, which may be in use there");
}

#[test]
fn a_router_that_keeps_refusing_is_gone_around_or_left_out() {
    let rig = Rig::new();
    [5, 6].into_iter().for_each(|router| rig.network().router(router).refuses_segments = true);
    rig.json("policy add R1 1 R6 R7");
    let policy = rig.settled();
    assert_eq!(
        (&policy["state"], of_segments(&policy, "node").as_str()),
        (&json!("partial"), "R1 R2 R4 R7")
    );
    assert!(
        policy["reason"].as_str().unwrap().starts_with("R6 answered its segment with error 31/2"),
        "{policy:#}"
    );
    // Three tries for each of its four SIDs, and for up to four that R5 ended first.
    assert!((12..=24).contains(&count(&rig.take_requests(), "R6 refused")));
    assert_eq!(rig.network().entries(), 5);
    rig.network().router(6).refuses_segments = false;
    assert_eq!(rig.json("policy reoptimize R1 1")["state"], "up");
}

#[test]
fn when_the_root_refuses_the_new_instance_is_rolled_back_and_the_old_one_stays() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R7");
    let faults = rig.watch(&[7]);
    rig.network().router(1).refuses_segments = true;
    rig.json("link l2-5 --igp 10");
    let policy = rig.settled();
    assert_eq!(
        (&policy["state"], &policy["active_instance_id"], rig.network().entries()),
        (&json!("up"), &json!(1), 5)
    );
    assert!(
        policy["candidate_paths"][0]["reason"]
            .as_str()
            .unwrap()
            .starts_with("R1 answered its segment with error 31/2")
    );
    assert_eq!(count(&rig.take_requests(), "R1 refused"), 12);
    faults.assert_none();
}

#[test]
fn alerts_reach_the_log_at_a_bounded_rate() {
    let rig = Rig::new();
    rig.network().router(1).refuses_segments = true;
    let started = std::time::Instant::now();
    for tree_id in 1..=300 {
        assert_eq!(
            rig.request(
                "POST",
                "/policies",
                &json!({ "root": "R1", "tree_id": tree_id, "leaves": ["R2"] }).to_string()
            )
            .0,
            201
        );
    }
    rig.settled();
    treesid_lab::wait_until("the summary", || {
        Ok(rig.controller.log().contains("more alerts were left out"))
    })
    .unwrap();
    let lines = rig.controller.log().matches("R1 answered").count() as u64;
    assert!((1..=10 * (started.elapsed().as_secs() + 1)).contains(&lines), "{lines}");
    assert_eq!(rig.json("show alerts")["alerts"].as_array().unwrap().len(), 200);
}

#[test]
fn a_branch_that_is_reported_down_moves_the_tree_and_its_link_is_tried_again() {
    let rig = Rig::with(&format!("{QUICK}link_retry_seconds = 1\n"), |topology| {
        topology.replace("\"l2-4\"\n", "\"l2-4\"\nigp = 2\n")
    });
    rig.json("policy add R1 1 R2 R7");
    rig.network().set_link((5, 7), false);
    rig.await_deliveries(&[2, 7]);
    assert_eq!(rig.json("show status")["failed_links"], json!(["l5-7"]));

    let faults = rig.watch(&[2, 7]);
    let is_relapse = |alert: &serde_json::Value| {
        alert["text"] == "link l5-7 is down, by a router's report" && alert["count"] == 2
    };
    rig.await_value("/alerts", |alerts| {
        alerts["alerts"].as_array().unwrap().iter().any(is_relapse)
    });
    rig.network().set_link((5, 7), true);
    rig.await_value("/policies/R1/1", |policy| of_segments(policy, "node") == "R1 R2 R5 R7");
    faults.assert_none();
}

#[test]
fn a_link_stays_held_down_though_a_routed_branch_that_starts_on_it_is_up() {
    let rig = Rig::with(&format!("{QUICK}link_retry_seconds = 600\n"), |topology| topology);
    for words in ["link l2-4 --igp 2 --te 2", "link l2-3 --te 100"] {
        rig.json(words);
    }
    let policy = rig.json("policy add R1 1 R2 R3 R7 --replication non-adjacent");
    assert_eq!(of_segments(&policy, "node"), "R1 R2 R3 R7");
    // The branch to R7 stays up, as it does when the IGP has gone around the link.
    rig.network().set_link((2, 5), false);
    let faults = rig.watch(&[2, 3, 7]);
    rig.json("path set R1 1 main --replication adjacent --metric te --no-wait");
    let policy = rig.settled();
    assert_eq!(
        (of_segments(&policy, "node").as_str(), &policy["active_instance_id"]),
        ("R1 R2 R3 R4 R6 R7", &json!(3))
    );
    assert_eq!(rig.json("show status")["failed_links"], json!(["l2-5"]));
    faults.assert_none();
}

#[test]
fn a_branch_with_no_alternative_stays_and_works_again_at_once() {
    let rig = Rig::new();
    rig.json("policy add R2 1 R1 R3");
    rig.take_requests();
    rig.network().set_link((1, 2), false);
    let policy = rig.await_value("/policies/R2/1", |policy| policy["state"] == "partial");
    assert_eq!(policy["reason"], "no links that are up lead to R1");
    rig.network().set_link((1, 2), true);
    rig.await_value("/policies/R2/1", |policy| policy["state"] == "up");
    assert_eq!(rig.take_requests(), [""; 0]);
}

#[test]
fn a_router_without_a_session_keeps_its_traffic_and_one_that_restarts_gets_it_back() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R6 R7");
    let faults = rig.watch(&[6, 7]);
    rig.network().router(6).is_offline = true;
    rig.await_sessions(6);
    rig.json("link l2-5 --igp 10");
    assert_eq!(
        rig.json("leaf add R1 1 R2")["active_instance_id"],
        1,
        "a new instance would lack R6"
    );
    assert_eq!(rig.json("policy add R1 2 R6")["reason"], "R6 has no PCEP session");
    rig.network().router(6).is_offline = false;
    rig.await_value("/policies/R1/1", |policy| of_segments(policy, "node") == "R1 R2 R3 R4 R6 R7");
    rig.await_value("/policies/R1/2", |policy| policy["state"] == "up");
    rig.settled();
    faults.assert_none();

    for router in [3, 1] {
        rig.network().router(router).reboot();
        rig.await_deliveries(&[2, 6, 7]);
    }
}

#[test]
fn a_router_that_answers_nothing_is_dropped_and_gone_around() {
    let rig = Rig::with(&format!("answer_seconds = 1\n{QUICK}"), |topology| topology);
    rig.network().router(5).is_mute = true;
    rig.json("policy add R1 1 R7 --no-wait");
    rig.await_deliveries(&[7]);
    assert!(
        rig.controller.log().contains("R5: the session ended: it has answered nothing for 1 s")
    );
}

#[test]
fn only_the_routers_of_the_topology_are_accepted() {
    let rig = Rig::new();
    let hears_an_open = || {
        let socket =
            socket2::Socket::new(socket2::Domain::IPV4, socket2::Type::STREAM, None).unwrap();
        socket.bind(&SocketAddr::from((rig.loopback.host(8), 0)).into()).unwrap();
        socket.connect(&rig.loopback.pcep().into()).unwrap();
        socket.set_read_timeout(Some(treesid_lab::WAIT_TIMEOUT)).unwrap();
        let read = TcpStream::from(socket).read_exact(&mut [0; 4]).map_err(|error| error.kind());
        assert_ne!(read, Err(std::io::ErrorKind::WouldBlock), "it neither answers nor closes");
        read.is_ok()
    };
    assert!(!hears_an_open());
    assert!(rig.controller.log().contains("which the topology does not name"));
    let node =
        json!({ "name": "R8", "address": "192.0.2.8", "pcep_address": rig.loopback.host(8) });
    assert_eq!(rig.request("PUT", "/nodes/R8", &node.to_string()).0, 204);
    assert!(hears_an_open());
    assert_eq!(rig.request("DELETE", "/nodes/R7", "").0, 204);
    rig.await_value("/status", |status| status["routers"] == 7 && status["routers_up"] == 6);
}

#[test]
fn a_next_hop_that_is_refused_counts_against_its_link_and_not_its_router() {
    let rig = Rig::new();
    rig.network().router(2).bad_next_hop = Some(5);
    rig.json("policy add R1 1 R7");
    rig.await_value("/policies/R1/1", |policy| of_segments(policy, "node") == "R1 R2 R4 R7");
    rig.await_deliveries(&[7]);
}

#[test]
fn a_new_constraint_waits_for_a_leaf_without_a_session() {
    let rig = Rig::new();
    rig.json("policy add R1 1 R6 R7");
    let faults = rig.watch(&[6, 7]);
    rig.network().router(6).is_offline = true;
    rig.await_sessions(6);
    rig.json("path set R1 1 main --exclude-nodes R5 --no-wait");
    let reason = "it cannot change without R6, which has no PCEP session";
    rig.await_value("/policies/R1/1", |policy| policy["candidate_paths"][0]["reason"] == reason);
    rig.network().router(6).is_offline = false;
    rig.await_value("/policies/R1/1", |policy| of_segments(policy, "node") == "R1 R2 R3 R4 R6 R7");
    faults.assert_none();
}

#[test]
fn a_branch_that_is_down_outlasts_a_change_of_other_leaves() {
    let rig = Rig::new();
    rig.json("policy add R2 1 R1 R3");
    rig.network().set_link((1, 2), false);
    rig.await_value("/policies/R2/1", |policy| policy["state"] == "partial");
    rig.json("leaf add R2 1 R4");
    let mut network = rig.network();
    network.set_link((1, 2), true);
    assert_eq!(network.deliveries((2, 1)), [1, 3, 4]);
}

#[test]
fn a_standby_tree_shares_no_link_and_takes_over_with_no_request() {
    let rig = Rig::new();
    let policy = rig.json("policy add R2 1 R7 --standby link");
    let first_link = |policy: &serde_json::Value, path: usize| {
        policy["candidate_paths"][path]["instance"]["segments"][0]["branches"][0]["links"][0]
            .clone()
    };
    assert_eq!((first_link(&policy, 0), first_link(&policy, 1)), (json!("l2-5"), json!("l2-4")));
    assert_eq!(policy["candidate_paths"][1]["state"], "standby");
    let mut network = rig.network();
    network.set_link((2, 5), false);
    assert_eq!(network.deliveries((2, 1)), [7]);
    drop(network);

    // Both are computed again, and are disjoint again.
    rig.await_value("/policies/R2/1", |policy| {
        (first_link(policy, 0), first_link(policy, 1)) == (json!("l2-4"), json!("l2-3"))
            && policy["candidate_paths"][1]["state"] == "standby"
    });
    assert_eq!(rig.network().deliveries((2, 1)), [7]);
}
