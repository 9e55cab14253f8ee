//! What the workers share in order to spread packets among themselves.

use std::sync::atomic::AtomicU8;
use std::sync::atomic::Ordering::Relaxed;

use crossbeam_queue::ArrayQueue;
use treesid_bpf::{DeviceId, Spread};

use crate::table::PortId;

/// Each packet in a buffer follows its length.
pub(super) type Length = u32;

/// Which packets of each device the workers spread.
pub(super) struct SpreadTable([AtomicU8; DeviceId::COUNT]);

impl SpreadTable {
    pub fn new() -> Self {
        Self([const { AtomicU8::new(Spread::Nothing as u8) }; _])
    }

    pub fn set(&self, device: DeviceId, spread: Spread) {
        self.0[device.index()].store(spread as u8, Relaxed);
    }

    /// Returns which packets of one of the device's queues are spread.
    #[inline]
    pub fn of_queue(&self, device: DeviceId, is_first: bool) -> Spread {
        match self.0[device.index()].load(Relaxed) {
            spread if spread == Spread::Everything as u8 => Spread::Everything,
            spread if spread == Spread::Mpls as u8 && is_first => Spread::Mpls,
            _ => Spread::Nothing,
        }
    }
}

/// The packets that other workers have left for one. Buffers go round between the two queues, so no
/// worker allocates or frees one.
pub(super) struct Inbox {
    pub empty: ArrayQueue<Vec<u8>>,
    pub full: ArrayQueue<(PortId, Vec<u8>)>,
}

impl Inbox {
    /// Creates an inbox for at least so many `packets` of up to `max_len` bytes.
    pub fn new(packets: usize, max_len: usize) -> Self {
        let empty = ArrayQueue::new(packets);
        while empty.push(Vec::with_capacity(size_of::<Length>() + max_len)).is_ok() {}
        Self { empty, full: ArrayQueue::new(packets) }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.full.is_empty()
    }
}
