//! The single-producer, single-consumer rings that a socket shares with the kernel.

use std::io;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use crate::mapping::Mapping;

/// `struct xdp_ring_offset`: where the producer, consumer, slots and flags are in the mapping.
pub type Layout = [u64; 4];

/// `struct xdp_desc`.
#[repr(C)]
#[derive(Clone, Copy, Debug)]
pub struct Descriptor {
    pub offset: u64,
    pub len: u32,
    pub options: u32,
}

#[derive(Debug)]
pub struct Ring<T> {
    producer: NonNull<AtomicU32>,
    consumer: NonNull<AtomicU32>,
    flags: NonNull<AtomicU32>,
    slots: NonNull<T>,
    mask: u32,
    _mapping: Mapping,
}

// SAFETY: the pointers lead into the mapping, which moves with the ring.
unsafe impl<T: Send> Send for Ring<T> {}

impl<T: Copy> Ring<T> {
    /// `size` must be the power of two that the ring was created with.
    pub fn map(fd: &OwnedFd, page_offset: u64, layout: Layout, size: u32) -> io::Result<Self> {
        let [producer, consumer, slots, flags] = layout.map(|offset| offset as usize);
        let len = slots + size as usize * size_of::<T>();
        let mapping = Mapping::of_socket(fd, page_offset as i64, len)?;
        Ok(Self {
            producer: mapping.at(producer).cast(),
            consumer: mapping.at(consumer).cast(),
            flags: mapping.at(flags).cast(),
            slots: mapping.at(slots).cast(),
            mask: size - 1,
            _mapping: mapping,
        })
    }

    #[inline]
    fn word(&self, word: NonNull<AtomicU32>) -> &AtomicU32 {
        // SAFETY: callers pass a field of `self`: an aligned word that the kernel treats as atomic.
        unsafe { word.as_ref() }
    }

    #[inline]
    fn slot(&self, index: u32) -> NonNull<T> {
        // SAFETY: the masked index is below the number of slots.
        unsafe { self.slots.add((index & self.mask) as usize) }
    }

    pub fn size(&self) -> u32 {
        self.mask + 1
    }

    #[inline]
    pub fn needs_wakeup(&self) -> bool {
        self.word(self.flags).load(Relaxed) & libc::XDP_RING_NEED_WAKEUP != 0
    }

    /// Entries that the consumer has not released.
    #[inline]
    pub fn backlog(&self) -> u32 {
        let produced = self.word(self.producer).load(Acquire);
        produced.wrapping_sub(self.word(self.consumer).load(Acquire))
    }

    /// Appends entries. The caller keeps no more in flight than the ring holds, which saves reading
    /// the consumer's cache line.
    #[inline]
    pub fn produce(&mut self, entries: impl Iterator<Item = T>) -> u32 {
        let first = self.word(self.producer).load(Relaxed);
        let mut next = first;
        for entry in entries {
            // SAFETY: the slot is mapped, and the kernel reads it only after the store below.
            unsafe { self.slot(next).write(entry) };
            next = next.wrapping_add(1);
        }
        self.word(self.producer).store(next, Release);
        next.wrapping_sub(first)
    }

    /// Removes up to `limit` entries.
    #[inline]
    pub fn consume(&mut self, limit: u32, mut each: impl FnMut(T)) -> u32 {
        let first = self.word(self.consumer).load(Relaxed);
        let count = self.word(self.producer).load(Acquire).wrapping_sub(first).min(limit);
        if count > 0 {
            for step in 0..count {
                // SAFETY: the kernel wrote the slot before it moved the producer past it.
                each(unsafe { self.slot(first.wrapping_add(step)).read() });
            }
            self.word(self.consumer).store(first.wrapping_add(count), Release);
        }
        count
    }
}
