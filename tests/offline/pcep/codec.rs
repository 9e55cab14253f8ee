//! Layouts, in both directions.

use std::fs;

use proptest::prelude::*;
use serde_json::{Value, json};
use treesid_pcep::codec::*;

use super::wire::*;
use crate::offline::samples::sample_folder;

const V6_1: &str = "20010db8 00000000 00000000 00000001";
const V6_2: &str = "20010db8 00000000 00000000 00000002";

/// The first object's value. The bytes must come back exactly.
#[track_caller]
fn value_of(object: &str) -> Value {
    let bytes = message(12, object);
    let decoded = decode(&bytes);
    assert_eq!(encode(&decoded), bytes, "{object}");
    json!(decoded)["objects"][0]["value"].take()
}

fn part(name: &str, value: Value) -> Value {
    json!({ "name": name, "value": value })
}

fn tlv_cases() -> Vec<(String, Value)> {
    let candidate_path = |flags| json!({ "protocol_origin": 10, "flags": flags, "originator_asn": 65000, "originator": "::c000:209", "discriminator": 7 });
    let path_id =
        |flags| format!("0a {flags} 0000 0000fde8 00000000 00000000 00000000 c0000209 00000007");
    let binding =
        |kind: &str, value: Value| part("TE-PATH-BINDING", json!({ "flags": [], kind: value }));
    vec![
        (tlv(17, "7476 1b5b ff"), part("SYMBOLIC-PATH-NAME", json!("tv\\x1b[\\xff"))),
        (tlv(28, "000000 02"), part("PATH-SETUP-TYPE", json!({ "setup_type": "PCECC" }))),
        (
            tlv(74, "c0000201 00000064 0002"),
            part(
                "SR-IPV4-P2MP-POLICY-ID",
                json!({ "root": "192.0.2.1", "tree_id": 100, "instance_id": 2 }),
            ),
        ),
        (
            tlv(75, &format!("{V6_1} 00000064 0002")),
            part(
                "SR-IPV6-P2MP-POLICY-ID",
                json!({ "root": "2001:db8::1", "tree_id": 100, "instance_id": 2 }),
            ),
        ),
        (
            tlv(65520, "c0000201 00000064"),
            part("P2MP-SRPOLICY-POL-ID-IPV4", json!({ "root": "192.0.2.1", "tree_id": 100 })),
        ),
        (
            tlv(65520, &format!("{V6_1} 00000064")),
            part("P2MP-SRPOLICY-POL-ID-IPV6", json!({ "root": "2001:db8::1", "tree_id": 100 })),
        ),
        (
            tlv(65521, &path_id("01")),
            part("P2MP-SRPOLICY-CPATH-ID", candidate_path(json!(["active"]))),
        ),
        (tlv(57, &path_id("00")), part("SRPOLICY-CPATH-ID", candidate_path(json!([])))),
        (tlv(65522, "000000c8"), part("P2MP-SRPOLICY-CPATH-ATTR", json!(200))),
        (tlv(65523, "04 000000"), part("SR-P2MP-NODE-ROLE", json!({ "role": "bud" }))),
        (tlv(65524, V6_1), part("SRV6-REPLICATION-SID", json!("2001:db8::1"))),
        (
            tlv(60, "0004 8015"),
            part(
                "MULTIPATH-CAP",
                json!({ "paths": 4, "flags": ["weight", "opposite_direction", "composite", "0x8000"] }),
            ),
        ),
        (tlv(61, "00000003"), part("MULTIPATH-WEIGHT", json!(3))),
        (
            tlv(62, "0002 0001 00000003 00000004"),
            part("MULTIPATH-BACKUP", json!({ "flags": ["pure_backup"], "path_ids": [3, 4] })),
        ),
        (
            tlv(63, "0000 0002 00000009"),
            part("MULTIPATH-OPPDIR-PATH", json!({ "flags": ["link_co_routed"], "path_id": 9 })),
        ),
        (
            tlv(76, "80000005"),
            part("MULTIPATH-FORWARD-CLASS", json!({ "class": 5, "is_mpls_tc": true })),
        ),
        (tlv(67, "0000001b"), part("COLOR", json!(27))),
        (tlv(55, "00 00 0000 03a980"), binding("label", json!(15000))),
        (tlv(55, "00 00 0000"), binding("label", Value::Null)),
        (tlv(55, "01 00 0000 03a981ff"), binding("label_stack_entry", json!(0x03a9_81ff))),
        (tlv(55, &format!("02 00 0000 {V6_1}")), binding("srv6", json!("2001:db8::1"))),
        (
            tlv(55, &format!("03 00 0000 {V6_1} 0000 000e 20101000")),
            binding(
                "srv6_with_behavior",
                json!({ "sid": "2001:db8::1", "behavior": 14, "structure": { "block": 32, "node": 16, "function": 16, "argument": 0 } }),
            ),
        ),
        (
            tlv(34, "000000 01 00"),
            part("PATH-SETUP-TYPE-CAPABILITY", json!({ "types": ["RSVP-TE"], "tlvs": [] })),
        ),
        (tlv(65505, "abcdef"), part("unknown", json!({ "code": 65505, "bytes": "abcdef" }))),
        (
            tlv(62, "0009 0000 00000003"),
            part("malformed", json!({ "code": 62, "bytes": "0009000000000003" })),
        ),
    ]
}

fn hop_cases() -> Vec<(String, Value)> {
    let sr = |sid: Value, nai: Value, direct| json!({ "name": "SR", "value": { "sid": sid, "nai": nai, "directly_connected": direct }, "loose": false });
    let nai = |name, value| sr(Value::Null, part(name, value), false);
    let ends = |local: Value, remote: Value| json!({ "local": local, "remote": remote });
    let end = |node, interface_id| json!({ "node": node, "interface_id": interface_id });
    let srv6 = |sid: Value, nai: Value, structure: Value, verify| json!({ "name": "SRV6", "value": { "sid": sid, "behavior": 1, "nai": nai, "structure": structure, "verify": verify }, "loose": false });
    vec![
        ("24 08 0009 03a98000".into(), sr(json!({ "label": 15000 }), Value::Null, false)),
        (
            "24 08 000b 03a98140".into(),
            sr(json!({ "label_stack_entry": 0x03a9_8140 }), Value::Null, false),
        ),
        (
            "24 0c 1000 00000006 c0000206".into(),
            sr(json!({ "index": 6 }), part("IPV4-NODE", json!("192.0.2.6")), false),
        ),
        (
            "24 08 1014 c0000203".into(),
            sr(Value::Null, part("IPV4-NODE", json!("192.0.2.3")), true),
        ),
        (format!("24 14 2004 {V6_1}"), nai("IPV6-NODE", json!("2001:db8::1"))),
        (
            "24 0c 3004 0a000001 0a000002".into(),
            nai("IPV4-ADJACENCY", ends(json!("10.0.0.1"), json!("10.0.0.2"))),
        ),
        (
            format!("24 24 4004 {V6_1} {V6_2}"),
            nai("IPV6-ADJACENCY", ends(json!("2001:db8::1"), json!("2001:db8::2"))),
        ),
        (
            "24 14 5004 c0000201 00000005 c0000202 00000006".into(),
            nai("UNNUMBERED-ADJACENCY", ends(end("192.0.2.1", 5), end("192.0.2.2", 6))),
        ),
        (
            format!("24 2c 6004 {V6_1} 00000005 {V6_2} 00000006"),
            nai("IPV6-LINK-LOCAL-ADJACENCY", ends(end("2001:db8::1", 5), end("2001:db8::2", 6))),
        ),
        ("24 08 9004 01020304".into(), nai("unknown", json!({ "code": 9, "bytes": "01020304" }))),
        (
            format!("28 18 0002 0000 0001 {V6_1}"),
            srv6(json!("2001:db8::1"), Value::Null, Value::Null, false),
        ),
        (
            format!("28 18 2001 0000 0001 {V6_2}"),
            srv6(Value::Null, part("IPV6-NODE", json!("2001:db8::2")), Value::Null, false),
        ),
        (
            format!("28 30 200c 0000 0001 {V6_1} {V6_2} 20101000 00000000"),
            srv6(
                json!("2001:db8::1"),
                part("IPV6-NODE", json!("2001:db8::2")),
                json!({ "block": 32, "node": 16, "function": 16, "argument": 0 }),
                true,
            ),
        ),
        (
            "81 08 c0000200 18 00".into(),
            json!({ "name": "IPV4-PREFIX", "value": { "address": "192.0.2.0", "len": 24, "flags": 0 }, "loose": true }),
        ),
    ]
}

fn object_cases() -> Vec<(String, Value)> {
    vec![
        (
            object(32, 1, "00005 3a9"),
            json!({ "plsp_id": 5, "flags": ["delegate", "administrative", "create", "p2mp", "fragment"], "operational": "active", "tlvs": [] }),
        ),
        (object(33, 1, "00000001 00000009"), json!({ "flags": ["remove"], "id": 9, "tlvs": [] })),
        (
            object(44, 1, "00000007 0000 0002 03a98000"),
            json!({ "cc_id": 7, "flags": ["pcc_allocation"], "label": 15000, "tlvs": [] }),
        ),
        (
            object(45, 1, "00000009 00000003"),
            json!({ "operational": "up", "reverse": true, "path_id": 3, "tlvs": [] }),
        ),
        (
            object(4, 3, "00000005 c0000201 c0000206 c0000207"),
            json!({ "leaf_type": "replace", "source": "192.0.2.1", "leaves": ["192.0.2.6", "192.0.2.7"] }),
        ),
        (
            object(4, 4, &format!("00000002 {V6_1} {V6_2}")),
            json!({ "leaf_type": "remove", "source": "2001:db8::1", "leaves": ["2001:db8::2"] }),
        ),
        (
            object(40, 1, "0000 0001 0009 0002 c0000201"),
            json!({ "flags": ["remove"], "association_type": 9, "id": 2, "source": "192.0.2.1", "tlvs": [] }),
        ),
        (
            object(13, 1, "0000 0a26"),
            json!({ "error": { "type": 10, "value": 38, "meaning": "two paths have one Path ID" }, "tlvs": [] }),
        ),
        (
            object(6, 1, "0000 01 0b 41200000"),
            json!({ "flags": ["bound"], "metric_type": 11, "value": 10.0 }),
        ),
        (
            object(44, 3, "01020304"),
            json!({ "code": { "class": 44, "type": 3 }, "bytes": "01020304" }),
        ),
    ]
}

#[test]
fn each_layout_reads_as_its_specification_says_and_is_written_back_exactly() {
    for (bytes, expected) in object_cases() {
        assert_eq!(value_of(&bytes), expected);
    }
    for (bytes, expected) in tlv_cases() {
        assert_eq!(
            value_of(&object(32, 1, &format!("00001000 {bytes}")))["tlvs"],
            json!([expected])
        );
    }
    for (bytes, expected) in hop_cases() {
        assert_eq!(value_of(&object(7, 1, &bytes)), json!([expected]));
    }
}

#[test]
fn the_other_readings_of_a_length_are_accepted() {
    let with = |tlv: String| decode(&message(10, &object(32, 1, &format!("00001000 {tlv}"))));
    assert_eq!(
        with(tlv(74, "c0000201 00000064 0002 0000")),
        with(tlv(74, "c0000201 00000064 0002"))
    );
    assert_eq!(with(tlv(55, "00 00 0000 03a98000")), with(tlv(55, "00 00 0000 03a980")));
    assert_eq!(with(tlv(73, "00000001 0203")), with(tlv(73, "")));
    assert_eq!(with(tlv(34, "000000 01 01 000000")), with(tlv(34, "000000 01 01")));
}

#[test]
fn a_changed_code_point_is_used_in_both_directions() {
    let mut codes = CodePoints::default();
    codes.node_role = 65530;
    let with =
        |kind| message(12, &object(45, 1, &format!("00000000 00000001 {}", tlv(kind, "03000000"))));
    let (usual, mut bytes) = (decode(&with(65523)), Vec::new());
    usual.encode(&codes, &mut bytes).unwrap();
    assert_eq!(bytes, with(65530));
    assert_eq!(Message::split_off(&mut &bytes[..]).unwrap().unwrap().decode(&codes), Ok(usual));
}

#[test]
fn broken_framing_and_overlong_parts_are_errors() {
    let first = |text| {
        Message::split_off(&mut &hex(text)[..])?
            .map(|frame| frame.decode(&CodePoints::default()))
            .transpose()
    };
    assert_eq!(first("2002 00"), Ok(None));
    assert_eq!(first("2002 0008 00"), Ok(None));
    assert_eq!(first("4002 0004"), Err(DecodeError::Version(2)));
    assert_eq!(first("2002 0003"), Err(DecodeError::MessageLength(3)));
    for objects in ["07100004 07100000", "07100004 07100008", "07100004 07100003"] {
        assert_eq!(
            Message::split_off(&mut &message(12, objects)[..])
                .unwrap()
                .unwrap()
                .decode(&CodePoints::default()),
            Err(DecodeError::ObjectLength(8))
        );
    }

    let hop = Subobject::Unknown { code: 99, bytes: Bytes(vec![0; 254]) };
    for body in [
        Body::ExplicitRoute(vec![hop.into()]),
        Body::Vendor(Vendor { enterprise: 1, bytes: Bytes(vec![0; 65521]) }),
    ] {
        let mut bytes = vec![7];
        assert_eq!(
            Message::new(MessageType::REPORT, [body]).encode(&CodePoints::default(), &mut bytes),
            Err(TooLong)
        );
        assert_eq!(bytes, [7]);
    }
}

#[test]
fn every_sample_from_other_implementations_decodes_and_encodes_back() {
    let Some(folder) = sample_folder("pcep") else { return };
    let (mut count, mut inexact) = (0, Vec::new());
    for entry in fs::read_dir(folder).unwrap().flatten() {
        let bytes = fs::read(entry.path()).unwrap();
        let decoded = decode(&bytes);
        assert_eq!(decode(&encode(&decoded)), decoded, "{entry:?}");
        assert!(
            !decoded.bodies().any(|body| matches!(body, Body::Malformed { .. })),
            "{entry:?}: {decoded:?}"
        );
        inexact
            .extend((encode(&decoded) != bytes).then(|| entry.file_name().into_string().unwrap()));
        count += 1;
    }
    inexact.sort();
    assert_eq!((count, inexact), (49, Vec::<String>::new()));
}

/// Messages of the parts above, in any order.
fn any_message() -> impl Strategy<Value = Raw> {
    let some = |cases: Vec<(String, Value)>| {
        let parts: Vec<_> = cases.into_iter().map(|(bytes, _)| bytes + " ").collect();
        prop::collection::vec(prop::sample::select(parts), 0..5).prop_map(|parts| parts.concat())
    };
    let objects = prop_oneof![
        some(object_cases()),
        some(tlv_cases()).prop_map(|tlvs| object(45, 1, &format!("00000000 00000001 {tlvs}"))),
        some(hop_cases()).prop_map(|hops| object(7, 1, &hops)),
        Just(object(1, 1, &format!("201e7800 {}", full_offer()))),
    ];
    (any::<u8>(), prop::collection::vec(objects, 0..6))
        .prop_map(|(kind, objects)| message(kind, &objects.concat()))
}

proptest! {
    #![proptest_config(ProptestConfig::with_cases(3000))]

    #[test]
    fn a_well_formed_message_comes_back_byte_for_byte(bytes in any_message()) {
        prop_assert_eq!(encode(&decode(&bytes)), bytes);
    }

    #[test]
    fn whatever_decodes_after_damage_encodes_to_the_same_message(
        mut bytes in any_message(),
        damage in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        damage.into_iter().for_each(|(at, value)| *at.get_mut(&mut bytes) = value);
        if let Ok(Some(frame)) = Message::split_off(&mut &bytes[..])
            && let Ok(decoded) = frame.decode(&CodePoints::default())
        {
            // As text, since a metric may be NaN.
            prop_assert_eq!(format!("{:?}", decode(&encode(&decoded))), format!("{decoded:?}"));
        }
    }
}
