//! Packet memory, and the record of who holds each part of it.

mod copies;

use std::io;
use std::ptr::NonNull;
use std::sync::Arc;
use std::sync::atomic::{AtomicU32, Ordering};

use crate::mapping::Mapping;
use crate::{Frame, with_wide_vectors};

/// The bytes that the kernel leaves free in front of a received packet (`XDP_PACKET_HEADROOM`).
/// [`Pool::take`] leaves the same.
pub const HEADROOM: usize = 256;

const CACHE_LINE: usize = 64;
/// A short copy stays within the first 2 KiB of its chunk, and so is never sent in parts.
const MAX_STAGGER: usize = 1024;
const HUGE_PAGE: usize = 2 << 20;
const MAP_HUGE_2MB: libc::c_int = 21 << 26;

/// The memory that a pool's sockets share with the kernel, divided into chunks of equal size.
/// [`Pool::new`] creates it.
#[derive(Debug)]
pub struct Umem {
    mapping: Mapping,
    start: usize,
    len: usize,
    chunk_size: u32,
    huge_pages: bool,
}

impl Umem {
    fn new(chunks: usize, chunk_size: u32) -> io::Result<Self> {
        let len = (chunks * chunk_size as usize).next_multiple_of(HUGE_PAGE);
        if let Ok(mapping) = Mapping::anonymous(len, libc::MAP_HUGETLB | MAP_HUGE_2MB) {
            return Ok(Self { mapping, start: 0, len, chunk_size, huge_pages: true });
        }
        let mapping = Mapping::anonymous(len + HUGE_PAGE, libc::MAP_NORESERVE)?;
        mapping.prefer_huge_pages();
        let start = mapping.at(0).align_offset(HUGE_PAGE);
        Ok(Self { mapping, start, len, chunk_size, huge_pages: false })
    }

    pub(crate) fn base(&self) -> NonNull<u8> {
        self.mapping.at(self.start)
    }

    /// Returns the size in bytes, which is a multiple of 2 MiB.
    pub fn size(&self) -> usize {
        self.len
    }

    /// Returns the bytes that each frame takes, including its [`HEADROOM`].
    pub fn chunk_size(&self) -> u32 {
        self.chunk_size
    }

    /// Returns the length in bytes of the longest packet that a frame can receive.
    pub fn frame_capacity(&self) -> usize {
        self.chunk_size as usize - HEADROOM
    }

    /// Returns whether the memory came from the reserved huge pages.
    pub fn huge_pages(&self) -> bool {
        self.huge_pages
    }
}

/// Identifies the socket that holds a chunk.
pub(crate) type SocketId = u32;
const NO_SOCKET: SocketId = 0;

/// A claim to the frames that a socket held when it was closed. [`Pool::reclaim`] frees them.
#[derive(Debug)]
#[must_use = "the frames stay out of their pool until they are reclaimed"]
pub struct LentFrames(pub(crate) SocketId);

pub(crate) fn new_socket_id() -> SocketId {
    static NEXT: AtomicU32 = AtomicU32::new(NO_SOCKET + 1);
    NEXT.fetch_add(1, Ordering::Relaxed)
}

/// The frames that a socket's fill ring starts with. [`Pool::supply`] provides them, perhaps on
/// another thread, and [`Socket::bind_filled`](crate::Socket::bind_filled) takes them.
#[derive(Debug)]
pub struct FillFrames {
    pub(crate) socket_id: SocketId,
    /// The number of frames that the socket is to keep with the kernel.
    pub(crate) wanted: u32,
    pub(crate) offsets: Vec<u64>,
    pub(crate) umem: Arc<Umem>,
}

impl FillFrames {
    /// Creates an empty request for `wanted` frames of `umem`.
    pub fn new(umem: &Arc<Umem>, wanted: u32) -> Self {
        let offsets = Vec::with_capacity(wanted as usize);
        Self { socket_id: new_socket_id(), wanted, offsets, umem: Arc::clone(umem) }
    }

    /// Gives up the frames, so that [`Pool::reclaim`] can free them. Use it when no socket could be
    /// bound.
    pub fn into_lent(self) -> LentFrames {
        LentFrames(self.socket_id)
    }
}

/// The free frames of one [`Umem`]. The frame given back last is taken first, while it is in cache.
#[derive(Debug)]
pub struct Pool {
    umem: Arc<Umem>,
    base: NonNull<u8>,
    chunk_mask: u32,
    chunk_shift: u32,
    /// A short copy may start by any multiple of a cache line within this mask behind its headroom.
    stagger_mask: usize,
    /// The offsets of the free chunks.
    free: Vec<u32>,
    /// The socket that holds each chunk. It lets a socket's frames be recovered after the kernel
    /// has let go of its rings.
    lent_to: Box<[SocketId]>,
    /// For each chunk that is being sent in parts, how many parts the kernel has yet to complete.
    parts_out: Box<[u8]>,
}

// SAFETY: `base` points into the UMEM, which is `Send` and kept alive by the pool.
unsafe impl Send for Pool {}

impl Pool {
    /// Maps `frames` chunks of `chunk_size` bytes, on huge pages if enough are reserved. This needs
    /// no privileges. Sockets take chunks of 2048 or 4096 bytes, and up to 64 KiB if the kernel
    /// [has multi-buffer](crate::has_multi_buffer).
    ///
    /// # Errors
    /// The error is `InvalidInput` unless `chunk_size` is a power of two from 512 bytes to 2 MiB,
    /// and the pool has at least one frame and is under 4 GiB.
    pub fn new(frames: usize, chunk_size: u32) -> io::Result<Self> {
        let chunk_fits = (2 * HEADROOM..=HUGE_PAGE).contains(&(chunk_size as usize));
        let total = u32::try_from(frames).ok().and_then(|frames| frames.checked_mul(chunk_size));
        if !chunk_size.is_power_of_two() || !chunk_fits || matches!(total, None | Some(0)) {
            let cause =
                format!("{frames} frames of {chunk_size} bytes do not make a pool under 4 GiB");
            return Err(io::Error::new(io::ErrorKind::InvalidInput, cause));
        }
        let umem = Arc::new(Umem::new(frames, chunk_size)?);
        Ok(Self {
            base: umem.base(),
            umem,
            chunk_mask: chunk_size - 1,
            chunk_shift: chunk_size.ilog2(),
            stagger_mask: if chunk_size as usize > 2 * HEADROOM {
                (chunk_size as usize / 2).min(MAX_STAGGER) - CACHE_LINE
            } else {
                0
            },
            free: (0..frames as u32).rev().map(|chunk| chunk * chunk_size).collect(),
            lent_to: vec![NO_SOCKET; frames].into(),
            parts_out: vec![0; frames].into(),
        })
    }

    /// Returns the memory that the frames lie in, which [`Socket::bind`](crate::Socket::bind)
    /// needs.
    pub fn umem(&self) -> &Arc<Umem> {
        &self.umem
    }

    /// Returns the number of frames that can be taken now.
    #[inline]
    pub fn available(&self) -> usize {
        self.free.len()
    }

    /// Returns the number of frames that are neither free nor with the kernel: the caller holds
    /// them, or has dropped them. It looks at every chunk.
    pub fn outstanding(&self) -> usize {
        self.lent_to.iter().filter(|&&holder| holder == NO_SOCKET).count() - self.free.len()
    }

    /// Takes a free frame, or returns `None` if there is none. The frame is
    /// [`Umem::frame_capacity`] bytes long and holds old data, so the caller fills and truncates
    /// it.
    #[inline]
    pub fn take(&mut self) -> Option<Frame> {
        let offset = self.free.pop()? as usize + HEADROOM;
        let len = self.chunk_mask + 1 - HEADROOM as u32;
        // SAFETY: the chunk was free, so it is unused; `drop` keeps it mapped while the frame is out.
        Some(unsafe { Frame::new(self.base.add(offset), len, self.chunk_mask) })
    }

    /// Frees and removes all of `frames`.
    ///
    /// # Panics
    /// If one is the default frame, or came from another pool.
    #[inline]
    pub fn give_all(&mut self, frames: &mut Vec<Frame>) {
        let (base, chunk_bits) = (self.base.as_ptr().addr(), !self.chunk_mask);
        let (size, were_free) = (self.lent_to.len() << self.chunk_shift, self.free.len());
        // An address out of range sets the top bit. With no branch, the loop is done in vectors.
        self.free.reserve(frames.len());
        let slots = self.free.spare_capacity_mut();
        let distances = with_wide_vectors(
            #[inline(always)]
            || {
                let mut distances = 0;
                for (slot, frame) in slots.iter_mut().zip(&*frames) {
                    let offset = frame.address().wrapping_sub(base);
                    distances |= offset | offset.wrapping_add(isize::MAX as usize + 1 - size);
                    slot.write(offset as u32 & chunk_bits);
                }
                distances
            },
        );
        assert!(distances <= isize::MAX as usize, "a frame of another pool");
        // SAFETY: there was a spare slot for each frame, and each has been written.
        unsafe { self.free.set_len(were_free + frames.len()) };
        frames.clear();
    }

    /// Frees a frame.
    ///
    /// # Panics
    /// If it came from another pool.
    #[inline]
    pub fn give(&mut self, frame: Frame) {
        if frame.has_chunk() {
            let offset = self.offset_of(&frame);
            self.free.push(offset as u32 & !self.chunk_mask);
        }
    }

    /// Gives `frames` as many as it wants, or as are free. It does not allocate.
    ///
    /// # Panics
    /// If they are for another UMEM.
    pub fn supply(&mut self, frames: &mut FillFrames) {
        assert!(Arc::ptr_eq(&frames.umem, &self.umem), "frames of another UMEM");
        while frames.offsets.len() < frames.wanted as usize
            && let Some(frame) = self.take()
        {
            frames.offsets.push(self.lend(frame, frames.socket_id) - HEADROOM as u64);
        }
    }

    /// Frees the frames that a closed socket still held.
    pub fn reclaim(&mut self, lent: LentFrames) {
        for (chunk, holder) in self.lent_to.iter_mut().enumerate() {
            if *holder == lent.0 {
                *holder = NO_SOCKET;
                self.free.push((chunk as u32) << self.chunk_shift);
            }
        }
    }

    #[inline]
    fn offset_of(&self, frame: &Frame) -> usize {
        let offset = frame.address().wrapping_sub(self.base.as_ptr().addr());
        assert!(offset >> self.chunk_shift < self.lent_to.len(), "a frame of another pool");
        offset
    }

    /// Passes a frame to the kernel, and returns its offset in the UMEM.
    #[inline]
    pub(crate) fn lend(&mut self, frame: Frame, socket_id: SocketId) -> u64 {
        let offset = self.offset_of(&frame);
        self.lent_to[offset >> self.chunk_shift] = socket_id;
        offset as u64
    }

    /// Like [`lend`](Self::lend), for a frame that comes back in `parts`.
    pub(crate) fn lend_in_parts(&mut self, frame: Frame, socket_id: SocketId, parts: u8) -> u64 {
        let offset = self.lend(frame, socket_id);
        self.parts_out[offset as usize >> self.chunk_shift] = parts;
        offset
    }

    /// Records that the kernel has completed one part, and returns whether that was its frame's
    /// last.
    pub(crate) fn finish_part(&mut self, offset: u64) -> bool {
        self.parts_out.get_mut(offset as usize >> self.chunk_shift).is_some_and(|parts| {
            *parts = parts.saturating_sub(1);
            *parts == 0
        })
    }

    /// Takes back a frame that the kernel has finished with, unless `socket_id` did not hold it.
    #[inline]
    pub(crate) fn take_back(
        &mut self,
        offset: u64,
        len: u32,
        socket_id: SocketId,
    ) -> Option<Frame> {
        let holder = self.lent_to.get_mut(offset as usize >> self.chunk_shift)?;
        if *holder != socket_id {
            return None;
        }
        *holder = NO_SOCKET;
        let len = len.min(self.chunk_mask + 1 - (offset as u32 & self.chunk_mask));
        // SAFETY: the chunk was lent, so no frame refers to it, and `len` ends inside it.
        Some(unsafe { Frame::new(self.base.add(offset as usize), len, self.chunk_mask) })
    }
}

impl Drop for Pool {
    fn drop(&mut self) {
        // Frames carry no lifetime, so the memory must outlive any that are still out.
        if self.outstanding() > 0 {
            std::mem::forget(Arc::clone(&self.umem));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frames_are_disjoint_and_run_out() {
        let mut pool = Pool::new(3, 2048).unwrap();
        let mut frames: Vec<Frame> = std::iter::from_fn(|| pool.take()).collect();
        assert_eq!((frames.len(), pool.outstanding()), (3, 3));
        for (index, frame) in frames.iter_mut().enumerate() {
            assert!(frame.resize_front(1, HEADROOM + 1) && !frame.resize_front(0, 1));
            frame.fill(index as u8);
        }
        for (index, frame) in frames.into_iter().enumerate() {
            assert_eq!(frame[..], [index as u8; 2048]);
            pool.give(frame);
        }
        assert_eq!((pool.available(), pool.outstanding()), (3, 0));
    }

    #[test]
    fn a_frame_trimmed_to_nothing_returns_to_its_own_chunk() {
        let mut pool = Pool::new(1, 2048).unwrap();
        let mut frame = pool.take().unwrap();
        frame.trim_front(5000);
        assert!(frame.is_empty());
        pool.give(frame);
        pool.give(Frame::default());
        assert_eq!(pool.free, [0]);
    }

    #[test]
    fn only_the_socket_that_holds_a_frame_returns_it_and_only_once() {
        let mut pool = Pool::new(2, 2048).unwrap();
        let frame = pool.take().unwrap();
        let offset = pool.lend(frame, 7);
        assert!(pool.take_back(offset, 60, 8).is_none());
        assert!(pool.take_back(1 << 40, 60, 7).is_none());
        let frame = pool.take_back(offset, 9000, 7).unwrap();
        assert_eq!(frame.len(), 2048 - HEADROOM);
        assert!(pool.take_back(offset, 60, 7).is_none());
        pool.lend(frame, 7);
        pool.reclaim(LentFrames(7));
        assert_eq!(pool.available(), 2);
    }

    #[test]
    fn a_frame_outlives_its_pool() {
        let mut frame = Pool::new(1, 2048).unwrap().take().unwrap();
        frame[0] = 9;
        assert_eq!(frame[0], 9);
    }

    #[test]
    #[should_panic(expected = "another pool")]
    fn a_foreign_frame_is_refused() {
        let frame = Pool::new(1, 2048).unwrap().take().unwrap();
        Pool::new(1, 2048).unwrap().give(frame);
    }

    #[test]
    fn impossible_sizes_are_refused() {
        for (frames, chunk_size) in [(0, 2048), (1, 3000), (1, 256), (1 << 21, 2048)] {
            assert!(Pool::new(frames, chunk_size).is_err(), "{frames} x {chunk_size}");
        }
    }
}
