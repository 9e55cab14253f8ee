//! `replay` follows the reports in its captures.

use super::messages::*;
use super::{leaf, on_tree, with_membership};
use crate::support::node::*;
use crate::support::packets::*;

const SECOND: u64 = 1_000_000;
const HOST: &str = "10.0.4.2";

/// Each datagram carries its time in seconds. Returns those of the datagrams that left by `rx`.
fn delivered_at(
    membership: &str,
    reports: Vec<(u64, Bytes)>,
    header: &Ip,
    times: &[u16],
) -> Vec<u16> {
    let reports = reports.into_iter().map(|(time, frame)| (time * SECOND, ("rx", frame)));
    let datagram = |time: &u16| {
        (u64::from(*time) * SECOND + 1, on_tree(header, &time.to_be_bytes().repeat(10)))
    };
    let frames = Vec::from_iter(reports.chain(times.iter().map(datagram)));
    let outcome =
        replay_at(&with_membership(&config(&leaf("\"rx\", \"rx2\"")), "rx", membership), &frames);
    assert_eq!(outcome.on("rx2").len(), times.len(), "an egress without membership gets all");
    outcome.on("rx").iter().map(|frame| u16::from_be_bytes(*frame.last_chunk().unwrap())).collect()
}

#[test]
fn a_join_starts_delivery_and_a_leave_or_silence_ends_it_at_the_captures_times() {
    for header in [group_v4(9), group_v6(9)] {
        let report = |kind| {
            let records = [record(kind, &header.destination, &[&header.source])];
            if header.is_v6() { mld_report(&records) } else { v3_report(HOST, &records) }
        };
        let reports = vec![(1, report(ALLOW)), (10, report(BLOCK)), (20, report(ALLOW))];
        let times = [0, 1, 11, 12, 20, 289, 290];
        assert_eq!(delivered_at("true", reports.clone(), &header, &times), [1, 11, 20, 289]);
        assert_eq!(delivered_at("{ fast_leave = true }", reports, &header, &times), [1, 20, 289]);
    }
}

#[test]
fn an_exclude_list_holds_back_only_its_sources() {
    let reports = vec![(0, v3_report(HOST, &[record(TO_EXCLUDE, "239.1.1.1", &["198.51.100.1"])]))];
    assert_eq!(
        delivered_at("true", reports.clone(), &ip("198.51.100.1", "239.1.1.1", 9), &[1]),
        [0; 0]
    );
    assert_eq!(delivered_at("true", reports, &ip("198.51.100.2", "239.1.1.1", 9), &[1]), [1]);
}

#[test]
fn static_joins_the_source_map_the_ssm_range_and_local_sources_apply() {
    let fixed = "static_joins = [{ group = \"232.1.1.1\" }]";
    let cases = [
        ("true".into(), &[][..]),
        ("{ ssm_range = [] }".into(), &[1]),
        (
            r#"{ source_map = [{ group = "232.0.0.0/8", sources = ["198.51.100.1"] }] }"#.into(),
            &[1],
        ),
        (format!("{{ {fixed} }}"), &[0, 1]),
        (format!("{{ {fixed}, sources = [\"198.51.100.0/24\"] }}"), &[]),
    ];
    for (membership, expected) in cases {
        let reports = vec![(1, v2_report("232.1.1.1"))];
        assert_eq!(
            delivered_at(&membership, reports, &group_v4(9), &[0, 1]),
            expected,
            "{membership}"
        );
    }
}

#[test]
fn a_tagged_report_joins_only_its_own_vlan() {
    let egress = r#""rx", { interface = "rx", vlan = 10 }, { interface = "rx", vlan = 20 }"#;
    let header = ip("198.51.100.1", "239.1.1.1", 9);
    let frames = [("rx", tagged(20, &v2_report("239.1.1.1"))), on_tree(&header, &[7; 30])];
    let outcome = replay(&with_membership(&config(&leaf(egress)), "rx", "true"), &frames);
    assert_eq!(outcome.on("rx"), [tagged(20, &delivered("rx", &header.ttl(8), &[7; 30]).1)]);
}
