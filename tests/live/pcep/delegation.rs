//! Losing a PCE, and having several.

use nix::sys::signal::Signal;
use treesid_lab::{Channel, Stream};

use super::draft::*;
use super::pce::*;
use crate::live::rig::*;
use crate::support::node::*;

const TREE: Lsp = Lsp { plsp_id: 1, name: "tv", root: HERE, tree_id: 1, instance_id: 1 };
const FIRST: &str = "127.0.0.1:4189";

/// The root delivers on `rx` itself, so one router carries a whole stream.
pub fn looped_service() -> String {
    rooted_here(&service(
        "tv",
        1,
        "ingress = [{ interface = \"src\", group = \"232.1.1.1\" }]\negress = [\"rx\"]",
    ))
}

pub fn stream_by_pce(pce: &mut Pce, rig: &Rig) -> Stream {
    pce.initiate(&(TREE.new_one().with(N | D) + &TREE.association(1, 100, false))).succeeds();
    pce.initiate(&(TREE.with(N | D) + &cci(1, 15000))).succeeds();
    pce.update(&TREE.with(N | D)).answer_is(&path_report(MADE)).is_told(&segment_report(MADE));
    Stream::start(
        Channel("232.1.1.1:5000".parse().unwrap()),
        &rig.peers["src"],
        &[&rig.peers["rx"]],
    )
    .unwrap()
}

#[track_caller]
pub fn assert_exact(stream: Stream) {
    stream.advance(200).unwrap();
    let report = stream.finish().unwrap();
    assert!(report.is_exact(), "{report:?}");
}

fn path_report(flags: u16) -> String {
    TREE.with(flags | ACTIVE) + &TREE.association(1, 100, true) + &TREE.path_tail(&[])
}

fn segment_report(flags: u16) -> String {
    TREE.with(flags | ACTIVE) + &cci(1, 15000) + &TREE.leaves(5, &[])
}

fn reports(flags: u16) -> [String; 2] {
    [path_report(flags), segment_report(flags)]
}

#[test]
fn killing_the_pce_loses_no_packet_and_the_second_takes_over() {
    let rig = Rig::new(&PORTS);
    let (first, second) = (Listener::at(&rig.node, FIRST), Listener::at(&rig.node, "[::1]:4190"));
    let pces = format!(
        "[pcep]\nredelegation_seconds = 1\n[[pce]]\naddress = \"::1\"\nport = 4190\npriority = 200\n{AT_LOOPBACK}"
    );
    let router = rig.start(&config(&(looped_service() + &pces)));
    let (mut main, mut standby) =
        (first.accept().synchronized_to(&[]), second.accept().synchronized_to(&[]));
    let stream = stream_by_pce(&mut main, &rig);
    // The standby is told everything, and may change nothing.
    standby.update(&TREE.with(N | D)).is_refused(19, 1);
    assert!(
        standby.heard.contains(&message(10, &(request(0, false) + &segment_report(MADE & !D))))
    );
    standby.remove(&TREE.with(N)).is_refused(19, 1);

    drop((main, first));
    standby.is_told(&path_report(MADE)).is_told(&segment_report(MADE));
    standby.initiate(&(TREE.with(N | D) + &cci(2, 15001))).succeeds();
    standby.update(&TREE.with(N | D)).succeeds();
    stream.drain().unwrap();
    standby.remove(&(TREE.with(N) + &cci(1, 15000))).succeeds();

    // The first comes back to the same names, and gets control only when the second returns it.
    let now = |flags| {
        [path_report(flags), TREE.with(flags | ACTIVE) + &cci(2, 15001) + &TREE.leaves(5, &[])]
    };
    let mut main = Listener::at(&rig.node, FIRST).accept().synchronized_to(&now(MADE & !D | SYNC));
    standby.update(&TREE.with(N)).answer_is(&now(MADE & !D)[0]);
    for report in now(MADE & !D).iter().chain(&now(MADE)) {
        main.is_told(report);
    }
    assert_eq!(show(&router, "pcep")["pces"][1]["delegated"], 1);
    assert_exact(stream);

    router.signal(Signal::SIGTERM).unwrap();
    main.hears(&close(1));
}

#[test]
fn a_pce_that_returns_finds_its_state_and_its_delegations() {
    let setting = Setting::new(&(looped_service() + "[pcep]\nredelegation_seconds = 3600\n"));
    let mut pce = setting.pce();
    let stream = stream_by_pce(&mut pce, &setting.rig);
    pce.send(&close(1));
    assert_eq!(pce.read(), None);
    // One that falls silent is given up by its own dead timer.
    let mut silent = Pce::over(setting.listener.connection());
    assert_eq!(silent.next()[11], 1, "the second session's ID");
    silent.send(&[open(1, 2, &full_offer()), KEEPALIVE.into()].concat());
    silent.synchronized_to(&reports(MADE | SYNC)).hears(&close(2));
    let mut pce = setting.listener.accept().synchronized_to(&reports(MADE | SYNC));

    // What it has returned it takes again with a PCInitiate (RFC 8281 6, RFC 9050 5.5.5).
    for takeover in [TREE.with(N), TREE.with(N) + &cci(1, 15000)] {
        pce.update(&TREE.with(N)).succeeds();
        pce.update(&TREE.with(N | D)).is_refused(19, 1);
        pce.initiate(&takeover).succeeds();
        pce.update(&TREE.with(N | D)).succeeds();
    }
    assert_exact(stream);
}

#[test]
fn the_files_paths_wait_for_the_best_pce_and_follow_the_file() {
    let rig = Rig::new(&PORTS);
    let second = Listener::at(&rig.node, "127.0.0.2:4189");
    let file = |pces: &str| {
        config(&format!("[[policy]]\ntree_id = 1\n[pcep]\nredelegation_seconds = 3600\n{pces}"))
    };
    let standby_only = "[[pce]]\naddress = \"127.0.0.2\"\n";
    let router = rig.start(&file(&format!("{AT_LOOPBACK}{standby_only}")));
    let lsp = Lsp { name: "tree-1-path-1", ..TREE };
    let report =
        |flags| lsp.with(flags) + &lsp.file_association(1, 100, false) + &lsp.path_tail(&[]);
    let mut standby = second.accept().synchronized_to(&[report(N | A | SYNC)]);
    await_shown(&router, "pcep", "/pces/0/reason", "Connection refused (os error 111)");
    let mut main =
        Listener::at(&rig.node, FIRST).accept().synchronized_to(&[report(DELEGATED | SYNC)]);
    router.apply(&file(standby_only)).unwrap();
    main.hears(&close(1));
    standby.is_told(&report(DELEGATED));
}

#[test]
fn with_a_state_timeout_what_no_pce_controls_is_removed() {
    let setting = Setting::new(
        "[[policy]]\ntree_id = 1\n[pcep]\nredelegation_seconds = 0\nstate_timeout_seconds = 1\n",
    );
    let mut pce = setting.pce();
    pce.initiate(&(transit(2, "t").new_one().with(N) + &cci(1, 15001))).succeeds();
    pce.initiate(&(TREE.with(N) + &cci(1, 15000))).succeeds();
    pce.update(&TREE.with(N | D)).succeeds();
    await_shown(&setting.router, "policies", "/policies/0/state", "up");
    drop(pce);
    await_shown(&setting.router, "pcep", "/segments", 0);
    await_shown(&setting.router, "policies", "/policies/0/state", "down");
    assert_eq!(show(&setting.router, "pcep")["lsps"], 1, "the file's path");
}

/// The CLUSTER TLV, and the PCNtf that carries it.
fn cluster(id: u64, term: u64) -> (String, Raw) {
    let tlv = tlv(65526, &format!("{id:016x} {term:016x}"));
    (tlv.clone(), message(5, &object(12, 1, &format!("0000 ff 01 {tlv}"))))
}

fn member(listener: &Listener, id: u64) -> Pce {
    let (tlv, greeting) = cluster(id, 0);
    let mut pce = Pce::over(listener.connection()).opened(&(full_offer() + &tlv));
    pce.hears(&greeting).synchronization();
    pce
}

#[test]
fn the_leader_of_a_cluster_gets_its_lsps_at_once_and_an_old_leader_is_not_obeyed() {
    let rig = Rig::new(&PORTS);
    let listeners =
        [4189, 4190, 4191].map(|port| Listener::at(&rig.node, &format!("127.0.0.1:{port}")));
    let pces =
        [4189, 4190, 4191].map(|port| format!("[[pce]]\naddress = \"127.0.0.1\"\nport = {port}\n"));
    let items = looped_service() + "[pcep]\nredelegation_seconds = 3600\n" + &pces.concat();
    let router = rig.start(&config(&items));
    let [mut first, mut second, mut stranger] =
        [(0, 7), (1, 7), (2, 8)].map(|(it, id)| member(&listeners[it], id));
    let announce = |pce: &mut Pce, id, term| pce.send(&cluster(id, term).1);

    first
        .initiate(&(TREE.new_one().with(N | D) + &TREE.association(1, 100, false)))
        .is_refused(19, 1);
    announce(&mut first, 7, 10);
    first.hears(&cluster(7, 10).1);
    let stream = stream_by_pce(&mut first, &rig);
    // The leader of another cluster gets nothing, whatever its term.
    announce(&mut stranger, 8, 99);
    stranger.update(&TREE.with(N | D)).is_refused(19, 1);

    // The confirmation comes after the reports, and the old leader loses its session.
    second.update(&TREE.with(N | D)).is_refused(19, 1);
    announce(&mut second, 7, 11);
    second.is_told(&path_report(MADE)).is_told(&segment_report(MADE)).hears(&cluster(7, 11).1);
    first.hears(&close(1));
    second.initiate(&(TREE.with(N | D) + &cci(2, 15001))).succeeds();
    let mut first = member(&listeners[0], 7);
    announce(&mut first, 7, 10);
    first.hears(&close(1));

    // A leader that steps down keeps its session, and is told that its LSPs have gone.
    let mut first = member(&listeners[0], 7);
    announce(&mut second, 7, 0);
    second.update(&TREE.with(N | D)).is_refused(19, 1);
    announce(&mut first, 7, 12);
    second.is_told(&path_report(MADE & !D));
    first.remove(&(TREE.with(N) + &cci(2, 15001))).succeeds();
    let pces = &show(&router, "pcep")["pces"];
    let of = |key| serde_json::json!([pces[0][key], pces[1][key], pces[2][key]]);
    assert_eq!(of("role"), serde_json::json!(["leader", "follower", "leader"]));
    assert_eq!(of("delegated"), serde_json::json!([1, 0, 0]));
    assert_exact(stream);
}
