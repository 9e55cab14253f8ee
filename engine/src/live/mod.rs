//! The fast path on real interfaces: pinned workers, their sockets, and the XDP programs.
//!
//! [`Dataplane`] is the control thread's side of it. All that allocates, frees or blocks happens
//! there; the workers get finished objects by [`mailbox`].

mod attach;
mod bind;
mod bond;
mod budget;
mod capture;
mod driver;
mod dry_run;
mod error;
mod mailbox;
mod offload;
mod packet_queue;
mod port;
mod probe;
mod publish;
mod queue;
mod signals;
mod slow_path;
mod sockets;
mod switch;
mod totals;
mod worker;
mod worker_pool;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::Arc;

use af_xdp::{Doorbell, Queues};
use foldhash::{HashMap, HashSet};
use treesid_bpf::Steering;
pub use treesid_bpf::{Captured, MAX_CAPTURE_LEN, MAX_QUEUES, Prefilter, monotonic_now};

pub use self::bond::MemberState;
use self::bond::Members;
use self::budget::{Budget, DeviceNeeds, PAGE_CHUNK, max_chunk_size, mtu_of};
pub use self::capture::Capture;
pub use self::driver::Driver;
pub use self::dry_run::DryRun;
pub use self::error::DataplaneError;
use self::mailbox::Request;
use self::offload::Trees;
pub use self::offload::{OffloadSettings, Switch};
use self::port::AttachedPort;
pub use self::port::{DeviceSpec, PortStatus};
pub use self::probe::{probe_programs, probe_socket};
pub use self::slow_path::{PuntReason, SlowPath};
pub use self::switch::RepairSwitch;
use self::totals::LostCopies;
use self::worker_pool::WorkerPool;
use crate::counters::PortTotals;
use crate::table::{FlowKey, PortId, ServiceSlot};

// These names were released in 0.1.0.
#[doc(hidden)]
pub use self::{
    DryRun as Rehearsal, MAX_CAPTURE_LEN as LONGEST_CAPTURE, Prefilter as Sieve,
    PuntReason as Errand,
};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct DataplaneConfig {
    /// A worker runs on each.
    pub cores: Vec<usize>,
    pub busy_poll: bool,
    /// Use zero-copy where the driver has it.
    pub zero_copy: bool,
    /// Frames that each socket keeps for receiving. A power of two.
    pub rx_ring: u32,
    /// The most frames that each socket is sending at once. A power of two.
    pub tx_ring: u32,
    /// Sockets that each worker has memory for, beyond those of the first interfaces.
    pub spare_sockets: u32,
}

/// An interface to size the workers' memory for.
#[derive(Clone, Copy, Debug)]
pub struct ExpectedPort {
    pub queues: Queues,
    pub mtu: u32,
}

#[derive(Clone, Copy, Debug)]
pub struct WorkerStatus {
    pub core: usize,
    pub sockets: usize,
    pub memory: usize,
    pub huge_pages: bool,
    /// On all ports, without what XDP replicates.
    pub totals: PortTotals,
}

#[derive(Clone, Copy, Debug)]
pub struct DeviceStatus<'a> {
    pub name: &'a str,
    pub driver: &'a Driver,
    pub status: &'a PortStatus,
    /// None unless it is a member of a bond.
    pub member: Option<MemberState>,
}

pub struct Dataplane {
    ports: BTreeMap<PortId, AttachedPort>,
    worker_pool: WorkerPool,
    steering: Steering,
    /// Each flow's key leads straight to its service's tree, so it changes when that does.
    service_flows: HashMap<ServiceSlot, HashSet<FlowKey>>,
    trees: Trees,
    offload: OffloadSettings,
    /// Something that decides the path of every tree has changed.
    requalify: bool,
    slow_path: Arc<SlowPath>,
    config: DataplaneConfig,
    budget: Budget,
    chunk_size: usize,
    /// What the kernel had counted for sockets that have since closed.
    closed_sockets: BTreeMap<PortId, PortTotals>,
    lost_copies: RefCell<BTreeMap<PortId, LostCopies>>,
}

impl Dataplane {
    /// What [`Dataplane::max_mtu`] is if any interface needs it at the start.
    pub fn max_possible_mtu() -> u32 {
        mtu_of(max_chunk_size())
    }

    /// Loads the steering program and starts the workers, with empty tables and no ports.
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
        let members = Members::new(steering.standby_map().map_err(DataplaneError::maps)?);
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
            offload,
            requalify: false,
            slow_path,
            config,
            budget,
            chunk_size,
            closed_sockets,
            lost_copies,
        })
    }

    /// The largest MTU whose frames fit the workers' buffers.
    pub fn max_mtu(&self) -> u32 {
        mtu_of(self.chunk_size)
    }

    fn has_jumbo_frames(&self) -> bool {
        self.chunk_size > PAGE_CHUNK
    }

    pub fn slow_path(&self) -> &Arc<SlowPath> {
        &self.slow_path
    }

    pub fn port_status(&self, port: PortId) -> Option<&PortStatus> {
        self.ports.get(&port).map(|attached| &attached.status)
    }

    /// The devices that the port is attached to: its own, or a bond's members.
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

    pub fn workers(&self) -> impl Iterator<Item = WorkerStatus> {
        self.worker_pool.workers().iter().enumerate().map(|(index, worker)| WorkerStatus {
            core: self.config.cores[index],
            sockets: self.sockets_of(index).count(),
            memory: worker.umem.size(),
            huge_pages: worker.umem.huge_pages(),
            totals: (0..=u8::MAX).fold(PortTotals::default(), |mut totals, port| {
                totals += worker.counters.totals(PortId(port));
                totals
            }),
        })
    }

    /// SIDs that have dropped packets below their hop-limit threshold since the last call: the
    /// latest of each worker.
    pub fn take_threshold_drops(&self) -> impl Iterator<Item = Ipv6Addr> {
        self.worker_pool.workers().iter().filter_map(|worker| worker.counters.take_threshold_sid())
    }

    /// Frames that are neither free nor with a socket. Between batches there should be none.
    pub fn frames_outstanding(&mut self) -> Result<usize, DataplaneError> {
        self.worker_pool
            .request_all(|_| Request::CountOutstanding)
            .map(|replies| replies.iter().map(|reply| reply.outstanding).sum())
    }
}
