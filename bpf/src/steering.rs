//! The steering program. The layouts here are those of `programs/maps.h`.

use std::io;
use std::net::Ipv6Addr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use libbpf_rs::MapInfo;

use crate::growing_map::GrowingMap;
use crate::object::{Loaded, Map, bits, io_error};
use crate::{Attachment, CaptureMaps};

/// The most receive queues that a port may have.
pub const MAX_QUEUES: u32 = 256;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortEntry {
    pub id: u8,
    pub mac: [u8; 6],
    /// Inside the SR domain.
    pub sr: bool,
    /// An IP service takes packets from it.
    pub ip: bool,
    /// An Ethernet service takes frames from it.
    pub ethernet: bool,
    /// Its senders leave checksums unfinished.
    pub is_virtual: bool,
    /// What it receives may be replicated inside XDP.
    pub offload: bool,
    /// That is on the queue's core, not on the one that receives.
    pub cpumap: bool,
    /// Given even without `cpumap`, since a packet may see the entry half written.
    pub queue_cores: Vec<u16>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    Label(u32),
    Sid(Ipv6Addr),
    Flow(FlowKey),
}

/// What the program does with a packet that matches a [`Key`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Action(pub(crate) u32);

impl Action {
    pub const KERNEL: Self = Self(0);
    pub const WORKER: Self = Self(1);
    /// This node's own label: the one below it decides.
    pub const POP: Self = Self(2);
    pub(crate) const FIRST_TREE: u32 = 3;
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
pub struct PortCounts {
    pub host: u64,
    pub unknown_label: u64,
    pub other_mac: u64,
    pub not_sr: u64,
    pub no_socket: u64,
    /// The queue to a worker's core was full.
    pub overflow: u64,
    /// Replicated inside XDP.
    pub received: u64,
    pub received_bytes: u64,
    pub branch_down: u64,
    /// Copies of its packets that are wanted and not made: lost by the kernel, or still on their way.
    pub unmade: u64,
    pub sent: u64,
    pub sent_bytes: u64,
    pub refused: u64,
}

#[derive(Debug)]
pub struct Steering {
    program: OwnedFd,
    settings: Map,
    cpumap_id: u32,
    /// The half of each key's pair of actions that is in force.
    half: u32,
    staged: Vec<Key>,
    ports: Map,
    sockets: Map,
    labels: Map,
    /// A copy of `labels`.
    label_actions: Vec<u64>,
    sids: GrowingMap<16>,
    flows: GrowingMap<36>,
    counters: Map,
    pub capture: CaptureMaps,
}

impl Steering {
    pub(crate) fn new(object: &Loaded) -> io::Result<Self> {
        let mut steering = Self {
            program: object.program("steer")?,
            settings: object.map("settings")?,
            cpumap_id: MapInfo::new(object.map("cores")?.0.as_fd()).map_err(io_error)?.info.id,
            half: 0,
            staged: Vec::new(),
            ports: object.map("ports")?,
            sockets: object.map("sockets")?,
            labels: object.map("labels")?,
            label_actions: vec![0; 1 << 20],
            sids: GrowingMap::new(object, "sids")?,
            flows: GrowingMap::new(object, "flows")?,
            counters: object.map("counters")?,
            capture: CaptureMaps::new(object)?,
        };
        steering.use_half(0).map(|()| steering)
    }

    /// The program passes everything to the kernel until [`Steering::set_port`].
    pub fn attach(&self, ifindex: u32) -> io::Result<Attachment> {
        Attachment::new(&self.program, ifindex)
    }

    pub fn set_port(&self, ifindex: u32, port: Option<&PortEntry>) -> io::Result<()> {
        let Some(port) = port else { return self.ports.remove(&ifindex.to_ne_bytes()) };
        let flags = [port.sr, port.ip, port.ethernet, port.is_virtual, port.offload, port.cpumap];
        let cores =
            port.queue_cores.iter().cycle().chain(std::iter::repeat(&0)).take(MAX_QUEUES as usize);
        let cores = cores.flat_map(|core| core.to_ne_bytes());
        self.ports.put_in_place(
            &ifindex.to_ne_bytes(),
            &port.mac.into_iter().chain([port.id, bits(flags)]).chain(cores).collect::<Vec<_>>(),
        )
    }

    /// The entry lasts until the socket closes.
    pub fn set_socket(&self, port: u8, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.sockets.put_at(u32::from(port) * MAX_QUEUES + queue, &socket.as_raw_fd().to_ne_bytes())
    }

    /// Makes `action` the key's from the next [`Steering::commit`].
    pub fn stage(&mut self, key: Key, action: Action) -> io::Result<()> {
        let mut halves = self.halves(key);
        if std::mem::replace(&mut halves[1 - self.half as usize], action.0) != action.0 {
            self.staged.push(key);
            self.write(key, halves)?;
        }
        Ok(())
    }

    /// Puts all that is staged in force at one instant.
    pub fn commit(&mut self) -> io::Result<()> {
        if !self.staged.is_empty() {
            self.use_half(1 - self.half)?;
        }
        self.discard()
    }

    /// Makes the idle half of each staged key the same as the one in force.
    pub fn discard(&mut self) -> io::Result<()> {
        while let Some(&key) = self.staged.last() {
            self.write(key, [self.halves(key)[self.half as usize]; 2])?;
            self.staged.pop();
        }
        Ok(())
    }

    fn use_half(&mut self, half: u32) -> io::Result<()> {
        self.settings.put_at(0, [half, self.cpumap_id].map(u32::to_ne_bytes).as_flattened())?;
        self.half = half;
        Ok(())
    }

    fn halves(&self, key: Key) -> [u32; 2] {
        let both = match key {
            Key::Label(label) => self.label_actions.get(label as usize).copied().unwrap_or(0),
            Key::Sid(sid) => self.sids.get(&sid.octets()),
            Key::Flow(flow) => self.flows.get(&flow.to_bytes()),
        };
        [both as u32, (both >> 32) as u32]
    }

    fn write(&mut self, key: Key, [first, second]: [u32; 2]) -> io::Result<()> {
        let both = u64::from(second) << 32 | u64::from(first);
        match key {
            Key::Label(label) => {
                self.labels.put_at(label, &both.to_le_bytes())?;
                self.label_actions[label as usize] = both;
                Ok(())
            }
            Key::Sid(sid) => self.sids.set(sid.octets(), both),
            Key::Flow(flow) => self.flows.set(flow.to_bytes(), both),
        }
    }

    pub fn counts(&self, port: u8) -> io::Result<PortCounts> {
        let [host, unknown_label, other_mac, not_sr, no_socket, overflow, replicated @ ..] =
            self.counters.sum::<14>(port.into())?;
        let [received, received_bytes, branch_down, wanted, made, sent, sent_bytes, refused] =
            replicated;
        let unmade = wanted.saturating_sub(made);
        Ok(PortCounts {
            host,
            unknown_label,
            other_mac,
            not_sr,
            no_socket,
            overflow,
            received,
            received_bytes,
            branch_down,
            unmade,
            sent,
            sent_bytes,
            refused,
        })
    }
}
