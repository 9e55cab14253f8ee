//! Accepting the neighbors' connections without holding port 179, which FRR's bgpd may want.

use std::collections::BTreeSet;
use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, TcpListener};

use treesid_bgp::Speaker;
use treesid_bpf::{Peer, SocketLookup};

/// The speaker's sockets listen on loopback, on ports that the kernel chooses. A BPF program hands them
/// the connections of the neighbors.
pub struct Listeners(SocketLookup);

impl Listeners {
    pub fn open(speaker: &mut Speaker) -> io::Result<Self> {
        let lookup = SocketLookup::attach()?;
        // A host may have no IPv6.
        let v6 = TcpListener::bind((Ipv6Addr::LOCALHOST, 0)).ok();
        let sockets =
            Vec::from_iter(v6.into_iter().chain([TcpListener::bind((Ipv4Addr::LOCALHOST, 0))?]));
        sockets.iter().try_for_each(|socket| lookup.set_listener(socket))?;
        speaker.close_listeners();
        sockets.into_iter().try_for_each(|socket| speaker.listen(socket))?;
        Ok(Self(lookup))
    }

    pub fn set_peers(&mut self, peers: &BTreeSet<Peer>) -> io::Result<()> {
        self.0.set_peers(peers)
    }
}
