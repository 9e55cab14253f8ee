//! Each socket and hook that treesid holds, against another program that wants it, in both orders.

use std::fs;
use std::io::{self, ErrorKind};
use std::net::{TcpListener, UdpSocket};
use std::os::unix::net::UnixListener;

use treesid_lab::{ControllerProcess, Namespace, Tap, WAIT_TIMEOUT, wait_until};

use super::ports::with_optional;
use super::{assert_transit_forwards, transit};
use crate::live::rig::*;
use crate::support::cli::{binary, run};
use crate::support::frr::Frr;
use crate::support::http::request;
use crate::support::node::*;
use crate::support::packets::{IPV4, hex, ip};

fn listen(host: &Namespace, address: &str) -> io::Result<TcpListener> {
    host.enter(|| Ok(TcpListener::bind(address))).unwrap()
}

fn status_of(host: &Namespace, url: &str) -> u16 {
    host.enter(|| Ok(request("GET", url, &[], "").0)).unwrap()
}

#[test]
fn pings_are_answered_while_another_program_has_their_port() {
    let rig = Rig::new(&["a", "b"]);
    let router = rig.start(&transit());
    let sender = rig.peers["a"].enter(|| Ok(UdpSocket::bind("10.0.0.2:5000")?)).unwrap();
    sender.set_read_timeout(Some(WAIT_TIMEOUT)).unwrap();
    let port_of_reply = || {
        // A UDP header, and an echo request with the Sender's Handle abcd (RFC 8029 3).
        let request = "1388 0daf 0028 0000 0001 0000 0102 0000 0000abcd 00000001";
        let packet =
            ip("10.0.0.2", "127.0.0.9", 1).carrying(17, &[hex(request), vec![0; 16]].concat());
        rig.tap("a").send(&arriving("a", IPV4, &packet).1).unwrap();
        let mut reply = [0; 100];
        let (_, from) = sender.recv_from(&mut reply).unwrap();
        assert_eq!((reply[4], &reply[8..12]), (2, &hex("0000abcd")[..]));
        from.port()
    };
    assert_eq!(port_of_reply(), 3503);
    let bind = || rig.node.enter(|| Ok(UdpSocket::bind("0.0.0.0:3503").ok()));
    let other = treesid_lab::wait_for("the port", bind).unwrap();
    assert_ne!(port_of_reply(), 3503);
    await_logged(&router, "pings are answered from another UDP port while 3503 is taken");

    drop(router);
    let _router = rig.start(&transit());
    assert_ne!(port_of_reply(), 3503);
    drop(other);
    assert_eq!(port_of_reply(), 3503);
}

#[test]
fn the_metrics_port_goes_to_whoever_is_first_and_traffic_goes_on() {
    const ADDRESS: &str = "127.0.0.1:9464";
    let (rig, folder) = (Rig::new(&["a", "b"]), tempfile::tempdir().unwrap());
    let without = format!("{}[state]\ndirectory = {:?}\n", transit(), folder.path());
    let with = format!("{without}[metrics]\nlisten = \"{ADDRESS}\"\n");
    let (exporter, router) = (listen(&rig.node, ADDRESS).unwrap(), rig.start(&without));
    let cause = "cannot listen on 127.0.0.1:9464: Address already in use";
    assert!(format!("{:#}", router.apply(&with).unwrap_err()).contains(cause));
    assert_transit_forwards(&rig);

    wait_until("the state file", || Ok(folder.path().join("router.state").exists())).unwrap();
    drop(router);
    let router = rig.start(&with);
    await_logged(&router, cause);
    assert_transit_forwards(&rig);
    drop(exporter);
    let connect = || rig.node.enter(|| Ok(std::net::TcpStream::connect(ADDRESS).is_ok()));
    wait_until("the metrics", connect).unwrap();
    assert_eq!(listen(&rig.node, ADDRESS).unwrap_err().kind(), ErrorKind::AddrInUse);
    assert_eq!(status_of(&rig.node, "http://127.0.0.1:9464/metrics"), 200);
}

#[test]
fn the_management_socket_goes_to_whoever_is_first() {
    let rig = Rig::new(&["a", "b", "c"]);
    let router = rig.start(&transit());
    let (file, foreign) = (router.path("second.toml"), router.path("foreign"));
    fs::write(&file, interfaces(&["c"])).unwrap();
    let _other = UnixListener::bind(&foreign).unwrap();
    for socket in [router.socket_path(), foreign] {
        let mut second = rig.node.command(binary());
        second.args(["run", "--config"]).arg(&file).arg("--socket").arg(&socket);
        run(&mut second)
            .failed_with(&[socket.to_str().unwrap(), "name another path with --socket"]);
        assert!(socket.exists());
    }
    // On other ports and with a socket of its own, a second router runs beside the first.
    let second = rig.start(&interfaces(&["c"]));
    for router in [&router, &second] {
        await_shown(router, "interfaces", "/interfaces/0/state", "up");
    }
    assert_transit_forwards(&rig);
}

#[test]
fn the_xdp_hook_goes_to_whoever_is_first_and_an_optional_port_waits_for_it() {
    let rig = Rig::new(&["a", "b", "c"]);
    let (program, _) = treesid_bpf::load().unwrap();
    let attach = |port| {
        let index = rig.node.ifindex(port).unwrap();
        rig.node.enter(|| Ok(program.attach(index))).unwrap()
    };
    let other = attach("c").unwrap();
    let file = transit() + "[[interface]]\nname = \"c\"\n";
    let router = rig.start(&with_optional(&file, "c"));
    let cause = "another XDP program is attached to c";
    await_logged(&router, cause);
    assert!(ask(&router, "show interfaces").stdout.contains(cause));

    assert_eq!(attach("a").unwrap_err().kind(), ErrorKind::ResourceBusy);
    assert!(rig.node.ip("link set dev a xdp off").is_err());
    assert_transit_forwards(&rig);
    drop(other);
    await_shown(&router, "interfaces", "/interfaces/2/state", "up");
}

#[test]
fn netlink_raw_and_packet_sockets_are_shared() {
    let rig = Rig::new(&["a", "b"]);
    let start_others = || (Frr::start(&rig.node, &["zebra"]), Tap::open(&rig.node, "b").unwrap());
    let before = start_others();
    let _router = rig.start(&(transit() + &crate::live::bfd::session("b", "10.0.1.2", "")));
    let after = start_others();
    rig.node.ip("route add 198.18.0.0/24 via 10.0.1.2").unwrap();
    run(rig.node.command("ping").args(["-c", "1", "-w", "30", "10.0.1.2"])).succeeded();
    for (zebra, capture) in [before, after] {
        wait_until("zebra", || Ok(zebra.vtysh("show ip route").contains("198.18.0.0/24"))).unwrap();
        collect(&capture, 1, |frame| frame[12..14] == IPV4.to_be_bytes() && frame[23] == 1);
    }
    assert_transit_forwards(&rig);
}

#[test]
fn the_controllers_ports_go_to_whoever_is_first_and_a_router_needs_neither() {
    const TOPOLOGY: &str = "[[node]]\nname = \"R2\"\naddress = \"192.0.2.2\"\n";
    let rig = Rig::new(&["a", "b"]);
    rig.node.ip("address add 192.0.2.2 dev lo").unwrap();
    let pce = "[[pce]]\naddress = \"127.0.0.1\"\nsource = \"192.0.2.2\"\n";
    let router = rig.start(&(transit() + pce));
    let start = || ControllerProcess::start(binary(), Some(&rig.node), "", TOPOLOGY);
    let addresses = [("0.0.0.0:4189", 4189), ("127.0.0.1:8189", 8189)];
    for (address, port) in addresses {
        let _other = listen(&rig.node, address).unwrap();
        let error = format!("{:#}", start().unwrap_err());
        assert!(error.contains(&format!(":{port}: Address already in use")), "{error}");
    }
    let _controller = start().unwrap();
    for (address, _) in addresses {
        assert_eq!(listen(&rig.node, address).unwrap_err().kind(), ErrorKind::AddrInUse);
    }
    await_shown(&router, "pcep", "/pces/0/state", "up");
    assert_eq!(status_of(&rig.node, "http://127.0.0.1:8189/"), 200);
    assert_transit_forwards(&rig);
}
