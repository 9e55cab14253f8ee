//! One packet buffer.

use std::ops::{Deref, DerefMut};
use std::ptr::NonNull;
use std::slice;

/// A packet in a chunk of a UMEM, owned as a `Box` is. Give it back with [`Pool::give`].
///
/// The default value is empty and has no chunk, so `mem::take` can move a frame out of a reference.
///
/// [`Pool::give`]: crate::Pool::give
#[derive(Debug)]
#[must_use = "a frame that is dropped never returns to its pool"]
pub struct Frame {
    // `data..data + len` lies in one chunk, which is aligned to its size and ours alone.
    data: NonNull<u8>,
    len: u32,
    /// The chunk's size less one, or 0 without a chunk.
    chunk_mask: u32,
}

// SAFETY: a frame is the only way to its chunk.
unsafe impl Send for Frame {}

impl Default for Frame {
    fn default() -> Self {
        Self { data: NonNull::dangling(), len: 0, chunk_mask: 0 }
    }
}

impl Frame {
    /// # Safety
    /// `data..data + len` must lie in one chunk, aligned to its size of `chunk_mask + 1`, that
    /// nothing else uses and that stays mapped while the frame exists.
    #[inline]
    pub(crate) unsafe fn new(data: NonNull<u8>, len: u32, chunk_mask: u32) -> Self {
        Self { data, len, chunk_mask }
    }

    #[inline]
    pub(crate) fn has_chunk(&self) -> bool {
        self.chunk_mask != 0
    }

    #[inline]
    pub(crate) fn address(&self) -> usize {
        self.data.as_ptr().addr()
    }

    /// Returns the number of free bytes in front of the packet.
    #[inline]
    pub fn headroom(&self) -> usize {
        self.address() & self.chunk_mask as usize
    }

    /// Returns whether more than `count` bytes of the chunk follow the packet.
    #[inline]
    pub fn has_tailroom(&self, count: usize) -> bool {
        self.headroom() + self.len as usize + count <= self.chunk_mask as usize
    }

    /// Removes up to `count` bytes from the front.
    #[inline]
    pub fn trim_front(&mut self, count: usize) {
        if count < self.len as usize {
            // SAFETY: the new start is a byte of the packet.
            self.data = unsafe { self.data.add(count) };
            self.len -= count as u32;
        } else {
            // The start stays put: one past the end could be the next chunk.
            self.len = 0;
        }
    }

    /// Replaces the first `old` bytes by `new` stale ones. It does nothing, and returns false, unless
    /// there are more than `old` bytes and enough headroom.
    #[inline]
    #[must_use]
    pub fn resize_front(&mut self, old: usize, new: usize) -> bool {
        let fits = old < self.len as usize && new <= self.headroom() + old;
        if fits {
            // SAFETY: the new start is a byte of the packet or of the headroom, both in our chunk.
            self.data = unsafe { self.data.add(old).sub(new) };
            self.len = self.len - old as u32 + new as u32;
        }
        fits
    }

    /// Returns the `N` bytes from the packet's start, or `None` if they would reach the chunk's
    /// end. Bytes past the packet's end are left over from earlier packets.
    #[inline]
    pub fn window<const N: usize>(&self) -> Option<&[u8; N]> {
        // SAFETY: they are in our chunk, all of which is initialised.
        (self.headroom() + N <= self.chunk_mask as usize)
            .then(|| unsafe { self.data.cast().as_ref() })
    }

    /// Like [`Frame::window`], but for writing. The packet's length does not change.
    #[inline]
    pub fn window_mut<const N: usize>(&mut self) -> Option<&mut [u8; N]> {
        // SAFETY: as in `window`.
        self.window::<N>().is_some().then(|| unsafe { self.data.cast().as_mut() })
    }

    /// Appends `bytes`. It does nothing, and returns false, unless the chunk has room.
    #[must_use]
    pub(crate) fn extend(&mut self, bytes: &[u8]) -> bool {
        let old = self.len as usize;
        let fits =
            self.has_chunk() && self.headroom() + old + bytes.len() <= self.chunk_mask as usize + 1;
        if fits {
            self.len += bytes.len() as u32;
            self[old..].copy_from_slice(bytes);
        }
        fits
    }

    /// Keeps the first `len` bytes.
    #[inline]
    pub fn truncate(&mut self, len: usize) {
        self.len = len.min(self.len as usize) as u32;
    }
}

impl Deref for Frame {
    type Target = [u8];

    #[inline]
    fn deref(&self) -> &[u8] {
        // SAFETY: the bytes are mapped, initialised (by mmap at least) and ours alone.
        unsafe { slice::from_raw_parts(self.data.as_ptr(), self.len as usize) }
    }
}

impl DerefMut for Frame {
    #[inline]
    fn deref_mut(&mut self) -> &mut [u8] {
        // SAFETY: as in `deref`.
        unsafe { slice::from_raw_parts_mut(self.data.as_ptr(), self.len as usize) }
    }
}
