//! The single-producer, single-consumer rings that a socket shares with the kernel.

mod protocol;

use std::io;
use std::os::fd::OwnedFd;
use std::ptr::NonNull;
use std::sync::atomic::AtomicU32;
use std::sync::atomic::Ordering::{self, Relaxed};

use self::protocol::Index;
pub use self::protocol::Protocol;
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

    #[inline]
    fn index(&self, index: Index) -> &AtomicU32 {
        self.word(match index {
            Index::Producer => self.producer,
            Index::Consumer => self.consumer,
        })
    }
}

impl<T: Copy> Protocol for Ring<T> {
    type Entry = T;

    #[inline]
    fn load(&self, index: Index, order: Ordering) -> u32 {
        self.index(index).load(order)
    }

    #[inline]
    fn store(&mut self, index: Index, value: u32, order: Ordering) {
        self.index(index).store(value, order);
    }

    #[inline]
    fn read(&self, position: u32) -> T {
        // SAFETY: the slot is mapped, and entries are plain integers. The protocol reads it only once
        // the kernel has moved the producer past it.
        unsafe { self.slot(position).read() }
    }

    #[inline]
    fn write(&mut self, position: u32, entry: T) {
        // SAFETY: the slot is mapped, and the kernel reads it only after the protocol has moved the producer.
        unsafe { self.slot(position).write(entry) };
    }
}
