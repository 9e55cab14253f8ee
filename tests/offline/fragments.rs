//! Payloads that exceed an MTU (RFC 791 3.2, RFC 3032 3).

use crate::support::captures::dissect;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::{Plane, srv6_sid_of};

const MORE: u16 = 0x2000;
const ANY_GROUP: &str = "ingress = [{ interface = \"src\" }]";

fn data(len: usize) -> Bytes {
    (0..len).map(|at| (at % 251) as u8).collect()
}

/// An IPv4 packet of UDP to the group, with identification 0x1234.
fn packet(ttl: u8, flags_and_offset: u16, options: &[u8], data: &[u8]) -> Bytes {
    let mut header = [&group_v4(ttl).udp(&[])[..20], options].concat();
    let len = (header.len() + data.len()) as u16;
    header[0] = 0x40 | (header.len() / 4) as u8;
    for (at, field) in [(2, len), (4, 0x1234), (6, flags_and_offset), (10, 0)] {
        header[at..at + 2].copy_from_slice(&field.to_be_bytes());
    }
    set_ipv4_checksum(&mut header);
    [&header, data].concat()
}

fn to_group(port: &'static str, source: Mac, packet: &[u8]) -> On {
    (port, ethernet(group_v4(9).group_mac(), source, IPV4, packet))
}

fn sourced(packet: &[u8]) -> On {
    to_group("src", peer_mac("src"), packet)
}

/// A root with a branch on `a`, whose MTU is large, and two on `b`.
fn root_of(plane: Plane, fields: &str) -> String {
    let branches = "[{ sid = $101, @a }, { sid = $102, @b }, { sid = $103, @b }]";
    let items = root(1, "", &format!("sid = $15000\nbranch = {branches}"))
        + &rooted_here(&service("tv", 1, fields));
    with_mtu(&config(&plane.expand(&items)), "a", 1600)
}

#[test]
fn a_root_fragments_only_for_the_branches_that_need_it() {
    // A host has already cut a datagram of 2000 bytes in two.
    let udp = group_v4(9).udp(&data(2000)).split_off(20);
    let frames = [packet(9, MORE, &[], &udp[..1480]), packet(9, 185, &[], &udp[1480..])];
    let copy = |port, label, field, range: std::ops::Range<usize>| {
        leaving(port, MPLS, &labels(&[(label, 0, 64)], &packet(8, field, &[], &udp[range])))
    };
    let parts = [(MORE, 0..1472), (MORE | 184, 1472..1480), (185, 1480..2008)];
    let mut expected = vec![copy("a", 101, MORE, 0..1480), copy("a", 101, 185, 1480..2008)];
    for (field, range) in parts {
        expected.extend([102, 103].map(|label| copy("b", label, field, range.clone())));
    }
    replay(&root_of(Plane::Mpls, ANY_GROUP), &frames.map(|it| sourced(&it))).is(&expected, &[]);
}

#[test]
fn tshark_reassembles_what_a_root_has_fragmented_on_either_data_plane() {
    let whole = packet(9, 0, &[], &group_v4(9).udp(&data(1472))[20..]);
    for (plane, first_len) in [(Plane::Mpls, 1492), (Plane::Srv6, 1460)] {
        let outcome = replay(&root_of(plane, ANY_GROUP), &[sourced(&whole)]);
        assert_eq!(reason_counts(&outcome.counters), [].into());
        let of_one_branch = Vec::from_iter(outcome.on("b").into_iter().step_by(2));
        assert_eq!(
            dissect(&of_one_branch, &["ip.len", "udp.length", "udp.checksum.status"]),
            [first_len.to_string(), format!("{} 1480 1", 1520 - first_len)]
        );
        if plane == Plane::Srv6 {
            assert_eq!(flow_label_of(&of_one_branch[0]), flow_label_of(&of_one_branch[1]));
        }
    }
}

#[test]
fn only_options_with_the_copied_flag_go_into_later_fragments() {
    // These are Router Alert, which is copied, and Record Route, which is not.
    let (options, later) = (hex("94040000 07070400000000 00"), hex("94040000 01010101010101 00"));
    let body = data(1468);
    let outcome =
        replay(&root_of(Plane::Mpls, ANY_GROUP), &[sourced(&packet(9, 0, &options, &body))]);
    let parts = [packet(8, MORE, &options, &body[..1464]), packet(8, 183, &later, &body[1464..])];
    let expected = parts.map(|part| leaving("b", MPLS, &labels(&[(102, 0, 64)], &part)).1);
    assert_eq!(Vec::from_iter(outcome.on("b").into_iter().step_by(2)), expected);
}

#[test]
fn a_bud_fragments_under_the_same_labels_and_for_its_egress() {
    let items = segment(1, "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }]")
        + &service("tv", 1, "context = 20001\negress = [\"rx\", \"rx2\"]");
    let node = with_mtu(&with_mtu(&config(&items), "b", 1000), "rx", 600);
    let body = data(1100);
    let stacked = |top, packet: &[u8]| labels(&[top, (20001, 3, 7)], packet);
    let input = arriving("a", MPLS, &stacked((15000, 3, 9), &packet(9, 0, &[], &body)));
    let onward =
        |field, part| leaving("b", MPLS, &stacked((101, 3, 8), &packet(9, field, &[], part)));
    let out = |port, field, part| to_group(port, own_mac(port), &packet(8, field, &[], part));
    let expected = [
        onward(MORE, &body[..968]),
        onward(121, &body[968..]),
        out("rx", MORE, &body[..576]),
        out("rx", 72, &body[576..]),
        out("rx2", 0, &body),
    ];
    replay(&node, &[input]).is(&expected, &[]);
}

#[test]
fn what_may_not_be_fragmented_is_dropped_and_an_ipv4_source_is_not_told() {
    let too_big = |node: &str, frame: On| {
        let outcome = replay(&node.replace("mtu = 1600", "mtu = 1500"), &[frame]);
        outcome.is(&[], &[("too_big", 3)]);
    };
    let (body, root) = (data(1480), root_of(Plane::Mpls, ANY_GROUP));
    too_big(&root, sourced(&packet(9, 0x4000, &[], &body)));
    // Its fragments would end past the longest datagram.
    too_big(&root, sourced(&packet(9, 0x1fff, &[], &body)));
    let bridged = root_of(Plane::Mpls, &format!("payload = \"ethernet\"\n{ANY_GROUP}"));
    too_big(&bridged, sourced(&packet(9, 0, &[], &body)));

    // An IPv6 router fragments nothing, and does not look inside.
    let transit = segment(1, "sid = $15000\nbranch = [{ sid = $101, @b }]");
    let transit = with_mtu(&config(&Plane::Srv6.expand(&transit)), "b", 1400);
    let outer =
        ip("2001:db8::1", &srv6_sid_of(15000), 9).carrying(4, &packet(9, 0, &[], &body[..1400]));
    let error = ip(NODE_SOURCE, "2001:db8::1", 64).icmpv6(2, 0, 1400, &outer[..1232]);
    replay(&transit, &[arriving("a", IPV6, &outer)])
        .is(&[leaving("a", IPV6, &error)], &[("too_big", 1)]);
}

#[test]
fn an_mpls_root_tells_an_ipv6_source_the_mtu_even_without_an_ipv6_address_of_its_own() {
    let (root, sent) = (root_of(Plane::Mpls, ANY_GROUP), data(1452));
    let without_source = root.replace(&format!("srv6_source = \"{NODE_SOURCE}\"\n"), "");
    for (node, source) in [(root, NODE_SOURCE), (without_source, "fe80::ff:fe00:103")] {
        let quoted = &group_v6(9).udp(&sent)[..1232];
        let error = ip(source, &group_v6(9).source, 64).icmpv6(2, 0, 1496, quoted);
        let copy = leaving("a", MPLS, &labels(&[(101, 0, 64)], &group_v6(8).udp(&sent)));
        replay(&node, &[multicast("src", &group_v6(9), &sent)])
            .is(&[copy, leaving("src", IPV6, &error)], &[("too_big", 2)]);
    }
}
