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
    let too_many: String = (100..357).map(|label| format!("{{ sid = {label}, @b }},")).collect();
    let far = Vec::from_iter((0..6).map(|node| format!("2001:db8:e:{node}::")));
    let bridged = service("lan", 1, "payload = \"ethernet\"\ningress = [{ interface = \"src\" }]");
    let cases = [
        (transit(&too_many), "b gets more copies of a packet than its transmit ring holds"),
        (
            segment(
                1,
                &format!(
                    "sid = \"{LOCAL_SID}\"\nbranch = [{{ sid = \"2001:db8:3::\", @b, segments = {far:?} }}]"
                ),
            ),
            "b needs a header of more than 150 bytes",
        ),
        (transit("{ sid = 101, segments = [16] }"), "it has no output that is up"),
        (transit("{ sid = 101, @b }") + "[dataplane]\noffload = \"off\"", "offload is off"),
        (segment(1, "sid = 15000\nleaf = true"), "the leaf has no service"),
        (
            root(1, "", "sid = 15000\nbranch = [{ @b }]") + &rooted_here(&bridged),
            "a branch pushes no label on an Ethernet payload",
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
    let rig = Rig::new(&["a", "src", "rx", "rx2"]);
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
            let mut text = interfaces(&["a", "src", "rx", "rx2"])
                + &neighbor("a").replace("fe80::2", "fe80::7");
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
            // Copies for SIDs that nobody has surround the real one on its port. XDP cannot send
            // on `a`, so a copy there moves just the root to the workers.
            let strays = |count: usize, first: usize, port| -> String {
                (first..first + count).map(|number| branch(number, port) + ", ").collect()
            };
            let (before, after) = (
                strays(change % 3, 90, "k"),
                strays(change % 4, 95, "k") + &strays(usize::from(change % 5 == 1), 99, "a"),
            );
            let (transit, leaf) = (1 + change % 2, 3 + change / 2 % 2);
            text += &root(
                1,
                &format!("ttl = {}", 10 + change % 200),
                &format!("sid = {}\nbranch = [{before}{}, {after}]", sid(0), branch(transit, "k")),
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

/// Each CPU counts about a thousand trees in its cache, so these evict each other.
#[test]
fn no_count_is_lost_as_trees_pass_through_the_caches_of_two_cores_or_reuse_a_record() {
    const TREES: u32 = 3000;
    const BURST: u64 = 20;
    let rig = silent_rig();
    rig.set_gro("b", "on");
    let version = |label: u32| {
        let tree =
            |id| segment(id, &format!("sid = {}\nbranch = [{{ sid = {label}, @b }}]", 20000 + id));
        with_dataplane(&config(&(0..TREES).map(tree).collect::<String>()), "cpumap = \"off\"")
    };
    let frame = |port, id| arriving(port, MPLS, &labels(&[(20000 + id, 0, 64)], DATA)).1;
    let router = rig.start(&version(100));
    let received = || {
        Vec::from_iter(
            router.client().segments().unwrap().segments.iter().map(|it| it.received.packets),
        )
    };
    for (round, label) in (1..).zip(100..104) {
        router.apply(&version(label)).unwrap();
        let send_all = |(core, port)| {
            assert!(core_affinity::set_for_current(core_affinity::CoreId { id: core }));
            let sender = rig.tap(port);
            (0..TREES).map(|id| frame(port, id)).for_each(|frame| {
                (0..BURST).for_each(|_| {
                    treesid_lab::wait_until("room", || Ok(sender.send(&frame).is_ok())).unwrap()
                })
            });
        };
        std::thread::scope(|scope| {
            let senders = [(0, "a"), (1, "c")].map(|input| scope.spawn(move || send_all(input)));
            let mut earlier = received();
            while !senders.iter().all(|sender| sender.is_finished()) {
                let now = received();
                let is_plausible =
                    |(now, earlier): (&u64, &u64)| (*earlier..=2 * BURST * round).contains(now);
                assert!(now.iter().zip(&earlier).all(is_plausible));
                earlier = now;
            }
        });
        let total = 2 * BURST * round * u64::from(TREES);
        treesid_lab::wait_until("every packet", || Ok(packets_in_xdp(&router) == total)).unwrap();
        assert_eq!(received(), [2 * BURST * round; TREES as usize]);
    }
}
