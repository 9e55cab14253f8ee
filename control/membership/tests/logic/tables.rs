//! The router's state tables and timers (RFC 9776 6 and 7.3).

use treesid_membership::RecordType::*;
use treesid_membership::*;

use crate::lan::*;

/// The state is INCLUDE (ab) or EXCLUDE (ab, cd), and every record names b, d and e. A row has the
/// filter just after the record, the queries, the filter once nobody has answered those, and the
/// filter once every timer from before the record has run out.
#[test]
fn every_row_of_tables_8_and_9() {
    let rows = [
        (false, IsInclude, include("abde"), &[][..], include("abde"), include("bde")),
        (false, IsExclude, exclude("de"), &[], exclude("de"), exclude("bde")),
        (false, Allow, include("abde"), &[], include("abde"), include("bde")),
        (false, Block, include("ab"), &["b"], include("a"), None),
        (false, ToExclude, exclude("de"), &["b"], exclude("bde"), exclude("bde")),
        (false, ToInclude, include("abde"), &["a"], include("bde"), include("bde")),
        (true, IsInclude, exclude("c"), &[], exclude("c"), include("bde")),
        (true, IsExclude, exclude("d"), &[], exclude("d"), exclude("bd")),
        (true, Allow, exclude("c"), &[], exclude("c"), include("bde")),
        (true, Block, exclude("cd"), &["be"], exclude("bcde"), None),
        (true, ToExclude, exclude("d"), &["be"], exclude("bde"), exclude("bde")),
        (true, ToInclude, exclude("c"), &["", "a"], include("bde"), include("bde")),
    ];
    for (is_exclude, kind, at_once, queries, unanswered, later) in rows {
        let (mut lan, row) = (Lan::new(Config::default()), format!("{is_exclude} {kind:?}"));
        if is_exclude {
            lan.report(10, IsExclude, G, "cd");
        }
        lan.report(11, Allow, G, "ab");
        assert_eq!(lan.filter(G), if is_exclude { exclude("cd") } else { include("ab") });
        lan.pass(100_000);
        lan.report(12, kind, G, "bde");
        lan.pass(1999);
        assert_eq!(lan.filter(G), at_once, "{row}");
        lan.pass(1);
        assert_eq!(lan.filter(G), unanswered, "{row}");
        let twice =
            [100_000, 101_000].map(|at| queries.iter().map(move |it| (at, false, sources(it))));
        assert_eq!(lan.take_queries(Some(G)), Vec::from_iter(twice.into_iter().flatten()), "{row}");
        lan.pass(168_000);
        assert_eq!(lan.filter(G), later, "{row}");
        lan.pass(100_000);
        assert_eq!((lan.filter(G), lan.routers[0].group_count()), (None, 0), "{row}");
    }
}

#[test]
fn a_membership_lasts_for_the_group_membership_interval() {
    let mut lan = Lan::new(Config::default());
    lan.report(10, ToExclude, G, "");
    lan.pass(269_999);
    assert_eq!(lan.filter(G), exclude(""));
    lan.pass(1);
    assert_eq!(lan.filter(G), None);
}

#[test]
fn a_report_that_changes_no_filter_gives_no_change() {
    for (kind, letters) in [(IsInclude, "ab"), (IsExclude, "ab"), (IsExclude, "")] {
        let mut lan = Lan::new(Config::default());
        lan.report(10, kind, G, letters);
        assert!(lan.filter(G).is_some());
        lan.report(11, kind, G, letters);
        assert!(!lan.routers[0].has_changes());
    }
}

#[test]
fn an_answer_keeps_the_traffic_and_sets_the_s_flag_in_the_next_query() {
    let mut lan = Lan::new(Config::default());
    lan.report(10, ToExclude, G, "");
    lan.report(10, ToInclude, G, "");
    lan.report(11, IsExclude, G, "");
    lan.report(10, Allow, "232.1.1.1", "ab");
    lan.report(10, Block, "232.1.1.1", "ab");
    lan.report(11, IsInclude, "232.1.1.1", "a");
    lan.pass(5000);
    assert_eq!((lan.filter(G), lan.filter("232.1.1.1")), (exclude(""), include("a")));
    assert_eq!(lan.take_queries(Some(G)), [(0, false, sources("")), (1000, true, sources(""))]);
    assert_eq!(
        lan.take_queries(Some("232.1.1.1")),
        [(0, false, sources("ab")), (1000, true, sources("a")), (1000, false, sources("b"))]
    );
}

#[test]
fn an_igmpv2_host_makes_blocks_and_exclude_lists_void_until_it_is_gone() {
    let mut lan = Lan::new(Config::default());
    lan.hear("192.0.2.10", Message::OlderReport(Version::V2, ip(G)));
    lan.report(11, ToExclude, G, "a");
    lan.report(11, Block, G, "b");
    lan.pass(259_999);
    assert_eq!((lan.filter(G), lan.take_queries(Some(G))), (exclude(""), vec![]));
    assert_eq!(lan.routers[0].membership(ip(G), lan.now).unwrap().version, Version::V2);
    lan.pass(1);
    lan.report(11, ToExclude, G, "a");
    lan.pass(2000);
    assert_eq!(lan.filter(G), exclude("a"));
}

#[test]
fn a_leave_ends_a_group_unless_it_has_an_igmpv1_host() {
    for (version, left) in [(Version::V2, None), (Version::V1, exclude(""))] {
        let mut lan = Lan::new(Config::default());
        lan.hear("192.0.2.10", Message::OlderReport(version, ip(G)));
        lan.hear("192.0.2.11", Message::Leave(ip(G)));
        lan.report(12, ToInclude, G, "");
        lan.pass(2000);
        assert_eq!(lan.filter(G), left);
    }
}

#[test]
fn link_local_groups_and_bad_addresses_make_no_state_and_spoil_no_other_record() {
    let mut lan = Lan::new(Config::default());
    let records = ["224.0.0.251", "10.1.1.1", G].map(|group| record(ToExclude, group, ""));
    lan.hear("192.0.2.10", Message::Report(records.into()));
    assert_eq!(Vec::from_iter(lan.routers[0].groups()), [ip(G)]);
    assert_eq!(lan.routers[0].ignored_counts(), &[(Ignored::BadAddress, 1)].into());

    lan.add("fe80::5", Config::default());
    for group in ["ff02::1:ff00:1", "ff01::7", "ff05::7", "ff3e::7", "ff3e:30:2001:db8::7"] {
        lan.hear("fe80::10", Message::OlderReport(Version::V2, ip(group)));
    }
    assert_eq!(Vec::from_iter(lan.routers[1].groups()), ["ff05::7", "ff3e:30:2001:db8::7"].map(ip));
}
