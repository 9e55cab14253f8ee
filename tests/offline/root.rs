//! Steering, encapsulation and policies at the root.

use crate::support::node::*;
use crate::support::packets::*;

const DATA: &[u8] = b"payload";
const CHANNEL: &str = "ingress = [{ interface = \"src\", group = \"232.1.1.1\" }, { interface = \"src\", group = \"ff3e::8000:1\" }]";
const R3: &str = "2001:db8:cccc:3:fa::";

fn tree(policy: &str, instance: &str, service_fields: &str) -> String {
    config(&(root(1, policy, instance) + &rooted_here(&service("tv", 1, service_fields))))
}

fn mpls_tree(policy: &str, service_fields: &str) -> String {
    tree(policy, "sid = 15000\nbranch = [{ sid = 101, @b }]", service_fields)
}

fn srv6_tree(branch: &str, service_fields: &str) -> String {
    tree(
        "",
        &format!("sid = \"2001:db8:cccc:2:fa::\"\nbranch = [{{ sid = \"{R3}\", @b{branch} }}]"),
        service_fields,
    )
}

fn pushed(stack: &[(u32, u8, u8)], payload: &[u8]) -> On {
    leaving("b", MPLS, &labels(stack, payload))
}

#[test]
fn the_root_is_a_router_hop_and_takes_the_class_from_the_dscp() {
    let (v4, v6) = (group_v4(2).class(0xb9), group_v6(9).class(0x48));
    let mut padded = multicast("src", &v4, DATA);
    padded.1.resize(60, 0);
    let frames = [
        padded,
        multicast("src", &v6, DATA),
        multicast("src", &v4.ttl(1), DATA),
        multicast("src", &v6.ttl(1), DATA),
    ];
    let expected = [
        pushed(&[(101, 5, 64)], &v4.ttl(1).udp(DATA)),
        pushed(&[(101, 2, 64)], &v6.ttl(8).udp(DATA)),
    ];
    replay(&mpls_tree("", CHANNEL), &frames).is(&expected, &[("ttl_expired", 2)]);
}

#[test]
fn the_policy_sets_the_outer_ttl() {
    let (frames, payload) = ([multicast("src", &group_v4(9), DATA)], group_v4(8).udp(DATA));
    replay(&mpls_tree("ttl = 200", CHANNEL), &frames)
        .is(&[pushed(&[(101, 0, 200)], &payload)], &[]);
    replay(&mpls_tree("ttl_model = \"uniform\"", CHANNEL), &frames)
        .is(&[pushed(&[(101, 0, 8)], &payload)], &[]);
}

#[test]
fn the_narrowest_match_wins() {
    let flows = [
        "source = \"198.51.100.1\", group = \"232.1.1.1\"",
        "group = \"232.1.1.1\"",
        "",
        "vlan = 7, group = \"232.1.1.1\"",
        "vlan = 7",
        "",
    ];
    let services = (0..).zip(flows).map(|(index, flow)| {
        let payload = if index < 4 { "ip" } else { "ethernet" };
        service(&index.to_string(), 1, &format!("context = 2000{index}\npayload = \"{payload}\"\ningress = [{{ interface = \"src\", {flow} }}]"))
    });
    let node = config(
        &(root(1, "", "sid = 15000\nbranch = [{ sid = 101, @b }]")
            + &rooted_here(&services.collect::<String>())),
    );
    let (other_source, other_group) =
        (ip("198.51.100.9", "232.1.1.1", 9), group_v4(9).to("232.9.9.9"));
    let frame = |header: &Ip| multicast("src", header, DATA).1;
    let routed = |header: &Ip| header.ttl(8).udp(DATA);
    let cases = [
        (frame(&group_v4(9)), 20000, routed(&group_v4(9))),
        (frame(&other_source), 20001, routed(&other_source)),
        (frame(&other_group), 20002, routed(&other_group)),
        (tagged(7, &frame(&other_source)), 20003, routed(&other_source)),
        (tagged(7, &frame(&other_group)), 20004, tagged(7, &frame(&other_group))),
        (tagged(8, &frame(&other_source)), 20005, tagged(8, &frame(&other_source))),
        (frame(&group_v4(1).to("224.0.0.5")), 20005, frame(&group_v4(1).to("224.0.0.5"))),
    ];
    for (frame, context, payload) in cases {
        replay(&node, &[("src", frame)])
            .is(&[pushed(&[(101, 0, 64), (context, 0, 64)], &payload)], &[]);
    }
}

#[test]
fn link_local_traffic_and_membership_stay_with_the_kernel() {
    let raw = |header: &Ip, packet: Bytes| {
        ("src", ethernet(header.group_mac(), peer_mac("src"), header.ethertype(), &packet))
    };
    let mld = [hex("3a00 05020000 0100"), hex("83000000 00000000")].concat();
    let frames = [
        multicast("src", &group_v4(9).to("224.0.0.251"), DATA),
        multicast("src", &group_v6(9).to("ff02::fb"), DATA),
        multicast("src", &ip("fe80::5", "ff3e::8000:1", 9), DATA),
        raw(&group_v4(9), group_v4(9).carrying(2, &hex("1600 0000 e8010101"))),
        raw(&group_v6(9), group_v6(9).carrying(0, &mld)),
        arriving("src", IPV4, &group_v4(9).to("192.0.2.2").udp(DATA)),
        arriving("src", 0x0806, &[0; 28]),
        multicast("rx", &group_v4(9), DATA),
        ("src", ethernet(peer_mac("rx"), peer_mac("src"), IPV4, &group_v4(9).udp(DATA))),
    ];
    replay(&mpls_tree("", "ingress = [{ interface = \"src\" }]"), &frames).is(&[], &[("host", 9)]);
}

#[test]
fn a_checksum_left_for_the_nic_is_finished() {
    for header in [group_v4(9), group_v6(9)] {
        let (port, frame) = arriving("src", header.ethertype(), &header.unfinished_udp(DATA));
        replay(&mpls_tree("", CHANNEL), &[(port, frame)])
            .is(&[pushed(&[(101, 0, 64)], &header.ttl(8).udp(DATA))], &[]);
    }
}

#[test]
fn a_root_that_is_a_leaf_delivers_in_one_hop_but_not_back() {
    let node = tree(
        "",
        "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }]",
        &format!("{CHANNEL}\negress = [\"src\", \"rx\"]"),
    );
    let expected =
        [pushed(&[(101, 0, 64)], &group_v4(8).udp(DATA)), delivered("rx", &group_v4(8), DATA)];
    replay(&node, &[multicast("src", &group_v4(9), DATA)]).is(&expected, &[]);
}

#[test]
fn srv6_encapsulates_in_one_header_with_an_srh_only_when_needed() {
    let (header, context) = (group_v4(9).class(0xb9), "2001:db8:cccc:2:5e::");
    let payload = header.ttl(8).udp(DATA);
    let with_context = format!("{CHANNEL}\ncontext = \"{context}\"");
    let steering = ", segments = [\"2001:db8:cccc:4:1::\", \"2001:db8:cccc:5:1::\"]";
    let cases = [
        (srv6_tree("", CHANNEL), R3, 4, payload.clone()),
        (srv6_tree("", &with_context), R3, 43, srh(4, 1, &[context], &payload)),
        (
            srv6_tree(steering, CHANNEL),
            "2001:db8:cccc:4:1::",
            43,
            srh(4, 2, &[R3, "2001:db8:cccc:5:1::"], &payload),
        ),
        (
            srv6_tree(steering, &with_context),
            "2001:db8:cccc:4:1::",
            43,
            srh(4, 3, &[context, R3, "2001:db8:cccc:5:1::"], &payload),
        ),
    ];
    for (node, destination, protocol, rest) in cases {
        let outcome = replay(&node, &[multicast("src", &header, DATA)]);
        let outer = ip(NODE_SOURCE, destination, 64)
            .class(0xb8)
            .flow_label(flow_label_of(&outcome.sent[0].1));
        outcome.is(&[leaving("b", IPV6, &outer.carrying(protocol, &rest))], &[]);
    }
}

#[test]
fn srv6_names_ipv6_and_ethernet_payloads() {
    let frame = tagged(0xa007, &ethernet([0xff; 6], peer_mac("src"), 0x0806, &[7; 28]));
    let cases = [
        (CHANNEL, multicast("src", &group_v6(9), DATA), 0, 41, group_v6(8).udp(DATA)),
        (
            "payload = \"ethernet\"\ningress = [{ interface = \"src\", vlan = 7 }]",
            ("src", frame.clone()),
            0xa0,
            143,
            frame,
        ),
    ];
    for (service, input, class, protocol, payload) in cases {
        let outcome = replay(&srv6_tree("", service), &[input]);
        let outer =
            ip(NODE_SOURCE, R3, 64).class(class).flow_label(flow_label_of(&outcome.sent[0].1));
        outcome.is(&[leaving("b", IPV6, &outer.carrying(protocol, &payload))], &[]);
    }
}

#[test]
fn the_flow_label_is_a_hash_of_the_flow() {
    let packet = |port, data| {
        (
            "src",
            ethernet(
                group_v4(9).group_mac(),
                peer_mac("src"),
                IPV4,
                &group_v4(9).udp_from(port, data),
            ),
        )
    };
    let frames: Vec<_> =
        (0..100).flat_map(|port| [packet(port, &b"one"[..]), packet(port, b"another")]).collect();
    let labels: Vec<_> = replay(&srv6_tree("", CHANNEL), &frames)
        .on("b")
        .iter()
        .map(|frame| flow_label_of(frame))
        .collect();
    assert!(labels.chunks(2).all(|pair| pair[0] == pair[1] && pair[0] != 0));
    assert!(labels.iter().collect::<std::collections::HashSet<_>>().len() > 97);
}

#[test]
fn an_ipv6_source_hears_that_its_packet_is_too_big_for_the_tunnel() {
    let data = vec![7; 1500 - 40 - 48 + 1];
    let outcome = replay(
        &srv6_tree("", CHANNEL),
        &[multicast("src", &group_v6(9), &data), multicast("src", &group_v4(9), &[7; 1440])],
    );
    let error = ip(NODE_SOURCE, &group_v6(9).source, 64).icmpv6(
        2,
        0,
        1460,
        &group_v6(9).udp(&data)[..1232],
    );
    outcome.is(&[leaving("src", IPV6, &error)], &[("too_big", 2)]);
}

fn two_instances(paths: &str, second_next_hop: &str) -> String {
    let second = segment(
        1,
        &format!(
            "sid = 15002\nbranch = [{{ sid = 102, interface = \"b\", next_hop = \"{second_next_hop}\" }}]"
        ),
    );
    let segments = segment(1, "sid = 15001\nbranch = [{ sid = 101, @b }]")
        + &second.replace("instance_id = 1", "instance_id = 2");
    config(&format!(
        "[[policy]]\ntree_id = 1\nbinding_sid = 15999\ncandidate_path = [{paths}]\n{}",
        rooted_here(&(segments + &service("tv", 1, CHANNEL)))
    ))
}

#[test]
fn services_and_the_binding_sid_follow_the_best_valid_path() {
    let cases = [
        ("{ instance_id = 1 }, { instance_id = 2, preference = 101 }", "fe80::2", 102),
        ("{ instance_id = 2, preference = 99 }, { instance_id = 1 }", "fe80::2", 101),
        (
            "{ instance_id = 1, discriminator = 9 }, { instance_id = 2, discriminator = 3 }",
            "fe80::2",
            101,
        ),
        ("{ instance_id = 1 }, { instance_id = 2, preference = 200 }", "fe80::9", 101),
        (
            "{ instance_id = 3, preference = 200 }, { preference = 150 }, { instance_id = 2 }",
            "fe80::2",
            102,
        ),
    ];
    let frames = [
        multicast("src", &group_v4(9), DATA),
        arriving("a", MPLS, &labels(&[(15999, 3, 20)], DATA)),
    ];
    for (paths, next_hop, label) in cases {
        let expected =
            [pushed(&[(label, 0, 64)], &group_v4(8).udp(DATA)), pushed(&[(label, 3, 19)], DATA)];
        replay(&two_instances(paths, next_hop), &frames).is(&expected, &[]);
    }
    replay(&two_instances("{ instance_id = 2 }", "fe80::9"), &frames)
        .is(&[], &[("no_active_path", 2)]);
}

#[test]
fn the_tree_sid_of_a_standby_instance_still_forwards() {
    let frame = arriving("a", MPLS, &labels(&[(15002, 0, 20)], DATA));
    replay(&two_instances("{ instance_id = 1 }", "fe80::2"), &[frame])
        .is(&[pushed(&[(102, 0, 19)], DATA)], &[]);
}

#[test]
fn an_srv6_binding_sid_acts_as_transit() {
    let node = config(&root(
        1,
        "binding_sid = \"2001:db8:cccc:2:b::\"",
        &format!("sid = \"2001:db8:cccc:2:fa::\"\nbranch = [{{ sid = \"{R3}\", @b }}]"),
    ));
    let outer = ip("2001:db8::9", "2001:db8:cccc:2:b::", 20);
    let expected = leaving("b", IPV6, &outer.to(R3).ttl(19).carrying(4, DATA));
    replay(&node, &[arriving("a", IPV6, &outer.carrying(4, DATA))]).is(&[expected], &[]);
}
