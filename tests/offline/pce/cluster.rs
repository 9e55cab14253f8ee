//! Controllers that share their database in etcd. The simulated routers know nothing of clusters,
//! like those of release 0.1.0. `treesid soak --failovers` has real ones.

use std::fs;
use std::process::Command;

use nix::sys::signal::Signal;
use serde_json::{Value, json};
use treesid_lab::{ControllerProcess, Etcd, Loopback, wait_until};

use super::rig::*;
use crate::support::cli::{binary, run, treesid};
use crate::support::http::request;
use crate::support::metrics::assert_fit_for_dashboard;
use crate::support::released::{assert_kept, assert_keys_kept, metrics};

/// Returns etcd, the leader with its routers, and a follower.
fn cluster(members: u8, flags: &[String]) -> (Etcd, Rig, ControllerProcess) {
    let loopback = Loopback::fresh();
    let etcd = etcd(loopback, members, flags);
    let rig = Rig::around(member(loopback, &etcd, 0, ""), loopback, 7);
    let metrics = format!("[metrics]\nlisten = \"{}:19464\"\n", loopback.host(252));
    let follower = member(loopback, &etcd, 1, &metrics);
    await_json(&rig.controller, "show cluster", |it| it["members"][1].is_object());
    (etcd, rig, follower)
}

fn call(controller: &ControllerProcess, method: &str, route: &str, body: &str) -> (u16, Value) {
    request(method, &format!("http://{}{route}", controller.api().unwrap()), &[], body)
}

fn keys(etcd: &Etcd, prefix: &str) -> Vec<String> {
    let listed = etcdctl(etcd, &["get", "--prefix", "--keys-only", "--sort-by=CREATE", prefix]);
    listed.split_whitespace().map(Into::into).collect()
}

fn tree_ids(controller: &ControllerProcess) -> Value {
    let listed = ask(controller, "show policies --json").json();
    listed["policies"].as_array().unwrap().iter().map(|it| it["tree_id"].clone()).collect()
}

#[test]
fn a_follower_passes_changes_on_and_takes_over_with_all_of_them() {
    let (_etcd, mut rig, follower) = cluster(1, &[]);
    let created = ask(&follower, "policy add R1 1 R2 R6 R7 --metric te --json").json();
    assert_eq!(
        (&created["state"], of_segments(&created, "node")),
        (&json!("up"), "R1 R2 R3 R5 R6 R7".into())
    );
    ask(&follower, "link l2-5 --te 10").succeeded();
    ask(&follower, "policy add R1 1 R2").failed_with(&["R1 already has a policy 1"]);
    assert_eq!(of_segments(&rig.settled(), "node"), "R1 R2 R3 R4 R6 R7");
    let status = ask(&follower, "show status --json").json();
    assert_eq!(json!([status["policies_up"], status["routers_up"]]), json!([1, 0]));
    let cluster = &status["cluster"];
    assert_eq!(
        json!([cluster["leader"], cluster["members"][1]["role"]]),
        json!([rig.url(), "follower"])
    );

    let scrape = |url: String| {
        request("GET", &format!("{url}/metrics"), &[], "").1.as_str().unwrap().to_owned()
    };
    let (of_leader, of_follower) =
        (scrape(rig.url()), scrape(format!("http://{}:19464", rig.loopback.host(252))));
    assert_fit_for_dashboard(&of_leader);
    assert_kept("pce-metrics", &metrics(&of_leader));
    assert_keys_kept("pce-cluster", &status);
    for line in
        ["leader 1", "policies_up 1", "members 2", "terms_total 1", "session_up{router=\"R7\"} 1"]
    {
        assert!(
            of_leader.contains(&format!("\ntreesid_pce_{line}\n")),
            "{line} is not in:\n{of_leader}"
        );
    }
    assert!(
        of_follower.contains("\ntreesid_pce_leader 0\n") && !of_follower.contains("pce_policies")
    );

    // A leader that does not answer leaves the follower to answer by itself.
    let (faults, _) = (rig.watch(&[2, 6, 7]), rig.take_requests());
    rig.controller.signal(Signal::SIGSTOP).unwrap();
    let own = ask(&follower, "policy show R1 1 --json").json();
    assert_eq!(
        (&own["state"], of_segments(&own, "node")),
        (&json!("unknown"), "R1 R2 R3 R4 R6 R7".into())
    );
    let term = await_role(&follower, "leader")["term"].as_u64();
    assert!(term > cluster["term"].as_u64());
    ask(&follower, "link l2-4 --te 20 --no-wait").succeeded();

    // The old leader sends nothing more, and lets go of routers that would stay with it.
    rig.controller.signal(Signal::SIGCONT).unwrap();
    await_role(&rig.controller, "follower");
    rig.await_value("/routers", |it| {
        it["routers"][0]["reason"]
            .as_str()
            .is_some_and(|it| it.contains("knows nothing of clusters"))
    });
    assert_eq!(rig.take_requests(), [""; 0]);
    follower.signal(Signal::SIGTERM).unwrap();
    await_role(&rig.controller, "leader");
    rig.await_value("/policies/R1/1", |it| of_segments(it, "node") == "R1 R2 R3 R6 R7");
    rig.settled();
    faults.assert_none();

    let both = format!("--api={},{}", follower.api().unwrap(), rig.url());
    assert_eq!(treesid(&[&"pce", &both, &"show", &"status", &"--json"]).json()["policies"], 1);
    rig.stop();
}

#[test]
fn without_a_quorum_changes_get_503_and_reads_and_trees_go_on() {
    let (mut etcd, mut rig, follower) = cluster(3, &[]);
    rig.json("policy add R1 1 R2 R6 R7");
    let add = |controller, id: u32| {
        let policy = json!({ "root": "R1", "tree_id": id, "leaves": ["R2"] });
        call(controller, "POST", "/api/v1/policies", &policy.to_string())
    };
    etcd.members[0].signal(Signal::SIGSTOP).unwrap();
    wait_until("two members to be enough", || Ok([201, 409].contains(&add(&follower, 2).0)))
        .unwrap();
    await_json(&follower, "show policies", |it| it["total"] == 2);
    let (faults, _) = (rig.watch(&[2, 6, 7]), etcd.members[1].kill());
    for controller in [&rig.controller, &follower, &rig.controller] {
        let (status, refusal) = add(controller, 3);
        assert_eq!(status, 503, "{refusal}");
    }
    for controller in [&rig.controller, &follower] {
        await_json(controller, "show cluster", |it| {
            it["leader"].is_null() && it["error"].is_string()
        });
        ask(controller, "link l2-5 --down")
            .failed_with(&["no leader, so nothing was changed", &etcd.endpoints(0)[1]]);
        await_json(controller, "show policies", |it| it["total"] == 2);
        assert_eq!(
            ["/health", "/ready"].map(|route| call(controller, "GET", route, "").0),
            [200, 503]
        );
    }
    rig.assert_shown("show status", "No leader");
    let backup = format!("backup {}", follower.path("backup").display());
    ask(&follower, &backup).failed_with(&["may be old; --allow-stale"]);
    assert_eq!(ask(&follower, &(backup + " --allow-stale --json")).json()["policies"], 2);

    // A controller that starts now reads the last member's copy, or says why it knows nothing.
    drop(follower);
    rig.controller.restart().unwrap();
    await_json(&rig.controller, "show policies", |it| it["total"] == 2);
    etcd.members[2].signal(Signal::SIGSTOP).unwrap();
    rig.controller.restart().unwrap();
    rig.run("show policies").failed_with(&["has not been read yet: cannot use etcd"]);
    [0, 2].iter().for_each(|&it| etcd.members[it].signal(Signal::SIGCONT).unwrap());
    await_role(&rig.controller, "leader");
    rig.await_sessions(7);
    assert_eq!((tree_ids(&rig.controller), &rig.settled()["state"]), (json!([1, 2]), &json!("up")));
    faults.assert_none();
}

#[test]
fn a_commit_may_exceed_the_limits_of_etcd_and_the_log_does_not_grow() {
    let (etcd, mut rig, mut follower) = cluster(1, &[]);
    rig.json("policy add R1 1 R2 R6 R7");
    let mut topology = rig.json("show topology");
    let node = |it: u32| json!({ "name": format!("{it:0200}"), "address": std::net::Ipv4Addr::from(0x0a00_0000 + it) });
    topology["nodes"].as_array_mut().unwrap().extend((1..7000).map(node));
    assert!(topology.to_string().len() > 1536 << 10);
    for igp in 2..10 {
        topology["links"][0]["igp"] = igp.into();
        assert_eq!(rig.request("PUT", "/topology", &topology.to_string()).0, 204);
    }
    // Items are kept in the order in which they came, and so are those that are gone.
    for name in ["z", "a"] {
        let link = json!({ "a": { "node": "R1" }, "b": { "node": "R7" }, "up": false });
        assert_eq!(rig.request("PUT", &format!("/links/{name}"), &link.to_string()).0, 204);
    }
    assert_eq!(rig.request("DELETE", "/links/l6-7", "").0, 204);
    let (chunks, mut stored) = (keys(&etcd, "/treesid/log/"), rig.json("show topology"));
    // The leader's last link has taken the place of the deleted one.
    let links = stored["links"].as_array_mut().unwrap();
    let moved = links.remove(links.iter().position(|link| link["name"] == "a").unwrap());
    links.push(moved);
    assert!(chunks.len() < 30 && !chunks[0].ends_with("00"), "{chunks:?}");

    rig.stop();
    await_role(&follower, "leader");
    assert!(ask(&follower, "show topology --json").json() == stored, "the follower's differs");
    follower.restart_by(Signal::SIGTERM).unwrap();
    assert!(ask(&follower, "show topology --json").json() == stored, "the stored one differs");
    assert_eq!(tree_ids(&follower), json!([1]));
}

#[test]
fn a_leader_whose_key_is_gone_cannot_write() {
    let (etcd, rig, follower) = cluster(1, &[]);
    rig.json("policy add R1 1 R2");
    // The request waits in the socket, and is served before the leader can know what has happened.
    rig.controller.signal(Signal::SIGSTOP).unwrap();
    let (status, answer) = std::thread::scope(|scope| {
        let request = scope.spawn(|| rig.request("DELETE", "/policies/R1/1", ""));
        etcdctl(&etcd, &["del", &keys(&etcd, "/treesid/members/")[0]]);
        await_role(&follower, "leader");
        ask(&follower, "policy add R1 2 R2 --no-wait").succeeded();
        rig.controller.signal(Signal::SIGCONT).unwrap();
        request.join().unwrap()
    });
    // Either it has refused the request, or it has noticed in time and passed it on.
    await_role(&rig.controller, "follower");
    let expected = if status == 503 { json!([1, 2]) } else { json!([2]) };
    assert_eq!(tree_ids(&follower), expected, "{status} {answer}");
    let head: Value =
        etcdctl(&etcd, &["get", "--print-value-only", "/treesid/head"]).parse().unwrap();
    assert_eq!(head["term"], await_role(&follower, "leader")["term"]);
}

#[test]
fn a_full_etcd_refuses_changes_and_loses_nothing() {
    let (etcd, rig, _follower) = cluster(1, &["--quota-backend-bytes=400000".into()]);
    rig.json("policy add R1 1 R2 R6 R7");
    let mut topology = rig.json("show topology");
    topology["links"][0]["colors"] = (0..4000).map(|it| format!("{it:0200}")).collect();
    let (status, refusal) = rig.request("PUT", "/topology", &topology.to_string());
    let cause = refusal["error"].as_str().unwrap();
    assert!(
        status == 503 && cause.contains("nothing was changed") && cause.contains("space exceeded"),
        "{refusal}"
    );
    assert_eq!(rig.json("show topology")["links"][0]["colors"], json!([]));
    etcdctl(&etcd, &["alarm", "disarm"]);
    wait_until("a change", || Ok(rig.request("PATCH", "/links/l6-7", r#"{"te": 7}"#).0 == 204))
        .unwrap();
    assert_eq!(
        (tree_ids(&rig.controller), rig.network().deliveries(TREE)),
        (json!([1]), vec![2, 6, 7])
    );
}

#[test]
fn a_damaged_or_newer_database_is_refused_and_left_alone() {
    let (etcd, mut rig, mut follower) = cluster(1, &[]);
    rig.json("policy add R1 1 R2");
    follower.signal(Signal::SIGTERM).and_then(|()| follower.wait_exit()).unwrap();
    rig.stop();
    let get = |key: &str| etcdctl(&etcd, &["get", "--print-value-only", key]);
    let chunk = keys(&etcd, "/treesid/log/").pop().unwrap();
    for (key, from, to, cause) in [
        (
            "/treesid/head",
            "\"format\":1",
            "\"format\":2",
            "it has format 2, and this treesid knows up to 1",
        ),
        ("/treesid/head", "{", "[", "its head is damaged"),
        ("/treesid/head", "\"end\":", "\"end\":9", "a part of its log is missing"),
        (&chunk, "counters", "countess", "its log does not match its checksum"),
    ] {
        let good = get(key);
        let bad = good.replace(from, to);
        etcdctl(&etcd, &["put", key, bad.strip_suffix('\n').unwrap()]);
        let mut command = Command::new(binary());
        run(command.args(["pce", "run", "--config"]).arg(rig.controller.config_path()))
            .failed_with(&["cannot use the database in etcd", cause]);
        assert_eq!((get(key), keys(&etcd, "/treesid/members/")), (bad, vec![]));
        etcdctl(&etcd, &["put", key, good.strip_suffix('\n').unwrap()]);
    }
    let head = get("/treesid/head");
    etcdctl(&etcd, &["del", "/treesid/head"]);
    assert!(format!("{:?}", rig.controller.restart()).contains("its head is missing"));
    etcdctl(&etcd, &["put", "/treesid/head", head.trim_end()]);
    rig.controller.restart().unwrap();
    assert_eq!(tree_ids(&rig.controller), json!([1]));
}

#[test]
fn a_leader_that_hangs_gives_up_its_lease() {
    let (_etcd, rig, follower) = cluster(1, &[]);
    // Opening a pipe that nobody writes to takes for ever, as a file on a dead mount does.
    let file = rig.controller.path("topology.toml");
    fs::remove_file(&file).unwrap();
    run(Command::new("mkfifo").arg(file)).succeeded();
    rig.controller.signal(Signal::SIGHUP).unwrap();
    await_role(&follower, "leader");
    ask(&follower, "link l1-2 --te 2 --no-wait").succeeded();
}

#[test]
fn only_a_file_that_the_leader_reads_changes_the_topology() {
    let (_etcd, mut rig, mut follower) = cluster(1, &[]);
    let set = |controller: &ControllerProcess, igp: u32| {
        fs::write(
            controller.path("topology.toml"),
            format!("{}igp = {igp}\n", topology(rig.loopback)),
        )
        .unwrap();
        controller.signal(Signal::SIGHUP).unwrap();
    };
    let await_igp = |controller: &ControllerProcess, igp: u32| {
        await_json(controller, "show topology", |it| it["links"][7]["igp"] == igp)
    };
    set(&follower, 5);
    wait_until("a warning", || Ok(follower.log().contains("the topology file differs"))).unwrap();
    set(&rig.controller, 7);
    await_igp(&follower, 7);
    rig.controller.signal(Signal::SIGTERM).unwrap();
    await_role(&follower, "leader");
    ask(&follower, "link l1-2 --te 2 --no-wait").succeeded();
    assert_eq!(ask(&follower, "show topology --json").json()["links"][7]["igp"], 7);
    set(&follower, 5);
    await_igp(&follower, 5);

    // After a crash, the last process's key still leads for a while.
    follower.kill();
    fs::write(follower.path("topology.toml"), topology(rig.loopback) + "igp = 9\n").unwrap();
    follower.restart().unwrap();
    await_igp(&follower, 9);
    assert!(rig.controller.wait_exit().unwrap().success());
}
