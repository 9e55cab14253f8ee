//! FRR's `bfdd` on the router's own host.

use serde_json::{Value, json};
use treesid_lab::{Namespace, RouterProcess, wait_until};

use super::{assert_transit_forwards, transit};
use crate::live::bfd::{await_sessions, neighbor_with, session};
use crate::live::rig::*;
use crate::support::cli::run;
use crate::support::frr::Frr;

/// The addresses of a session on `b`: the router's host has the first, and its neighbor the second.
type Ends = (&'static str, &'static str);

const OURS: [Ends; 2] = [("10.0.1.1", "10.0.1.2"), ("2001:db8:b::1", "2001:db8:b::2")];
const BFDDS: [Ends; 2] = [("10.9.0.1", "10.9.0.2"), ("2001:db8:9::1", "2001:db8:9::2")];

fn rig() -> Rig {
    let rig = Rig::new(&["a", "b"]);
    for (own, far) in [OURS[1], BFDDS[0], BFDDS[1]] {
        let len = if own.contains(':') { 64 } else { 24 };
        rig.node.ip(&format!("address add {own}/{len} dev b")).unwrap();
        rig.peers["b"].ip(&format!("address add {far}/{len} dev eth0")).unwrap();
    }
    rig
}

fn start_router(rig: &Rig, sessions: &[Ends]) -> RouterProcess {
    let table = |(own, far): &Ends| {
        session("b", far, &format!("source = \"{own}\"\ninterval_milliseconds = 300"))
    };
    rig.start(&(transit() + &sessions.iter().map(table).collect::<String>()))
}

fn start_bfdd(host: &Namespace, sessions: impl IntoIterator<Item = Ends>) -> Frr {
    let frr = Frr::start(host, &["bfdd"]);
    for (own, far) in sessions {
        frr.vtysh(&format!("configure terminal\nbfd\npeer {far} local-address {own}"));
    }
    frr
}

fn start_neighbor(rig: &Rig, sessions: &[Ends]) -> Frr {
    start_bfdd(&rig.peers["b"], sessions.iter().map(|&(own, far)| (far, own)))
}

fn shown_by(frr: &Frr, what: &str, key: &str) -> Vec<Value> {
    let peers: Vec<Value> =
        serde_json::from_str(&frr.vtysh(&format!("show bfd {what} json"))).unwrap();
    peers.into_iter().map(|mut peer| peer[key].take()).collect()
}

#[track_caller]
fn await_up(frr: &Frr, count: usize) {
    let states = || shown_by(frr, "peers", "status");
    let waited = wait_until("bfdd", || Ok(states() == vec!["up"; count]));
    assert!(waited.is_ok(), "{:?}", states());
}

/// Waits until each of the router's sessions has got packets for longer than the detection time.
fn outlast_detection_time(router: &RouterProcess) {
    let received = || -> anyhow::Result<Vec<u64>> {
        Ok(router.client().bfd()?.sessions.iter().map(|it| it.received).collect())
    };
    let before = received().unwrap();
    let have_come = || Ok(received()?.iter().zip(&before).all(|(now, then)| *now > then + 5));
    wait_until("BFD packets", have_come).unwrap();
}

#[track_caller]
fn assert_undisturbed(rig: &Rig, router: &RouterProcess) {
    outlast_detection_time(router);
    let view = router.client().bfd().unwrap();
    assert!(
        view.sessions.iter().all(|it| it.state == "up" && it.failures == 0),
        "{view:?}\n{}",
        router.log()
    );
    assert_transit_forwards(rig);
}

#[test]
fn both_keep_their_sessions_on_one_link_whichever_starts_first() {
    let rig = rig();
    let router = start_router(&rig, &OURS);
    let _neighbor = start_neighbor(&rig, &[OURS, BFDDS].concat());
    await_sessions(&router, 2, "state", json!("up"));
    let unreachables = ["-asj", "-z", "IcmpOutDestUnreachs", "Icmp6OutDestUnreachs"];
    assert_eq!(
        run(rig.node.command("nstat").args(unreachables)).json()["kernel"],
        json!({ "IcmpOutDestUnreachs": 0, "Icmp6OutDestUnreachs": 0 })
    );

    let bfdd = start_bfdd(&rig.node, BFDDS);
    await_up(&bfdd, 2);
    assert_undisturbed(&rig, &router);

    drop(router);
    let router = start_router(&rig, &OURS);
    await_sessions(&router, 2, "state", json!("up"));
    assert_undisturbed(&rig, &router);
    await_up(&bfdd, 2);
    assert_eq!(shown_by(&bfdd, "peers counters", "session-down"), [0, 0]);

    drop(bfdd);
    assert_undisturbed(&rig, &router);
    let sockets = || run(rig.node.command("ss").args(["-Hlun", "sport", "3784"])).stdout;
    wait_until("the router to take the port", || Ok(sockets().lines().count() == 2)).unwrap();
}

#[track_caller]
fn assert_yields(rig: &Rig, router: &RouterProcess, bfdd: &Frr) {
    await_logged(router, "BFD to 10.0.1.2 on b is stopped: another BFD daemon on this host");
    await_up(bfdd, 1);
    let session = router.client().bfd().unwrap().sessions.remove(0);
    assert!(!session.has_failed && session.reason.unwrap().starts_with("another BFD daemon"));
    await_shown(router, "segments", "/segments/0/state", "up");
    assert_transit_forwards(rig);
}

/// RFC 5881 3.
#[test]
fn a_neighbor_that_bfdd_has_is_left_to_it_until_it_lets_go() {
    let (rig, shared) = (rig(), [OURS[0]]);
    let (_neighbor, bfdd) = (start_neighbor(&rig, &shared), start_bfdd(&rig.node, shared));
    await_up(&bfdd, 1);
    let router = start_router(&rig, &shared);
    assert_yields(&rig, &router, &bfdd);
    await_sessions(&router, 1, "sent", json!(0));
    assert_eq!(shown_by(&bfdd, "peers counters", "session-down"), [0]);

    bfdd.vtysh("configure terminal\nbfd\nno peer 10.0.1.2 local-address 10.0.1.1");
    await_sessions(&router, 1, "state", json!("up"));

    // FRR, as the neighbor, ignores a newcomer while its session is up.
    drop(bfdd);
    let bfdd = start_bfdd(&rig.node, shared);
    let sent = || shown_by(&bfdd, "peers counters", "control-packet-output")[0].as_u64();
    wait_until("bfdd to call", || Ok(sent() > Some(0))).unwrap();
    assert_undisturbed(&rig, &router);
    assert_eq!(shown_by(&bfdd, "peers", "status"), ["down"]);
}

/// This neighbor takes any packet from our address as its session's (RFC 5880 6.8.6).
#[test]
fn a_neighbor_that_turns_to_bfdd_is_left_to_it() {
    let (rig, shared) = (rig(), [OURS[0]]);
    let _neighbor = neighbor_with(&rig, "10.0.1.1", "interval_milliseconds = 300");
    let router = start_router(&rig, &shared);
    await_sessions(&router, 1, "state", json!("up"));
    assert_yields(&rig, &router, &start_bfdd(&rig.node, shared));
}
