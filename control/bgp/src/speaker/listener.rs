//! A listening socket, and the neighbors' TCP-MD5 keys on it.

use std::collections::BTreeMap;
use std::io;
use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::{Duration, Instant};

use socket2::SockRef;
use tokio::net::{TcpListener, TcpStream};
use treesid_transport::Md5Key;

use super::Neighbor;

/// An error such as a lack of file descriptors would come again at once.
const ACCEPT_RETRY_DELAY: Duration = Duration::from_secs(1);
/// Linux queues no more connections than this by default.
const MAX_BACKLOG: usize = 4096;

pub(super) struct Listener {
    socket: TcpListener,
    is_ipv6: bool,
    /// The keys that the kernel has for this socket.
    keys: BTreeMap<IpAddr, Md5Key>,
    pub paused_until: Option<Instant>,
}

impl Listener {
    pub fn new(socket: TcpListener) -> io::Result<Self> {
        let is_ipv6 = socket.local_addr()?.is_ipv6();
        Ok(Self { socket, is_ipv6, keys: BTreeMap::new(), paused_until: None })
    }

    /// Returns a peer's address as this socket sees it, if it can.
    fn socket_address(&self, peer: IpAddr) -> Option<IpAddr> {
        match peer {
            IpAddr::V4(peer) if self.is_ipv6 => Some(peer.to_ipv6_mapped().into()),
            _ => (peer.is_ipv6() == self.is_ipv6).then_some(peer),
        }
    }

    /// Gives the kernel exactly the neighbors' keys.
    pub fn set_keys(&mut self, neighbors: &[Neighbor]) {
        let wanted = BTreeMap::from_iter(
            neighbors.iter().filter_map(|it| Some((it.address, it.md5_key.as_ref()?))),
        );
        let obsolete = self.keys.extract_if(.., |peer, _| !wanted.contains_key(peer));
        for (peer, _) in Vec::from_iter(obsolete) {
            if let Some(Err(error)) =
                self.socket_address(peer).map(|address| Md5Key::remove(&self.socket, address))
            {
                tracing::warn!("BGP neighbor {peer}: cannot remove its key: {error}");
            }
        }
        let mut has_new_key = false;
        for (peer, key) in wanted {
            let address = self.socket_address(peer).filter(|_| self.keys.get(&peer) != Some(key));
            match address.map(|address| key.protect(&self.socket, address)) {
                Some(Ok(())) => {
                    self.keys.insert(peer, key.clone());
                    has_new_key = true;
                }
                Some(Err(error)) => {
                    tracing::warn!("BGP neighbor {peer}: its connections are refused: {error}");
                }
                None => {}
            }
        }
        if has_new_key {
            // The connections that already wait were made without the key. Honest peers try again.
            let socket = SockRef::from(&self.socket);
            std::iter::from_fn(|| socket.accept().ok()).take(MAX_BACKLOG).for_each(drop);
        }
    }

    /// Returns whether a connection from `neighbor` has been checked with the right key, if it has one.
    pub fn has_key_of(&self, neighbor: &Neighbor) -> bool {
        self.keys.get(&neighbor.address) == neighbor.md5_key.as_ref()
    }

    /// Accepts a connection, and returns it with the peer's address.
    pub fn accept(&mut self, cx: &mut Context, now: Instant) -> Option<(TcpStream, IpAddr)> {
        if self.paused_until.is_some() {
            return None;
        }
        match self.socket.poll_accept(cx) {
            Poll::Ready(Ok((stream, peer))) => return Some((stream, peer.ip().to_canonical())),
            Poll::Ready(Err(error)) => {
                tracing::warn!("BGP cannot accept a connection: {error}");
                self.paused_until = Some(now + ACCEPT_RETRY_DELAY);
            }
            Poll::Pending => {}
        }
        None
    }
}
