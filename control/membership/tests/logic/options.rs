//! The SSM rules, the source map, static joins, fast leave and the limits.

use std::time::Instant;

use treesid_membership::RecordType::*;
use treesid_membership::*;

use crate::lan::*;

const SSM: &str = "232.1.1.1";

fn ignored(lan: &Lan) -> Vec<(String, Ignored)> {
    lan.routers[0].ignored_joins(lan.now).map(|it| (it.group.to_string(), it.cause)).collect()
}

fn fast_leave() -> Lan {
    Lan::new(Config { fast_leave: true, ..Config::default() })
}

#[test]
fn an_any_source_join_in_the_ssm_range_is_ignored_and_remembered_until_its_host_leaves() {
    let mut lan = Lan::new(Config::default());
    lan.report(10, Allow, SSM, "a");
    lan.report(11, ToExclude, SSM, "");
    lan.hear("192.0.2.11", Message::OlderReport(Version::V2, ip(SSM)));
    assert_eq!(ignored(&lan), [(SSM.into(), Ignored::AnySourceInSsmRange)]);
    assert_eq!(lan.routers[0].ignored_counts(), &[(Ignored::AnySourceInSsmRange, 2)].into());
    lan.hear("192.0.2.11", Message::Leave(ip(SSM)));
    lan.pass(5000);
    assert_eq!((lan.filter(SSM), ignored(&lan)), (include("a"), vec![]));
}

#[test]
fn the_ssm_range_can_be_moved() {
    let ssm_range = Some(vec!["239.0.0.0/8".parse().unwrap()]);
    let mut lan = Lan::new(Config { ssm_range, ..Config::default() });
    lan.report(10, ToExclude, SSM, "");
    lan.report(10, ToExclude, G, "");
    assert_eq!((lan.filter(SSM), lan.filter(G)), (exclude(""), None));
}

#[test]
fn the_longest_prefix_of_the_source_map_gives_sources_to_a_join_that_names_none() {
    let source_map = [("232.0.0.0/8", "z"), ("232.1.0.0/16", "ab")].map(|(groups, it)| {
        SourceMapping { groups: groups.parse().unwrap(), sources: sources(it) }
    });
    let mut lan = Lan::new(Config { source_map: source_map.into(), ..Config::default() });
    lan.report(10, Allow, SSM, "c");
    lan.hear("192.0.2.11", Message::OlderReport(Version::V2, ip(SSM)));
    lan.report(12, ToExclude, "232.1.2.2", "a");
    lan.report(12, ToExclude, "232.2.2.2", "");
    let filters = [SSM, "232.1.2.2", "232.2.2.2"].map(|group| lan.filter(group));
    assert_eq!(filters, [include("abc"), include("b"), include("z")]);
    lan.hear("192.0.2.11", Message::Leave(ip(SSM)));
    lan.report(10, IsInclude, SSM, "c");
    lan.pass(2000);
    assert_eq!(lan.filter(SSM), include("c"));
}

#[test]
fn a_static_join_adds_to_what_hosts_want_and_goes_with_its_setting() {
    let static_joins = [(ip(G), include("a").unwrap())].into();
    let mut lan = Lan::new(Config { static_joins, ..Config::default() });
    assert_eq!(lan.filter(G), include("a"));
    lan.report(10, ToExclude, G, "ab");
    assert_eq!((lan.filter(G), lan.routers[0].group_count()), (exclude("b"), 1));
    lan.routers[0].configure(Config::default(), lan.now);
    assert_eq!(lan.filter(G), exclude("ab"));
}

#[test]
fn fast_leave_acts_when_the_last_host_leaves_and_still_queries() {
    for (join, leave, letters) in [(ToExclude, ToInclude, ""), (Allow, Block, "a")] {
        let mut lan = fast_leave();
        lan.report(10, join, G, letters);
        lan.report(11, join, G, letters);
        let joined = lan.filter(G);
        lan.report(10, leave, G, letters);
        lan.report(10, leave, G, letters);
        assert_eq!(lan.filter(G), joined);
        lan.report(11, leave, G, letters);
        assert_eq!(lan.filter(G), None);
        lan.pass(5000);
        assert_eq!(lan.take_queries(Some(G)).len(), 2);
    }
}

#[test]
fn fast_leave_spares_a_host_whose_source_record_an_exclude_report_deleted() {
    let mut lan = fast_leave();
    lan.report(10, Allow, G, "a");
    lan.report(11, ToExclude, G, "");
    lan.report(11, ToInclude, G, "");
    assert!(lan.filter(G).unwrap().wants(*sources("a").first().unwrap()));
    lan.report(10, IsInclude, G, "a");
    lan.report(11, ToInclude, G, "");
    assert_eq!(lan.filter(G), include("a"));
}

#[test]
fn fast_leave_of_a_source_spares_a_host_that_wants_every_source() {
    let mut lan = fast_leave();
    lan.report(10, ToExclude, G, "");
    lan.report(10, Block, G, "a");
    assert_eq!(lan.filter(G), exclude("a"));
    lan.report(11, Allow, G, "b");
    lan.report(11, Block, G, "b");
    assert_eq!(lan.filter(G), exclude("a"));
}

#[test]
fn hosts_that_cannot_be_tracked_leave_by_the_usual_queries() {
    let many = Vec::from_iter((10..50).map(|host| format!("192.0.2.{host}")));
    for hosts in [many, vec!["0.0.0.0".into(); 2]] {
        let mut lan = fast_leave();
        let report = |kind| Message::Report(vec![record(kind, G, "")]);
        hosts.iter().for_each(|host| lan.hear(host, report(ToExclude)));
        hosts[..hosts.len() - 1].iter().for_each(|host| lan.hear(host, report(ToInclude)));
        assert_eq!(lan.filter(G), exclude(""));
        lan.pass(2000);
        assert_eq!(lan.filter(G), None);
    }
}

#[test]
fn the_limits_refuse_what_is_new_and_keep_what_is_there() {
    let limits =
        Config { max_groups: 2, max_sources: 3, max_sources_per_group: 2, ..Config::default() };
    let mut lan = Lan::new(limits);
    lan.report(10, Allow, G, "abc");
    lan.report(10, Allow, SSM, "ab");
    lan.report(10, ToExclude, "239.2.2.2", "");
    let filters = [G, SSM, "239.2.2.2"].map(|group| lan.filter(group));
    assert_eq!(filters, [include("ab"), include("a"), None]);
    let causes = Vec::from_iter(ignored(&lan).into_iter().map(|(_, cause)| cause));
    assert_eq!(causes, [Ignored::SourceLimit, Ignored::SourceLimit, Ignored::GroupLimit]);
    lan.report(10, ToInclude, G, "");
    lan.pass(2000);
    lan.report(10, IsExclude, "239.2.2.2", "");
    assert_eq!((lan.filter("239.2.2.2"), ignored(&lan).len()), (exclude(""), 1));
}

#[test]
fn routers_that_share_a_quota_share_the_limit_and_give_back_their_part() {
    let (quota, config) = (Quota::default(), Config { max_groups: 1, ..Config::default() });
    let [mut first, mut second] =
        [(); 2].map(|()| Router::new(Family::Ipv4, config.clone(), quota.clone()));
    let join =
        Packet { source: ip("192.0.2.9"), message: Message::Report(vec![record(Allow, G, "ab")]) };
    first.handle_packet(&join, Instant::now());
    second.handle_packet(&join, Instant::now());
    assert_eq!((second.group_count(), quota.groups(), quota.sources()), (0, 1, 2));
    drop(first);
    second.handle_packet(&join, Instant::now());
    assert_eq!((second.group_count(), quota.groups(), quota.sources()), (1, 1, 2));
}
