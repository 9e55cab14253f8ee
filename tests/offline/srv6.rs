//! End.Replicate.

use crate::support::captures::dissect;
use crate::support::node::*;
use crate::support::packets::*;

const DATA: &[u8] = b"payload";
const LOCAL_SID: &str = "2001:db8:cccc:2:fa::";
const R3: &str = "2001:db8:cccc:3:fa::";
const CONTEXT: &str = "2001:db8:cccc:1:5e::";

fn outer(hop_limit: u8) -> Ip {
    ip("2001:db8::1", LOCAL_SID, hop_limit).class(0xb9).flow_label(0xabcde)
}

fn to_us(hop_limit: u8, protocol: u8, payload: &[u8]) -> On {
    arriving("a", IPV6, &outer(hop_limit).carrying(protocol, payload))
}

fn copy(port: &'static str, protocol: u8, payload: &[u8]) -> On {
    leaving(port, IPV6, &outer(63).to(R3).carrying(protocol, payload))
}

fn transit(steering: &str) -> String {
    segment(1, &format!("sid = \"{LOCAL_SID}\"\nbranch = [{{ sid = \"{R3}\", {steering} }}]"))
}

fn bud(service_fields: &str) -> String {
    transit("@b") + "leaf = true\n" + &service("tv", 1, service_fields)
}

fn error(port: &'static str, kind: u8, code: u8, value: u32, invoking: &On) -> On {
    let quoted = &invoking.1[14..invoking.1.len().min(14 + 1232)];
    leaving(port, IPV6, &ip(NODE_SOURCE, "2001:db8::1", 64).icmpv6(kind, code, value, quoted))
}

#[test]
fn only_the_destination_and_the_hop_limit_change() {
    let with_srh = srh(4, 1, &[CONTEXT], DATA);
    let mut padded = to_us(64, 4, b"x");
    padded.1.resize(60, 0);
    let expected = [copy("b", 4, DATA), copy("b", 43, &with_srh), copy("b", 4, b"x")];
    replay(&config(&transit("@b")), &[to_us(64, 4, DATA), to_us(64, 43, &with_srh), padded])
        .is(&expected, &[]);
}

#[test]
fn a_segment_list_of_any_length_adds_a_reduced_encapsulation() {
    let payload = group_v4(9).udp(DATA);
    for count in [1, 2, 3, 16, 32] {
        let sids: Vec<_> = (1..=count).map(|node| format!("2001:db8:eeee:{node}:1::")).collect();
        let listed: Vec<_> = sids[1..].iter().rev().map(String::as_str).collect();
        let (inner, steering) = (
            outer(63).to(R3).carrying(4, &payload),
            ip(NODE_SOURCE, &sids[0], 64).class(0xb9).flow_label(0xabcde),
        );
        let packet = if count == 1 {
            steering.carrying(41, &inner)
        } else {
            steering.carrying(43, &srh(41, count - 1, &listed, &inner))
        };
        let outcome = replay(
            &config(&transit(&format!("@b, segments = {sids:?}"))),
            &[to_us(64, 4, &payload), to_us(64, 4, &payload)],
        );
        outcome.is(&[leaving("b", IPV6, &packet), leaving("b", IPV6, &packet)], &[]);
        assert_eq!(dissect(&outcome.on("b"), &["ipv6.hlim"])[0], "64,63");
    }
}

#[test]
fn a_branch_without_a_next_hop_follows_the_longest_route() {
    let routes = "[[route]]\nprefix = \"::/0\"\nvia = [{ @a }]\n[[route]]\nprefix = \"2001:db8:cccc:3::/64\"\nvia = [{ @c }]\n";
    replay(&config(&(transit("") + routes)), &[to_us(64, 4, DATA)]).is(&[copy("c", 4, DATA)], &[]);
    replay(&config(&transit("")), &[to_us(64, 4, DATA)]).is(&[], &[("branch_down", 1)]);
}

#[test]
fn this_nodes_own_sids_in_a_list_are_carried_out_here() {
    let sids = "[[local_sid]]\nsid = \"2001:db8:cccc:2:1::\"\nbehavior = \"End\"\n\
        [[local_sid]]\nsid = \"2001:db8:cccc:2:c3::\"\nbehavior = \"End.X\"\nvia = [{ @c }]\n";
    let node =
        config(&(transit("segments = [\"2001:db8:cccc:2:1::\", \"2001:db8:cccc:2:c3::\"]") + sids));
    replay(&node, &[to_us(64, 4, DATA)]).is(&[copy("c", 4, DATA)], &[]);
}

#[test]
fn routed_branches_share_flows_by_their_flow_label() {
    let node = config(&(transit("") + "[[route]]\nprefix = \"::/0\"\nvia = [{ @b }, { @c }]\n"));
    let frames: Vec<_> = (1..=1000)
        .flat_map(|label| {
            [4, 41].map(|protocol| {
                arriving("a", IPV6, &outer(64).flow_label(label).carrying(protocol, DATA))
            })
        })
        .collect();
    let outcome = replay(&node, &frames);
    let left = outcome.on("b");
    assert!(
        (900..1100).contains(&left.len()) && outcome.sent.len() == 2000,
        "{} of 2000",
        left.len()
    );
    assert!(left.chunks(2).all(|pair| flow_label_of(&pair[0]) == flow_label_of(&pair[1])));
}

#[test]
fn low_hop_limits_are_dropped_without_an_error_message() {
    let node = config(&(transit("@b") + "hop_limit_threshold = 64\n"));
    let frames = [0, 1, 63, 64].map(|hop_limit| to_us(hop_limit, 4, DATA));
    replay(&node, &frames)
        .is(&[copy("b", 4, DATA)], &[("ttl_expired", 2), ("hop_limit_threshold", 1)]);
}

#[test]
fn a_sid_is_refused_from_outside_and_ignored_for_another_mac() {
    let packet = outer(64).carrying(4, DATA);
    let frames = [
        arriving("src", IPV6, &packet),
        ("a", ethernet(peer_mac("b"), peer_mac("a"), IPV6, &packet)),
        arriving("a", IPV6, &outer(64).to(R3).carrying(4, DATA)),
    ];
    replay(&config(&transit("@b")), &frames)
        .is(&[], &[("not_sr_interface", 1), ("other_mac", 1), ("host", 1)]);
}

#[test]
fn a_leaf_finds_its_service_by_the_last_sid_or_the_lack_of_one() {
    let lan = service(
        "lan",
        1,
        &format!("payload = \"ethernet\"\ncontext = \"{CONTEXT}\"\negress = [\"rx2\"]"),
    );
    let node = config(
        &(segment(1, &format!("sid = \"{LOCAL_SID}\"\nleaf = true"))
            + &service("tv", 1, "egress = [\"rx\"]")
            + &lan),
    );
    let (v4, v6, frame) = (
        group_v4(9).udp(DATA),
        group_v6(9).udp(DATA),
        tagged(9, &ethernet([2; 6], [4; 6], 0x88b5, DATA)),
    );
    let frames = [
        to_us(2, 4, &v4),
        to_us(64, 43, &srh(41, 0, &[LOCAL_SID], &v6)),
        to_us(64, 43, &srh(143, 1, &[CONTEXT, LOCAL_SID], &frame)),
        to_us(64, 43, &srh(143, 2, &[CONTEXT, R3], &frame)),
        to_us(64, 43, &srh(143, 1, &[R3], &frame)),
        to_us(64, 43, &srh(4, 1, &[CONTEXT], &v4)),
        to_us(64, 143, &frame),
        to_us(64, 17, &[0; 8]),
        to_us(64, 41, &[v4.clone(), vec![0; 20]].concat()),
    ];
    let expected = [
        delivered("rx", &group_v4(8), DATA),
        delivered("rx", &group_v6(8), DATA),
        ("rx2", frame.clone()),
    ];
    replay(&node, &frames).is(
        &expected,
        &[("segments_left", 1), ("unknown_context", 1), ("unknown_payload", 3), ("malformed", 1)],
    );
}

#[test]
fn packet_too_big_reports_the_tightest_branch_and_the_others_go_on() {
    let branches = format!(
        "{{ sid = \"{R3}\", @a }}, {{ sid = \"{R3}\", @b }}, {{ sid = \"{R3}\", @c, segments = [\"2001:db8:cccc:4:c7::\"] }}"
    );
    let route = "[[route]]\nprefix = \"2001:db8::1/128\"\nvia = [{ @b }]\n";
    let node =
        config(&(segment(1, &format!("sid = \"{LOCAL_SID}\"\nbranch = [{branches}]")) + route));
    let node = with_mtu(&with_mtu(&node, "b", 1400), "c", 1420);
    let payload = group_v4(9).udp(&[7; 1401 - 40 - 28]);
    let frame = to_us(64, 4, &payload);
    let outcome = replay(&node, std::slice::from_ref(&frame));
    outcome.is(&[copy("a", 4, &payload), error("b", 2, 0, 1380, &frame)], &[("too_big", 2)]);
    assert_eq!(
        dissect(
            &outcome.on("b"),
            &["icmpv6.type", "icmpv6.mtu", "icmpv6.checksum.status", "frame.len"]
        ),
        ["2 1380 1 1294"]
    );
}

#[test]
fn errors_are_rate_limited_and_never_answer_errors_or_groups() {
    let node = with_mtu(&config(&transit("@b")), "b", 1280);
    let big = to_us(64, 4, &[0; 1300]);
    // Ten at once, then 100 a second.
    let burst: Vec<_> = (0..1000).map(|millisecond| (millisecond * 1000, big.clone())).collect();
    assert_eq!(replay_at(&node, &burst).on("a").len(), 10 + 99);
    let from = |source| arriving("a", IPV6, &ip(source, LOCAL_SID, 64).carrying(4, &[0; 1300]));
    let frames =
        [from("::"), from("ff0e::1"), arriving("a", IPV6, &outer(64).icmpv6(1, 0, 0, &[0; 1300]))];
    replay(&node, &frames).is(&[], &[("too_big", 3)]);
}

#[test]
fn of_the_unknown_options_only_type_10_is_reported() {
    let (node, payload) = (config(&bud("egress = [\"rx\"]")), group_v4(9).udp(DATA));
    let options = |kind: u8| [&[4, 0, 0, kind, 3, 0, 0, 0][..], &payload].concat();
    let hop_by_hop = |kind| to_us(64, 0, &options(kind));
    replay(&node, &[hop_by_hop(0x1e)])
        .is(&[copy("b", 0, &options(0x1e)), delivered("rx", &group_v4(8), DATA)], &[]);
    replay(&node, &[0x5e, 0x9e, 0xde].map(hop_by_hop))
        .is(&[error("a", 4, 2, 43, &hop_by_hop(0x9e))], &[("unknown_header", 3)]);

    // Options for the final destination are the leaf's business, not the branches'.
    let frame = to_us(64, 60, &options(0x9e));
    replay(&node, std::slice::from_ref(&frame)).is(
        &[error("a", 4, 2, 43, &frame), copy("b", 60, &options(0x9e))],
        &[("unknown_header", 1)],
    );
}

#[test]
fn every_truncation_is_counted() {
    let (port, frame) = to_us(64, 43, &srh(4, 0, &[LOCAL_SID], &group_v4(9).udp(DATA)));
    let cuts: Vec<_> = (0..frame.len()).map(|len| (port, frame[..len].to_vec())).collect();
    replay(&config(&bud("egress = [\"rx\"]")), &cuts).is(&[], &[("truncated", frame.len() as u64)]);
}

#[test]
fn a_shared_segment_carries_a_tree_in_a_header_of_its_own() {
    let (near, far) = ("2001:db8:cccc:2:b1::", "2001:db8:cccc:3:b1::");
    let bypass =
        shared(&segment(9, &format!("sid = \"{near}\"\nbranch = [{{ sid = \"{far}\", @c }}]")));
    let items = transit(&format!("segments = [\"{near}\"]")) + &bypass;
    let wrapped = ip(NODE_SOURCE, far, 64)
        .class(0xb9)
        .flow_label(0xabcde)
        .carrying(41, &outer(63).to(R3).carrying(4, DATA));
    replay(&config(&items), &[to_us(64, 4, DATA)]).is(&[leaving("c", IPV6, &wrapped)], &[]);

    let policy = "[[policy]]\ntree_id = 1\ncandidate_path = [{ instance_id = 1 }]\n";
    let at_root =
        rooted_here(&(items + &service("tv", 1, "ingress = [{ interface = \"src\" }]"))) + policy;
    let outcome = replay(&config(&at_root), &[multicast("src", &group_v4(9), DATA)]);
    let header = ip(NODE_SOURCE, far, 64).flow_label(flow_label_of(&outcome.sent[0].1));
    outcome.is(
        &[leaving(
            "c",
            IPV6,
            &header.carrying(41, &header.to(R3).carrying(4, &group_v4(8).udp(DATA))),
        )],
        &[],
    );

    let far_end =
        config(&(transit("@b") + &shared(&segment(9, &format!("sid = \"{far}\"\nleaf = true")))));
    let frame = arriving("a", IPV6, &header.carrying(41, &outer(64).carrying(4, DATA)));
    replay(&far_end, &[frame]).is(&[copy("b", 4, DATA)], &[]);
}

#[test]
fn a_leaf_finishes_the_checksum_that_a_head_end_left() {
    let leaf = |fields| {
        config(
            &(segment(1, &format!("sid = \"{LOCAL_SID}\"\nleaf = true"))
                + &service("tv", 1, fields)),
        )
    };
    let (header, bridged) = (group_v4(9), |packet: &[u8]| ethernet([1; 6], [2; 6], IPV4, packet));
    replay(&leaf("egress = [\"rx\"]"), &[to_us(64, 4, &header.unfinished_udp(DATA))])
        .is(&[delivered("rx", &header.ttl(8), DATA)], &[]);
    let frame = to_us(64, 143, &bridged(&header.unfinished_udp(DATA)));
    replay(&leaf("egress = [\"rx\"]\npayload = \"ethernet\""), &[frame])
        .is(&[("rx", bridged(&header.udp(DATA)))], &[]);
}
