//! Linux's hosts behind one leaf.

use std::collections::BTreeSet;

use super::*;
use crate::support::captures::dissect;

fn edge_rig() -> Rig {
    let rig = Rig::new(&["a", "rx", "rx2"]);
    set_versions(&rig, "0", "0");
    rig
}

/// The hosts also repeat their reports sooner, so that none is left over for the next step.
fn set_versions(rig: &Rig, igmp: &str, mld: &str) {
    rig.peers["rx"]
        .sysctl(&[
            ("ipv4/conf/eth0/force_igmp_version", igmp),
            ("ipv6/conf/eth0/force_mld_version", mld),
            ("ipv4/conf/eth0/igmpv3_unsolicited_report_interval", "20"),
            ("ipv6/conf/eth0/mldv2_unsolicited_report_interval", "20"),
        ])
        .unwrap();
}

#[test]
fn a_host_of_each_version_gets_its_group_until_it_leaves() {
    let rig = edge_rig();
    let timers = "{ query_interval_seconds = 1, query_response_milliseconds = 100 }";
    let (router, mut host) = (rig.start(&edge(timers)), Receiver::on(&rig.peers["rx"], "eth0"));
    let cases =
        [("239.1.1.3", 3), ("239.1.1.2", 2), ("ff05::2:2", 2), ("ff05::2:1", 1), ("239.1.1.1", 1)];
    for (group, version) in cases {
        let (is_mld, forced) = (group.contains(':'), version.to_string());
        set_versions(&rig, if is_mld { "0" } else { &forced }, if is_mld { &forced } else { "0" });
        let flow = ip(if is_mld { "2001:db8:5::1" } else { "198.51.100.1" }, group, 9);
        await_delivery(&rig, &router, &[&flow], &[false]);
        host.run(&["join", group]);
        await_delivery(&rig, &router, &[&flow], &[true]);
        assert_eq!(host.run(&["receive", group]), flow.source);
        let shown = &show(&router, "groups")["groups"][0];
        assert_eq!((&shown["version"], &shown["reason"]), (&version.into(), &().into()), "{shown}");
        assert_eq!(shown["last_reporter"], if is_mld { "fe80::2" } else { "10.0.4.2" });
        // An IGMPv1 host says nothing, and its group times out.
        host.run(&["leave", group]);
        await_groups(&router, |view| view.groups.is_empty());
        await_delivery(&rig, &router, &[&flow], &[false]);
    }
}

#[test]
fn include_and_exclude_lists_hold_on_both_paths() {
    let rig = edge_rig();
    let (router, mut host) = (rig.start(&edge("true")), Receiver::on(&rig.peers["rx"], "eth0"));
    let tap = rig.tap("rx");
    for (gro, path) in [("off", "workers"), ("on", "xdp")] {
        ["rx", "rx2"].into_iter().for_each(|port| rig.set_gro(port, gro));
        await_shown(&router, "segments", "/segments/0/path", path);
        for (one, two, ssm, asm) in [
            ("198.51.100.1", "198.51.100.2", "232.1.1.1", "239.1.1.1"),
            ("2001:db8:5::1", "2001:db8:5::2", "ff3e::8000:1", "ff05::1:1"),
        ] {
            let flows = [(one, ssm), (two, ssm), (one, asm), (two, asm)].map(|(s, g)| ip(s, g, 9));
            let steps = [
                (&["include", ssm, one][..], [true, false, false, false]),
                (&["include", ssm, two], [true, true, false, false]),
                (&["join", asm], [true, true, true, true]),
                (&["block", asm, two], [true, true, true, false]),
                (&["drop", ssm, one], [false, true, true, false]),
                (&["unblock", asm, two], [false, true, true, true]),
                (&["leave", asm], [false, true, false, false]),
                (&["leave", ssm], [false; 4]),
            ];
            for (command, wanted) in steps {
                host.run(command);
                await_delivery(&rig, &router, &flows.each_ref(), &wanted);
            }
        }
        assert_eq!(packets_in_xdp(&router) > 0, path == "xdp");
    }
    let queries = Vec::from_iter(tap.received().unwrap().into_iter().filter(is_membership));
    let fields =
        ["igmp.maddr", "igmp.saddr", "icmpv6.mld.multicast_address", "icmpv6.mld.source_address"];
    let dissected = BTreeSet::from_iter(dissect(&queries, &fields));
    for query in ["239.1.1.1", "232.1.1.1 198.51.100.1", "ff05::1:1", "ff3e::8000:1 2001:db8:5::1"]
    {
        assert!(dissected.contains(query), "{query} in {dissected:?}");
    }
}

#[test]
fn tshark_reads_the_general_queries_of_each_version() {
    let rig = edge_rig();
    let (tap, router) = (rig.tap("rx"), rig.start(&edge("true")));
    let mut queries = collect(&tap, 2, is_to_all_systems);
    for versions in ["{ igmp_version = 2, mld_version = 1 }", "{ igmp_version = 1 }"] {
        router.apply(&edge(versions)).unwrap();
        queries.extend(collect(&tap, 2, is_to_all_systems));
    }
    let fields = [
        "eth.dst",
        "ip.src",
        "ip.ttl",
        "ip.opt.ra",
        "igmp.version",
        "igmp.max_resp",
        "igmp.qrv",
        "igmp.qqic",
    ];
    let mld = [
        "ipv6.src",
        "ipv6.hlim",
        "ipv6.opt.router_alert",
        "icmpv6.mld.maximum_response_delay",
        "icmpv6.mld.maximum_response_code",
        "icmpv6.mld.qqi",
    ];
    assert_eq!(
        dissect(&queries, &[&fields[..], &mld].concat()),
        [
            "01:00:5e:00:00:01 10.0.4.1 1 0 3 10 2 125",
            "33:33:00:00:00:01 fe80::1 1 0 1000 125",
            "01:00:5e:00:00:01 10.0.4.1 1 0 2 10",
            "33:33:00:00:00:01 fe80::1 1 0 1000",
            "01:00:5e:00:00:01 10.0.4.1 1 0 1",
            "33:33:00:00:00:01 fe80::1 1 0 1000 125",
        ]
    );
}

#[test]
fn show_says_why_a_join_is_ignored_and_apply_cures_it_without_losing_a_group() {
    let rig = edge_rig();
    let fixed = r#"static_joins = [{ group = "239.9.9.9" }]"#;
    let router = rig.start(&edge(&format!("{{ {fixed}, max_groups = 1 }}")));
    let flows =
        ["239.9.9.9", "239.1.1.1", "239.1.1.2", "232.1.1.1"].map(|it| ip("198.51.100.1", it, 9));
    let (sender, receiver) = (rig.tap("a"), rig.tap("rx"));
    sender.send(&on_tree(&flows[0], DATA).1).unwrap();
    assert_eq!(collect(&receiver, 1, is_datagram), [delivered("rx", &flows[0].ttl(8), DATA).1]);

    let mut host = Receiver::on(&rig.peers["rx"], "eth0");
    for (group, reason) in
        [("239.1.1.1", ""), ("239.1.1.2", "limit of 1 groups"), ("232.1.1.1", "SSM range")]
    {
        host.run(&["join", group]);
        let given = reason_for(&router, group);
        assert!(given.contains(reason) && given.is_empty() == reason.is_empty(), "{given}");
    }
    await_delivery(&rig, &router, &flows.each_ref(), &[true, true, false, false]);
    assert_eq!(
        ask(&router, "show groups --down --json").json()["groups"].as_array().unwrap().len(),
        2
    );
    assert!(
        lines(&ask(&router, "show groups").stdout).contains(&"rx 239.9.9.9 any - static -".into())
    );
    assert!(router.log().contains("ignoring a join on rx: the interface has reached its limit"));

    let mapped = r#"{ source_map = [{ group = "232.0.0.0/8", sources = ["198.51.100.1"] }] }"#;
    std::fs::write(router.config_path(), edge(mapped)).unwrap();
    let applied = client(&router, &[&"apply", &router.config_path(), &"--json"]).json();
    assert_eq!(applied["changed"], serde_json::json!(["membership on rx"]));
    assert_eq!(
        ask(&router, "show groups --json --group 239.1.1.1").json()["groups"][0]["mode"],
        "exclude"
    );
    await_delivery(&rig, &router, &flows.each_ref(), &[false, true, true, true]);

    router.apply(&edge("true").replace("[\"rx\", \"rx2\"]", "[\"rx2\"]")).unwrap();
    assert_eq!(reason_for(&router, "239.1.1.1"), "no service has rx as an egress");
    router.apply(&edge("false")).unwrap();
    await_delivery(&rig, &router, &flows.each_ref(), &[true; 4]);
    assert!(router.client().groups().unwrap().lans.is_empty());
}
