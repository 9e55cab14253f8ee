//! The seven routers and their controller, with plain sockets as sources and receivers.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use nix::sys::signal::Signal;
use treesid_lab::appendix::{CHANNEL, ControlledLab, EDGES, ROOT, SOURCE_V6};
use treesid_lab::{Channel, Member, Namespace, Stream, Tap, wait_clean};
use treesid_management::views::VpnView;

use super::*;
use crate::support::captures::tshark_fields;
use crate::support::cli::binary;

const TREES: &str = "[trees]\ndrain_milliseconds = 400\n";
/// The hosts name no source, so that one kind of socket serves for both families.
const QUICK: &str = r#"switch_delay_milliseconds = 300
[membership]
last_member_query_milliseconds = 100
source_map = [
    { group = "232.0.0.0/8", sources = ["198.51.100.1"] },
    { group = "ff3e::/32", sources = ["2001:db8:5::1"] },
]
"#;

fn start(tables: &str, config: impl Fn(u8) -> String) -> ControlledLab {
    ControlledLab::start_vpn(binary(), tables, config).unwrap()
}

fn mesh(router: u8) -> String {
    ControlledLab::vpn_config(router, QUICK)
}

fn stream(lab: &ControlledLab, channel: Channel) -> Stream {
    Stream::start_paced(channel, lab.lab.host(ROOT), &[]).unwrap()
}

#[track_caller]
fn join(lab: &ControlledLab, stream: &Stream, leaf: u8) -> Member {
    stream.join(lab.lab.host(leaf), None).unwrap_or_else(|error| {
        panic!("{error}: {:#?}", [ROOT, leaf].map(|router| lab.vpn(router)))
    })
}

#[track_caller]
fn leave_exactly(member: Member) {
    let report = member.leave().unwrap();
    assert!(report.is_exact(), "{report:?}");
}

/// Receivers come and go in both families. Each stream moves to a tree that reaches only them.
fn assert_trees_follow_receivers(lab: &ControlledLab) {
    lab.wait_vpn_up().unwrap();
    let v6 = Channel(SocketAddr::new("ff3e::8000:1".parse::<IpAddr>().unwrap(), 5000));
    for channel in [CHANNEL, v6] {
        let (stream, group) = (stream(lab, channel), channel.0.ip());
        let six = join(lab, &stream, 6);
        lab.wait_selective(group, &[6]).unwrap();
        let (two, seven) = (join(lab, &stream, 2), join(lab, &stream, 7));
        lab.wait_selective(group, &[2, 6, 7]).unwrap();
        leave_exactly(two);
        lab.wait_selective(group, &[6, 7]).unwrap();
        let policies = lab.lab.router(ROOT).client().policies().unwrap().policies;
        let shown = policies.iter().map(|it| format!("{} {:?}", it.state, it.leaves));
        assert_eq!(
            Vec::from_iter(shown),
            ["up [192.0.2.2, 192.0.2.6, 192.0.2.7]", "up [192.0.2.6, 192.0.2.7]"]
        );
        [six, seven].into_iter().for_each(leave_exactly);
        lab.wait_selective(group, &[]).unwrap();
    }
    for router in 1..=7 {
        let segments = lab.lab.router(router).client().segments().unwrap().segments;
        assert!(segments.iter().all(|it| it.tree_id == 1_000_001), "{segments:#?}");
    }
}

#[test]
fn in_a_mesh_mpls_trees_follow_the_receivers_and_tshark_reads_the_routes() {
    let _guard = exclusive();
    let lab = start(TREES, |router| ControlledLab::config_without_service(router, ""));
    let taps =
        [("r1", 2), ("r6", 1)].map(|(from, to)| (Tap::open(&lab.namespace, from).unwrap(), to));
    EDGES.iter().for_each(|&router| lab.lab.router(router).apply(&mesh(router)).unwrap());
    assert_trees_follow_receivers(&lab);

    let is_bgp = |frame: &Bytes| frame[12..14] == [8, 0] && frame.get(66..82) == Some(&[0xff; 16]);
    let sent = |(tap, to): (Tap, u8)| {
        tap.received().unwrap().into_iter().filter(move |frame| is_bgp(frame) && frame[33] == to)
    };
    let frames = Vec::from_iter(taps.into_iter().flat_map(sent));
    let fields = [
        "_ws.expert.message",
        "bgp.type",
        "bgp.mcast_vpn_nlri_route_type",
        "bgp.mcast_vpn_nlri_source_addr_ipv4",
        "bgp.mcast_vpn_nlri_source_addr_ipv6",
        "bgp.update.path_attribute.pmsi.tunnel.type",
        "bgp.update.path_attribute.mp_reach_nlri.afi",
        "bgp.update.path_attribute.mp_unreach_nlri.afi",
    ];
    let rows = tshark_fields(&frames, &fields);
    let column = |at| {
        let values = rows.iter().flat_map(|row| row.split('\t').nth(at).unwrap().split(','));
        Vec::from_iter(BTreeSet::from_iter(values.filter(|value| !value.is_empty())))
    };
    // tshark 4.0 knows no SR P2MP tunnel, nor that an IPv6 route may have a PE's IPv4 address (RFC 6515).
    for row in &rows {
        let values = Vec::from_iter(row.split('\t'));
        let has_ipv6 = values[6..].iter().any(|families| families.contains('2'));
        let is_known = |remark: &str| match remark {
            "" | "Tunnel type 12 wrong" => true,
            "Graceful Restart Capability supported in Helper mode only" => true,
            "Unknown Next Hop length (4 bytes)" | "Malformed Packet (Exception occurred)" => {
                has_ipv6
            }
            _ => false,
        };
        assert!(values[0].split(',').all(is_known), "{row}");
    }
    assert_eq!(column(1), ["1", "2", "4"]);
    assert_eq!(column(2), ["1", "3", "4", "7"]);
    assert_eq!((column(3), column(4)), (vec![SOURCE], vec![SOURCE_V6.to_string().as_str()]));
    assert_eq!(column(5), ["12"]);
}

#[test]
fn through_a_reflector_srv6_trees_follow_the_receivers() {
    let _guard = exclusive();
    let lab = start(&format!("{TREES}dataplane = \"srv6\"\n"), |router| {
        let tables = ControlledLab::vpn_tables(router, &[100]);
        let more = if tables.is_empty() { "" } else { QUICK };
        ControlledLab::config_without_service(router, &(tables + more))
    });
    reflector::start(&lab.namespace, EDGES.len());
    assert_trees_follow_receivers(&lab);
    let bgp = show(lab.lab.router(6), "bgp");
    let tunnels = bgp["routes"].as_array().unwrap().iter().filter_map(|it| it["tunnel"].as_str());
    assert_eq!(tunnels.filter(|tunnel| tunnel.contains("SRv6")).count(), 8, "{bgp:#}");
    assert!(bgp["neighbors"][0]["looped_routes"].as_u64() > Some(0), "{bgp:#}");
}

#[test]
fn a_receiver_that_the_pce_cannot_add_is_served_and_a_restarted_root_comes_back() {
    let _guard = exclusive();
    let folder = tempfile::tempdir().unwrap();
    let state = format!("[state]\ndirectory = {:?}\n", folder.path());
    let mut lab = start(TREES, |router| mesh(router) + if router == ROOT { &state } else { "" });
    lab.wait_vpn_up().unwrap();
    let (stream, group) = (stream(&lab, CHANNEL), CHANNEL.0.ip());
    let six = join(&lab, &stream, 6);
    lab.wait_selective(group, &[6]).unwrap();

    lab.controller.signal(Signal::SIGSTOP).unwrap();
    let seven = join(&lab, &stream, 7);
    assert_eq!(lab.vpn(ROOT).unwrap().streams[0].tree.as_deref(), Some("inclusive"));
    lab.controller.signal(Signal::SIGCONT).unwrap();
    lab.wait_selective(group, &[6, 7]).unwrap();
    leave_exactly(seven);

    lab.lab.router_mut(ROOT).restart().unwrap();
    lab.wait_vpn_up().unwrap();
    lab.wait_selective(group, &[6]).unwrap();
    leave_exactly(join(&lab, &stream, 6));
    assert_eq!(six.leave().unwrap().duplicates, 0);
}

/// Gives a router an interface `second`, and returns the host behind it.
fn second_host(lab: &ControlledLab, router: u8, own: &str, host_address: &str) -> Namespace {
    let (node, host) = (lab.lab.namespace(router), Namespace::new().unwrap());
    node.veth("second", "").join(host.veth("eth0", "")).unwrap();
    node.ip(&format!("address add {own}/24 dev second")).unwrap();
    host.ip(&format!("address add {host_address}/24 dev eth0\nroute add default dev eth0"))
        .unwrap();
    host
}

#[test]
fn two_vpns_with_the_same_addresses_each_get_only_their_own_packets() {
    let _guard = exclusive();
    let lab = start(TREES, mesh);
    let source = second_host(&lab, ROOT, "198.51.100.253", SOURCE);
    let receiver = second_host(&lab, 6, "203.0.113.253", "203.0.113.6");
    let radio = "[[interface]]\nname = \"second\"\n[[mvpn]]\nname = \"radio\"\nroute_target = \"65000:2\"\ninterfaces = [\"second\"]\ninclusive = false\n";
    for router in [ROOT, 6] {
        lab.lab.router(router).apply(&(mesh(router) + radio)).unwrap();
    }
    let (tv, radio) = (stream(&lab, CHANNEL), Stream::start_paced(CHANNEL, &source, &[]).unwrap());
    // Both number their packets alike, so one in the wrong VPN would be a duplicate there.
    let members = [join(&lab, &tv, 6), radio.join(&receiver, None).unwrap()];
    wait_until("both selective trees", || {
        let vpns = lab.lab.router(ROOT).client().mvpn()?.vpns;
        Ok(vpns.iter().all(|vpn| vpn.streams[0].tree.as_deref() == Some("selective")))
    })
    .unwrap();
    [&tv, &radio].iter().for_each(|stream| stream.advance(2000).unwrap());
    members.into_iter().for_each(leave_exactly);
}

#[test]
fn two_roots_on_the_sources_lan_give_a_receiver_one_stream() {
    let _guard = exclusive();
    let lab = start(TREES, mesh);
    lab.wait_vpn_up().unwrap();
    // The source's host bridges R1's link to a new one of R2.
    let (lan, source) = (lab.lab.host(ROOT), Namespace::new().unwrap());
    lab.lab.namespace(2).veth("second", "").join(lan.veth("r2", "")).unwrap();
    source.veth("eth0", "").join(lan.veth("source", "")).unwrap();
    source.ip("address add 198.51.100.1/24 dev eth0\nroute add default dev eth0").unwrap();
    lab.lab.namespace(2).ip("address add 198.51.100.253/24 dev second").unwrap();
    let ports = ["eth0", "r2", "source"].map(|port| format!("link set dev {port} master lan\n"));
    let bridge = "address flush dev eth0\nlink add lan up type bridge mcast_snooping 0\n";
    lan.ip(&(bridge.to_owned() + &ports.concat())).unwrap();
    let stream = Stream::start_paced(CHANNEL, &source, &[]).unwrap();
    let seven = join(&lab, &stream, 7);
    lab.wait_selective(CHANNEL.0.ip(), &[7]).unwrap();

    let await_root = |root: u8| {
        let is_settled = |vpn: &VpnView| {
            let stream = &vpn.streams[0];
            stream.upstream == Some([192, 0, 2, root].into()) && stream.next_upstream.is_none()
        };
        lab.wait_vpn(7, "the root to change", is_settled).unwrap();
    };
    let config = mesh(2).replace("interfaces = [", "interfaces = [\"second\", ");
    lab.lab.router(2).apply(&(config + "[[interface]]\nname = \"second\"\n")).unwrap();
    await_root(2);
    lab.wait_vpn(ROOT, "R1 to stop", |vpn| vpn.streams.iter().all(|it| it.ingress.is_none()))
        .unwrap();
    // The roots' copies of a packet arrive at different times, so only those on their way at the moment
    // of the change can be lost or doubled.
    let report = seven.leave().unwrap();
    assert!(report.received > 100 && report.lost + report.duplicates <= 30, "{report:?}");

    let seven = join(&lab, &stream, 7);
    stream.advance(1000).unwrap();
    leave_exactly(seven);
    let seven = join(&lab, &stream, 7);
    lan.ip("link set dev r2 down").unwrap();
    await_root(ROOT);
    lab.api(wait_clean).unwrap();
    leave_exactly(join(&lab, &stream, 7));
    assert_eq!(seven.leave().unwrap().duplicates, 0);
}
