//! The fast path on real interfaces: pinned workers, their sockets, and the XDP programs.
//!
//! [`Dataplane`] is the control thread's side of it. All that allocates, frees or blocks happens
//! there; the workers get finished objects by [`mailbox`].

mod attach;
mod capture;
mod crew;
mod error;
mod mailbox;
mod offload;
mod packet_queue;
mod publish;
mod rehearsal;
mod signals;
mod slow_path;
mod sockets;
mod switch;
mod totals;
mod worker;

use std::cell::RefCell;
use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::{Arc, LazyLock};

use af_xdp::{Doorbell, HEADROOM, Queues};
use foldhash::{HashMap, HashSet};
use treesid_bpf::Steering;
pub use treesid_bpf::{Captured, LONGEST_CAPTURE, MAX_QUEUES, Sieve, monotonic_now};

use self::attach::AttachedPort;
pub use self::attach::PortStatus;
pub use self::capture::Capture;
use self::crew::Crew;
pub use self::error::DataplaneError;
use self::mailbox::Request;
use self::offload::Trees;
pub use self::offload::{OffloadSettings, Switch};
pub use self::rehearsal::Rehearsal;
pub use self::slow_path::{Errand, SlowPath};
pub use self::switch::RepairSwitch;
use self::totals::LostCopies;
use crate::counters::PortTotals;
use crate::forward::OUTBOX_FRAMES;
use crate::table::{FlowKey, PortId, ServiceSlot};
use crate::wire::ethernet;

const LINK_HEADERS: usize = ethernet::HEADER_LEN + 2 * ethernet::TAG_LEN;
const SMALL_CHUNK: usize = 2048;
const PAGE_CHUNK: usize = 4096;
/// It takes multi-buffer AF_XDP.
const JUMBO_CHUNK: usize = 16384;
/// The largest that switches commonly have.
const JUMBO_MTU: usize = 9216;

fn mtu_of(chunk_size: usize) -> u32 {
    (chunk_size - HEADROOM - LINK_HEADERS).min(JUMBO_MTU) as u32
}

fn largest_chunk() -> usize {
    static HAS_MULTI_BUFFER: LazyLock<bool> = LazyLock::new(af_xdp::has_multi_buffer);
    if *HAS_MULTI_BUFFER { JUMBO_CHUNK } else { PAGE_CHUNK }
}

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

pub struct Dataplane {
    // First, so that the programs are detached before the workers stop.
    ports: BTreeMap<PortId, AttachedPort>,
    crew: Crew,
    steering: Steering,
    /// Each flow's key leads straight to its service's tree, so it changes when that does.
    service_flows: HashMap<ServiceSlot, HashSet<FlowKey>>,
    trees: Trees,
    offload: OffloadSettings,
    /// Something that decides the path of every tree has changed.
    requalify: bool,
    slow_path: Arc<SlowPath>,
    config: DataplaneConfig,
    sockets_per_worker: usize,
    chunk_size: usize,
    /// What the kernel had counted for sockets that have since closed.
    closed_sockets: BTreeMap<PortId, PortTotals>,
    lost_copies: RefCell<BTreeMap<PortId, LostCopies>>,
}

impl Dataplane {
    /// What [`Dataplane::largest_mtu`] is if any interface needs it at the start.
    pub fn largest_possible_mtu() -> u32 {
        mtu_of(largest_chunk())
    }

    /// Loads the steering program and starts the workers, with empty tables and no ports.
    pub fn start(
        config: DataplaneConfig,
        expected: &[ExpectedPort],
    ) -> Result<Self, DataplaneError> {
        let (steering, replicator) = treesid_bpf::load().map_err(DataplaneError::load)?;
        let sockets = expected
            .iter()
            .map(|port| (port.queues.rx as usize).div_ceil(config.cores.len().max(1)));
        let sockets_per_worker = sockets.sum::<usize>() + config.spare_sockets as usize;
        let frames =
            sockets_per_worker * (config.rx_ring + config.tx_ring) as usize + OUTBOX_FRAMES;
        let fits = |&chunk_size: &usize| expected.iter().all(|port| port.mtu <= mtu_of(chunk_size));
        let chunk_size =
            [SMALL_CHUNK, PAGE_CHUNK].into_iter().find(fits).unwrap_or_else(largest_chunk);
        let slow_path =
            Arc::new(SlowPath::new(Doorbell::new().map_err(DataplaneError::workers)?, chunk_size));
        let crew = Crew::start(&config, frames, chunk_size as u32, sockets_per_worker, &slow_path)?;
        let (ports, service_flows, offload, closed_sockets, lost_copies) = Default::default();
        Ok(Self {
            ports,
            crew,
            steering,
            service_flows,
            trees: Trees::new(replicator),
            offload,
            requalify: false,
            slow_path,
            config,
            sockets_per_worker,
            chunk_size,
            closed_sockets,
            lost_copies,
        })
    }

    /// The largest MTU whose frames fit the workers' buffers.
    pub fn largest_mtu(&self) -> u32 {
        mtu_of(self.chunk_size)
    }

    pub fn slow_path(&self) -> &Arc<SlowPath> {
        &self.slow_path
    }

    pub fn port_status(&self, port: PortId) -> Option<&PortStatus> {
        self.ports.get(&port).map(|attached| &attached.status)
    }

    pub fn workers(&self) -> impl Iterator<Item = WorkerStatus> {
        self.crew.workers().iter().enumerate().map(|(index, worker)| WorkerStatus {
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
        self.crew.workers().iter().filter_map(|worker| worker.counters.take_threshold_sid())
    }

    /// Frames that are neither free nor with a socket. Between batches there should be none.
    pub fn frames_outstanding(&mut self) -> Result<usize, DataplaneError> {
        self.crew
            .ask_all(|_| Request::Audit)
            .map(|replies| replies.iter().map(|reply| reply.outstanding).sum())
    }
}
