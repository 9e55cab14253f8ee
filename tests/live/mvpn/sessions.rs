//! Bad UPDATEs, floods of them, and TCP-MD5.

use std::fs;
use std::os::unix::fs::PermissionsExt;

use serde_json::json;

use super::*;
use crate::live::bfd::{await_sessions, neighbor_with, session};
use crate::live::metrics::assert_metrics_have;
use crate::support::cli::{binary, run};

const ONE: Pe = Pe(1);

#[test]
fn malformed_updates_and_a_flood_are_counted_and_harm_nothing_else() {
    let rig = Rig::new(&PORTS);
    let timers = "interval_milliseconds = 100\nmultiplier = 5";
    let more = session("b", "10.0.1.2", timers) + "[metrics]\nlisten = \"127.0.0.1:9464\"\n";
    let config = vpn_router(&[(ONE, 1)]).replace("true }]", "true, max_routes = 20000 }]");
    let router = rig.start(&(config + &more));
    let _neighbor = neighbor_with(&rig, "10.0.1.1", timers);
    await_sessions(&router, 1, "state", json!("up"));
    let _root = root_on_a(&rig, ONE, 1);
    report(&rig, "rx", ALLOW, SOURCE, GROUP);
    let assert_delivers = || await_trees((&rig, &router), ("rx", &group_v4(9)), &[1], &[1]);
    assert_delivers();

    let (other, nine) = (Peer::connect(&rig.peers["b"], 9, "10.0.1.1"), Pe(9));
    other.send(&[nine.announces(&nine.i_pmsi(), TV, None)]);
    await_shown(&router, "mvpn", "/vpns/0/members/1/address", "192.0.2.9");
    // Extended communities must be a multiple of 8 bytes (RFC 7606 7.14).
    other.send(&[nine.announces(&nine.i_pmsi(), "0002 fde8 000001", None)]);
    await_shown(&router, "bgp", "/neighbors/1/malformed_updates/treat_as_withdraw", 1);
    await_said(&router, "show bgp", "the last malformed UPDATE");
    assert_eq!(router.client().mvpn().unwrap().vpns[0].members.len(), 1);

    let join = |n: u32| {
        let route = OURS.join("10.0.4.7", &format!("232.2.{}.{}", n / 256, n % 256));
        nine.announces(&route, &OURS.target(1), None)
    };
    other.send(&Vec::from_iter((0..20_000).map(join)));
    assert_delivers();
    let all = "show mvpn --limit 0 --json";
    await_said(&router, all, "\"stream_count\": 20001");
    let vpn = &ask(&router, all).json()["vpns"][0];
    assert_eq!(vpn["selective_trees"], 256);
    other.send(&[join(20_000)]);
    await_said(&router, "show bgp --down", "more than 20000 routes");
    await_said(&router, all, "\"stream_count\": 1,");
    assert_delivers();
    let session = &show(&router, "bfd")["sessions"][0];
    assert_eq!((&session["state"], &session["failures"]), (&json!("up"), &json!(0)));

    assert_metrics_have(
        &rig,
        &[
            r#"treesid_bgp_session_up{neighbor="10.0.0.2"} 1"#,
            r#"treesid_bgp_session_flaps_total{neighbor="10.0.0.2"} 0"#,
            r#"treesid_bgp_session_up{neighbor="10.0.1.2"} 0"#,
            r#"treesid_bgp_malformed_updates_total{action="treat_as_withdraw",neighbor="10.0.1.2"} 1"#,
            r#"treesid_mvpn_streams{name="tv"} 1"#,
        ],
    );
}

#[test]
fn a_signed_session_over_ipv6_comes_up_only_with_the_same_key() {
    let (rig, folder) = (Rig::new(&["a"]), tempfile::tempdir().unwrap());
    rig.node.ip("address add 2001:db8:a::1/64 dev a").unwrap();
    rig.peers["a"].ip("address add 2001:db8:a::2/64 dev eth0").unwrap();
    let bgp = |neighbor: u8, key: &str, is_passive: bool| {
        let path = folder.path().join(key);
        fs::write(&path, key).unwrap();
        fs::set_permissions(&path, fs::Permissions::from_mode(0o600)).unwrap();
        format!(
            "[bgp]\nasn = 4200000000\n[[bgp.neighbor]]\naddress = \"2001:db8:a::{neighbor}\"\nmd5_key_file = {path:?}\npassive = {is_passive}\n"
        )
    };
    let far = |key| {
        String::from("[node]\naddress = \"192.0.2.9\"\n[[interface]]\nname = \"eth0\"\n")
            + &bgp(1, key, false)
    };
    let router = rig.start(&(interfaces(&["a"]) + &bgp(2, "right", true)));
    let other = RouterProcess::start(binary(), &rig.peers["a"], &far("wrong")).unwrap();
    wait_until("the kernel to refuse a signature", || {
        let counters = run(rig.node.command("nstat").args(["-as", "TcpExtTCPMD5Failure"]));
        Ok(counters.stdout.contains("TCPMD5Failure"))
    })
    .unwrap();
    assert_ne!(show(&router, "bgp")["neighbors"][0]["state"], "established");
    other.apply(&far("right")).unwrap();
    await_shown(&router, "bgp", "/neighbors/0/state", "established");
    assert_eq!(show(&router, "bgp")["neighbors"][0]["tcp_md5"], true);
}
