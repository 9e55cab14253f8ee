//! BGP multicast VPN: seven routers with a controller, and one router with other speakers.

mod leaf;
mod messages;
mod network;
mod other_speakers;
mod peer;
mod reflector;
mod root;
mod sessions;

use treesid_lab::{RouterProcess, wait_until};

use self::messages::*;
use self::peer::Peer;
use super::rig::*;
use crate::offline::membership::messages::{ALLOW, BLOCK, record, v3_report};
use crate::support::node::*;
use crate::support::packets::*;

const SOURCE: &str = "198.51.100.1";
const GROUP: &str = "232.1.1.1";
const DATA: &[u8] = &[7; 30];
/// The router of a [`Rig`].
const OURS: Pe = Pe(2);
const PORTS: [&str; 4] = ["a", "b", "rx", "rx2"];

/// A router that waits for BGP from the hosts on `a` and `b`. Its file ends inside VPN "tv", on `rx`.
/// It is a leaf of these trees, each with its root, and each one's SID is 15000 plus its Tree-ID.
fn vpn_router(trees: &[(Pe, u32)]) -> String {
    let leaf = |(Pe(root), id): &(Pe, u32)| {
        segment(*id, &format!("sid = {}\nleaf = true", 15000 + id))
            .replace("192.0.2.1", &format!("192.0.2.{root}"))
    };
    interfaces(&PORTS)
        + &String::from_iter(trees.iter().map(leaf))
        + r#"
[membership]
last_member_query_milliseconds = 100

[bgp]
asn = 65000
neighbor = [{ address = "10.0.0.2", passive = true }, { address = "10.0.1.2", passive = true }]

[[mvpn]]
name = "tv"
route_target = "65000:1"
interfaces = ["rx"]
"#
}

/// Has `pe` connect from `a`, with its inclusive tree and the source's prefix.
fn root_on_a(rig: &Rig, pe: Pe, tree_id: u32) -> Peer {
    let peer = Peer::connect(&rig.peers["a"], pe.0, "10.0.0.1");
    peer.send(&root_routes(pe, tree_id, TV));
    peer
}

fn root_routes(pe: Pe, tree_id: u32, target: &str) -> [Bytes; 2] {
    [
        pe.announces(&pe.i_pmsi(), target, Some(pe.tree(0, tree_id))),
        pe.announces(&pe.prefix("198.51.100.0", 24), target, None),
    ]
}

/// Has the host on `port` allow or block a source of a group.
fn report(rig: &Rig, port: &str, kind: u8, source: &str, group: &str) {
    rig.tap(port).send(&v3_report("10.0.4.2", &[record(kind, group, &[source])])).unwrap();
}

/// Sends a datagram down each of `trees` until exactly those of the `wanted` ones come out of `port`.
#[track_caller]
fn await_trees(
    (rig, router): (&Rig, &RouterProcess),
    (port, flow): (&str, &Ip),
    trees: &[u32],
    wanted: &[u32],
) {
    let (sender, receiver, mut arrived) = (rig.tap("a"), rig.tap(port), Vec::new());
    let handled = || -> anyhow::Result<u64> {
        let segments = router.client().segments()?.segments;
        Ok(segments.iter().map(|it| it.received.packets).sum())
    };
    let waited = wait_until("the wanted trees", || {
        let before = handled()?;
        for &id in trees {
            let packet = labels(&[(15000 + id, 0, 64)], &flow.udp(&[DATA, &[id as u8]].concat()));
            sender.send(&arriving("a", MPLS, &packet).1)?;
        }
        wait_until("the packets", || Ok(handled()? >= before + trees.len() as u64))?;
        let frames = receiver.received()?.into_iter();
        let tree_of = |frame: Bytes| {
            let (id, rest) = frame.split_last()?;
            rest.ends_with(DATA).then_some(u32::from(*id))
        };
        arrived = frames.filter_map(tree_of).collect();
        Ok(arrived == wanted)
    });
    assert!(waited.is_ok(), "{waited:?}: {arrived:?} arrived\n{}", ask(router, "show mvpn").stdout);
}

/// Waits until the output of `treesid` with these words has `phrase`.
#[track_caller]
fn await_said(router: &RouterProcess, words: &str, phrase: &str) {
    let said = || lines(&ask(router, words).stdout).join("\n");
    let waited = wait_until(words, || Ok(said().contains(phrase)));
    assert!(waited.is_ok(), "{phrase:?} is not in:\n{}\n{}", said(), ask(router, words).stderr);
}
