//! The one-router setting that most tests share, and `replay` on it.
//!
//! `a`, `b` and `c` are inside the SR domain; `src`, `rx` and `rx2` are outside. The neighbor on each
//! is fe80::2.

use std::collections::BTreeMap;
use std::fs;

use serde_json::Value;

use super::captures::{pcap, read_pcap};
use super::cli::treesid;
use super::packets::{Bytes, Ip, Mac, ethernet, ip};

pub const PORTS: [&str; 6] = ["a", "b", "c", "src", "rx", "rx2"];
pub const NODE_SOURCE: &str = "2001:db8::2";

/// A frame and its interface.
pub type On = (&'static str, Bytes);

fn mac(side: u8, port: &str) -> Mac {
    [2, 0, 0, 0, side, PORTS.iter().position(|name| *name == port).unwrap() as u8]
}

pub fn own_mac(port: &str) -> Mac {
    mac(1, port)
}

pub fn peer_mac(port: &str) -> Mac {
    mac(2, port)
}

pub fn mac_text(mac: Mac) -> String {
    mac.map(|byte| format!("{byte:02x}")).join(":")
}

pub fn interfaces(ports: &[&str]) -> String {
    let interface = |port: &&str| {
        format!(
            "[[interface]]\nname = \"{port}\"\nsr = {}\nmac = \"{}\"\n",
            port.len() == 1,
            mac_text(own_mac(port))
        )
    };
    format!("[node]\naddress = \"192.0.2.2\"\nsrv6_source = \"{NODE_SOURCE}\"\n")
        + &ports.iter().map(interface).collect::<String>()
}

pub fn neighbor(port: &str) -> String {
    format!(
        "[[neighbor]]\ninterface = \"{port}\"\naddress = \"fe80::2\"\nmac = \"{}\"\n",
        mac_text(peer_mac(port))
    )
}

/// In `items`, `@a` stands for the neighbor on `a`.
pub fn expand(items: &str) -> String {
    ["a", "b", "c"].iter().fold(items.into(), |text, port| {
        text.replace(
            &format!("@{port}"),
            &format!("interface = \"{port}\", next_hop = \"fe80::2\""),
        )
    })
}

/// The whole configuration, with static neighbors.
pub fn config(items: &str) -> String {
    interfaces(&PORTS) + &["a", "b", "c"].map(neighbor).concat() + &expand(items)
}

pub fn with_mtu(config: &str, port: &str, mtu: usize) -> String {
    let name = format!("[[interface]]\nname = \"{port}\"\n");
    config.replace(&name, &format!("{name}mtu = {mtu}\n"))
}

/// A segment of another root's tree.
pub fn segment(tree_id: u32, fields: &str) -> String {
    format!("[[segment]]\nroot = \"192.0.2.1\"\ntree_id = {tree_id}\ninstance_id = 1\n{fields}\n")
}

pub fn service(name: &str, tree_id: u32, fields: &str) -> String {
    format!("[[service]]\nname = \"{name}\"\nroot = \"192.0.2.1\"\ntree_id = {tree_id}\n{fields}\n")
}

/// To 192.0.2.7. Each of `paths` is the inside of a candidate path's `list`, the most preferred first.
pub fn sr_policy(color: u32, fields: &str, paths: &[&str]) -> String {
    let path = |(rank, lists): (usize, &&str)| {
        format!("{{ preference = {}, list = [{lists}] }},", 200 - rank)
    };
    let paths: String = paths.iter().enumerate().map(path).collect();
    format!(
        "[[sr_policy]]\ncolor = {color}\nendpoint = \"192.0.2.7\"\n{fields}\ncandidate_path = [{paths}]\n"
    )
}

/// The key by which a branch or a backup names such a policy.
pub fn by_color(color: u32) -> String {
    format!("policy = {{ color = {color}, endpoint = \"192.0.2.7\" }}")
}

/// The same items for a tree that is rooted at this node.
pub fn rooted_here(items: &str) -> String {
    items.replace("root = \"192.0.2.1\"", "root = \"192.0.2.2\"")
}

pub fn shared(items: &str) -> String {
    items.replace("root = \"192.0.2.1\"", "root = \"0.0.0.0\"").replace("instance_id = 1\n", "")
}

/// A policy with `policy` as its fields, and its one instance.
pub fn root(tree_id: u32, policy: &str, instance: &str) -> String {
    format!("[[policy]]\ntree_id = {tree_id}\ncandidate_path = [{{ instance_id = 1 }}]\n{policy}\n")
        + &rooted_here(&segment(tree_id, instance))
}

pub fn group_v4(ttl: u8) -> Ip {
    ip("198.51.100.1", "232.1.1.1", ttl)
}

pub fn group_v6(ttl: u8) -> Ip {
    ip("2001:db8:5::1", "ff3e::8000:1", ttl)
}

/// From the neighbor to this node.
pub fn arriving(port: &'static str, ethertype: u16, payload: &[u8]) -> On {
    (port, ethernet(own_mac(port), peer_mac(port), ethertype, payload))
}

pub fn leaving(port: &'static str, ethertype: u16, payload: &[u8]) -> On {
    (port, ethernet(peer_mac(port), own_mac(port), ethertype, payload))
}

/// A datagram from a host to a group.
pub fn multicast(port: &'static str, header: &Ip, data: &[u8]) -> On {
    (port, ethernet(header.group_mac(), peer_mac(port), header.ethertype(), &header.udp(data)))
}

pub fn delivered(port: &'static str, header: &Ip, data: &[u8]) -> On {
    (port, ethernet(header.group_mac(), own_mac(port), header.ethertype(), &header.udp(data)))
}

#[derive(Debug)]
pub struct Outcome {
    /// By interface, in the order of [`PORTS`], then by time.
    pub sent: Vec<On>,
    pub counters: Value,
}

/// The reasons for drops and for leaving packets to the kernel that have a count.
pub fn reason_counts(counters: &Value) -> BTreeMap<String, u64> {
    let all =
        ["drops", "to_kernel"].into_iter().flat_map(|kind| counters[kind].as_object().unwrap());
    all.map(|(reason, count)| (reason.clone(), count.as_u64().unwrap()))
        .filter(|(_, count)| *count > 0)
        .collect()
}

impl Outcome {
    /// Exactly these frames left, and exactly these reasons were counted.
    #[track_caller]
    pub fn is(&self, sent: &[On], expected_reasons: &[(&str, u64)]) {
        let shown = |frames: &[On]| {
            frames
                .iter()
                .map(|(port, frame)| format!("{port}: {frame:02x?}").replace(", ", ""))
                .collect::<Vec<_>>()
        };
        assert_eq!(
            reason_counts(&self.counters),
            expected_reasons.iter().map(|(reason, count)| (reason.to_string(), *count)).collect()
        );
        assert_eq!(shown(&self.sent), shown(sent));
    }

    pub fn on(&self, port: &str) -> Vec<Bytes> {
        self.sent.iter().filter(|(name, _)| *name == port).map(|(_, frame)| frame.clone()).collect()
    }
}

/// The frames arrive a microsecond apart.
#[track_caller]
pub fn replay(config: &str, frames: &[On]) -> Outcome {
    replay_at(config, &(0..).zip(frames.iter().cloned()).collect::<Vec<_>>())
}

#[track_caller]
pub fn replay_at(config: &str, frames: &[(u64, On)]) -> Outcome {
    let folder = tempfile::tempdir().unwrap();
    let (file, out) = (folder.path().join("node.toml"), folder.path().join("out"));
    fs::write(&file, config).unwrap();
    let inputs = PORTS.map(|port| {
        let path = folder.path().join(port);
        fs::write(
            &path,
            pcap(
                frames
                    .iter()
                    .filter(|(_, (name, _))| *name == port)
                    .map(|(time, (_, frame))| (*time, frame)),
            ),
        )
        .unwrap();
        format!("--in={port}={}", path.display())
    });
    let [a, b, c, d, e, f] = &inputs;
    let counters =
        treesid(&[&"replay", &"--json", &"--config", &file, &"--out", &out, a, b, c, d, e, f])
            .json();
    let sent = PORTS.iter().flat_map(|&port| {
        read_pcap(&out.join(format!("{port}.pcap"))).into_iter().map(move |frame| (port, frame))
    });
    Outcome { sent: sent.collect(), counters }
}
