//! The socket lookup by which a router accepts its BGP neighbors without holding port 179.
//!
//! These checks run in machines that the matrix boots.

use std::io::{ErrorKind, Read, Write};
use std::net::{IpAddr, Ipv6Addr, SocketAddr, TcpListener, TcpStream};

use serde_json::Value;
use socket2::{Domain, Socket, Type};
use treesid_lab::{Namespace, RouterProcess, WAIT_TIMEOUT, wait_for};

use crate::live::rig::{await_shown, show};
use crate::support::packets::{Bytes, hex};

const PORT: u16 = 179;
/// The router's address, its neighbor's and a stranger's, and the length of their prefix.
const SUBNETS: [([&str; 3], u8); 2] = [
    (["10.0.9.1", "10.0.9.2", "10.0.9.3"], 24),
    (["2001:db8:9::1", "2001:db8:9::2", "2001:db8:9::3"], 64),
];

/// An OPEN from AS 65000 that offers MCAST-VPN and has no hold time, and a KEEPALIVE (RFC 4271 4).
fn greeting(identifier: usize) -> Bytes {
    let marker = "ff".repeat(16);
    let open = format!("0025 01 04 fde8 0000 0a0009{identifier:02x} 08 0206 0104 00010005");
    hex(&format!("{marker} {open} {marker} 0013 04"))
}

fn connect(peer: &Namespace, from: &str, to: &str) -> std::io::Result<TcpStream> {
    let [from, to] = [(from, 0), (to, PORT)]
        .map(|(address, port)| SocketAddr::new(address.parse::<IpAddr>().unwrap(), port));
    let socket = peer.enter(|| Ok(Socket::new(Domain::for_address(to), Type::STREAM, None)?));
    let socket = socket.unwrap();
    socket.bind(&from.into())?;
    socket.set_read_timeout(Some(WAIT_TIMEOUT))?;
    socket.connect(&to.into()).map(|()| socket.into())
}

/// Adds passive neighbors to the `config` of a router that runs in `node`, and connects as each of them.
pub fn assert_only_neighbors_reach_the_speaker(
    node: &Namespace,
    router: &RouterProcess,
    config: &str,
) {
    let (peer, mut bgp) = (Namespace::new().unwrap(), "[bgp]\nasn = 65000\n".to_owned());
    node.veth("peering", "").join(peer.veth("eth0", "")).unwrap();
    node.sysctl(&[("ipv6/conf/peering/disable_ipv6", "0")]).unwrap();
    for ([own, neighbor, stranger], length) in SUBNETS {
        node.ip(&format!("address add {own}/{length} dev peering")).unwrap();
        let add = |address| format!("address add {address}/{length} dev eth0\n");
        peer.ip(&[neighbor, stranger].map(add).concat()).unwrap();
        bgp += &format!("[[bgp.neighbor]]\naddress = \"{neighbor}\"\npassive = true\n");
    }
    router.apply(&(config.to_owned() + &bgp)).unwrap();
    await_shown(router, "bgp", "/neighbors/1/address", SUBNETS[1].0[1]);
    assert_eq!(show(router, "bgp").get("listen_error"), Some(&Value::Null));
    for ([own, _, stranger], _) in SUBNETS {
        assert_eq!(connect(&peer, stranger, own).unwrap_err().kind(), ErrorKind::ConnectionRefused);
    }

    // Another daemon takes the port, and gets every connection but the neighbors'.
    let other = node.enter(|| Ok(TcpListener::bind((Ipv6Addr::UNSPECIFIED, PORT))?)).unwrap();
    other.set_nonblocking(true).unwrap();
    let assert_reaches_other = |from: &str, to: &str| {
        let _stream = connect(&peer, from, to).unwrap();
        let (_, address) = wait_for("a connection", || Ok(other.accept().ok())).unwrap();
        assert_eq!(address.ip().to_canonical().to_string(), from);
    };
    for (index, ([own, neighbor, stranger], _)) in SUBNETS.into_iter().enumerate() {
        let (mut session, mut header) = (connect(&peer, neighbor, own).unwrap(), [0; 19]);
        session.write_all(&greeting(index + 1)).unwrap();
        session.read_exact(&mut header).unwrap();
        assert_eq!((&header[..16], header[18]), (&[0xff; 16][..], 1), "it is an OPEN");
        await_shown(router, "bgp", &format!("/neighbors/{index}/state"), "established");
        assert_reaches_other(stranger, own);
    }
    assert_eq!(show(router, "bgp")["rejected_connections"], 0);

    router.apply(config).unwrap();
    await_shown(router, "bgp", "/asn", Value::Null);
    SUBNETS.iter().for_each(|([own, neighbor, _], _)| assert_reaches_other(neighbor, own));
}
