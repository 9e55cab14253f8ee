//! Living beside the kernel: its traffic, links, neighbors and routes.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use treesid_lab::{Channel, Stream, wait_until};

use super::rig::*;
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::packets::*;

const DATA: &[u8] = &[7; 50];
const LOCAL_SID: &str = "2001:db8:cccc:2:fa::";
const R6: &str = "2001:db8:cccc:6:fa::";
const BRANCH: &str = "/segments/0/branches/0";

fn mpls_transit(branches: &str) -> String {
    interfaces(&["a", "b", "c"])
        + &expand(&segment(1, &format!("sid = 15000\nbranch = [{branches}]")))
}

/// Its one branch, to R6, follows the kernel's routes.
fn routed_srv6_transit() -> String {
    interfaces(&["a", "b", "c"])
        + &segment(1, &format!("sid = \"{LOCAL_SID}\"\nbranch = [{{ sid = \"{R6}\" }}]"))
}

fn labelled() -> On {
    arriving("a", MPLS, &labels(&[(15000, 0, 64)], DATA))
}

fn swapped(port: &'static str) -> On {
    leaving(port, MPLS, &labels(&[(101, 0, 63)], DATA))
}

#[test]
fn the_hosts_own_traffic_works_on_core_and_ingress_ports() {
    let rig = Rig::new(&["a", "b", "src"]);
    let items = root(1, "", "sid = 15000\nbranch = [{ sid = 101, @b }]")
        + &rooted_here(&service(
            "tv",
            1,
            "ingress = [{ interface = \"src\" }, { interface = \"a\" }]",
        ));
    let _router = rig.start(&(interfaces(&["a", "b", "src"]) + &expand(&items)));
    let listener = rig.node.enter(|| Ok(TcpListener::bind("0.0.0.0:4189")?)).unwrap();
    for (port, address) in [("a", "10.0.0.1"), ("src", "10.0.3.1")] {
        for target in [address, "fe80::1%eth0"] {
            run(rig.peers[port].command("ping").args(["-c1", "-W10", target])).succeeded();
        }
        let mut stream =
            rig.peers[port].enter(|| Ok(TcpStream::connect((address, 4189))?)).unwrap();
        let sender = std::thread::spawn(move || stream.write_all(&vec![7; 1 << 20]));
        let mut received = Vec::new();
        let (mut accepted, _) = listener.accept().unwrap();
        accepted.set_read_timeout(Some(treesid_lab::WAIT_TIMEOUT)).unwrap();
        accepted.read_to_end(&mut received).unwrap();
        sender.join().unwrap().unwrap();
        assert!(received == vec![7; 1 << 20]);
    }
}

#[test]
fn next_hops_of_both_families_are_resolved_followed_and_given_up() {
    let rig = Rig::new(&["a", "b", "c"]);
    let timers = [
        ("base_reachable_time_ms", "200"),
        ("delay_first_probe_time", "0"),
        ("retrans_time_ms", "50"),
    ];
    for (key, value) in timers {
        rig.node
            .sysctl(&[
                (&format!("ipv4/neigh/b/{key}"), value),
                (&format!("ipv6/neigh/c/{key}"), value),
            ])
            .unwrap();
    }
    let router = rig.start(&mpls_transit(
        "{ sid = 101, interface = \"b\", next_hop = \"10.0.1.2\" }, { sid = 101, @c }",
    ));
    for port in ["b", "c"] {
        rig.assert_forwards(&labelled(), &swapped(port));
        // Nothing announces the new address, so only keeping the entry fresh can find it.
        rig.peers[port].ip("link set dev eth0 address 02:00:00:00:09:09").unwrap();
        rig.assert_forwards(
            &labelled(),
            &(port, [&[2, 0, 0, 0, 9, 9], &swapped(port).1[6..]].concat()),
        );
    }
    rig.peers["b"].ip("address del 10.0.1.2/24 dev eth0").unwrap();
    await_shown(
        &router,
        "segments",
        &format!("{BRANCH}/reason"),
        "next hop 10.0.1.2 on b is unresolved",
    );
    rig.peers["b"].ip("address add 10.0.1.2/24 dev eth0").unwrap();
    await_shown(&router, "segments", &format!("{BRANCH}/state"), "up");
}

#[test]
fn a_deleted_neighbor_costs_nothing_and_a_permanent_entry_stays() {
    let rig = Rig::new(&["b", "c", "src", "rx"]);
    rig.node.ip("neigh add fe80::2 dev c lladdr 02:00:00:00:02:02 nud permanent").unwrap();
    let service =
        rooted_here(&service("tv", 1, "ingress = [{ interface = \"src\" }]\negress = [\"rx\"]"));
    let items =
        root(1, "", "sid = 15000\nleaf = true\nbranch = [{ sid = 101, @b }, { sid = 101, @c }]")
            + &service;
    let router = rig.start(&(interfaces(&["b", "c", "src", "rx"]) + &expand(&items)));
    let stream = Stream::start(
        Channel("232.1.1.1:5000".parse().unwrap()),
        &rig.peers["src"],
        &[&rig.peers["rx"]],
    )
    .unwrap();
    for _ in 0..10 {
        // `neigh flush` would keep trying, since the entry is back at once.
        wait_until("an entry to delete", || Ok(rig.node.ip("neigh del fe80::2 dev b").is_ok()))
            .unwrap();
        stream.advance(100).unwrap();
    }
    let report = stream.finish().unwrap();
    assert_eq!(
        show(&router, "segments").pointer(BRANCH).unwrap()["sent"]["packets"],
        report.sent + 1
    );
    assert!(
        run(rig.node.command("ip").args(["neigh", "show", "dev", "c"]))
            .stdout
            .contains("PERMANENT")
    );
}

#[test]
fn forwarding_resumes_after_a_flap_a_shutdown_and_a_new_interface() {
    let mut rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(&mpls_transit("{ sid = 101, @b }, { sid = 101, @c }"));
    let assert_down = |rig: &Rig, reason: &str| {
        await_shown(&router, "interfaces", "/interfaces/1/reason", reason);
        await_shown(&router, "segments", "/segments/0/state", "degraded");
        rig.assert_forwards(&labelled(), &swapped("c"));
    };
    rig.peers["b"].ip("link set dev eth0 down").unwrap();
    assert_down(&rig, "it has no carrier");
    rig.peers["b"].ip("link set dev eth0 up\naddress add fe80::2/64 dev eth0").unwrap();
    rig.assert_forwards(&labelled(), &swapped("b"));

    rig.node.ip("link set dev b down").unwrap();
    assert_down(&rig, "it is shut down");
    rig.node.ip("link set dev b up\naddress add fe80::1/64 dev b").unwrap();
    rig.assert_forwards(&labelled(), &swapped("b"));

    // More often than there are spare sockets, and on `a`, whose socket registered the memory.
    for port in ["a", "b"].repeat(6) {
        rig.node.ip(&format!("link del dev {port}")).unwrap();
        rig.connect(port, "");
        rig.assert_forwards(&labelled(), &swapped("b"));
    }
    rig.node.ip("link set dev a address 02:00:00:00:07:07").unwrap();
    rig.assert_forwards(&("a", [&[2, 0, 0, 0, 7, 7], &labelled().1[6..]].concat()), &swapped("b"));
    assert_eq!(show(&router, "interfaces")["frames_lost"], 0);
}

#[test]
fn an_srv6_branch_follows_routes_and_nexthop_objects() {
    let rig = Rig::new(&["a", "b", "c", "rx"]);
    // Routes then name only their object, as they do under FRR.
    rig.node.sysctl(&[("ipv4/nexthop_compat_mode", "0")]).unwrap();
    let router = rig.start(&routed_srv6_transit());
    let (locator, outer) = ("2001:db8:cccc:6::/64", ip("2001:db8::1", LOCAL_SID, 64));
    let steps: [(String, Result<&[&'static str], &str>); 12] = [
        ("route add 2001:db8::/32 via fe80::2 dev a".into(), Ok(&["a"])),
        (format!("route add {locator} via fe80::2 dev b"), Ok(&["b"])),
        (format!("route append {locator} via fe80::2 dev c"), Ok(&["b", "c"])),
        (format!("route del {locator} via fe80::2 dev b"), Ok(&["c"])),
        (
            format!("route add {locator} via fe80::2 dev rx metric 5"),
            Err("the route leaves by rx, which is not an [[interface]]"),
        ),
        (
            format!("route replace blackhole {locator} metric 5"),
            Err("no route to 2001:db8:cccc:6:fa::"),
        ),
        (
            format!("nexthop add id 1 via fe80::2 dev b\nroute replace {locator} nhid 1 metric 5"),
            Ok(&["b"]),
        ),
        ("nexthop replace id 1 via fe80::2 dev a".into(), Ok(&["a"])),
        (
            format!(
                "nexthop add id 2 via fe80::2 dev b\nnexthop add id 3 group 1/2,3\nroute replace {locator} nhid 3 metric 5"
            ),
            Ok(&["a", "b"]),
        ),
        ("nexthop del id 1".into(), Ok(&["b"])),
        ("link set dev b down".into(), Ok(&["c"])),
        (
            format!("route del {locator}\nroute del 2001:db8::/32"),
            Err("no route to 2001:db8:cccc:6:fa::"),
        ),
    ];
    for (commands, expected) in steps {
        rig.node.ip(&commands).unwrap();
        let paths = expected.unwrap_or_default().iter().map(
            |port| serde_json::json!({ "interface": port, "next_hop": "fe80::2", "sids": [R6] }),
        );
        await_shown(&router, "segments", &format!("{BRANCH}/paths"), paths.collect::<Vec<_>>());
        await_shown(&router, "segments", &format!("{BRANCH}/reason"), expected.err());
        if let Ok(&[port]) = expected {
            rig.assert_forwards(
                &arriving("a", IPV6, &outer.carrying(4, DATA)),
                &leaving(port, IPV6, &outer.to(R6).ttl(63).carrying(4, DATA)),
            );
        }
    }
}

#[test]
fn routes_that_come_faster_than_they_are_read_are_read_again() {
    let rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(&routed_srv6_transit());
    router.signal(nix::sys::signal::Signal::SIGSTOP).unwrap();
    let flood: String = (0..30_000)
        .map(|net| format!("route add 2001:db8:f:{net:x}::/64 via fe80::2 dev b\n"))
        .collect();
    rig.node.ip(&(flood + "route add 2001:db8:cccc::/48 via fe80::2 dev c")).unwrap();
    router.signal(nix::sys::signal::Signal::SIGCONT).unwrap();
    await_shown(&router, "segments", &format!("{BRANCH}/paths/0/interface"), "c");
}

#[test]
fn what_ends_at_this_host_reaches_its_sockets() {
    let rig = Rig::new(&["a", "b"]);
    rig.node.ip("address add 2001:db8::2/128 dev lo\nroute add ::/0 via fe80::2 dev b").unwrap();
    let sids = "[[label]]\nlabel = 16002\nlocal = true\n[[local_sid]]\nsid = \"2001:db8:cccc:2:1::\"\nbehavior = \"End\"\nflavors = [\"usd\"]\n";
    let router = rig.start(&(interfaces(&["a", "b"]) + sids));
    let socket = rig.node.enter(|| Ok(UdpSocket::bind("[::]:5000")?)).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    let (v4, v6, end) = (
        ip("10.0.0.2", "10.0.0.1", 9),
        ip("2001:db8::1", "2001:db8::2", 9),
        ip("2001:db8::1", "2001:db8:cccc:2:1::", 9),
    );
    let frames = [
        arriving("a", MPLS, &labels(&[(16002, 0, 64)], &v4.udp(&[0]))),
        arriving("a", MPLS, &labels(&[(0, 0, 64), (16002, 0, 64)], &v6.udp(&[1]))),
        arriving("a", IPV6, &end.carrying(41, &v6.udp(&[2]))),
        arriving("a", IPV6, &end.carrying(4, &v4.udp(&[3]))),
        arriving("a", MPLS, &labels(&[(0, 0, 64)], &v4.udp(&[4]))),
    ];
    for (number, (port, frame)) in (0..).zip(frames) {
        rig.tap(port).send(&frame).unwrap();
        let mut data = [9];
        socket.recv(&mut data).unwrap();
        assert_eq!(data, [number]);
    }
    await_shown(&router, "counters", "/to_kernel/slow_path", 2);
}

#[test]
fn drops_below_the_hop_limit_threshold_are_logged_sparingly() {
    let rig = Rig::new(&["a", "b"]);
    let items = segment(
        1,
        &format!(
            "sid = \"{LOCAL_SID}\"\nhop_limit_threshold = 10\nbranch = [{{ sid = \"{R6}\", @b }}]"
        ),
    );
    let router = rig.start(&(interfaces(&["a", "b"]) + &expand(&items)));
    let (tap, (_, frame)) =
        (rig.tap("a"), arriving("a", IPV6, &ip("2001:db8::1", LOCAL_SID, 9).carrying(4, DATA)));
    (0..500).for_each(|_| tap.send(&frame).unwrap());
    await_shown(&router, "counters", "/drops/hop_limit_threshold", 500);
    wait_until("the log line", || Ok(router.log().contains(LOCAL_SID))).unwrap();
    assert!(router.log().matches(LOCAL_SID).count() < 10, "{}", router.log());
}

#[test]
fn an_interface_that_is_back_with_its_old_index_before_the_router_looks_is_attached_again() {
    let mut rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(&mpls_transit("{ sid = 101, @b }"));
    for port in ["a", "b"] {
        let index = rig.node.ifindex(port).unwrap();
        router.signal(nix::sys::signal::Signal::SIGSTOP).unwrap();
        rig.node.ip(&format!("link del dev {port}")).unwrap();
        rig.connect_with(port, &format!("index {index}"), "");
        router.signal(nix::sys::signal::Signal::SIGCONT).unwrap();
        rig.assert_forwards(&labelled(), &swapped("b"));
    }
}

/// A link loses its IPv6 address when it is shut down, and without one it cannot resolve a neighbor.
const REVIVE_B: &str = "link set dev b up\naddress add fe80::1/64 dev b nodad";

#[test]
fn routes_that_go_with_their_link_unannounced_are_followed() {
    let rig = Rig::new(&["a", "b", "c", "rx", "src"]);
    rig.node.sysctl(&[("ipv6/route/skip_notify_on_dev_down", "1")]).unwrap();
    let routes = [
        format!("local {R6} dev src"),
        "2001:db8:cccc:6::/64 via fe80::2 dev rx".into(),
        "2001:db8:cccc::/48 nexthop via fe80::2 dev b nexthop via fe80::2 dev c".into(),
        "::/0 via fe80::2 dev a".into(),
    ];
    rig.node.ip(&routes.map(|route| format!("route add {route}\n")).concat()).unwrap();
    let router = rig.start(&routed_srv6_transit());
    rig.node.ip("link set dev src down").unwrap();
    let by_rx = "the route leaves by rx, which is not an [[interface]]";
    await_shown(&router, "segments", &format!("{BRANCH}/reason"), by_rx);
    for (command, ports) in [
        ("link del dev rx", &["b", "c"][..]),
        ("link set dev b down", &["c"]),
        (REVIVE_B, &["b", "c"]),
        ("link del dev c", &["b"]),
        ("link set dev b down", &["a"]),
    ] {
        rig.node.ip(command).unwrap();
        let paths = ports.iter().map(
            |port| serde_json::json!({ "interface": port, "next_hop": "fe80::2", "sids": [R6] }),
        );
        await_shown(&router, "segments", &format!("{BRANCH}/paths"), Vec::from_iter(paths));
    }
}

/// IPv6 revives a next hop only when its link is operationally up, which can be long after the
/// carrier returns, as on a port that waits for 802.1X.
#[test]
fn a_next_hop_that_returns_later_than_its_carrier_is_followed() {
    let rig = Rig::new(&["a", "b", "c"]);
    rig.node.ip("route add ::/0 nexthop via fe80::2 dev b nexthop via fe80::2 dev c").unwrap();
    let router = rig.start(&routed_srv6_transit());
    let first_path = format!("{BRANCH}/paths/0/interface");
    rig.node.ip("link set dev b down\nlink set dev b mode dormant").unwrap();
    await_shown(&router, "segments", &first_path, "c");
    // Once the router shows the new route, it has also seen the carrier return.
    rig.node.ip(&format!("{REVIVE_B}\nroute add {R6} via fe80::2 dev a")).unwrap();
    await_shown(&router, "segments", &first_path, "a");
    rig.node.ip(&format!("route del {R6}")).unwrap();
    await_shown(&router, "segments", &first_path, "c");
    rig.node.ip("link set dev b state up").unwrap();
    await_shown(&router, "segments", &first_path, "b");
}

#[test]
fn a_route_that_the_kernel_passes_over_is_passed_over() {
    let rig = Rig::new(&["a", "b", "c"]);
    rig.node.sysctl(&[("ipv6/conf/all/ignore_routes_with_linkdown", "1")]).unwrap();
    rig.node.ip("route add ::/0 via fe80::2 dev b metric 10\nroute add ::/0 via fe80::2 dev c metric 20").unwrap();
    let router = rig.start(&routed_srv6_transit());
    for (commands, port) in [
        ("link set dev eth0 down", "c"),
        ("link set dev eth0 up\naddress add fe80::2/64 dev eth0", "b"),
    ] {
        rig.peers["b"].ip(commands).unwrap();
        await_shown(&router, "segments", &format!("{BRANCH}/paths/0/interface"), port);
    }
}

#[test]
fn the_log_names_the_cure_for_hidden_vlan_tags_and_for_a_raised_mtu() {
    let rig = Rig::new(&["src"]);
    let service = rooted_here(&service("tv", 1, "ingress = [{ interface = \"src\", vlan = 10 }]"));
    let router = rig.start(&(interfaces(&["src"]) + &service));
    rig.node.ip("link set dev src mtu 3000").unwrap();
    for phrase in [
        "`ethtool -K PEER txvlan off` on its other end",
        "over 1770 bytes are dropped; restart the router",
    ] {
        wait_until(phrase, || Ok(router.log().contains(phrase))).unwrap();
    }
}
