//! The steering program. The layouts here are those of `programs/maps.h`.

use std::io;
use std::net::Ipv6Addr;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};

use libbpf_rs::MapInfo;

use crate::attach::{test_run, trace};
use crate::growing_map::{GrowingMap, HashKind};
use crate::object::{Loaded, Map, bits, io_error};
use crate::{Attachment, CaptureMaps};

/// The most receive queues that a port may have.
pub const MAX_QUEUES: u32 = 256;

/// The number of a device that the program is on: a port's own, or a member of a bond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(u16);

impl DeviceId {
    pub const COUNT: usize = 512;

    pub fn of_port(port: u8) -> Self {
        Self(port.into())
    }

    /// The numbers that members of bonds can have.
    pub fn of_members() -> impl Iterator<Item = Self> {
        (256..Self::COUNT as u16).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// The members that their bonds do not receive from. Any thread may have it.
#[derive(Debug)]
pub struct StandbyMap(Map);

impl StandbyMap {
    pub fn set(&self, member: DeviceId, is_standby: bool) -> io::Result<()> {
        self.0.put_at(member.0.into(), &u32::from(is_standby).to_ne_bytes())
    }
}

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
    /// It arrived on a standby member of a bond.
    pub standby: u64,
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
    /// Of the cpumap and of `sockets`, by which a tracepoint knows that an event is ours.
    map_ids: [u32; 2],
    /// None where the kernel does not let this process trace.
    _redirect_errors: Option<OwnedFd>,
    /// The half of each key's pair of actions that is in force.
    half: u32,
    staged: Vec<Key>,
    ports: Map,
    standby: Map,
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
    pub(crate) fn new(object: &Loaded, program: &str, kind: HashKind) -> io::Result<Self> {
        let id_of = |name| {
            MapInfo::new(object.map(name)?.0.as_fd()).map(|map| map.info.id).map_err(io_error)
        };
        let tracer = object.program("after_redirect_error");
        let mut steering = Self {
            program: object.program(program)?,
            settings: object.map("settings")?,
            map_ids: [id_of("cores")?, id_of("sockets")?],
            _redirect_errors: tracer.and_then(|tracer| trace(&tracer, c"xdp_redirect_err")).ok(),
            standby: object.map("standby")?,
            half: 0,
            staged: Vec::new(),
            ports: object.map("ports")?,
            sockets: object.map("sockets")?,
            labels: object.map("labels")?,
            label_actions: vec![0; 1 << 20],
            sids: GrowingMap::new(object, "sids", kind)?,
            flows: GrowingMap::new(object, "flows", kind)?,
            counters: object.map("counters")?,
            capture: CaptureMaps::new(object)?,
        };
        steering.use_half(0).map(|()| steering)
    }

    /// The program passes everything to the kernel until [`Steering::set_port`].
    pub fn attach(&self, ifindex: u32) -> io::Result<Attachment> {
        Attachment::new(&self.program, ifindex)
    }

    /// Likewise, without trying native mode.
    pub fn attach_generic(&self, ifindex: u32) -> io::Result<Attachment> {
        Attachment::generic(&self.program, ifindex)
    }

    /// For a port that is one device, in copy mode.
    pub fn set_port(&self, ifindex: u32, port: Option<&PortEntry>) -> io::Result<()> {
        match port {
            Some(port) => self.set_device(ifindex, DeviceId::of_port(port.id), false, port),
            None => self.ports.remove(&ifindex.to_ne_bytes()),
        }
    }

    /// Steers what the device receives as traffic of `port`.
    pub fn set_device(
        &self,
        ifindex: u32,
        device: DeviceId,
        zero_copy: bool,
        port: &PortEntry,
    ) -> io::Result<()> {
        let PortEntry { sr, ip, ethernet, is_virtual, offload, cpumap, .. } = *port;
        let flags = bits([sr, ip, ethernet, is_virtual, offload, cpumap, zero_copy]);
        let cores =
            port.queue_cores.iter().cycle().chain(std::iter::repeat(&0)).take(MAX_QUEUES as usize);
        let entry = port.mac.into_iter().chain([port.id, flags]);
        let entry = entry.chain(cores.flat_map(|core| core.to_ne_bytes()));
        let entry: Vec<_> = entry.chain(u32::from(device.0).to_ne_bytes()).collect();
        self.ports.put_in_place(&ifindex.to_ne_bytes(), &entry)
    }

    /// The entry lasts until the socket closes.
    pub fn set_socket(&self, port: u8, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.set_device_socket(DeviceId::of_port(port), queue, socket)
    }

    pub fn set_device_socket(
        &self,
        device: DeviceId,
        queue: u32,
        socket: BorrowedFd,
    ) -> io::Result<()> {
        let index = u32::from(device.0) * MAX_QUEUES + queue;
        self.sockets.put_at(index, &socket.as_raw_fd().to_ne_bytes())
    }

    pub fn standby_map(&self) -> io::Result<StandbyMap> {
        self.standby.try_clone().map(StandbyMap)
    }

    /// The XDP verdict on `frame`, as if the loopback device had received it with only `linear_len`
    /// bytes in its first buffer. It is counted, and not sent. Linux 6.18 can split a frame so.
    pub fn test_run(&self, frame: &[u8], linear_len: u32) -> io::Result<u32> {
        test_run(&self.program, frame, linear_len)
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
        let [cpumap, sockets] = self.map_ids;
        self.settings.put_at(0, [half, cpumap, sockets].map(u32::to_ne_bytes).as_flattened())?;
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
        let [host, unknown_label, other_mac, not_sr, no_socket, overflow, standby, replicated @ ..] =
            self.counters.sum::<15>(port.into())?;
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
            standby,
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
