//! Beside an IGP, on the same ports.

use super::prober::Prober;
use super::rig::*;
use crate::support::frr::Frr;
use crate::support::node::*;
use crate::support::plane::{Plane, srv6_sid_of};

#[test]
fn an_srv6_branch_follows_the_route_when_ospf_moves_it() {
    let rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(
        &(interfaces(&["a", "b", "c"])
            + &Plane::Srv6.expand(&segment(1, "sid = $15000\nbranch = [{ sid = $501 }]"))),
    );
    let on_link = |port: &str, cost: u32| {
        format!(
            "interface {port}\nipv6 ospf6 area 0\nipv6 ospf6 network point-to-point\nipv6 ospf6 hello-interval 1\nipv6 ospf6 cost {cost}\nexit\n"
        )
    };
    let start = |host, id: u8, links: String| {
        let frr = Frr::start(host, &["zebra", "ospf6d"]);
        frr.vtysh(&format!(
            "configure terminal\nrouter ospf6\nospf6 router-id 192.0.2.{id}\nexit\n{links}"
        ));
        frr
    };
    // Both neighbors lead to the downstream SID.
    let _neighbors = [("b", 8), ("c", 9)].map(|(port, id)| {
        rig.peers[port].ip(&format!("address add {}/128 dev lo", srv6_sid_of(501))).unwrap();
        start(&rig.peers[port], id, on_link("eth0", 1) + "interface lo\nipv6 ospf6 area 0")
    });
    let (own, mut prober) =
        (start(&rig.node, 2, on_link("b", 10) + &on_link("c", 20)), Prober::new(&rig, Plane::Srv6));
    for (cost, port) in [(10, "b"), (30, "c"), (10, "b")] {
        own.vtysh(&format!("configure terminal\ninterface b\nipv6 ospf6 cost {cost}"));
        await_shown(&router, "segments", "/segments/0/branches/0/paths/0/interface", port);
        prober.awaits(15000, &[(port, &[501])]);
    }
}
