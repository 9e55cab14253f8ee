//! The steering program. The layouts here are those of `programs/maps.h`.

use std::io;
use std::net::Ipv6Addr;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use crate::Attachment;
use crate::growing_set::GrowingSet;
use crate::object::{Loaded, Map};

/// The most receive queues that a port may have.
pub const MAX_QUEUES: u32 = 256;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PortEntry {
    pub id: u8,
    pub mac: [u8; 6],
    /// Inside the SR domain.
    pub sr: bool,
    /// An Ethernet service takes frames from it.
    pub ethernet: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum LabelClaim {
    /// Left to the kernel.
    Foreign = 0,
    /// A worker acts on it.
    Forwarded = 1,
    /// This node's own: the label below it decides.
    Local = 2,
}

/// A flow that a service takes in. IPv4 addresses are mapped into IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowKey {
    /// Unspecified for any source.
    pub source: Ipv6Addr,
    /// A group, [`FlowKey::ANY_GROUP`] or [`FlowKey::ETHERNET`].
    pub group: Ipv6Addr,
    /// 0 for untagged frames, or [`FlowKey::ANY_VLAN`].
    pub vlan: u16,
    pub port: u8,
}

impl FlowKey {
    pub const ANY_GROUP: Ipv6Addr = Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0);
    pub const ETHERNET: Ipv6Addr = Ipv6Addr::UNSPECIFIED;
    pub const ANY_VLAN: u16 = 0xffff;

    fn to_bytes(self) -> [u8; 36] {
        let mut bytes = [0; 36];
        bytes[..16].copy_from_slice(&self.source.octets());
        bytes[16..32].copy_from_slice(&self.group.octets());
        bytes[32..34].copy_from_slice(&self.vlan.to_ne_bytes());
        bytes[34..].copy_from_slice(&u16::from(self.port).to_ne_bytes());
        bytes
    }
}

/// A port's packets that no worker saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Fates {
    pub host: u64,
    pub unknown_label: u64,
    pub other_mac: u64,
    pub not_sr: u64,
    pub no_socket: u64,
}

#[derive(Debug)]
pub struct Steering {
    program: OwnedFd,
    ports: Map,
    sockets: Map,
    labels: Map,
    /// A copy of `labels`, whose entries hold eight claims each.
    label_claims: Vec<[u8; 8]>,
    sids: GrowingSet<16>,
    flows: GrowingSet<36>,
    fates: Map,
}

impl Steering {
    pub fn load() -> io::Result<Self> {
        let object = Loaded::from_elf(include_bytes!(concat!(env!("OUT_DIR"), "/steer.o")))?;
        Ok(Self {
            program: object.program("steer")?,
            ports: object.map("ports")?,
            sockets: object.map("sockets")?,
            labels: object.map("labels")?,
            label_claims: vec![[0; 8]; (1 << 20) / 8],
            sids: GrowingSet::new(object.map("sids")?)?,
            flows: GrowingSet::new(object.map("flows")?)?,
            fates: object.map("fates")?,
        })
    }

    /// The program passes everything to the kernel until [`Steering::set_port`].
    pub fn attach(&self, ifindex: u32) -> io::Result<Attachment> {
        Attachment::new(&self.program, ifindex)
    }

    pub fn set_port(&self, ifindex: u32, port: Option<PortEntry>) -> io::Result<()> {
        let Some(PortEntry { id, mac: [a, b, c, d, e, f], sr, ethernet }) = port else {
            return self.ports.remove(&ifindex.to_ne_bytes());
        };
        self.ports.put_at(ifindex, &[a, b, c, d, e, f, id, u8::from(sr) | u8::from(ethernet) << 1])
    }

    /// The entry lasts until the socket closes.
    pub fn set_socket(&self, port: u8, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.sockets.put_at(u32::from(port) * MAX_QUEUES + queue, &socket.as_raw_fd().to_ne_bytes())
    }

    pub fn set_label(&mut self, label: u32, claim: LabelClaim) -> io::Result<()> {
        let claims =
            self.label_claims.get_mut(label as usize / 8).ok_or(io::ErrorKind::InvalidInput)?;
        claims[label as usize % 8] = claim as u8;
        self.labels.put_at(label / 8, claims)
    }

    pub fn set_sid(&mut self, sid: Ipv6Addr, ours: bool) -> io::Result<()> {
        if ours { self.sids.insert(sid.octets()) } else { self.sids.remove(sid.octets()) }
    }

    pub fn set_flow(&mut self, flow: FlowKey, ours: bool) -> io::Result<()> {
        if ours { self.flows.insert(flow.to_bytes()) } else { self.flows.remove(flow.to_bytes()) }
    }

    pub fn fates(&self, port: u8) -> io::Result<Fates> {
        let [host, unknown_label, other_mac, not_sr, no_socket] = self.fates.sum(port.into())?;
        Ok(Fates { host, unknown_label, other_mac, not_sr, no_socket })
    }
}
