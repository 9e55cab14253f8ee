//! Bonds as ports: a root sends by one, and a leaf receives by another, over two cables.

use serde_json::json;
use treesid_lab::vm::{End, Kernel, Machine, Nic, guest};
use treesid_lab::{Channel, Namespace, RouterProcess, Stream, Tap, wait_until};

use super::{NO_HOLD, await_all_up, on, plug, silent_namespace};
use crate::live::probes::{Probes, silent_rig};
use crate::live::rig::*;
use crate::offline::live_live::{copy, delivery, leaf, passed_on};
use crate::support::cli::binary;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::Plane;
use crate::support::scale::repeats;

const MEMBERS: [&str; 2] = ["m0", "m1"];

struct Side {
    router: Namespace,
    host: Namespace,
}

impl Side {
    fn new(end: End, edge: &str, address: &str) -> Self {
        let side = Self { router: silent_namespace(), host: silent_namespace() };
        side.router.veth(edge, "").join(side.host.veth("eth0", "")).unwrap();
        side.host
            .ip(&format!("address add {address}/24 dev eth0\nroute add default dev eth0"))
            .unwrap();
        MEMBERS
            .iter()
            .enumerate()
            .for_each(|(cable, name)| plug(cable, end, &side.router, name, ""));
        side
    }

    fn bond(&self, mac: Mac, options: &str) {
        let _ = self.router.ip("link del dev b");
        let members =
            MEMBERS.map(|name| format!("link set dev {name} down\nlink set dev {name} master b\n"));
        let bond = format!("link add name b address {} type bond {options}\n", mac_text(mac));
        self.router.ip(&(bond + &members.concat() + "link set dev b up")).unwrap();
    }
}

fn member_states(router: &RouterProcess) -> Vec<String> {
    let port = router.client().interfaces().unwrap().interfaces.remove(0);
    port.members.into_iter().map(|member| member.state).collect()
}

#[track_caller]
fn await_members(routers: [&RouterProcess; 2], expected: [&str; 2]) {
    for router in routers {
        let waited = wait_until("the members", || Ok(member_states(router) == expected));
        assert!(
            waited.is_ok(),
            "not {expected:?}: {:#}\n{}",
            show(router, "interfaces"),
            router.log()
        );
    }
}

fn packets_on(side: &Side, member: &str) -> u64 {
    let ran = crate::support::cli::run(
        side.router.command("ip").args(["-j", "-s", "link", "show", member]),
    );
    ran.json()[0]["stats64"]["rx"]["packets"].as_u64().unwrap()
}

#[test]
fn a_bond_forwards_by_its_members_and_outlives_one() {
    on(
        &[Kernel::Newest, Kernel::V6_1].map(|kernel| Machine::new(kernel, &[Nic::Igb; 2]))
            [..repeats(1, 2)],
        |machine| {
            let (near, far) = (
                Side::new(End::Near, "src", "198.51.100.1"),
                Side::new(End::Far, "rx", "203.0.113.1"),
            );
            let items = root(1, "", "sid = 15000\nbranch = [{ sid = 101, @b }]")
                + &rooted_here(&service("tv", 1, "ingress = [{ interface = \"src\" }]"));
            let at_root = interfaces(&["b", "src"]) + &neighbor("b") + &expand(&items) + NO_HOLD;
            let lacp_path = if machine.kernel == Kernel::V6_1 { "xdp" } else { "workers" };
            let at_leaf = interfaces(&["b", "rx"])
                + &segment(1, "sid = 101\nleaf = true")
                + &service("tv", 1, "egress = [\"rx\"]");
            let channel = |port: u16| Channel(format!("232.1.1.1:{port}").parse().unwrap());

            for (options, second, path) in [
                ("mode active-backup miimon 100", "standby", "xdp"),
                ("mode 802.3ad miimon 100 lacp_rate fast", "active", lacp_path),
            ] {
                let offload = if path == "xdp" { "on" } else { "off" };
                let at_root = with_dataplane(&at_root, &format!("offload = \"{offload}\""));
                near.bond(own_mac("b"), options);
                far.bond(peer_mac("b"), options);
                let [root, leaf] = [(&near, &at_root), (&far, &at_leaf)].map(|(side, config)| {
                    RouterProcess::start(binary(), &side.router, config).unwrap()
                });
                if second == "standby" {
                    for side in [&near, &far] {
                        wait_until("m0 to be up", || {
                            Ok(side.router.ip("link set dev b type bond active_slave m0").is_ok())
                        })
                        .unwrap();
                    }
                }
                await_members([&root, &leaf], ["active", second]);
                for router in [&root, &leaf] {
                    await_all_up(router);
                    let members =
                        router.client().interfaces().unwrap().interfaces.remove(0).members;
                    assert!(
                        !members.is_empty()
                            && members
                                .iter()
                                .all(|member| member.xdp_mode.as_deref() == Some("native")),
                        "{members:?}"
                    );
                }

                // Flows share the members that are active, and each arrives whole.
                let by_first_member = Vec::from_iter((5000..5012).filter(|&port| {
                    let before = packets_on(&far, MEMBERS[0]);
                    let stream =
                        Stream::start_paced(channel(port), &near.host, &[&far.host]).unwrap();
                    stream.advance(50).unwrap();
                    assert!(
                        stream.finish().unwrap().is_exact(),
                        "{options}: {}",
                        show(&leaf, "counters")
                    );
                    packets_on(&far, MEMBERS[0]) - before >= 50
                }));
                let expected = if second == "active" { 2..=10 } else { 12..=12 };
                assert!(
                    expected.contains(&by_first_member.len()),
                    "{options}: {by_first_member:?}"
                );

                if second == "standby" {
                    // A switch floods a frame to both members.
                    let frame =
                        leaving("b", MPLS, &labels(&[(101, 0, 9)], &group_v4(9).udp(&[7; 40]))).1;
                    let receiver = Tap::open(&far.host, "eth0").unwrap();
                    MEMBERS.iter().for_each(|member| {
                        Tap::open(&near.router, member).unwrap().send(&frame).unwrap()
                    });
                    await_shown(&leaf, "counters", "/to_kernel/standby_member", 1);
                    assert_eq!(collect(&receiver, 1, |frame| frame.ends_with(&[7; 40])).len(), 1);
                }

                // No control thread has a part in the failover.
                let streams = [by_first_member[0], by_first_member[1]].map(|port| {
                    Stream::start_paced(channel(port), &near.host, &[&far.host]).unwrap()
                });
                streams[0].advance(100).unwrap();
                let busy = [&root, &leaf].map(HeldThread::control_of);
                guest::set_cable(0, false).unwrap();
                streams.iter().for_each(|stream| stream.advance(500).unwrap());
                drop(busy);
                for report in streams.map(|stream| stream.finish().unwrap()) {
                    let lost = report.sent - report.leaves[0].received;
                    println!("NOTE: {options}: {lost} of {} lost", report.sent);
                    assert!(
                        report.leaves[0].duplicates == 0 && lost <= 60,
                        "{options}: {report:?}"
                    );
                }
                await_members([&root, &leaf], ["down", "active"]);
                // Only what arrives while no member sends goes to a worker.
                let received = root.client().counters().unwrap().total.received.packets;
                assert_eq!(
                    packets_in_xdp(&root) + 120 >= received,
                    path == "xdp",
                    "{:#}",
                    show(&root, "segments")
                );

                // A member leaves and joins again while the other carries the traffic.
                let stream = Stream::start_paced(channel(5000), &near.host, &[&far.host]).unwrap();
                for change in
                    ["link set dev m0 nomaster", "link set dev m0 down\nlink set dev m0 master b"]
                {
                    far.router.ip(change).unwrap();
                    let count = if change.ends_with("nomaster") { 1 } else { 2 };
                    wait_until("the members", || Ok(member_states(&leaf).len() == count)).unwrap();
                    stream.advance(100).unwrap();
                }
                assert!(stream.finish().unwrap().is_exact(), "{options}");
                assert_eq!(show(&leaf, "interfaces")["frames_lost"], 0);
                guest::set_cable(0, true).unwrap();
            }

            // In the other modes the kernel's own bond device is the port, and the workers send by it.
            near.bond(own_mac("b"), "mode balance-rr miimon 100");
            far.bond(peer_mac("b"), "mode balance-rr miimon 100");
            let routers = [(&near, &at_root), (&far, &at_leaf)].map(|(side, config)| {
                RouterProcess::start(binary(), &side.router, config).unwrap()
            });
            routers.iter().for_each(await_all_up);
            assert_eq!(
                show(&routers[1], "interfaces")["interfaces"][0]["xdp_mode"],
                json!("generic")
            );
            let stream = Stream::start_paced(channel(5000), &near.host, &[&far.host]).unwrap();
            stream.advance(200).unwrap();
            assert!(stream.finish().unwrap().is_exact(), "{}", show(&routers[1], "counters"));
        },
    );
}

#[test]
fn a_live_live_bud_that_delivers_by_a_bond_passes_on_second_copies() {
    on(&[Machine::new(Kernel::Newest, &[])], |_| {
        let (rig, plane) = (silent_rig(), Plane::Mpls);
        let mut probes = Probes::open(&rig);
        let cables = [("rx", "m0"), ("rx2", "m1")];
        let renamed = cables.map(|(port, member)| {
            format!("link set dev {port} down\nlink set dev {port} name {member}\n")
        });
        let mac = mac_text(own_mac("rx"));
        let bond = format!("link add name rx up address {mac} type bond mode active-backup\n");
        let joined = MEMBERS.map(|member| format!("link set dev {member} master rx\n"));
        rig.node.ip(&(renamed.concat() + &bond + &joined.concat())).unwrap();
        let items = expand(&leaf(plane, "window_milliseconds = 60000"));
        let config = interfaces(&["a", "b", "c", "rx"]) + &neighbor("c") + &items + NO_HOLD;
        for (cable, member) in cables {
            rig.node.ip(&format!("link set dev rx type bond active_slave {member}")).unwrap();
            let router = rig.start(&config);
            await_all_up(&router);
            probes.assert_answer(&[copy(plane, 1, 7)], &[(cable, delivery(7).1)], member);
            probes.assert_answer(&[copy(plane, 2, 7)], &[passed_on(plane, 7)], member);
            assert_eq!(packets_in_xdp(&router), 2, "{:#}", show(&router, "segments"));
        }
    });
}
