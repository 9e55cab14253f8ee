//! ExaBGP as a peer, and FRR's bgpd on the router's own host.

use std::fs;
use std::os::unix::fs::PermissionsExt;
use std::process::Stdio;

use serde_json::Value;

use super::*;
use crate::support::cli::{KillOnDrop, repository};
use crate::support::frr::Frr;

/// ExaBGP as 192.0.2.9 on `a`. It connects to the router, and writes what it hears to a file.
struct ExaBgp {
    _process: KillOnDrop,
    folder: tempfile::TempDir,
}

impl ExaBgp {
    fn start(rig: &Rig, commands: &[&str]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let [api, heard, config] = ["api", "heard", "config"].map(|name| folder.path().join(name));
        let commands = String::from_iter(commands.iter().map(|it| format!("echo '{it}'\n")));
        // ExaBGP takes the end of the script's output for its death, so that stays open.
        fs::write(&api, format!("#!/bin/sh\n{commands}cat 3>&1 >{heard:?}\n")).unwrap();
        fs::set_permissions(&api, fs::Permissions::from_mode(0o755)).unwrap();
        let text = format!(
            "process api {{\nrun {};\nencoder json;\n}}\nneighbor 10.0.0.1 {{
             router-id 192.0.2.9;\nlocal-address 10.0.0.2;\nlocal-as 65000;\npeer-as 65000;
             family {{\nipv4 mcast-vpn;\nipv6 mcast-vpn;\nipv4 mpls-vpn;\nipv6 mpls-vpn;\n}}
             api {{\nprocesses [ api ];\nreceive {{\nparsed;\nupdate;\n}}\n}}\n}}\n",
            api.display()
        );
        fs::write(&config, text).unwrap();
        let mut command = rig.peers["a"].command(repository().join("target/exabgp/bin/exabgp"));
        command.envs([("exabgp_daemon_user", "root"), ("exabgp_daemon_drop", "false")]);
        command.envs([("exabgp_api_cli", "false"), ("exabgp_api_ack", "false")]);
        command.arg("server").arg(config).stdout(Stdio::null()).stderr(Stdio::null());
        Self { _process: KillOnDrop(command.spawn().expect("tools/setup installs ExaBGP")), folder }
    }

    /// Waits for an announced or withdrawn MCAST-VPN route of this type and group, and returns it.
    #[track_caller]
    fn await_route(&self, action: &str, code: u8, group: &str) -> Value {
        let heard = || fs::read_to_string(self.folder.path().join("heard")).unwrap_or_default();
        let family = if group.contains(':') { "ipv6 mcast-vpn" } else { "ipv4 mcast-vpn" };
        let route_in = |line: &str| {
            let message = serde_json::from_str::<Value>(line).ok()?;
            let routes = &message["neighbor"]["message"]["update"][action][family];
            let routes = routes.get("192.0.2.2").unwrap_or(routes).as_array()?;
            routes.iter().find(|it| it["code"] == code && it["group"] == group).cloned()
        };
        treesid_lab::wait_for("ExaBGP", || Ok(heard().lines().find_map(route_in)))
            .unwrap_or_else(|_| panic!("no {action} of type {code} for {group} in:\n{}", heard()))
    }
}

#[test]
fn exabgp_and_the_router_exchange_joins() {
    let rig = Rig::new(&PORTS);
    let router = rig.start(&vpn_router(&[]));
    let of_source = "extended-community [ target:65000:1 0x010bc00002090001 0x0009fde800000000 ]";
    let exabgp = ExaBgp::start(
        &rig,
        &[
            &format!(
                "announce route 198.51.100.0/24 rd 192.0.2.9:1 label 100 next-hop 192.0.2.9 {of_source}"
            ),
            &format!(
                "announce route 2001:db8:5::/64 rd 192.0.2.9:1 label 100 next-hop ::ffff:192.0.2.9 {of_source}"
            ),
            "announce ipv4 mcast-vpn source-join source 10.0.4.7 group 232.1.1.9 rd 192.0.2.2:1 source-as 65000 next-hop 192.0.2.9 extended-community [ target:192.0.2.2:1 ]",
        ],
    );
    await_shown(&router, "mvpn", "/vpns/0/streams/0/ingress", "rx");
    await_shown(&router, "mvpn", "/vpns/0/streams/0/group", "232.1.1.9");

    let v6 = group_v6(9);
    let join = record(ALLOW, &v6.destination, &[&v6.source]);
    rig.tap("rx").send(&crate::offline::membership::messages::mld_report(&[join])).unwrap();
    report(&rig, "rx", ALLOW, SOURCE, GROUP);
    for (source, group) in [(SOURCE, GROUP), (&v6.source, &v6.destination)] {
        let join = exabgp.await_route("announce", 7, group);
        assert_eq!([&join["source"], &join["rd"]], [source, "192.0.2.9:1"], "{join}");
    }
    report(&rig, "rx", BLOCK, SOURCE, GROUP);
    exabgp.await_route("withdraw", 7, GROUP);
    let neighbor = &show(&router, "bgp")["neighbors"][0];
    assert!(neighbor["state"] == "established" && neighbor["flaps"] == 0, "{neighbor}");
}

#[test]
fn the_router_and_bgpd_each_accept_their_own_neighbors_whichever_starts_first() {
    for is_bgpd_first in [true, false] {
        let rig = Rig::new(&["a", "c", "rx"]);
        let config = vpn_router(&[]).replace(&interfaces(&PORTS), &interfaces(&["a", "c", "rx"]));
        let start_bgpd = || {
            let frr = Frr::start(&rig.node, &["zebra", "bgpd"]);
            frr.vtysh(
                "configure\nrouter bgp 65000\nbgp router-id 192.0.2.2\nneighbor 10.0.2.2 remote-as 65000\nneighbor 10.0.2.2 passive\naddress-family ipv4 vpn\nneighbor 10.0.2.2 activate",
            );
            frr
        };
        let early = is_bgpd_first.then(start_bgpd);
        let router = rig.start(&config);
        let frr = early.unwrap_or_else(start_bgpd);
        let _ours = root_on_a(&rig, Pe(1), 1);
        let theirs = std::cell::RefCell::new(None);
        wait_until("bgpd's session", || {
            let is_up = frr.vtysh("show bgp neighbors 10.0.2.2").contains("state = Established");
            // It turns connections away until it has started the neighbor.
            if !is_up {
                theirs.replace(Some(Peer::connect(&rig.peers["c"], 9, "10.0.2.1")));
            }
            Ok(is_up)
        })
        .unwrap();
        await_shown(&router, "mvpn", "/vpns/0/members/0/address", "192.0.2.1");
        let bgp = show(&router, "bgp");
        assert!(bgp["listen_error"].is_null() && bgp["rejected_connections"] == 0, "{bgp}");
    }
}
