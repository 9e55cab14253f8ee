//! Every role, on both paths, on each kernel and each NIC.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::process::Command;

use treesid_lab::vm::{Kernel, Machine, Nic};
use treesid_lab::{RouterProcess, wait_until};

use super::bgp::assert_only_neighbors_reach_the_speaker;
use super::{NO_HOLD, await_all_up, cabled, is_guest, on, target};
use crate::live::probes::is_own_membership;
use crate::live::rig::*;
use crate::support::cli::{binary, repository, run};
use crate::support::node::*;
use crate::support::packets::*;
use crate::support::plane::{Plane, srv6_sid_of};
use crate::support::unit;

pub const USED: [&str; 4] = ["a", "b", "src", "rx"];
const COMPILERS: [&str; 2] = ["clang-14", "clang-22"];
const ROLES: [&str; 4] = ["root", "transit", "bud", "leaf"];

fn machines() -> Vec<Machine> {
    let mix = [Nic::Igb, Nic::VIRTIO, Nic::E1000e, Nic::Vmxnet3];
    let alike = [Nic::Igb, Nic::VIRTIO_ZERO_COPY, Nic::VIRTIO, Nic::Vmxnet3, Nic::E1000e];
    let sets = alike.map(|nic| [nic; 4]).into_iter().chain([mix]);
    // Both drivers have native XDP on every kernel, so every role takes both paths.
    let native = [Nic::Igb, Nic::VIRTIO, Nic::VIRTIO, Nic::Igb];
    // These have both drivers that do zero-copy, and a port of every driver.
    let newest = [[Nic::Igb; 4], [Nic::VIRTIO_ZERO_COPY; 4], mix];
    let of_kernel = |kernel| {
        let sets = match kernel {
            _ if super::is_whole_matrix() => sets.clone().collect(),
            Kernel::Newest => newest.to_vec(),
            _ => vec![native],
        };
        sets.into_iter().map(move |nics| Machine::new(kernel, &nics))
    };
    Kernel::ALL.into_iter().flat_map(of_kernel).collect()
}

/// As the table in docs/kernels.md has them.
fn modes(kernel: Kernel, nic: Nic) -> (&'static str, &'static str) {
    match nic {
        Nic::E1000e => ("generic", "copy"),
        Nic::Vmxnet3 if kernel == Kernel::V6_1 => ("generic", "copy"),
        Nic::Igb | Nic::Virtio { zero_copy: true, .. } if kernel >= Kernel::V6_18 => {
            ("native", "zero-copy")
        }
        _ => ("native", "copy"),
    }
}

fn tree_number(plane: Plane, role: &str) -> u32 {
    10 * (plane as u32 + 1) + ROLES.iter().position(|other| *other == role).unwrap() as u32
}

fn group(plane: Plane, ttl: u8) -> Ip {
    group_v4(ttl).to(&format!("232.1.1.{}", plane as u8 + 1))
}

/// Each role has a tree of its own in each data plane, whose number is also its SID.
pub fn all_roles(offload: &str) -> String {
    let mut items = String::new();
    for plane in Plane::BOTH {
        let [root_id, transit, bud, leaf] = ROLES.map(|role| tree_number(plane, role));
        let (sid, branches) = (
            |id| format!("sid = ${}\n", 15000 + id),
            "branch = [{ sid = $101, @a }, { sid = $102, @b }]\n",
        );
        let ingress = format!(
            "ingress = [{{ interface = \"src\", group = \"{}\" }}]",
            group(plane, 0).destination
        );
        let delivery = |id: u32| service(&format!("out{id}"), id, "egress = [\"rx\"]");
        items += &plane.expand(
            &[
                root(root_id, "", &(sid(root_id) + branches)),
                rooted_here(&service(&format!("in{root_id}"), root_id, &ingress)),
                segment(transit, &(sid(transit) + branches)),
                segment(bud, &(sid(bud) + branches + "leaf = true")),
                delivery(bud),
                segment(leaf, &(sid(leaf) + "leaf = true")),
                delivery(leaf),
            ]
            .concat(),
        );
    }
    let config = interfaces(&USED) + &neighbor("a") + &neighbor("b") + &expand(&items) + NO_HOLD;
    with_dataplane(&config, &format!("offload = \"{offload}\""))
}

/// A frame of `len` bytes for a role, or the nearest that it can have, and the copies that it must cause.
fn case(plane: Plane, role: &str, len: usize, mtu: usize) -> (On, Vec<On>) {
    let added = if plane == Plane::Mpls { 4 } else { 40 };
    let headers = 14 + 20 + 8 + if role == "root" { 0 } else { added };
    let data_len = len.saturating_sub(headers).clamp(18, mtu - added - 20 - 8);
    let data = Vec::from_iter((0..data_len).map(|at| (at * 7 + len) as u8));
    let wrap = |sid: u32, source: &str, ttl: u8, payload: &[u8]| match plane {
        Plane::Mpls => (MPLS, labels(&[(sid, 0, ttl)], payload)),
        Plane::Srv6 => (IPV6, ip(source, &srv6_sid_of(sid), ttl).carrying(4, payload)),
    };
    let branches = |source, ttl, payload: &[u8]| {
        Vec::from([("a", 101), ("b", 102)].map(|(port, sid)| {
            let (ethertype, packet) = wrap(sid, source, ttl, payload);
            leaving(port, ethertype, &packet)
        }))
    };
    if role == "root" {
        let copies = branches(NODE_SOURCE, 64, &group(plane, 8).udp(&data));
        return (multicast("src", &group(plane, 9), &data), copies);
    }
    let payload = group(plane, 9).udp(&data);
    let (ethertype, packet) = wrap(15000 + tree_number(plane, role), "2001:db8::1", 20, &payload);
    let mut copies =
        if role == "leaf" { Vec::new() } else { branches("2001:db8::1", 19, &payload) };
    copies.extend((role != "transit").then(|| delivered("rx", &group(plane, 8), &data)));
    (arriving("a", ethertype, &packet), copies)
}

/// By port: the packets and bytes received, and those sent.
fn traffic(router: &RouterProcess) -> BTreeMap<String, [u64; 4]> {
    let ports = router.client().counters().unwrap().interfaces.into_iter();
    ports
        .map(|port| {
            let (received, sent) = (port.counters.received, port.counters.sent);
            (port.name, [received.packets, received.bytes, sent.packets, sent.bytes])
        })
        .collect()
}

/// Sends each size to each role, and checks every byte and counter. Returns how many of each role's
/// packets XDP replicated.
pub fn forward_all_roles(rig: &Rig, router: &RouterProcess, mtu: usize) -> Vec<u64> {
    let taps = BTreeMap::from(USED.map(|port| (port, rig.tap(port))));
    let (mut counts, mut in_xdp) = (traffic(router), Vec::new());
    for (plane, role) in Plane::BOTH.into_iter().flat_map(|plane| ROLES.map(|role| (plane, role))) {
        let before = packets_in_xdp(router);
        for len in [64, 1025, 1358, mtu + 14] {
            let ((port, frame), copies) = case(plane, role, len, mtu);
            let mut count = |port: &str, at: usize, frame: &Bytes| {
                let counts = counts.get_mut(port).unwrap();
                (counts[at], counts[at + 1]) =
                    (counts[at] + 1, counts[at + 1] + frame.len() as u64);
            };
            taps[port].send(&frame).unwrap();
            count(port, 0, &frame);
            for (port, expected) in copies {
                let mut came = Vec::new();
                let _ = wait_until("a copy", || {
                    came = taps[port].received()?;
                    Ok(!came.is_empty())
                });
                // A root's flow label is a hash, of which RFC 8986 asks only that it is not zero.
                for frame in came.iter_mut().filter(|_| (plane, role) == (Plane::Srv6, "root")) {
                    assert_ne!(flow_label_of(frame), 0);
                    frame[15] &= 0xf0;
                    frame[16..18].fill(0);
                }
                count(port, 2, &expected);
                assert!(
                    came == [expected],
                    "{plane:?} {role}, {len} B, on {port}: {came:02x?}\n{}\n{}",
                    show(router, "counters"),
                    router.log()
                );
            }
        }
        in_xdp.push(packets_in_xdp(router) - before);
    }
    let _ = wait_until("the counters", || Ok(traffic(router) == counts));
    assert_eq!(
        (traffic(router), reason_counts(&show(router, "counters"))),
        (counts, BTreeMap::new())
    );
    let mut rest = taps.values().flat_map(|tap| tap.received().unwrap());
    assert_eq!(rest.find(|frame| !is_own_membership(frame)), None, "a stray frame");
    in_xdp
}

fn object_built_by(compiler: &str, program: &str) -> PathBuf {
    target().join(format!("{program}-{compiler}.o"))
}

fn build_objects() {
    for (compiler, program) in COMPILERS.into_iter().flat_map(|it| [(it, "steer"), (it, "listen")])
    {
        let mut clang = Command::new(compiler);
        clang.args(["-target", "bpf", "-O2", "-g", "-c"]).args(treesid_bpf::CLANG_FLAGS.split(' '));
        clang
            .args(["-I", treesid_bpf::LIBBPF_HEADERS])
            .arg(repository().join(format!("bpf/programs/{program}.bpf.c")));
        run(clang.arg("-o").arg(object_built_by(compiler, program))).succeeded();
    }
}

#[test]
fn every_role_forwards_exactly_on_each_kernel_and_nic_as_the_units_user() {
    if !is_guest() {
        build_objects();
    }
    on(&machines(), |&Machine { kernel, ref nics, .. }| {
        // What does not depend on the NICs is checked in one machine of each kernel.
        let checks_kernel = nics[0] == Nic::Igb && nics[3] == Nic::Igb;
        if checks_kernel {
            for compiler in COMPILERS {
                let object = |program| std::fs::read(object_built_by(compiler, program)).unwrap();
                treesid_bpf::SocketLookup::attach_object(&object("listen")).expect(compiler);
                let (_, replicator) = treesid_bpf::load_object(&object("steer")).expect(compiler);
                assert!(
                    replicator.load_error().is_none(),
                    "{compiler}: {:?}",
                    replicator.load_error()
                );
            }
        }
        let rig = cabled(&USED, "");
        if nics[0] == Nic::Vmxnet3 {
            // QEMU's model filters unicast by its permanent address, whichever the driver sets.
            rig.node.ip("link set dev a promisc on").unwrap();
        }
        let expected = Vec::from_iter(nics.iter().map(|&nic| modes(kernel, nic)));
        let of_port = |port: &str| expected[USED.iter().position(|other| *other == port).unwrap()];

        std::fs::write("/run/router.toml", all_roles("off")).unwrap();
        let doctor =
            run(rig.node.command(binary()).args(["doctor", "/run/router.toml", "--json"])).json();
        for port in USED {
            let sockets = if of_port(port).1 == "copy" { ", copy mode;" } else { ", zero-copy;" };
            let findings = doctor["findings"].as_array().unwrap().iter();
            let mut of_port = findings.filter(|found| found["subject"] == port);
            assert!(
                of_port.any(|found| found["finding"].as_str().unwrap().contains(sockets)),
                "{doctor:#}"
            );
        }

        // The user may not be able to enter the folders above the binary.
        let reachable = Path::new("/run/treesid-binary");
        std::fs::write(reachable, "").unwrap();
        run(Command::new("mount").arg("--bind").arg(binary()).arg(reachable)).succeeded();
        let router = RouterProcess::start_as(
            reachable,
            &rig.node,
            &all_roles("off"),
            unit::USER,
            &unit::capabilities(),
        )
        .unwrap();
        await_all_up(&router);
        for port in router.client().interfaces().unwrap().interfaces {
            let modes = (port.xdp_mode.as_deref().unwrap(), port.socket_mode.as_deref().unwrap());
            assert_eq!(modes, of_port(&port.name), "{port:?}");
        }
        assert_eq!(forward_all_roles(&rig, &router, 1500), [0; 8]);

        router.apply(&all_roles("on")).unwrap();
        let in_xdp = ROLES.map(|role| {
            let ports: &[_] = match role {
                "root" => &["src", "a", "b"],
                "transit" => &["a", "b"],
                "bud" => &["a", "b", "rx"],
                _ => &["a", "rx"],
            };
            match of_port(ports[0]) {
                _ if ports.iter().any(|port| of_port(port).0 == "generic") => 0..=0,
                // With its padding, a frame that fills the MTU may be too long for XDP.
                (_, "zero-copy") => 3..=4,
                _ => 4..=4,
            }
        });
        let counted = forward_all_roles(&rig, &router, 1500);
        let agrees =
            counted.iter().zip(in_xdp.iter().cycle()).all(|(count, range)| range.contains(count));
        assert!(agrees, "{counted:?} in XDP, not {in_xdp:?}: {:#}", show(&router, "segments"));
        assert_eq!(show(&router, "interfaces")["frames_lost"], 0);
        if checks_kernel {
            assert_only_neighbors_reach_the_speaker(&rig.node, &router, &all_roles("on"));
        }
    });
}
