//! Trees follow what a source says, and outlast the source.

use nix::sys::signal::Signal;
use serde_json::json;
use treesid_bgp::link_state::{LinkStateAttribute, Sid};

use super::*;
use crate::offline::samples::sample_folder;
use crate::support::seed::seed;

const R2_R5: &str = "R2-R5:192.0.2.2";

fn is_all_stale(topology: &Value) -> bool {
    let mut links = topology["links"].as_array().unwrap().iter();
    links.len() == 8 && links.all(|link| link["origin"]["stale"] == true)
}

#[test]
fn a_tree_follows_the_igp_and_a_link_needs_both_directions() {
    let (rig, mut producer, _) = learn(&appendix(), 7, "");
    assert_eq!(of_segments(&rig.json("policy add R1 1 R2 R6 R7"), "node"), "R1 R2 R3 R5 R6 R7");
    let faults = rig.watch(&[2, 6, 7]);
    producer.announce(&IS_IS.link([2, 5], 50)[..1]).unwrap();
    await_tree(&rig, "R1 R2 R3 R4 R6 R7");
    rig.assert_shown("show topology", "50/10");

    producer.withdraw(&IS_IS.link([4, 7], 10)[1..]).unwrap();
    await_tree(&rig, "R1 R2 R3 R6 R7");
    assert_eq!(*named(&rig.json("show topology"), "R4-R7:192.0.2.4"), Value::Null);
    producer.announce(&IS_IS.link([4, 7], 10)[1..]).unwrap();
    await_tree(&rig, "R1 R2 R3 R4 R6 R7");

    // The IGP loses a leaf, which keeps its session and its place in the tree.
    rig.take_requests();
    let gone = [IS_IS.router(6, |_, _| {}), IS_IS.link([3, 6], 10), IS_IS.link([6, 7], 10)];
    producer.withdraw(&gone.concat()).unwrap();
    rig.await_value("/topology", |topology| named(topology, "R6")["origin"]["stale"] == true);
    assert_eq!((rig.settled()["state"].as_str(), rig.take_requests()), (Some("up"), vec![]));
    faults.assert_none();
}

#[test]
fn losing_the_source_tears_down_nothing_even_across_a_restart() {
    let (mut rig, producer, listener) = learn(&appendix(), 7, "");
    rig.json("policy add R1 1 R2 R6 R7");
    let (faults, _, source) =
        (rig.watch(&[2, 6, 7]), rig.take_requests(), format!("bgp-ls {}", rig.loopback.host(253)));
    assert_eq!(
        named(&rig.json("show topology"), "R2")["origin"],
        json!({ "sources": [source, "file"], "stale": false })
    );
    rig.assert_shown("show status", "Sources: 1 of 1 up.");

    drop(producer);
    rig.await_value("/topology", is_all_stale);
    rig.assert_shown("show alerts", &format!("{source} is down"));
    rig.assert_shown("show topology", &format!("{source} (stale)"));
    let view = &rig.json("show sources")["sources"][0];
    assert_eq!(
        [&view["state"], &view["entries"], &view["stale"]],
        [&json!("down"), &json!(30), &json!(30)]
    );

    rig.controller.kill();
    rig.controller.restart().unwrap();
    rig.await_sessions(7);
    assert!(is_all_stale(&rig.json("show topology")));
    assert_eq!((rig.settled()["state"].as_str(), rig.take_requests()), (Some("up"), vec![]));
    assert_eq!(rig.json("policy add R1 2 R4")["state"], "up", "stale links are still used");

    // A reflector that has restarted has nothing at first, and says so.
    let mut producer = Producer::accept(&listener).unwrap();
    producer.synchronize(&[]).unwrap();
    rig.await_value("/sources", |view| view["sources"][0]["state"] == "synchronizing");
    assert!(is_all_stale(&rig.json("show topology")));
    drop(producer);

    let mut without_link = appendix();
    without_link.retain(|route| !IS_IS.link([2, 5], 10).contains(route));
    let producer = synchronize(&rig, &listener, &without_link);
    await_tree(&rig, "R1 R2 R3 R4 R6 R7");
    let topology = rig.json("show topology");
    assert_eq!(
        (names(&topology, "links").len(), topology.to_string().contains("\"stale\":true")),
        (7, false)
    );

    // The same holds for what the running controller has kept.
    drop(producer);
    rig.await_value("/status", |status| status["sources_up"] == 0);
    without_link.retain(|route| !IS_IS.link([2, 4], 10).contains(route));
    let _producer = synchronize(&rig, &listener, &without_link);
    await_tree(&rig, "R1 R2 R3 R6 R7");
    faults.assert_none();
}

#[test]
fn a_source_that_is_left_without_links_counts_as_lost() {
    let (mut rig, mut producer, listener) = learn(&appendix(), 7, "");
    rig.json("policy add R1 1 R2 R6 R7");
    let faults = rig.watch(&[2, 6, 7]);
    let own = IS_IS.router(1, |_, _| {});
    let others = Vec::from_iter(appendix().into_iter().filter(|route| !own.contains(route)));
    others.rchunks(5).for_each(|routes| producer.withdraw(routes).unwrap());
    rig.await_value("/sources", |view| view["sources"][0]["stale"] == 28);
    assert!(is_all_stale(&rig.json("show topology")));
    rig.assert_shown("show alerts", "is stale, since it has withdrawn all its links");
    assert_eq!(rig.json("policy add R1 2 R4")["state"], "up");

    // A router that has restarted knows only itself when it sends its End-of-RIB marker.
    rig.controller.restart_by(Signal::SIGTERM).unwrap();
    let mut producer = Producer::accept(&listener).unwrap();
    producer.synchronize(&own).unwrap();
    rig.await_value("/sources", |view| view["sources"][0]["entries"] == 2);
    producer.announce(&IS_IS.link([1, 2], 10)[..1]).unwrap();
    let view = rig.await_value("/sources", |view| view["sources"][0]["entries"] == 3);
    assert_eq!(view["sources"][0]["state"], "synchronizing");
    assert!(is_all_stale(&rig.json("show topology")));
    producer.announce(&others).unwrap();
    rig.await_value("/status", |status| status["sources_up"] == 1);
    assert!(!rig.json("show topology").to_string().contains("\"stale\":true"));
    faults.assert_none();
}

#[test]
fn a_stored_node_stays_whole_until_its_source_has_sent_everything() {
    let (mut rig, _producer, listener) = learn(&appendix(), 0, "");
    rig.controller.restart_by(Signal::SIGTERM).unwrap();
    let mut producer = Producer::accept(&listener).unwrap();
    let router_id = Igp::address(2).into();
    producer
        .announce(&[IS_IS.half_link([2, 5], 10, |_, link| link.local_router_ids = vec![router_id])])
        .unwrap();
    rig.await_value("/sources", |view| view["sources"][0]["entries"] == 1);
    assert_eq!(named(&rig.json("show topology"), "R2")["node_sid"], 16002);

    let renumbered = IS_IS.router(2, |_, prefix| prefix.sids[0].sid = Sid::Index(22));
    producer.synchronize(&[appendix(), renumbered.into()].concat()).unwrap();
    rig.await_value("/status", |status| status["sources_up"] == 1);
    assert_eq!(named(&rig.json("show topology"), "R2")["node_sid"], 16022);
}

#[test]
fn a_learned_router_needs_a_key_where_routers_have_their_own() {
    let (loopback, folder) = (Loopback::fresh(), tempfile::tempdir().unwrap());
    let (listener, key) = (listen(loopback, 253), folder.path().join("key"));
    std::fs::write(&key, "secret").unwrap();
    let tables = loopback
        .tables()
        .replace("[pcep]\n", &format!("[pcep]\nmd5_key_files = {{ R1 = {key:?} }}\n"))
        + &Producer::tables(listener.local_addr().unwrap());
    let controller = ControllerProcess::learning(binary(), None, &tables).unwrap();
    let rig = Rig { controller, simulation: Simulation::start(loopback, 1), loopback };
    let nameless = IS_IS
        .router(1, |node, _| (node.name, node.router_ids) = (None, vec![loopback.host(1).into()]));
    let _producer = synchronize(&rig, &listener, &nameless);
    rig.await_value("/routers", |view| {
        view["routers"][0]["reason"].to_string().contains("md5_key_files has no key")
    });
    assert_eq!(rig.json("show status")["routers_up"], 0);
}

#[test]
fn two_neighbors_back_each_other_up_and_the_one_that_works_is_believed() {
    let loopback = Loopback::fresh();
    let listeners = [252, 253].map(|host| listen(loopback, host));
    let [first, second] = listeners.each_ref().map(|it| it.local_addr().unwrap());
    let rig = start(loopback, &(Producer::tables(first) + &Producer::neighbor(second)), 0, "");
    let [mut lost, mut kept] = listeners.each_ref().map(|it| Producer::accept(it).unwrap());
    lost.synchronize(&appendix()).and_then(|()| kept.synchronize(&appendix())).unwrap();
    rig.await_value("/status", |status| status["sources_up"] == 2);
    let sources = [first, second].map(|it| format!("bgp-ls {}", it.ip()));
    let is_from_both = |topology: &Value| {
        named(topology, R2_R5)["origin"] == json!({ "sources": sources, "stale": false })
    };
    assert!(is_from_both(&rig.json("show topology")));

    drop(lost);
    rig.await_value("/status", |status| status["sources_up"] == 1);
    assert!(is_from_both(&rig.json("show topology")));
    kept.withdraw(
        &[IS_IS.link([2, 5], 10), IS_IS.link([5, 7], 10), IS_IS.router(5, |_, _| {})].concat(),
    )
    .unwrap();
    let topology = rig.await_value("/topology", |topology| named(topology, "R5").is_null());
    assert_eq!((names(&topology, "nodes").len(), names(&topology, "links").len()), (6, 6));
    assert_eq!(rig.json("show routers")["routers"].as_array().unwrap().len(), 6);
}

#[test]
fn a_malformed_attribute_costs_only_its_own_route() {
    let (rig, mut producer, _) = learn(&appendix(), 0, "");
    // The IGP Metric TLV, 1095, is last. Its length now runs past the end of the attribute.
    let mut update = Producer::updates(&IS_IS.link([2, 5], 10)[..1]);
    let at = update.windows(7).rposition(|it| it == [0x04, 0x47, 0, 3, 0, 0, 10]).unwrap();
    update[at + 3] = 9;
    producer.send(&update).unwrap();
    let topology = rig.await_value("/topology", |topology| named(topology, R2_R5).is_null());
    assert_eq!((names(&topology, "nodes").len(), names(&topology, "links").len()), (7, 7));
    let source = &rig.json("show sources")["sources"][0];
    assert!(
        source["state"] == "up" && source["warning"].as_str().unwrap().contains("BGP-LS Attribute"),
        "{source}"
    );
    producer.announce(&IS_IS.link([2, 5], 10)).unwrap();
    let before = rig.await_value("/topology", |topology| named(topology, R2_R5)["igp"] == 10);

    // The Node Name TLV, 1026, now runs past the end. The node's links keep their names.
    let mut update = Producer::updates(&IS_IS.router(2, |_, _| {})[..1]);
    let at = update.windows(6).position(|it| it == b"\x04\x02\0\x02R2").unwrap();
    update[at + 3] = 200;
    producer.send(&update).and_then(|()| producer.announce(&IS_IS.link([2, 5], 11))).unwrap();
    let after = rig.await_value("/topology", |topology| named(topology, R2_R5)["igp"] == 11);
    assert_eq!(named(&after, "R2"), named(&before, "R2"));
}

#[test]
fn the_routes_of_other_implementations_are_taken() {
    let Some(folder) = sample_folder("bgp") else { return };
    let (rig, mut producer, _) = learn(&appendix(), 0, "");
    for number in 2..=10 {
        producer
            .send(&std::fs::read(folder.join(format!("exabgp-ls-{number}.bin"))).unwrap())
            .unwrap();
    }
    producer.announce(&IS_IS.router(8, |_, _| {})).unwrap();
    let topology = rig.await_value("/topology", |topology| !named(topology, "R8").is_null());
    // No link of the samples has both directions.
    assert_eq!(names(&topology, "links").len(), 8);
    // These are the names and router IDs that tshark shows.
    let nodes = [
        ("10.1.1.1", "10.1.1.1"),
        ("10.0.202.1", "10.0.202.1"),
        ("router", "10.134.0.41"),
        ("HL5MMT1-107-IXR-R6", "192.168.175.49"),
    ];
    assert_eq!(nodes.map(|(name, _)| &named(&topology, name)["address"]), nodes.map(|it| it.1));
    assert_eq!(names(&topology, "nodes").len(), 8 + nodes.len());
    assert_eq!(rig.json("show sources")["sources"][0]["state"], "up");
}

#[test]
fn attributes_with_random_values_leave_a_topology_that_can_be_stored() {
    let routes =
        [super::attributes::full_node(), super::attributes::full_link().into(), appendix()]
            .concat();
    let ((mut rig, mut producer, _), mut random) =
        (learn(&routes, 0, ""), fastrand::Rng::with_seed(seed()));
    for round in 0..100 {
        let damage = |(nlri, attribute): &Route| {
            let mut bytes = attribute.as_bytes().to_vec();
            for _ in 0..3 {
                let at = random.usize(..bytes.len());
                bytes[at] = [0, 1, 0xff, random.u8(..)][random.usize(..4)];
            }
            Some((nlri.clone(), LinkStateAttribute::from_bytes(&bytes).ok()?))
        };
        // The last router shows when the controller has taken the round.
        let last =
            IS_IS.router(900, |node, _| node.name = Some(format!("round {round}").as_str().into()));
        producer
            .announce(&Vec::from_iter(routes.iter().rev().filter_map(damage).chain(last)))
            .unwrap();
        rig.await_value("/topology", |topology| {
            !named(topology, &format!("round {round}")).is_null()
        });
    }
    let before = rig.json("show topology");
    rig.controller.restart_by(Signal::SIGTERM).unwrap();
    assert_eq!(names(&rig.json("show topology"), "links"), names(&before, "links"));
}

#[test]
fn a_new_leader_has_what_the_old_one_learned_until_its_own_source_is_up() {
    let loopback = Loopback::fresh();
    let (etcd, listeners) = (etcd(loopback, 1, &[]), [251, 250].map(|host| listen(loopback, host)));
    let start = |number: usize| {
        let address = format!("listen = \"{}:0\"\n", loopback.host(254));
        let tables = format!("{}[api]\n{address}[pcep]\n{address}", etcd.table(0));
        let tables = tables + &Producer::tables(listeners[number].local_addr().unwrap());
        ControllerProcess::clustered(binary(), None, &tables, "").unwrap()
    };
    let (first, mut second) = (start(0), start(1));
    let mut producer = Producer::accept(&listeners[0]).unwrap();
    producer.synchronize(&appendix()).unwrap();
    await_json(&second, "show topology", |it| names(it, "links").len() == 8);
    first.signal(Signal::SIGTERM).unwrap();
    await_role(&second, "leader");
    assert!(is_all_stale(&ask(&second, "show topology --json").json()));

    let mut producer = Producer::accept(&listeners[1]).unwrap();
    let gone = IS_IS.link([2, 5], 10);
    producer.synchronize(&appendix()).and_then(|()| producer.withdraw(&gone)).unwrap();
    await_json(&second, "show topology", |it| {
        names(it, "links").len() == 7 && named(it, R2_R5).is_null()
    });
    second.restart_by(Signal::SIGTERM).unwrap();
    assert_eq!(names(&ask(&second, "show topology --json").json(), "links").len(), 7);
}
