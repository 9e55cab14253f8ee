//! What must not cross: labels and SIDs from outside, and packets that go round.

use serde_json::json;
use treesid_lab::RouterProcess;

use super::protection::on_each_path;
use super::rig::*;
use crate::support::cli::binary;
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::sids_of;

#[test]
fn an_edge_port_cannot_inject_a_label_or_a_sid() {
    on_each_path(|rig, plane, _| {
        let items = root(1, "binding_sid = $15999", "sid = $15001\nbranch = [{ sid = $501, @b }]")
            + &rooted_here(&service(
                "tv",
                1,
                "ingress = [{ interface = \"src\", group = \"232.1.1.9\" }]",
            ))
            + &segment(2, "sid = $15002\nbranch = [{ sid = $502, @b }]")
            + &sr_policy(1, "binding_sid = $15003", &["{ segments = [$503], @b }"]);
        let router = rig.start(&config(&plane.expand(&items)));
        let (core, sids) = (rig.tap("b"), [15999, 15001, 15002, 15003]);
        for port in ["src", "rx"] {
            let edge = rig.tap(port);
            for (_, frame) in sids.map(|sid| plane.packet(sid, 1, 0)) {
                let to = |mac: Mac| [&mac[..], &frame[6..]].concat();
                let own = to(own_mac(port));
                let disguises = [
                    to([0xff; 6]),
                    tagged(0, &own),
                    tagged(7, &own),
                    tagged(0, &tagged(0, &own)),
                    own,
                ];
                disguises.iter().for_each(|frame| edge.send(frame).unwrap());
            }
        }
        // Two ports, four SIDs, and the three forms that are in no VLAN and have at most one tag.
        await_shown(&router, "counters", "/drops/not_sr_interface", 24);
        rig.tap("a").send(&plane.packet(15002, 1, 0).1).unwrap();
        let is_copy =
            |frame: &Bytes| frame[..6] == peer_mac("b") && frame.len() > 60 && frame[20] != 58;
        assert_eq!(
            Vec::from_iter(collect(&core, 1, is_copy).iter().map(|frame| sids_of(frame))),
            [[502]]
        );
        await_shown(&router, "counters", "/sent/packets", 1);
    });
}

/// No router can see that two others' segments point at each other.
#[test]
fn a_looped_tree_dies_by_its_ttl() {
    on_each_path(|rig, plane, offload| {
        let router = rig.start(&config(
            &plane.expand(&segment(1, "sid = $15001\nbranch = [{ sid = $15002, @b }]")),
        ));
        let back = segment(
            1,
            "sid = $15002\nbranch = [{ sid = $15001, interface = \"eth0\", next_hop = \"fe80::1\" }]",
        );
        let other = format!(
            "[node]\naddress = \"192.0.2.9\"\n[[interface]]\nname = \"eth0\"\nsr = true\n{}",
            plane.expand(&back)
        );
        let other = RouterProcess::start(binary(), &rig.peers["b"], &other).unwrap();
        await_shown(&other, "segments", "/segments/0/state", "up");
        rig.tap("a").send(&plane.packet(15001, 1, 0).1).unwrap();
        // It arrives with 64, and the copies have 63 down to 1.
        await_shown(&other, "counters", "/drops/ttl_expired", 1);
        let sent =
            [&router, &other].map(|router| show(router, "counters")["sent"]["packets"].take());
        assert_eq!(sent, [json!(32), json!(31)], "{offload}");
    });
}
