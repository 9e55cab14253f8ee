//! The steering program. The layouts here are those of `programs/maps.h`.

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
    pub const COUNT: usize = steering_limit::MAX_DEVICES.0 as usize;

    pub fn of_port(port: u8) -> Self {
        Self(port.into())
    }

    /// The numbers that members of bonds can have.
    pub fn of_members() -> impl Iterator<Item = Self> {
        (MAX_PORTS..Self::COUNT as u16).map(Self)
    }

    #[inline]
    pub fn index(self) -> usize {
        self.0.into()
    }
}

/// The members that their bonds do not receive from. Any thread may have it.
#[derive(Debug)]
pub struct StandbyMap(Map<u32, u32>);

impl StandbyMap {
    pub fn set(&self, member: DeviceId, is_standby: bool) -> io::Result<()> {
        self.0.put(member.0.into(), &is_standby.into())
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
    pub const KERNEL: Self = Self(layout::action::ACTION_KERNEL.0);
    pub const WORKER: Self = Self(layout::action::ACTION_WORKER.0);
    /// This node's own label: the one below it decides.
    pub const POP: Self = Self(layout::action::ACTION_POP.0);
    pub(crate) const FIRST_TREE: u32 = layout::action::ACTION_TREE.0;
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
    pub const ANY_VLAN: u16 = flow_vlan::ANY_VLAN.0 as u16;
}

impl From<FlowKey> for layout::flow {
    fn from(FlowKey { source, group, vlan, port }: FlowKey) -> Self {
        Self { source: source.into(), group: group.into(), vlan, port: port.into() }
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
    settings: Map<u32, layout::settings>,
    /// A tracepoint knows that an event is ours by these two map IDs.
    cpumap_id: u32,
    sockets_id: u32,
    /// None where the kernel does not let this process trace.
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
        self.sockets.put(index, &(socket.as_raw_fd() as u32))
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
