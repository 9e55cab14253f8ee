//! Ports that come late, have other names, or are part of something else.

use serde_json::json;
use treesid_lab::RouterProcess;

use super::{DATA, assert_transit_forwards, transit};
use crate::live::bfd::{await_sessions, session};
use crate::live::prober::Prober;
use crate::live::rig::*;
use crate::support::cli::binary;
use crate::support::node::*;
use crate::support::packets::{MPLS, ethernet, labels};
use crate::support::plane::{Plane, srv6_sid_of};

const REASON: &str = "/segments/0/branches/0/reason";

pub fn with_optional(config: &str, port: &str) -> String {
    let name = format!("name = \"{port}\"\n");
    config.replace(&name, &format!("{name}optional = true\n"))
}

fn renamed(config: &str, port: &str, name: &str) -> String {
    config.replace(&format!("\"{port}\""), &format!("\"{name}\""))
}

#[test]
fn the_router_goes_on_without_an_optional_port_and_takes_it_when_it_comes() {
    let mut rig = Rig::new(&["a", "b"]);
    let tree = segment(1, "sid = 15000\nbranch = [{ sid = 101, @b }, { sid = 102, @c }]");
    let file = |ports: &[&str]| with_optional(&(interfaces(ports) + &expand(&tree)), "c");
    let router = rig.start(&file(&["a", "b", "c"]));
    await_logged(&router, "interface c does not exist");
    await_shown(&router, "interfaces", "/interfaces/2/reason", "it does not exist");
    assert_transit_forwards(&rig);
    rig.connect("c", "");
    Prober::new(&rig, Plane::Mpls).awaits(15000, &[("b", &[101]), ("c", &[102])]);

    let more = file(&["a", "b", "c", "rx"]);
    let refusal = format!("{:#}", router.apply(&more).unwrap_err());
    assert!(
        refusal.contains("rx does not exist") && refusal.contains("optional = true"),
        "{refusal}"
    );
    router.apply(&with_optional(&more, "rx")).unwrap();
    rig.connect("rx", "");
    await_shown(&router, "interfaces", "/interfaces/3/state", "up");
}

#[test]
fn an_alternative_name_serves_for_neighbors_routes_and_bfd() {
    let rig = Rig::new(&["a", "b", "c"]);
    let (far, altname) = (srv6_sid_of(501), "link property add dev");
    rig.node
        .ip(&format!(
            "{altname} a altname west\n{altname} b altname east\n{altname} b altname enp1s0f0\n\
             {altname} c altname north\nroute add {far} via fe80::2 dev b"
        ))
        .unwrap();
    let neighbor = interfaces(&["b"]) + &session("b", "10.0.1.1", "");
    let _neighbor =
        RouterProcess::start(binary(), &rig.peers["b"], &renamed(&neighbor, "b", "eth0")).unwrap();
    let routed = Plane::Srv6.expand(&segment(2, "sid = $15000\nbranch = [{ sid = $501 }]"));
    let file = transit() + &routed + &session("b", "10.0.1.2", "");
    let file = renamed(&renamed(&file, "a", "west"), "b", "east");
    let router = rig.start(&file);
    await_sessions(&router, 1, "state", json!("up"));
    assert_transit_forwards(&rig);
    let mut prober = Prober::new(&rig, Plane::Srv6);
    prober.awaits(15000, &[("b", &[501])]);
    await_shown(&router, "segments", "/segments/1/branches/0/paths/0/interface", "east");

    // The route is there before the port, and the second name comes after both.
    rig.node.ip(&format!("route replace {far} via fe80::2 dev c")).unwrap();
    let with = |name: &str| format!("{file}[[interface]]\nname = \"{name}\"\noptional = true\n");
    router.apply(&with("north")).unwrap();
    prober.awaits(15000, &[("c", &[501])]);
    router.apply(&with("south")).unwrap();
    let reason = "the route leaves by c, which is not an [[interface]]";
    await_shown(&router, "segments", "/segments/1/branches/0/reason", reason);
    rig.node.ip(&format!("{altname} c altname south")).unwrap();
    prober.awaits(15000, &[("c", &[501])]);

    let refusal = format!("{:#}", router.apply(&with("b")).unwrap_err());
    assert!(refusal.contains("b and east are names of one interface"), "{refusal}");
    let refusal = format!("{:#}", router.apply(&renamed(&file, "east", "b")).unwrap_err());
    assert!(refusal.contains("is using b under its other name, east"), "{refusal}");
}

#[test]
fn a_port_under_a_bridge_or_a_macvlan_names_that_device_which_then_works() {
    const UPPER_MAC: [u8; 6] = [2, 0, 0, 0, 9, 9];
    let device = format!("name upper address {} up", mac_text(UPPER_MAC));
    for stack in [
        format!("link add {device} type bridge\nlink set dev b master upper"),
        format!("link add link b {device} type macvlan"),
    ] {
        let rig = Rig::new(&["a", "b"]);
        let addresses = "address flush dev b\naddress add 10.0.1.1/24 dev upper";
        rig.node.ip(&format!("{stack}\n{addresses}")).unwrap();
        let file = transit() + &expand(&segment(2, "sid = 15002\nbranch = [{ sid = 102, @a }]"));
        let router = rig.start(&file);
        let advice =
            "interface b is under upper, which has the addresses; use upper as the interface";
        await_logged(&router, advice);
        assert!(ask(&router, "show interfaces").stdout.contains(advice));
        if stack.contains("bridge") {
            await_shown(&router, "segments", REASON, advice);
        }

        router.apply(&renamed(&file, "b", "upper")).unwrap();
        let stack = |label, ttl| labels(&[(label, 0, ttl)], DATA);
        rig.assert_forwards(
            &arriving("a", MPLS, &stack(15000, 64)),
            &("b", ethernet(peer_mac("b"), UPPER_MAC, MPLS, &stack(101, 63))),
        );
        rig.assert_forwards(
            &("b", ethernet(UPPER_MAC, peer_mac("b"), MPLS, &stack(15002, 64))),
            &leaving("a", MPLS, &stack(102, 63)),
        );
        assert!(!ask(&router, "show interfaces").stdout.contains("is under"));
    }
}

#[test]
fn a_bridge_member_works_as_an_edge_and_so_does_a_parent_with_its_own_address() {
    let rig = Rig::new(&["a", "b", "src", "rx"]);
    rig.node
        .ip("link add name lan up type bridge\nlink set dev src master lan\nlink set dev rx master lan\n\
             link add link b name guest up type macvlan\naddress add 10.9.0.1/24 dev guest")
        .unwrap();
    let edges = "[[interface]]\nname = \"src\"\n[[interface]]\nname = \"rx\"\n";
    let tv =
        rooted_here(&service("tv", 2, "ingress = [{ interface = \"src\" }]\negress = [\"rx\"]"));
    let router = rig.start(&(transit() + edges + &root(2, "", "sid = 15002\nleaf = true") + &tv));
    rig.assert_forwards(
        &multicast("src", &group_v4(9), DATA),
        &delivered("rx", &group_v4(8), DATA),
    );
    assert_transit_forwards(&rig);
    assert!(!router.log().contains("is under"), "{}", router.log());
}
