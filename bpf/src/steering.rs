//! Configuring the steering program, through the maps of `programs/maps.h`.

use std::io;
use std::net::Ipv6Addr;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};

use crate::attach::{test_run, trace};
use crate::growing_map::{ABSENT, GrowingMap, Halves, HashKind};
use crate::layout::{self, counter, flags, flow_vlan, port_flag, steering_limit};
use crate::map::Map;
use crate::object::{LoadedObject, typed_map};
use crate::{Attachment, CaptureMaps};

/// The most receive queues that a port may have.
pub const MAX_QUEUES: u32 = steering_limit::MAX_QUEUES.0;
const MAX_PORTS: u16 = steering_limit::MAX_PORTS.0 as u16;
// Any `u8` is a valid port number.
const _: () = assert!(MAX_PORTS == 1 << u8::BITS);

/// The number of a device that the program is on: a port's own, or a member of a bond.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct DeviceId(u16);

impl DeviceId {
    /// Every [`DeviceId::index`] is below this.
    pub const COUNT: usize = steering_limit::MAX_DEVICES.0 as usize;

    /// Returns the number of the port's own device.
    pub fn of_port(port: u8) -> Self {
        Self(port.into())
    }

    /// Returns the numbers that members of bonds can have.
    pub fn of_members() -> impl Iterator<Item = Self> {
        (MAX_PORTS..Self::COUNT as u16).map(Self)
    }

    /// Returns the number as an index into an array of [`DeviceId::COUNT`] entries.
    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// The map that tells XDP which members their bonds do not receive from. It can be sent to any
/// thread.
#[derive(Debug)]
pub struct StandbyMap(Map<u32, u32>);

impl StandbyMap {
    /// Puts a member on standby or takes it off. XDP leaves what a standby member receives to the
    /// kernel.
    pub fn set(&self, member: DeviceId, is_standby: bool) -> io::Result<()> {
        self.0.put(member.0.into(), &is_standby.into())
    }
}

/// What the steering program knows of a port.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortEntry {
    /// The port's number, which its flows and its counters use.
    pub id: u8,
    /// The port's address. Labels and SIDs are taken only from frames that are sent to it.
    pub mac: [u8; 6],
    /// Whether the port is inside the SR domain. Labels and SIDs from outside are dropped.
    pub sr: bool,
    /// Whether an IP service takes packets from the port.
    pub ip: bool,
    /// Whether an Ethernet service takes frames from the port.
    pub ethernet: bool,
    /// Whether the port is a virtual link, on which senders leave checksums unfinished.
    pub is_virtual: bool,
    /// Whether what the port receives may be replicated inside XDP.
    pub offload: bool,
    /// Whether XDP replicates on the core in `queue_cores`, and not on the one that receives.
    pub cpumap: bool,
    /// The core for each receive queue. A short list is repeated. Give it even without `cpumap`,
    /// since a packet may see the entry half written.
    pub queue_cores: Vec<u16>,
}

/// What the steering program looks a packet up by.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Key {
    /// An MPLS label, which must be below 2^20.
    Label(u32),
    /// An SRv6 SID, which must equal the whole destination address.
    Sid(Ipv6Addr),
    /// Traffic that a service takes in at a root.
    Flow(FlowKey),
}

/// What the program does with a packet that matches a [`Key`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Action(pub(crate) u32);

impl Action {
    /// The packet goes on to Linux. Every key starts with this action.
    pub const KERNEL: Self = Self(layout::action::ACTION_KERNEL.0);
    /// The packet goes to the AF_XDP socket of its queue.
    pub const WORKER: Self = Self(layout::action::ACTION_WORKER.0);
    /// The label is this node's own, so the one below it decides.
    pub const POP: Self = Self(layout::action::ACTION_POP.0);
    pub(crate) const FIRST_TREE: u32 = layout::action::ACTION_TREE.0;
}

/// A flow that a service takes in. IPv4 addresses are mapped into IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowKey {
    /// The source address, or `::` for any source.
    pub source: Ipv6Addr,
    /// The multicast group, [`FlowKey::ANY_GROUP`] or [`FlowKey::ETHERNET`].
    pub group: Ipv6Addr,
    /// The VLAN ID, 0 for untagged frames, or [`FlowKey::ANY_VLAN`].
    pub vlan: u16,
    /// The number of the port that receives the flow.
    pub port: u8,
}

impl FlowKey {
    /// This `group` matches every routable group that has no flow of its own.
    pub const ANY_GROUP: Ipv6Addr = Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0);
    /// This `group` matches whole Ethernet frames that no IP flow takes.
    pub const ETHERNET: Ipv6Addr = Ipv6Addr::UNSPECIFIED;
    /// This `vlan` matches the Ethernet frames of every VLAN that has no flow of its own.
    pub const ANY_VLAN: u16 = flow_vlan::ANY_VLAN.0 as u16;
}

impl From<FlowKey> for layout::flow {
    fn from(FlowKey { source, group, vlan, port }: FlowKey) -> Self {
        Self { source: source.into(), group: group.into(), vlan, port: port.into() }
    }
}

/// The counts, since the programs were loaded, of a port's packets that no worker saw.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct PortCounts {
    /// Packets that were left to the kernel because they have none of our labels, SIDs or flows.
    pub host: u64,
    /// Packets that were left to the kernel because their label is not ours.
    pub unknown_label: u64,
    /// Labelled or SRv6 packets that were left to the kernel because they were sent to another MAC
    /// address.
    pub other_mac: u64,
    /// Labelled or SRv6 packets that were dropped because the port is outside the SR domain.
    pub not_sr: u64,
    /// Packets that were dropped because their queue had no working socket.
    pub no_socket: u64,
    /// Packets that were dropped because the queue to a worker's core was full.
    pub overflow: u64,
    /// Packets that were left to the kernel because they arrived on a standby member of a bond.
    pub standby: u64,
    /// Packets from this port that were replicated inside XDP.
    pub received: u64,
    /// The bytes of the packets in `received`.
    pub received_bytes: u64,
    /// Copies of those packets that had no way out.
    pub branch_down: u64,
    /// Copies of those packets that are wanted and not made: the kernel has lost them, or they are
    /// still on their way.
    pub unmade: u64,
    /// Copies that this port's driver took from XDP.
    pub sent: u64,
    /// The bytes of the copies that XDP made for this port, including those that the driver
    /// refused.
    pub sent_bytes: u64,
    /// Copies that this port's driver refused.
    pub refused: u64,
}

/// The program that gives each received packet to Linux, to a worker or to a tree in XDP.
///
/// To put a device under it, [`attach`](Steering::attach) it, set a [socket](Steering::set_socket)
/// for each queue, and describe its [port](Steering::set_port). To change where packets go,
/// [`stage`](Steering::stage) any number of keys and [`commit`](Steering::commit) them.
#[derive(Debug)]
pub struct Steering {
    program: OwnedFd,
    settings: Map<u32, layout::settings>,
    /// A tracepoint knows that an event is ours by these two map IDs.
    cpumap_id: u32,
    sockets_id: u32,
    /// It is `None` where the kernel does not let this process trace.
    _redirect_errors: Option<OwnedFd>,
    /// The half of each key's pair of actions that is in force.
    half: u32,
    staged: Vec<Key>,
    ports: Map<u32, layout::port>,
    standby: Map<u32, u32>,
    sockets: Map<u32, u32>,
    labels: Map<u32, layout::actions>,
    /// A copy of `labels`.
    label_actions: Vec<Halves>,
    sids: GrowingMap<Ipv6Addr, layout::in6_addr>,
    flows: GrowingMap<FlowKey, layout::flow>,
    counters: Map<u32, [u64; counter::COUNTERS.0 as usize]>,
    /// The maps that record the frames that XDP sees.
    pub capture: CaptureMaps,
}

impl Steering {
    pub(crate) fn new(object: &LoadedObject, program: &str, kind: HashKind) -> io::Result<Self> {
        let sockets = typed_map!(object, maps.sockets)?;
        let tracer = object.program("after_redirect_error");
        let mut steering = Self {
            program: object.program(program)?,
            settings: typed_map!(object, maps.settings)?,
            cpumap_id: typed_map!(object, maps.cores)?.id()?,
            sockets_id: sockets.id()?,
            _redirect_errors: tracer.and_then(|tracer| trace(&tracer, c"xdp_redirect_err")).ok(),
            standby: typed_map!(object, maps.standby)?,
            half: 0,
            staged: Vec::new(),
            ports: typed_map!(object, maps.ports)?,
            sockets,
            labels: typed_map!(object, maps.labels)?,
            label_actions: vec![ABSENT; steering_limit::MAX_LABELS.0 as usize],
            sids: GrowingMap::new(object, "sids", typed_map!(object, maps.sids_model)?, kind)?,
            flows: GrowingMap::new(object, "flows", typed_map!(object, maps.flows_model)?, kind)?,
            counters: typed_map!(object, maps.counters)?,
            capture: CaptureMaps::new(object)?,
        };
        steering.use_half(0).map(|()| steering)
    }

    /// Attaches the program in native mode, or in generic mode if the driver refuses. It passes
    /// everything to the kernel until [`Steering::set_port`].
    ///
    /// # Errors
    /// If the device has another XDP program, that is left alone, and the error is `ResourceBusy`
    /// or `AlreadyExists`.
    pub fn attach(&self, ifindex: u32) -> io::Result<Attachment> {
        Attachment::new(&self.program, ifindex)
    }

    /// Like [`Steering::attach`], but does not try native mode.
    pub fn attach_generic(&self, ifindex: u32) -> io::Result<Attachment> {
        Attachment::generic(&self.program, ifindex)
    }

    /// Describes a port that is one device in copy mode. `None` stops the steering of any device,
    /// so that the kernel gets all of its packets.
    pub fn set_port(&self, ifindex: u32, port: Option<&PortEntry>) -> io::Result<()> {
        match port {
            Some(port) => self.set_device(ifindex, DeviceId::of_port(port.id), false, port),
            None => self.ports.remove(ifindex),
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
        let flags = flags([
            (port_flag::PORT_SR.0, port.sr),
            (port_flag::PORT_IP.0, port.ip),
            (port_flag::PORT_ETHERNET.0, port.ethernet),
            (port_flag::PORT_VIRTUAL.0, port.is_virtual),
            (port_flag::PORT_OFFLOAD.0, port.offload),
            (port_flag::PORT_CPUMAP.0, port.cpumap),
            (port_flag::PORT_ZERO_COPY.0, zero_copy),
        ]);
        let mut cores = port.queue_cores.iter().copied().cycle();
        let entry = layout::port {
            mac: port.mac,
            id: port.id,
            flags: flags as u8,
            queue_cores: std::array::from_fn(|_| cores.next().unwrap_or(0)),
            device: device.0.into(),
            lock: Default::default(),
        };
        self.ports.put_in_place(ifindex, &entry)
    }

    /// Makes `socket` the AF_XDP socket for a receive queue of the port's own device, until the
    /// socket closes. `queue` must be below [`MAX_QUEUES`].
    pub fn set_socket(&self, port: u8, queue: u32, socket: BorrowedFd) -> io::Result<()> {
        self.set_device_socket(DeviceId::of_port(port), queue, socket)
    }

    /// Like [`Steering::set_socket`], for any device.
    pub fn set_device_socket(
        &self,
        device: DeviceId,
        queue: u32,
        socket: BorrowedFd,
    ) -> io::Result<()> {
        let index = u32::from(device.0) * MAX_QUEUES + queue;
        self.sockets.put(index, &(socket.as_raw_fd() as u32))
    }

    /// Opens the map that puts members of bonds on standby.
    pub fn standby_map(&self) -> io::Result<StandbyMap> {
        self.standby.try_clone().map(StandbyMap)
    }

    /// Returns the XDP verdict on `frame`, as if the loopback device had received it with only
    /// `linear_len` bytes in its first buffer. The frame is counted, and not sent. Splitting it
    /// needs Linux 6.18.
    #[doc(hidden)]
    pub fn test_run(&self, frame: &[u8], linear_len: u32) -> io::Result<u32> {
        test_run(&self.program, frame, linear_len)
    }

    /// Gives `key` a new action, which takes effect at the next [`Steering::commit`].
    pub fn stage(&mut self, key: Key, action: Action) -> io::Result<()> {
        let mut halves = self.halves(key);
        if std::mem::replace(&mut halves[1 - self.half as usize], action.0) != action.0 {
            self.staged.push(key);
            self.write(key, halves)?;
        }
        Ok(())
    }

    /// Puts all staged actions in force with one write, so a packet sees all of them or none.
    pub fn commit(&mut self) -> io::Result<()> {
        if !self.staged.is_empty() {
            self.use_half(1 - self.half)?;
        }
        self.discard()
    }

    /// Forgets the actions that were staged since the last commit.
    pub fn discard(&mut self) -> io::Result<()> {
        while let Some(&key) = self.staged.last() {
            self.write(key, [self.halves(key)[self.half as usize]; 2])?;
            self.staged.pop();
        }
        Ok(())
    }

    fn use_half(&mut self, half: u32) -> io::Result<()> {
        let Self { cpumap_id, sockets_id, .. } = *self;
        self.settings.put(0, &layout::settings { half, cpumap_id, sockets_id })?;
        self.half = half;
        Ok(())
    }

    fn halves(&self, key: Key) -> Halves {
        match key {
            Key::Label(label) => self.label_actions.get(label as usize).copied().unwrap_or(ABSENT),
            Key::Sid(sid) => self.sids.get(&sid),
            Key::Flow(flow) => self.flows.get(&flow),
        }
    }

    fn write(&mut self, key: Key, halves: Halves) -> io::Result<()> {
        match key {
            Key::Label(label) => {
                self.labels.put(label, &layout::actions { halves })?;
                self.label_actions[label as usize] = halves;
                Ok(())
            }
            Key::Sid(sid) => self.sids.set(sid, halves),
            Key::Flow(flow) => self.flows.set(flow, halves),
        }
    }

    /// Reads a port's counters, summed over all CPUs.
    pub fn counts(&self, port: u8) -> io::Result<PortCounts> {
        let per_cpu = self.counters.get_per_cpu(port.into())?;
        let total =
            |index: counter| -> u64 { per_cpu.iter().map(|cpu| cpu[index.0 as usize]).sum() };
        Ok(PortCounts {
            host: total(counter::COUNT_HOST),
            unknown_label: total(counter::COUNT_UNKNOWN_LABEL),
            other_mac: total(counter::COUNT_OTHER_MAC),
            not_sr: total(counter::COUNT_NOT_SR),
            no_socket: total(counter::COUNT_NO_SOCKET),
            overflow: total(counter::COUNT_OVERFLOW),
            standby: total(counter::COUNT_STANDBY),
            received: total(counter::COUNT_RECEIVED),
            received_bytes: total(counter::COUNT_RECEIVED_BYTES),
            branch_down: total(counter::COUNT_BRANCH_DOWN),
            unmade: total(counter::COUNT_COPIES_WANTED)
                .saturating_sub(total(counter::COUNT_COPIES_MADE)),
            sent: total(counter::COUNT_SENT),
            sent_bytes: total(counter::COUNT_SENT_BYTES),
            refused: total(counter::COUNT_REFUSED),
        })
    }
}
