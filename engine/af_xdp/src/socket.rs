//! An AF_XDP socket on one queue of one device.

use std::io;
use std::os::fd::{AsFd, AsRawFd, BorrowedFd, OwnedFd};
use std::ptr;
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Weak};
use std::time::Duration;

use libc::{SOL_SOCKET, SOL_XDP, c_int};

use crate::multi_buffer::{self, PAGE, Reassembler, XDP_USE_SG};
use crate::pool::{SocketId, new_socket_id};
use crate::ring::{Descriptor, Layout, Protocol, Ring};
use crate::{FillFrames, Frame, LentFrames, Pool, Umem, sys};

const SO_PREFER_BUSY_POLL: c_int = 69;
const SO_BUSY_POLL_BUDGET: c_int = 70;
const XDP_MAX_TX_SKB_BUDGET: c_int = 9;

/// The kernel stops a zero-copy queue from a work item, some time after the socket closes, and
/// nothing tells when. Until then the NIC may write to the frames.
const ZERO_COPY_TEARDOWN: Duration = Duration::from_millis(200);

/// How packets get between the NIC and the UMEM.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    /// The NIC reads and writes the UMEM. Few drivers have it.
    ZeroCopy,
    /// The kernel copies each packet. This works with every driver.
    Copy,
}

/// Where a socket is bound, and how long its rings are.
#[derive(Clone, Copy, Debug)]
pub struct SocketConfig {
    /// The index of the device, in the calling thread's network namespace.
    pub ifindex: u32,
    /// The number of the device's queue, from 0. Only one UMEM can be bound to a queue.
    pub queue: u32,
    /// Binding fails if the driver does not have this mode. There is no fallback.
    pub mode: Mode,
    /// The length of the RX ring, which must be a power of two. [`Socket::bind`] keeps as many
    /// frames with the kernel.
    pub rx_frames: u32,
    /// The length of the TX ring, which must be a power of two. It limits the frames being sent at
    /// once.
    pub tx_frames: u32,
    /// If it is set, [`Socket::receive`] runs the driver in place of interrupts, for at most this
    /// many packets a call.
    pub busy_poll: Option<u16>,
}

/// The counts of packets that a socket has lost since it was bound.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Statistics {
    /// Packets that arrived with no frame to hold them, or were too long for one.
    pub rx_dropped: u64,
    /// Packets that arrived while the RX ring was full.
    pub rx_ring_full: u64,
    /// Descriptors that the kernel found invalid, and so did not send.
    pub tx_invalid: u64,
    /// How often the driver found no frame to receive into. It counts attempts, not packets.
    pub fill_ring_empty: u64,
}

#[derive(Debug)]
struct Shared {
    fd: OwnedFd,
    umem: Arc<Umem>,
    mode: Mode,
    too_long: AtomicU64,
}

/// Refers to a socket that another thread drives, without keeping it open.
#[derive(Clone, Debug)]
pub struct SocketHandle(Weak<Shared>);

impl SocketHandle {
    /// Returns true, once, after the device has been deleted or has left the namespace. The socket
    /// is then dead, even if a device with the same index appears.
    pub fn lost_its_device(&self) -> bool {
        self.0.upgrade().is_some_and(|shared| {
            sys::take_error(&shared.fd).is_ok_and(|error| error == libc::ENETDOWN)
        })
    }

    /// Reads the counts from the kernel. It fails with `NotConnected` once the socket has closed.
    pub fn statistics(&self) -> io::Result<Statistics> {
        let shared = self.0.upgrade().ok_or(io::ErrorKind::NotConnected)?;
        let [rx_dropped, _, tx_invalid, rx_ring_full, fill_ring_empty, _] =
            sys::option(&shared.fd, SOL_XDP, libc::XDP_STATISTICS)?;
        let rx_dropped = rx_dropped + shared.too_long.load(Ordering::Relaxed);
        Ok(Statistics { rx_dropped, rx_ring_full, tx_invalid, fill_ring_empty })
    }
}

/// An AF_XDP socket that receives and sends on one queue of one device.
///
/// The [crate overview](crate) gives the order of calls. Every method that takes a [`Pool`] needs
/// the pool whose UMEM the socket was bound with, and panics on another.
#[derive(Debug)]
pub struct Socket {
    rx: Ring<Descriptor>,
    fill: Ring<u64>,
    tx: Ring<Descriptor>,
    completion: Ring<u64>,
    /// Frames in the fill ring, the driver and the RX ring.
    receiving: u32,
    /// The number that `refill` brings `receiving` up to.
    wanted: u32,
    /// Descriptors in the TX ring, the driver and the completion ring.
    sending: u32,
    /// The most descriptors that one frame takes. It is over 1 with multi-buffer.
    max_parts: u32,
    busy_poll: bool,
    socket_id: SocketId,
    shared: Arc<Shared>,
}

impl Socket {
    /// Binds a socket that uses `umem`. It receives nothing until the first [`Socket::refill`].
    ///
    /// It shares the registration of the first of `siblings` that has the same UMEM and mode, which
    /// pins and maps the memory once. Failing that it registers the memory again, so one pool
    /// serves zero-copy and copy-mode devices together.
    ///
    /// # Errors
    /// It needs `CAP_NET_RAW`. `EBUSY` means that another socket holds the queue or has only just
    /// closed, `EOPNOTSUPP` that the driver has no zero-copy, and `ENOBUFS` that the UMEM exceeds
    /// the limit on locked memory.
    pub fn bind<'a>(
        umem: &Arc<Umem>,
        config: &SocketConfig,
        siblings: impl IntoIterator<Item = &'a SocketHandle>,
    ) -> io::Result<Self> {
        Self::bind_filled(config, &mut FillFrames::new(umem, config.rx_frames), siblings)
    }

    /// Like [`Socket::bind`], with the fill ring filled first, so that a zero-copy queue is never
    /// without buffers. On success `frames` is left empty.
    ///
    /// With zero-copy, give it more frames than the RX ring and the NIC's own ring hold together.
    /// Overload then fills the RX ring, where the kernel counts each loss, and never starves the NIC.
    pub fn bind_filled<'a>(
        config: &SocketConfig,
        frames: &mut FillFrames,
        siblings: impl IntoIterator<Item = &'a SocketHandle>,
    ) -> io::Result<Self> {
        let multi_buffer = frames.umem.chunk_size() > PAGE;
        for sibling in siblings.into_iter().filter_map(|handle| handle.0.upgrade()) {
            if Arc::ptr_eq(&sibling.umem, &frames.umem) && sibling.mode == config.mode {
                match Self::open(config, frames, Some(&sibling.fd), multi_buffer) {
                    // That sibling's device is gone.
                    Err(error) if error.raw_os_error() == Some(libc::EBADF) => {}
                    result => return result,
                }
            }
        }
        Self::open(config, frames, None, multi_buffer)
    }

    pub(crate) fn open(
        config: &SocketConfig,
        frames: &mut FillFrames,
        sibling: Option<&OwnedFd>,
        multi_buffer: bool,
    ) -> io::Result<Self> {
        let (umem, fill_len) = (&frames.umem, frames.wanted.next_power_of_two());
        let fd = sys::socket(libc::AF_XDP, libc::SOCK_RAW)?;
        if sibling.is_none() {
            // `struct xdp_umem_reg`: address, length, chunk size and headroom, no flags or metadata.
            let base = umem.base().as_ptr().expose_provenance() as u64;
            let registration = [base, umem.size() as u64, umem.chunk_size().min(PAGE).into(), 0];
            sys::set_option(&fd, SOL_XDP, libc::XDP_UMEM_REG, &registration)?;
        }
        let SocketConfig { rx_frames, tx_frames, .. } = *config;
        sys::set_option(&fd, SOL_XDP, libc::XDP_RX_RING, &rx_frames)?;
        sys::set_option(&fd, SOL_XDP, libc::XDP_UMEM_FILL_RING, &fill_len)?;
        sys::set_option(&fd, SOL_XDP, libc::XDP_TX_RING, &tx_frames)?;
        sys::set_option(&fd, SOL_XDP, libc::XDP_UMEM_COMPLETION_RING, &tx_frames)?;
        let offsets = sys::option::<16>(&fd, SOL_XDP, libc::XDP_MMAP_OFFSETS)?;
        let layouts: &[Layout] = offsets.as_chunks().0;
        let rx = Ring::map(&fd, libc::XDP_PGOFF_RX_RING as u64, layouts[0], rx_frames)?;
        let tx = Ring::map(&fd, libc::XDP_PGOFF_TX_RING as u64, layouts[1], tx_frames)?;
        let mut fill = Ring::map(&fd, libc::XDP_UMEM_PGOFF_FILL_RING, layouts[2], fill_len)?;
        let receiving = fill.produce(frames.offsets.iter().copied());
        let completion =
            Ring::map(&fd, libc::XDP_UMEM_PGOFF_COMPLETION_RING, layouts[3], tx_frames)?;

        let max_parts = umem.chunk_size().div_ceil(PAGE);
        let flags = libc::XDP_USE_NEED_WAKEUP | if multi_buffer { XDP_USE_SG } else { 0 };
        let address = libc::sockaddr_xdp {
            sxdp_family: libc::AF_XDP as u16,
            sxdp_flags: match (sibling, config.mode) {
                // The mode and the flags come from the sibling.
                (Some(_), _) => libc::XDP_SHARED_UMEM,
                (None, Mode::ZeroCopy) => libc::XDP_ZEROCOPY | flags,
                (None, Mode::Copy) => libc::XDP_COPY | flags,
            },
            sxdp_ifindex: config.ifindex,
            sxdp_queue_id: config.queue,
            sxdp_shared_umem_fd: sibling.map_or(0, |fd| fd.as_raw_fd() as u32),
        };
        if let Some(budget) = config.busy_poll {
            sys::set_option(&fd, SOL_SOCKET, SO_PREFER_BUSY_POLL, &1)?;
            sys::set_option(&fd, SOL_SOCKET, libc::SO_BUSY_POLL, &20)?;
            sys::set_option(&fd, SOL_SOCKET, SO_BUSY_POLL_BUDGET, &c_int::from(budget))?;
        }
        // Nothing may fail after this, since the NIC then has the frames.
        sys::bind(&fd, &address)?;
        frames.offsets.clear();

        // Kernels before 6.17 lack the option, and send 32 frames a call; `flush` calls again.
        let _ = sys::set_option(&fd, SOL_XDP, XDP_MAX_TX_SKB_BUDGET, &tx_frames);
        Ok(Self {
            rx,
            fill,
            tx,
            completion,
            receiving,
            wanted: frames.wanted,
            sending: 0,
            max_parts,
            busy_poll: config.busy_poll.is_some(),
            socket_id: std::mem::replace(&mut frames.socket_id, new_socket_id()),
            shared: Arc::new(Shared {
                fd,
                umem: Arc::clone(umem),
                mode: config.mode,
                too_long: AtomicU64::new(0),
            }),
        })
    }

    /// Returns a handle for reading statistics from another thread, and for binding siblings.
    pub fn handle(&self) -> SocketHandle {
        SocketHandle(Arc::downgrade(&self.shared))
    }

    /// Returns whether the kernel copies this socket's packets.
    #[inline]
    pub fn is_in_copy_mode(&self) -> bool {
        self.shared.mode == Mode::Copy
    }

    #[inline]
    fn check_pool(&self, pool: &Pool) {
        assert!(Arc::ptr_eq(pool.umem(), &self.shared.umem), "a pool of another UMEM");
    }

    /// Appends received packets to `batch`, up to its spare capacity, and never blocks. Returns how
    /// many buffers they came in, which exceeds the number of packets only with multi-buffer.
    #[inline]
    pub fn receive(&mut self, pool: &mut Pool, batch: &mut Vec<Frame>) -> usize {
        self.receive_at_most(pool, batch, usize::MAX)
    }

    /// Like [`Socket::receive`], but it appends no more than `limit` packets.
    #[inline]
    pub fn receive_at_most(
        &mut self,
        pool: &mut Pool,
        batch: &mut Vec<Frame>,
        limit: usize,
    ) -> usize {
        self.check_pool(pool);
        let room = (batch.capacity() - batch.len()).min(limit) as u32;
        let count = if self.max_parts > 1 {
            let socket_id = self.socket_id;
            self.receive_in_parts(room, |reassembler, part| {
                let part_frame = pool.take_back(part.offset, part.len, socket_id);
                batch.extend(part_frame.and_then(|frame| reassembler.add(frame, part, pool)));
            })
        } else {
            self.rx.consume(room, |packet| {
                batch.extend(pool.take_back(packet.offset, packet.len, self.socket_id));
            })
        };
        self.finish_receiving(count)
    }

    /// Like [`Socket::receive`], but each packet is copied to a frame of `other`.
    pub(crate) fn receive_copies(
        &mut self,
        own: &mut Pool,
        other: &mut Pool,
        batch: &mut Vec<Frame>,
    ) -> usize {
        let (room, socket_id) = ((batch.capacity() - batch.len()) as u32, self.socket_id);
        let count = self.receive_in_parts(room, |reassembler, part| {
            if let Some(frame) = own.take_back(part.offset, part.len, socket_id) {
                batch.extend(reassembler.add_copy(&frame, part, other));
                own.give(frame);
            }
        });
        self.finish_receiving(count)
    }

    #[inline]
    fn finish_receiving(&mut self, count: u32) -> usize {
        self.receiving -= count;
        if count == 0 && self.busy_poll {
            self.wake_receiver();
        }
        count as usize
    }

    fn receive_in_parts(
        &mut self,
        room: u32,
        mut add: impl FnMut(&mut Reassembler, Descriptor),
    ) -> u32 {
        let (mut reassembler, mut count) = (Reassembler::default(), 0);
        let mut limit = room;
        // The kernel publishes whole packets, so the rest of one that `room` cuts is there.
        while let taken @ 1.. = self.rx.consume(limit, |part| add(&mut reassembler, part)) {
            count += taken;
            limit = reassembler.is_inside_packet().into();
        }
        if reassembler.too_long > 0 {
            self.shared.too_long.fetch_add(reassembler.too_long, Ordering::Relaxed);
        }
        count
    }

    /// Lends the kernel frames to receive into. Returns whether it now has its full share.
    #[inline]
    pub fn refill(&mut self, pool: &mut Pool) -> bool {
        let wanted = self.wanted - self.receiving;
        if wanted > 0 {
            self.check_pool(pool);
            let lend = |_| {
                pool.take().map(|frame| pool.lend(frame, self.socket_id) - crate::HEADROOM as u64)
            };
            self.receiving += self.fill.produce((0..wanted).map_while(lend));
            if self.fill.needs_wakeup() {
                self.wake_receiver();
            }
        }
        self.receiving == self.wanted
    }

    fn wake_receiver(&self) {
        let (fd, none) = (self.shared.fd.as_raw_fd(), ptr::null_mut());
        // SAFETY: there is no buffer and no address to write to.
        unsafe { libc::recvfrom(fd, none, 0, libc::MSG_DONTWAIT, none.cast(), none.cast()) };
    }

    /// Moves frames from the front of `frames` to the TX ring, and leaves those that do not fit.
    /// Call [`Socket::flush`] to send them.
    #[inline]
    pub fn queue(&mut self, pool: &mut Pool, frames: &mut Vec<Frame>) {
        self.check_pool(pool);
        let count = frames.len().min(self.room());
        if self.max_parts > 1 {
            let parts = frames
                .drain(..count)
                .flat_map(|frame| multi_buffer::describe(frame, pool, self.socket_id));
            self.sending += self.tx.produce(parts);
            return;
        }
        self.sending += self.tx.produce(frames.drain(..count).map(|frame| {
            let len = frame.len() as u32;
            Descriptor { offset: pool.lend(frame, self.socket_id), len, options: 0 }
        }));
    }

    /// Has the kernel send what is queued, and frees what it has sent. Never blocks. Returns the
    /// number of frames that the device dropped.
    #[inline]
    pub fn flush(&mut self, pool: &mut Pool) -> u32 {
        self.check_pool(pool);
        let mut dropped = 0;
        let mut unsent = self.unsent();
        // Copy mode returns at a frame that the device drops, and when its budget is spent.
        for _ in 0..self.unsent() {
            if !self.busy_poll && !self.tx.needs_wakeup() {
                break;
            }
            let refused = self.wake_sender() == Some(libc::EBUSY) && self.shared.mode == Mode::Copy;
            dropped += u32::from(refused);
            let before = std::mem::replace(&mut unsent, self.tx.backlog());
            // Older kernels move the consumer late, so completions count as progress too.
            let stuck = self.complete(pool) == 0 && unsent == before && !refused;
            if unsent == 0 || stuck || self.shared.mode == Mode::ZeroCopy {
                return dropped;
            }
        }
        self.complete(pool);
        dropped
    }

    #[inline]
    fn complete(&mut self, pool: &mut Pool) -> u32 {
        let count = self.completion.consume(u32::MAX, |offset| {
            if (self.max_parts == 1 || pool.finish_part(offset))
                && let Some(frame) = pool.take_back(offset, 0, self.socket_id)
            {
                pool.give(frame);
            }
        });
        self.sending -= count;
        count
    }

    fn wake_sender(&self) -> Option<c_int> {
        let fd = self.shared.fd.as_raw_fd();
        // SAFETY: there is no buffer and no address to read.
        let result =
            unsafe { libc::sendto(fd, ptr::null(), 0, libc::MSG_DONTWAIT, ptr::null(), 0) };
        (result < 0).then(|| io::Error::last_os_error().raw_os_error()).flatten()
    }

    /// Returns how many frames [`Socket::queue`] would take now.
    #[inline]
    pub fn room(&self) -> usize {
        ((self.tx.size() - self.sending) >> self.max_parts.trailing_zeros()) as usize
    }

    /// Returns the number of buffers that are queued or being sent, which a later [`Socket::flush`]
    /// will free.
    #[inline]
    pub fn sending(&self) -> u32 {
        self.sending
    }

    /// Returns the number of queued buffers that the kernel has not yet taken.
    #[inline]
    pub fn unsent(&self) -> u32 {
        self.tx.backlog()
    }

    /// Returns whether `poll` would send queued frames. [`Socket::flush`] could then not count
    /// those that the device drops.
    pub fn would_send_when_polled(&self) -> bool {
        self.shared.mode == Mode::Copy && self.unsent() > 0
    }

    /// Returns the number of received buffers that wait in the RX ring.
    pub fn unread(&self) -> u32 {
        self.rx.backlog()
    }

    /// Closes the socket, and returns its frames for [`Pool::reclaim`]. It blocks for some
    /// milliseconds, and for 200 more in zero-copy mode.
    ///
    /// It returns `None`, and the frames stay lent, if another thread is using a [`SocketHandle`]
    /// at that moment.
    pub fn close(self) -> Option<LentFrames> {
        let Self { rx, fill, tx, completion, socket_id, shared, .. } = self;
        drop((rx, fill, tx, completion));
        let Shared { fd, mode, .. } = Arc::into_inner(shared)?;
        drop(fd);
        if mode == Mode::ZeroCopy {
            std::thread::sleep(ZERO_COPY_TEARDOWN);
        }
        Some(LentFrames(socket_id))
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.shared.fd.as_fd()
    }
}
