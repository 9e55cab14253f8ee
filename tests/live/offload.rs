//! Which trees are replicated inside XDP, and how they move there and back.

use serde_json::json;
use treesid_lab::{Channel, Stream};

use super::probes::{Probes, silent_rig};
use super::rig::*;
use crate::support::node::*;
use crate::support::packets::*;

const LOCAL_SID: &str = "2001:db8:cccc:2:fa::";
const DATA: &[u8] = &[7; 30];

#[test]
fn show_says_why_a_tree_stays_with_the_workers() {
    let rig = silent_rig();
    let (router, _probes) = (rig.start(&config("")), Probes::open(&rig));
    let transit = |branches: &str| segment(1, &format!("sid = 15000\nbranch = [{branches}]"));
    let leaf = segment(1, "sid = 15000\nleaf = true") + &service("tv", 1, "egress = [\"rx\"]");
    let srv6_bud = segment(
        1,
        &format!("sid = \"{LOCAL_SID}\"\nleaf = true\nbranch = [{{ sid = \"2001:db8:3::\", @b }}]"),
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

#[test]
fn a_veth_is_used_from_xdp_only_while_its_other_end_can_take_the_frames() {
    let rig = Rig::new(&["a", "b"]);
    let router = rig.start(
        &(interfaces(&["a", "b"])
            + &expand(&segment(1, "sid = 15000\nbranch = [{ sid = 101, @b }]"))),
    );
    let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
    for (gro, path, in_xdp) in [("off", "workers", 0), ("on", "xdp", 1), ("off", "workers", 1)] {
        rig.set_gro("b", gro);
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
    ["b", "c"].into_iter().for_each(|port| rig.set_gro(port, "on"));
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
    rig.set_gro("b", "off");
    send(30);
    assert_eq!(collect(&receiver, 80, is_mpls).len(), 80);
    router.signal(nix::sys::signal::Signal::SIGCONT).unwrap();
    await_shown(&router, "counters", "/drops/xdp_redirect", 30);

    // The forwarding core falls behind a sender that shares it.
    rig.peers["b"].ip("link set dev eth0 mtu 1500").unwrap();
    rig.set_gro("b", "on");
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
    ["rx", "rx2"].into_iter().for_each(|port| rig.set_gro(port, "on"));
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
