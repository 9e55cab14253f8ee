//! A session against a peer's bytes, on a clock that jumps.

use std::time::Duration;

use proptest::prelude::*;
use treesid_pcep::codec::{
    CloseReason, DecodeError, ErrorCode, Message, MessageType, MultipathFlags, StatefulFlags,
};
use treesid_pcep::session::Speaker::{Pcc, Pce};
use treesid_pcep::session::{ErrorReport, Event, SendError, State, TerminationReason};

use super::wire::*;
use crate::support::captures::dissect;

const START_TLS: [u8; 4] = [0x20, 13, 0, 4];

/// A PCC that has sent its Open.
fn opening() -> TestSession {
    let mut pcc = TestSession::new(full_config(Pcc));
    assert_eq!(pcc.hear(&[]), (vec![], open(30, 120, &full_offer())));
    pcc
}

fn up() -> TestSession {
    TestSession::up(full_config(Pcc), &full_offer())
}

fn failure(kind: u8, value: u8) -> (Vec<Event>, Raw) {
    (
        vec![Event::Closed(TerminationReason::RefusedByUs(ErrorCode { kind, value }))],
        error(None, kind, value),
    )
}

fn nothing() -> (Vec<Event>, Raw) {
    Default::default()
}

#[test]
fn a_session_comes_up_from_single_bytes_and_agrees_on_what_both_offer() {
    let mut pcc = opening();
    let offer =
        tlv(16, "00000005") + &tlv(26, "00000000") + &tlv(60, "1000 0003") + &tlv(999, "ff");
    let sent: Raw = open(10, 40, &offer).iter().flat_map(|&byte| pcc.hear(&[byte]).1).collect();
    assert_eq!((sent, pcc.session.state()), (KEEPALIVE.into(), State::Opening));
    assert_eq!(
        pcc.session.send(&Message::new(MessageType::KEEPALIVE, []), pcc.now),
        Err(SendError::NotUp)
    );
    assert_eq!(pcc.hear(&KEEPALIVE), (vec![Event::Up], vec![]));

    let agreed = pcc.session.agreed();
    assert_eq!(agreed.stateful, Some(StatefulFlags::UPDATE | StatefulFlags::INSTANTIATION));
    assert_eq!(
        agreed.multipath.as_ref().map(|paths| (paths.paths, paths.flags)),
        Some((4096, MultipathFlags::WEIGHT | MultipathFlags::BACKUP))
    );
    assert_eq!(agreed.sr.as_ref().map(|sr| sr.max_sid_depth), Some(16));
    assert!(!agreed.sr_p2mp && agreed.pcecc.is_none() && agreed.srv6.is_none());
    assert_eq!(up().session.agreed(), &full_config(Pcc).capabilities);
    assert!(
        TestSession::up(
            full_config(Pcc),
            &tlv(34, &format!("00000001 01000000 {} {}", tlv(26, "00000000"), tlv(73, "")))
        )
        .session
        .agreed()
        .sr_p2mp
    );
}

#[test]
fn a_bad_opening_gets_the_registrys_error() {
    let setup = |types: &str, tlvs: String| {
        open(30, 120, &tlv(34, &format!("000000 01 {types} 000000 {tlvs}")))
    };
    let two_opens = message(1, &object(1, 1, "201e7800").repeat(2));
    for (bytes, kind, value) in [
        (KEEPALIVE.into(), 1, 1),
        (message(12, &srp(1)), 1, 1),
        (message(1, ""), 1, 1),
        (two_opens, 1, 1),
        (message(1, &object(1, 1, "401e7800")), 1, 8),
        (START_TLS.into(), 25, 4),
        (open(30, 120, &tlv(34, "00000000")), 10, 11),
        (setup("00", String::new()), 21, 2),
        (setup("01", String::new()), 10, 12),
        (setup("02", String::new()), 10, 33),
        (setup("03", String::new()), 10, 34),
        (setup("02", tlv(1, "00000001")), 19, 17),
    ] {
        assert_eq!(opening().hear(&bytes), failure(kind, value), "{bytes:02x?}");
    }
    for (bytes, kind, value) in
        [(setup("01", tlv(26, "00000000")), 10, 21), (setup("03", tlv(27, "00000000 0105")), 1, 1)]
    {
        let mut pce = TestSession::new(full_config(Pce));
        pce.hear(&[]);
        assert_eq!(pce.hear(&bytes), failure(kind, value));
    }
    let refused = Event::Closed(TerminationReason::RefusedByPeer(ErrorCode::SECOND_SESSION));
    assert_eq!(opening().hear(&error(None, 9, 0)), (vec![refused], vec![]));
    assert_eq!(
        opening().hear(b"GET / HTTP/1.1"),
        (
            vec![Event::Closed(TerminationReason::Unreadable(DecodeError::Version(2)))],
            error(None, 1, 8)
        )
    );
}

#[test]
fn timers_are_negotiated_once_in_each_direction() {
    let proposal = |timers| {
        message(6, &(object(13, 1, "0000 0104") + &object(1, 1, &format!("20 {timers} 00"))))
    };
    let mut pcc = opening();
    assert_eq!(pcc.hear(&open(20, 5, "")), (vec![], proposal("14 50")));
    assert_eq!(pcc.hear(&proposal("05 14")), (vec![], open(5, 20, &full_offer())));
    assert_eq!(pcc.hear(&KEEPALIVE), nothing());
    assert_eq!(pcc.hear(&open(20, 80, "")), (vec![Event::Up], KEEPALIVE.into()));
    assert_eq!(pcc.session.deadline(), Some(pcc.now + Duration::from_secs(5)));

    let mut pcc = opening();
    pcc.hear(&open(20, 5, ""));
    assert_eq!(pcc.hear(&open(20, 5, "")), failure(1, 5));
    let mut pcc = opening();
    pcc.hear(&proposal("05 14"));
    assert_eq!(pcc.hear(&proposal("06 18")), failure(1, 6));
    assert_eq!(opening().hear(&proposal("14 05")), failure(1, 6));
}

#[test]
fn silence_ends_each_state_on_time() {
    let mut pcc = opening();
    assert_eq!([pcc.wait(59), pcc.wait(1)], [nothing(), failure(1, 2)]);
    let mut pcc = opening();
    pcc.wait(50);
    pcc.hear(&open(30, 120, ""));
    assert_eq!([pcc.wait(59), pcc.wait(1)], [nothing(), failure(1, 7)]);

    let (mut pcc, keepalive) = (up(), (vec![], Raw::from(KEEPALIVE)));
    assert_eq!(
        [pcc.wait(29), pcc.wait(1), pcc.wait(29), pcc.wait(1)],
        [nothing(), keepalive.clone(), nothing(), keepalive.clone()]
    );
    assert_eq!(pcc.hear(&KEEPALIVE), nothing());
    // Part of a message is no sign of life.
    assert_eq!([pcc.wait(119), pcc.hear(&[0x20])], [keepalive.clone(), nothing()]);
    assert_eq!(
        pcc.wait(1),
        (vec![Event::Closed(TerminationReason::ClosedByUs(CloseReason::DEAD_TIMER))], close(2))
    );
    assert_eq!(
        (pcc.wait(1000), pcc.session.deadline(), pcc.session.wants_input()),
        (nothing(), None, false)
    );

    let mut pcc = opening();
    pcc.hear(&[open(0, 4, ""), KEEPALIVE.into()].concat());
    assert_eq!(pcc.wait(100_000), keepalive);
}

#[test]
fn with_tls_nothing_in_the_clear_is_taken_for_pcep() {
    let start = || {
        let mut config = full_config(Pcc);
        config.tls = true;
        let mut pcc = TestSession::new(config);
        assert_eq!(pcc.hear(&[]), (vec![], START_TLS.into()));
        pcc
    };
    let (mut pcc, early) = (start(), open(30, 120, ""));
    assert_eq!(
        pcc.hear(&[&START_TLS[..], &early].concat()),
        (vec![Event::StartTls { early: early.clone() }], vec![])
    );
    assert_eq!(pcc.hear(&early), nothing());
    pcc.session.tls_established(pcc.now);
    assert_eq!(pcc.hear(&[]), (vec![], open(30, 120, &full_offer())));
    assert_eq!(pcc.hear(&[&early[..], &KEEPALIVE].concat()).0, [Event::Up]);
    assert_eq!(pcc.hear(&START_TLS), failure(25, 1));

    assert_eq!(
        [start().hear(&early), start().hear(&KEEPALIVE), start().wait(60)],
        [failure(1, 1), failure(25, 2), failure(25, 5)]
    );
    assert_eq!(
        start().hear(&error(None, 25, 4)),
        (
            vec![Event::Closed(TerminationReason::RefusedByPeer(ErrorCode::TLS_NOT_AVAILABLE))],
            vec![]
        )
    );
    let mut pcc = start();
    pcc.hear(&START_TLS);
    assert_eq!(pcc.wait(60), (vec![Event::Closed(TerminationReason::TlsTimeout)], vec![]));
}

#[test]
fn a_bad_request_is_refused_with_its_srp_id_and_its_neighbors_go_through() {
    let path = |id: u32, tlvs: &str| {
        object(45, 1, &format!("00000000 {id:08x} {tlvs}")) + &object(7, 1, "")
    };
    let request = |rest: String| srp(8) + &lsp(1, 0) + &rest;
    let (full, plain) = (full_offer(), tlv(16, "00000005"));
    let few_paths = plain.clone() + &tlv(60, "0004 0001");
    for (offer, objects, kind, value) in [
        (&full, srp(8), 6, 8),
        (&full, srp(8) + &object(32, 1, ""), 10, 11),
        (&full, request("6312 0004".into()), 3, 1),
        (&full, request("2c92 0004".into()), 3, 2),
        (&full, request(object(44, 3, "00000001")), 4, 2),
        (&full, request(object(7, 1, "2410 0009")), 10, 11),
        (&full, request(path(1, "") + &path(1, "")), 10, 38),
        (&full, request(path(1, &tlv(62, "0001 0001"))), 10, 11),
        (&plain, request(path(1, "")), 10, 45),
        (&few_paths, request(path(1, &tlv(62, "0000 0001"))), 19, 36),
        (&plain, request(object(44, 1, "00000001 00000000 03a98000")), 19, 16),
        (&plain, request(object(7, 1, &format!("2818 0002 00000001 {}", "00".repeat(16)))), 19, 19),
        (&plain, srp(8) + &lsp(1, 0x100), 19, 12),
    ] {
        let mut pcc = TestSession::up(full_config(Pcc), offer);
        let (events, sent) = pcc.hear(&message(
            11,
            &(srp(7) + &lsp(1, 0) + "6310 0004" + &objects + &srp(9) + &lsp(2, 0)),
        ));
        let [Event::Item(before), Event::Refused(refusal), Event::Item(after)] = &events[..] else {
            panic!("{objects}: {events:?}")
        };
        assert_eq!((before.srp_id(), after.srp_id()), (Some(7), Some(9)));
        assert_eq!(
            (*refusal, sent),
            (
                ErrorReport { srp_id: Some(8), error: ErrorCode { kind, value } },
                error(Some(8), kind, value)
            )
        );
    }
    assert_eq!(up().hear(&message(12, &lsp(0, 0))).1, error(None, 6, 10));
    assert_eq!(up().hear(&message(11, &request(path(0, "") + &path(0, "")))).1, [0; 0]);
    assert_eq!(
        TestSession::up(full_config(Pcc), "").hear(&message(11, &request(String::new()))).1,
        error(Some(8), 19, 2)
    );
    assert_eq!(
        TestSession::up(full_config(Pce), "").hear(&message(10, &lsp(1, 0))).1,
        error(None, 19, 5)
    );
    assert_eq!(
        TestSession::up(full_config(Pce), &full)
            .hear(&message(10, &(lsp(1, 0) + &srp(3) + &lsp(2, 0) + &lsp(3, 0))))
            .0
            .len(),
        3
    );
}

#[test]
fn a_close_broken_framing_and_five_unknown_messages_in_a_minute_end_it() {
    assert_eq!(
        up().hear(&close(1)),
        (vec![Event::Closed(TerminationReason::ClosedByPeer(CloseReason::NO_EXPLANATION))], vec![])
    );
    assert_eq!(
        up().hear(&message(11, "2110 0000")),
        (
            vec![Event::Closed(TerminationReason::Unreadable(DecodeError::ObjectLength(4)))],
            close(3)
        )
    );
    let (mut pcc, unknown) = (up(), message(200, ""));
    assert_eq!(pcc.hear(&unknown.repeat(4)).1, error(None, 2, 0).repeat(4));
    pcc.wait(60);
    assert_eq!(pcc.hear(&unknown.repeat(9)).1, [error(None, 2, 0).repeat(5), close(5)].concat());
}

#[test]
fn a_peer_that_floods_and_never_reads_fills_a_bounded_buffer_and_is_dropped() {
    let (mut pcc, mut taken) = (up(), 0);
    let bad = message(11, &srp(1).repeat(1000));
    while pcc.session.wants_input() {
        pcc.session.handle_input(&bad);
        while pcc.session.poll_event(pcc.now).is_some() {}
        taken += bad.len();
        assert!(taken < 2 << 20);
    }
    assert!(pcc.session.is_congested() && pcc.session.output().len() < 2 << 20);
    assert_eq!(
        pcc.wait(120).0,
        [Event::Closed(TerminationReason::ClosedByUs(CloseReason::DEAD_TIMER))]
    );
}

#[test]
fn tshark_finds_nothing_wrong_in_what_a_session_sends() {
    let mut pcc = TestSession::new(full_config(Pcc));
    let mut sent = vec![
        pcc.hear(&[]).1,
        pcc.hear(&open(20, 5, "")).1,
        pcc.hear(&open(20, 80, &full_offer())).1,
    ];
    sent.push(pcc.hear(&[KEEPALIVE.into(), message(11, &srp(8))].concat()).1);
    sent.push(pcc.wait(80).1);
    let mut sequence = 1;
    let frames = sent.iter().map(|bytes| {
        sequence += bytes.len() as u32;
        tcp_frame(sequence - bytes.len() as u32, 0x18, bytes)
    });
    let fields = [
        "pcep.msg",
        "pcep.obj.open.keepalive",
        "pcep.obj.srp.id-number",
        "pcep.error.type",
        "pcep.obj.close.reason",
    ];
    assert_eq!(
        dissect(&frames.collect::<Vec<_>>(), &fields),
        ["1 30", "6 20 1", "2", "6 8 6", "7 2"]
    );
}

proptest! {
    #[test]
    fn after_any_history_a_session_has_sent_whole_messages_and_told_of_its_end_once(
        tls: bool,
        steps in prop::collection::vec((0..9_usize, prop::option::weighted(0.1, any::<(prop::sample::Index, u8)>()), 0..70_u64), 0..20),
    ) {
        let mut config = full_config(Pcc);
        config.tls = tls;
        let (mut pcc, mut events, mut sent) = (TestSession::new(config), Vec::new(), Vec::new());
        let update = |flags| message(11, &(srp(1) + &lsp(1, flags)));
        let choices = [open(30, 120, &full_offer()), KEEPALIVE.into(), KEEPALIVE.into(), START_TLS.into(), open(9, 1, ""), update(0), update(0x200), error(None, 1, 4), close(1)];
        let established = [(3, None, 0), (0, None, 0), (1, None, 0)].into_iter().skip(usize::from(!tls)).take(steps.len() % 4);
        for (choice, damage, seconds) in established.chain(steps) {
            let mut bytes = choices[choice].clone();
            damage.into_iter().for_each(|(at, value)| *at.get_mut(&mut bytes) = value);
            for (told, bytes) in [pcc.hear(&bytes), pcc.wait(seconds)] {
                events.extend(told);
                sent.extend(bytes);
            }
            prop_assert!(pcc.session.deadline().is_none_or(|deadline| deadline > pcc.now));
            pcc.session.tls_established(pcc.now);
        }
        let ends: Vec<_> = (1..).zip(&events).filter(|(_, event)| matches!(event, Event::Closed(_))).map(|(at, _)| at).collect();
        prop_assert_eq!(ends, Vec::from_iter((pcc.session.state() == State::Closed).then_some(events.len())));
        let mut rest = &sent[..];
        while let Some(frame) = Message::split_off(&mut rest).unwrap() {
            decode(frame.bytes());
        }
        prop_assert!(rest.is_empty());
    }
}
