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

    /// The bytes free in front of the packet.
    #[inline]
    pub fn headroom(&self) -> usize {
        self.address() & self.chunk_mask as usize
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

    /// Adds `count` stale bytes to the front, if the headroom has them.
    #[inline]
    #[must_use]
    pub fn grow_front(&mut self, count: usize) -> bool {
        let fits = count <= self.headroom();
        if fits {
            // SAFETY: the headroom is part of our chunk.
            self.data = unsafe { self.data.sub(count) };
            self.len += count as u32;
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
