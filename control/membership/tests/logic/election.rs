//! General Queries, the election, and taking over.

use std::time::Duration;

use treesid_membership::RecordType::*;
use treesid_membership::Role::*;
use treesid_membership::*;

use crate::lan::*;

const KEEPALIVE: Option<&str> = Some("224.0.0.1");

fn general() -> Query {
    query(Version::V3, None, "", 10_000)
}

/// 192.0.2.5 has been the querier for a while, and 192.0.2.6 has just started.
fn two_routers(config: Config) -> Lan {
    let mut lan = Lan::new(config.clone());
    lan.pass(10_000);
    lan.add("192.0.2.6", config);
    assert_eq!(lan.roles(), [Querier, NonQuerier(ip("192.0.2.5"))]);
    lan
}

#[test]
fn a_lone_router_sends_startup_queries_and_then_periodic_ones_and_no_others() {
    let mut lan = Lan::new(Config::default());
    lan.pass(49);
    assert_eq!(lan.roles(), [Starting]);
    lan.pass(1);
    assert_eq!(lan.roles(), [Querier]);
    lan.pass(300_000);
    let sent = lan.sent.iter().map(|(at, _, it)| (*at, it.group, it.max_response.as_secs()));
    let expected = [(0, None, 1), (31_250, None, 10), (156_250, None, 10), (281_250, None, 10)];
    assert_eq!(Vec::from_iter(sent), expected);
    assert_eq!(lan.routers[0].stop(), None);
}

#[test]
fn a_query_from_no_address_never_wins_and_a_router_with_none_loses_to_any() {
    let mut lan = Lan::new(Config::default());
    lan.hear("0.0.0.0", Message::Query(general()));
    lan.add("0.0.0.0", Config::default());
    lan.pass(32_000);
    assert_eq!(lan.roles(), [Querier, NonQuerier(ip("192.0.2.5"))]);
}

#[test]
fn another_implementation_is_waited_for_as_the_rfc_says_with_its_own_timers() {
    let mut lan = Lan::new(Config::default());
    let adopted = Query { robustness: 3, interval: Duration::from_secs(20), ..general() };
    lan.hear("192.0.2.1", Message::Query(adopted));
    lan.report(10, ToExclude, G, "");
    lan.pass(64_999);
    assert_eq!(lan.roles(), [NonQuerier(ip("192.0.2.1"))]);
    assert_eq!((lan.take_queries(None).len(), lan.take_queries(KEEPALIVE).len()), (1, 1));
    lan.pass(1);
    assert_eq!((lan.roles(), lan.take_queries(None).len()), (vec![Querier], 1));
    lan.pass(14_999);
    assert_eq!(lan.filter(G), exclude(""));
    lan.pass(1);
    assert_eq!(lan.filter(G), None);
}

#[test]
fn a_non_querier_follows_joins_and_ends_a_group_only_by_the_queriers_queries() {
    let mut lan = two_routers(Config::default());
    lan.report(10, ToExclude, G, "");
    lan.report(10, Allow, "232.1.1.1", "ab");
    assert_eq!(lan.filter_at(1, G), exclude(""));
    lan.sent.clear();
    lan.report(10, ToInclude, G, "");
    lan.report(10, Block, "232.1.1.1", "a");
    lan.hear(
        "192.0.2.5",
        Message::Query(Query {
            suppress: true,
            ..query(Version::V3, Some("232.1.1.1"), "b", 1000)
        }),
    );
    lan.pass(2000);
    assert_eq!((lan.filter_at(1, G), lan.filter_at(1, "232.1.1.1")), (None, include("b")));
    assert!(lan.sent.iter().all(|(_, from, _)| *from == ip("192.0.2.5")));
}

#[test]
fn a_querier_that_dies_is_replaced_within_three_seconds() {
    for version in [Version::V3, Version::V2] {
        let mut lan = two_routers(Config { version, ..Config::default() });
        lan.pass(600_000);
        assert_eq!(lan.roles()[1], NonQuerier(ip("192.0.2.5")));
        lan.routers.remove(0);
        lan.pass(2999);
        assert_eq!(lan.roles(), [NonQuerier(ip("192.0.2.5"))]);
        lan.pass(1);
        assert_eq!(lan.roles(), [Querier]);
    }
}

#[test]
fn a_querier_that_stops_is_replaced_at_once_and_by_one_router() {
    let mut lan = two_routers(Config::default());
    lan.add("192.0.2.7", Config::default());
    lan.pass(10_000);
    let last = Packet::decode(&lan.routers[0].stop().unwrap().encode()).unwrap();
    lan.hear("192.0.2.5", last.message);
    assert_eq!(lan.roles(), [Down, Querier, NonQuerier(ip("192.0.2.6"))]);
}

#[test]
fn a_querier_that_restarts_learns_of_the_other_router_again() {
    let mut lan = two_routers(Config::default());
    lan.pass(5000);
    lan.routers[0].start(ip("192.0.2.5"), lan.now);
    lan.sent.clear();
    lan.pass(60_000);
    assert_eq!(lan.sent.iter().filter(|(_, from, _)| *from == ip("192.0.2.6")).count(), 1);
    assert_eq!(lan.roles(), [Querier, NonQuerier(ip("192.0.2.5"))]);
}

#[test]
fn a_flood_of_queries_is_answered_at_a_limited_rate() {
    let mut lan = Lan::new(Config::default());
    for _ in 0..1000 {
        lan.hear("192.0.2.200", Message::Query(general()));
        lan.pass(1);
    }
    assert_eq!(lan.take_queries(None).len(), 42);
}
