//! Batches, memory and counters, on the forwarding code in this process.

use std::time::Duration;

use treesid_engine::forward::BATCH;
use treesid_engine::wire::MacAddr;
use treesid_node::config::{Config, Source};
use treesid_node::offline::{Emitted, OfflineNode};
use treesid_policy::Router;
use treesid_policy::network::Link;

use crate::support::node::*;
use crate::support::packets::*;

pub fn parse(text: &str) -> Config {
    Config::parse(Source::new("test.toml", text))
        .unwrap_or_else(|refusal| panic!("{refusal}\n{text}"))
}

/// What leaves, by interface in the order of [`PORTS`], for frames that all arrive on one.
pub fn forward(node: &mut OfflineNode, frames: &[On]) -> Vec<On> {
    let (port, mut sent) = (node.port(frames[0].0.parse().unwrap()).unwrap(), Vec::new());
    node.forward(
        port,
        Duration::ZERO,
        frames.iter().map(|(_, frame)| &frame[..]),
        |name, emitted| {
            if let Emitted::Sent { frame, .. } = emitted {
                sent.push((
                    PORTS.iter().position(|port| *port == name.as_str()).unwrap(),
                    frame.to_vec(),
                ));
            }
        },
    );
    assert_eq!(node.frames_lost(), 0);
    sent.sort_by_key(|(port, _)| *port);
    sent.into_iter().map(|(port, frame)| (PORTS[port], frame)).collect()
}

fn numbered(count: usize) -> Vec<On> {
    (0..count)
        .map(|number| arriving("a", MPLS, &labels(&[(15000, 0, 64)], &number.to_be_bytes())))
        .collect()
}

fn fan_out(branches: impl Iterator<Item = (u32, &'static str)>) -> Config {
    let branches: Vec<_> =
        branches.map(|(sid, port)| format!("{{ sid = {sid}, @{port} }}")).collect();
    parse(&config(&segment(1, &format!("sid = 15000\nbranch = [{}]", branches.join(", ")))))
}

#[test]
fn one_packet_more_than_a_batch_comes_out_whole_and_in_order() {
    let mut node = OfflineNode::new(&fan_out([(101, "b"), (102, "c")].into_iter())).unwrap();
    let copies = |(sid, port)| {
        (0..=BATCH)
            .map(move |number| leaving(port, MPLS, &labels(&[(sid, 0, 63)], &number.to_be_bytes())))
    };
    assert_eq!(
        forward(&mut node, &numbered(BATCH + 1)),
        [(101, "b"), (102, "c")].into_iter().flat_map(copies).collect::<Vec<_>>()
    );
}

#[test]
fn a_batch_may_make_more_copies_than_there_are_frames() {
    let mut node = OfflineNode::new(&fan_out((1000..5096).map(|sid| (sid, "b")))).unwrap();
    let sent = forward(&mut node, &numbered(BATCH + 1));
    let copies = |number: usize| {
        (1000..5096)
            .map(move |sid| leaving("b", MPLS, &labels(&[(sid, 0, 63)], &number.to_be_bytes())))
    };
    assert!(sent.into_iter().eq((0..=BATCH).flat_map(copies)));
}

#[test]
fn counters_follow_a_branch_through_changes() {
    let versions = [
        vec![(101, "b"), (102, "b")],
        vec![(103, "c"), (102, "b"), (101, "b")],
        vec![(102, "b"), (103, "c")],
        vec![(103, "c"), (102, "b")],
    ];
    let mut node = OfflineNode::new(&parse(&config(""))).unwrap();
    for branches in versions {
        node.apply(&fan_out(branches.into_iter())).unwrap();
        forward(&mut node, &numbered(10));
    }
    let segment = node.segments().segments.remove(0);
    assert_eq!((segment.received.packets, segment.received.bytes), (40, 40 * 26));
    assert_eq!(
        segment.branches.iter().map(|branch| branch.sent.packets).collect::<Vec<_>>(),
        [30, 40]
    );
}

#[test]
fn a_segment_of_four_branches_takes_under_a_kibibyte_of_table() {
    const SEGMENTS: u32 = 10_000;
    let sids: [fn(u32) -> String; 2] =
        [|number| number.to_string(), |number| format!("\"2001:db8:{number:x}::\"")];
    for sid in sids {
        let branches = |number| {
            ["a", "b", "c", "b"]
                .iter()
                .zip(number..)
                .map(|(port, number)| format!("{{ sid = {}, @{port} }},", sid(number)))
                .collect::<String>()
        };
        let items: String = (100..100 + SEGMENTS)
            .map(|number| {
                segment(number, &format!("sid = {}\nbranch = [{}]", sid(number), branches(number)))
            })
            .collect();
        let (config, mut tables) = (parse(&config(&items)), None);
        // The router is dropped inside, so only what the workers read is left.
        let kept = allocation_counter::measure(|| {
            let mut router = Router::new(1);
            router.commit(router.intent().changes_to(&config.intent)).unwrap();
            for &name in config.links.keys() {
                router.set_link(
                    name,
                    Some(Link { mac: MacAddr([2; 6]), mtu: 1500, up: true, is_virtual: false }),
                );
            }
            tables = router.compile().map(|version| version.tables);
        });
        let bytes = kept.bytes_current / i64::from(SEGMENTS);
        println!("{bytes} bytes a segment");
        // Four ready-made headers alone take the lower bound.
        assert!((4 * 64..1024).contains(&bytes), "{bytes} bytes a segment");
    }
}

#[test]
fn forwarding_allocates_nothing() {
    let sid = "2001:db8:cccc:2:fa::";
    let srv6 = format!(
        "sid = \"{sid}\"\nleaf = true\nbranch = [{{ sid = \"2001:db8:3::\", segments = [\"2001:db8:4::\", \"2001:db8:5::\"] }}]"
    );
    let items = root(
        1,
        "",
        "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }, { sid = 102, @c, segments = [16] }]",
    ) + &root(2, "", &srv6)
        + &rooted_here(&service(
            "v4",
            1,
            "ingress = [{ interface = \"a\", group = \"232.1.1.1\" }]\negress = [\"rx\"]",
        ))
        + &rooted_here(&service(
            "v6",
            2,
            "ingress = [{ interface = \"a\", group = \"ff3e::8000:1\" }]\negress = [\"rx\"]",
        ))
        + "[[route]]\nprefix = \"::/0\"\nvia = [{ @b }, { @c }]\n[[local_sid]]\nsid = \"2001:db8:2::\"\nbehavior = \"End\"\nflavors = [\"psp\"]\n";
    let mut node = OfflineNode::new(&parse(&config(&items))).unwrap();
    let (payload, outer) = (group_v4(9).udp(b"data"), ip("2001:db8::1", sid, 64));
    let frames = [
        multicast("a", &group_v4(9), b"data"),
        multicast("a", &group_v6(9), b"data"),
        multicast("a", &group_v6(9), &[0; 1440]),
        arriving("a", MPLS, &labels(&[(15000, 0, 64)], &payload)),
        arriving("a", MPLS, &labels(&[(15000, 0, 1)], &payload)),
        arriving("a", IPV6, &outer.carrying(4, &payload)),
        arriving(
            "a",
            IPV6,
            &outer.to("2001:db8:2::").carrying(43, &srh(4, 1, &["2001:db8:9::"], &payload)),
        ),
    ];
    let (port, mut sent) = (node.port("a".parse().unwrap()).unwrap(), 0);
    let traffic = frames.iter().cycle().take(1000 * frames.len()).map(|(_, frame)| &frame[..]);
    let allocations = allocation_counter::measure(|| {
        node.forward(port, Duration::ZERO, traffic, |_, _| sent += 1)
    });
    assert_eq!(allocations.count_total, 0);
    // Twelve copies a round, and one burst of Packet Too Big.
    assert_eq!(sent, 1000 * 12 + 10);
}
