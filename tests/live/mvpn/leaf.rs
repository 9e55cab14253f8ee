//! A leaf, whose roots are scripted. Its trees are in its file, as a PCE would have made them.

use super::*;
use crate::support::released::assert_keys_kept;

const ONE: Pe = Pe(1);
const NINE: Pe = Pe(9);
const QUICK: &str = "switch_delay_milliseconds = 200\n";
const LEAF_INFORMATION_REQUIRED: u8 = 1;

#[track_caller]
fn await_join(peer: &Peer, pe: Pe, source: &str, group: &str) {
    peer.await_route(&pe.join(source, group), EXTENDED_COMMUNITIES, &hex(&pe.target(1)));
}

#[test]
fn a_join_goes_to_the_sources_router_and_each_missing_step_is_named() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&vpn_router(&[(ONE, 1)]));
    let await_reason = |phrase| {
        await_said(&router, "show mvpn --down", phrase);
        await_said(&router, "show groups", phrase);
    };
    report(&rig, "rx", ALLOW, SOURCE, GROUP);
    await_reason("no BGP session is up");
    let peer = Peer::connect(&rig.peers["a"], 1, "10.0.0.1");
    await_reason("no other router announces route target 65000:1");
    peer.send(&[ONE.announces(&ONE.i_pmsi(), TV, Some(ONE.tree(0, 7)))]);
    await_reason("no router of the VPN announces a prefix that holds 198.51.100.1");
    peer.send(&[ONE.announces(&ONE.prefix("198.51.100.0", 24), TV, None)]);
    await_join(&peer, ONE, SOURCE, GROUP);
    await_reason("no PCE has made this router a leaf of tree");
    // This is an mLDP P2MP LSP.
    let mldp = hex("00 02 000000 06 0001 04 c0000201 0007 01 0004 00000001");
    peer.send(&[ONE.announces(&ONE.i_pmsi(), TV, Some(mldp))]);
    await_reason("its tunnel is not an SR P2MP tree");

    peer.send(&root_routes(ONE, 1, TV));
    await_trees((&rig, &router), ("rx", &group_v4(9)), &[1], &[1]);
    await_trees((&rig, &router), ("rx", &group_v4(9).to("232.1.1.2")), &[1], &[]);
    let explain = "explain a --label 15001 --source 198.51.100.1 --group 232.1.1.2";
    await_said(&router, explain, "rx gets no copy: no receiver there has joined 232.1.1.2");
    await_said(&router, "show bgp", "10.0.0.2 65000 established");
    assert_eq!(show(&router, "services")["services"], serde_json::json!([]));

    report(&rig, "rx", BLOCK, SOURCE, GROUP);
    peer.await_withdrawal(&ONE.join(SOURCE, GROUP));
    await_trees((&rig, &router), ("rx", &group_v4(9)), &[1], &[]);
}

#[test]
fn the_most_specific_s_pmsi_is_answered_and_the_wildcard_outlasts_the_move() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&vpn_router(&[(ONE, 1), (ONE, 2)]));
    let peer = root_on_a(&rig, ONE, 1);
    let (any, exact) = (ONE.s_pmsi("*", "*"), ONE.s_pmsi(SOURCE, GROUP));
    let unwanted = ONE.s_pmsi(SOURCE, "232.1.1.2");
    let offer = |route, id| ONE.announces(route, TV, Some(ONE.tree(LEAF_INFORMATION_REQUIRED, id)));
    let await_answer = |route, preference: u32| {
        let answer = peer.await_route(&OURS.leaf(route), LOCAL_PREF, &preference.to_be_bytes());
        assert_eq!(answer[&EXTENDED_COMMUNITIES].1, hex(&ONE.target(0)));
    };
    peer.send(&[offer(&unwanted, 4), offer(&any, 2)]);
    report(&rig, "rx", ALLOW, SOURCE, GROUP);
    await_answer(&any, 100);
    await_trees((&rig, &router), ("rx", &group_v4(9)), &[1, 2], &[1, 2]);

    // A route with no tunnel only asks who receives, and the stream stays on the wildcard's.
    peer.send(&[ONE.announces(&exact, TV, Some(hex("01 00 000000")))]);
    await_answer(&exact, 100);
    await_shown(&router, "mvpn", "/vpns/0/streams/0/tree_id", 2);
    for topic in ["bgp", "mvpn", "groups"] {
        assert_keys_kept(&format!("show-{topic}"), &show(&router, topic));
    }

    peer.send(&[offer(&exact, 3)]);
    await_answer(&exact, 0);
    assert!(peer.has(&OURS.leaf(&any)) && !peer.has(&OURS.leaf(&unwanted)));
    router.apply(&vpn_router(&[(ONE, 1), (ONE, 2), (ONE, 3)])).unwrap();
    await_answer(&exact, 100);
    await_trees((&rig, &router), ("rx", &group_v4(9)), &[3], &[3]);
    peer.await_withdrawal(&OURS.leaf(&any));
    report(&rig, "rx", BLOCK, SOURCE, GROUP);
    peer.await_withdrawal(&OURS.leaf(&exact));
}

#[test]
fn a_join_of_any_source_follows_source_active_routes() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&vpn_router(&[(ONE, 1)]));
    let (peer, group) = (root_on_a(&rig, ONE, 1), "239.1.1.1");
    rig.tap("rx").send(&crate::offline::membership::messages::v2_report(group)).unwrap();
    await_said(&router, "show groups", "a VPN has no rendezvous point");
    peer.send(&[ONE.announces(&ONE.source_active(SOURCE, group), TV, None)]);
    await_join(&peer, ONE, SOURCE, group);
    await_trees((&rig, &router), ("rx", &group_v4(9).to(group)), &[1], &[1]);
    peer.withdraw(&ONE.source_active(SOURCE, group));
    peer.await_withdrawal(&ONE.join(SOURCE, group));
}

#[test]
fn of_two_roots_the_highest_that_has_a_tree_and_a_session_delivers() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&(vpn_router(&[(ONE, 1), (NINE, 9)]) + QUICK));
    let await_tree = |id| await_trees((&rig, &router), ("rx", &group_v4(9)), &[1, 9], &[id]);
    let one = root_on_a(&rig, ONE, 1);
    report(&rig, "rx", ALLOW, SOURCE, GROUP);
    await_tree(1);

    // The better root's tree does not end here. It is joined, and waited for past the delay.
    let nine = Peer::connect(&rig.peers["b"], 9, "10.0.1.1");
    nine.send(&root_routes(NINE, 8, TV));
    await_join(&nine, NINE, SOURCE, GROUP);
    report(&rig, "rx", ALLOW, SOURCE, "232.1.1.2");
    await_join(&one, ONE, SOURCE, "232.1.1.2");
    report(&rig, "rx", BLOCK, SOURCE, "232.1.1.2");
    one.await_withdrawal(&ONE.join(SOURCE, "232.1.1.2"));
    await_tree(1);

    nine.send(&root_routes(NINE, 9, TV));
    await_tree(9);
    one.await_withdrawal(&ONE.join(SOURCE, GROUP));
    let explain = "explain a --label 15001 --source 198.51.100.1 --group 232.1.1.1";
    await_said(&router, explain, "it takes this stream from 192.0.2.9, and not from 192.0.2.1");

    // Its routes are kept while it restarts, but rank last.
    drop(nine);
    await_tree(1);
    await_shown(&router, "bgp", "/neighbors/1/families/0/stale", 1);
}

#[test]
fn a_stream_is_not_fetched_for_the_lan_that_its_source_is_on() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&vpn_router(&[(ONE, 1)]).replace(r#"["rx"]"#, r#"["rx", "rx2"]"#));
    let (peer, source) = (root_on_a(&rig, ONE, 1), "10.0.4.7");
    // The other root is on the same LAN, and its prefix is the longer.
    peer.send(&[ONE.announces(&ONE.prefix(source, 32), TV, None)]);
    await_said(&router, "show bgp", "10.0.4.7/32");
    report(&rig, "rx", ALLOW, source, GROUP);
    report(&rig, "rx", ALLOW, SOURCE, GROUP);
    await_join(&peer, ONE, SOURCE, GROUP);
    assert!(!peer.has(&ONE.join(source, GROUP)));
    report(&rig, "rx2", ALLOW, source, GROUP);
    await_trees((&rig, &router), ("rx2", &ip(source, GROUP, 9)), &[1], &[1]);
    await_trees((&rig, &router), ("rx", &ip(source, GROUP, 9)), &[1], &[]);
}

#[test]
fn vpns_stay_apart_through_a_new_route_target_and_a_shared_tree() {
    const RADIO: &str = "0002 fde8 00000002";
    let rig = Rig::new(&PORTS);
    let config = vpn_router(&[(ONE, 1), (ONE, 2)]);
    let router = rig.start(&config);
    let await_on =
        |port, wanted| await_trees((&rig, &router), (port, &group_v4(9)), &[1, 2], wanted);
    let peer = root_on_a(&rig, ONE, 1);
    // The root's second VRF has the same addresses, and differs in its RD.
    let with_other_rd = |mut route: Route, at: usize| {
        route.1[at] = 2;
        route
    };
    let member = with_other_rd(ONE.i_pmsi(), 9);
    let radio = [
        ONE.announces(&member, RADIO, Some(ONE.tree(0, 2))),
        ONE.announces(&with_other_rd(ONE.prefix("198.51.100.0", 24), 11), RADIO, None),
    ];
    peer.send(&radio);
    report(&rig, "rx", ALLOW, SOURCE, GROUP);
    await_on("rx", &[1]);
    await_shown(&router, "bgp", "/neighbors/0/filtered_routes", 2);

    let config = config.replace("65000:1", "65000:2");
    router.apply(&config).unwrap();
    peer.await_refresh();
    peer.send(&radio);
    await_on("rx", &[2]);

    let both = "[[mvpn]]\nname = \"old\"\nroute_target = \"65000:1\"\ninterfaces = [\"rx2\"]\n";
    router.apply(&(config + both)).unwrap();
    report(&rig, "rx2", ALLOW, SOURCE, GROUP);
    await_on("rx2", &[1]);
    await_on("rx", &[2]);

    peer.send(&[ONE.announces(&member, RADIO, Some(ONE.tree(0, 1)))]);
    await_said(&router, "show mvpn", "routes of several VPNs name tree");
    for port in ["rx", "rx2"] {
        await_trees((&rig, &router), (port, &group_v4(9)), &[1], &[]);
    }
}
