//! The XDP program against the forwarding function: they must agree on what is ours.

use std::ops::Range;

use treesid_lab::{Channel, Stream};

use super::probes::{Probes, silent_rig};
use super::rig::*;
use crate::support::node::*;
use crate::support::packets::*;

/// The live router sends and counts what `replay` does.
#[track_caller]
fn assert_live_as_replayed(rig: &Rig, config: &str, frames: &[On]) {
    let (expected, mut probes) = (replay(config, frames), Probes::open(rig));
    let router = rig.start(config);
    probes.assert_answer(frames, &expected.sent, "");
    await_shown(&router, "counters", "", expected.counters);
}

#[test]
fn a_live_node_sends_and_counts_what_replay_does() {
    let sid = "2001:db8:cccc:2:fa::";
    let flows = [
        (
            "ip",
            "{ interface = \"src\", source = \"198.51.100.1\", group = \"232.1.1.1\" }, { interface = \"src\", group = \"ff3e::8000:1\" }",
        ),
        ("ip", "{ interface = \"src\", vlan = 7 }"),
        ("ethernet", "{ interface = \"src\", vlan = 8 }, { interface = \"rx2\" }"),
    ];
    let services = (0..).zip(flows).map(|(index, (payload, flows))| {
        service(&index.to_string(), 1, &format!("payload = \"{payload}\"\ncontext = 2000{index}\ningress = [{flows}]\negress = [\"rx\"]"))
    });
    let items =
        root(1, "binding_sid = 15999", "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }]")
            + &rooted_here(&services.collect::<String>())
            + &segment(2, &format!("sid = \"{sid}\"\nbranch = [{{ sid = \"2001:db8:3::\", @c }}]"))
            + "[[label]]\nlabel = 16002\nlocal = true\n";

    let data = group_v4(9).udp(&[7; 30]);
    let stacks: [&[u32]; 12] = [
        &[15000, 20000],
        &[15999],
        &[20001],
        &[777],
        &[0],
        &[0, 777],
        &[16002],
        &[16002, 777],
        &[2, 16002, 7, 777, 15000],
        &[7, 15000],
        &[0; 9],
        &[0; 10],
    ];
    let labelled = stacks.map(|stack| {
        (MPLS, labels(&stack.iter().map(|&label| (label, 0, 64)).collect::<Vec<_>>(), &data))
    });
    let headers = [
        group_v4(9),
        group_v6(9),
        ip("198.51.100.9", "232.1.1.1", 9),
        ip("169.254.0.1", "232.1.1.1", 9),
        ip("fe80::9", "ff3e::8000:1", 9),
        group_v4(9).to("224.0.0.9"),
        group_v6(9).to("ff02::9"),
        group_v4(9).to("192.0.2.77"),
        group_v6(9).to(sid),
    ];
    let others = [
        (IPV4, group_v4(9).carrying(2, &[0x16; 8])),
        (IPV6, group_v6(9).carrying(0, &hex("3a00 05020000 0100 8f000000 00000000"))),
        (IPV4, data[..19].to_vec()),
        (IPV6, group_v6(9).udp(&[])[..39].to_vec()),
        (MPLS, vec![1, 2, 3]),
        (0x8848, labels(&[(15000, 0, 64)], &data)),
        (0x88b5, data.clone()),
    ];
    let packets = labelled
        .into_iter()
        .chain(headers.iter().map(|header| (header.ethertype(), header.udp(&[7; 30]))))
        .chain(others);
    let mut frames = Vec::new();
    for (ethertype, packet) in packets {
        for port in ["a", "src", "rx2"] {
            for destination in [own_mac(port), [1, 0, 0x5e, 1, 1, 1], [2; 6]] {
                let frame = ethernet(destination, peer_mac(port), ethertype, &packet);
                frames.extend(
                    [tagged(0xa000, &frame), tagged(7, &frame), tagged(8, &frame), frame]
                        .map(|frame| (port, frame)),
                );
            }
        }
    }
    assert_live_as_replayed(&silent_rig(), &config(&items), &frames);
}

#[test]
fn thousands_of_sids_and_flows_are_steered_while_others_come_and_go() {
    let group = |number: u32| group_v6(9).to(&format!("ff3e::{number:x}"));
    let sid = |number: u32| format!("2001:db8:2:{number:x}::");
    let version = |numbers: Range<u32>| {
        let flow = |number| {
            format!("{{ interface = \"src\", group = \"{}\" }},", group(number).destination)
        };
        let flows: String = numbers.clone().map(flow).collect();
        let mut items = root(1, "", "sid = 15000\nbranch = [{ sid = 101, @b }]")
            + &rooted_here(&service("tv", 1, &format!("ingress = [{flows}]")));
        let branch = "branch = [{ sid = \"2001:db8:3::\", @c }]";
        items.extend(
            numbers.map(|tree| segment(tree, &format!("sid = \"{}\"\n{branch}", sid(tree)))),
        );
        config(&items)
    };
    let frames = |number| {
        let to_sid = group_v6(9).to(&sid(number)).udp(b"data");
        [multicast("src", &group(number), b"data"), arriving("a", IPV6, &to_sid)]
    };
    let all = Vec::from_iter((0..1500).flat_map(frames));
    assert_live_as_replayed(&silent_rig(), &version(0..1500), &all);

    let rig = silent_rig();
    let (mut probes, router) = (Probes::open(&rig), rig.start(&version(0..1500)));
    // XDP's maps fill up with removed keys on the way, and the first keys come back at the end.
    for (round, first) in (1..).zip([1000, 2000, 3000, 4000, 5000, 100]) {
        let config = version(first..first + 1500);
        router.apply(&config).unwrap();
        let frames = Vec::from_iter((first - 100..first + 1500).flat_map(frames));
        probes.assert_answer(&frames, &replay(&config, &frames).sent, "");
        await_shown(&router, "counters", "/to_kernel/host", 200 * round);
        await_shown(&router, "counters", "/sent/packets", 3000 * round);
    }
}

#[test]
fn ipv6_and_bridged_streams_reach_plain_sockets() {
    let rig = Rig::new(&["src", "rx"]);
    rig.peers["src"].ip("address add 2001:db8:5::1/64 dev eth0").unwrap();
    let node = |payload| {
        let service = service(
            "tv",
            1,
            &format!(
                "payload = \"{payload}\"\ningress = [{{ interface = \"src\" }}]\negress = [\"rx\"]"
            ),
        );
        interfaces(&["src", "rx"])
            + &root(1, "", "sid = 15000\nleaf = true")
            + &rooted_here(&service)
    };
    for (payload, group, filter) in [
        ("ip", "[ff3e::8000:1]:5000", "allmulti 1"),
        ("ethernet", "232.1.1.1:5000", "promiscuity 1"),
    ] {
        let _router = rig.start(&node(payload));
        let stream =
            Stream::start(Channel(group.parse().unwrap()), &rig.peers["src"], &[&rig.peers["rx"]])
                .unwrap();
        stream.advance(100).unwrap();
        let report = stream.finish().unwrap();
        assert!(report.is_exact(), "{payload}: {report:?}");
        let link =
            crate::support::cli::run(rig.node.command("ip").args(["-d", "link", "show", "src"]))
                .stdout;
        assert!(link.contains(filter), "{link}");
    }
}
