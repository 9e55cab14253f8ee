//! A root's own joins.

use std::collections::BTreeSet;

use nix::sys::signal::Signal;

use super::*;
use crate::offline::membership::messages::igmp;
use crate::support::captures::dissect;
use crate::support::cli::run;

/// Each of `flows` has the keys of an ingress on `src`.
fn root_with(flows: impl IntoIterator<Item = impl std::fmt::Display>) -> String {
    let flows: String =
        flows.into_iter().map(|keys| format!("{{ interface = \"src\", {keys} }},\n")).collect();
    let service = rooted_here(&service("tv", 1, &format!("ingress = [{flows}]")));
    let tree = root(1, "", "sid = 15001\nbranch = [{ sid = 15000, @b }]");
    interfaces(&["src", "b"]) + &neighbor("b") + &expand(&tree) + &service
}

/// A snooping bridge and querier, with the root on `eth0`. It passes on what `sender` sends only where
/// that is joined.
fn snooping_switch(more: &str) -> Rig {
    let rig = Rig::new(&["src", "b"]);
    // The times are in hundredths of a second. The bridge uses its table only after a query of its own.
    let timers = "mcast_last_member_interval 10 mcast_query_response_interval 10 mcast_startup_query_interval 30";
    let options = format!("mcast_snooping 1 mcast_hash_max 32768 {timers} {more}");
    let switch = &rig.peers["src"];
    switch.veth("sender", "").join(switch.veth("eth1", "")).unwrap();
    bridge(switch, &options, &["eth0", "eth1"]);
    switch
        .ip("address add fe80::2/64 dev br0\nlink set dev eth0 type bridge_slave mcast_flood off mcast_router 0")
        .unwrap();
    // Only now, so that the first query has the short response time.
    switch.ip("link set dev br0 type bridge mcast_querier 1").unwrap();
    rig
}

#[track_caller]
fn await_snooped(rig: &Rig, holds: impl Fn(&BTreeSet<String>) -> bool) {
    let mut groups = BTreeSet::new();
    let waited = wait_until("the bridge's table", || {
        let table =
            run(rig.peers["src"].command("bridge").args(["mdb", "show"])).succeeded().stdout;
        let entries = table.lines().filter_map(|line| line.split_once("port eth0 grp "));
        let entries = entries.map(|(_, entry)| entry.split(" temp").next().unwrap().to_owned());
        groups = entries.filter(|entry| !entry.starts_with("ff02")).collect();
        Ok(holds(&groups))
    });
    assert!(
        waited.is_ok(),
        "{} groups: {:?}",
        groups.len(),
        Vec::from_iter(groups.iter().take(20))
    );
}

const FLOWS: [&str; 4] = [
    r#"source = "198.51.100.1", group = "232.1.1.1""#,
    r#"group = "ff05::1:1""#,
    r#"group = "239.1.1.2", join = false"#,
    r#"group = "239.2.0.0/16""#,
];

#[test]
fn a_snooping_bridge_sends_a_root_what_it_joins_and_nothing_else() {
    let rig = snooping_switch("mcast_igmp_version 3 mcast_mld_version 2 mcast_query_interval 30");
    let (reports, mut router) = (rig.tap("src"), rig.start(&root_with(FLOWS)));
    await_snooped(&rig, |groups| {
        groups.iter().eq(["232.1.1.1", "232.1.1.1 src 198.51.100.1", "ff05::1:1"])
    });
    let (sender, receiver) = (Tap::open(&rig.peers["src"], "sender").unwrap(), rig.tap("b"));
    for flow in [group_v4(9), ip("2001:db8:5::1", "ff05::1:1", 9)] {
        wait_until("the stream", || {
            sender.send(
                &multicast(
                    "src",
                    &flow.to(if flow.is_v6() { "ff05::9" } else { "239.1.1.2" }),
                    &[9; 30],
                )
                .1,
            )?;
            sender.send(&multicast("src", &flow, DATA).1)?;
            let frames = Vec::from_iter(receiver.received()?.into_iter().filter(is_mpls));
            assert!(frames.iter().all(is_datagram));
            Ok(frames.iter().any(|frame| frame.ends_with(&flow.ttl(8).udp(DATA))))
        })
        .unwrap();
    }
    let shown = lines(&ask(&router, "show groups").stdout);
    for line in ["src 232.1.1.1 198.51.100.1", "src ff05::1:1 any"] {
        assert!(shown.contains(&line.into()), "{shown:#?}");
    }

    router.apply(&root_with(&FLOWS[1..])).unwrap();
    await_snooped(&rig, |groups| groups.iter().eq(["ff05::1:1"]));
    router.signal(Signal::SIGTERM).and_then(|()| router.wait_exit()).unwrap();
    let frames = Vec::from_iter(reports.received().unwrap().into_iter().filter(is_membership));
    let fields = [
        "igmp.record_type",
        "igmp.maddr",
        "igmp.saddr",
        "icmpv6.mldr.mar.record_type",
        "icmpv6.mldr.mar.multicast_address",
    ];
    let dissected = BTreeSet::from_iter(dissect(&frames, &fields));
    for record in ["5 232.1.1.1 198.51.100.1", "6 232.1.1.1 198.51.100.1", "4 ff05::1:1"] {
        assert!(dissected.contains(record), "{record} in {dissected:?}");
    }
    assert!(!dissected.contains("3 ff05::1:1"), "a router that stops leaves no group");
}

#[test]
fn a_root_falls_back_to_the_version_of_an_older_querier() {
    let rig = snooping_switch("mcast_query_interval 30");
    let (tap, router) = (rig.tap("src"), rig.start(&root_with(FLOWS)));
    await_groups(&router, |view| view.lans.iter().map(|lan| lan.version).eq([2, 1]));
    let mut frames = Vec::new();
    let mut await_types = |igmp: u8, mld: u8| {
        let has = |frames: &[Bytes], at: usize, kind: u8| {
            frames.iter().any(|it| it.get(at) == Some(&kind))
        };
        wait_until("older messages", || {
            // The router's kernel reports its solicited-node groups.
            let is_ours = |frame: &Bytes| is_membership(frame) && frame[..3] != [0x33, 0x33, 0xff];
            frames.extend(tap.received()?.into_iter().filter(is_ours));
            Ok(has(&frames, 14 + 24, igmp) && has(&frames, 14 + 48, mld))
        })
        .unwrap();
    };
    await_types(0x16, 131);
    let other = r#"group = "239.1.1.1""#;
    router.apply(&root_with([other])).unwrap();
    await_types(0x17, 132);
    await_snooped(&rig, |groups| groups.iter().eq(["239.1.1.1"]));
    tap.send(&igmp("10.0.3.2", "224.0.0.1", hex("11 00 0000 00000000"))).unwrap();
    await_types(0x12, 132);

    let fields = [
        "ip.dst",
        "igmp.type",
        "igmp.maddr",
        "ipv6.dst",
        "icmpv6.type",
        "icmpv6.mld.multicast_address",
    ];
    let dissected = BTreeSet::from_iter(dissect(&frames, &fields));
    for message in [
        "232.1.1.1 0x16 232.1.1.1",
        "224.0.0.2 0x17 232.1.1.1",
        "239.1.1.1 0x12 239.1.1.1",
        "ff05::1:1 131 ff05::1:1",
        "ff02::2 132 ff05::1:1",
    ] {
        assert!(dissected.contains(message), "{message} in {dissected:?}");
    }
}

#[test]
fn a_root_joins_ten_thousand_groups_and_again_after_its_link_has_flapped() {
    let rig = snooping_switch("mcast_igmp_version 3");
    let router = rig.start(&root_with((0..10_000).map(|n| format!("group = \"{}\"", numbered(n)))));
    await_snooped(&rig, |groups| groups.len() == 10_000);
    rig.peers["src"].ip("link set dev eth0 down").unwrap();
    await_groups(&router, |view| {
        view.ingress_joins[0].reason.as_deref() == Some("interface src is down")
    });
    await_snooped(&rig, BTreeSet::is_empty);
    rig.peers["src"].ip("link set dev eth0 up").unwrap();
    await_snooped(&rig, |groups| groups.len() == 10_000);
}

#[test]
fn a_router_with_nothing_to_join_has_no_socket_for_it() {
    let rig = Rig::new(&["src", "b"]);
    let router = rig.start(&root_with(&FLOWS[2..]));
    let sockets =
        || run(rig.node.command("cat").arg("/proc/net/packet")).succeeded().stdout.lines().count();
    let before = sockets();
    router.apply(&root_with(FLOWS)).unwrap();
    assert_eq!(sockets(), before + 1);
    router.apply(&root_with(&FLOWS[2..])).unwrap();
    wait_until("the socket to close", || Ok(sockets() == before)).unwrap();
}
