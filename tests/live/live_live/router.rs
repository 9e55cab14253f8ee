//! One live-live router, in XDP and on the workers.

use serde_json::{Value, json};
use treesid_lab::{RouterProcess, wait_until};

use crate::live::probes::{Probes, silent_rig};
use crate::live::rig::*;
use crate::offline::live_live::{
    LAST_NUMBER, copy, data, delivery, from_root, instance, leaf, passed_on, root,
    without_flow_label,
};
use crate::offline::membership::with_membership;
use crate::support::node::{On, config, group_v4, multicast, reason_counts, segment, service};
use crate::support::plane::Plane;

fn on_path(items: &str, offload: &str) -> String {
    with_dataplane(&config(items), &format!("offload = \"{offload}\""))
}

/// Sends copies, each given by its instance and its number, and sees exactly the `firsts` delivered.
#[track_caller]
fn assert_delivers(
    probes: &mut Probes,
    plane: Plane,
    copies: &[(u32, u32)],
    firsts: impl IntoIterator<Item = u32>,
) {
    let frames =
        Vec::from_iter(copies.iter().map(|&(instance, number)| copy(plane, instance, number)));
    let onward = copies.iter().filter(|it| it.0 == 2).map(|it| passed_on(plane, it.1));
    let expected = Vec::from_iter(onward.chain(firsts.into_iter().map(delivery)));
    probes.assert_answer(&frames, &expected, format_args!("{plane:?}"));
}

/// Waits until each tree's first, second and missing copies are as given.
#[track_caller]
fn await_trees(router: &RouterProcess, expected: Value) {
    let counts = || {
        let trees = show(router, "services")["services"][0]["live_live"]["trees"].clone();
        let counts = |tree: &Value| {
            json!(["instance_id", "first", "second", "missing"].map(|key| &tree[key]))
        };
        Value::from_iter(trees.as_array().unwrap().iter().map(counts))
    };
    let _ = wait_until("the counts", || Ok(counts() == expected));
    assert_eq!(counts(), expected);
}

#[test]
fn a_leaf_eliminates_with_one_history_whichever_port_and_path_each_copy_takes() {
    let rig = silent_rig();
    let mut probes = Probes::open(&rig);
    for plane in Plane::BOTH {
        // The other service is told apart by its whole context.
        let items = leaf(plane, "window_milliseconds = 60000")
            + &plane.expand(&service("z", 1, "context = $20002\negress = [\"rx2\"]"));
        let router = rig.start(&on_path(&items, "on"));
        let (mut first, mut in_xdp) = (LAST_NUMBER - 7000, 0);
        for paths in [["on", "on"], ["on", "off"], ["off", "on"], ["off", "off"]] {
            // The second tree is 5,000 packets behind, which is 50 ms at 100,000 a second.
            let numbers = Vec::from_iter((first..first + 5000).map(|number| number & LAST_NUMBER));
            for (instance, offload) in (1..).zip(paths) {
                router.apply(&on_path(&items, offload)).unwrap();
                for batch in numbers.chunks(200) {
                    let is_lost = |number: &u32| number.is_multiple_of(50);
                    let brought = batch.iter().filter(|number| instance == 2 || !is_lost(number));
                    let copies = Vec::from_iter(brought.map(|&number| (instance, number)));
                    let firsts = batch.iter().copied().filter(|it| is_lost(it) == (instance == 2));
                    assert_delivers(&mut probes, plane, &copies, firsts);
                    in_xdp += if offload == "on" { copies.len() as u64 } else { 0 };
                }
            }
            first += 5000;
        }
        let trees = &show(&router, "segments")["segments"];
        let [firsts, seconds] =
            [0, 1].map(|at| trees[at]["delivered"]["packets"].as_u64().unwrap());
        assert_eq!((firsts + seconds, packets_in_xdp(&router)), (20_000, in_xdp));
        await_shown(&router, "services", "/services/0/live_live/trees/1/second", firsts);
        assert_eq!(
            reason_counts(&show(&router, "counters")),
            [("second_copy".into(), firsts)].into()
        );
    }
}

#[test]
fn a_leaf_counts_each_tree_and_warns_while_only_one_feeds_it() {
    let (rig, plane) = (silent_rig(), Plane::Mpls);
    let mut probes = Probes::open(&rig);
    for offload in ["on", "off"] {
        let router = rig.start(&on_path(
            &leaf(plane, "window_packets = 64\nwindow_milliseconds = 2000"),
            offload,
        ));
        // A dry run has a control word too, and leaves the history alone.
        let explained = ask(&router, "explain b --label 15002 --label 20001").succeeded().stdout;
        assert!(
            explained.contains("<20001 ttl 64> [sequence 0] (") && explained.contains("rx "),
            "{explained}"
        );
        assert_delivers(&mut probes, plane, &[(1, 1), (1, 2), (1, 4)], [1, 2, 4]);
        await_trees(&router, json!([[1, 3, 0, 1], [2, 0, 0, 4]]));
        let reason = "live-live has one tree: only instance 1 of <192.0.2.1, 1> feeds this leaf";
        await_shown(&router, "services", "/services/0/reason", reason);
        let table = lines(&ask(&router, "show services").succeeded().stdout);
        assert!(table.contains(&"tv 192.0.2.1 1 2 0 0 4 1 0.00 ms 0.00 ms".into()), "{table:#?}");
        assert!(router.log().contains(reason), "{}", router.log());

        assert_delivers(&mut probes, plane, &[(2, 5)], [5]);
        assert_delivers(&mut probes, plane, &[(1, 5), (1, 70)], [70]);
        assert_delivers(&mut probes, plane, &[(2, 6)], []);
        await_shown(&router, "services", "/services/0/live_live/trees/1/late", 1);
        await_shown(&router, "services", "/services/0/state", "up");
        let trees = &show(&router, "services")["services"][0]["live_live"]["trees"];
        assert!(
            trees[0]["max_skew_us"].as_u64() > Some(0) && trees[1]["max_skew_us"] == 0,
            "{trees}"
        );
    }
}

#[test]
fn the_history_outlasts_a_change_of_trees_and_eliminates_what_no_lan_has_joined() {
    let (rig, plane) = (silent_rig(), Plane::Mpls);
    let mut probes = Probes::open(&rig);
    let items = leaf(plane, "window_milliseconds = 60000");
    let with_joins = |items: &str, group: &str| {
        let join = format!("{{ group = \"{group}\", source = \"198.51.100.1\" }}");
        with_membership(&on_path(items, "on"), "rx", &format!("{{ static_joins = [{join}] }}"))
    };
    let router = rig.start(&with_joins(&items, "232.1.1.2"));
    assert_delivers(&mut probes, plane, &[(2, 1)], []);
    let moved = items.replacen(
        &segment(1, "sid = 15001\nleaf = true"),
        &instance(3, &segment(1, "sid = 15001\nleaf = true")),
        1,
    );
    router.apply(&with_joins(&moved, "232.1.1.1")).unwrap();
    assert_delivers(&mut probes, plane, &[(1, 1), (1, 2)], [2]);
    assert_delivers(&mut probes, plane, &[(2, 2)], []);
    await_trees(&router, json!([[2, 1, 1, 0], [3, 1, 1, 0]]));
    assert_eq!(packets_in_xdp(&router), 4);
}

/// Sends a packet into the root, and returns its number. `ports` are those of the trees that it must take.
fn number_of(probes: &mut Probes, rig: &Rig, plane: Plane, ports: [(&'static str, u32); 2]) -> u32 {
    rig.tap("src").send(&multicast("src", &group_v4(9), &data(0)).1).unwrap();
    let mut sent: Vec<On> = Vec::new();
    wait_until("both copies", || {
        for port in ["a", "b", "c"] {
            sent.extend(probes.received(port).into_iter().map(|it| (port, without_flow_label(it))));
        }
        Ok(sent.len() >= 2)
    })
    .unwrap();
    sent.sort();
    let at = if plane == Plane::Mpls { 22 } else { 74 };
    let number = u32::from_be_bytes(*sent[0].1[at..].first_chunk().unwrap());
    assert_eq!(
        sent,
        ports.map(|(port, sid)| from_root(plane, port, sid, number, &group_v4(8).udp(&data(0))))
    );
    number
}

/// A short form of these tests, for the virtual machines.
pub fn assert_xdp_numbers_and_eliminates(rig: &Rig, router: &RouterProcess, probes: &mut Probes) {
    let before = packets_in_xdp(router);
    for plane in Plane::BOTH {
        router.apply(&config(&root(plane))).unwrap();
        let [first, next] =
            [(); 2].map(|()| number_of(probes, rig, plane, [("a", 101), ("b", 102)]));
        assert_eq!(next, (first + 1) & LAST_NUMBER);
        router.apply(&config(&leaf(plane, "window_milliseconds = 60000"))).unwrap();
        let number = if plane == Plane::Mpls { LAST_NUMBER } else { 7 };
        assert_delivers(probes, plane, &[(1, number)], [number]);
        assert_delivers(probes, plane, &[(2, number), (2, number - 1)], [number - 1]);
    }
    assert_eq!(packets_in_xdp(router) - before, 10);
}

#[test]
fn a_roots_numbers_go_on_from_path_to_path_and_from_tree_to_tree() {
    let rig = silent_rig();
    let mut probes = Probes::open(&rig);
    for plane in Plane::BOTH {
        let (router, mut numbers) = (rig.start(&on_path(&root(plane), "on")), Vec::new());
        for offload in ["on", "off", "on"] {
            router.apply(&on_path(&root(plane), offload)).unwrap();
            // A dry run must take no number.
            ask(&router, "explain src --source 198.51.100.1 --group 232.1.1.1").succeeded();
            numbers.push(number_of(&mut probes, &rig, plane, [("a", 101), ("b", 102)]));
            router
                .apply(&on_path(&root(plane).replace("preference = 8", "preference = 1"), offload))
                .unwrap();
            numbers.push(number_of(&mut probes, &rig, plane, [("a", 101), ("c", 103)]));
        }
        assert!(
            numbers.iter().copied().eq((0..6).map(|count| (numbers[0] + count) & LAST_NUMBER)),
            "{numbers:?}"
        );
        assert_eq!(packets_in_xdp(&router), 4);
        let segments = show(&router, "segments")["segments"].clone();
        let sent = [0, 1, 2].map(|at| &segments[at]["branches"][0]["sent"]["packets"]);
        assert_eq!(json!(sent), json!([6, 3, 3]));
        await_shown(&router, "services", "/services/0/live_live/sent_on", json!([1, 3]));

        router
            .apply(&on_path(
                &root(plane).replace(
                    "{ instance_id = 2, preference = 8 },{ instance_id = 3, preference = 7 },",
                    "",
                ),
                "on",
            ))
            .unwrap();
        await_shown(&router, "services", "/services/0/state", "degraded");
    }
}
