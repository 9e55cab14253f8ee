//! Putting an interface under the fast path, and taking it out again.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use af_xdp::{
    Device, Mode, PacketSocket, Queues, ReceiveFilter, Socket, SocketConfig, SocketHandle,
};
use treesid_bpf::{Attachment, MAX_QUEUES, PortEntry, XdpMode};

use super::mailbox::Request;
use super::sockets::PortSockets;
use super::{Dataplane, DataplaneError, PAGE_CHUNK, mtu_of};
use crate::counters::PortTotals;
use crate::fate::DropReason;
use crate::forward::BATCH;
use crate::table::PortId;

/// The kernel releases a queue some time after its last socket closes, as on a quick restart.
const BUSY_QUEUE_PATIENCE: Duration = Duration::from_secs(3);
const BUSY_QUEUE_RETRY: Duration = Duration::from_millis(5);

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct PortStatus {
    pub ifindex: u32,
    /// The device has gone, and the port must be attached afresh. See [`Dataplane::check_devices`].
    pub device_lost: bool,
    pub native_xdp: bool,
    pub zero_copy: bool,
    pub queues: Queues,
    /// The worker of each receive queue.
    pub queue_workers: Vec<usize>,
    /// Each way in which the port is slower than it could be, and why.
    pub fallbacks: Vec<String>,
}

pub(super) struct AttachedPort {
    pub status: PortStatus,
    pub name: String,
    pub takes_xdp_frames: bool,
    /// What the steering program has been told.
    pub entry: Option<PortEntry>,
    pub filter: Option<(ReceiveFilter, PacketSocket)>,
    /// By queue.
    sockets: Vec<SocketHandle>,
    program: Option<Attachment>,
}

impl AttachedPort {
    pub fn socket_drops(&self) -> PortTotals {
        let mut totals = PortTotals::default();
        for statistics in self.sockets.iter().filter_map(|socket| socket.statistics().ok()) {
            totals
                .add_drops(DropReason::RxOverflow, statistics.rx_dropped + statistics.rx_ring_full);
            totals.add_drops(DropReason::TxDropped, statistics.tx_invalid);
        }
        totals
    }
}

impl Dataplane {
    /// Opens a socket on every receive queue of the interface, and starts steering by the current
    /// tables. On an error the interface is left as it was.
    pub fn attach(&mut self, port: PortId, name: &str, ifindex: u32) -> Result<(), DataplaneError> {
        let on_device = |error| DataplaneError::device(name, error);
        let queues = Device::named(name).and_then(|device| device.queues()).map_err(on_device)?;
        let queue_workers = self.share_out(name, queues.rx)?;
        let program =
            self.steering.attach(ifindex).map_err(|error| DataplaneError::attach(name, error))?;
        let mut status = PortStatus {
            ifindex,
            device_lost: false,
            native_xdp: program.mode() == XdpMode::Native,
            zero_copy: false,
            queues,
            queue_workers,
            fallbacks: Vec::new(),
        };
        if let Some(error) = &program.native_refused {
            let mtu = if self.has_jumbo_frames() { ", perhaps for its MTU" } else { "" };
            status
                .fallbacks
                .push(format!("generic XDP: the driver refused native mode{mtu}: {error}"));
        }
        let sockets = self.open_sockets(name, &mut status)?;
        for (queue, socket) in sockets.iter().enumerate() {
            self.steering
                .set_socket(port.0, queue as u32, socket.as_fd())
                .map_err(DataplaneError::maps)?;
        }
        let handles = sockets.iter().map(Socket::handle).collect();
        let mut shares = self.deal(sockets, &mut status).map_err(on_device)?.into_iter();
        self.crew.ask_all(|_| {
            shares.next().map_or(Request::Audit, |share| Request::Attach(port, Box::new(share)))
        })?;
        let attached = AttachedPort {
            status,
            name: name.into(),
            takes_xdp_frames: false,
            entry: None,
            filter: None,
            sockets: handles,
            program: Some(program),
        };
        self.ports.insert(port, attached);
        self.requalify = true;
        let tables = self.crew.tables();
        self.describe_ports(&tables, &tables).or_else(|error| self.detach(port).and(Err(error)))
    }

    /// Netlink cannot be relied on for this: a device may be back, with its old index, before the
    /// events about it are read.
    pub fn check_devices(&mut self) {
        for port in self.ports.values_mut() {
            port.status.device_lost |=
                port.sockets.first().is_some_and(SocketHandle::lost_its_device);
        }
    }

    /// Returns the interface to the kernel. Its counters are kept.
    pub fn detach(&mut self, port: PortId) -> Result<(), DataplaneError> {
        let Some(mut attached) = self.ports.remove(&port) else { return Ok(()) };
        attached.program = None;
        self.requalify = true;
        self.trees.replicator.forget_device(attached.status.ifindex);
        self.steering.set_port(attached.status.ifindex, None).map_err(DataplaneError::maps)?;
        let replies = self.crew.ask_all(|_| Request::Detach(port))?;
        let totals = self.closed_sockets.entry(port).or_default();
        *totals += attached.socket_drops();
        let mut close = |socket: Socket| {
            totals.add_drops(DropReason::NoSocket, u64::from(socket.unread() + socket.unsent()));
            socket.close()
        };
        let shares = replies
            .into_iter()
            .map(|reply| reply.detached.map_or_else(Vec::new, |share| share.queues));
        let mut loans: Vec<Vec<_>> =
            shares.map(|sockets| sockets.into_iter().filter_map(&mut close).collect()).collect();
        self.crew.ask_all(|worker| Request::Reclaim(std::mem::take(&mut loans[worker]))).map(drop)
    }

    pub(super) fn sockets_of(&self, worker: usize) -> impl Iterator<Item = &SocketHandle> {
        let all = self
            .ports
            .values()
            .flat_map(|port| port.status.queue_workers.iter().zip(&port.sockets));
        all.filter(move |(owner, _)| **owner == worker).map(|(_, socket)| socket)
    }

    /// Queue N goes to worker N, wrapping round, so that interrupts can be placed to match. A port
    /// with fewer queues than there are workers goes to the least busy.
    fn share_out(&self, name: &str, queues: u32) -> Result<Vec<usize>, DataplaneError> {
        let fewer = format!("give it fewer with `ethtool -L {name} combined N`");
        if queues > MAX_QUEUES {
            return Err(DataplaneError::new(
                format!("{name} has more than {MAX_QUEUES} queues"),
                fewer,
            ));
        }
        let mut load: Vec<usize> = self.workers().map(|worker| worker.sockets).collect();
        let mut order: Vec<usize> = (0..load.len()).collect();
        if (queues as usize) < order.len() {
            order.sort_by_key(|&worker| load[worker]);
        }
        let workers: Vec<usize> = order.into_iter().cycle().take(queues as usize).collect();
        workers.iter().for_each(|&worker| load[worker] += 1);
        if load.iter().any(|&sockets| sockets > self.sockets_per_worker) {
            let cause =
                format!("the workers have no memory left for the {queues} queues of {name}");
            return Err(DataplaneError::new(cause, format!("restart the router, or {fewer}")));
        }
        Ok(workers)
    }

    fn has_jumbo_frames(&self) -> bool {
        self.chunk_size > PAGE_CHUNK
    }

    fn open_sockets(
        &self,
        name: &str,
        status: &mut PortStatus,
    ) -> Result<Vec<Socket>, DataplaneError> {
        if self.config.zero_copy && status.native_xdp {
            match self.open_in_mode(status, Mode::ZeroCopy) {
                Ok(sockets) => {
                    status.zero_copy = true;
                    return Ok(sockets);
                }
                Err((queue, error)) if error.kind() == io::ErrorKind::ResourceBusy => {
                    return Err(DataplaneError::bind(name, queue, error));
                }
                Err((_, error)) if error.raw_os_error() == Some(libc::EOPNOTSUPP) => {
                    let mtu = if self.has_jumbo_frames() {
                        format!(", or none beside an MTU over {}", mtu_of(PAGE_CHUNK))
                    } else {
                        String::new()
                    };
                    status.fallbacks.push(format!("copy mode: the driver has no zero-copy{mtu}"));
                }
                Err((_, error)) => status
                    .fallbacks
                    .push(format!("copy mode: the driver refused zero-copy: {error}")),
            }
        }
        self.open_in_mode(status, Mode::Copy)
            .map_err(|(queue, error)| DataplaneError::bind(name, queue, error))
    }

    fn open_in_mode(
        &self,
        status: &PortStatus,
        mode: Mode,
    ) -> Result<Vec<Socket>, (u32, io::Error)> {
        let deadline = Instant::now() + BUSY_QUEUE_PATIENCE;
        let mut sockets = Vec::new();
        for (queue, &worker) in (0..).zip(&status.queue_workers) {
            let config = SocketConfig {
                ifindex: status.ifindex,
                queue,
                mode,
                rx_frames: self.config.rx_ring,
                tx_frames: self.config.tx_ring,
                busy_poll: self.config.busy_poll.then_some(BATCH as u16),
            };
            let opened: Vec<SocketHandle> = sockets.iter().map(Socket::handle).collect();
            sockets.push(loop {
                match Socket::bind(
                    &self.crew.workers()[worker].umem,
                    &config,
                    self.sockets_of(worker).chain(&opened),
                ) {
                    Err(error)
                        if error.kind() == io::ErrorKind::ResourceBusy
                            && Instant::now() < deadline =>
                    {
                        std::thread::sleep(BUSY_QUEUE_RETRY);
                    }
                    result => break result.map_err(|error| (queue, error))?,
                }
            });
        }
        Ok(sockets)
    }

    /// Sorts the sockets by worker, and gives each worker a way to send.
    fn deal(&self, sockets: Vec<Socket>, status: &mut PortStatus) -> io::Result<Vec<PortSockets>> {
        let mut shares = Vec::new();
        for worker in 0..self.crew.workers().len() {
            let first_queue = status.queue_workers.iter().position(|&owner| owner == worker);
            let can_send = first_queue.is_some_and(|queue| queue < status.queues.tx as usize);
            if !can_send {
                status
                    .fallbacks
                    .push(format!("worker {worker} sends by packet socket: too few queues"));
            }
            let fallback = (!can_send).then(|| PacketSocket::bind(status.ifindex)).transpose()?;
            shares.push(PortSockets { queues: Vec::new(), fallback });
        }
        for (socket, &worker) in sockets.into_iter().zip(&status.queue_workers) {
            shares[worker].queues.push(socket);
        }
        Ok(shares)
    }
}
