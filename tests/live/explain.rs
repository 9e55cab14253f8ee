//! `treesid explain`.

use serde_json::json;

use super::rig::*;
use super::show::troubled;
use crate::support::node::*;
use crate::support::plane::Plane;

#[test]
fn a_flow_is_followed_through_its_policy_and_nothing_is_counted() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&with_dataplane(&config(&troubled()), "offload = \"off\""));
    assert_eq!(
        lines(
            &ask(&router, "explain src --group 232.1.1.1 --source 198.51.100.7 --ttl 9")
                .succeeded()
                .stdout
        ),
        [
            "arrives on src: (198.51.100.7, 232.1.1.1; ttl 9)",
            "taken by service \"tv\"",
            "policy <192.0.2.2, 1> news",
            "path 1, preference 100",
            "instance <192.0.2.2, 1, 1>, root with SID 15001, in the workers: offload is off",
            "sends on b to [02:00:00:00:02:01]: <101 ttl 64> (198.51.100.7, 232.1.1.1; ttl 8), 118 bytes",
            "sends on c to [02:00:00:00:02:02]: <16007 ttl 255> <102 ttl 64> (198.51.100.7, 232.1.1.1; ttl 8), 122 bytes",
        ]
    );
    assert_eq!(
        ask(&router, "explain a --label 15999 --json").json()["candidate_path"]["instance_id"],
        1
    );
    let counted = (show(&router, "counters")["received"]["packets"].take(), ask(&router, "show segments --sid 15001 --json").json()["segments"][0]["received"]["packets"].take());
    assert_eq!(counted, (json!(0), json!(0)));
}

#[test]
fn a_packet_that_would_go_nowhere_gets_its_reason() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&config(&troubled()));
    let cases = [
        ("src --group 232.1.1.2", "drops", "no_active_path", 0),
        ("src --group 232.1.1.1 --ttl 1", "drops", "ttl_expired", 0),
        ("src --group 232.1.1.1 --size 1496", "drops", "too_big", 1),
        ("src --group 232.9.9.9", "to_kernel", "host", 0),
        ("src --group 232.1.1.1 --vlan 5", "to_kernel", "host", 0),
        ("src --label 15003", "drops", "not_sr_interface", 0),
        ("a --label 15003", "drops", "branch_down", 2),
        ("a --label 15004", "drops", "unknown_context", 0),
        ("a --label 777", "to_kernel", "unknown_label", 0),
    ];
    for (words, verdict, reason, copies) in cases {
        let told = ask(&router, &format!("explain {words} --json")).json();
        assert!(
            told[verdict][0]["reason"] == reason
                && told["copies"].as_array().unwrap().len() == copies,
            "{words}: {told:#}"
        );
    }
    let text = lines(&ask(&router, "explain a --label 15003").stdout).join("\n");
    assert!(
        text.contains("branch down <104>: next hop fe80::9 on c is unresolved")
            && text.contains("drops 1 on a as branch_down: A copy's"),
        "{text}"
    );
    ask(&router, "explain z --label 16").failed_with(&["no interface \"z\"; it has a, b, c"]);
    ask(&router, "explain a --sid 16,2001:db8::1").failed_with(&["all labels, or all SRv6"]);
    ask(&router, "explain a --group ff3e::1 --source 192.0.2.1")
        .failed_with(&["different IP versions"]);
    assert_eq!(ask(&router, "explain a").code, Some(2));
}

#[test]
fn an_srv6_packet_is_shown_with_its_segment_routing_headers() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&config(
        &Plane::Srv6
            .expand(&segment(1, "sid = $1\nbranch = [{ sid = $2, @b, segments = [$3, $4] }]")),
    ));
    let told = lines(
        &ask(&router, "explain a --sid 2001:db8:cccc::1,2001:db8:cccc::9").succeeded().stdout,
    );
    let expected = "sends on b to [02:00:00:00:02:01]: (2001:db8::2, 2001:db8:cccc::3; hl 64) (2001:db8:cccc::4; sl 1) \
                    (2001:db8::1, 2001:db8:cccc::2; hl 63) (2001:db8:cccc::9; sl 1) (198.51.100.1, 232.1.1.1; ttl 64), 242 bytes";
    assert_eq!(told.last().unwrap(), expected);
}
