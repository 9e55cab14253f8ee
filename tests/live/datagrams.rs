//! Datagrams between Linux's own sockets that are not one frame each: batched, or over the MTU.

use std::io::{Read, Write};
use std::net::{IpAddr, TcpListener, TcpStream, UdpSocket};
use std::time::Duration;

use nix::sys::socket::{setsockopt, sockopt};
use socket2::SockRef;
use treesid_lab::{RouterProcess, wait_until};

use super::rig::*;
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::plane::Plane;

pub const GROUPS: [&str; 2] = ["232.1.1.1", "ff3e::8000:1"];
const PORT: u16 = 5000;
const TIMEOUT: Option<Duration> = Some(Duration::from_secs(30));

/// Makes `port` a bridge, whose one member leads to the port's peer.
pub fn bridge(rig: &Rig, port: &str) {
    let (mac, member) = (mac_text(own_mac(port)), format!("{port}-member"));
    rig.node
        .ip(&format!(
            "link set dev {port} down\nlink set dev {port} name {member} up\naddress flush dev {member}
            link add name {port} address {mac} up type bridge mcast_snooping 0
            link set dev {member} master {port}"
        ))
        .unwrap();
}

/// Hosts on `src` and `rx`. The router's `b` is cabled to its own `c`, so it is root and leaf.
pub fn looped_rig() -> Rig {
    let rig = Rig::new(&["src", "rx"]);
    let [near, far] = [own_mac("b"), peer_mac("b")].map(|mac| format!("address {}", mac_text(mac)));
    rig.node.veth("b", &near).join(rig.node.veth("c", &far)).unwrap();
    rig.peers["src"].ip("address add 2001:db8:5::1/64 dev eth0 nodad").unwrap();
    rig
}

pub fn looped_tree(plane: Plane) -> String {
    let items = root(1, "", "sid = $15000\nbranch = [{ sid = $101, @b }]")
        + &rooted_here(&service("in", 1, "ingress = [{ interface = \"src\" }]"))
        + &segment(2, "sid = $101\nleaf = true")
        + &service("out", 2, "egress = [\"rx\"]");
    interfaces(&["b", "c", "src", "rx"]) + &neighbor("b") + &expand(&plane.expand(&items))
}

pub fn start(rig: &Rig, config: &str) -> RouterProcess {
    let router = rig.start(config);
    await_shown(&router, "segments", "/segments/0/state", "up");
    router
}

fn numbered(len: usize) -> Vec<u8> {
    (0..len).map(|at| (at % 251) as u8).collect()
}

/// A socket that sends to a group, and one that has joined it.
pub struct Channel {
    /// It is not connected, or Linux would ignore a route that encapsulates the group.
    sender: UdpSocket,
    receiver: UdpSocket,
}

impl Channel {
    /// The receiver is on `rx`.
    pub fn open(rig: &Rig, source: &str, group: &str) -> Self {
        let (group, host) = (group.parse::<IpAddr>().unwrap(), &rig.peers["rx"]);
        let any = if group.is_ipv4() { "0.0.0.0:0" } else { "[::]:0" };
        let sender = rig.peers[source].enter(|| Ok(UdpSocket::bind(any)?)).unwrap();
        let receiver = host.enter(|| Ok(UdpSocket::bind((group, PORT))?)).unwrap();
        match group {
            IpAddr::V4(group) => sender
                .set_multicast_ttl_v4(9)
                .and_then(|()| receiver.join_multicast_v4(&group, &0.into())),
            IpAddr::V6(group) => SockRef::from(&sender)
                .set_multicast_hops_v6(9)
                .and_then(|()| receiver.join_multicast_v6(&group, host.ifindex("eth0").unwrap())),
        }
        .unwrap();
        receiver.set_read_timeout(TIMEOUT).unwrap();
        setsockopt(&receiver, sockopt::RcvBufForce, &(4 << 20)).unwrap();
        Self { sender, receiver }
    }

    fn send(&self, len: usize) {
        self.sender.send_to(&numbered(len), self.receiver.local_addr().unwrap()).unwrap();
    }

    /// Sends `len` bytes in one call, for the kernel to cut into datagrams of `size`.
    pub fn send_batch(&self, size: usize, len: usize) {
        setsockopt(&self.sender, sockopt::UdpGsoSegment, &(size as i32)).unwrap();
        self.send(len);
    }

    #[track_caller]
    fn assert_receives(&self, expected: &[u8]) {
        let mut buffer = [0; 1 << 16];
        let len = self.receiver.recv(&mut buffer).expect("a datagram");
        assert!(&buffer[..len] == expected, "{len} bytes came, for {}", expected.len());
    }

    /// Returns how many datagrams it sent.
    #[track_caller]
    pub fn assert_batches_arrive_as_datagrams(&self) -> usize {
        // Together they overfill a worker's batch. One is a lone datagram, and one has a short end.
        let batches = [(200, 1000), (200, 200), (1316, 48 * 1316), (1316, 3000), (1, 64)];
        batches.into_iter().for_each(|(size, len)| self.send_batch(size, len));
        let data = numbered(1 << 16);
        let datagrams = batches.into_iter().flat_map(|(size, len)| data[..len].chunks(size));
        datagrams.clone().for_each(|datagram| self.assert_receives(datagram));
        datagrams.count()
    }
}

fn drops(router: &RouterProcess) -> Vec<String> {
    let counts = reason_counts(&show(router, "counters"));
    counts.into_keys().filter(|reason| reason != "host").collect()
}

#[test]
fn each_datagram_of_a_batch_enters_by_itself_and_in_order_from_a_bridge() {
    let rig = looped_rig();
    bridge(&rig, "src");
    for plane in Plane::BOTH {
        let router = start(&rig, &looped_tree(plane));
        let carried =
            |group| Channel::open(&rig, "src", group).assert_batches_arrive_as_datagrams();
        let count: usize = GROUPS.into_iter().map(carried).sum();
        await_shown(&router, "segments", "/segments/0/received/packets", count);
        assert_eq!(drops(&router), [""; 0]);
    }
}

#[test]
fn a_bridge_member_does_not_join_datagrams_while_the_router_runs() {
    let rig = looped_rig();
    bridge(&rig, "src");
    let ethtool = |host: &treesid_lab::Namespace, words: &str| {
        run(host.command("ethtool").args(words.split(' '))).succeeded().stdout
    };
    let joins = || ethtool(&rig.node, "-k src-member").contains("rx-gro-list: on");
    ethtool(&rig.node, "-K src-member gro on rx-gro-list on");
    // The sender then splits its batches, and they arrive close enough together to be joined.
    ethtool(&rig.peers["src"], "-K eth0 tx off");
    assert!(joins());
    let mut router = start(&rig, &looped_tree(Plane::Mpls));
    for group in GROUPS {
        Channel::open(&rig, "src", group).assert_batches_arrive_as_datagrams();
    }
    assert_eq!((drops(&router), joins()), (vec![], false));
    router.signal(nix::sys::signal::Signal::SIGTERM).unwrap();
    assert!(router.wait_exit().unwrap().success() && joins());
}

#[test]
fn an_ethernet_service_carries_tcp_that_its_sender_has_not_segmented() {
    let rig = Rig::new(&["src", "rx"]);
    bridge(&rig, "src");
    rig.peers["rx"].ip("address add 10.0.3.3/24 dev eth0").unwrap();
    let ports = "payload = \"ethernet\"\negress = [\"src\", \"rx\"]
        ingress = [{ interface = \"src\" }, { interface = \"rx\" }]";
    let items = root(1, "", "sid = 15000\nleaf = true") + &rooted_here(&service("lan", 1, ports));
    let router = start(&rig, &(interfaces(&["src", "rx"]) + &items));
    let listener = rig.peers["rx"].enter(|| Ok(TcpListener::bind("10.0.3.3:5000")?)).unwrap();
    let mut client = rig.peers["src"].enter(|| Ok(TcpStream::connect("10.0.3.3:5000")?)).unwrap();
    let (mut server, sent, mut received) =
        (listener.accept().unwrap().0, numbered(200_000), vec![]);
    server.set_read_timeout(TIMEOUT).unwrap();
    std::thread::scope(|scope| {
        let sent = &sent;
        scope.spawn(move || client.write_all(sent).unwrap());
        server.read_to_end(&mut received).unwrap();
    });
    assert!(received == sent);
    // TCP would get through by sending again what was dropped.
    assert_eq!(drops(&router), [""; 0]);
}

#[test]
fn a_datagram_that_its_sender_has_fragmented_crosses_links_of_the_same_mtu() {
    let rig = looped_rig();
    for plane in Plane::BOTH {
        let router = start(&rig, &with_dataplane(&looped_tree(plane), "offload = \"on\""));
        let channel = Channel::open(&rig, "src", GROUPS[0]);
        for len in [2000, 1473, 30_000] {
            channel.send(len);
            channel.assert_receives(&numbered(len));
        }
        assert_eq!(drops(&router), [""; 0]);
    }
}

#[test]
fn an_ipv6_sender_learns_the_mtu_of_the_tree_and_then_gets_through() {
    let rig = looped_rig();
    for (plane, group, mtu) in [(Plane::Mpls, "ff3e::1", 1496), (Plane::Srv6, "ff3e::2", 1460)] {
        let _router = start(&rig, &looped_tree(plane));
        let channel = Channel::open(&rig, "src", group);
        channel.send(1452);
        let route = || run(rig.peers["src"].command("ip").args(["route", "get", group])).stdout;
        wait_until("the path's MTU", || Ok(route().contains(&format!("mtu {mtu}")))).unwrap();
        channel.send(1452);
        channel.assert_receives(&numbered(1452));
    }
}
