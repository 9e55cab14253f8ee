//! BGP-LS through GoBGP as a route reflector.

use std::fs;
use std::net::SocketAddr;
use std::process::{Command, Stdio};

use serde_json::json;
use treesid_bgp::link_state::{AdjacencySid, Sid};

use super::*;
use crate::support::cli::KillOnDrop;

/// The producer and the controller are its clients, and both connect to it.
fn reflect(address: SocketAddr, loopback: Loopback, folder: &std::path::Path) -> KillOnDrop {
    let (ip, port) = (address.ip(), address.port());
    let mut config = format!(
        "[global.config]\nas = 65000\nrouter-id = \"192.0.2.251\"\nport = {port}\nlocal-address-list = [\"{ip}\"]\n"
    );
    for client in [253, 254].map(|host| loopback.host(host)) {
        config += &format!(
            "[[neighbors]]\nconfig = {{ neighbor-address = \"{client}\", peer-as = 65000 }}\n\
            transport.config.passive-mode = true\n\
            route-reflector.config = {{ route-reflector-client = true, route-reflector-cluster-id = \"192.0.2.251\" }}\n\
            [[neighbors.afi-safis]]\nconfig.afi-safi-name = \"ls\"\n"
        );
    }
    fs::write(folder.join("gobgpd.toml"), config).unwrap();
    let mut command = Command::new("gobgpd");
    command.args([
        "--config-file",
        "gobgpd.toml",
        "--pprof-disable",
        "--api-hosts",
        &format!("{ip}:0"),
    ]);
    KillOnDrop(command.current_dir(folder).stdout(Stdio::null()).spawn().unwrap())
}

#[test]
fn a_tree_is_built_and_moved_by_what_it_reflects() {
    let (loopback, folder) = (Loopback::fresh(), tempfile::tempdir().unwrap());
    let address = SocketAddr::from((loopback.host(251), 10179));
    let reflector = reflect(address, loopback, folder.path());
    let mut producer = Producer::connect(loopback.host(253), address).unwrap();
    let rich = IS_IS.half_link([1, 2], 10, |_, link| {
        link.adjacency_sids = vec![AdjacencySid { flags: 0x30, weight: 0, sid: Sid::Label(15012) }];
        (link.te.metric, link.te.admin_group, link.te.srlgs) = (Some(7), Some(4), vec![9]);
    });
    producer.synchronize(&[appendix(), vec![rich]].concat()).unwrap();
    let rig = start(
        loopback,
        &format!("{}source = \"{}\"\n", Producer::tables(address), loopback.host(254)),
        7,
        "",
    );
    let topology = rig.await_value("/topology", |topology| {
        names(topology, "links").len() == 8
            && named(topology, "R1-R2:192.0.2.1")["srlgs"] == json!([9])
    });
    let link = named(&topology, "R1-R2:192.0.2.1");
    assert_eq!(
        [&link["a"]["adjacency_sid"], &link["a"]["te"], &link["colors"]],
        [&json!(15012), &json!(7), &json!(["2"])]
    );
    assert_eq!(
        [&named(&topology, "R7")["node_sid"], &named(&topology, "R7")["srgb"]],
        [&json!(16007), &json!([[16000, 35999]])]
    );

    assert_eq!(of_segments(&rig.json("policy add R1 1 R2 R6 R7"), "node"), "R1 R2 R3 R5 R6 R7");
    let faults = rig.watch(&[2, 6, 7]);
    producer.announce(&IS_IS.link([2, 5], 50)).unwrap();
    await_tree(&rig, "R1 R2 R3 R4 R6 R7");
    producer.withdraw(&IS_IS.link([4, 7], 10)).unwrap();
    await_tree(&rig, "R1 R2 R3 R6 R7");
    rig.take_requests();
    drop(reflector);
    rig.await_value("/topology", |topology| named(topology, "R7")["origin"]["stale"] == true);
    assert_eq!((rig.settled()["state"].as_str(), rig.take_requests()), (Some("up"), vec![]));
    faults.assert_none();
}
