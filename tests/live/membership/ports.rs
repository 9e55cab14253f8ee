//! One port under VLANs, link changes, many groups and bad input.

use serde_json::json;
use treesid_management::views::Filter;

use super::*;
use crate::live::bfd::{await_sessions, neighbor_with, session};
use crate::live::metrics::assert_metrics_have;
use crate::offline::membership::messages::*;

const HOST: &str = "10.0.4.2";

/// Returns the view without its groups.
fn summary(router: &RouterProcess) -> GroupsView {
    router.client().filtered(Filter { limit: Some(0), ..Filter::default() }).groups().unwrap()
}

#[test]
fn each_vlan_of_a_port_has_its_own_querier_and_groups() {
    let rig = Rig::new(&["a", "rx"]);
    let egress = r#"{ interface = "rx", vlan = 10 }, { interface = "rx", vlan = 20 }"#;
    let config = with_membership(&(interfaces(&["a", "rx"]) + &leaf(egress)), "rx", "true");
    // A tap loses the tags, so a second router shows which ones the queries have.
    let far = config
        .replace("\"rx\"", "\"eth0\"")
        .replace("vlan = 20", "vlan = 30")
        .replace("192.0.2.2", "192.0.2.9");
    let far = far.replace("name = \"a\"", "name = \"a\"\noptional = true");
    let router = rig.start(&config);
    let far = RouterProcess::start(crate::support::cli::binary(), &rig.peers["rx"], &far).unwrap();
    await_groups(&far, |view| {
        let igmp = view.lans.iter().filter(|lan| lan.protocol == "igmp");
        let queriers = igmp.map(|lan| format!("{:?} {:?}", lan.vlan, lan.querier));
        queriers.eq(["None Some(10.0.4.1)", "Some(10) Some(192.0.2.2)", "Some(30) Some(192.0.2.9)"])
    });
    drop(far);

    let (tap, flow) = (rig.tap("rx"), group_v6(9));
    let join = mld_report(&[record(ALLOW, &flow.destination, &[&flow.source])]);
    send_all(
        &tap,
        [
            tagged(30, &v2_report("239.1.1.3")),
            tagged(0xa000, &v2_report("239.1.1.1")),
            tagged(20, &join),
        ],
    );
    let view = await_groups(&router, |view| view.groups.len() == 2);
    let groups = view.groups.iter().map(|it| (it.vlan, it.group.to_string(), it.reason.is_none()));
    assert_eq!(
        Vec::from_iter(groups),
        [(None, "239.1.1.1".into(), false), (Some(20), flow.destination.clone(), true)]
    );
    rig.tap("a").send(&on_tree(&flow, DATA).1).unwrap();
    assert_eq!(collect(&tap, 1, is_datagram).len(), 1);
    await_shown(&router, "counters", "/sent/packets", 1);
}

#[test]
fn membership_outlasts_a_flap_a_new_mac_and_a_new_device() {
    let mut rig = Rig::new(&["a", "rx", "rx2"]);
    let router = rig.start(&edge("true"));
    let is_query_from =
        |mac: Mac| move |frame: &Bytes| is_to_all_systems(frame) && frame[6..12] == mac;
    let learns = |rig: &Rig, group: &str| {
        await_groups(&router, |view| view.lans.iter().all(|lan| lan.delivers));
        rig.tap("rx").send(&v2_report(group)).unwrap();
        await_delivery(
            rig,
            &router,
            &[&ip("198.51.100.1", group, 9), &ip("198.51.100.1", "239.1.1.0", 9)],
            &[true; 2],
        );
    };
    learns(&rig, "239.1.1.0");

    rig.node.ip("link set dev rx down").unwrap();
    await_shown(&router, "groups", "/groups/0/reason", "interface rx is down");
    let tap = rig.tap("rx");
    rig.node.ip("link set dev rx up").unwrap();
    collect(&tap, 2, is_query_from(own_mac("rx")));
    learns(&rig, "239.1.1.1");

    rig.node.ip("link set dev rx address 02:00:00:00:09:09").unwrap();
    collect(&tap, 2, is_query_from([2, 0, 0, 0, 9, 9]));

    rig.node.ip("link delete dev rx").unwrap();
    await_shown(&router, "groups", "/lans/0/role", "down");
    rig.connect("rx", "");
    learns(&rig, "239.1.1.2");
}

#[test]
fn ten_thousand_groups_are_learned_from_reports_of_either_version() {
    let rig = Rig::new(&["a", "rx", "rx2"]);
    let (router, tap) = (rig.start(&edge("true")), rig.tap("rx"));
    let v3 = |kind| {
        let records = Vec::from_iter((0..10_000).map(|n| record(kind, &numbered(n), &[])));
        Vec::from_iter(records.chunks(180).map(|records| v3_report(HOST, records)))
    };
    let v2 = Vec::from_iter((0..10_000).map(|n| v2_report(&numbered(n))));
    let flows = [0, 9999, 10_000].map(|n| ip("198.51.100.1", &numbered(n), 9));
    for (reports, count) in [(v3(TO_EXCLUDE), 10_000), (v3(TO_INCLUDE), 0), (v2, 10_000)] {
        send_all(&tap, reports);
        wait_until("the groups", || Ok(summary(&router).lans[0].groups == count)).unwrap();
        await_delivery(&rig, &router, &flows.each_ref(), &[count > 0, count > 0, false]);
    }
    let view = summary(&router);
    assert!(view.is_truncated && view.interfaces[0].discarded.is_empty(), "{view:?}");
    assert_eq!(router.client().groups().unwrap().groups.len(), 10_000);
}

#[test]
fn malformed_reports_and_a_flood_are_counted_and_harm_nothing_else() {
    let rig = Rig::new(&["a", "b", "rx", "rx2"]);
    // The host's kernel must add no report to those that are counted.
    rig.peers["rx"].sysctl(&[("ipv6/conf/eth0/disable_ipv6", "1")]).unwrap();
    let timers = "interval_milliseconds = 100\nmultiplier = 5";
    let others = format!(
        "[[interface]]\nname = \"b\"\nsr = true\n{}[metrics]\nlisten = \"127.0.0.1:9464\"\n",
        session("b", "10.0.1.2", timers)
    );
    let router =
        rig.start(&(edge("{ max_groups = 500, max_records_per_second = 1000 }") + &others));
    let _neighbor = neighbor_with(&rig, "10.0.1.1", timers);
    await_sessions(&router, 1, "state", json!("up"));
    let (tap, good) = (rig.tap("rx"), v2_report("239.9.9.9"));
    let edited = |mut frame: Bytes, at: usize, value: u8| {
        frame[at] = value;
        frame
    };
    let mld = mld_report(&[record(TO_EXCLUDE, "ff05::9", &[])]);
    let malformed = [
        edited(v2_report("239.1.1.1"), 41, 2),
        igmp(HOST, "224.0.0.22", hex("22 00 0000 0000 ffff 04 00 0000 ef010101")),
        igmp(HOST, "224.0.0.2", hex("14 00 0000 00000000")),
        edited(mld.clone(), 21, 64),
        edited(mld, 56, 1),
        v3_report(HOST, &[record(TO_EXCLUDE, "10.1.1.1", &[])]),
    ];
    send_all(&tap, malformed.into_iter().chain([good]));
    let view = await_groups(&router, |view| !view.groups.is_empty());
    let causes = json!({"bad_checksum": 1, "bad_length": 1, "bad_ttl": 1, "no_router_alert": 1, "unknown_type": 1});
    assert_eq!((json!(view.interfaces[0].discarded), view.groups.len()), (causes, 1));

    let flood = Vec::from_iter((0..5000).map(|n| v2_report(&numbered(n))));
    send_all(&tap, flood.iter().cycle().take(100_000).cloned());
    await_delivery(&rig, &router, &[&ip("198.51.100.1", "239.9.9.9", 9)], &[true]);
    let is_accounted_for = || {
        let view = summary(&router);
        let lost = ["rate_limit", "socket_full"]
            .map(|it| view.interfaces[0].discarded.get(it).map_or(0, |it| *it));
        Ok(lost[0] > 0 && lost[0] + lost[1] + view.lans[0].reports_received == 100_002)
    };
    assert!(wait_until("every report", is_accounted_for).is_ok(), "{:?}", summary(&router));
    let session = &show(&router, "bfd")["sessions"][0];
    assert_eq!((&session["state"], &session["failures"]), (&json!("up"), &json!(0)));
    assert_eq!(router.log().matches("reached its limit").count(), 1);

    assert_metrics_have(
        &rig,
        &[
            r#"treesid_membership_groups{interface="rx",protocol="igmp",vlan=""} 500"#,
            r#"treesid_membership_querier{interface="rx",protocol="mld",vlan=""} 1"#,
            r#"treesid_membership_discarded_total{interface="rx",reason="bad_ttl"} 1"#,
            r#"treesid_membership_ignored_records_total{interface="rx",protocol="igmp",reason="bad_address",vlan=""} 1"#,
        ],
    );
}
