//! Live-live: the numbers that a root gives its packets, and the history by which a leaf eliminates their
//! second copies (RFC 8964 4.2).

use std::net::Ipv6Addr;
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use treesid_bpf::{
    HistoryCounts, HistoryReader, MAX_SLOTS, NUMBER_MASK, SHARED_MEMBER_FLOW, SequenceBlock,
    SequenceMemory,
};

/// How much a leaf remembers of what it has delivered.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Window {
    /// The most packets by which one tree may lag behind the other. It is rounded up to a power of two.
    pub packets: u32,
    /// The longest that a sequence number is remembered.
    pub time: Duration,
}

impl Window {
    /// The largest value of `packets`.
    pub const MAX_PACKETS: u32 = MAX_SLOTS;
    /// The largest value of `time`.
    pub const MAX_TIME: Duration = Duration::from_secs(60);
}

/// The default covers 160 ms at 100,000 packets a second.
impl Default for Window {
    fn default() -> Self {
        Self { packets: 16384, time: Duration::from_secs(1) }
    }
}

/// A root's next sequence number, or a leaf's history. Every tree of the service shares it, in every
/// version of the tables.
#[derive(Debug)]
pub struct Sequence {
    key: u64,
    slots: u32,
    pub(crate) max_age: Duration,
    block: OnceLock<Arc<SequenceBlock>>,
}

impl Sequence {
    /// Creates a root's sequence. A live router continues the one that has the same `key`, even if an
    /// earlier process has left it.
    pub fn of_root(key: u64) -> Self {
        Self { key, slots: 0, max_age: Duration::ZERO, block: OnceLock::new() }
    }

    /// Creates a leaf's history. A live router continues the one that has the same `key` and as many packets.
    pub fn of_leaf(key: u64, window: Window) -> Self {
        let slots = window.packets.clamp(1, Window::MAX_PACKETS).next_power_of_two();
        Self { key, slots, max_age: window.time.min(Window::MAX_TIME), block: OnceLock::new() }
    }

    /// Splits a context SID into the service's own, and the sequence number in its argument.
    #[inline]
    pub fn split_sid(sid: Ipv6Addr) -> (Ipv6Addr, u32) {
        let number = sid.to_bits() as u32 & NUMBER_MASK;
        (Ipv6Addr::from_bits(sid.to_bits() ^ u128::from(number)), number)
    }

    /// Puts it where XDP sees it too. If there is no room, its trees stay with the workers.
    pub(crate) fn share(&self, memory: &mut SequenceMemory) {
        self.block
            .get_or_init(|| memory.block(self.key, self.slots).unwrap_or_else(|_| self.on_heap()));
    }

    fn on_heap(&self) -> Arc<SequenceBlock> {
        Arc::new(SequenceBlock::on_heap(self.slots))
    }

    /// A live router has shared it before any worker sees it, so no worker allocates.
    #[inline]
    pub(crate) fn block(&self) -> &SequenceBlock {
        self.block.get_or_init(|| self.on_heap())
    }

    pub(crate) fn slots(&self) -> u32 {
        self.slots
    }

    /// Takes what a leaf's history has counted since the last call. `now` is by the workers' clock.
    pub fn take_counts(&self, reader: &mut HistoryReader, now: Duration) -> HistoryCounts {
        let read = |block: &Arc<SequenceBlock>| reader.read(block, now, self.max_age);
        self.block.get().map(read).unwrap_or_default()
    }
}

/// The part that one fanout has in a live-live service.
#[derive(Clone, Debug)]
pub(crate) struct Sequencing {
    pub sequence: Arc<Sequence>,
    /// At a leaf, the tree's member flow in the history.
    pub member: u8,
}

impl Sequencing {
    pub fn new(sequence: Arc<Sequence>, member: usize) -> Self {
        Self { sequence, member: member.min(SHARED_MEMBER_FLOW) as u8 }
    }
}
