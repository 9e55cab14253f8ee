//! SR-MPLS at transit, bud and leaf.

use crate::support::node::*;
use crate::support::packets::*;

const DATA: &[u8] = b"payload";

fn labelled(stack: &[(u32, u8, u8)], payload: &[u8]) -> On {
    arriving("a", MPLS, &labels(stack, payload))
}

fn copy(port: &'static str, stack: &[(u32, u8, u8)], payload: &[u8]) -> On {
    leaving(port, MPLS, &labels(stack, payload))
}

fn transit(branches: &str) -> String {
    segment(1, &format!("sid = 15000\nbranch = [{branches}]"))
}

fn leaf(service_fields: &str) -> String {
    segment(1, "sid = 15000\nleaf = true") + &service("tv", 1, service_fields)
}

#[test]
fn a_swap_byte_for_byte() {
    let frame = hex("020000000100 020000000200 8847 03a98b40 cafe");
    let expected = hex("020000000201 020000000101 8847 03a99b3f cafe");
    replay(&config(&transit("{ sid = 15001, @b }")), &[("a", frame)]).is(&[("b", expected)], &[]);
}

#[test]
fn each_copy_keeps_the_class_and_the_labels_below() {
    let node = config(&transit(
        "{ sid = 101, @a }, { sid = 102, @b }, { sid = 103, @b, segments = [16, 17] }",
    ));
    let copies = [
        copy("a", &[(101, 5, 8), (20001, 2, 77)], DATA),
        copy("b", &[(102, 5, 8), (20001, 2, 77)], DATA),
        copy("b", &[(16, 5, 255), (17, 5, 255), (103, 5, 8), (20001, 2, 77)], DATA),
    ];
    replay(&node, &[labelled(&[(15000, 5, 9), (20001, 2, 77)], DATA)]).is(&copies, &[]);
}

#[test]
fn a_long_stack_is_pushed_whole() {
    let steering: Vec<u32> = (100..132).collect();
    let node = config(&transit(&format!(
        "{{ sid = 50, @b, segments = {steering:?} }}, {{ sid = 50, @c, segments = {steering:?} }}"
    )));
    let stack: Vec<_> =
        steering.iter().map(|&label| (label, 1, 255)).chain([(50, 1, 63)]).collect();
    replay(&node, &[labelled(&[(15000, 1, 64)], DATA)])
        .is(&[copy("b", &stack, DATA), copy("c", &stack, DATA)], &[]);
}

#[test]
fn a_bud_at_ttl_one_neither_replicates_nor_delivers() {
    let node = config(
        &(segment(1, "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }]")
            + &service("tv", 1, "egress = [\"rx\"]")),
    );
    let payload = group_v4(9).udp(DATA);
    let frames = [0, 1, 2].map(|ttl| labelled(&[(15000, 0, ttl)], &payload));
    replay(&node, &frames).is(
        &[copy("b", &[(101, 0, 1)], &payload), delivered("rx", &group_v4(8), DATA)],
        &[("ttl_expired", 2)],
    );
}

#[test]
fn the_first_steering_label_is_resolved_like_an_arriving_one() {
    let unicast = "[[label]]\nlabel = 16002\nlocal = true\n\
        [[label]]\nlabel = 16006\nvia = [{ @b, out_label = 17006 }]\n[[label]]\nlabel = 16007\nvia = [{ @c }]\n";
    let branches = "{ sid = 101, segments = [16006, 99] }, { sid = 102, segments = [16002, 16007] }, { sid = 103, segments = [16006], @c }";
    let copies = [
        copy("b", &[(17006, 0, 255), (99, 0, 255), (101, 0, 63)], DATA),
        copy("c", &[(102, 0, 63)], DATA),
        copy("c", &[(16006, 0, 255), (103, 0, 63)], DATA),
    ];
    replay(&config(&(transit(branches) + unicast)), &[labelled(&[(15000, 0, 64)], DATA)])
        .is(&copies, &[]);
}

#[test]
fn a_branch_without_a_sid_pops() {
    let node = config(&transit("{ @b }, { @c, segments = [16007] }"));
    let (v4, v6) = (group_v4(9).udp(DATA), group_v6(9).udp(DATA));
    let frames = [
        labelled(&[(15000, 3, 64), (20001, 0, 30)], DATA),
        labelled(&[(15000, 3, 64)], &v4),
        labelled(&[(15000, 3, 64)], &v6),
        labelled(&[(15000, 3, 64)], DATA),
    ];
    let copies = [
        copy("b", &[(20001, 0, 30)], DATA),
        leaving("b", IPV4, &v4),
        leaving("b", IPV6, &v6),
        copy("c", &[(16007, 3, 255), (20001, 0, 30)], DATA),
        copy("c", &[(16007, 3, 255)], &v4),
        copy("c", &[(16007, 3, 255)], &v6),
        copy("c", &[(16007, 3, 255)], DATA),
    ];
    replay(&node, &frames).is(&copies, &[("unknown_payload", 1)]);
}

#[test]
fn nulls_own_sids_and_entropy_labels_above_ours_are_popped() {
    let node = config(&(transit("{ sid = 101, @b }") + "[[label]]\nlabel = 16002\nlocal = true\n"));
    let tops: [&[u32]; 5] = [&[0], &[2], &[16002], &[7, 15000], &[0, 16002, 7, 99999, 2]];
    let under = |top: &[u32]| {
        labelled(
            &top.iter().map(|&label| (label, 7, 200)).chain([(15000, 2, 64)]).collect::<Vec<_>>(),
            DATA,
        )
    };
    replay(&node, &tops.map(under)).is(&vec![copy("b", &[(101, 2, 63)], DATA); 5], &[]);
    replay(&node, &[under(&[0; 8]), under(&[0; 9])])
        .is(&[copy("b", &[(101, 2, 63)], DATA)], &[("stack_too_deep", 1)]);
}

#[test]
fn what_is_not_ours_goes_to_the_kernel_and_edge_ports_refuse_labels() {
    let node = config(&(transit("{ sid = 101, @b }") + "[[label]]\nlabel = 16002\nlocal = true\n"));
    let ours = labels(&[(15000, 0, 64)], DATA);
    let frames = [
        labelled(&[(777, 0, 64)], DATA),
        labelled(&[(16002, 0, 64)], &ip("192.0.2.9", "192.0.2.2", 9).udp(DATA)),
        ("a", tagged(5, &labelled(&[(15000, 0, 64)], DATA).1)),
        ("a", ethernet(peer_mac("b"), peer_mac("a"), MPLS, &ours)),
        ("a", ethernet([0xff; 6], peer_mac("a"), MPLS, &ours)),
        arriving("src", MPLS, &ours),
        arriving("src", 0x8848, &ours),
        ("src", tagged(0xa000, &arriving("src", MPLS, &ours).1)),
        arriving("src", MPLS, &labels(&[(777, 0, 64)], DATA)),
    ];
    replay(&node, &frames)
        .is(&[], &[("unknown_label", 1), ("host", 2), ("other_mac", 2), ("not_sr_interface", 4)]);
}

#[test]
fn a_leaf_is_a_router_hop_and_sheds_padding() {
    let node = config(&leaf("egress = [\"rx\", { interface = \"rx2\", vlan = 30 }]"));
    let (v4, v6) = (ip("198.51.100.1", "239.200.1.2", 9).class(0xb8), group_v6(9));
    let frames = [&v4, &v6]
        .map(|header| labelled(&[(15000, 0, 3)], &[header.udp(b"x"), vec![0; 13]].concat()));
    let on_vlan = |header: &Ip| ("rx2", tagged(30, &delivered("rx2", header, b"x").1));
    let expected = [
        delivered("rx", &v4.ttl(8), b"x"),
        delivered("rx", &v6.ttl(8), b"x"),
        on_vlan(&v4.ttl(8)),
        on_vlan(&v6.ttl(8)),
    ];
    replay(&node, &frames).is(&expected, &[]);
    assert_eq!(expected[0].1[..6], hex("01005e480102"));
}

#[test]
fn a_uniform_leaf_takes_the_lower_ttl() {
    let frames = [3, 200].map(|ttl| labelled(&[(15000, 0, ttl)], &group_v4(9).udp(DATA)));
    let expected = [2, 8].map(|ttl| delivered("rx", &group_v4(ttl), DATA));
    replay(&config(&leaf("egress = [\"rx\"]\nttl_model = \"uniform\"")), &frames)
        .is(&expected, &[]);
}

#[test]
fn a_leaf_names_what_is_wrong_with_a_payload() {
    let good = group_v4(9).udp(DATA);
    let edited = |at: usize, value| [&good[..at], &[value], &good[at + 1..]].concat();
    let payloads = [
        group_v4(1).udp(DATA),
        group_v4(9).to("192.0.2.9").udp(DATA),
        group_v4(9).to("224.0.0.5").udp(DATA),
        ip("127.0.0.1", "232.1.1.1", 9).udp(DATA),
        ip("fe80::1", "ff3e::1", 9).udp(DATA),
        good[..good.len() - 1].to_vec(),
        vec![],
        edited(0, 0x44),
        edited(11, !good[11]),
        edited(0, 0x75),
    ];
    let reason_counts = [
        ("ttl_expired", 1),
        ("not_multicast", 4),
        ("truncated", 2),
        ("malformed", 1),
        ("bad_checksum", 1),
        ("unknown_payload", 1),
    ];
    replay(
        &config(&leaf("egress = [\"rx\"]")),
        &payloads.map(|payload| labelled(&[(15000, 0, 64)], &payload)),
    )
    .is(&[], &reason_counts);
}

#[test]
fn service_labels_tell_services_apart() {
    let lan = service("lan", 1, "context = 20002\npayload = \"ethernet\"\negress = [\"rx2\"]");
    let node = config(&(leaf("context = 20001\negress = [\"rx\"]") + &lan));
    let (packet, frame) =
        (group_v4(9).udp(DATA), tagged(100, &ethernet([0x40; 6], [0x42; 6], 0x88b5, DATA)));
    let frames = [
        labelled(&[(15000, 0, 64), (20001, 0, 64)], &packet),
        labelled(&[(15000, 0, 64), (7, 0, 0), (4242, 0, 0), (20001, 0, 64)], &packet),
        labelled(&[(15000, 0, 64), (20002, 0, 64)], &frame),
        labelled(&[(15000, 0, 64), (20003, 0, 64)], &packet),
        labelled(&[(15000, 0, 64), (20001, 0, 64), (99, 0, 64)], &packet),
        labelled(&[(15000, 0, 64)], &packet),
    ];
    let expected =
        [delivered("rx", &group_v4(8), DATA), delivered("rx", &group_v4(8), DATA), ("rx2", frame)];
    replay(&node, &frames).is(&expected, &[("unknown_context", 3)]);
}

#[test]
fn after_php_the_service_label_alone_delivers_unless_it_is_ambiguous() {
    let popped = [labelled(&[(20001, 0, 64)], &group_v4(9).udp(DATA))];
    let tv = service("tv", 1, "context = 20001\negress = [\"rx\"]");
    replay(&config(&tv), &popped).is(&[delivered("rx", &group_v4(8), DATA)], &[]);
    replay(&config(&(tv.clone() + "php = false")), &popped).is(&[], &[("unknown_label", 1)]);
    replay(&config(&(tv + &service("radio", 2, "context = 20001\negress = [\"rx2\"]"))), &popped)
        .is(&[], &[("unknown_label", 1)]);
}

#[test]
fn one_byte_over_the_mtu_or_a_missing_neighbor_costs_only_that_copy() {
    let branches = "{ sid = 101, @b, segments = [16] }, { sid = 102, @b }, { sid = 103, interface = \"c\", next_hop = \"fe80::9\" }";
    let node = with_mtu(&config(&transit(branches)), "b", 1000);
    let (fits, over) = (vec![0xaa; 992], vec![0xbb; 993]);
    let copies = [
        copy("b", &[(16, 0, 255), (101, 0, 63)], &fits),
        copy("b", &[(102, 0, 63)], &fits),
        copy("b", &[(102, 0, 63)], &over),
    ];
    let frames = [&fits, &over].map(|payload| labelled(&[(15000, 0, 64)], payload));
    replay(&node, &frames).is(&copies, &[("too_big", 1), ("branch_down", 2)]);
}

#[test]
fn a_backup_is_used_only_while_the_primary_is_down() {
    let branches = "{ sid = 101, @a, backup = { @b } }, { sid = 102, interface = \"c\", next_hop = \"fe80::9\", backup = { @b, segments = [16005] } }";
    let copies =
        [copy("a", &[(101, 0, 63)], DATA), copy("b", &[(16005, 0, 255), (102, 0, 63)], DATA)];
    replay(&config(&transit(branches)), &[labelled(&[(15000, 0, 64)], DATA)]).is(&copies, &[]);
}

#[test]
fn trees_enter_a_shared_segment_and_come_out_at_its_leaf() {
    let bypass = shared(&segment(
        9,
        "sid = 15900\nbranch = [{ sid = 15901, @b }, { sid = 15902, @c, segments = [16] }]",
    ));
    let node = config(&(transit("{ sid = 15000, segments = [15900] }") + &bypass));
    let copies = [
        copy("b", &[(15901, 0, 255), (15000, 0, 63)], DATA),
        copy("c", &[(16, 0, 255), (15902, 0, 255), (15000, 0, 63)], DATA),
    ];
    replay(&node, &[labelled(&[(15000, 0, 64)], DATA)]).is(&copies, &[]);

    let far_end =
        config(&(transit("{ sid = 101, @b }") + &shared(&segment(9, "sid = 15901\nleaf = true"))));
    let frames = [
        labelled(&[(15901, 0, 255), (15000, 0, 63)], DATA),
        labelled(&[(15901, 0, 255), (777, 0, 63)], DATA),
    ];
    replay(&far_end, &frames).is(&[copy("b", &[(101, 0, 62)], DATA)], &[("unknown_context", 1)]);
}

#[test]
fn a_branch_can_continue_in_another_segment_of_this_node() {
    let bud = segment(2, "sid = 15002\nleaf = true\nbranch = [{ sid = 102, @b }]")
        + &service("tv", 2, "egress = [\"rx\"]");
    let payload = group_v4(9).udp(DATA);
    let expected = [copy("b", &[(102, 0, 63)], &payload), delivered("rx", &group_v4(8), DATA)];
    replay(&config(&(transit("{ sid = 15002 }") + &bud)), &[labelled(&[(15000, 0, 64)], &payload)])
        .is(&expected, &[]);
}

#[test]
fn unicast_labels_swap_and_pop() {
    let node = config(
        "[[label]]\nlabel = 16006\nvia = [{ @b, out_label = 17006 }]\n[[label]]\nlabel = 16007\nvia = [{ @c }]\n",
    );
    let packet = ip("192.0.2.1", "192.0.2.7", 9).udp(DATA);
    let frames = [
        labelled(&[(16006, 4, 255), (15000, 4, 63)], DATA),
        labelled(&[(16007, 4, 255), (15000, 4, 63)], DATA),
        labelled(&[(16007, 4, 255)], &packet),
        labelled(&[(16006, 0, 1)], DATA),
    ];
    let expected = [
        copy("b", &[(17006, 4, 254), (15000, 4, 63)], DATA),
        copy("c", &[(15000, 4, 63)], DATA),
        leaving("c", IPV4, &packet),
    ];
    replay(&node, &frames).is(&expected, &[("ttl_expired", 1)]);
}

#[test]
fn ecmp_follows_the_weights_and_never_splits_a_flow() {
    let ways = "[[label]]\nlabel = 16007\nvia = [{ @b }, { @c, weight = 3 }, { interface = \"a\", next_hop = \"fe80::9\" }]\n";
    let node = config(&(transit("{ sid = 101, segments = [16007] }") + ways));
    let by_port =
        |flow: u16, data: &[u8]| labelled(&[(15000, 0, 64)], &group_v4(9).udp_from(flow, data));
    let by_entropy = |flow: u16, data: &[u8]| {
        labelled(&[(15000, 0, 64), (7, 0, 0), (1000 + u32::from(flow), 0, 0)], data)
    };
    for packet in [&by_port as &dyn Fn(u16, &[u8]) -> On, &by_entropy] {
        let frames: Vec<_> = (0..2000_u16)
            .flat_map(|flow| {
                [0, 1]
                    .map(|more| packet(flow, &[vec![0; more], flow.to_be_bytes().into()].concat()))
            })
            .collect();
        let outcome = replay(&node, &frames);
        let (light, heavy) = (outcome.on("b"), outcome.on("c"));
        assert_eq!(light.len() + heavy.len(), 4000);
        assert!((880..1120).contains(&light.len()), "{} of 4000 at weight 1 of 4", light.len());
        assert!(light.chunks(2).all(|pair| pair[0].last_chunk::<2>() == pair[1].last_chunk()));
    }
}
