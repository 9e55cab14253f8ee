//! Obeying `doctor` word for word, on a root, a transit node and a leaf, until their tree carries the
//! largest packets that its source can send.

use std::net::UdpSocket;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use treesid_lab::{Channel, Namespace, RouterProcess, wait_until};

use super::{Finding, doctor, with_traffic};
use crate::live::rig::exclusive;
use crate::support::cli::{binary, run};
use crate::support::node::{root, segment, service};
use crate::support::plane::Plane;

const IP_AND_UDP_HEADERS: usize = 28;
const MAX_ROUNDS: usize = 12;

/// What a router's ports are. Each is on a veth.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Kind {
    Veth,
    Bridge,
    Macvlan,
}

/// The source, the three routers and the receiver, in a line. A router's ports are `west` and `east`.
struct Line {
    routers: Vec<RouterProcess>,
    hosts: [Namespace; 5],
    kinds: [Kind; 3],
}

fn config(plane: Plane, router: usize) -> String {
    let branch = |sid| {
        format!("branch = [{{ sid = ${sid}, interface = \"east\", next_hop = \"fe80::2\" }}]")
    };
    let tree = match router {
        0 => {
            root(1, "", &format!("sid = $101\n{}", branch(102))).replace("192.0.2.2", "192.0.2.1")
                + &service("tv", 1, "ingress = [{ interface = \"west\" }]")
        }
        1 => segment(1, &format!("sid = $102\n{}", branch(103))),
        _ => segment(1, "sid = $103\nleaf = true") + &service("tv", 1, "egress = [\"east\"]"),
    };
    let (number, [west, east]) = (router + 1, [router > 0, router < 2]);
    plane.expand(&format!(
        "[node]\naddress = \"192.0.2.{number}\"\nsrv6_source = \"2001:db8::{number}\"\n\
         [dataplane]\nrx_ring = 128\ntx_ring = 128\nspare_sockets = 0\n\
         [[interface]]\nname = \"west\"\nsr = {west}\n[[interface]]\nname = \"east\"\nsr = {east}\n{tree}"
    ))
}

impl Line {
    /// `mtus` has the two ends of each link.
    fn new(plane: Plane, kinds: [Kind; 3], mtus: [[u32; 2]; 4]) -> Self {
        let hosts = std::array::from_fn(|_| Namespace::new().unwrap());
        let mut line = Self { routers: Vec::new(), hosts, kinds };
        for (link, ends) in mtus.into_iter().enumerate() {
            let [near, far] = ends.map(|mtu| format!("mtu {mtu}"));
            let [east, west] = [line.cable(link, "east"), line.cable(link + 1, "west")];
            line.hosts[link]
                .veth(&east, &near)
                .join(line.hosts[link + 1].veth(&west, &far))
                .unwrap();
        }
        for (host, kind) in line.hosts[1..].iter().zip(kinds) {
            for (port, address) in [("east", "fe80::1/64"), ("west", "fe80::2/64")] {
                let made = match kind {
                    Kind::Veth => String::new(),
                    Kind::Bridge => format!(
                        "link add {port} type bridge mcast_snooping 0\nlink set dev {port}0 master {port}\n"
                    ),
                    Kind::Macvlan => format!(
                        "link add {port} link {port}0 type macvlan\nlink set dev {port} allmulticast on\n"
                    ),
                };
                host.ip(&format!("{made}link set dev {port} up\naddress add {address} dev {port}"))
                    .unwrap();
            }
        }
        line.hosts[0].ip("address add 10.0.1.2/24 dev eth0\nroute add default dev eth0").unwrap();
        line.hosts[4].ip("address add 10.0.4.2/24 dev eth0\nroute add default dev eth0").unwrap();
        let start = |router| {
            RouterProcess::start(binary(), &line.hosts[router + 1], &config(plane, router))
        };
        line.routers = (0..3).map(|router| start(router).unwrap()).collect();
        line
    }

    /// Returns the name of the veth under a host's port.
    fn cable(&self, host: usize, port: &str) -> String {
        match host.checked_sub(1).and_then(|router| self.kinds.get(router)) {
            None => "eth0".into(),
            Some(Kind::Veth) => port.into(),
            Some(_) => format!("{port}0"),
        }
    }

    fn mtu(&self, host: usize, device: &str) -> usize {
        let shown =
            run(self.hosts[host].command("ip").args(["-json", "link", "show", "dev", device]));
        shown.json()[0]["mtu"].as_u64().unwrap() as usize
    }

    /// Does what a finding says, and returns whether it said anything that can be done.
    fn obey(&mut self, router: usize, found: &Finding) -> bool {
        let shell = |host: &Namespace, command: &str| {
            drop(run(host.command("sh").args(["-c", command])).succeeded())
        };
        match found.command.as_deref() {
            Some("systemctl restart treesid") => self.routers[router].restart().unwrap(),
            Some(command) => shell(&self.hosts[router + 1], command),
            None => {}
        }
        let cure =
            found.otherwise.as_deref().and_then(|cure| cure.strip_prefix("at its other end"));
        let Some((condition, command)) = cure.and_then(|cure| cure.split_once(": ")) else {
            return found.command.is_some();
        };
        let (peer, port) =
            if found.subject == "east" { (router + 2, "west") } else { (router, "east") };
        let cable = self.cable(peer, port);
        let wanted = || command.rsplit(' ').next().unwrap().parse::<usize>().unwrap();
        let applies = match condition {
            "" => true,
            ", if that has less" => self.mtu(peer, &cable) < wanted(),
            ", if that has more" => self.mtu(peer, &cable) > wanted(),
            _ => panic!("{found:?}"),
        };
        if applies {
            shell(&self.hosts[peer], &command.replace("PEER", &cable));
        }
        found.command.is_some() || applies && !condition.is_empty()
    }

    fn alarms(&self) -> Vec<String> {
        let all = self.routers.iter().flat_map(|router| router.client().alarms().unwrap().alarms);
        all.map(|alarm| alarm.reason).collect()
    }

    /// Returns the length of an IP packet that has reached the receiver since the last call.
    fn arrived(receiver: &UdpSocket) -> Option<usize> {
        let mut buffer = [0; 1 << 14];
        receiver.set_nonblocking(true).unwrap();
        std::iter::from_fn(|| receiver.recv(&mut buffer).ok())
            .last()
            .map(|len| len + IP_AND_UDP_HEADERS)
    }

    /// Returns the length of the packets that the tree carries in the end.
    fn cure(&mut self) -> usize {
        let channel = Channel("232.1.1.1:5000".parse().unwrap());
        let sender = channel.sender(&self.hosts[0]).unwrap();
        let receiver = channel.receiver(&self.hosts[4]).unwrap();
        // Linux sets Don't Fragment on a datagram that fits the sender's own link.
        let (size, mut history) = (AtomicUsize::new(self.mtu(0, "eth0")), Vec::new());
        let send = || drop(sender.send(&vec![7; size.load(Relaxed) - IP_AND_UDP_HEADERS]));
        with_traffic(send, || {
            for _ in 0..MAX_ROUNDS {
                let (before, mut has_obeyed, mut has_fault) = (self.alarms(), false, false);
                for router in 0..3 {
                    for found in doctor(&self.hosts[router + 1], &self.routers[router]) {
                        has_obeyed |= self.obey(router, &found);
                        has_fault |= found.is_fault();
                        if found.is_fault() || found.command.is_some() {
                            history.push(format!("router {router}: {found:?}"));
                        }
                    }
                }
                size.store(self.mtu(0, "eth0"), Relaxed);
                if has_obeyed {
                    continue;
                }
                // There is nothing to do, so either the tree works or some router is about to say why not.
                let mut works = false;
                Self::arrived(&receiver);
                let changed = wait_until("packets or an alarm", || {
                    works = Self::arrived(&receiver) == Some(size.load(Relaxed));
                    let now = self.alarms();
                    Ok(if works {
                        now.is_empty()
                    } else {
                        !now.is_empty() && (now != before || !has_fault)
                    })
                });
                assert!(changed.is_ok(), "{:?}: {history:#?}\n{:?}", self.kinds, self.alarms());
                if works && !has_fault {
                    return size.load(Relaxed);
                }
            }
            panic!("{:?}: the advice has no end: {history:#?}", self.kinds)
        })
    }
}

#[test]
fn obeying_doctor_ends_with_no_finding_and_a_working_tree() {
    use Kind::{Bridge, Macvlan, Veth};
    let _guard = exclusive();
    let largest = treesid_engine::live::Dataplane::max_possible_mtu() as usize;
    let (usual, mixed) = ([[1500; 2]; 4], [[3000, 3000], [4000, 1400], [1400, 1600], [1400, 1500]]);
    let cases = [
        (Plane::Mpls, [Veth; 3], usual, 1500),
        (Plane::Srv6, [Veth; 3], usual, 1500),
        (Plane::Mpls, [Veth; 3], [[16000; 2], [1500; 2], [9000, 1500], [1500; 2]], largest - 4),
        (Plane::Srv6, [Veth; 3], mixed, 3000),
        (Plane::Mpls, [Bridge, Macvlan, Bridge], usual, 1500),
        (
            Plane::Srv6,
            [Macvlan, Bridge, Macvlan],
            [[3000; 2], [1500; 2], [1500; 2], [1500; 2]],
            3000,
        ),
    ];
    // Most of the time goes in waiting for alarms, so the cases run side by side.
    std::thread::scope(|scope| {
        for (plane, kinds, mtus, carried) in cases {
            scope.spawn(move || {
                assert_eq!(Line::new(plane, kinds, mtus).cure(), carried, "{plane:?} {mtus:?}")
            });
        }
    });
}
