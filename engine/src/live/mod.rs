//! The fast path on real interfaces: pinned workers, their sockets, and the steering program.
//!
//! [`Dataplane`] is the control thread's side of it. All that allocates, frees or blocks happens
//! there; the workers get finished objects by [`mailbox`].

mod attach;
mod claims;
mod error;
mod mailbox;
mod slow_path;
mod sockets;
mod worker;

use std::collections::BTreeMap;
use std::net::Ipv6Addr;
use std::sync::Arc;

use af_xdp::{Doorbell, HEADROOM, Queues};
use treesid_bpf::Steering;

use self::attach::AttachedPort;
pub use self::attach::PortStatus;
pub use self::error::DataplaneError;
use self::mailbox::{Crew, Request};
pub use self::slow_path::SlowPath;
use crate::counters::PortTotals;
use crate::fate::{DropReason, KernelReason};
use crate::table::{PortId, Version};
use crate::wire::ethernet;

/// Frames for the copies of one batch, beyond those that the sockets may hold.
const STAGING_FRAMES: usize = 1024;
const LINK_HEADERS: usize = ethernet::HEADER_LEN + 2 * ethernet::TAG_LEN;
const SMALL_CHUNK: usize = 2048;
const LARGE_CHUNK: usize = 4096;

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
}

pub struct Dataplane {
    // First, so that the programs are detached before the workers stop.
    ports: BTreeMap<PortId, AttachedPort>,
    crew: Crew,
    steering: Steering,
    slow_path: Arc<SlowPath>,
    config: DataplaneConfig,
    sockets_per_worker: usize,
    chunk_size: usize,
    /// What the kernel had counted for sockets that have since closed.
    closed_sockets: BTreeMap<PortId, PortTotals>,
}

impl Dataplane {
    /// Loads the steering program and starts the workers, with empty tables and no ports.
    pub fn start(
        config: DataplaneConfig,
        expected: &[ExpectedPort],
    ) -> Result<Self, DataplaneError> {
        let steering = Steering::load().map_err(DataplaneError::load)?;
        let sockets = expected
            .iter()
            .map(|port| (port.queues.rx as usize).div_ceil(config.cores.len().max(1)));
        let sockets_per_worker = sockets.sum::<usize>() + config.spare_sockets as usize;
        let frames =
            sockets_per_worker * (config.rx_ring + config.tx_ring) as usize + STAGING_FRAMES;
        let fits_small =
            |port: &ExpectedPort| HEADROOM + LINK_HEADERS + port.mtu as usize <= SMALL_CHUNK;
        let chunk_size = if expected.iter().all(fits_small) { SMALL_CHUNK } else { LARGE_CHUNK };
        let slow_path = Arc::new(SlowPath::new(Doorbell::new().map_err(DataplaneError::workers)?));
        let crew = Crew::start(&config, frames, chunk_size as u32, sockets_per_worker, &slow_path)?;
        let (ports, closed_sockets) = Default::default();
        Ok(Self {
            ports,
            crew,
            steering,
            slow_path,
            config,
            sockets_per_worker,
            chunk_size,
            closed_sockets,
        })
    }

    /// The largest MTU whose frames fit the workers' buffers.
    pub fn largest_mtu(&self) -> u32 {
        (self.chunk_size - HEADROOM - LINK_HEADERS) as u32
    }

    /// Swaps the tables, and returns once every worker forwards by the new ones.
    ///
    /// XDP takes the traffic of both versions during the swap, so a packet that both forward is
    /// never missed. On an error the workers keep the old tables.
    pub fn publish(&mut self, version: Version) -> Result<(), DataplaneError> {
        let old = self.crew.tables();
        if let Err(error) = self.claim(&version.claims, &old, &version.tables) {
            // The first error is the one to report, and a claim left behind only costs a drop.
            let _ = self.release(&version.claims, &version.tables, &old);
            return Err(error);
        }
        self.crew.publish(Arc::clone(&version.tables))?;
        self.release(&version.claims, &old, &version.tables)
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
        })
    }

    /// All that has been counted for `port`: by the workers, the steering program and the kernel.
    pub fn totals(&self, port: PortId) -> PortTotals {
        let mut totals = self.closed_sockets.get(&port).copied().unwrap_or_default();
        self.crew.workers().iter().for_each(|worker| totals += worker.counters.totals(port));
        if let Some(attached) = self.ports.get(&port) {
            totals += attached.socket_drops();
        }
        let fates = self.steering.fates(port.0).unwrap_or_default();
        totals.add_to_kernel(KernelReason::Host, fates.host);
        totals.add_to_kernel(KernelReason::UnknownLabel, fates.unknown_label);
        totals.add_to_kernel(KernelReason::OtherMac, fates.other_mac);
        totals.add_drops(DropReason::NotSrInterface, fates.not_sr);
        totals.add_drops(DropReason::NoSocket, fates.no_socket);
        totals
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
