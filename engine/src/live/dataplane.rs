//! The state of the running fast path: how it starts, and what it reports of itself.

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::Arc;

use af_xdp::{Doorbell, SocketHandle};
use foldhash::{HashMap, HashSet};
use treesid_bpf::Steering;

use super::bond::{MemberState, Members};
use super::budget::{self, Budget, DeviceNeeds, PAGE_CHUNK, max_chunk_size, mtu_of};
use super::config::{DataplaneConfig, ExpectedPort, OffloadSettings, Switch};
use super::driver::Driver;
use super::error::DataplaneError;
use super::lost_copies::LostCopies;
use super::mailbox::Request;
use super::offload::{Egresses, Trees};
use super::port::{AttachedDevice, AttachedPort, DeviceSpec, PortStatus};
use super::restart::Leftover;
use super::slow_path::SlowPath;
use super::worker_pool::WorkerPool;
use crate::counters::PortTotals;
use crate::table::{PortId, PrefixKey, ServiceSlot};

/// A reading of one worker's resources and counters.
#[derive(Clone, Copy, Debug)]
pub struct WorkerStatus {
    /// The CPU that the worker is pinned to.
    pub core: usize,
    /// The number of receive queues that the worker serves.
    pub sockets: usize,
    /// The size of the worker's pool of frames, in bytes.
    pub memory: usize,
    /// Whether that pool is on reserved huge pages.
    pub huge_pages: bool,
    /// The worker's counts on all ports. They leave out what XDP replicates.
    pub totals: PortTotals,
    /// The number of packets that XDP has replicated on the worker's core.
    pub received_in_xdp: u64,
}

/// The state of one device of a port: the port's own, or a member of its bond.
#[derive(Clone, Copy, Debug)]
pub struct DeviceStatus<'a> {
    /// The device's name when it was attached.
    pub name: &'a str,
    /// The device's driver.
    pub driver: &'a Driver,
    /// The modes and queues of this device alone.
    pub status: &'a PortStatus,
    /// What the bond does with the device now, or `None` if it is not a member of one.
    pub member: Option<MemberState>,
}

/// The running fast path, as the control thread drives it.
///
/// [Start](Dataplane::start_for) it, [attach](Dataplane::attach_device) the interfaces, and
/// [publish](Dataplane::publish) each version of the tables. Call [`Dataplane::collect_garbage`]
/// now and then. Dropping it stops the workers, and returns every interface to the kernel
/// unless it is [hitless](Dataplane::set_hitless).
pub struct Dataplane {
    pub(super) ports: BTreeMap<PortId, AttachedPort>,
    pub(super) worker_pool: WorkerPool,
    pub(super) steering: Steering,
    /// The flows of each service. A flow's key leads straight to its service's tree, so it changes
    /// when that does.
    pub(super) service_flows: HashMap<ServiceSlot, HashSet<PrefixKey>>,
    pub(super) trees: Trees,
    /// How XDP sends on each port, as of the last `publish`.
    pub(super) egresses: Egresses,
    pub(super) offload: OffloadSettings,
    pub(super) spread: Switch,
    pub(super) is_hitless: bool,
    /// What still forwards, until this process takes over.
    pub(super) leftover: Option<Leftover>,
    /// Whether the next `publish` must decide again, for every tree, between XDP and the workers.
    pub(super) requalify: bool,
    pub(super) slow_path: Arc<SlowPath>,
    pub(super) config: DataplaneConfig,
    pub(super) budget: Budget,
    pub(super) chunk_size: usize,
    /// The drops of sockets that have since closed, and the packets that the NICs have missed.
    pub(super) closed_sockets: BTreeMap<PortId, PortTotals>,
    pub(super) lost_copies: RefCell<BTreeMap<PortId, LostCopies>>,
}

impl Dataplane {
    /// Returns the largest MTU that this kernel lets the fast path carry. [`Dataplane::max_mtu`]
    /// reaches it if an interface needs it at the start.
    pub fn max_possible_mtu() -> u32 {
        mtu_of(max_chunk_size())
    }

    /// Loads the XDP programs and starts the workers, with empty tables and no ports. The workers'
    /// memory is sized for `expected`, and cannot grow later.
    pub fn start(
        config: DataplaneConfig,
        expected: &[ExpectedPort],
    ) -> Result<Self, DataplaneError> {
        let needs = |port: &ExpectedPort| DeviceNeeds {
            queues: port.queues.rx,
            mtu: port.mtu,
            nic_ring: Some(0),
        };
        Self::start_with(config, &Vec::from_iter(expected.iter().map(needs)))
    }

    /// Like [`Dataplane::start`], with the workers' memory sized by asking the devices themselves.
    pub fn start_for(
        config: DataplaneConfig,
        devices: &[DeviceSpec],
    ) -> Result<Self, DataplaneError> {
        let all_needs = devices.iter().map(DeviceSpec::needs).collect::<Result<Vec<_>, _>>()?;
        Self::start_with(config, &all_needs)
    }

    fn start_with(
        config: DataplaneConfig,
        all_needs: &[DeviceNeeds],
    ) -> Result<Self, DataplaneError> {
        let (steering, replicator) = treesid_bpf::load().map_err(DataplaneError::load)?;
        let (budget, chunk_size) =
            (Budget::new(&config, all_needs), budget::chunk_size(&config, all_needs));
        let slow_path =
            Arc::new(SlowPath::new(Doorbell::new().map_err(DataplaneError::workers)?, chunk_size));
        let members = Members::new(steering.member_map().map_err(DataplaneError::maps)?);
        let worker_pool = WorkerPool::start(
            &config,
            budget.pool_frames(),
            chunk_size as u32,
            members,
            &slow_path,
        )?;
        let (ports, service_flows, offload, closed_sockets, lost_copies) = Default::default();
        Ok(Self {
            ports,
            worker_pool,
            steering,
            service_flows,
            trees: Trees::new(replicator),
            egresses: Egresses::default(),
            offload,
            spread: Switch::Auto,
            is_hitless: false,
            leftover: None,
            requalify: false,
            slow_path,
            config,
            budget,
            chunk_size,
            closed_sockets,
            lost_copies,
        })
    }

    /// Returns the largest MTU whose frames fit the workers' buffers.
    pub fn max_mtu(&self) -> u32 {
        mtu_of(self.chunk_size)
    }

    pub(super) fn has_jumbo_frames(&self) -> bool {
        self.chunk_size > PAGE_CHUNK
    }

    /// Returns the queue of packets that the workers pass to the control thread, which the caller
    /// must drain.
    pub fn slow_path(&self) -> &Arc<SlowPath> {
        &self.slow_path
    }

    /// Returns the port's modes and queues, or `None` if it is not attached.
    pub fn port_status(&self, port: PortId) -> Option<&PortStatus> {
        self.ports.get(&port).map(|attached| &attached.status)
    }

    /// Returns the devices that the port is attached to: its own, or a bond's members.
    pub fn devices_of(&self, port: PortId) -> impl Iterator<Item = DeviceStatus<'_>> {
        let attached = self.ports.get(&port).into_iter();
        attached.flat_map(move |port| {
            port.devices.iter().map(move |device| DeviceStatus {
                name: &device.spec.name,
                driver: &device.driver,
                status: &device.status,
                member: port.is_bond.then(|| self.worker_pool.members().state(device.spec.ifindex)),
            })
        })
    }

    /// Returns a reading of each worker, in the order of [`DataplaneConfig::cores`].
    pub fn workers(&self) -> impl Iterator<Item = WorkerStatus> {
        self.worker_pool.workers().iter().enumerate().map(|(index, worker)| WorkerStatus {
            core: self.config.cores[index],
            sockets: self.sockets_of(index).count(),
            memory: worker.umem.size(),
            received_in_xdp: self.steering.received_on(self.config.cores[index]),
            huge_pages: worker.umem.huge_pages(),
            totals: (0..=u8::MAX).fold(PortTotals::default(), |mut totals, port| {
                totals += worker.counters.totals(PortId(port));
                totals
            }),
        })
    }

    /// Returns SIDs that have dropped packets below their hop-limit threshold since the last call.
    /// Each worker reports only its latest.
    pub fn take_threshold_drops(&self) -> impl Iterator<Item = Ipv6Addr> {
        self.worker_pool.workers().iter().filter_map(|worker| worker.counters.take_threshold_sid())
    }

    /// Returns a sample of what the workers have dropped since the last call: from each worker, the
    /// first drop for each entry, port and reason, and at most 1024. One that is missed comes in a
    /// later call, if its drops go on. What XDP and the devices drop is not sampled.
    pub fn take_drop_samples(&self) -> impl Iterator<Item = crate::counters::DropSample> {
        self.worker_pool.workers().iter().flat_map(|worker| worker.counters.drop_samples.take())
    }

    /// Asks the workers how many frames are neither free nor with a socket. Any but 0 is a leak.
    pub fn frames_outstanding(&mut self) -> Result<usize, DataplaneError> {
        self.worker_pool
            .request_all(|_| Request::CountOutstanding)
            .map(|replies| replies.iter().map(|reply| reply.outstanding).sum())
    }

    pub(super) fn devices(&self) -> impl Iterator<Item = &AttachedDevice> {
        self.ports.values().flat_map(|port| &port.devices)
    }

    pub(super) fn sockets_of(&self, worker: usize) -> impl Iterator<Item = &SocketHandle> {
        let all = self
            .devices()
            .flat_map(|device| device.status.queue_workers.iter().zip(&device.sockets));
        all.filter(move |(owner, _)| **owner == worker).map(|(_, socket)| socket)
    }
}
