//! Senders and listeners on the router's own host, set up by the commands of `docs/local-programs.md`.

use std::net::{IpAddr, SocketAddr, UdpSocket};

use socket2::{Domain, InterfaceIndexOrAddress, Socket, Type};
use treesid_lab::{Channel, Namespace, RouterProcess, wait_until};

use super::{doctor, with_traffic};
use crate::live::rig::*;
use crate::support::cli::{repository, run};
use crate::support::node::*;
use crate::support::packets::{MPLS, labels};

const GROUPS: [&str; 2] = ["232.1.1.1", "ff3e::8000:1"];

/// Runs the page's block of commands that has `phrase`, with `src` as the ingress.
fn follow_page(host: &Namespace, phrase: &str) {
    let page = std::fs::read_to_string(repository().join("docs/local-programs.md")).unwrap();
    let mut blocks = page.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap());
    let commands = blocks.find(|block| block.contains(phrase)).unwrap().replace("eth0", "src");
    run(host.command("sh").args(["-ec", &commands])).succeeded();
}

/// A host that filters by the reverse path, as many distributions do.
fn host_with_pair(ports: &[&'static str]) -> Rig {
    let rig = Rig::new(ports);
    rig.node.sysctl(&[("ipv4/conf/all/rp_filter", "1")]).unwrap();
    rig.node.ip(&format!("route add default dev {}", ports[0])).unwrap();
    follow_page(&rig.node, "type veth");
    rig
}

fn with_pair(ports: &[&str], items: &str) -> String {
    interfaces(ports) + "[[interface]]\nname = \"tree0\"\n" + &neighbor("a") + &expand(items)
}

fn socket_on(host: &Namespace, interface: &str, group: IpAddr) -> Socket {
    let domain = Domain::for_address(SocketAddr::new(group, 0));
    let socket = host.enter(|| Ok(Socket::new(domain, Type::DGRAM, None)?)).unwrap();
    socket
        .bind_device(Some(interface.as_bytes()))
        .and_then(|()| socket.set_nonblocking(true))
        .unwrap();
    socket
}

fn listen(host: &Namespace, interface: &str, group: &str) -> UdpSocket {
    let (group, index) = (group.parse().unwrap(), host.ifindex(interface).unwrap());
    let socket = socket_on(host, interface, group);
    socket.set_reuse_address(true).unwrap();
    socket.bind(&SocketAddr::new(group, 5000).into()).unwrap();
    match group {
        IpAddr::V4(group) => {
            socket.join_multicast_v4_n(&group, &InterfaceIndexOrAddress::Index(index))
        }
        IpAddr::V6(group) => socket.join_multicast_v6(&group, index),
    }
    .unwrap();
    socket.into()
}

#[track_caller]
fn hears(listeners: &[UdpSocket], text: &[u8]) {
    for listener in listeners {
        let mut buffer = [0; 64];
        let heard = || Ok(listener.recv(&mut buffer).is_ok_and(|len| buffer[..len] == *text));
        wait_until("the stream", heard).unwrap();
    }
}

fn cut_off(rig: &Rig, router: &RouterProcess) -> Vec<String> {
    let warnings = doctor(&rig.node, router).into_iter().filter(|found| found.is_fault());
    warnings
        .filter_map(|found| {
            Some(found.finding.split_once("has joined ")?.1.split_once(',')?.0.into())
        })
        .collect()
}

#[test]
fn a_listener_on_an_ingress_is_warned_of_and_gets_its_stream_back_on_the_pair() {
    let rig = host_with_pair(&["src", "a"]);
    let flows = "ingress = [{ interface = \"src\", group = \"232.1.1.1\" }, { interface = \"src\", source = \"198.51.100.1\", group = \"232.1.1.2\" }, { interface = \"src\", group = \"ff3e::8000:1\" }]";
    let file = |segment: &str, egress: &str| {
        let tree = root(1, "", &format!("sid = 15000\nbranch = [{{ sid = 101, @a }}]\n{segment}"));
        with_pair(
            &["a", "src"],
            &(tree + &rooted_here(&service("tv", 1, &format!("{flows}\n{egress}")))),
        )
    };
    let (source, downstream) = (rig.tap("src"), rig.tap("a"));
    let frames = [group_v4(9), group_v6(9)].map(|header| multicast("src", &header, b"news").1);
    with_traffic(
        || frames.iter().for_each(|frame| source.send(frame).unwrap()),
        || {
            let listeners = GROUPS.map(|group| listen(&rig.node, "src", group));
            hears(&listeners, b"news");
            // Neither another group, nor the same group on another port, is the service's.
            let _others =
                [listen(&rig.node, "src", "232.9.9.9"), listen(&rig.node, "a", GROUPS[0])];
            let router = rig.start(&file("", ""));
            assert_eq!(cut_off(&rig, &router), GROUPS.map(|group| format!("{group} on src")));
            let warnings = || router.log().matches("a program on this host has joined").count();
            wait_until("the warnings", || Ok(warnings() == 2)).unwrap();

            drop(listeners);
            follow_page(&rig.node, "autojoin");
            router.apply(&file("leaf = true", "egress = [\"tree0\"]")).unwrap();
            hears(&GROUPS.map(|group| listen(&rig.node, "local0", group)), b"news");
            downstream.received().unwrap();
            collect(&downstream, 2, is_mpls);

            // A join for one source is cut off only if the service takes that source.
            let [group, port] = ["232.1.1.2", "10.0.3.1"].map(|address| address.parse().unwrap());
            let joined = socket_on(&rig.node, "src", IpAddr::V4(group));
            joined.join_ssm_v4(&"198.51.100.9".parse().unwrap(), &group, &port).unwrap();
            assert_eq!((cut_off(&rig, &router), warnings()), (Vec::new(), 2));
            joined.join_ssm_v4(&"198.51.100.1".parse().unwrap(), &group, &port).unwrap();
            assert_eq!(cut_off(&rig, &router), ["232.1.1.2 on src"]);
            wait_until("a warning of the new join", || Ok(warnings() == 3)).unwrap();
        },
    );
}

#[test]
fn a_local_sender_enters_a_tree_and_a_local_listener_gets_a_leafs_packets() {
    let rig = host_with_pair(&["a"]);
    let items = root(1, "", "sid = 15000\nbranch = [{ sid = 101, @a }]")
        + &rooted_here(&service("camera", 1, "ingress = [{ interface = \"tree0\" }]"))
        + &segment(2, "sid = 15002\nleaf = true")
        + &service("tv", 2, "egress = [\"tree0\"]");
    let (router, neighbor) = (rig.start(&with_pair(&["a"], &items)), rig.tap("a"));

    // The IPv4 sender names no interface, and follows the page's route.
    follow_page(&rig.node, "ip route add");
    let by_route = rig.node.enter(|| Ok(UdpSocket::bind("0.0.0.0:0")?)).unwrap();
    by_route.set_multicast_ttl_v4(Channel::TTL.into()).unwrap();
    let by_name = socket_on(&rig.node, "local0", GROUPS[1].parse().unwrap());
    by_name.set_multicast_hops_v6(Channel::TTL.into()).unwrap();
    let sources = [vec![192, 0, 2, 200], crate::support::packets::v6("2001:db8:ffff::200").into()];
    for ((sender, group), source) in [by_route, by_name.into()].iter().zip(GROUPS).zip(sources) {
        sender.send_to(b"live", (group, 5000)).unwrap();
        let copy = collect(&neighbor, 1, is_mpls).remove(0);
        assert_eq!(copy[14..18], labels(&[(101, 0, 64)], &[]));
        assert!(copy.ends_with(b"live") && copy.windows(source.len()).any(|part| part == source));
    }

    let listeners = GROUPS.map(|group| listen(&rig.node, "local0", group));
    for header in [group_v4(9), group_v6(9)] {
        neighbor
            .send(&arriving("a", MPLS, &labels(&[(15002, 0, 64)], &header.udp(b"film"))).1)
            .unwrap();
    }
    hears(&listeners, b"film");
    assert_eq!(cut_off(&rig, &router), [""; 0]);
}
