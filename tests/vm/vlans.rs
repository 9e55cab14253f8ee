//! VLANs on NICs that strip and filter tags, as they do by default.

use treesid_lab::vm::{Kernel, Machine, Nic};
use treesid_lab::{Tap, wait_until};

use super::{NO_HOLD, await_all_up, cabled, on};
use crate::live::rig::*;
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::packets::*;

const DATA: &[u8] = &[7; 1200];

#[test]
fn subinterfaces_and_vlan_ingresses_work_beside_their_parents_whatever_the_offloads() {
    let machines = [(Kernel::V6_12, Nic::E1000e), (Kernel::Newest, Nic::Igb)]
        .map(|(kernel, nic)| Machine::new(kernel, &[nic; 2]));
    on(&machines, |_| {
        // `a` is an SR port with the edge `a.20` on it, and `src` an edge with the SR port `src.10`.
        let rig = cabled(&["a", "src"], "");
        for (port, id) in [("a", 20), ("src", 10)] {
            rig.node
                .ip(&format!("link add link {port} name {port}.{id} up type vlan id {id}"))
                .unwrap();
            rig.peers[port]
                .ip(&format!("link add link eth0 name vlan up type vlan id {id}"))
                .unwrap();
        }
        let subinterfaces =
            "[[interface]]\nname = \"a.20\"\n[[interface]]\nname = \"src.10\"\nsr = true\n";
        let to_vlan = "{ sid = 102, interface = \"src.10\", next_hop = \"fe80::2\" }";
        let items = root(1, "", &format!("sid = 15001\nbranch = [{to_vlan}]"))
            + &rooted_here(&service(
                "in",
                1,
                "ingress = [{ interface = \"a.20\" }, { interface = \"src\", vlan = 30 }]",
            ))
            + &segment(2, "sid = 15002\nleaf = true")
            + &service("out", 2, "egress = [\"a.20\"]")
            + &neighbor("src").replace("\"src\"", "\"src.10\"")
            + NO_HOLD;
        // The parents come second, when their subinterfaces already have the program.
        let mut router = rig.start(&(interfaces(&[]) + subinterfaces));
        router.apply(&(interfaces(&["a", "src"]) + subinterfaces + &items)).unwrap();
        await_all_up(&router);

        let strips = |port| {
            run(rig.node.command("ethtool").args(["-k", port]))
                .stdout
                .contains("rx-vlan-offload: on")
        };
        let on_vlan = |port| Tap::open(&rig.peers[port], "vlan").unwrap();
        let (at_a, at_src) = (on_vlan("a"), on_vlan("src"));
        let labelled =
            |port| arriving(port, MPLS, &labels(&[(15002, 0, 9)], &group_v4(9).udp(DATA))).1;
        let send = |port, frame: &[u8]| rig.tap(port).send(frame).unwrap();
        let expect = |tap: &Tap, (_, frame): On| {
            assert!(
                collect(tap, 1, |frame| frame.ends_with(DATA)) == [frame],
                "{}",
                show(&router, "counters")
            );
        };
        let rooted = || leaving("src", MPLS, &labels(&[(102, 0, 64)], &group_v4(8).udp(DATA)));
        for round in 1..=2 {
            // Each NIC is reset as its offload changes.
            rig.assert_forwards(&("a", labelled("a")), &delivered("a", &group_v4(8), DATA));
            let probe = tagged(30, &multicast("src", &group_v4(9), &[1; 40]).1);
            wait_until("the VLAN to pass", || {
                send("src", &probe);
                Ok(!at_src.received()?.is_empty())
            })
            .unwrap();
            at_a.received().unwrap();

            send("a", &tagged(20, &multicast("a", &group_v4(9), DATA).1));
            expect(&at_src, rooted());
            // The kernel has no device for this VLAN, so the NIC's filter would drop it.
            send("src", &tagged(30, &multicast("src", &group_v4(9), DATA).1));
            expect(&at_src, rooted());
            send("src", &tagged(10, &labelled("src")));
            expect(&at_a, delivered("a", &group_v4(8), DATA));
            // A label from the edge VLAN must not pass for one from its SR parent.
            send("a", &tagged(20, &labelled("a")));
            await_shown(&router, "counters", "/interfaces/1/drops/not_sr_interface", round);
            assert_eq!(show(&router, "counters")["drops"]["not_sr_interface"], round);

            for port in ["a", "src"] {
                run(rig.node.command("ethtool").args(["-K", port, "rxvlan", "on"])).succeeded();
                wait_until("rxvlan to be off again", || Ok(!strips(port))).unwrap();
            }
        }
        router.signal(nix::sys::signal::Signal::SIGTERM).unwrap();
        router.wait_exit().unwrap();
        assert!(strips("a") && strips("src"));
    });
}
