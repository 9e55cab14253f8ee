//! Point-to-point SR Policies from the file: what they make of packets, and what is refused.

use std::collections::BTreeMap;

use super::config::assert_diagnosed;
use crate::support::captures::dissect;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::*;

/// A neighbor that `replay` has no address for.
const DEAD: &str = "interface = \"b\", next_hop = \"fe80::9\"";

fn carried_by(color: u32) -> String {
    segment(1, &format!("sid = $15000\nbranch = [{{ sid = $501, {} }}]", by_color(color)))
}

/// The percentage of 10,000 flows that leaves with each stack. Each is sent twice, and must keep to one path.
#[track_caller]
fn shares(config: &str, packet: impl Fn(u16) -> On) -> BTreeMap<Vec<u32>, f64> {
    let frames: Vec<_> = (1..=10_000).chain((1..=10_000).rev()).map(packet).collect();
    let (outcome, mut paths) = (replay(config, &frames), BTreeMap::<_, Vec<_>>::new());
    outcome.sent.iter().for_each(|(port, frame)| {
        paths.entry(flow_of(frame)).or_default().push((port, sids_of(frame)))
    });
    assert_eq!(paths.len(), 10_000, "{}", outcome.counters);
    let mut shares = BTreeMap::new();
    for (flow, paths) in paths {
        assert!(paths.len() == 2 && paths[0] == paths[1], "flow {flow}: {paths:?}");
        *shares.entry(paths[0].1.clone()).or_default() += 0.01;
    }
    shares
}

#[track_caller]
fn assert_within_two_points(found: BTreeMap<Vec<u32>, f64>, expected: &[(&[u32], f64)]) {
    let is_near = |(stack, share): &(&[u32], f64)| {
        found.get(*stack).is_some_and(|found| (found - share).abs() <= 2.0)
    };
    assert!(found.len() == expected.len() && expected.iter().all(is_near), "{found:?}");
}

#[track_caller]
fn assert_shared(items: &str, expected: &[(&[u32], f64)]) {
    for plane in Plane::BOTH {
        let found = shares(&config(&plane.expand(items)), |flow| plane.packet(15000, flow, 0));
        assert_within_two_points(found, expected);
    }
}

const ONE_TO_THREE: &str =
    "{ segments = [$16001, $16007], @b }, { segments = [$16002], @c, weight = 3 }";

#[test]
fn weights_of_one_to_three_split_flows_and_no_flow_is_split() {
    let expected: [(&[u32], f64); 2] = [(&[16001, 16007, 501], 25.0), (&[16002, 501], 75.0)];
    assert_shared(&(sr_policy(1, "", &[ONE_TO_THREE]) + &carried_by(1)), &expected);

    let ingress = rooted_here(&service("tv", 1, "ingress = [{ interface = \"src\" }]"));
    let at_root =
        root(1, "", &format!("sid = $15000\nbranch = [{{ sid = $501, {} }}]", by_color(1)));
    let from_source = |flow: u16| {
        let datagram = group_v4(9).udp_from(flow, &flow.to_be_bytes());
        ("src", ethernet(group_v4(9).group_mac(), peer_mac("src"), IPV4, &datagram))
    };
    for plane in Plane::BOTH {
        let items = plane.expand(&(sr_policy(1, "", &[ONE_TO_THREE]) + &at_root + &ingress));
        assert_within_two_points(shares(&config(&items), from_source), &expected);
    }
}

#[test]
fn an_invalid_list_gives_up_its_share_and_an_invalid_path_its_place() {
    let lists = format!(
        "{{ segments = [$16001], @b }}, {{ segments = [$16002], {DEAD}, weight = 6 }}, \
         {{ segments = [$16003], @c }}, {{ segments = [$16004], @c, weight = 0 }}"
    );
    let paths =
        [&format!("{{ segments = [$16005], {DEAD} }}"), &lists, "{ segments = [$16006], @c }"];
    assert_shared(
        &(sr_policy(1, "", &paths) + &carried_by(1)),
        &[(&[16001, 501], 50.0), (&[16003, 501], 50.0)],
    );
}

#[test]
fn the_weights_of_a_composite_path_multiply() {
    let items = sr_policy(1, "", &[ONE_TO_THREE])
        + &sr_policy(2, "", &["{ segments = [$16003], @c }"])
        + &sr_policy(
            100,
            "",
            &["{ color = 1, weight = 4 }, { color = 2 }, { color = 3, weight = 50 }"],
        );
    assert_shared(
        &(items + &carried_by(100)),
        &[(&[16001, 16007, 501], 20.0), (&[16002, 501], 60.0), (&[16003, 501], 20.0)],
    );
}

#[test]
fn a_reverse_list_is_never_forwarded_on() {
    let lists = "{ segments = [$16001], @b, opposite = [3] }, { segments = [$16002], @c, opposite = [0] }, \
                 { segments = [$16009], @c, reverse = true, weight = 100, opposite = [{ id = 1, co_routed = \"link\" }] }";
    assert_shared(
        &(sr_policy(1, "", &[lists]) + &carried_by(1)),
        &[(&[16001, 501], 50.0), (&[16002, 501], 50.0)],
    );
}

#[test]
fn a_per_flow_path_goes_by_forwarding_class() {
    let constituents = sr_policy(1, "", &["{ segments = [$16001], @b }"])
        + &sr_policy(2, "", &["{ segments = [$16002], @c }"])
        + &sr_policy(3, "", &[&format!("{{ segments = [$16003], {DEAD} }}")]);
    let per_flow = sr_policy(
        100,
        "",
        &["{ color = 1, class = 0 }, { color = 2, class = 5 }, { color = 3, class = 6 }"],
    );
    let map = "[[forwarding_class]]\nclass = 5\ndscp = [8, 16]\ntc = [1, 2]\n";
    for (plane, (map, expected)) in Plane::BOTH
        .into_iter()
        .flat_map(|plane| [(plane, ("", vec![5])), (plane, (map, vec![1, 2]))])
    {
        let items = plane.expand(&format!("{constituents}{per_flow}{}{map}", carried_by(100)));
        let outcome = replay(
            &config(&items),
            &Vec::from_iter((0..8).map(|class| plane.packet(15000, class.into(), class))),
        );
        let classes_on =
            |port| outcome.on(port).iter().map(|frame| flow_of(frame)).collect::<Vec<_>>();
        assert_eq!(
            (classes_on("c"), classes_on("b").len()),
            (expected.clone(), 8 - expected.len()),
            "{plane:?} {map}"
        );
    }
}

#[test]
fn a_branch_names_a_policy_by_its_binding_sid() {
    let branch = segment(1, "sid = $15000\nbranch = [{ sid = $501, segments = [$15927, $16008] }]");
    assert_shared(
        &(sr_policy(27, "binding_sid = $15927", &[ONE_TO_THREE]) + &branch),
        &[(&[16001, 16007, 16008, 501], 25.0), (&[16002, 16008, 501], 75.0)],
    );
}

/// RFC 9256 8.3, and RFC 8986 4.14.
#[test]
fn a_packet_that_arrives_with_the_binding_sid_takes_the_policy() {
    let items = sr_policy(27, "binding_sid = $15927", &["{ segments = [$16001, $16007], @b }"]);
    let payload = group_v4(9).udp(&[7; 30]);
    replay(
        &config(&Plane::Mpls.expand(&items)),
        &[arriving("a", MPLS, &labels(&[(15927, 5, 64), (501, 2, 33)], &payload))],
    )
    .is(
        &[leaving("b", MPLS, &labels(&[(16001, 5, 63), (16007, 5, 63), (501, 2, 33)], &payload))],
        &[],
    );

    let [binding, first, last, tree] = [15927, 16001, 16007, 501].map(srv6_sid_of);
    let header = ip("2001:db8::1", &binding, 64).flow_label(77);
    let inner = header.to(&tree).ttl(63).carrying(43, &srh(4, 0, &[&tree], &payload));
    let outcome = replay(
        &config(&Plane::Srv6.expand(&items)),
        &[arriving("a", IPV6, &header.carrying(43, &srh(4, 1, &[&tree], &payload)))],
    );
    // The outer flow label is the node's choice (RFC 6437).
    let outer = ip(NODE_SOURCE, &first, 64).flow_label(flow_label_of(&outcome.sent[0].1).max(1));
    outcome.is(&[leaving("b", IPV6, &outer.carrying(43, &srh(41, 1, &[&last], &inner)))], &[]);
    assert_eq!(dissect(&outcome.on("b"), &["ipv6.routing.segleft"]), ["1,0"]);
}

#[test]
fn each_kind_of_backup_carries_a_branch_whose_primary_is_down() {
    let helpers = sr_policy(27, "binding_sid = $15927", &["{ segments = [$16027], @c }"])
        + &shared(&segment(9, "sid = $15900\nbranch = [{ sid = $700, @c }]"));
    let backups: [(String, &[u32]); 6] = [
        ("{ @c }".into(), &[501]),
        ("{ @c, segments = [$16004, $16005], sid = $502 }".into(), &[16004, 16005, 502]),
        (format!("{{ {} }}", by_color(27)), &[16027, 501]),
        ("{ segments = [$15927] }".into(), &[16027, 501]),
        ("{ segments = [$15900] }".into(), &[700, 501]),
        (
            format!("[{{ {DEAD}, segments = [$16003] }}, {{ @c, segments = [$16004] }}, {{ @c }}]"),
            &[16004, 501],
        ),
    ];
    for (plane, (backup, expected)) in
        Plane::BOTH.into_iter().flat_map(|plane| backups.iter().map(move |case| (plane, case)))
    {
        for (primary, port, stack) in [("@b", "b", &[501][..]), (DEAD, "c", expected)] {
            let items = segment(
                1,
                &format!("sid = $15000\nbranch = [{{ sid = $501, {primary}, backup = {backup} }}]"),
            );
            let sent =
                replay(&config(&plane.expand(&(items + &helpers))), &[plane.packet(15000, 1, 0)])
                    .sent;
            let found: Vec<_> = sent.iter().map(|(port, frame)| (*port, sids_of(frame))).collect();
            assert_eq!(found, [(port, stack.to_vec())], "{plane:?} {backup}");
        }
    }
}

#[test]
fn a_bypass_that_serves_two_failed_branches_gets_one_copy() {
    let branch = |address| {
        format!(
            "{{ sid = 501, interface = \"b\", next_hop = \"{address}\", backup = {{ segments = [15900] }} }}"
        )
    };
    let items = segment(
        1,
        &format!("sid = 15000\nbranch = [{}, {}]", branch("fe80::8"), branch("fe80::9")),
    ) + &shared(&segment(9, "sid = 15900\nbranch = [{ sid = 700, @c }]"));
    let entering = segment(2, "sid = 15002\nbranch = [{ sid = 502, segments = [15000] }]");
    let stacks = |items: &str, sid| {
        let sent = replay(&config(items), &[Plane::Mpls.packet(sid, 1, 0)]).sent;
        sent.iter().map(|(_, frame)| sids_of(frame)).collect::<Vec<_>>()
    };
    assert_eq!(stacks(&items, 15000), [[700, 501]]);
    assert_eq!(stacks(&(shared(&items) + &entering), 15002), [[700, 501, 502]]);
}

#[test]
fn a_root_that_is_a_leaf_leaves_a_path_whose_branches_are_all_down() {
    let instance = |id, path| {
        let fields = format!("sid = 1500{id}\nleaf = true\nbranch = [{{ sid = 50{id}, {path} }}]");
        rooted_here(&segment(1, &fields)).replace("instance_id = 1", &format!("instance_id = {id}"))
    };
    let policy = "[[policy]]\ntree_id = 1\nbinding_sid = 15999\ncandidate_path = [{ instance_id = 1, preference = 200 }, { instance_id = 2 }]\n";
    let items =
        instance(1, "interface = \"b\", next_hop = \"fe80::9\"") + &instance(2, "@c") + policy;
    let sent = replay(&config(&items), &[Plane::Mpls.packet(15999, 1, 0)]).sent;
    assert_eq!(sent.iter().map(|(_, frame)| sids_of(frame)).collect::<Vec<_>>(), [[502]]);
}

#[test]
fn what_cannot_work_is_refused_where_it_stands() {
    let marked =
        |color, fields, lists| sr_policy(color, fields, &[lists]).trim_end().to_owned() + " # <\n";
    let bfd = "[[bfd]]\ninterface = \"b\"\npeer = \"fe80::2\"\n";
    let cases = [
        (marked(1, "", "{ color = 1 }"), "this is a loop", ""),
        (marked(1, "binding_sid = 15001", "{ segments = [15001, 16001] }"), "this is a loop", ""),
        (marked(1, "", "{ color = 2 }, { segments = [16001], @b }"), "only colors", "of its own"),
        (marked(1, "", "{ color = 2, segments = [16001] }"), "not both", "policy of that color"),
        (marked(1, "", "{ segments = [16001], @b, id = 2 }, { segments = [16002], @b }"), "two lists have ID 2", "its own"),
        (marked(1, "", "{ segments = [16001], @b, opposite = [7] }"), "7", "name each other"),
        (marked(1, "", "{ segments = [16001], @b, opposite = [2] }, { segments = [16002], reverse = true }"), "2", "name each other"),
        ("[[forwarding_class]]\nclass = 1\ntc = [3]\n[[forwarding_class]]\nclass = 2\ntc = [3] # <\n".into(), "in two classes", "out of one"),
        (format!("{bfd}source = \"10.0.1.1\" # <\n"), "IPv4 and the other IPv6", "same version"),
        (format!("{bfd}{}", bfd.replacen('\n', " # <\n", 1)), "defined twice", "remove one"),
        (bfd.replace("\"b\"", "\"z\" # <"), "not declared", "[[interface]]"),
    ];
    cases
        .iter()
        .for_each(|(items, cause, cure)| assert_diagnosed(&config(items), "errors", cause, cure));
}

#[test]
fn a_loop_through_several_policies_and_a_segment_is_refused() {
    let items = sr_policy(1, "", &["{ color = 2 }"])
        + &sr_policy(2, "", &["{ segments = [15000] }"])
        + &Plane::Mpls.expand(&carried_by(1));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, config(&items)).unwrap();
    crate::support::cli::treesid(&[&"check", &file.path()]).failed_with(&["this is a loop"]);
}
