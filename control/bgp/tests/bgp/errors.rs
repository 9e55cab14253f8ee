//! The handling of malformed UPDATEs (RFC 7606).

use std::time::Instant;

use treesid_bgp::codec::ErrorHandling::{AttributeDiscard, NlriDiscard, TreatAsWithdraw};
use treesid_bgp::codec::{ErrorCode, ErrorHandling, Message, PeerKind};
use treesid_bgp::session::{Event, State};

use crate::support::*;

const EXTERNAL: PeerKind = PeerKind { has_four_octet_as: true, is_external: true };
const OLD: PeerKind = PeerKind { has_four_octet_as: false, is_external: false };

/// Checks what becomes of a route whose other attributes are `rest`.
fn check(rest: &str, peer: PeerKind, handling: ErrorHandling, cause: &str) {
    let read = decode_update(&update(&format!("{} {rest}", reach(&join_hex(1)))), peer);
    let worst = read.errors.iter().max_by_key(|error| error.handling).expect(cause);
    assert_eq!((worst.handling, &*worst.cause), (handling, cause));
    let outcome = (read.withdrawn, read.announced, read.attributes.map(|boxed| *boxed));
    if handling == TreatAsWithdraw {
        assert_eq!(outcome, (vec![join(1)], vec![], None), "{cause}");
    } else {
        assert_eq!(outcome, (vec![], vec![(join(1), 0)], Some(attributes())), "{cause}");
    }
}

#[test]
fn a_bad_or_missing_mandatory_attribute_withdraws_the_routes() {
    for (rest, cause) in [
        ("400200", "ORIGIN is missing"),
        ("40010100", "AS_PATH is missing"),
        ("40010103 400200", "ORIGIN is malformed"),
        ("4001020000 400200", "ORIGIN is malformed"),
        ("400100 400200", "ORIGIN is malformed"),
        ("c0010100 400200", "ORIGIN has the wrong flags"),
        ("40010100 000200", "AS_PATH has the wrong flags"),
        ("40010100 400206 05 01 0000fde9", "AS_PATH is malformed"),
        ("40010100 400206 02 02 0000fde9", "AS_PATH is malformed"),
        ("40010100 400207 02 01 0000fde9 02", "AS_PATH is malformed"),
        ("40010100 400202 02 00", "AS_PATH is malformed"),
        ("40010100 400206 02 01 00000000", "AS_PATH is malformed"),
    ] {
        check(rest, PeerKind::INTERNAL, TreatAsWithdraw, cause);
    }
    check("40010100 400206 03 01 0000fde9", EXTERNAL, TreatAsWithdraw, "AS_PATH is malformed");
}

#[test]
fn a_bad_attribute_that_affects_the_choice_of_routes_withdraws_them() {
    let overrun = "an attribute runs past the end of the attribute list";
    for (rest, cause) in [
        ("400303 000000", "NEXT_HOP is malformed"),
        ("800405 0000000000", "MULTI_EXIT_DISC is malformed"),
        ("c00404 00000000", "MULTI_EXIT_DISC has the wrong flags"),
        ("400502 0064", "LOCAL_PREF is malformed"),
        ("c00800", "COMMUNITIES is malformed"),
        ("c00805 0000000000", "COMMUNITIES is malformed"),
        ("800903 000000", "ORIGINATOR_ID is malformed"),
        ("800a06 000000000000", "CLUSTER_LIST is malformed"),
        ("c01004 00000000", "EXTENDED_COMMUNITIES is malformed"),
        ("801008 0002fde800000001", "EXTENDED_COMMUNITIES has the wrong flags"),
        ("c01908 0002fde800000001", "IPV6_EXTENDED_COMMUNITIES is malformed"),
        ("c01604 000c0000", "PMSI_TUNNEL is malformed"),
        ("e0160c 000c000000 00000009 c00002", "PMSI_TUNNEL is malformed"),
        ("c01606 0000000000 01", "PMSI_TUNNEL is malformed"),
        ("406300", "the unknown attribute 99 is not marked optional"),
        ("c06305 00", overrun),
        ("c063", overrun),
        ("d06300", overrun),
        ("400601 00  c00800", "COMMUNITIES is malformed"),
    ] {
        check(&format!("{MANDATORY} {rest}"), PeerKind::INTERNAL, TreatAsWithdraw, cause);
    }
}

#[test]
fn a_harmless_or_repeated_attribute_is_discarded() {
    for (rest, peer, cause) in [
        ("400601 00", PeerKind::INTERNAL, "ATOMIC_AGGREGATE is malformed"),
        ("c00706 fde9 c0000201", PeerKind::INTERNAL, "AGGREGATOR is malformed"),
        ("c00708 0000fde9 c0000201", OLD, "AGGREGATOR is malformed"),
        ("40010102", PeerKind::INTERNAL, "ORIGIN appears twice"),
        ("40010109", PeerKind::INTERNAL, "ORIGIN appears twice"),
        ("400504 000000c8", EXTERNAL, "LOCAL_PREF came from an external peer"),
        ("400501 00", EXTERNAL, "LOCAL_PREF came from an external peer"),
        ("800904 c0000209", EXTERNAL, "ORIGINATOR_ID came from an external peer"),
        ("800a04 c0000209", EXTERNAL, "CLUSTER_LIST came from an external peer"),
        ("c01103 020100", OLD, "AS4_PATH is malformed"),
        ("c01201 00", OLD, "AS4_AGGREGATOR is malformed"),
        ("c01106 0201fa56ea00", EXTERNAL, "AS4_PATH came from a peer with four-octet AS numbers"),
    ] {
        check(&format!("{MANDATORY} {rest}"), peer, AttributeDiscard, cause);
    }
}

#[test]
fn a_malformed_or_unknown_route_costs_only_itself() {
    let rd = "0000fde800000001";
    for (route, is_unknown) in [
        ("08 03 010203".into(), true),
        ("00 00".into(), true),
        (format!("04 0c {rd} c0000201"), true),
        ("01 00".into(), false),
        (format!("01 0d {rd} c0000201 00"), false),
        (format!("02 0d {rd} 0000fde8 00"), false),
        (format!("03 15 {rd} 18 0a0100 20 e8010101 c0000201"), false),
        (format!("04 0e 01 0c {rd} c0000201"), false),
        (format!("07 12 {rd} 0000fde8 00 20 e8010101"), false),
        (format!("07 22 {rd} 0000fde8 80 {} 20 e8010101", "20".repeat(16)), false),
    ] {
        let routes = format!("{} {route} {}", join_hex(1), join_hex(2));
        let read = decode_update(&update(&(reach(&routes) + MANDATORY)), PeerKind::INTERNAL);
        assert_eq!(read.announced, [(join(1), 0), (join(2), 0)], "{route}");
        let handlings = Vec::from_iter(read.errors.iter().map(|error| error.handling));
        let expected = if is_unknown { (1, vec![]) } else { (0, vec![NlriDiscard]) };
        assert_eq!((read.skipped, handlings), expected, "{route}");
    }
}

#[test]
fn the_session_is_reset_only_when_the_routes_cannot_be_found() {
    let (list, optional) =
        (ErrorCode::MALFORMED_ATTRIBUTE_LIST, ErrorCode::OPTIONAL_ATTRIBUTE_ERROR);
    let (good, rd) = (reach(&join_hex(1)), "0000fde800000001");
    let with = |rest: &str| update(&format!("{MANDATORY} {rest}"));
    for (wire, code) in [
        (message(2, "0005 0000"), list),
        (message(2, "0000 0005 40010100"), list),
        (with(&good.repeat(2)), list),
        (with(&unreach("").repeat(2)), list),
        (with("800e20 0001 05"), list),
        (with(&format!("c063ff {good}")), list),
        (with(&format!("c00800 {}", unreach(&join_hex(1)))), list),
        (with(&good.replacen("80", "c0", 1)), optional),
        (with("800e04 0001 05 00"), optional),
        (with("800f02 0001"), optional),
        (with("800e0a 0001 05 05 c000020200 00"), optional),
        (with("800e09 0001 80 04 c0000202 00"), optional),
        (with(&reach("07 16 0000")), optional),
        (with(&format!("800f14 0001 80 79 800000 {rd} 0a00000000")), optional),
        (with(&format!("800f0f 0001 80 57 800000 {rd}")), optional),
        (message(2, "0001 21 0000"), ErrorCode::INVALID_NETWORK_FIELD),
        (message(2, "0000 0000 18 0a00"), ErrorCode::INVALID_NETWORK_FIELD),
    ] {
        let error = Message::decode(&wire, PeerKind::INTERNAL).expect_err(&hex::encode(&wire));
        assert_eq!(error.notification.code, code, "{}", hex::encode(&wire));
    }
}

#[test]
fn a_session_counts_each_kind_of_error() {
    let now = Instant::now();
    let mut session = established(65000, &usual_open(""), now);
    let good = reach(&join_hex(1)) + MANDATORY;
    for (attributes, times) in [
        (format!("{good} c00800"), 1),
        (format!("{good} 40010100"), 2),
        (reach("0100") + MANDATORY, 3),
        (reach("6300") + MANDATORY, 4),
    ] {
        assert_eq!(feed(&mut session, &update(&attributes).repeat(times), now).len(), times);
    }
    assert_eq!((session.state(), session.output()), (State::Established, &[][..]));
    let events = feed(&mut session, &update("800f02 0001"), now);
    assert!(matches!(events[..], [Event::Closed(_)]));
    assert_eq!(session.output(), message(3, "0309 800f02 0001"));
    let it = session.counters();
    assert_eq!(
        [it.treat_as_withdraw, it.attribute_discards, it.nlri_discards, it.skipped_routes],
        [1, 2, 3, 4]
    );
    assert_eq!((it.session_resets, it.received.update), (1, 11));
}
