//! NLRI and attributes, against bytes written from the RFCs.

use std::collections::BTreeSet;

use treesid_bgp::codec::*;

use crate::support::*;

const OLD_PEER: PeerKind = PeerKind { has_four_octet_as: false, is_external: false };
const RD: &str = "0001 c0000201 0007";
const SOURCE6: &str = "20010db8000100000000000000000002";
const GROUP6: &str = "ff3e0000000000000000000080000001";
const ROUTER6: &str = "20010db8000000000000000000000001";

fn encode(mut builder: UpdateBuilder, nlri: &Nlri, label: u32) -> Vec<u8> {
    let mut out = Vec::new();
    assert!(builder.push(nlri, label));
    builder.encode(&mut out);
    out
}

/// Checks that `wire` reads as this one route, and that the route is written as `wire`.
fn check(wire: &[u8], nlri: &Nlri, label: u32, attributes: &PathAttributes, peer: PeerKind) {
    let (announced, boxed) = (vec![(nlri.clone(), label)], Some(Box::new(attributes.clone())));
    assert_eq!(
        decode_update(wire, peer),
        Update { announced, attributes: boxed, ..Update::default() }
    );
    let builder = UpdateBuilder::announcement(nlri.family(), attributes, peer);
    assert_eq!(hex::encode(encode(builder, nlri, label)), hex::encode(wire));
}

#[test]
fn every_mcast_vpn_route_is_read_written_withdrawn_and_displayed() {
    let s_pmsi = format!("03 16 {RD} 20 0a010002 20 e8010101 c0000201");
    for (afi, wire, text) in [
        (1, format!("01 0c {RD} c0000201"), "Intra-AS I-PMSI A-D RD 192.0.2.1:7 from 192.0.2.1"),
        (1, format!("01 18 {RD} {ROUTER6}"), "Intra-AS I-PMSI A-D RD 192.0.2.1:7 from 2001:db8::1"),
        (2, format!("02 0c {RD} fa56ea00"), "Inter-AS I-PMSI A-D RD 192.0.2.1:7 AS 4200000000"),
        (1, s_pmsi.clone(), "S-PMSI A-D (10.1.0.2, 232.1.1.1) RD 192.0.2.1:7 from 192.0.2.1"),
        (
            1,
            format!("03 0e {RD} 00 00 c0000201"),
            "S-PMSI A-D (*, *) RD 192.0.2.1:7 from 192.0.2.1",
        ),
        (
            1,
            format!("03 1e {RD} 20 0a010002 00 {ROUTER6}"),
            "S-PMSI A-D (10.1.0.2, *) RD 192.0.2.1:7 from 2001:db8::1",
        ),
        (
            2,
            format!("03 1e {RD} 00 80 {GROUP6} c0000201"),
            "S-PMSI A-D (*, ff3e::8000:1) RD 192.0.2.1:7 from 192.0.2.1",
        ),
        (
            1,
            format!("04 28 {s_pmsi} {ROUTER6}"),
            "Leaf A-D from 2001:db8::1 for S-PMSI A-D (10.1.0.2, 232.1.1.1) RD 192.0.2.1:7 from 192.0.2.1",
        ),
        (
            2,
            format!("04 12 01 0c {RD} c0000201 c0000206"),
            "Leaf A-D from 192.0.2.6 for Intra-AS I-PMSI A-D RD 192.0.2.1:7 from 192.0.2.1",
        ),
        (
            1,
            format!("05 12 {RD} 20 0a010002 20 ef010101"),
            "Source Active A-D (10.1.0.2, 239.1.1.1) RD 192.0.2.1:7",
        ),
        (
            1,
            format!("06 16 {RD} 0000fde8 20 0a010002 20 ef010101"),
            "Shared Tree Join (*, 239.1.1.1) RP 10.1.0.2 RD 192.0.2.1:7 AS 65000",
        ),
        (
            2,
            format!("07 2e {RD} 0000fde8 80 {SOURCE6} 80 {GROUP6}"),
            "Source Tree Join (2001:db8:1::2, ff3e::8000:1) RD 192.0.2.1:7 AS 65000",
        ),
    ] {
        let withdrawal = update(&format!("800f {}", sized(&format!("000{afi} 05 {wire}"))));
        let [nlri] = &decode_update(&withdrawal, PeerKind::INTERNAL).withdrawn[..] else {
            panic!("{text}")
        };
        assert_eq!((&*nlri.to_string(), nlri.family().codes()), (text, (afi, 5)));
        assert_eq!(encode(UpdateBuilder::withdrawal(nlri.family()), nlri, 0), withdrawal);
        for (next_hop, address) in [("c0000201", "192.0.2.1"), (ROUTER6, "2001:db8::1")] {
            let value = sized(&format!("000{afi} 05 {} 00 {wire}", sized(next_hop)));
            let wire = update(&format!("800e {value} {MANDATORY}"));
            check(&wire, nlri, 0, &PathAttributes::new(parse(address)), PeerKind::INTERNAL);
        }
    }
}

#[test]
fn vpn_routes_have_next_hops_of_either_family_and_no_label_in_their_key() {
    let ipv4 = ("0001 80", "10.1.128.0/17", "69", "0a0180");
    let ipv6 = ("0002 80", "2001:db8:1::/48", "88", "20010db80001");
    for ((family, prefix, bits, octets), next_hop, address) in [
        (ipv4, "c0000201", "192.0.2.1"),
        (ipv4, ROUTER6, "2001:db8::1"),
        (("0001 80", "0.0.0.0/0", "58", ""), "c0000201", "192.0.2.1"),
        (ipv6, "00000000000000000000ffffc0000201", "192.0.2.1"),
        (ipv6, ROUTER6, "2001:db8::1"),
    ] {
        let nlri = Nlri::vpn(parse("192.0.2.1:7"), parse(prefix));
        let next_hop = sized(&format!("0000000000000000 {next_hop}"));
        let value = sized(&format!("{family} {next_hop} 00 {bits} 003e81 {RD} {octets}"));
        let wire = update(&format!("800e {value} {MANDATORY}"));
        check(&wire, &nlri, 1000, &PathAttributes::new(parse(address)), PeerKind::INTERNAL);
        let withdrawal = |label| {
            update(&format!("800f {}", sized(&format!("{family} {bits} {label} {RD} {octets}"))))
        };
        assert_eq!(
            encode(UpdateBuilder::withdrawal(nlri.family()), &nlri, 5),
            withdrawal("800000")
        );
        for label in ["800000", "000000", "003e81"] {
            let read = decode_update(&withdrawal(label), PeerKind::INTERNAL);
            assert_eq!(read.withdrawn, std::slice::from_ref(&nlri));
        }
    }
}

#[test]
fn a_link_local_next_hop_and_trailing_prefix_bits_are_ignored() {
    let zero = "0000000000000000";
    let next_hop = format!("30 {zero} {ROUTER6} {zero} fe80{}01", "00".repeat(13));
    let value = sized(&format!("0002 80 {next_hop} 00 5c 000031 {RD} 2f"));
    let read = decode_update(&update(&format!("800e {value} {MANDATORY}")), PeerKind::INTERNAL);
    assert_eq!(read.announced, [(Nlri::vpn(parse("192.0.2.1:7"), parse("2000::/4")), 3)]);
    assert_eq!(read.attributes.unwrap().next_hop.to_string(), "2001:db8::1");
}

#[test]
fn every_attribute_is_read_and_written() {
    let wire = update(&format!(
        "{} 400101 02  400210 02 02 0000fde9 fa56ea00 01 01 0000fdea  800404 00000005
         400504 000000c8  c00808 ffffff01 fde80001  800904 c0000209  800a08 0a000001 0a000002
         c01038 0002 fde8 00000001  0102 c0000201 0007  0202 fa56ea00 0001  010b c0000201 0007
                0009 fde8 00000000  0209 fa56ea00 0000  030b 0000 00000064
         c0160d 01 0c 003e80 00000009 c0000201
         c01928 0002 {ROUTER6} 0007  000b {ROUTER6} 0008
         d0280100 {}",
        reach(&join_hex(1)),
        "ab".repeat(256),
    ));
    let mut as_path = AsPath::sequence(&[65001, 4_200_000_000]);
    as_path.0.push(Segment { kind: SegmentType::Set, asns: vec![65002] });
    let tunnel = Tunnel::SrMplsP2mp { root: parse("192.0.2.1"), tree_id: 9 };
    let expected = PathAttributes {
        origin: Origin::Incomplete,
        as_path,
        med: Some(5),
        local_pref: Some(200),
        communities: vec![Community::NO_EXPORT, Community(65000 << 16 | 1)],
        originator_id: Some(parse("192.0.2.9")),
        cluster_list: vec![parse("10.0.0.1"), parse("10.0.0.2")],
        pmsi_tunnel: Some(PmsiTunnel { flags: 1, label: 1000, tunnel }),
        unknown: vec![UnknownAttribute { code: 40, is_transitive: true, value: vec![0xab; 256] }],
        ..attributes()
    }
    .with(parse::<RouteTarget>("65000:1"))
    .with(parse::<RouteTarget>("192.0.2.1:7"))
    .with(parse::<RouteTarget>("4200000000:1"))
    .with(VrfRouteImport { address: parse("192.0.2.1"), number: 7 })
    .with(ExtendedCommunity::SourceAs(65000))
    .with(ExtendedCommunity::SourceAs(4_200_000_000))
    .with(ExtendedCommunity::Other([3, 0x0b, 0, 0, 0, 0, 0, 100]))
    .with(parse::<RouteTarget>("[2001:db8::1]:7"))
    .with(VrfRouteImport { address: parse("2001:db8::1"), number: 8 });
    check(&wire, &join(1), 0, &expected, PeerKind::INTERNAL);
    assert_eq!(expected.as_path.to_string(), "65001 4200000000 {65002}");
}

#[test]
fn the_tree_id_comes_before_the_root_and_other_tunnels_are_kept() {
    for (value, text) in [
        (
            format!("00 0d 000000 00000009 {ROUTER6}"),
            "SRv6 P2MP Tree (root 2001:db8::1, Tree-ID 9)",
        ),
        ("00 0d 000000 00000009 c0000201".into(), "SRv6 P2MP Tree (root 192.0.2.1, Tree-ID 9)"),
        ("01 00 000000".into(), "no tunnel information"),
        ("00 06 000000 c0000201".into(), "Ingress Replication"),
        ("00 7b 000000 0102".into(), "tunnel type 0x7b"),
    ] {
        let wire = update(&format!("{} {MANDATORY} c016 {}", reach(&join_hex(1)), sized(&value)));
        let read = decode_update(&wire, PeerKind::INTERNAL).attributes.unwrap();
        assert_eq!(read.pmsi_tunnel.as_ref().unwrap().tunnel.to_string(), text);
        check(&wire, &join(1), 0, &read, PeerKind::INTERNAL);
    }
}

#[test]
fn a_peer_with_two_octet_numbers_gets_as_trans_and_as4_path() {
    let wire = |rest: &str| update(&format!("{} 40010100 {rest}", reach(&join_hex(1))));
    for (asns, rest) in [
        ([65001, 4_200_000_000], "400206 0202 fde9 5ba0  c0110a 0202 0000fde9 fa56ea00"),
        ([65001, 65002], "400206 0202 fde9 fdea"),
    ] {
        let expected = PathAttributes { as_path: AsPath::sequence(&asns), ..attributes() };
        check(&wire(rest), &join(1), 0, &expected, OLD_PEER);
    }
    let as4 = "c0110a 0202 fa56ea00 0000fdea";
    let aggregators = "c00706 fde9 c0000201  c01208 fa56ea00 c0000201";
    for (rest, path) in [
        (format!("400208 0203 fde9 5ba0 fdea {as4}"), "65001 4200000000 65002"),
        (format!("400204 0201 5ba0 {as4}"), "23456"),
        (format!("400206 0202 5ba0 fdea {as4} {aggregators}"), "23456 65002"),
    ] {
        let read = decode_update(&wire(&rest), OLD_PEER).attributes.unwrap();
        assert_eq!(read.as_path.to_string(), path);
    }
}

#[test]
fn only_a_lone_empty_withdrawal_is_the_end_of_rib() {
    let (family, mut out) = (Family::McastVpn(Afi::Ipv4), Vec::new());
    UpdateBuilder::withdrawal(family).encode(&mut out);
    assert_eq!(out, message(2, "0000 0006 800f03 0001 05"));
    assert_eq!(decode_update(&out, PeerKind::INTERNAL).end_of_rib, Some(family));
    for other in [String::new(), unreach("6300"), unreach("") + &reach(&join_hex(1)) + MANDATORY] {
        assert_eq!(decode_update(&update(&other), PeerKind::INTERNAL).end_of_rib, None);
    }
}

#[test]
fn distinguishers_and_targets_are_parsed_and_displayed() {
    for (text, wire) in [
        ("65000:4294967295", "0000 fde8 ffffffff"),
        ("192.0.2.1:7", RD),
        ("4200000000:1", "0002 fa56ea00 0001"),
        ("65000L:1", "0002 0000fde8 0001"),
    ] {
        let rd: RouteDistinguisher = parse(text);
        assert_eq!((rd.0.to_vec(), &*rd.to_string()), (bytes(wire), text));
        assert_eq!(parse::<RouteTarget>(text).to_string(), text);
    }
    for text in ["", "1", "a:1", "1:a", "192.0.2.1:65536", "65536:65536", "4294967296:1", "::1:7"] {
        assert!(text.parse::<RouteTarget>().is_err(), "{text}");
    }
    assert!("[2001:db8::1]:7".parse::<RouteDistinguisher>().is_err());
    assert_eq!(RouteDistinguisher::from_address(parse("192.0.2.1"), 7), parse("192.0.2.1:7"));
    assert_eq!(RouteDistinguisher::MAX.to_string(), "0xffffffffffffffff");
}

#[test]
fn a_range_holds_the_related_routes_and_no_others() {
    let (mut all, source) = (BTreeSet::new(), parse("10.1.0.2"));
    let s_pmsi =
        |group, originator, rd| SPmsi { source: Some(source), group: Some(group), originator, rd };
    let key =
        RouteKey::SPmsi(s_pmsi(parse("232.1.1.1"), parse("0.0.0.0"), RouteDistinguisher::MAX));
    for rd in [RouteDistinguisher::MIN, RouteDistinguisher::MAX] {
        all.extend(["10.0.0.0/8", "10.0.0.0/9"].map(|prefix| Nlri::vpn(rd, parse(prefix))));
        for (originator, source_as) in [(parse("0.0.0.0"), 0), (parse("ffff::1"), u32::MAX)] {
            for group in ["232.1.1.0", "232.1.1.1", "232.1.1.2"].map(parse) {
                let routes = [
                    McastVpnRoute::IntraAsIPmsi(IntraAsIPmsi { originator, rd }),
                    McastVpnRoute::SPmsi(s_pmsi(group, originator, rd)),
                    McastVpnRoute::Leaf(Leaf { key, originator }),
                    McastVpnRoute::Leaf(Leaf {
                        key: RouteKey::SPmsi(s_pmsi(group, source, rd)),
                        originator,
                    }),
                    McastVpnRoute::SourceTreeJoin(CMulticast { source, group, rd, source_as }),
                    McastVpnRoute::SharedTreeJoin(CMulticast { source, group, rd, source_as }),
                ];
                all.extend(routes.map(|route| Nlri::McastVpn(Afi::Ipv4, route)));
            }
        }
    }
    let ranges = [
        Nlri::vpn_routes(parse("10.0.0.0/8")),
        Nlri::intra_as_i_pmsi_routes(Afi::Ipv4),
        Nlri::intra_as_i_pmsi_routes(Afi::Ipv6),
        Nlri::s_pmsi_routes(Afi::Ipv4, Some(source), Some(parse("232.1.1.1"))),
        Nlri::s_pmsi_routes(Afi::Ipv4, None, None),
        Nlri::leaf_routes(Afi::Ipv4, key),
        Nlri::source_tree_joins(source, parse("232.1.1.1")),
    ];
    assert_eq!(ranges.map(|range| all.range(range).count()), [2, 4, 0, 4, 0, 2, 4]);
}
