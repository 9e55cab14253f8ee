//! The examples of RFC 9960 and RFC 9524, with every frame on every link compared to the RFC's text.

use treesid_lab::appendix::{Dataplane, LiveLab, Scenario, Shape, Span, TracedFrame};

use super::rig::exclusive;
use crate::support::captures::dissect;
use crate::support::cli::binary;
use crate::support::node::group_v4;
use crate::support::packets::*;

const DATA: &[u8] = b"the packet (A,B2) of the appendix";
const R1: &str = "2001:db8::1";

fn start(dataplane: Dataplane, shape: Shape) -> LiveLab {
    let scenario = Scenario { dataplane, shapes: vec![shape], active: 1 };
    LiveLab::start(binary(), |router| scenario.config(router)).unwrap()
}

/// The source sends with TTL 16, and the root is one hop.
fn payload() -> Bytes {
    group_v4(15).udp(DATA)
}

fn link(from: u8, to: u8, ethertype: u16, packet: &[u8]) -> TracedFrame {
    TracedFrame {
        span: Span::Between(from, to),
        frame: ethernet([2, 0, 0, 0, to, from], [2, 0, 0, 0, from, to], ethertype, packet),
    }
}

fn mpls(from: u8, to: u8, stack: &[(u32, u8)]) -> TracedFrame {
    link(
        from,
        to,
        MPLS,
        &labels(&stack.iter().map(|&(label, ttl)| (label, 0, ttl)).collect::<Vec<_>>(), &payload()),
    )
}

/// Also has tshark decode each frame down to the datagram, and check its checksums.
#[track_caller]
fn assert_crossings(seen: &[TracedFrame], mut expected: Vec<TracedFrame>) {
    let frame = |leaf| {
        ethernet([1, 0, 0x5e, 1, 1, 1], [2, 0, 0, 0, leaf, 0], IPV4, &group_v4(14).udp(DATA))
    };
    expected.extend(
        [2, 6, 7].map(|leaf| TracedFrame { span: Span::ToReceiver(leaf), frame: frame(leaf) }),
    );
    expected.sort();
    assert_eq!(seen.iter().map(without_ip_id).collect::<Vec<_>>(), expected);
    let frames: Vec<_> = seen.iter().map(|crossing| crossing.frame.clone()).collect();
    let decoded = dissect(&frames, &["ip.dst", "ip.checksum.status", "udp.checksum.status"]);
    assert_eq!(decoded, vec!["232.1.1.1 1 1"; frames.len()]);
}

/// The sender's kernel picks the IPv4 identification. tshark checks the checksum as it was.
fn without_ip_id(crossing: &TracedFrame) -> TracedFrame {
    let mut frame = crossing.frame.clone();
    let start = frame.len() - payload().len();
    let header = &mut frame[start..start + 20];
    header[4..6].fill(0);
    set_ipv4_checksum(header);
    TracedFrame { span: crossing.span, frame }
}

/// An outer header from R1, with the flow label that R1 chose.
fn srv6(seen: &[TracedFrame]) -> impl Fn(&str, u8) -> Ip {
    let label = flow_label_of(&seen[0].frame);
    move |sid, hop_limit| ip(R1, &format!("2001:db8:cccc:{sid}::"), hop_limit).flow_label(label)
}

fn carried(from: u8, to: u8, header: Ip) -> TracedFrame {
    link(from, to, IPV6, &header.carrying(4, &payload()))
}

#[test]
fn rfc_9960_a_1_1_non_adjacent_mpls() {
    let _guard = exclusive();
    let seen = start(Dataplane::Mpls, Shape::NonAdjacent).trace(DATA).unwrap();
    let ecmp = if seen.iter().any(|crossing| crossing.span == Span::Between(2, 4)) { 4 } else { 5 };
    let expected = vec![
        mpls(1, 2, &[(15000, 64)]),
        mpls(2, 3, &[(16006, 255), (15000, 63)]),
        mpls(3, 6, &[(15000, 63)]),
        mpls(2, ecmp, &[(16007, 255), (15000, 63)]),
        mpls(ecmp, 7, &[(15000, 63)]),
    ];
    assert_crossings(&seen, expected);
}

#[test]
fn rfc_9960_a_1_2_non_adjacent_srv6() {
    let _guard = exclusive();
    let seen = start(Dataplane::Srv6, Shape::NonAdjacent).trace(DATA).unwrap();
    let to = srv6(&seen);
    let policy27 = Ip { source: "2001:db8::2".into(), ..to("4:c17", 64) };
    let expected = vec![
        carried(1, 2, to("2:fa", 64)),
        carried(2, 3, to("6:fa", 63)),
        carried(3, 6, to("6:fa", 62)),
        link(2, 4, IPV6, &policy27.carrying(41, &to("7:fa", 63).carrying(4, &payload()))),
        carried(4, 7, to("7:fa", 62)),
    ];
    assert_crossings(&seen, expected);
}

const ADJACENT: [(u8, u8, u8); 5] = [(1, 2, 64), (2, 3, 63), (2, 5, 63), (3, 6, 62), (5, 7, 62)];

#[test]
fn rfc_9960_a_2_1_adjacent_mpls() {
    let _guard = exclusive();
    let seen = start(Dataplane::Mpls, Shape::Adjacent).trace(DATA).unwrap();
    assert_crossings(&seen, ADJACENT.map(|(from, to, ttl)| mpls(from, to, &[(15000, ttl)])).into());
}

#[test]
fn rfc_9960_a_2_2_adjacent_srv6() {
    let _guard = exclusive();
    let seen = start(Dataplane::Srv6, Shape::Adjacent).trace(DATA).unwrap();
    assert_crossings(
        &seen,
        ADJACENT
            .map(|(from, to, hop_limit)| {
                carried(from, to, srv6(&seen)(&format!("{to}:fa"), hop_limit))
            })
            .into(),
    );
}

#[test]
fn rfc_9524_a_1_mpls() {
    let _guard = exclusive();
    let seen = start(Dataplane::Mpls, Shape::IngressReplication).trace(DATA).unwrap();
    let expected = vec![
        mpls(1, 2, &[(15002, 64)]),
        mpls(1, 2, &[(16006, 255), (15006, 64)]),
        mpls(2, 3, &[(16006, 254), (15006, 64)]),
        mpls(3, 6, &[(15006, 64)]),
        mpls(1, 2, &[(16004, 255), (24047, 255), (15007, 64)]),
        mpls(2, 4, &[(24047, 255), (15007, 64)]),
        mpls(4, 7, &[(15007, 64)]),
    ];
    assert_crossings(&seen, expected);
}

/// R1 combines the two headers for what it encapsulates itself, and nests them for what arrives with its SID.
#[test]
fn rfc_9524_a_2_srv6_in_both_its_forms() {
    let _guard = exclusive();
    let lab = start(Dataplane::Srv6, Shape::IngressReplication);
    let seen = lab.trace(DATA).unwrap();
    let to = srv6(&seen);
    let direct = || {
        [(1, 2, "2:f2", 64), (1, 2, "6:f6", 64), (2, 3, "6:f6", 63), (3, 6, "6:f6", 62)]
            .map(|(a, b, sid, left)| carried(a, b, to(sid, left)))
    };
    let combined = |hop_limit| {
        to("4:c7", hop_limit).carrying(43, &srh(4, 1, &["2001:db8:cccc:7:f7::"], &payload()))
    };
    let through_r4 = [
        link(1, 2, IPV6, &combined(64)),
        link(2, 4, IPV6, &combined(63)),
        carried(4, 7, to("7:f7", 62)),
    ];
    assert_crossings(&seen, direct().into_iter().chain(through_r4).collect());

    let seen = lab.trace_frame((2, 1), &carried(2, 1, to("1:f1", 65)).frame, DATA).unwrap();
    let nested =
        |hop_limit| to("4:c7", hop_limit).carrying(41, &to("7:f7", 64).carrying(4, &payload()));
    let through_r4 = [
        link(1, 2, IPV6, &nested(64)),
        link(2, 4, IPV6, &nested(63)),
        carried(4, 7, to("7:f7", 63)),
    ];
    assert_crossings(&seen, direct().into_iter().chain(through_r4).collect());
}

#[test]
fn a_thousand_instance_switches_lose_and_duplicate_nothing() {
    let _guard = exclusive();
    for dataplane in [Dataplane::Mpls, Dataplane::Srv6] {
        let scenario = |active| Scenario {
            dataplane,
            shapes: vec![Shape::NonAdjacent, Shape::Adjacent],
            active,
        };
        let lab = LiveLab::start(binary(), |router| scenario(1).config(router)).unwrap();
        let stream = lab.stream().unwrap();
        for switch in 1..=1000 {
            lab.router(1).apply(&scenario(1 + switch % 2).config(1)).unwrap();
            stream.advance(10).unwrap();
        }
        let report = stream.finish().unwrap();
        println!("{dataplane:?}: {report:?}");
        assert!(report.is_exact(), "{dataplane:?}: {report:?}");
        // Both instances did carry it, and the counters lost nothing to the swaps.
        let carried: Vec<_> = lab
            .router(1)
            .client()
            .segments()
            .unwrap()
            .segments
            .iter()
            .map(|segment| segment.received.packets)
            .collect();
        assert!(carried.iter().min() >= Some(&2500), "{carried:?}");
        assert_eq!(carried.iter().sum::<u64>(), report.sent + 1, "with the stream's end marker");
    }
}
