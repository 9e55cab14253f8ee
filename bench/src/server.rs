//! What a server asks of a router beyond speed: a port with many queues, and a full table of routes.

use std::io::{BufWriter, Write};
use std::net::Ipv4Addr;
use std::path::Path;
use std::process::Stdio;
use std::sync::atomic::AtomicBool;
use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, ensure};
use nix::sys::signal::Signal;
use treesid_lab::{Namespace, RouterProcess, pause, wait_until};

use crate::report::{FullTable, ManyQueues, Server};
use crate::{Options, Progress, sockets};

const ROUTES: u32 = 1_000_000;
/// A little over 10,000, since the measured rate includes the time that `ip` takes to finish.
const CHANGES_PER_SECOND: f64 = 10_100.0;
const CHURN: Duration = Duration::from_secs(30);
const NODE: &str = "node = { address = \"192.0.2.1\" }\n";
const TREE: &str = r#"
interface = [{ name = "a", sr = true }, { name = "b", sr = true }]
neighbor = [{ interface = "a", address = "fe80::2", mac = "02:00:00:00:00:02" }, { interface = "b", address = "fe80::2", mac = "02:00:00:00:00:02" }]
segment = [{ root = "192.0.2.9", tree_id = 1, instance_id = 1, sid = "2001:db8:1::", branch = [{ sid = "2001:db8:2::" }] }]
"#;

pub fn run(binary: &Path, options: &Options, progress: Progress) -> Result<Server> {
    progress("server: queues", 0.0);
    let ports = [16, 32, 64, 128].into_iter().map(|queues| many_queues(binary, queues));
    let ports = ports.collect::<Result<_>>()?;
    progress("server: routes", 0.5);
    Ok(Server { ports, routes: full_table(binary, options.shrink)? })
}

fn kernel_memory() -> Result<u64> {
    let all = std::fs::read_to_string("/proc/meminfo")?;
    let kibibytes = |name| {
        let value = all.lines().find_map(|line| line.strip_prefix(name))?;
        value.trim_end_matches("kB").trim().parse::<u64>().ok()
    };
    let (slab, vmalloc) = kibibytes("SUnreclaim:")
        .zip(kibibytes("VmallocUsed:"))
        .context("cannot read /proc/meminfo")?;
    Ok((slab + vmalloc) << 10)
}

fn many_queues(binary: &Path, queues: u32) -> Result<ManyQueues> {
    let (node, options) = (Namespace::new()?, format!("numrxqueues {queues} numtxqueues {queues}"));
    node.veth("a", &options).join(node.veth("peer", &options))?;
    // The kernel frees the last router's memory some time after it has gone.
    pause(Duration::from_secs(1))?;
    let (before, start) = (kernel_memory()?, Instant::now());
    let mut router =
        RouterProcess::spawn(binary, &node, &format!("{NODE}interface = [{{ name = \"a\" }}]"))?;
    router.allow_slow_start();
    router.wait_ready()?;
    let (start_seconds, kernel_bytes) =
        (start.elapsed().as_secs_f64(), kernel_memory()?.saturating_sub(before));
    let served = router.client().interfaces()?.interfaces.remove(0).queue_workers.len();
    ensure!(served == queues as usize, "only {served} of {queues} queues have a socket");
    let stop = Instant::now();
    router.signal(Signal::SIGTERM)?;
    ensure!(router.wait_exit()?.success(), "the router failed:\n{}", router.log());
    Ok(ManyQueues {
        queues,
        start_seconds,
        stop_seconds: stop.elapsed().as_secs_f64(),
        kernel_bytes,
    })
}

/// One in five is IPv6, as on the Internet.
fn route(number: u32, port: &str) -> String {
    match (number % 5, port) {
        (0, _) => format!(
            "2001:db8:{:x}:{:x}::/64 via fe80::2 dev {port}",
            0x100 + (number >> 16),
            number & 0xffff
        ),
        (_, "a") => format!("{}/24 via 10.0.0.2", Ipv4Addr::from((32 << 24) + (number << 8))),
        _ => format!("{}/24 via 10.0.1.2", Ipv4Addr::from((32 << 24) + (number << 8))),
    }
}

/// Withdraws routes and announces them by the other port, until `stop`. Returns the changes a second.
fn churn(node: &Namespace, routes: u32, stop: &AtomicBool) -> Result<f64> {
    let mut ip = node.command("ip").args(["-batch", "-"]).stdin(Stdio::piped()).spawn()?;
    let mut input = BufWriter::new(ip.stdin.take().context("ip has no input")?);
    let (start, mut changes, mut is_on_b) = (Instant::now(), 0.0, vec![false; routes as usize]);
    while !stop.load(Relaxed) {
        while changes < CHANGES_PER_SECOND * start.elapsed().as_secs_f64() && !stop.load(Relaxed) {
            let number = fastrand::u32(..routes);
            let moved = &mut is_on_b[number as usize];
            let (old, new) =
                if std::mem::replace(moved, !*moved) { ("b", "a") } else { ("a", "b") };
            writeln!(input, "route del {}\nroute add {}", route(number, old), route(number, new))?;
            changes += 2.0;
        }
        input.flush()?;
        pause(Duration::from_millis(2))?;
    }
    drop(input);
    ensure!(ip.wait()?.success(), "ip could not change the routes");
    Ok(changes / start.elapsed().as_secs_f64())
}

/// Returns the moves, and the longest that `show` and that following a move took.
fn watch(
    node: &Namespace,
    router: &RouterProcess,
    time: Duration,
) -> Result<(usize, [Duration; 2])> {
    let (start, mut moves, [mut show, mut follow]) = (Instant::now(), 0, [Duration::ZERO; 2]);
    while start.elapsed() < time {
        // A link that changes its state has routes read again.
        if moves % 50 == 0 {
            node.ip(&format!("link set dev spare {}", ["up", "down"][moves / 50 % 2]))?;
        }
        let (port, moved) = (["a", "b"][moves % 2], Instant::now());
        node.ip(&format!("route replace 2001:db8:2::/48 via fe80::2 dev {port}"))?;
        wait_until("the branch to follow its route", || {
            let (asked, view) = (Instant::now(), router.client().segments()?);
            show = show.max(asked.elapsed());
            Ok(view.segments[0].branches[0].paths.iter().any(|path| path.interface == port))
        })?;
        (moves, follow) = (moves + 1, follow.max(moved.elapsed()));
        pause(Duration::from_millis(100))?;
    }
    Ok((moves, [show, follow]))
}

fn full_table(binary: &Path, shrink: u32) -> Result<FullTable> {
    let (node, peer, routes) = (Namespace::new()?, Namespace::new()?, ROUTES / shrink);
    for (subnet, port) in ["a", "b", "spare"].into_iter().enumerate() {
        node.veth(port, "").join(peer.veth(port, ""))?;
        node.ip(&format!("address add 10.0.{subnet}.1/24 dev {port}"))?;
    }
    let (mut router, stop) =
        (RouterProcess::start(binary, &node, &[NODE, TREE].concat())?, AtomicBool::new(false));
    let (watched, changes_per_second) = std::thread::scope(|scope| {
        // The table arrives while the router runs, as it does when a BGP session comes up.
        let loading = scope.spawn(|| {
            // `ip` grows with each line of a batch.
            (0..routes).step_by(50_000).try_for_each(|first| {
                let batch = first..routes.min(first + 50_000);
                node.ip(&String::from_iter(
                    batch.map(|number| format!("route add {}\n", route(number, "a"))),
                ))
            })
        });
        let mut watched = Vec::new();
        while !loading.is_finished() {
            watched.push(watch(&node, &router, Duration::from_secs(1))?);
        }
        sockets::join(loading)?;
        let churning = scope.spawn(|| churn(&node, routes, &stop));
        let under_churn = watch(&node, &router, CHURN / shrink);
        stop.store(true, Relaxed);
        watched.push(under_churn?);
        anyhow::Ok((watched, sockets::join(churning)?))
    })?;
    let worst =
        |which: usize| watched.iter().map(|(_, worst)| worst[which]).max().unwrap_or_default();
    let (resident_bytes, restart) = (router.memory("VmRSS")?, Instant::now());
    router.allow_slow_start();
    router.restart()?;
    Ok(FullTable {
        routes,
        changes_per_second,
        moves: watched.iter().map(|(moves, _)| moves).sum(),
        worst_show_seconds: worst(0).as_secs_f64(),
        worst_follow_seconds: worst(1).as_secs_f64(),
        start_seconds: restart.elapsed().as_secs_f64(),
        resident_bytes,
    })
}
