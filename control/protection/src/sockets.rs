//! BFD's UDP sockets (RFC 5881 4 and 5).

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, SocketAddrV6, UdpSocket};
use std::num::NonZeroU32;

use socket2::{Domain, Socket, Type};

const TTL: u32 = 255;
/// DSCP CS6.
const NETWORK_CONTROL: u32 = 0xc0;
const SOURCE_PORTS: std::ops::RangeInclusive<u16> = 49152..=65535;

/// What identifies a socket: an ifindex, and whether the address family is IPv6.
pub type SocketKey = (u32, bool);

pub fn on_link((ifindex, is_v6): SocketKey) -> io::Result<Socket> {
    let socket = Socket::new(
        if is_v6 { Domain::IPV6 } else { Domain::IPV4 },
        Type::DGRAM.nonblocking(),
        None,
    )?;
    if is_v6 {
        socket.set_only_v6(true)?;
    }
    socket.bind_device_by_index_v4(NonZeroU32::new(ifindex)).map(|()| socket)
}

pub fn scoped(address: IpAddr, port: u16, ifindex: u32) -> SocketAddr {
    match address {
        IpAddr::V4(_) => (address, port).into(),
        IpAddr::V6(address) => SocketAddrV6::new(address, port, 0, ifindex).into(),
    }
}

pub fn any(is_v6: bool) -> IpAddr {
    if is_v6 { Ipv6Addr::UNSPECIFIED.into() } else { Ipv4Addr::UNSPECIFIED.into() }
}

pub fn sender(key @ (ifindex, is_v6): SocketKey, source: Option<IpAddr>) -> io::Result<UdpSocket> {
    let socket = on_link(key)?;
    if is_v6 {
        socket.set_unicast_hops_v6(TTL).and_then(|()| socket.set_tclass_v6(NETWORK_CONTROL))?;
    } else {
        socket.set_ttl_v4(TTL).and_then(|()| socket.set_tos_v4(NETWORK_CONTROL))?;
    }
    let bind = || {
        socket.bind(
            &scoped(source.unwrap_or(any(is_v6)), fastrand::u16(SOURCE_PORTS), ifindex).into(),
        )
    };
    let is_taken = |outcome: &io::Result<()>| {
        outcome.as_ref().is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse)
    };
    std::iter::repeat_with(bind)
        .take(64)
        .find(|outcome| !is_taken(outcome))
        .unwrap_or_else(bind)?;
    Ok(socket.into())
}
