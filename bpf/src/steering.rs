//! Configuring the steering program, through the maps of `programs/maps.h`.

use std::collections::BTreeSet;
use std::io;
use std::net::Ipv6Addr;
use std::os::fd::{AsRawFd, BorrowedFd, OwnedFd};
use std::sync::atomic::Ordering::{Relaxed, Release};

use crate::attach::{test_run, trace};
use crate::counters::Counters;
use crate::growing_map::{ABSENT, GrowingMap, Halves, HashKind};
use crate::layout::{self, flags, port_flag, steering_limit};
use crate::map::Map;
use crate::mapping::Mapping;
use crate::object::{LoadedObject, typed_map};
use crate::wildcards::Wildcards;
use crate::{
    Attachment, CaptureMaps, DeviceId, FlowKey, JoinKey, MemberMap, PortCounts, PrefixKey, Wildcard,
};

/// The most receive queues that a port may have.
pub const MAX_QUEUES: u32 = steering_limit::MAX_QUEUES.0;

/// The EtherType of the header that is put in front of a frame which may hold several datagrams.
pub const GSO_ETHERTYPE: u16 = layout::gso_mark::GSO_ETHERTYPE.0 as u16;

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

/// Which of a device's packets are spread over the workers' cores by a hash.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Spread {
    /// Each packet stays with its queue.
    #[default]
    Nothing,
    /// The MPLS packets of the first queue are spread. A NIC that cannot hash them puts them all there.
    Mpls,
    /// Every packet is spread.
    Everything,
}

/// What the steering program knows of one device of a port.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceEntry {
    /// The device's number.
    pub id: DeviceId,
    /// Whether its sockets are in zero-copy mode.
    pub zero_copy: bool,
    /// The packets for which a hash chooses the core, in place of [`PortEntry::queue_cores`].
    pub spread: Spread,
    /// Whether a tree may overrule `spread` and [`PortEntry::cpumap`], to keep within its
    /// [`max_batch`](crate::TreeSpec::max_batch).
    pub auto_cpumap: bool,
    /// Whether one of its frames may hold several datagrams. Each that may is marked with
    /// [`GSO_ETHERTYPE`] and passed on, for a packet socket.
    pub may_receive_gso: bool,
    /// Whether XDP replicates all that it can of a queue that has no socket, even without
    /// [`PortEntry::offload`].
    pub is_hitless: bool,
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
    /// Traffic that a service takes in by prefixes. The port must have its [wildcard](Steering::set_wildcards).
    Prefix(PrefixKey),
    /// A source and group that receivers have joined. Its action is [`Action::of_lans`].
    Join(JoinKey),
}

/// Labels are kept apart, since there may be a million and each takes a tenth of a [`Key`].
#[derive(Debug, Default)]
struct StagedKeys {
    labels: Vec<u32>,
    others: Vec<Key>,
}

impl StagedKeys {
    fn push(&mut self, key: Key) {
        match key {
            Key::Label(label) => self.labels.push(label),
            _ => self.others.push(key),
        }
    }

    fn pop(&mut self) -> Option<Key> {
        self.labels.pop().map(Key::Label).or_else(|| self.others.pop())
    }

    fn is_empty(&self) -> bool {
        self.labels.is_empty() && self.others.is_empty()
    }
}

/// What the program does with a packet that matches a [`Key`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Action(pub(crate) u32);

impl Action {
    /// The packet goes on to Linux. Every key starts with this action.
    pub const KERNEL: Self = Self(layout::action::ACTION_KERNEL.0);
    /// The packet goes to the AF_XDP socket of its queue.
    pub const WORKER: Self = Self(layout::action::ACTION_WORKER.0);
    /// The label is this node's own, so the one below it decides.
    pub const POP: Self = Self(layout::action::ACTION_POP.0);
    pub(crate) const FIRST_TREE: u32 = layout::action::ACTION_TREE.0;

    /// Returns the value of a [`Key::Join`].
    pub fn of_lans(bits: u32) -> Self {
        Self(bits)
    }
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
    staged: StagedKeys,
    ports: Map<u32, layout::port>,
    members: Map<u32, layout::member>,
    sockets: Map<u32, u32>,
    /// Each word is a label's `struct actions`.
    labels: Mapping,
    sids: GrowingMap<Ipv6Addr, layout::in6_addr>,
    flows: GrowingMap<PrefixKey, layout::flow>,
    wildcards: Wildcards,
    joins: GrowingMap<JoinKey, layout::join>,
    counters: Counters,
    /// The maps that record the frames that XDP sees.
    pub capture: CaptureMaps,
}

impl Steering {
    pub(crate) fn new(
        object: &LoadedObject,
        program: &str,
        kind: HashKind,
        counters: Counters,
    ) -> io::Result<Self> {
        let sockets = typed_map!(object, maps.sockets)?;
        let tracer = object.program("after_redirect_error");
        let mut steering = Self {
            program: object.program(program)?,
            settings: typed_map!(object, maps.settings)?,
            cpumap_id: typed_map!(object, maps.cores)?.id()?,
            sockets_id: sockets.id()?,
            _redirect_errors: tracer.and_then(|tracer| trace(&tracer, c"xdp_redirect_err")).ok(),
            members: typed_map!(object, maps.members)?,
            half: 0,
            staged: StagedKeys::default(),
            ports: typed_map!(object, maps.ports)?,
            sockets,
            labels: Mapping::new(&typed_map!(object, maps.labels)?)?,
            sids: GrowingMap::new(object, "sids", typed_map!(object, maps.sids_model)?, kind)?,
            flows: GrowingMap::new(object, "flows", typed_map!(object, maps.flows_model)?, kind)?,
            wildcards: Wildcards::new(typed_map!(object, maps.wildcards)?),
            joins: GrowingMap::new(object, "joins", typed_map!(object, maps.joins_model)?, kind)?,
            counters,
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

    /// Puts this program in place of the one that is attached. Each packet meets one of the two, and
    /// most drivers reset nothing. On an error the old one stays.
    pub fn take_over(&self, attachment: &Attachment) -> io::Result<()> {
        attachment.replace_program(&self.program)
    }

    /// Describes a port that is one device in copy mode. `None` stops the steering of any device,
    /// so that the kernel gets all of its packets.
    pub fn set_port(&self, ifindex: u32, port: Option<&PortEntry>) -> io::Result<()> {
        let Some(port) = port else { return self.ports.remove(ifindex) };
        let (id, spread) = (DeviceId::of_port(port.id), Spread::Nothing);
        self.set_device(
            ifindex,
            DeviceEntry {
                id,
                zero_copy: false,
                spread,
                auto_cpumap: false,
                may_receive_gso: false,
                is_hitless: false,
            },
            port,
        )
    }

    /// Steers what the device receives as traffic of `port`.
    pub fn set_device(
        &self,
        ifindex: u32,
        device: DeviceEntry,
        port: &PortEntry,
    ) -> io::Result<()> {
        let flags = flags([
            (port_flag::PORT_SR.0, port.sr),
            (port_flag::PORT_IP.0, port.ip),
            (port_flag::PORT_ETHERNET.0, port.ethernet),
            (port_flag::PORT_VIRTUAL.0, port.is_virtual),
            (port_flag::PORT_OFFLOAD.0, port.offload),
            (port_flag::PORT_CPUMAP.0, port.cpumap),
            (port_flag::PORT_ZERO_COPY.0, device.zero_copy),
            (port_flag::PORT_SPREAD.0, device.spread == Spread::Everything),
            (port_flag::PORT_SPREAD_MPLS.0, device.spread == Spread::Mpls),
            (port_flag::PORT_AUTO_CPUMAP.0, device.auto_cpumap),
            (port_flag::PORT_GSO.0, device.may_receive_gso),
            (port_flag::PORT_HITLESS.0, device.is_hitless),
        ]);
        let mut cores = port.queue_cores.iter().copied().cycle();
        let entry = layout::port {
            mac: port.mac,
            id: port.id,
            flags: flags as u16,
            queue_cores: std::array::from_fn(|_| cores.next().unwrap_or(0)),
            device: device.id.0,
            unused: 0,
            lock: Default::default(),
        };
        self.ports.put_in_place(ifindex, &entry)
    }

    /// Sets the wildcards by which a port's packets are looked up, at once. With more than
    /// [`MAX_WILDCARDS`](crate::MAX_WILDCARDS), the workers get all of its multicast that has no (S,G) flow.
    pub fn set_wildcards(&mut self, port: u8, wildcards: BTreeSet<Wildcard>) -> io::Result<()> {
        self.wildcards.set(port, wildcards)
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

    /// Takes a queue's socket from the program. The socket gets no more packets, and stays open.
    pub fn clear_device_socket(&self, device: DeviceId, queue: u32) -> io::Result<()> {
        self.sockets.remove(u32::from(device.0) * MAX_QUEUES + queue)
    }

    /// Opens the map of the states of the members of bonds.
    pub fn member_map(&self) -> io::Result<MemberMap> {
        self.members.try_clone().map(MemberMap)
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
        while let Some(key) = self.staged.pop() {
            self.write(key, [self.halves(key)[self.half as usize]; 2])
                .inspect_err(|_| self.staged.push(key))?;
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
            Key::Label(label) => self.labels.words().get(label as usize).map_or(ABSENT, |word| {
                let word = word.load(Relaxed);
                [word as u32, (word >> 32) as u32]
            }),
            Key::Sid(sid) => self.sids.get(&sid),
            Key::Flow(flow) => self.flows.get(&flow.into()),
            Key::Prefix(prefix) => self.flows.get(&prefix),
            Key::Join(join) => self.joins.get(&join),
        }
    }

    fn write(&mut self, key: Key, halves: Halves) -> io::Result<()> {
        match key {
            Key::Label(label) => {
                let word = self.labels.words().get(label as usize);
                let word =
                    word.ok_or_else(|| io::Error::other(format!("{label} is not a label")))?;
                word.store(u64::from(halves[1]) << 32 | u64::from(halves[0]), Release);
                Ok(())
            }
            Key::Sid(sid) => self.sids.set(sid, halves),
            Key::Flow(flow) => self.flows.set(flow.into(), halves),
            Key::Prefix(prefix) => self.flows.set(prefix, halves),
            Key::Join(join) => self.joins.set(join, halves),
        }
    }

    /// Returns how many packets have been replicated inside XDP on one CPU.
    pub fn received_on(&self, core: usize) -> u64 {
        self.counters.received_on(core)
    }

    /// Reads a port's counters, summed over all CPUs.
    pub fn counts(&self, port: u8) -> io::Result<PortCounts> {
        Ok(self.counters.of_port(port))
    }
}
