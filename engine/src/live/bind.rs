//! Opening a socket on each queue of a device, in the best mode that its driver has.

use std::io;
use std::os::fd::AsFd;
use std::time::{Duration, Instant};

use af_xdp::{FillFrames, LentFrames, Mode, PacketSocket, ReceiveSocket, Socket, SocketConfig};
use treesid_bpf::MAX_QUEUES;

use super::budget::{Frames, PAGE_CHUNK, mtu_of, receive_frames};
use super::dataplane::Dataplane;
use super::error::DataplaneError;
use super::gso_queue::GsoQueue;
use super::mailbox::Request;
use super::port::AttachedDevice;
use super::queue::{Queue, close_all};
use super::sockets::DeviceSockets;
use crate::forward::BATCH;
use crate::table::PortId;

/// The kernel releases a queue some time after its last socket closes, as on a quick restart.
const BUSY_QUEUE_TIMEOUT: Duration = Duration::from_secs(3);
const BUSY_QUEUE_RETRY: Duration = Duration::from_millis(5);

/// The sockets by queue, or else the queue that was refused.
type Bound = Result<Vec<Queue>, (u32, io::Error)>;

pub(super) fn retry_while_busy<T>(mut bind: impl FnMut() -> io::Result<T>) -> io::Result<T> {
    let deadline = Instant::now() + BUSY_QUEUE_TIMEOUT;
    loop {
        match bind() {
            Err(error)
                if error.kind() == io::ErrorKind::ResourceBusy && Instant::now() < deadline =>
            {
                std::thread::sleep(BUSY_QUEUE_RETRY)
            }
            result => return result,
        }
    }
}

/// Explains why a port is in copy mode, given the error with which the kernel refused zero-copy.
pub(super) fn why_copy_mode(error: &io::Error, has_jumbo_frames: bool) -> String {
    match error.raw_os_error() {
        Some(libc::EOPNOTSUPP) if has_jumbo_frames => {
            format!(
                "the driver has no zero-copy, or none beside an MTU over {}",
                mtu_of(PAGE_CHUNK)
            )
        }
        Some(libc::EOPNOTSUPP) => "the driver has no zero-copy".into(),
        _ => format!("the driver refused zero-copy: {error}"),
    }
}

impl Dataplane {
    /// Opens the device's sockets, records them in `device`, and returns each worker's share.
    pub(super) fn open_sockets(
        &mut self,
        port: PortId,
        device: &mut AttachedDevice,
    ) -> Result<Vec<DeviceSockets>, DataplaneError> {
        device.status.queue_workers =
            self.assign_queues(&device.spec.name, device.status.queues.rx)?;
        let gso = device.may_receive_gso().then(|| GsoQueue::open(device.spec.ifindex));
        let gso =
            gso.transpose().map_err(|error| DataplaneError::device(&device.spec.name, error))?;
        let queues = self.bind_in_best_mode(device)?;
        device.status.queues.rx = queues.len() as u32;
        device.status.queue_workers.truncate(queues.len());
        device.sockets = queues.iter().filter_map(Queue::handle).collect();
        let registered = (0..).zip(&queues).try_for_each(|(number, queue)| {
            self.steering.set_device_socket(device.id, number, queue.as_fd())
        });
        let senders = registered.map_err(DataplaneError::maps).and_then(|()| {
            let senders = self.open_fallbacks(device, &queues);
            senders.map_err(|error| DataplaneError::device(&device.spec.name, error))
        });
        let queues = device.status.queue_workers.iter().copied().zip(queues);
        let senders = match senders {
            Ok(senders) => senders,
            Err(error) => return self.close(queues.collect()).and(Err(error)),
        };
        let share = |(worker, fallback)| {
            let has_first_queue = device.status.queue_workers.first() == Some(&worker);
            DeviceSockets { port, queues: Vec::new(), has_first_queue, fallback }
        };
        let mut shares: Vec<_> = senders.into_iter().enumerate().map(share).collect();
        queues.for_each(|(worker, queue)| shares[worker].queues.push(queue));
        if let Some(share) = shares.iter_mut().find(|share| share.has_first_queue) {
            share.queues.extend(gso.map(|queue| Queue::Gso(queue.into())));
        }
        Ok(shares)
    }

    /// Queue N goes to worker N, wrapping round, so that interrupts can be placed to match. A port
    /// with fewer queues than there are workers goes to the least busy.
    fn assign_queues(&self, name: &str, queues: u32) -> Result<Vec<usize>, DataplaneError> {
        if queues > MAX_QUEUES {
            return Err(DataplaneError::new(
                format!("{name} has more than {MAX_QUEUES} queues"),
                format!("give it fewer with `ethtool -L {name} combined N`"),
            ));
        }
        let mut order: Vec<usize> = (0..self.worker_pool.workers().len()).collect();
        if (queues as usize) < order.len() {
            order.sort_by_key(|&worker| self.sockets_of(worker).count());
        }
        Ok(order.into_iter().cycle().take(queues as usize).collect())
    }

    fn bind_in_best_mode(
        &mut self,
        device: &mut AttachedDevice,
    ) -> Result<Vec<Queue>, DataplaneError> {
        let name = device.spec.name.clone();
        let refused = |(queue, error)| DataplaneError::bind(&name, queue, error);
        if self.config.zero_copy && device.status.native_xdp {
            let cause = match self.chunk_size < PAGE_CHUNK {
                true if device.spec.is_virtual => "the driver has no zero-copy".into(),
                true => "zero-copy needs larger frames; restart the router for them".into(),
                false => match self.bind_queues(device, Mode::ZeroCopy)? {
                    Ok(queues) => {
                        device.status.zero_copy = true;
                        return Ok(queues);
                    }
                    Err(busy) if busy.1.kind() == io::ErrorKind::ResourceBusy => {
                        return Err(refused(busy));
                    }
                    Err((_, error)) => why_copy_mode(&error, self.has_jumbo_frames()),
                },
            };
            device.status.fallbacks.push(format!("copy mode: {cause}"));
        }
        self.bind_queues(device, Mode::Copy)?.map_err(refused)
    }

    /// Returns, for each queue that may share its worker's pool, the frames that its fill ring
    /// starts with.
    fn borrow_frames(
        &mut self,
        device: &mut AttachedDevice,
        count: u32,
    ) -> Result<Vec<Option<FillFrames>>, DataplaneError> {
        let (workers, owners) = (self.worker_pool.workers().len(), &device.status.queue_workers);
        device.frames = vec![Frames::default(); workers];
        let mut wanted: Vec<Vec<FillFrames>> = (0..workers).map(|_| Vec::new()).collect();
        for (worker, wanted) in wanted.iter_mut().enumerate() {
            let others = self.devices().fold(Frames::default(), |sum, it| sum + it.frames[worker]);
            let own = &mut device.frames[worker];
            for nth in 0..owners.iter().filter(|owner| **owner == worker).count() {
                let Some(frames) = self.budget.admit(others + *own, nth, count) else { break };
                *own = *own + frames;
                wanted.push(FillFrames::new(&self.worker_pool.workers()[worker].umem, count));
            }
        }
        let replies = self
            .worker_pool
            .request_all(|worker| Request::Supply(std::mem::take(&mut wanted[worker])))?;
        let mut supplied: Vec<_> = replies.into_iter().map(|it| it.supplied.into_iter()).collect();
        Ok(owners.iter().map(|&worker| supplied.get_mut(worker)?.next()).collect())
    }

    fn bind_queues(
        &mut self,
        device: &mut AttachedDevice,
        mode: Mode,
    ) -> Result<Bound, DataplaneError> {
        let count = receive_frames(&self.config, mode, device.reported.1);
        let mut borrowed = self.borrow_frames(device, count)?;
        let owners = &device.status.queue_workers;
        let (mut queues, mut handles, mut refused) = (Vec::new(), Vec::new(), None);
        for ((queue, &worker), frames) in (0..).zip(owners).zip(&mut borrowed) {
            let config = SocketConfig {
                ifindex: device.spec.ifindex,
                queue,
                mode,
                rx_frames: self.config.rx_ring,
                tx_frames: self.config.tx_ring,
                busy_poll: self.config.busy_poll.then_some(BATCH as u16),
            };
            let bound = retry_while_busy(|| match frames {
                Some(frames) => {
                    let siblings = self.sockets_of(worker).chain(&handles);
                    Socket::bind_filled(&config, frames, siblings).map(Queue::Shared)
                }
                None => {
                    ReceiveSocket::bind(&config, count, &self.worker_pool.workers()[worker].umem)
                        .map(Queue::Separate)
                }
            });
            match bound {
                Ok(socket) => {
                    handles.extend(socket.handle());
                    queues.push(socket);
                }
                Err(error) => {
                    // A driver that does not tell its queues may use fewer than it was made with.
                    let is_past_the_last = queue > 0
                        && device.reported.0.is_none()
                        && error.raw_os_error() == Some(libc::EINVAL);
                    refused = (!is_past_the_last).then_some((queue, error));
                    break;
                }
            }
        }
        let unused = owners.iter().zip(borrowed).skip(queues.len());
        self.reclaim(unused.map(|(&worker, frames)| (worker, frames.map(FillFrames::into_lent))))?;
        match refused {
            None => Ok(Ok(queues)),
            Some(refused) => {
                self.close(owners.iter().copied().zip(queues).collect()).map(|()| Err(refused))
            }
        }
    }

    /// Opens a packet socket for each worker that has no queue to send by. The result is indexed by
    /// worker.
    fn open_fallbacks(
        &self,
        device: &mut AttachedDevice,
        queues: &[Queue],
    ) -> io::Result<Vec<Option<PacketSocket>>> {
        let status = &mut device.status;
        let open = |worker| {
            let first = status.queue_workers.iter().position(|&owner| owner == worker);
            let cause = match first.filter(|&queue| queue < status.queues.tx as usize) {
                None => "too few queues",
                Some(queue) if matches!(queues[queue], Queue::Shared(_)) => return Ok(None),
                Some(_) => "its memory is full; raise spare_sockets, and restart the router",
            };
            status.fallbacks.push(format!("worker {worker} sends by packet socket: {cause}"));
            PacketSocket::bind(status.ifindex).map(Some)
        };
        (0..self.worker_pool.workers().len()).map(open).collect()
    }

    /// Closes the queues, and returns their frames to the workers whose indices they come with.
    pub(super) fn close(&mut self, queues: Vec<(usize, Queue)>) -> Result<(), DataplaneError> {
        self.reclaim(close_all(queues, |(worker, queue)| (worker, queue.close())))
    }

    fn reclaim(
        &mut self,
        lent_frames: impl IntoIterator<Item = (usize, Option<LentFrames>)>,
    ) -> Result<(), DataplaneError> {
        let mut by_worker: Vec<Vec<LentFrames>> =
            self.worker_pool.workers().iter().map(|_| Vec::new()).collect();
        lent_frames.into_iter().for_each(|(worker, lent)| by_worker[worker].extend(lent));
        self.worker_pool
            .request_all(|worker| Request::Reclaim(std::mem::take(&mut by_worker[worker])))
            .map(drop)
    }
}
