//! MPLS label stack entries (RFC 3032).

use std::fmt;

use crate::outcome::DropReason;

pub const ENTRY_LEN: usize = 4;

/// A 20-bit MPLS label.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Label(u32);

impl Label {
    /// The IPv4 Explicit NULL label, which is popped on arrival.
    pub const IPV4_NULL: Self = Self(0);
    /// The IPv6 Explicit NULL label, which is popped on arrival.
    pub const IPV6_NULL: Self = Self(2);
    /// The Implicit NULL label, which asks the sender to pop and never appears in a packet.
    pub const IMPLICIT_NULL: Self = Self(3);
    /// This label says that the next entry is an entropy label (RFC 6790).
    pub const ENTROPY_INDICATOR: Self = Self(7);
    /// The lowest label that has no special purpose.
    pub const FIRST_UNRESERVED: Self = Self(16);
    /// The highest label.
    pub const MAX: Self = Self((1 << 20) - 1);

    /// Returns `None` if `value` does not fit in 20 bits. Reserved labels are accepted.
    pub const fn new(value: u32) -> Option<Self> {
        if value <= Self::MAX.0 { Some(Self(value)) } else { None }
    }

    /// Returns the label as a number, which is below 2^20.
    #[inline]
    pub const fn value(self) -> u32 {
        self.0
    }

    /// Returns whether this is [`Label::IPV4_NULL`] or [`Label::IPV6_NULL`].
    #[inline]
    pub fn is_explicit_null(self) -> bool {
        self == Self::IPV4_NULL || self == Self::IPV6_NULL
    }
}

impl fmt::Display for Label {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        self.0.fmt(out)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Entry(pub u32);

impl Entry {
    pub const BOTTOM: u32 = 0x100;

    /// The entry `offset` bytes into `packet`.
    #[inline]
    pub fn read(packet: &[u8], offset: usize) -> Result<Self, DropReason> {
        let bytes = packet.get(offset..).and_then(<[u8]>::first_chunk);
        bytes.map(|bytes| Self(u32::from_be_bytes(*bytes))).ok_or(DropReason::Truncated)
    }

    pub fn new(label: Label, ttl: u8) -> Self {
        Self(label.0 << 12 | u32::from(ttl))
    }

    #[inline]
    pub fn label(self) -> Label {
        Label(self.0 >> 12)
    }

    #[inline]
    pub fn is_bottom(self) -> bool {
        self.0 & Self::BOTTOM != 0
    }

    /// What a copy keeps of the entry: the class, the bottom bit, and one less TTL, which must not be 0.
    #[inline]
    pub fn bits_of_copies(self) -> u32 {
        (self.0 & 0xfff) - 1
    }

    #[inline]
    pub fn ttl(self) -> u8 {
        self.0 as u8
    }
}

/// Returns the length of the label stack that `packet` starts with, if the whole stack is there.
pub fn stack_len(packet: &[u8]) -> Option<usize> {
    let mut entries = packet.as_chunks().0.iter().map(|bytes| Entry(u32::from_be_bytes(*bytes)));
    entries.position(|entry| entry.is_bottom()).map(|bottom| (bottom + 1) * ENTRY_LEN)
}
