//! A root with no PCE, whose leaves are scripted.

use serde_json::json;

use super::*;

const ONE: Pe = Pe(1);
const LOCAL: &str = "10.0.4.7";

#[test]
fn routes_beyond_the_limit_are_reported() {
    let rig = Rig::new(&PORTS);
    let route = |n: u32| format!("route add 172.16.{}.{}/32 via 10.0.4.2\n", n / 256, n % 256);
    // The interface's own subnet is one more.
    rig.node.ip(&String::from_iter((0..1000).map(route))).unwrap();
    let router = rig.start(&(vpn_router(&[]) + "inclusive = false\n"));
    let peer = Peer::connect(&rig.peers["a"], 1, "10.0.0.1");
    peer.send(&[ONE.announces(&ONE.i_pmsi(), TV, None)]);
    await_said(&router, "show mvpn", "only 1000 of the routes out of rx are announced");
    peer.await_route(&OURS.prefix("172.16.3.230", 32), LOCAL_PREF, &[0, 0, 0, 10]);
    rig.node.ip("route delete 172.16.0.0/32").unwrap();
    peer.await_route(&OURS.prefix("172.16.3.231", 32), LOCAL_PREF, &[0, 0, 0, 10]);
    await_shown(&router, "mvpn", "/vpns/0/state", "up");
}

#[test]
fn a_root_announces_its_sources_and_makes_a_tree_of_those_that_answer() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&(vpn_router(&[]) + "max_selective_trees = 1\n"));
    let (peer, lan) = (Peer::connect(&rig.peers["a"], 1, "10.0.0.1"), rig.tap("rx"));
    peer.send(&[ONE.announces(&ONE.i_pmsi(), TV, None)]);
    peer.await_route(&OURS.i_pmsi(), PMSI_TUNNEL, &OURS.tree(0, 1_000_001));
    // No PCE has built its inclusive tree, so leaves should prefer another root.
    let prefix = peer.await_route(&OURS.prefix("10.0.4.0", 24), LOCAL_PREF, &[0; 4]);
    let mut communities = Vec::from_iter(prefix[&EXTENDED_COMMUNITIES].1.chunks(8));
    communities.sort();
    assert_eq!(communities.concat(), hex(&format!("{TV} 0009 fde8 00000000 010b c0000202 0001")));
    await_shown(&router, "policies", "/policies/0/leaves", json!(["192.0.2.1"]));

    rig.node.ip("route add 203.0.113.0/24 via 10.0.4.2").unwrap();
    peer.await_route(&OURS.prefix("203.0.113.0", 24), LOCAL_PREF, &[0; 4]);
    let explain = "explain rx --source 10.0.4.7 --group 232.1.1.1";
    await_said(&router, explain, "no receiver elsewhere has joined it");

    let join = |group| ONE.announces(&OURS.join(LOCAL, group), &OURS.target(1), None);
    peer.send(&[join(GROUP)]);
    collect(&lan, 1, |frame| frame.ends_with(&record(ALLOW, GROUP, &[LOCAL])));
    await_said(&router, explain, "no PCE has built tree");
    let id = show(&router, "policies")["policies"][1]["tree_id"].as_u64().unwrap() as u32;
    let offer = OURS.s_pmsi(LOCAL, GROUP);
    peer.await_route(&offer, PMSI_TUNNEL, &OURS.tree(1, id));
    peer.send(&[Pe(9).announces(&Pe(9).leaf(&offer), &OURS.target(0), None), join("232.1.1.2")]);
    await_shown(&router, "policies", "/policies/1/leaves", json!(["192.0.2.9"]));
    await_shown(&router, "mvpn", "/vpns/0/streams_over_limit", 1);

    // The stream that was over the limit gets the tree that is freed.
    peer.withdraw(&OURS.join(LOCAL, GROUP));
    peer.await_withdrawal(&offer);
    peer.await_route(&OURS.s_pmsi(LOCAL, "232.1.1.2"), PMSI_TUNNEL, &OURS.tree(1, id + 1));
    collect(&lan, 1, |frame| frame.ends_with(&record(BLOCK, GROUP, &[LOCAL])));

    rig.set_link("rx", "down");
    peer.await_withdrawal(&OURS.prefix("10.0.4.0", 24));
    router.apply(&interfaces(&["a"])).unwrap();
    await_shown(&router, "policies", "/policies", json!([]));
}
