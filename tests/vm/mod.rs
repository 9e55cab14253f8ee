//! Tests on Debian's kernels and real drivers, in virtual machines. Each runs itself again in the guest.

mod bgp;
mod bonds;
mod datagrams;
mod drivers;
mod igp;
mod labels;
mod matrix;
mod members;
mod numbered;
mod package;
mod redundancy;
mod shapes;
mod systemd;
mod tutorials;
mod vlans;

use std::path::PathBuf;
use std::time::Instant;

use treesid_lab::vm::{Availability, End, Machine, guest};
use treesid_lab::{Namespace, RouterProcess, wait_until};

use crate::live::rig::{Rig, exclusive, show};
use crate::support::cli::binary;
use crate::support::node::{mac_text, own_mac, peer_mac};
use crate::support::scale::is_whole_matrix;

/// In a guest, the number of its machine among those of the test.
const GUEST: &str = "TREESID_GUEST";

fn is_guest() -> bool {
    std::env::var_os(GUEST).is_some()
}

/// Cargo's folder for what is built. Guests see it too.
fn target() -> PathBuf {
    binary().ancestors().nth(2).unwrap().into()
}

/// Runs `test` in each of `machines`.
fn on(machines: &[Machine], test: impl FnOnce(&Machine)) {
    if let Ok(number) = std::env::var(GUEST) {
        // Debian's fq_codel may drop a sender's frames while they wait for a NIC that is emulated.
        std::fs::write("/proc/sys/net/core/default_qdisc", "pfifo_fast").unwrap();
        return test(&machines[number.parse::<usize>().unwrap()]);
    }
    let (_guard, images, thread) = (exclusive(), target().join("vm"), std::thread::current());
    let (name, tests) = (thread.name().unwrap(), std::env::current_exe().unwrap());
    assert!(!machines.is_empty());
    let mut failures = Vec::new();
    for (number, machine) in machines.iter().enumerate() {
        let kernel = machine.kernel;
        let release = match kernel.availability(&images) {
            Availability::Fetched(release) => release,
            Availability::Dropped => {
                eprintln!("LEFT OUT: {name} on Linux {kernel}, which Debian's archive has dropped");
                continue;
            }
            Availability::Missing => {
                eprintln!(
                    "LEFT OUT: {name} on Linux {kernel}, which tools/kernels has not fetched"
                );
                assert!(std::env::var("CI").as_deref() != Ok("true"), "CI needs Linux {kernel}");
                continue;
            }
        };
        let whole = std::env::var("TREESID_WHOLE_MATRIX").unwrap_or_default();
        let command = format!(
            "TREESID_WHOLE_MATRIX={whole} {GUEST}={number} '{}' --exact {name} --include-ignored --nocapture",
            tests.display()
        );
        let (start, ran) = (Instant::now(), machine.run(&images, &command).unwrap());
        let passed = ran.code == Some(0) && ran.output.contains("1 passed");
        let verdict = if passed { "ok" } else { "FAILED" };
        eprintln!("\n  {release} with {:?}: {verdict}, {:.0?}", machine.nics, start.elapsed());
        ran.output
            .lines()
            .filter_map(|line| line.split_once("NOTE: "))
            .for_each(|(_, note)| eprintln!("    {note}"));
        if !passed {
            eprintln!("{}\n{}", ran.output, ran.console);
            failures.push(machine);
        }
    }
    assert!(failures.is_empty(), "it failed on {failures:?}");
}

/// Its kernel says nothing, so that every frame and counter is the test's own.
fn silent_namespace() -> Namespace {
    let namespace = Namespace::new().unwrap();
    namespace.sysctl(&[("ipv6/conf/default/disable_ipv6", "1")]).unwrap();
    namespace
}

fn plug(cable: usize, end: End, namespace: &Namespace, name: &str, options: &str) {
    namespace.take(&guest::nic_name(cable, end).unwrap(), name, options).unwrap();
}

/// The machine's NICs become the router's `ports`, and the far end of each the `eth0` of a peer.
fn cabled(ports: &[&'static str], options: &str) -> Rig {
    let mut rig = Rig::new(&[]);
    rig.node = silent_namespace();
    for (cable, &port) in ports.iter().enumerate() {
        let (peer, with_mac) =
            (silent_namespace(), |mac| format!("address {} {options}", mac_text(mac)));
        plug(cable, End::Near, &rig.node, port, &with_mac(own_mac(port)));
        plug(cable, End::Far, &peer, "eth0", &(with_mac(peer_mac(port)) + " promisc on"));
        rig.peers.insert(port, peer);
    }
    rig
}

/// Attaching a program resets some NICs, and their links take seconds to come back.
#[track_caller]
fn await_all_up(router: &RouterProcess) {
    let client = router.client();
    let waited = wait_until("every port and segment", || {
        Ok(client.interfaces()?.interfaces.iter().all(|port| port.state == "up")
            && client.segments()?.segments.iter().all(|segment| segment.state == "up"))
    });
    assert!(
        waited.is_ok(),
        "{:#}\n{:#}\n{}",
        show(router, "interfaces"),
        show(router, "segments"),
        router.log()
    );
}

/// Traffic uses a link as soon as it is back.
const NO_HOLD: &str = "[protection]\nhold_milliseconds = 0\n";
