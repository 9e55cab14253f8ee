//! What only a real driver does: its queues, its rings and zero-copy.

use nix::sys::signal::Signal;
use serde_json::json;
use treesid_bpf::{Action, FlowKey, Key, PortEntry};
use treesid_lab::vm::{Kernel, Machine, Nic, guest};
use treesid_lab::{Channel, Stream};

use super::matrix::{USED, all_roles, forward_all_roles};
use super::{NO_HOLD, await_all_up, cabled, on};
use crate::live::rig::*;
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::scale::repeats;

fn transit(keys: &str) -> String {
    let items = expand(&segment(1, "sid = 15000\nbranch = [{ sid = 101, @b }]"));
    with_dataplane(&(interfaces(&["a", "b"]) + &neighbor("b") + &items + NO_HOLD), keys)
}

fn packet(label: u32, ttl: u8, flow: u16) -> Bytes {
    labels(&[(label, 0, ttl)], &group_v4(9).udp_from(flow, &[7; 1300]))
}

#[test]
fn switchovers_on_zero_copy_igb_lose_and_double_nothing() {
    on(&[Machine::new(Kernel::Newest, &[Nic::Igb; 3])], |_| {
        // Two instances of a tree leave by `a` and by `b`, for a leaf at the far ends.
        let rig = cabled(&["src", "a", "b"], "");
        let (leaf, receiver) = (super::silent_namespace(), super::silent_namespace());
        leaf.veth("rx", "").join(receiver.veth("eth0", "")).unwrap();
        for port in ["a", "b"] {
            rig.peers[port].enter(|| leaf.take("eth0", port, "")).unwrap();
        }
        for (host, address) in [(&rig.peers["src"], "198.51.100.1"), (&receiver, "203.0.113.1")] {
            host.ip(&format!("address add {address}/24 dev eth0\nroute add default dev eth0"))
                .unwrap();
        }
        let instance = |id: u32, fields: &str| {
            rooted_here(&segment(1, fields))
                .replace("instance_id = 1", &format!("instance_id = {id}"))
        };
        let at_leaf = interfaces(&["a", "b", "rx"]).replace("192.0.2.2", "192.0.2.7")
            + &instance(1, "sid = 101\nleaf = true")
            + &instance(2, "sid = 102\nleaf = true")
            + &rooted_here(&service("tv", 1, "egress = [\"rx\"]"));
        let leaf_router =
            treesid_lab::RouterProcess::start(crate::support::cli::binary(), &leaf, &at_leaf)
                .unwrap();
        // The new instance is made while the old one still forwards, and the old one is then removed.
        let version = |switch: u32| {
            let id = 1 + switch % 2;
            let branch = format!(
                "sid = {}\nbranch = [{{ sid = {}, @{} }}]",
                15000 + id,
                100 + id,
                ["a", "b"][id as usize - 1]
            );
            let items =
                format!("[[policy]]\ntree_id = 1\ncandidate_path = [{{ instance_id = {id} }}]\n")
                    + &instance(id, &branch)
                    + &rooted_here(&service("tv", 1, "ingress = [{ interface = \"src\" }]"));
            let offload = if switch % 8 < 6 { "auto" } else { "on" };
            let config =
                interfaces(&["src", "a", "b"]) + &neighbor("a") + &neighbor("b") + &expand(&items);
            with_dataplane(&(config + NO_HOLD), &format!("offload = \"{offload}\""))
        };
        let router = rig.start(&version(0));
        [&router, &leaf_router].into_iter().for_each(await_all_up);
        assert!(
            router
                .client()
                .interfaces()
                .unwrap()
                .interfaces
                .iter()
                .all(|port| port.socket_mode.as_deref() == Some("zero-copy"))
        );

        let channel = Channel("232.1.1.1:5000".parse().unwrap());
        let stream = Stream::start_paced(channel, &rig.peers["src"], &[&receiver]).unwrap();
        let count = repeats(200, 1000) as u64;
        for switch in 1..=count as u32 {
            router.apply(&version(switch)).unwrap();
            stream.advance(10).unwrap();
        }
        let report = stream.finish().unwrap();
        println!("NOTE: {report:?}; {} in XDP", packets_in_xdp(&router));
        assert!(report.is_exact(), "{report:?}\n{}", show(&router, "counters"));
        let sent = |port: usize| {
            show(&router, "interfaces")["interfaces"][port]["sent"]["packets"].as_u64().unwrap()
        };
        assert!(sent(0).min(sent(1)) >= count * 5 / 2 && packets_in_xdp(&router) >= count);
    });
}

#[test]
fn the_queues_that_virtio_adds_for_xdp_are_served_and_attached_once() {
    let machines = [(Kernel::V6_12, false), (Kernel::Newest, true)].map(|(kernel, zero_copy)| {
        Machine::new(kernel, &[Nic::Virtio { zero_copy, queues: 4 }; 2])
    });
    on(&machines, |machine| {
        let rig = cabled(&["a", "b"], "");
        let config = |offload| {
            let items = root(2, "", "sid = 15002\nbranch = [{ sid = 101, @b }]")
                + &rooted_here(&service("tv", 2, "ingress = [{ interface = \"a\" }]"));
            transit(&format!("cores = [0, 1]\noffload = \"{offload}\"")) + &expand(&items)
        };
        let mut router = rig.start(&config("off"));
        await_all_up(&router);
        let port = &show(&router, "interfaces")["interfaces"][0];
        let mode = if machine.kernel == Kernel::Newest { "zero-copy" } else { "copy" };
        assert_eq!(
            (&port["queue_workers"], &port["socket_mode"]),
            (&json!([0, 1, 0, 1]), &json!(mode))
        );
        let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
        // The host picks a queue by the flow. This outlasts several of the router's looks at its queues.
        let start = std::time::Instant::now();
        for offload in
            ["off", "on"].into_iter().cycle().take_while(|_| start.elapsed().as_secs() < 4)
        {
            router.apply(&config(offload)).unwrap();
            let udp = |ttl, flow| group_v4(ttl).udp_from(flow, &[7; 1300]);
            (0..100).for_each(|flow| sender.send(&arriving("a", IPV4, &udp(9, flow)).1).unwrap());
            let mut frames = collect(&receiver, 100, is_mpls);
            frames.sort();
            assert!(frames.into_iter().eq(
                (0..100).map(|flow| leaving("b", MPLS, &labels(&[(101, 0, 64)], &udp(8, flow))).1)
            ));
        }
        assert_eq!(reason_counts(&show(&router, "counters")), [].into());
        assert!(!router.log().contains("is down"), "{}", router.log());
        router.signal(Signal::SIGTERM).unwrap();
        assert!(router.wait_exit().unwrap().success());
    });
}

#[test]
fn overload_on_zero_copy_is_counted_to_the_packet_and_spares_the_host() {
    on(&[Machine::new(Kernel::Newest, &[Nic::Igb; 2])], |_| {
        let rig = cabled(&["a", "b"], "");
        rig.node.ip("address add 10.0.0.1/24 dev a").unwrap();
        rig.peers["a"].ip("address add 10.0.0.2/24 dev eth0").unwrap();
        // igb's own ring is as long.
        let router = rig.start(&transit("rx_ring = 256"));
        await_all_up(&router);
        let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
        router.signal(Signal::SIGSTOP).unwrap();
        for burst in 0..10 {
            (0..100).for_each(|flow| {
                sender.send(&arriving("a", MPLS, &packet(15000, 64, 100 * burst + flow)).1).unwrap()
            });
            run(rig.peers["a"].command("ping").args(["-c1", "-W20", "10.0.0.1"])).succeeded();
        }
        router.signal(Signal::SIGCONT).unwrap();
        assert_eq!(collect(&receiver, 256, is_mpls).len(), 256);
        await_shown(&router, "counters", "/drops/rx_overflow", 1000 - 256);
        assert_eq!(show(&router, "interfaces")["interfaces"][0]["fill_ring_empty"], 0);

        for plugged in [false, true] {
            guest::set_cable(1, plugged).unwrap();
            await_shown(
                &router,
                "interfaces",
                "/interfaces/1/state",
                if plugged { "up" } else { "down" },
            );
        }
        rig.assert_forwards(
            &arriving("a", MPLS, &packet(15000, 64, 0)),
            &leaving("b", MPLS, &packet(101, 63, 0)),
        );

        // The kernel does not remove a queue that has a socket, so the advice must stop the router first.
        let file = router.path("three.toml");
        run(rig.node.command("ethtool").args(["-L", "a", "combined", "3"])).succeeded();
        await_shown(&router, "interfaces", "/interfaces/0/queue_workers", json!([0, 0, 0]));
        std::fs::write(&file, transit("cores = [0, 1]")).unwrap();
        let mut doctor = rig.node.command(crate::support::cli::binary());
        let advice = run(doctor.arg("doctor").arg(file).arg("--socket").arg(router.socket_path()))
            .succeeded()
            .stdout;
        assert!(advice.contains("systemctl stop treesid && ethtool -L a combined 2"), "{advice}");
    });
}

#[test]
fn jumbo_frames_cross_real_drivers() {
    let nics = [Nic::VIRTIO, Nic::Igb, Nic::VIRTIO, Nic::E1000e];
    on(&[Machine::new(Kernel::Newest, &nics)], |_| {
        let rig = cabled(&USED, "mtu 9000");
        let router = rig.start(&all_roles("auto"));
        await_all_up(&router);
        forward_all_roles(&rig, &router, 9000);
        let igb = &show(&router, "interfaces")["interfaces"][1];
        assert_eq!(igb["fallbacks"][0], "generic XDP: igb has native mode only up to MTU 3046");
    });
}

/// mlx5 leaves a jumbo MTU's frames wholly outside the first buffer. The kernel's test run comes
/// nearest, and leaves only the Ethernet header there.
#[test]
fn headers_outside_the_first_buffer_are_read() {
    const PASS: u32 = 2;
    on(&[Machine::new(Kernel::Newest, &[])], |_| {
        let (mut steering, _) = treesid_bpf::load().unwrap();
        let port = PortEntry {
            id: 0,
            mac: own_mac("a"),
            sr: true,
            ip: true,
            ethernet: false,
            is_virtual: false,
            offload: false,
            cpumap: false,
            queue_cores: vec![0],
        };
        steering.set_port(1, Some(&port)).unwrap();
        let any = FlowKey { source: 0.into(), group: FlowKey::ANY_GROUP, vlan: 0, port: 0 };
        for key in
            [Key::Label(15000), Key::Sid("2001:db8:cccc::1".parse().unwrap()), Key::Flow(any)]
        {
            steering.stage(key, Action::WORKER).unwrap();
        }
        steering.commit().unwrap();
        let (v4, v6) = (ip("10.0.0.2", "10.0.0.1", 64), ip("2001:db8::1", "2001:db8::2", 64));
        let the_hosts = [
            arriving("a", 0x0806, &[1; 46]),
            arriving("a", IPV4, &v4.carrying(6, &[7; 2000])),
            arriving("a", IPV6, &v6.icmpv6(135, 0, 0, &[0; 24])),
            arriving("a", IPV6, &group_v6(1).icmpv6(131, 0, 0, &[0; 16])),
            arriving("a", MPLS, &packet(999, 64, 0)),
        ];
        let ours = [
            arriving("a", MPLS, &packet(15000, 64, 0)),
            arriving("a", IPV6, &v6.to("2001:db8:cccc::1").carrying(4, &[7; 60])),
            multicast("a", &group_v4(9), &[7; 2000]),
        ];
        for (frames, passes) in [(&the_hosts[..], true), (&ours, false)] {
            for (_, frame) in frames {
                assert_eq!(steering.test_run(frame, 14).unwrap() == PASS, passes, "{frame:02x?}");
            }
        }
        let counts = steering.counts(0).unwrap();
        assert_eq!((counts.host, counts.unknown_label, counts.no_socket), (4, 1, 3));
    });
}
