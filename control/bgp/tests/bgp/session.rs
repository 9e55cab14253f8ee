//! The state machine, with a clock that jumps.

use std::time::{Duration, Instant};

use treesid_bgp::codec::ErrorCode;
use treesid_bgp::session::*;

use crate::support::*;

fn seconds(count: u64) -> Duration {
    Duration::from_secs(count)
}

#[test]
fn a_session_comes_up_from_single_bytes() {
    let now = Instant::now();
    let mut session = session(65000, now);
    let input = [usual_open(""), keepalive(), announce_join(1)].concat();
    let events = Vec::from_iter(input.iter().flat_map(|&byte| feed(&mut session, &[byte], now)));
    let [Event::OpenReceived, Event::Established, Event::Update(update)] = &events[..] else {
        panic!("{events:?}")
    };
    assert_eq!(update.announced, [(join(1), 0)]);
    assert_eq!(session.output(), keepalive());
}

#[test]
fn a_wrong_open_or_a_message_out_of_turn_is_refused_with_its_reason() {
    let after_open = |rest: &[Vec<u8>]| [usual_open(""), rest.concat()].concat();
    for (input, answer, reason) in [
        (open("fde9 005a c0000202", FAMILIES), "0202".into(), "in AS 65001, not in AS 65000"),
        (usual_open("4104 fa56ea00"), "0202".into(), "in AS 4200000000"),
        (open("fde8 005a 00000000", FAMILIES), "0203".into(), "Identifier is 0"),
        (open("fde8 005a c0000201", FAMILIES), "0203".into(), "also has the BGP Identifier"),
        (open("fde8 0002 c0000202", FAMILIES), "0206".into(), "hold time of 2 s"),
        (
            open("fde8 005a c0000202", "0104 00010001"),
            format!("0207 {FAMILIES}"),
            "no common family",
        ),
        (keepalive(), "0501".into(), "out of turn"),
        (after_open(&[announce_join(1)]), "0502".into(), "out of turn"),
        (after_open(&[keepalive(), usual_open("")]), "0503".into(), "out of turn"),
    ] {
        let now = Instant::now();
        let mut session = session(65000, now);
        let Some(Event::Closed(closed)) = feed(&mut session, &input, now).pop() else { panic!() };
        assert!(closed.to_string().contains(reason), "{closed}");
        assert_eq!(split(session.output()).pop().unwrap(), message(3, &answer));
        assert_eq!((session.state(), session.deadline()), (State::Closed, None));
    }
}

#[test]
fn keepalives_go_at_a_third_of_the_lesser_hold_time_and_silence_ends_the_session() {
    let start = Instant::now();
    let mut session = established(65000, &open("fde8 001e c0000202", FAMILIES), start);
    feed(&mut session, &keepalive(), start + seconds(5));
    let mut sent = Vec::new();
    while let Some(now) = session.deadline() {
        session.handle_timeout(now - Duration::from_millis(1));
        assert_eq!(session.output(), b"");
        session.handle_timeout(now);
        sent.push(((now - start).as_secs(), take_output(&mut session, now)));
    }
    let expired = message(3, "0400");
    assert_eq!(sent, [(10, keepalive()), (20, keepalive()), (30, keepalive()), (35, expired)]);
}

#[test]
fn a_hold_time_of_zero_stops_the_timers_but_the_open_is_awaited_for_thirty_seconds() {
    let now = Instant::now();
    assert_eq!(established(65000, &open("fde8 0000 c0000202", FAMILIES), now).deadline(), None);
    let mut silent = session(65000, now);
    assert_eq!(silent.deadline(), Some(now + seconds(30)));
    silent.handle_timeout(now + seconds(30));
    assert_eq!(silent.output(), message(3, "0400"));
}

#[test]
fn a_peer_that_sends_but_never_reads_is_dropped_by_the_send_hold_timer() {
    let start = Instant::now();
    let mut session = established(65000, &usual_open(""), start);
    let (now, reason) = loop {
        let now = session.deadline().unwrap();
        session.handle_timeout(now);
        if let Some(Event::Closed(reason)) = feed(&mut session, &keepalive(), now).pop() {
            break (now, reason);
        }
    };
    assert_eq!(now - start, seconds(480));
    assert_eq!(reason.notification().unwrap().code, ErrorCode::SEND_HOLD_TIMER_EXPIRED);
    assert_eq!(session.output(), [keepalive(), message(3, "0800")].concat());
}

#[test]
fn a_route_that_has_looped_or_has_the_wrong_first_as_becomes_a_withdrawal() {
    let external = open("fde9 005a c0000201", &format!("{FAMILIES} 4104 0000fde9"));
    for (asn, rest, counted) in [
        (65000, "400200 800904 c0000209", [0, 0]),
        (65000, "400200 800904 c0000201", [1, 0]),
        (65000, "400206 0201 0000fde8", [1, 0]),
        (65001, "400206 0201 0000fde9", [0, 0]),
        (65001, "40020c 0201 0000fde9 0101 0000fde8", [1, 0]),
        (65001, "400206 0201 0000fdea", [0, 1]),
        (65001, "400200", [0, 1]),
    ] {
        let (now, open) = (Instant::now(), if asn == 65000 { &usual_open("") } else { &external });
        let mut session = established(asn, open, now);
        let wire = update(&format!("{} 40010100 {rest}", reach(&join_hex(1))));
        let Some(Event::Update(read)) = feed(&mut session, &wire, now).pop() else { panic!() };
        let expected = if counted == [0, 0] { (1, 0) } else { (0, 1) };
        assert_eq!((read.announced.len(), read.withdrawn.len()), expected, "{rest}");
        let counters = session.counters();
        assert_eq!([counters.looped_routes, counters.treat_as_withdraw], counted, "{rest}");
    }
}

#[test]
fn families_that_were_not_negotiated_and_ssm_source_active_routes_are_skipped() {
    let now = Instant::now();
    let source_active =
        update(&(reach("05 12 0000fde800000001 20 0a010002 20 e8010101") + MANDATORY));
    for (families, wire) in [("0104 00020005", announce_join(1)), (FAMILIES, source_active)] {
        let mut session = established(65000, &open("fde8 005a c0000202", families), now);
        let Some(Event::Update(read)) = feed(&mut session, &wire, now).pop() else { panic!() };
        assert_eq!((read.announced, session.counters().skipped_routes), (vec![], 1));
    }
    let mut session = established(65000, &open("fde8 005a c0000202", "0104 00020005"), now);
    let requests = ["0001 00 05", "0002 01 05", "0002 00 05"].map(|body| message(5, body)).concat();
    let family = treesid_bgp::Family::McastVpn(treesid_bgp::Afi::Ipv6);
    assert_eq!(feed(&mut session, &requests, now), [Event::RouteRefresh(family)]);
    assert!(!session.request_refresh(family), "the peer lacks the capability");
}

#[test]
fn a_collision_keeps_the_connection_that_the_higher_identifier_made() {
    use Direction::{Inbound, Outbound};
    use Resolution::{CloseOther, CloseThis, ReplaceOther};
    let now = Instant::now();
    let opened = |asn, fields: &str| {
        let mut session = session(asn, now);
        session.handle_input(&open(fields, FAMILIES));
        assert_eq!(session.poll_event(now), Some(Event::OpenReceived));
        assert_eq!(session.output(), b"", "a loser must not confirm the OPEN");
        session
    };
    let resolve =
        |this: &Session, other| [Inbound, Outbound].map(|it| this.resolve_collision(it, other));
    let (higher, waiting) = (opened(65000, "fde8 005a c0000202"), session(65000, now));
    assert_eq!(resolve(&higher, &waiting), [CloseOther, CloseThis]);
    assert_eq!(resolve(&opened(65000, "fde8 005a 0a0000ff"), &waiting), [CloseThis, CloseOther]);
    assert_eq!(resolve(&opened(65001, "fde9 005a c0000201"), &waiting), [CloseOther, CloseThis]);
    let (plain, restartable) = (usual_open(""), usual_open("4002 0078"));
    let [plain, restartable] = [plain, restartable].map(|open| established(65000, &open, now));
    assert_eq!(resolve(&higher, &plain), [CloseThis, CloseThis]);
    assert_eq!(resolve(&higher, &restartable), [ReplaceOther, CloseThis]);
}
