//! BFD on real sockets: against FRR's `bfdd`, and against another treesid.

use std::net::UdpSocket;

use serde_json::{Value, json};
use treesid_lab::{Namespace, RouterProcess, wait_until};

use super::prober::Prober;
use super::protection::{on_each_path, protected};
use super::rig::*;
use crate::support::captures::dissect;
use crate::support::cli::{binary, run};
use crate::support::frr::Frr;
use crate::support::node::*;
use crate::support::packets::{checksum, hex, ip, v6};

pub fn session(interface: &str, peer: &str, keys: &str) -> String {
    format!("[[bfd]]\ninterface = \"{interface}\"\npeer = \"{peer}\"\n{keys}\n")
}

/// Another treesid at the far end of `b`. Its port is in the SR domain, so labelled packets go on to its
/// kernel, where a tap sees them.
pub fn neighbor_with(rig: &Rig, peer: &str, keys: &str) -> RouterProcess {
    let config = format!(
        "[node]\naddress = \"192.0.2.9\"\n[[interface]]\nname = \"eth0\"\nsr = true\n{}",
        session("eth0", peer, keys)
    );
    RouterProcess::start(binary(), &rig.peers["b"], &config).unwrap()
}

/// The link stays up, and nothing from this host crosses it.
fn set_silent(host: &Namespace, is_silent: bool) {
    let drop_all = "add table inet lab; add chain inet lab out { type filter hook output priority 0; policy drop; }";
    run(host.command("nft").arg(if is_silent { drop_all } else { "delete table inet lab" }))
        .succeeded();
}

pub fn await_sessions(router: &RouterProcess, count: usize, key: &str, expected: Value) {
    (0..count).for_each(|index| {
        await_shown(router, "bfd", &format!("/sessions/{index}/{key}"), expected.clone())
    });
}

struct Bfdd(Frr);

impl Bfdd {
    fn configure_peers(&self, lines: &str) {
        for (peer, own) in [("10.0.1.1", "10.0.1.2"), ("2001:db8:b::1", "2001:db8:b::2")] {
            self.0.vtysh(&format!(
                "configure terminal\nbfd\npeer {peer} local-address {own}\n{lines}"
            ));
        }
    }

    #[track_caller]
    fn awaits(&self, key: &str, expected: Value) {
        let peers =
            || serde_json::from_str::<Vec<Value>>(&self.0.vtysh("show bfd peers json")).unwrap();
        let waited = wait_until("bfdd", || {
            Ok(peers().iter().filter(|peer| peer[key] == expected).count() == 2)
        });
        assert!(waited.is_ok(), "{key} is not {expected} in {:#?}", peers());
    }
}

#[test]
fn sessions_with_frr_come_up_and_go_down_over_ipv4_and_ipv6() {
    let rig = Rig::new(&["b"]);
    rig.node.ip("address add 2001:db8:b::1/64 dev b").unwrap();
    rig.peers["b"].ip("address add 2001:db8:b::2/64 dev eth0").unwrap();
    let (tap, frr) = (rig.tap("b"), Bfdd(Frr::start(&rig.peers["b"], &["bfdd"])));
    frr.configure_peers("transmit-interval 150\nreceive-interval 120\ndetect-multiplier 4");
    let mut router = rig.start(
        &(interfaces(&["b"]) + &session("b", "10.0.1.2", "") + &session("b", "2001:db8:b::2", "")),
    );
    await_sessions(&router, 2, "detection_time_us", json!(600_000));
    await_sessions(&router, 2, "tx_interval_us", json!(120_000));
    await_sessions(&router, 2, "state", json!("up"));
    frr.awaits("status", json!("up"));
    frr.awaits("remote-transmit-interval", json!(100));

    let is_bfd = |frame: &Vec<u8>| {
        frame.len() >= 66 && frame[frame.len() - 30..][..2] == 3784_u16.to_be_bytes()
    };
    let mut frames = collect(&tap, 2, is_bfd);
    // A veth leaves the UDP checksum unfinished, and IPv4 lets it be left out.
    frames.retain_mut(|frame| {
        frame.len() == 66 && {
            frame[40..42].fill(0);
            true
        }
    });
    let fields = dissect(
        &frames[..1],
        &["ip.ttl", "bfd.version", "bfd.detect_time_multiplier", "bfd.required_min_rx_interval"],
    );
    assert_eq!(fields, ["255 1 3 100000"]);

    frr.configure_peers("shutdown");
    await_sessions(&router, 2, "state", json!("down"));
    await_sessions(&router, 2, "failures", json!(0));
    frr.configure_peers("no shutdown");
    await_sessions(&router, 2, "state", json!("up"));

    set_silent(&rig.peers["b"], true);
    await_sessions(&router, 2, "has_failed", json!(true));
    frr.awaits("remote-diagnostic", json!("control detection time expired"));
    let text = client(&router, &[&"show", &"bfd"]).succeeded().stdout;
    assert!(
        text.contains("failed")
            && router.log().contains("is down: nothing came within the detection time"),
        "{text}"
    );
    set_silent(&rig.peers["b"], false);
    frr.awaits("status", json!("up"));
    router.kill();
    frr.awaits("status", json!("down"));
}

#[test]
fn a_silent_neighbor_is_gone_around_without_the_control_thread() {
    on_each_path(|rig, plane, _| {
        let _neighbor = neighbor_with(rig, "fe80::1", "");
        let items = protected(1, "{ @c }")
            + &session("b", "fe80::2", "")
            + "[protection]\nhold_milliseconds = 50\n";
        let (router, mut prober) =
            (rig.start(&config(&plane.expand(&items))), Prober::new(rig, plane));
        await_sessions(&router, 1, "detection_time_us", json!(300_000));
        let busy = HeldThread::control_of(&router);
        set_silent(&rig.peers["b"], true);
        prober.awaits(15001, &[("a", &[500]), ("c", &[501])]);
        drop(busy);
        let reason = "BFD or the carrier says that next hop fe80::2 on b has failed";
        await_shown(&router, "segments", "/segments/0/branches/1/reason", reason);
        set_silent(&rig.peers["b"], false);
        await_shown(&router, "segments", "/segments/0/branches/1/state", "up");
    });
}

#[test]
fn a_session_speaks_for_its_own_next_hop_or_for_the_whole_link() {
    let rig = Rig::new(&PORTS);
    let mut neighbor = neighbor_with(&rig, "10.0.1.1", "");
    let with = |keys| {
        config(
            &crate::support::plane::Plane::Mpls
                .expand(&(protected(1, "{ @c }") + &session("b", "10.0.1.2", keys))),
        )
    };
    let router = rig.start(&with(""));
    await_sessions(&router, 1, "state", json!("up"));
    neighbor.kill();
    await_sessions(&router, 1, "has_failed", json!(true));
    assert_eq!(show(&router, "segments")["segments"][0]["branches"][1]["state"], "up");
    router.apply(&with("whole_link = true")).unwrap();
    await_shown(&router, "segments", "/segments/0/branches/1/state", "backup");
}

#[test]
fn a_removed_session_says_so_again_if_its_first_word_is_lost() {
    let rig = Rig::new(&PORTS);
    let neighbor = neighbor_with(&rig, "fe80::1", "");
    let router = rig.start(&config(&session("b", "fe80::2", "")));
    await_sessions(&neighbor, 1, "detection_time_us", json!(300_000));
    set_silent(&rig.node, true);
    router.apply(&config("")).unwrap();
    await_sessions(&neighbor, 1, "has_failed", json!(true));
    set_silent(&rig.node, false);
    await_sessions(&neighbor, 1, "has_failed", json!(false));
}

#[test]
fn a_session_does_not_flap_while_the_control_thread_is_busy() {
    const FAST: &str = "interval_milliseconds = 10";
    let rig = Rig::new(&PORTS);
    let (neighbor, own) = (neighbor_with(&rig, "fe80::1", FAST), session("b", "fe80::2", FAST));
    let router = rig.start(&config(&own));
    [&router, &neighbor]
        .into_iter()
        .for_each(|end| await_sessions(end, 1, "detection_time_us", json!(30_000)));

    let trees: String = (1..=30_000).map(|tree| protected(tree, "{ @c }")).collect();
    router.apply(&config(&(trees.replace('$', "") + &own))).unwrap();
    let busy = HeldThread::control_of(&router);
    let heard = || neighbor.client().bfd().map(|view| view.sessions[0].received);
    let before = heard().unwrap();
    wait_until("BFD to go on", || Ok(heard()? > before + 50)).unwrap();
    drop(busy);
    for end in [&router, &neighbor] {
        let session = show(end, "bfd")["sessions"][0].take();
        assert!(session["state"] == "up" && session["failures"] == 0, "{session}\n{}", end.log());
    }

    // Taking it out of the file is no failure for the neighbor.
    router.apply(&config("")).unwrap();
    await_sessions(&neighbor, 1, "state", json!("down"));
    await_sessions(&neighbor, 1, "has_failed", json!(false));
}

/// RFC 5881 5.
#[test]
fn a_packet_that_has_crossed_a_router_is_discarded() {
    let rig = Rig::new(&["b"]);
    let router = rig.start(&(interfaces(&["b"]) + &session("b", "10.0.1.2", "")));
    await_sessions(&router, 1, "sent", json!(1));
    let socket = rig.peers["b"].enter(|| Ok(UdpSocket::bind("10.0.1.2:49152")?)).unwrap();
    let send = |ttl| {
        socket
            .set_ttl(ttl)
            .and_then(|()| {
                socket.send_to(
                    &hex("2040 0318 00000002 00000000 000f4240 000f4240 00000000"),
                    "10.0.1.1:3784",
                )
            })
            .unwrap()
    };
    send(254);
    await_shown(&router, "bfd", "/last_discard", "from 10.0.1.2: its TTL is not 255");
    await_sessions(&router, 1, "received", json!(0));
    send(255);
    await_sessions(&router, 1, "received", json!(1));
}

#[test]
fn a_packet_with_a_wrong_checksum_is_discarded() {
    const DATAGRAM: &str =
        "c000 0ec8 0020 0000 2040 0318 00000002 00000000 000f4240 000f4240 00000000";
    let rig = Rig::new(&["b"]);
    let sessions = session("b", "10.0.1.2", "") + &session("b", "fe80::2", "");
    let (router, tap) = (rig.start(&(interfaces(&["b"]) + &sessions)), rig.tap("b"));
    await_shown(&router, "bfd", "/sessions/1/reason", "the neighbor has not answered");
    let ends = [
        ("10.0.1.2", "10.0.1.1", hex("0a000102 0a000101")),
        ("fe80::2", "fe80::1", [v6("fe80::2"), v6("fe80::1")].concat()),
    ];
    for (index, (source, destination, addresses)) in ends.into_iter().enumerate() {
        let (header, mut datagram) = (ip(source, destination, 255), hex(DATAGRAM));
        let right = checksum(&[addresses, hex("0011 0020"), datagram.clone()].concat());
        let mut send = |sum: u16| {
            datagram[6..8].copy_from_slice(&sum.to_be_bytes());
            tap.send(&arriving("b", header.ethertype(), &header.carrying(17, &datagram)).1)
                .unwrap();
        };
        let received = format!("/sessions/{index}/received");
        send(right ^ 0x100);
        await_shown(
            &router,
            "bfd",
            "/last_discard",
            format!("from {source}: its UDP checksum is wrong"),
        );
        await_shown(&router, "bfd", &received, 0);
        send(right);
        await_shown(&router, "bfd", &received, 1);
        // Only IPv4 may leave the checksum out.
        send(0);
    }
    await_shown(&router, "bfd", "/discarded", 3);
    await_shown(&router, "bfd", "/sessions/0/received", 2);
}
