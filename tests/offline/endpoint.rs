//! End and End.X (RFC 8986).

use crate::support::node::*;
use crate::support::packets::*;

const DATA: &[u8] = b"payload";
const LOCAL_SID: &str = "2001:db8:cccc:2:1::";
const NEXT: &str = "2001:db8:cccc:3:1::";
const LAST: &str = "2001:db8:cccc:4:1::";
const ROUTES: &str = "[[route]]\nprefix = \"2001:db8:cccc::/48\"\nvia = [{ @b }]\n[[route]]\nprefix = \"203.0.113.0/24\"\nvia = [{ @b }]\n";

fn node(fields: &str) -> String {
    config(&format!("{ROUTES}[[local_sid]]\nsid = \"{LOCAL_SID}\"\n{fields}\n"))
}

/// Both behaviors, with the port that each leaves by.
fn behaviors(flavors: &str) -> [(String, &'static str); 2] {
    [("behavior = \"End\"", "b"), ("behavior = \"End.X\"\nvia = [{ @c }]", "c")]
        .map(|(fields, port)| (node(&format!("{fields}\nflavors = [{flavors}]")), port))
}

fn outer(destination: &str, hop_limit: u8) -> Ip {
    ip("2001:db8::1", destination, hop_limit).flow_label(77)
}

fn with_srh(destination: &str, hop_limit: u8, segments_left: u8) -> Bytes {
    outer(destination, hop_limit).carrying(43, &srh(4, segments_left, &[LAST, NEXT], DATA))
}

#[test]
fn the_next_segment_becomes_the_destination_and_psp_removes_a_spent_srh() {
    let frames = [2, 1].map(|left| arriving("a", IPV6, &with_srh(LOCAL_SID, 64, left)));
    for (flavors, last) in
        [("", with_srh(LAST, 63, 0)), ("\"psp\"", outer(LAST, 63).carrying(4, DATA))]
    {
        for (node, port) in behaviors(flavors) {
            replay(&node, &frames).is(
                &[leaving(port, IPV6, &with_srh(NEXT, 63, 1)), leaving(port, IPV6, &last)],
                &[],
            );
        }
    }
}

#[test]
fn psp_mends_the_header_in_front_of_the_srh() {
    let hop_by_hop = |next: u8, rest: &[u8]| [&[next, 0, 1, 4, 0, 0, 0, 0][..], rest].concat();
    let frame = arriving(
        "a",
        IPV6,
        &outer(LOCAL_SID, 64).carrying(0, &hop_by_hop(43, &srh(4, 1, &[LAST], DATA))),
    );
    replay(&behaviors("\"psp\"")[0].0, &[frame])
        .is(&[leaving("b", IPV6, &outer(LAST, 63).carrying(0, &hop_by_hop(4, DATA)))], &[]);
}

#[test]
fn usd_forwards_the_inner_packet() {
    let (v6, v4) = (ip("2001:db8::9", LAST, 9), ip("192.0.2.9", "203.0.113.7", 9));
    let packets = [
        outer(LOCAL_SID, 1).carrying(41, &v6.udp(DATA)),
        outer(LOCAL_SID, 64).carrying(43, &srh(4, 0, &[LOCAL_SID], &v4.udp(DATA))),
        outer(LOCAL_SID, 64).carrying(41, &v6.ttl(1).udp(DATA)),
    ];
    for (node, port) in behaviors("\"usd\"") {
        let expected =
            [leaving(port, IPV6, &v6.ttl(8).udp(DATA)), leaving(port, IPV4, &v4.ttl(8).udp(DATA))];
        replay(&node, &packets.each_ref().map(|packet| arriving("a", IPV6, packet)))
            .is(&expected, &[("ttl_expired", 1)]);
    }
}

#[test]
fn faults_get_the_errors_of_rfc_8986() {
    let mut other_type = with_srh(LOCAL_SID, 64, 1);
    other_type[42] = 0;
    let cases = [
        (with_srh(LOCAL_SID, 1, 1), (3, 0, 0), "ttl_expired"),
        (with_srh(LOCAL_SID, 64, 3), (4, 0, 43), "malformed"),
        (other_type, (4, 0, 42), "unknown_header"),
        (with_srh(LOCAL_SID, 64, 0), (4, 4, 80), "unknown_payload"),
    ];
    for (packet, (kind, code, pointer), reason) in cases {
        let error = ip(NODE_SOURCE, "2001:db8::1", 64).icmpv6(kind, code, pointer, &packet);
        replay(&node("behavior = \"End\""), &[arriving("a", IPV6, &packet)])
            .is(&[leaving("a", IPV6, &error)], &[(reason, 1)]);
    }
}

#[test]
fn the_next_segment_may_be_this_nodes_or_have_no_route() {
    let tree = segment(1, &format!("sid = \"{NEXT}\"\nbranch = [{{ sid = \"{LAST}\", @c }}]"));
    let node = node(&format!("behavior = \"End\"\nflavors = [\"psp\"]\n{tree}"));
    let towards =
        |sid| arriving("a", IPV6, &outer(LOCAL_SID, 64).carrying(43, &srh(4, 1, &[sid], DATA)));
    replay(&node, &[towards(NEXT), towards("2001:db8:9::1")])
        .is(&[leaving("c", IPV6, &outer(LAST, 62).carrying(4, DATA))], &[("no_route", 1)]);
}

#[test]
fn a_list_of_our_own_sids_ends() {
    let frame = arriving(
        "a",
        IPV6,
        &outer(LOCAL_SID, 255).carrying(43, &srh(4, 20, &[LOCAL_SID; 20], DATA)),
    );
    replay(&node("behavior = \"End\""), &[frame]).is(&[], &[("stack_too_deep", 1)]);
}
