//! Making TCP connections.

use std::io;
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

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
    let socket = socket_for(peer)?;
    if let Some(source) = source {
        let explain = |error: io::Error| {
            io::Error::new(error.kind(), format!("cannot use source {source}: {error}"))
        };
        socket.bind((source, 0).into()).map_err(explain)?;
    }
    key.as_ref().map(|key| key.protect(&socket, peer.ip())).transpose()?;
    tokio::time::timeout(CONNECT_TIMEOUT, socket.connect(peer)).await.unwrap_or_else(|_| {
        let hint = if key.is_some() { ", which is also how a wrong TCP-MD5 key shows" } else { "" };
        Err(io::Error::new(io::ErrorKind::TimedOut, format!("no answer{hint}")))
    })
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
        socket2::SockRef::from(&socket).set_only_v6(false)?;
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
