//! The host's reports (RFC 9776 5 and 7.2).

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};
use std::time::{Duration, Instant};

use treesid_membership::RecordType::*;
use treesid_membership::*;

use crate::lan::*;

struct Rig {
    host: Host,
    now: Instant,
}

impl Rig {
    fn new() -> Self {
        let (mut host, now) = (Host::new(Family::Ipv4, 7), Instant::now());
        host.start(ip("192.0.2.9"), 1500, now);
        Self { host, now }
    }

    fn joined(filter: Option<Filter>) -> Self {
        let mut rig = Self::new();
        rig.host.set_filter(ip(G), filter);
        rig.pass(2000);
        rig
    }

    fn hear(&mut self, query: Query) {
        let packet = Packet { source: ip("192.0.2.1"), message: Message::Query(query) };
        self.host.handle_packet(&packet, self.now);
    }

    fn pass(&mut self, milliseconds: u64) -> Vec<Message> {
        let (end, mut sent) = (self.now + Duration::from_millis(milliseconds), Vec::new());
        while let Some(deadline) = self.host.deadline().filter(|deadline| *deadline <= end) {
            self.now = self.now.max(deadline);
            sent.extend(self.host.poll_transmit(self.now));
        }
        self.now = end;
        assert!(sent.iter().all(|packet| packet.encode().len() <= 1500));
        sent.into_iter().map(|packet| packet.message).collect()
    }
}

fn report(records: &[(RecordType, &str)]) -> Message {
    Message::Report(records.iter().map(|(kind, letters)| record(*kind, G, letters)).collect())
}

fn records(sent: Vec<Message>) -> Vec<Record> {
    let of = |message| if let Message::Report(records) = message { records } else { panic!() };
    sent.into_iter().flat_map(of).collect()
}

#[test]
fn each_change_of_table_3_is_reported_at_once_and_once_more_within_a_second() {
    let rows = [
        (None, include("a"), &[(Allow, "a")][..]),
        (None, exclude(""), &[(ToExclude, "")]),
        (include("ab"), include("bc"), &[(Allow, "c"), (Block, "a")]),
        (exclude("ab"), exclude("bc"), &[(Allow, "a"), (Block, "c")]),
        (include("ab"), exclude("bc"), &[(ToExclude, "bc")]),
        (exclude("ab"), include("bc"), &[(ToInclude, "bc")]),
        (include("a"), None, &[(Block, "a")]),
        (exclude("a"), None, &[(ToInclude, "")]),
    ];
    for (old, new, expected) in rows {
        let mut rig = Rig::joined(old);
        rig.host.set_filter(ip(G), new.clone());
        assert_eq!(rig.pass(0), [report(expected)]);
        assert_eq!(rig.pass(1000), [report(expected)]);
        assert_eq!((rig.pass(60_000), rig.host.is_idle()), (vec![], new.is_none()));
    }
}

#[test]
fn a_change_is_merged_with_one_that_is_still_being_retransmitted() {
    let mut rig = Rig::new();
    rig.host.set_filter(ip(G), include("a"));
    rig.pass(0);
    rig.host.set_filter(ip(G), include("ab"));
    assert_eq!(rig.pass(5000), [report(&[(Allow, "ab")]), report(&[(Allow, "b")])]);
}

#[test]
fn each_kind_of_query_is_answered_in_time_but_not_at_once() {
    let rows = [
        (include("ab"), None, "", Some((IsInclude, "ab"))),
        (exclude("ab"), Some(G), "", Some((IsExclude, "ab"))),
        (include("ab"), Some(G), "bc", Some((IsInclude, "b"))),
        (exclude("ab"), Some(G), "bc", Some((IsInclude, "c"))),
        (include("ab"), Some(G), "c", None),
        (include("ab"), Some("224.0.0.1"), "", None),
    ];
    for (filter, group, letters, answer) in rows {
        let mut rig = Rig::joined(filter);
        rig.hear(query(Version::V3, group, letters, 1000));
        assert_eq!(rig.pass(0), []);
        assert_eq!(rig.pass(1000), Vec::from_iter(answer.map(|answer| report(&[answer]))));
    }
}

#[test]
fn pending_answers_for_one_group_are_merged() {
    for (second, answer) in [("b", "ab"), ("", "abc")] {
        let mut rig = Rig::joined(include("abc"));
        rig.hear(query(Version::V3, Some(G), "a", 1000));
        rig.hear(query(Version::V3, Some(G), second, 1000));
        assert_eq!(rig.pass(1000), [report(&[(IsInclude, answer)])]);
    }
}

#[test]
fn an_older_querier_gets_older_messages_until_it_is_gone() {
    for (version, leaves) in [(Version::V2, 2), (Version::V1, 0)] {
        let mut rig = Rig::joined(include("a"));
        rig.hear(query(version, Some(G), "", 1000));
        assert_eq!(rig.pass(1000), [report(&[(IsInclude, "a")])]);
        rig.hear(query(version, None, "", 10_000));
        assert_eq!(rig.pass(10_000), [Message::OlderReport(version, ip(G))]);
        rig.host.set_filter(ip(G), None);
        assert_eq!(rig.pass(340_000), vec![Message::Leave(ip(G)); leaves]);
        rig.host.set_filter(ip(G), include("a"));
        assert_eq!(rig.pass(0), [report(&[(Allow, "a")])]);
    }
}

#[test]
fn ten_thousand_groups_fill_their_reports_and_are_paced() {
    let mut rig = Rig::new();
    let groups = Vec::from_iter((0..10_000).map(|n| IpAddr::from(Ipv4Addr::from(0xe801_0000 + n))));
    groups.iter().for_each(|group| rig.host.set_filter(*group, include("a")));
    let (burst, rest) = (rig.pass(0), rig.pass(2000));
    // 122 records of 12 bytes fit behind 32 bytes of headers.
    assert_eq!(burst.len(), 32);
    assert!(burst.len() + rest.len() <= 2 * 10_000_usize.div_ceil(122) + 1);
    assert_eq!(records([burst, rest].concat()).len(), 20_000);

    rig.hear(query(Version::V3, None, "", 1000));
    assert_eq!(Vec::from_iter(records(rig.pass(1000)).iter().map(|it| it.group)), groups);
    rig.hear(query(Version::V2, None, "", 10_000));
    assert_eq!(rig.pass(10_000).len(), 10_000);
}

#[test]
fn a_long_include_list_is_split_and_a_long_exclude_list_is_cut() {
    let many = BTreeSet::from_iter((0..400).map(|n| IpAddr::from(Ipv4Addr::from(0x0a00_0001 + n))));
    for (filter, lengths) in
        [(Filter::Include(many.clone()), &[365, 35][..]), (Filter::Exclude(many), &[365])]
    {
        let mut rig = Rig::new();
        rig.host.set_filter(ip(G), Some(filter));
        assert_eq!(Vec::from_iter(records(rig.pass(0)).iter().map(|it| it.sources.len())), lengths);
    }
}

#[test]
fn the_groups_are_reported_again_after_a_link_flap_and_when_no_querier_asks() {
    let mut rig = Rig::joined(exclude(""));
    rig.host.stop();
    assert_eq!(rig.pass(500_000), []);
    rig.host.start(ip("192.0.2.9"), 1500, rig.now);
    assert_eq!(rig.pass(149_000), vec![report(&[(ToExclude, "")]); 2]);
    assert_eq!(rig.pass(1000), [report(&[(IsExclude, "")])]);
}
