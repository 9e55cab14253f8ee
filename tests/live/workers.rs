//! Workers, queues and rings.

use std::fs;
use std::path::PathBuf;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use serde_json::json;
use treesid_engine::forward::BATCH;
use treesid_lab::{RouterProcess, pause, wait_until};

use super::rig::*;
use crate::support::cli::run;
use crate::support::node::*;
use crate::support::packets::*;

fn transit(dataplane: &str, branches: &str) -> String {
    let items = segment(1, &format!("sid = 15000\nbranch = [{branches}]"));
    format!(
        "{}[dataplane]\noffload = \"off\"\n{dataplane}\n{}",
        interfaces(&["a", "b", "c"]),
        expand(&items)
    )
}

fn numbered(number: usize) -> Bytes {
    group_v4(9).udp_from(number as u16, &[7; 30])
}

fn input(number: usize) -> Bytes {
    arriving("a", MPLS, &labels(&[(15000, 0, 64)], &numbered(number))).1
}

fn output(port: &'static str, label: u32, number: usize) -> Bytes {
    leaving(port, MPLS, &labels(&[(label, 0, 63)], &numbered(number))).1
}

pub fn worker_threads(router: &RouterProcess) -> Vec<PathBuf> {
    let threads = fs::read_dir(format!("/proc/{}/task", router.pid()))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let mut workers: Vec<_> = threads
        .filter(|thread| {
            fs::read_to_string(thread.join("comm")).is_ok_and(|name| name.starts_with("worker-"))
        })
        .collect();
    assert!(!workers.is_empty(), "no thread is named as a worker");
    workers.sort();
    workers
}

/// Runs `fill` while the workers are stopped, so that all it sends is waiting when they go on.
fn while_stopped(router: &RouterProcess, fill: impl FnOnce()) {
    router.signal(Signal::SIGSTOP).unwrap();
    let stopped = |thread: &PathBuf| {
        fs::read_to_string(thread.join("status")).unwrap().contains("T (stopped)")
    };
    wait_until("the workers to stop", || Ok(worker_threads(router).iter().all(stopped))).unwrap();
    fill();
    router.signal(Signal::SIGCONT).unwrap();
}

#[test]
fn one_packet_more_than_a_batch_with_a_wide_fan_out_then_silence() {
    let rig = Rig::new(&["a", "b", "c"]);
    let branches: String = (100..140).map(|label| format!("{{ sid = {label}, @b }},")).collect();
    let router = rig.start(&transit("tx_ring = 128", &branches));
    let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
    while_stopped(&router, || (0..=BATCH).for_each(|number| sender.send(&input(number)).unwrap()));
    let expected: Vec<_> = (0..=BATCH)
        .flat_map(|number| (100..140).map(move |label| output("b", label, number)))
        .collect();
    assert!(collect(&receiver, expected.len(), is_mpls) == expected);
}

#[test]
fn overload_is_counted_to_the_packet_and_leaves_the_pool_whole() {
    let rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(&transit("rx_ring = 256", "{ sid = 101, @b }"));
    let (sender, receiver) = (rig.tap("a"), rig.tap("b"));
    while_stopped(&router, || (0..1000).for_each(|number| sender.send(&input(number)).unwrap()));
    assert_eq!(collect(&receiver, 256, is_mpls).len(), 256);
    await_shown(&router, "counters", "/drops/rx_overflow", 1000 - 256);
    rig.assert_forwards(&("a", input(2000)), &("b", output("b", 101, 2000)));
    assert_eq!(show(&router, "interfaces")["frames_lost"], 0);
}

#[test]
fn a_port_that_drops_everything_is_counted_and_holds_up_no_other() {
    let rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(&transit("", "{ sid = 101, @b }, { sid = 101, @c }"));
    // veth drops what exceeds the MTU of its other end.
    rig.peers["b"].ip("link set dev eth0 mtu 1280").unwrap();
    let (sender, receiver) = (rig.tap("a"), rig.tap("c"));
    let (_, frame) = arriving("a", MPLS, &labels(&[(15000, 0, 64)], &[7; 1400]));
    while_stopped(&router, || (0..1500).for_each(|_| sender.send(&frame).unwrap()));
    assert_eq!(collect(&receiver, 1500, is_mpls).len(), 1500);
    await_shown(&router, "counters", "/interfaces/1/drops/tx_dropped", 1500);
    await_shown(&router, "counters", "/sent/packets", 1500);
    rig.assert_forwards(&("a", input(0)), &("b", output("b", 101, 0)));
}

#[test]
fn every_queue_is_served_and_every_port_reached_with_one_worker_or_two() {
    let mut rig = Rig::new(&["b"]);
    ["a", "c"].into_iter().for_each(|port| rig.connect(port, "numrxqueues 4 numtxqueues 4"));
    for (cores, queue_workers) in [("[1]", [0, 0, 0, 0]), ("[0, 1]", [0, 1, 0, 1])] {
        let tree = root(2, "", "sid = 15002\nbranch = [{ sid = 101, @b }, { sid = 101, @c }]")
            + &rooted_here(&service("tv", 2, "ingress = [{ interface = \"a\" }]"));
        let router = rig.start(&(transit(&format!("cores = {cores}"), "") + &expand(&tree)));
        assert_eq!(
            show(&router, "interfaces")["interfaces"][0]["queue_workers"],
            json!(queue_workers)
        );
        let pinned_to = |thread: &PathBuf| {
            let status = fs::read_to_string(thread.join("status")).unwrap();
            status
                .lines()
                .find_map(|line| line.strip_prefix("Cpus_allowed_list:"))
                .unwrap()
                .trim()
                .parse()
                .unwrap()
        };
        let mut pinned: Vec<usize> = worker_threads(&router).iter().map(pinned_to).collect();
        pinned.sort();
        assert_eq!(format!("{pinned:?}"), cores);

        let (sender, receivers) = (rig.tap("a"), ["b", "c"].map(|port| (port, rig.tap(port))));
        // The sender's kernel picks a queue by the flow.
        let packet = |ttl, flow| group_v4(ttl).udp_from(flow, &[7; 30]);
        (0..400).for_each(|flow| sender.send(&arriving("a", IPV4, &packet(9, flow)).1).unwrap());
        for (port, tap) in &receivers {
            let mut frames = collect(tap, 400, is_mpls);
            frames.sort();
            let copy = |flow| leaving(port, MPLS, &labels(&[(101, 0, 64)], &packet(8, flow))).1;
            assert!(frames.into_iter().eq((0..400).map(copy)));
        }
        let statistics = run(rig.node.command("ethtool").args(["-S", "a"])).succeeded().stdout;
        let redirected = statistics
            .lines()
            .filter(|line| line.contains("_xdp_redirect:") && !line.ends_with(": 0"));
        assert_eq!(redirected.count(), 4, "every queue had traffic: {statistics}");
        assert_eq!(
            show(&router, "interfaces").to_string().contains("sends by packet socket"),
            cores != "[1]"
        );
    }
}

#[test]
fn queues_that_are_added_later_are_served() {
    let mut rig = Rig::new(&["b", "c"]);
    rig.connect("a", "numrxqueues 4 numtxqueues 4");
    let set_queues = |namespace: &treesid_lab::Namespace, arguments: &str| {
        run(namespace.command("ethtool").arg("-L").args(arguments.split(' '))).succeeded()
    };
    set_queues(&rig.peers["a"], "eth0 tx 1");
    set_queues(&rig.node, "a rx 1");
    let router = rig.start(&transit("", "{ sid = 101, @b }"));
    set_queues(&rig.node, "a rx 3");
    await_shown(&router, "interfaces", "/interfaces/0/queue_workers", json!([0, 0, 0]));
    rig.assert_forwards(&("a", input(0)), &("b", output("b", 101, 0)));
}

#[test]
fn a_driver_that_refuses_native_mode_gets_generic_mode_and_show_says_so() {
    let mut rig = Rig::new(&["b", "c"]);
    rig.connect("a", "");
    rig.node.ip("link set dev a name wire\nlink add name a address 02:00:00:00:01:00 up type bridge\nlink set dev wire master a").unwrap();
    let router = rig.start(&transit("", "{ sid = 101, @b }"));
    let port = &show(&router, "interfaces")["interfaces"][0];
    assert_eq!((&port["xdp_mode"], &port["socket_mode"]), (&json!("generic"), &json!("copy")));
    assert!(port["fallbacks"][0].as_str().unwrap().contains("refused native mode"), "{port}");
    rig.assert_forwards(&("a", input(0)), &("b", output("b", 101, 0)));
}

#[test]
fn an_idle_worker_sleeps_with_or_without_busy_polling() {
    let rig = Rig::new(&["a", "b", "c"]);
    for busy_poll in [false, true] {
        let router = rig.start(&transit(&format!("busy_poll = {busy_poll}"), "{ sid = 101, @b }"));
        rig.assert_forwards(&("a", input(0)), &("b", output("b", 101, 0)));
        let thread = worker_threads(&router).remove(0);
        wait_until("the worker to sleep", || {
            Ok(fs::read_to_string(thread.join("status"))?.contains("S (sleeping)"))
        })
        .unwrap();
        let on_cpu = || {
            Duration::from_nanos(
                fs::read_to_string(thread.join("schedstat"))
                    .unwrap()
                    .split(' ')
                    .next()
                    .unwrap()
                    .parse()
                    .unwrap(),
            )
        };
        let (before, start) = (on_cpu(), Instant::now());
        pause(Duration::from_secs(2)).unwrap();
        let share = (on_cpu() - before).as_secs_f64() / start.elapsed().as_secs_f64();
        println!("busy_poll = {busy_poll}: {:.4}% of a core", 100.0 * share);
        assert!(share < 0.02, "{share} of a core");
    }
}
