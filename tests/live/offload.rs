//! Replication inside XDP, against the workers.

use std::collections::BTreeMap;

use proptest::prelude::*;
use proptest::strategy::ValueTree;
use proptest::test_runner::TestRunner;
use serde_json::{Value, json};
use treesid_lab::{Channel, Namespace, RouterProcess, Stream};

use super::probes::{Probes, silent_rig};
use super::rig::*;
use crate::offline::model::{Packet, Setup};
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::packets::*;

const OURS: &str = "2001:db8:cccc:2:fa::";
const DATA: &[u8] = &[7; 30];

fn with_dataplane(config: &str, keys: &str) -> String {
    format!("{config}\n[dataplane]\n{keys}\n")
}

fn packets_in_xdp(router: &RouterProcess) -> u64 {
    router.client().interfaces().unwrap().interfaces.iter().map(|port| port.received_in_xdp).sum()
}

/// Every number in the node's and the segments' counters, by its place in the JSON.
fn all_counts(router: &RouterProcess) -> BTreeMap<String, u64> {
    fn flatten(place: String, value: &Value, counts: &mut BTreeMap<String, u64>) {
        match value {
            Value::Array(items) => items
                .iter()
                .enumerate()
                .for_each(|(at, item)| flatten(format!("{place}/{at}"), item, counts)),
            Value::Object(fields) => fields
                .iter()
                .for_each(|(key, item)| flatten(format!("{place}/{key}"), item, counts)),
            _ => counts.extend(value.as_u64().map(|count| (place, count))),
        }
    }
    let (client, mut counts) = (router.client(), BTreeMap::new());
    flatten(
        String::new(),
        &json!([client.counters().unwrap(), client.segments().unwrap()]),
        &mut counts,
    );
    counts
}

/// Sends `frames` through the workers and then through XDP, and compares what leaves and what is
/// counted. Returns how many XDP replicated.
#[track_caller]
fn assert_paths_agree(
    router: &RouterProcess,
    probes: &mut Probes,
    config: &str,
    cpumap: &str,
    frames: &[On],
) -> u64 {
    let expected = replay(config, frames);
    let in_xdp = packets_in_xdp(router);
    let [by_workers, by_xdp] =
        ["offload = \"off\"".into(), format!("cpumap = \"{cpumap}\"")].map(|keys: String| {
            router.apply(&with_dataplane(config, &keys)).unwrap();
            let before = all_counts(router);
            let rise = || {
                all_counts(router)
                    .into_iter()
                    .map(|(place, count)| (count - before[&place], place))
                    .filter(|(rise, _)| *rise > 0)
            };
            let total = |counters: &Value| {
                fates(counters).values().sum::<u64>()
                    + counters["sent"]["packets"].as_u64().unwrap()
            };
            let accounted = total(&show(router, "counters")) + total(&expected.counters);
            probes.assert_answer(frames, &expected.sent, config);
            treesid_lab::wait_until("the counters", || {
                Ok(total(&json!(router.client().counters()?)) >= accounted)
            })
            .unwrap();
            rise().collect::<Vec<_>>()
        });
    assert_eq!(by_workers, by_xdp, "{config}");
    packets_in_xdp(router) - in_xdp
}

#[test]
fn both_paths_give_the_same_bytes_and_counters_on_generated_trees() {
    let rig = silent_rig();
    let (router, mut probes) = (rig.start(&config("")), Probes::open(&rig));
    let mut runner = TestRunner::deterministic();
    let damage = prop::option::weighted(0.3, (14..100_usize, any::<u8>()));
    let cases = (Setup::any(), prop::collection::vec((Packet::any(), damage, 0..3_usize), 150));
    let (mut in_xdp, mut sent) = (0, 0);
    for case in 0..120 {
        let (setup, packets) = cases.new_tree(&mut runner).unwrap().current();
        let setup = setup.for_real_links();
        rig.node
            .ip(&PORTS
                .map(|port| format!("link set dev {port} mtu {}\n", setup.mtu(port)))
                .concat())
            .unwrap();
        let frames = packets.into_iter().map(|(packet, damage, padding)| {
            let (port, mut frame) = packet.frame(&setup);
            if let Some((at, value)) = damage.filter(|(at, _)| *at < frame.len()) {
                frame[at] = value;
            }
            frame.resize(frame.len() + 3 * (padding / 2), 0);
            (port, frame)
        });
        let frames: Vec<_> = frames.collect();
        in_xdp += assert_paths_agree(
            &router,
            &mut probes,
            &setup.config(),
            ["on", "off"][case % 2],
            &frames,
        );
        sent += frames.len();
    }
    println!("{in_xdp} of {sent} packets were replicated inside XDP");
    assert!(in_xdp > 1000, "only {in_xdp} of {sent} packets were replicated inside XDP");
}

#[test]
fn xdp_takes_every_plain_packet_of_every_role() {
    let rig = silent_rig();
    let (router, mut probes) = (rig.start(&config("")), Probes::open(&rig));
    let context = "2001:db8:cccc:1:5e::";
    let mpls = "sid = 15000\nbranch = [{ sid = 101, @a }, { sid = 102, @b, segments = [16, 17] }, { @c, segments = [18] }]";
    let far = |count: usize| {
        format!("{:?}", (0..count).map(|node| format!("2001:db8:e:{node}::")).collect::<Vec<_>>())
    };
    let srv6 = format!(
        "sid = \"{OURS}\"\nbranch = [{{ sid = \"2001:db8:3::\", @a }}, {{ sid = \"2001:db8:4::\", @b, segments = {} }}, {{ sid = \"2001:db8:5::\", @c, segments = {} }}]",
        far(1),
        far(4)
    );
    let (headers, outer) = (
        [group_v4(9).class(0xb9), group_v6(9).class(0x49)],
        ip("2001:db8::1", OURS, 64).class(0xb9).flow_label(7),
    );

    let unfinished = |header: &Ip, len| {
        arriving("src", header.ethertype(), &header.unfinished_udp(&vec![0xa5; len]))
    };
    let sourced = headers.iter().flat_map(|header| {
        [multicast("src", header, DATA), unfinished(header, 1), unfinished(header, 1201)]
    });
    let sourced: Vec<_> =
        sourced.flat_map(|(port, frame)| [(port, tagged(0xa007, &frame)), (port, frame)]).collect();
    let bridged = [
        sourced.clone(),
        vec![("src", tagged(0x6008, &ethernet([0xff; 6], [2; 6], 0x0806, &[1; 28])))],
    ]
    .concat();
    let labelled = |stack: &[u32]| {
        headers
            .each_ref()
            .map(|header| {
                arriving(
                    "a",
                    MPLS,
                    &labels(
                        &stack.iter().map(|&label| (label, 5, 7)).collect::<Vec<_>>(),
                        &header.udp(DATA),
                    ),
                )
            })
            .to_vec()
    };
    let encapsulated = |with_context| {
        let packet = |header: &Ip| match (if header.is_v6() { 41 } else { 4 }, header.udp(DATA)) {
            (protocol, payload) if with_context => {
                outer.carrying(43, &srh(protocol, 1, &[context], &payload))
            }
            (protocol, payload) => outer.carrying(protocol, &payload),
        };
        headers.each_ref().map(|header| arriving("a", IPV6, &packet(header))).to_vec()
    };

    let by_ip = rooted_here(&service(
        "tv",
        1,
        "ingress = [{ interface = \"src\" }, { interface = \"src\", vlan = 7 }]",
    ));
    let by_port = rooted_here(&service(
        "lan",
        1,
        "payload = \"ethernet\"\ningress = [{ interface = \"src\" }]",
    ));
    let delivering = |segment_fields: &str, fields: &str| {
        segment(1, &format!("leaf = true\n{segment_fields}"))
            + &service(
                "tv",
                1,
                &format!("egress = [\"rx\", {{ interface = \"rx2\", vlan = 9 }}]\n{fields}"),
            )
    };
    let cases = [
        (root(1, "", mpls) + &by_ip, sourced.clone()),
        (
            root(1, "ttl_model = \"uniform\"", &srv6)
                + &by_ip
                + &format!("context = \"{context}\""),
            sourced,
        ),
        (root(1, "", mpls) + &by_port + "context = 20001", bridged.clone()),
        (root(1, "", &srv6) + &by_port, bridged),
        (
            segment(1, mpls) + "[[label]]\nlabel = 16002\nlocal = true",
            [labelled(&[15000]), labelled(&[0, 16002, 7, 99, 15000, 20001])].concat(),
        ),
        (
            segment(1, "sid = 15000\nbranch = [{ @b }]"),
            [labelled(&[15000]), labelled(&[15000, 20001])].concat(),
        ),
        (segment(1, &srv6), [encapsulated(false), encapsulated(true)].concat()),
        (delivering(mpls, "ttl_model = \"uniform\""), labelled(&[15000])),
        (delivering("sid = 15000", "context = 20001"), labelled(&[15000, 20001])),
        (delivering(&srv6, ""), encapsulated(false)),
        (delivering(&srv6, &format!("context = \"{context}\"")), encapsulated(true)),
        (
            delivering(&format!("sid = \"{OURS}\""), &format!("context = \"{context}\"")),
            encapsulated(true),
        ),
    ];
    for (items, frames) in cases {
        assert_eq!(
            assert_paths_agree(&router, &mut probes, &config(&items), "auto", &frames),
            frames.len() as u64,
            "{items}"
        );
        assert_eq!(show(&router, "segments")["segments"][0]["path"], "xdp");
    }
}

#[test]
fn show_says_why_a_tree_stays_with_the_workers() {
    let rig = silent_rig();
    let (router, _probes) = (rig.start(&config("")), Probes::open(&rig));
    let transit = |branches: &str| segment(1, &format!("sid = 15000\nbranch = [{branches}]"));
    let leaf = segment(1, "sid = 15000\nleaf = true") + &service("tv", 1, "egress = [\"rx\"]");
    let srv6_bud = segment(
        1,
        &format!("sid = \"{OURS}\"\nleaf = true\nbranch = [{{ sid = \"2001:db8:3::\", @b }}]"),
    );
    rig.node.ip("link set dev rx2 mtu 1400").unwrap();
    let cases = [
        (transit("{ sid = 101, @b }, { sid = 102, @b }"), "b gets more than one copy"),
        (
            transit("{ sid = 101, segments = [16] }")
                + "[[label]]\nlabel = 16\nvia = [{ @b }, { @c }]",
            "a branch shares its flows among next hops",
        ),
        (transit("{ sid = 101, segments = [16] }"), "it has no output that is up"),
        (transit("{ sid = 101, @b }") + "[dataplane]\noffload = \"off\"", "offload is off"),
        (leaf.clone() + "payload = \"ethernet\"", "the leaf delivers Ethernet frames"),
        (
            leaf + &service("radio", 1, "context = 16\negress = [\"rx\"]"),
            "the leaf has several services",
        ),
        (
            srv6_bud + &service("tv", 1, "egress = [\"rx2\"]"),
            "rx2 has too small an MTU for the encapsulated frame",
        ),
    ];
    for (items, reason) in cases {
        router.apply(&config(&items)).unwrap();
        let segment = &show(&router, "segments")["segments"][0];
        assert_eq!(
            (&segment["path"], &segment["path_reason"]),
            (&json!("workers"), &json!(reason))
        );
    }
}

fn set_gro(peer: &Namespace, state: &str) {
    run(peer.command("ethtool").args(["-K", "eth0", "gro", state])).succeeded();
}

#[test]
fn a_veth_is_used_from_xdp_only_while_its_other_end_can_take_the_frames() {
    let rig = Rig::new(&["a", "b"]);
    let router = rig.start(
        &(interfaces(&["a", "b"])
            + &expand(&segment(1, "sid = 15000\nbranch = [{ sid = 101, @b }]"))),
    );
    let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
    for (gro, path, in_xdp) in [("off", "workers", 0), ("on", "xdp", 1), ("off", "workers", 1)] {
        set_gro(&rig.peers["b"], gro);
        await_shown(&router, "segments", "/segments/0/path", path);
        sender.send(&arriving("a", MPLS, &labels(&[(15000, 0, 64)], DATA)).1).unwrap();
        assert_eq!(
            collect(&receiver, 1, is_mpls),
            [leaving("b", MPLS, &labels(&[(101, 0, 63)], DATA)).1]
        );
        assert_eq!(packets_in_xdp(&router), in_xdp);
    }
}

#[test]
fn what_the_kernel_loses_inside_xdp_is_counted() {
    let rig = Rig::new(&["a", "b", "c"]);
    ["b", "c"].into_iter().for_each(|port| set_gro(&rig.peers[port], "on"));
    let items = segment(1, "sid = 15000\nbranch = [{ sid = 101, @b }, { sid = 101, @c }]");
    let router = rig
        .start(&with_dataplane(&(interfaces(&["a", "b", "c"]) + &expand(&items)), "rx_ring = 128"));
    await_shown(&router, "segments", "/segments/0/path", "xdp");
    let (sender, receiver) = (rig.tap("a"), rig.tap("c"));
    let (_, frame) = arriving("a", MPLS, &labels(&[(15000, 0, 64)], &[7; 1400]));
    let send = |count| (0..count).for_each(|_| sender.send(&frame).unwrap());

    // The device refuses them.
    rig.peers["b"].ip("link set dev eth0 mtu 1280").unwrap();
    send(50);
    await_shown(&router, "counters", "/interfaces/1/drops/tx_dropped", 50);

    // The broadcast skips a port that can no longer take them, and the router has yet to hear of it.
    router.signal(nix::sys::signal::Signal::SIGSTOP).unwrap();
    set_gro(&rig.peers["b"], "off");
    send(30);
    assert_eq!(collect(&receiver, 80, is_mpls).len(), 80);
    router.signal(nix::sys::signal::Signal::SIGCONT).unwrap();
    await_shown(&router, "counters", "/drops/xdp_redirect", 30);

    // The forwarding core falls behind a sender that shares it.
    rig.peers["b"].ip("link set dev eth0 mtu 1500").unwrap();
    set_gro(&rig.peers["b"], "on");
    await_shown(&router, "segments", "/segments/0/path", "xdp");
    let core = show(&router, "interfaces")["workers"][0]["core"].as_u64().unwrap() as usize;
    std::thread::scope(|scope| {
        scope.spawn(|| {
            assert!(core_affinity::set_for_current(core_affinity::CoreId { id: core }));
            send(200_000);
        });
    });
    let accounted = || {
        let counters = router.client().counters()?.total;
        Ok(counters.received.packets + counters.drops["rx_overflow"] == 80 + 200_000)
    };
    treesid_lab::wait_until("every packet to be accounted for", accounted).unwrap();
    println!("overflow: {}", show(&router, "counters")["drops"]["rx_overflow"]);
}

/// The root sends to both ends of a loop back into itself, as transit and then as a leaf, so one
/// change moves all three at once.
#[test]
fn a_thousand_changes_within_and_between_the_paths_lose_and_duplicate_nothing() {
    let rig = Rig::new(&["src", "rx", "rx2"]);
    let mac = "address 02:00:00:00:00:07";
    for (near, far) in [("k", "l"), ("m", "n")] {
        rig.node.veth(near, mac).join(rig.node.veth(far, mac)).unwrap();
    }
    ["rx", "rx2"].into_iter().for_each(|port| set_gro(&rig.peers[port], "on"));
    for sid in [
        |number: usize| (15000 + number).to_string(),
        |number: usize| format!("\"2001:db8:2:{number:x}::\""),
    ] {
        let version = |change: usize| {
            let mut text = interfaces(&["src", "rx", "rx2"]);
            for port in ["k", "l", "m", "n"] {
                text += &format!(
                    "[[interface]]\nname = \"{port}\"\nsr = true\n[[neighbor]]\ninterface = \"{port}\"\naddress = \"fe80::7\"\nmac = \"02:00:00:00:00:07\"\n"
                );
            }
            let branch = |number, port| {
                format!(
                    "{{ sid = {}, interface = \"{port}\", next_hop = \"fe80::7\" }}",
                    sid(number)
                )
            };
            // A second copy on the port, to a SID that nobody has, sends the root to the workers.
            let extra =
                if change % 5 == 1 { format!(", {}", branch(99, "k")) } else { String::new() };
            let (transit, leaf) = (1 + change % 2, 3 + change / 2 % 2);
            text += &root(
                1,
                &format!("ttl = {}", 10 + change % 200),
                &format!("sid = {}\nbranch = [{}{extra}]", sid(0), branch(transit, "k")),
            );
            text += &rooted_here(&service(
                "in",
                1,
                "ingress = [{ interface = \"src\", group = \"232.1.1.1\" }]",
            ));
            text.extend([1, 2].map(|number| {
                segment(
                    number as u32,
                    &format!("sid = {}\nbranch = [{}]", sid(number), branch(leaf, "m")),
                )
            }));
            for number in [3, 4] {
                let egress = if change.is_multiple_of(3) {
                    "[\"rx\", \"rx2\"]"
                } else {
                    "[\"rx2\", \"rx\"]"
                };
                text += &(segment(number, &format!("sid = {}\nleaf = true", sid(number as usize)))
                    + &service(&number.to_string(), number, &format!("egress = {egress}")));
            }
            with_dataplane(
                &text,
                if change % 7 == 2 {
                    "offload = \"off\""
                } else if change % 7 == 4 {
                    "cpumap = \"off\""
                } else {
                    ""
                },
            )
        };
        let router = rig.start(&version(0));
        let stream = Stream::start(
            Channel("232.1.1.1:5000".parse().unwrap()),
            &rig.peers["src"],
            &[&rig.peers["rx"], &rig.peers["rx2"]],
        )
        .unwrap();
        for change in 1..=1000 {
            router.apply(&version(change)).unwrap();
            stream.advance(10).unwrap();
        }
        let report = stream.finish().unwrap();
        let (hops, in_xdp) = (3 * (report.sent + 1), packets_in_xdp(&router));
        println!("{report:?}; {in_xdp} of {hops} hops inside XDP");
        assert!(report.is_exact(), "{report:?}");
        assert!(in_xdp > hops / 2 && in_xdp < hops * 19 / 20, "{in_xdp} of {hops} hops inside XDP");
        let segments = router.client().segments().unwrap().segments;
        assert_eq!(segments.iter().map(|segment| segment.received.packets).sum::<u64>(), hops);
    }
}
