//! What servers have and the other labs lack: a stricter verifier, many queues, and drivers' limits.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::json;
use treesid_engine::live::{Dataplane, DataplaneConfig, Driver, OffloadSettings, Switch};
use treesid_lab::{RouterProcess, wait_until};
use treesid_node::config::{Config, Source};
use treesid_policy::Router;
use treesid_policy::network::Link;

use super::rig::*;
use crate::support::cli::{binary, run};
use crate::support::node::*;
use crate::support::packets::*;

fn transit() -> String {
    interfaces(&["a", "b"])
        + &neighbor("b")
        + &expand(&segment(1, "sid = 15000\nbranch = [{ sid = 101, @b }]"))
}

fn labelled(label: u32, ttl: u8, flow: u16) -> Bytes {
    labels(&[(label, 0, ttl)], &group_v4(9).udp_from(flow, &[7; 30]))
}

/// A copy of the binary in which each program of an ELF section starts by reading a register that
/// nothing has written. Every verifier refuses that.
fn with_faulty_programs(folder: &Path, section: &str) -> PathBuf {
    let (object, copy) = (folder.join("steer.o"), folder.join("treesid"));
    fs::write(&object, treesid_bpf::OBJECT).unwrap();
    let readelf = |flag| {
        lines(&run(Command::new("readelf").args(["-W", flag]).arg(&object)).succeeded().stdout)
    };
    let sections = readelf("-S");
    let line =
        sections.iter().find(|line| line.contains(&format!("] {section} PROGBITS"))).unwrap();
    let (number, fields) = line.trim_start_matches(['[', ' ']).split_once("] ").unwrap();
    let hex = |text: &str| usize::from_str_radix(text, 16).unwrap();
    let section_start = hex(fields.split(' ').nth(3).unwrap());

    let mut bytes = fs::read(binary()).unwrap();
    let start = (0..bytes.len())
        .find(|&at| bytes[at] == 0x7f && bytes[at..].starts_with(treesid_bpf::OBJECT))
        .unwrap();
    for symbol in readelf("-s").iter().map(|line| Vec::from_iter(line.split(' '))) {
        if symbol.get(3) == Some(&"FUNC") && symbol[6] == number {
            // r0 = r5
            bytes[start + section_start + hex(symbol[1])..][..8]
                .copy_from_slice(&[0xbf, 0x50, 0, 0, 0, 0, 0, 0]);
        }
    }
    fs::write(folder.join("bytes"), bytes).unwrap();
    // A file that this process has had open for writing may be busy in a child that was forked meanwhile.
    run(Command::new("install").arg(folder.join("bytes")).arg(&copy)).succeeded();
    copy
}

#[test]
fn a_refused_replicator_leaves_the_workers_and_a_refused_steering_program_is_quoted() {
    let (rig, folder) = (Rig::new(&["a", "b"]), tempfile::tempdir().unwrap());
    rig.set_gro("b", "on");
    let file = folder.path().join("router.toml");
    fs::write(&file, transit()).unwrap();
    let doctor = |binary: &Path| {
        run(rig.node.command(binary).arg("doctor").arg(&file).env("TREESID_SOCKET", &file))
    };

    let faulty = with_faulty_programs(folder.path(), "xdp.frags/devmap");
    let refusal = ["verifier refused the program `finish`", "R5 !read_ok"];
    let advice = doctor(&faulty).succeeded().stdout;
    let router = RouterProcess::start(&faulty, &rig.node, &transit()).unwrap();
    rig.assert_forwards(
        &arriving("a", MPLS, &labelled(15000, 64, 1)),
        &leaving("b", MPLS, &labelled(101, 63, 1)),
    );
    for text in [advice, router.log(), ask(&router, "show interfaces").stdout] {
        assert!(refusal.iter().all(|phrase| text.contains(phrase)), "{text}");
    }
    assert_eq!(
        show(&router, "segments")["segments"][0]["path_reason"],
        "the kernel did not load the XDP replicator"
    );
    drop(router);

    let faulty = with_faulty_programs(folder.path(), "xdp.frags");
    let refusal = ["verifier refused the program `steer_to_workers`", "R5 !read_ok"];
    let mut start = rig.node.command(&faulty);
    start.args(["run", "--config"]).arg(&file).arg("--socket").arg(folder.path().join("socket"));
    assert!(!run(&mut start).failed_with(&refusal).stderr.contains("run as root"));
    let advice = doctor(&faulty).failed_with(&["until the errors are cured"]).stdout;
    assert!(refusal.iter().all(|phrase| advice.contains(phrase)), "{advice}");
}

#[test]
fn every_one_of_many_queues_is_served_at_any_mtu() {
    for (queues, mtu) in [(64, 1500), (80, 9000)] {
        let mut rig = Rig::new(&[]);
        let options = format!("numrxqueues {queues} numtxqueues {queues} mtu {mtu}");
        ["a", "b"].into_iter().for_each(|port| rig.connect(port, &options));
        let items = root(2, "", "sid = 15002\nbranch = [{ sid = 101, @b }]")
            + &rooted_here(&service("tv", 2, "ingress = [{ interface = \"a\" }]"));
        let router =
            rig.start(&with_dataplane(&(transit() + &expand(&items)), "offload = \"off\""));
        assert_eq!(
            show(&router, "interfaces")["interfaces"][0]["queue_workers"],
            json!(vec![0; queues])
        );
        let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
        let udp = |ttl, flow| group_v4(ttl).udp_from(flow, &vec![flow as u8; mtu - 100]);
        for first in (0..2000).step_by(200) {
            let flows = first..first + 200;
            flows
                .clone()
                .for_each(|flow| sender.send(&arriving("a", IPV4, &udp(9, flow)).1).unwrap());
            let mut frames = collect(&receiver, 200, is_mpls);
            frames.sort();
            assert!(frames.into_iter().eq(
                flows.map(|flow| leaving("b", MPLS, &labels(&[(101, 0, 64)], &udp(8, flow))).1)
            ));
        }
        let statistics = run(rig.node.command("ethtool").args(["-S", "a"])).succeeded().stdout;
        let used = statistics
            .lines()
            .filter(|line| line.contains("_xdp_redirect:") && !line.ends_with(": 0"));
        assert_eq!(
            (used.count(), &show(&router, "interfaces")["frames_lost"]),
            (queues, &json!(0))
        );
    }
}

#[test]
fn a_port_that_the_pool_has_no_room_for_still_works_and_show_says_how() {
    let rig = Rig::new(&["a", "b"]);
    let router = rig.start(&with_dataplane(&interfaces(&[]), "spare_sockets = 0"));
    router.apply(&with_dataplane(&transit(), "spare_sockets = 0")).unwrap();
    rig.assert_forwards(
        &arriving("a", MPLS, &labelled(15000, 64, 1)),
        &leaving("b", MPLS, &labelled(101, 63, 1)),
    );
    assert!(ask(&router, "show interfaces").stdout.contains("raise spare_sockets"));
}

/// No such NIC is at hand, so a veth is given their limit.
#[test]
fn a_cpu_that_mlx5_or_i40e_would_refuse_hands_its_packets_to_the_workers() {
    let limits = ["mlx5_core", "i40e", "ice"].map(|name| Driver(name.into()).xdp_cpu_limit(1));
    assert_eq!(limits, [Some(1), Some(1), None]);
    let rig = Rig::new(&["a", "b"]);
    rig.set_gro("b", "on");
    let mut router = Router::new(1);
    let intent = Config::parse(Source::new("test", transit())).unwrap().intent;
    router.commit(router.intent().changes_to(&intent)).unwrap();
    let ports = Vec::from_iter(router.ports());
    let start = || {
        let config = DataplaneConfig {
            cores: vec![0],
            busy_poll: false,
            zero_copy: false,
            rx_ring: 256,
            tx_ring: 256,
            spare_sockets: 2,
        };
        let mut dataplane = Dataplane::start(config, &[])?;
        dataplane.set_offload(OffloadSettings { offload: Switch::On, cpumap: Switch::Off });
        for &(name, port) in &ports {
            let mac = mac_text(own_mac(name.as_str())).parse()?;
            router.set_link(name, Some(Link { mac, mtu: 1500, up: true, is_virtual: true }));
            dataplane.attach(port, name.as_str(), nix::net::if_::if_nametoindex(name.as_str())?)?;
            dataplane.set_takes_xdp_frames(port, true);
            dataplane.set_xdp_cpu_limit(port, limits[0]);
        }
        dataplane.publish(router.compile())?;
        Ok(dataplane)
    };
    let (dataplane, sender, receiver) =
        (rig.node.enter(start).unwrap(), rig.tap("a"), rig.tap("b"));
    // A veth runs the program on the sender's CPU.
    for (cpu, received) in [(0, 10), (1, 20)] {
        let send = || {
            assert!(core_affinity::set_for_current(core_affinity::CoreId { id: cpu }));
            (0..10).try_for_each(|flow| {
                sender.send(&arriving("a", MPLS, &labelled(15000, 64, flow)).1)
            })
        };
        rig.node.enter(send).unwrap();
        assert!(
            collect(&receiver, 10, is_mpls).into_iter().eq((0..10).map(|flow| leaving(
                "b",
                MPLS,
                &labelled(101, 63, flow)
            )
            .1))
        );
        wait_until(
            "the counters",
            || Ok(dataplane.totals(ports[0].1).received.packets == received),
        )
        .unwrap();
        assert_eq!(dataplane.totals(ports[0].1).received_in_xdp, 10);
    }
}

#[test]
fn a_redirection_that_the_kernel_fails_is_counted() {
    let rig = Rig::new(&["a", "b"]);
    let [own, other] = ["a", "b"].map(|port| rig.node.ifindex(port).unwrap());
    let (mut steering, _) = treesid_bpf::load().unwrap();
    let mut pool = af_xdp::Pool::new(64, 2048).unwrap();
    // The kernel refuses to give a socket what another device has received.
    let config = af_xdp::SocketConfig {
        ifindex: other,
        queue: 0,
        mode: af_xdp::Mode::Copy,
        rx_frames: 64,
        tx_frames: 64,
        busy_poll: None,
    };
    let umem = pool.umem();
    let mut socket = rig.node.enter(|| Ok(af_xdp::Socket::bind(umem, &config, [])?)).unwrap();
    socket.refill(&mut pool);
    let _program = rig.node.enter(|| Ok(steering.attach(own)?)).unwrap();
    let entry = treesid_bpf::PortEntry {
        id: 3,
        mac: own_mac("a"),
        sr: true,
        ip: false,
        ethernet: false,
        is_virtual: true,
        offload: false,
        cpumap: false,
        queue_cores: vec![0],
    };
    steering.set_port(own, Some(&entry)).unwrap();
    steering.set_socket(3, 0, std::os::fd::AsFd::as_fd(&socket)).unwrap();
    steering
        .stage(treesid_bpf::Key::Label(15000), treesid_bpf::Action::WORKER)
        .and_then(|()| steering.commit())
        .unwrap();
    let sender = rig.tap("a");
    (0..7)
        .for_each(|flow| sender.send(&arriving("a", MPLS, &labelled(15000, 64, flow)).1).unwrap());
    wait_until("the count", || Ok(steering.counts(3)?.no_socket == 7)).unwrap();
}
