//! Accepting some peers' connections on a port that another program may hold.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv6Addr, TcpListener};
use std::os::fd::{AsRawFd, OwnedFd};

use crate::attach::watch_lookups;
use crate::layout;
use crate::map::Map;
use crate::object::{LoadedObject, typed_map};

/// The connections of one peer. IPv4 addresses are mapped into IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Peer {
    /// The peer's address.
    pub remote: Ipv6Addr,
    /// The address that it connects to, or `::` for any of this host.
    pub local: Ipv6Addr,
    /// The TCP port that it connects to.
    pub port: u16,
}

impl From<Peer> for layout::peer {
    fn from(Peer { remote, local, port }: Peer) -> Self {
        let mut peer = Self { port: port.into(), ..Self::default() };
        (peer.remote.in6_u.u6_addr8, peer.local.in6_u.u6_addr8) = (remote.octets(), local.octets());
        peer
    }
}

/// A program that gives the connections of chosen peers to a listener, whatever that is bound to.
///
/// The port itself stays free, so another daemon can listen on it, before or after, and gets every other
/// connection. Dropping this detaches the program.
#[derive(Debug)]
pub struct SocketLookup {
    _link: OwnedFd,
    listeners: Map<u32, u64>,
    map: Map<layout::peer, u32>,
    peers: BTreeSet<Peer>,
}

impl SocketLookup {
    /// Attaches the program to the caller's network namespace, with no peers yet.
    pub fn attach() -> io::Result<Self> {
        Self::attach_object(include_bytes!(concat!(env!("OUT_DIR"), "/listen.o")))
    }

    /// Like [`Self::attach`], for the same program as another compiler has built it.
    #[doc(hidden)]
    pub fn attach_object(elf: &[u8]) -> io::Result<Self> {
        let object = LoadedObject::from_elf(elf)?;
        Ok(Self {
            _link: watch_lookups(&object.program("take_peers")?)?,
            listeners: typed_map!(object, listen_maps.listeners)?,
            map: typed_map!(object, listen_maps.peers)?,
            peers: BTreeSet::new(),
        })
    }

    /// Makes `listener` the one for the peers of its IP version, until it closes.
    pub fn set_listener(&self, listener: &TcpListener) -> io::Result<()> {
        self.listeners.put(listener.local_addr()?.is_ipv6().into(), &(listener.as_raw_fd() as u64))
    }

    /// Replaces the peers. There may be 4096.
    pub fn set_peers(&mut self, wanted: &BTreeSet<Peer>) -> io::Result<()> {
        for peer in &self.peers - wanted {
            self.map.remove(peer.into())?;
            self.peers.remove(&peer);
        }
        for peer in wanted - &self.peers {
            self.map.put(peer.into(), &1)?;
            self.peers.insert(peer);
        }
        Ok(())
    }
}
