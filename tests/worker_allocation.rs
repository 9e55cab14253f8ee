//! A live worker allocates nothing, from its sockets' rings to the last copy.
//!
//! The allocator counts for the whole process, so this is the only test in its binary, and the
//! worker runs here with no control thread beside it.

use std::alloc::System;

use stats_alloc::{INSTRUMENTED_SYSTEM, Region, StatsAlloc};
use treesid_engine::live::{Dataplane, DataplaneConfig};
use treesid_lab::{Channel, Namespace};
use treesid_node::config::{Config, Source};
use treesid_policy::Router;
use treesid_policy::network::Link;

#[global_allocator]
static ALLOCATOR: &StatsAlloc<System> = &INSTRUMENTED_SYSTEM;

/// Traffic from `src` goes round the two ends of one veth pair, so it meets root, transit and leaf.
const CONFIG: &str = r#"
node = { address = "192.0.2.1", srv6_source = "2001:db8::1" }
interface = [{ name = "src" }, { name = "rx" }, { name = "left", sr = true }, { name = "right", sr = true }]
neighbor = [{ interface = "left", address = "fe80::2", mac = "02:00:00:00:00:01" }]
policy = [{ tree_id = 1, candidate_path = [{ instance_id = 1 }] }, { tree_id = 2, candidate_path = [{ instance_id = 1 }] }]
segment = [
    { root = "192.0.2.1", tree_id = 1, instance_id = 1, sid = 101, branch = [{ sid = 102, interface = "left", next_hop = "fe80::2" }] },
    { root = "192.0.2.9", tree_id = 1, instance_id = 1, sid = 102, leaf = true, branch = [{ sid = 999, interface = "left", next_hop = "fe80::2" }] },
    { root = "192.0.2.1", tree_id = 2, instance_id = 1, sid = "2001:db8:1::", branch = [{ sid = "2001:db8:2::", interface = "left", next_hop = "fe80::2" }] },
    { root = "192.0.2.9", tree_id = 2, instance_id = 1, sid = "2001:db8:2::", leaf = true, branch = [{ sid = "2001:db8:9::", interface = "left", next_hop = "fe80::2" }] },
]
service = [
    { name = "mpls in", root = "192.0.2.1", tree_id = 1, ingress = [{ interface = "src", group = "232.1.1.1" }] },
    { name = "srv6 in", root = "192.0.2.1", tree_id = 2, ingress = [{ interface = "src", group = "232.1.1.2" }] },
    { name = "mpls out", root = "192.0.2.9", tree_id = 1, egress = ["rx"] },
    { name = "srv6 out", root = "192.0.2.9", tree_id = 2, egress = ["rx"] },
]
"#;

fn start() -> anyhow::Result<Dataplane> {
    let mut router = Router::new(1);
    let changes = router.intent().changes_to(&Config::parse(Source::new("test", CONFIG))?.intent);
    router.commit(changes).unwrap();
    let config = DataplaneConfig {
        cores: vec![0],
        busy_poll: false,
        zero_copy: true,
        rx_ring: 256,
        tx_ring: 256,
        spare_sockets: 4,
    };
    let mut dataplane = Dataplane::start(config, &[])?;
    for (name, port) in router.ports().collect::<Vec<_>>() {
        router.set_link(
            name,
            Some(Link { mac: "02:00:00:00:00:01".parse()?, mtu: 1500, up: true, is_virtual: true }),
        );
        dataplane.attach(port, name.as_str(), nix::net::if_::if_nametoindex(name.as_str())?)?;
    }
    dataplane.publish(router.compile())?;
    Ok(dataplane)
}

mod live {
    use super::*;

    #[test]
    fn a_worker_allocates_nothing() -> anyhow::Result<()> {
        let [node, source, receiver] = [Namespace::new()?, Namespace::new()?, Namespace::new()?];
        let mac = "address 02:00:00:00:00:01";
        node.veth("left", mac).join(node.veth("right", mac))?;
        for (port, host, address) in
            [("src", &source, "198.51.100.1"), ("rx", &receiver, "203.0.113.1")]
        {
            node.veth(port, mac).join(host.veth("eth0", ""))?;
            host.ip(&format!("address add {address}/24 dev eth0\nroute add default dev eth0"))?;
        }
        let _dataplane = node.enter(start)?;
        let mut sockets = Vec::new();
        for channel in [Channel("232.1.1.1:5001".parse()?), Channel("232.1.1.2:5002".parse()?)] {
            let listening = channel.receiver(&receiver)?;
            listening.set_read_timeout(Some(std::time::Duration::from_secs(20)))?;
            sockets.push((channel.sender(&source)?, listening));
        }

        let region = Region::new(ALLOCATOR);
        for (sender, listening) in sockets.iter().cycle().take(200) {
            (0..100).try_for_each(|_| sender.send(&[7; 100]).map(drop))?;
            (0..100).try_for_each(|_| listening.recv(&mut [0; 100]).map(drop))?;
        }
        assert_eq!(region.change(), stats_alloc::Stats::default());
        Ok(())
    }
}
