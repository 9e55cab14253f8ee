//! IGMP and MLD with Linux's own hosts and bridges.

mod hosts;
mod ingress;
mod ports;
mod shared_lan;

use std::io::{BufRead, BufReader, Write};
use std::process::{ChildStdout, Stdio};

use treesid_lab::{Namespace, RouterProcess, Tap, wait_until};
use treesid_management::views::GroupsView;

use super::rig::*;
use crate::offline::membership::messages::is_membership;
use crate::offline::membership::{leaf, on_tree, with_membership};
use crate::support::cli::KillOnDrop;
use crate::support::node::*;
use crate::support::packets::*;

/// A leave takes 200 ms, instead of 2 s.
const QUICK: &str = "[membership]\nlast_member_query_milliseconds = 100\n";
const DATA: &[u8] = &[7; 30];

/// A program that joins groups with plain sockets.
struct Receiver(KillOnDrop, BufReader<ChildStdout>);

impl Receiver {
    fn on(host: &Namespace, interface: &str) -> Self {
        let mut python = host.command("python3");
        python.args(["-c", include_str!("host.py"), interface]);
        let mut child = python.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        Self(KillOnDrop(child), output)
    }

    /// Runs a command of `host.py`, and returns its answer.
    #[track_caller]
    fn run(&mut self, words: &[&str]) -> String {
        writeln!(self.0.0.stdin.as_ref().unwrap(), "{}", words.join(" ")).unwrap();
        let answer = (&mut self.1).lines().next();
        answer.unwrap_or_else(|| panic!("the receiver failed at {words:?}")).unwrap()
    }
}

/// The leaf of [`leaf`], with this `membership` on `rx`, and an egress `rx2` that gets everything.
fn edge(membership: &str) -> String {
    with_membership(
        &(interfaces(&["a", "rx", "rx2"]) + &leaf("\"rx\", \"rx2\"") + QUICK),
        "rx",
        membership,
    )
}

fn is_datagram(frame: &Bytes) -> bool {
    frame.ends_with(DATA)
}

/// The router's kernel sends reports of its own, so the destination tells a query apart.
fn is_to_all_systems(frame: &Bytes) -> bool {
    is_membership(frame) && frame[3..6] == [0, 0, 1]
}

/// Sends a datagram for each of `flows` down the tree of an [`edge`] until exactly the `wanted` ones
/// arrive on `rx`.
#[track_caller]
fn await_delivery(rig: &Rig, router: &RouterProcess, flows: &[&Ip], wanted: &[bool]) {
    let (sender, receiver, everything) = (rig.tap("a"), rig.tap("rx"), rig.tap("rx2"));
    let mut arrived = Vec::new();
    let waited = wait_until("the wanted flows", || {
        // A packet's copies leave together, so once the next has come out, all of them have.
        for flow in flows.iter().copied().chain([&ip("198.51.100.1", "239.255.0.1", 9)]) {
            sender.send(&on_tree(flow, DATA).1)?;
            collect(&everything, 1, is_datagram);
        }
        let frames = receiver.received()?;
        let has_arrived =
            |flow: &&Ip| frames.contains(&delivered("rx", &flow.ttl(flow.ttl - 1), DATA).1);
        arrived = flows.iter().map(has_arrived).collect();
        Ok(arrived == wanted)
    });
    assert!(waited.is_ok(), "{arrived:?} arrived\n{}", ask(router, "show groups").stdout);
}

#[track_caller]
fn await_groups(router: &RouterProcess, holds: impl Fn(&GroupsView) -> bool) -> GroupsView {
    let mut view = GroupsView::default();
    let waited = wait_until("show groups", || {
        view = router.client().groups()?;
        Ok(holds(&view))
    });
    assert!(waited.is_ok(), "{}\n{}", ask(router, "show groups --limit 20").stdout, router.log());
    view
}

/// Returns the reason that `show groups` gives for `group`, once it lists that.
#[track_caller]
fn reason_for(router: &RouterProcess, group: &str) -> String {
    await_groups(router, |view| view.groups.iter().any(|it| it.group.to_string() == group));
    let view = ask(router, &format!("show groups --json --group {group}")).json();
    view["groups"][0]["reason"].as_str().unwrap_or_default().into()
}

/// Puts `ports` in a new bridge `br0`, which has `options`.
fn bridge(switch: &Namespace, options: &str, ports: &[&str]) {
    let enslave =
        |port: &&str| format!("address flush dev {port}\nlink set dev {port} master br0\n");
    let ports: String = ports.iter().map(enslave).collect();
    switch
        .ip(&format!("link add name br0 type bridge {options}\n{ports}link set dev br0 up"))
        .unwrap();
}

fn send_all(tap: &Tap, frames: impl IntoIterator<Item = Bytes>) {
    frames.into_iter().for_each(|frame| tap.send(&frame).unwrap());
}

/// Returns the address of group number `n` in 239.1.0.0/16.
fn numbered(n: usize) -> String {
    format!("239.1.{}.{}", n / 256, n % 256)
}
