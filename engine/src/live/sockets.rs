//! One worker's sockets, as the ports of the forwarding function.

use std::os::fd::{AsFd, BorrowedFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use af_xdp::{Frame, PacketSocket, Pool, Socket};

use super::capture::Tap;
use super::{Errand, SlowPath};
use crate::fate::DropReason;
use crate::forward::{EchoArrival, Forwarder, Ports};
use crate::table::PortId;

/// A worker's share of one port.
pub(super) struct PortSockets {
    /// One for each queue that it serves. It sends by the first.
    pub queues: Vec<Socket>,
    /// Sends instead, for a worker with no queue to send by: a queue can belong to only one UMEM.
    pub fallback: Option<PacketSocket>,
}

pub(super) struct Sockets {
    ports: Box<[Option<Box<PortSockets>>; PortId::COUNT]>,
    /// Every AF_XDP socket: its port, and its index there.
    queues: Vec<(PortId, usize)>,
    /// Some socket has frames that the kernel has yet to take or to complete.
    sending: bool,
    slow_path: Arc<SlowPath>,
    slow_path_used: bool,
    started: Instant,
    pub tap: Option<Arc<Tap>>,
}

impl Sockets {
    pub fn new(capacity: usize, slow_path: Arc<SlowPath>) -> Self {
        Self {
            ports: Box::new([const { None }; PortId::COUNT]),
            queues: Vec::with_capacity(capacity),
            sending: false,
            slow_path,
            slow_path_used: false,
            started: Instant::now(),
            tap: None,
        }
    }

    pub fn replace(
        &mut self,
        port: PortId,
        mut new: Option<Box<PortSockets>>,
        pool: &mut Pool,
    ) -> Option<Box<PortSockets>> {
        self.queues.retain(|&(other, _)| other != port);
        for (index, socket) in new.iter_mut().flat_map(|new| &mut new.queues).enumerate() {
            socket.refill(pool);
            self.queues.push((port, index));
        }
        std::mem::replace(&mut self.ports[port.index()], new)
    }

    pub fn queue_count(&self) -> usize {
        self.queues.len()
    }

    #[inline]
    pub fn queue(&mut self, queue: usize) -> (PortId, &mut Socket) {
        let (port, index) = self.queues[queue];
        let sockets = self.ports[port.index()]
            .as_mut()
            .expect("`replace` lists only the queues of present ports");
        (port, &mut sockets.queues[index])
    }

    /// Keeps slow ports moving while others keep the worker busy, and passes on the slow path's packets.
    #[inline]
    pub fn finish_sweep(&mut self, forwarder: &mut Forwarder) {
        if std::mem::take(&mut self.slow_path_used) {
            self.slow_path.doorbell().ring();
        }
        if std::mem::take(&mut self.sending) {
            for queue in 0..self.queues.len() {
                let (port, socket) = self.queue(queue);
                if socket.sending() > 0 {
                    let refused = socket.flush(forwarder.pool());
                    forwarder.counters().port(port).drop(DropReason::TxDropped, refused as usize);
                    self.sending |= socket.sending() > 0;
                }
            }
        }
    }

    /// Tops up the fill rings. Returns whether nothing is left to do until a packet arrives.
    pub fn settle(&mut self, forwarder: &mut Forwarder) -> bool {
        let starved = (0..self.queues.len())
            .filter(|&queue| !self.queue(queue).1.refill(forwarder.pool()))
            .count();
        starved == 0 && !self.sending
    }

    /// Polling a socket also sends what it has queued, and hides what the device drops of that. So
    /// such a socket is left out, and looked at after the pause.
    pub fn to_watch(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let sockets = self
            .queues
            .iter()
            .filter_map(|&(port, index)| self.ports[port.index()].as_ref()?.queues.get(index));
        sockets.filter(|socket| !socket.would_send_when_polled()).map(Socket::as_fd)
    }
}

impl Ports for Sockets {
    fn transmit(&mut self, port: PortId, frames: &mut Vec<Frame>, pool: &mut Pool) -> usize {
        if let Some(tap) = &self.tap {
            tap.record(port, frames);
        }
        let refused = match self.ports[port.index()].as_deref_mut() {
            Some(PortSockets { fallback: None, queues }) if !queues.is_empty() => {
                let (socket, mut refused) = (&mut queues[0], 0);
                // Flushing frees room for the rest, unless the port is slow.
                loop {
                    socket.queue(pool, frames);
                    refused += socket.flush(pool);
                    if frames.is_empty() || socket.room() == 0 {
                        break;
                    }
                }
                self.sending |= socket.sending() > 0;
                return refused as usize;
            }
            Some(PortSockets { fallback: Some(socket), .. }) => socket.send(frames) as usize,
            _ => frames.len(),
        };
        pool.give_all(frames);
        refused
    }

    /// XDP has taken the frame from the kernel, and there is no way back.
    fn leave_to_kernel(&mut self, _: &[u8]) -> bool {
        false
    }

    fn route_by_kernel(&mut self, packet: &[u8]) -> bool {
        self.slow_path_used = true;
        self.slow_path.queue.push(Errand::Route, packet)
    }

    fn punt_echo(&mut self, arrival: EchoArrival, packet: &[u8]) -> bool {
        self.slow_path_used = true;
        self.slow_path.queue.push(Errand::Answer(arrival), packet)
    }

    fn now(&self) -> Duration {
        self.started.elapsed()
    }
}
