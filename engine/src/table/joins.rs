//! What receivers have joined, and the deliveries that depend on it.
//!
//! The joins are one table for the whole router, so a join changes a bit there and no tree. The bits of
//! (*,G) are the LANs that take any source. Those of (S,G) invert them, and so are the LANs that include S
//! or exclude it. `bpf/programs/joins.h` mirrors this.

use std::cell::Cell;
use std::net::Ipv6Addr;

use ipnet::Ipv6Net;
use treesid_bpf::JoinKey;

use super::Tables;

/// The number of a LAN whose deliveries follow IGMP and MLD: a port, or one VLAN on it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LanId(pub u32);

impl LanId {
    pub(crate) fn word(self) -> u32 {
        self.0 / u32::BITS
    }

    pub(crate) fn bit(self) -> u8 {
        (self.0 % u32::BITS) as u8
    }
}

/// A LAN that gets only what it has joined.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Lan {
    /// The LAN's number in the joins.
    pub id: LanId,
    /// The prefixes of the senders on the LAN, mapped into IPv6. Their packets are not sent back there.
    pub local_sources: Vec<Ipv6Net>,
}

/// The LANs of a delivery, and the joins that count for them.
#[derive(Debug, Hash)]
pub(crate) struct JoinFilter {
    pub upstream: Ipv6Addr,
    pub lans: Box<[Lan]>,
    /// Whether the delivery also has an egress that gets every packet.
    pub has_other_egress: bool,
}

/// Tells which of a delivery's LANs want one packet.
pub(crate) struct Receivers<'a> {
    tables: &'a Tables,
    filter: &'a JoinFilter,
    source: Ipv6Addr,
    group: Ipv6Addr,
    /// The word that was last looked up, and its bits. Nearly always there is no other.
    last: Cell<Option<(u32, u32)>>,
}

impl<'a> Receivers<'a> {
    pub fn of(
        tables: &'a Tables,
        filter: &'a JoinFilter,
        source: Ipv6Addr,
        group: Ipv6Addr,
    ) -> Self {
        Self { tables, filter, source, group, last: Cell::new(None) }
    }

    /// Returns whether any egress gets the packet.
    pub fn exist(&self) -> bool {
        self.filter.has_other_egress || (0..self.filter.lans.len()).any(|lan| self.are_on(lan))
    }

    /// `lan` is an index into the filter's LANs.
    pub fn are_on(&self, lan: usize) -> bool {
        let Some(Lan { id, local_sources }) = self.filter.lans.get(lan) else { return false };
        self.bits(id.word()) >> id.bit() & 1 == 1
            && !local_sources.iter().any(|prefix| prefix.contains(&self.source))
    }

    fn bits(&self, word: u32) -> u32 {
        if let Some((_, bits)) = self.last.get().filter(|(last, _)| *last == word) {
            return bits;
        }
        let (group, upstream) = (self.group, self.filter.upstream);
        let of = |source| self.tables.joined(&JoinKey { source, group, upstream, word });
        let bits = of(self.source) ^ of(Ipv6Addr::UNSPECIFIED);
        self.last.set(Some((word, bits)));
        bits
    }
}
