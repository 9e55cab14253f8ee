//! Making TCP connections.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};
use std::time::Duration;

use socket2::SockRef;
use tokio::net::{TcpListener, TcpSocket, TcpStream};

use crate::Md5Key;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(10);

fn socket_for(address: SocketAddr) -> io::Result<TcpSocket> {
    if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }
}

/// Connects to `peer`, from the address `source` and with the TCP-MD5 `key` if they are given. It
/// times out after 10 seconds, which is also the only symptom of a wrong key.
pub async fn connect(
    peer: SocketAddr,
    source: Option<IpAddr>,
    key: Option<Md5Key>,
) -> io::Result<TcpStream> {
    connect_from(peer, source, 0, key).await
}

/// Connects as [`connect`] does, from TCP port `port` unless that is 0. Connections to different
/// peers can share the port.
///
/// It fails with [`io::ErrorKind::AddrInUse`] if another socket listens on that port, or if the
/// connection would lead back to itself.
pub async fn connect_from(
    peer: SocketAddr,
    source: Option<IpAddr>,
    port: u16,
    key: Option<Md5Key>,
) -> io::Result<TcpStream> {
    let socket = socket_for(peer)?;
    if port != 0 {
        socket.set_reuseaddr(true)?;
        // The next connection has the same addresses and ports, and TIME_WAIT could hold those for a
        // minute. A connection that ends with a reset leaves no such state.
        SockRef::from(&socket).set_linger(Some(Duration::ZERO))?;
    }
    if source.is_some() || port != 0 {
        let any: IpAddr = if peer.is_ipv4() {
            Ipv4Addr::UNSPECIFIED.into()
        } else {
            Ipv6Addr::UNSPECIFIED.into()
        };
        let local = SocketAddr::new(source.unwrap_or(any), port);
        socket.bind(local).map_err(|error| {
            let name = if port == 0 { local.ip().to_string() } else { local.to_string() };
            io::Error::new(error.kind(), format!("cannot use source {name}: {error}"))
        })?;
    }
    key.as_ref().map(|key| key.protect(&socket, peer.ip())).transpose()?;
    let outcome = tokio::time::timeout(CONNECT_TIMEOUT, socket.connect(peer)).await;
    let stream = outcome.unwrap_or_else(|_| {
        let hint = if key.is_some() { ", which is also how a wrong TCP-MD5 key shows" } else { "" };
        Err(io::Error::new(io::ErrorKind::TimedOut, format!("no answer{hint}")))
    })?;
    // TCP lets a socket connect to itself when nothing listens there.
    if stream.local_addr()? == peer {
        return Err(io::Error::new(io::ErrorKind::AddrInUse, "that is the peer's own port"));
    }
    Ok(stream)
}

/// Listens on `address`, where `::` accepts IPv4 too. Each peer's TCP-MD5 key is installed before
/// the first connection can arrive.
pub fn listen<'a>(
    address: SocketAddr,
    keys: impl IntoIterator<Item = (IpAddr, &'a Md5Key)>,
) -> io::Result<TcpListener> {
    let socket = socket_for(address)?;
    socket.set_reuseaddr(true)?;
    if address.is_ipv6() {
        SockRef::from(&socket).set_only_v6(false)?;
    }
    for (peer, key) in keys {
        match (address, peer) {
            (SocketAddr::V4(_), IpAddr::V6(_)) => {}
            (SocketAddr::V6(_), IpAddr::V4(peer)) => {
                key.protect(&socket, peer.to_ipv6_mapped().into())?
            }
            _ => key.protect(&socket, peer)?,
        }
    }
    socket.bind(address)?;
    socket.listen(1024)
}
