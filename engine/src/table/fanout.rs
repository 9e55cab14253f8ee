//! Where the copies of a packet go. Branches, ECMP, unicast and delivery are all a [`Fanout`].

use std::net::Ipv6Addr;

use super::header::HeaderBuilder;
use super::{Header, PortId, PushedLabel, Tunnel};
use crate::counters::Tally;
use crate::wire::MacAddr;
use crate::wire::ethernet::{self, Ethernet};

/// The frames for a run are taken at once, so a longer one would fail sooner when they are scarce.
const LONGEST_RUN: usize = 32;

/// A resolved next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    pub port: PortId,
    pub source: MacAddr,
    pub destination: MacAddr,
    pub mtu: u32,
}

/// The flow hashes for which an output is used.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Share {
    first: u16,
    span: u16,
}

impl Share {
    pub const ALL: Self = Self { first: 0, span: u16::MAX };

    /// Divides all hashes in proportion to `weights`. A weight too small to get any gets `None`.
    pub fn divide(weights: &[u32]) -> impl Iterator<Item = Option<Self>> {
        let total = weights.iter().copied().map(u64::from).sum::<u64>().max(1);
        weights.iter().scan(0, move |before, &weight| {
            let first = (*before << 16) / total;
            *before += u64::from(weight);
            let span = ((*before << 16) / total).checked_sub(first + 1);
            Some(span.map(|span| Self { first: first as u16, span: span as u16 }))
        })
    }

    #[inline]
    pub(crate) fn contains(self, hash: u16) -> bool {
        hash.wrapping_sub(self.first) <= self.span
    }
}

/// One copy: a port, a ready-made header, and the longest body that fits behind it.
#[derive(Clone, Debug)]
pub struct Output {
    pub(crate) header: Header,
    pub(crate) room: u32,
    pub(crate) share: Share,
    pub(crate) port: PortId,
    /// How many outputs, from this one on, are alike: a packet gets all of them or none.
    pub(crate) run: u8,
    /// It delivers a payload, and so may be skipped by itself.
    delivers: bool,
}

impl Output {
    fn new(port: PortId, longest_frame: usize, header: HeaderBuilder) -> Self {
        let header = header.build();
        Self {
            room: longest_frame.saturating_sub(header.len()) as u32,
            header,
            share: Share::ALL,
            port,
            run: 1,
            delivers: false,
        }
    }

    fn to_hop(hop: Hop, ethertype: u16, rest: impl FnOnce(HeaderBuilder) -> HeaderBuilder) -> Self {
        let Hop { port, source, destination, mtu } = hop;
        let header = HeaderBuilder::after(Ethernet { destination, source, tag: None, ethertype });
        Self::new(port, mtu as usize + ethernet::HEADER_LEN, rest(header))
    }

    /// Pushes `labels`, outermost first, in place of the label that was looked up. With none it pops.
    pub fn mpls(hop: Hop, labels: &[PushedLabel]) -> Self {
        Self::to_hop(hop, ethernet::MPLS, |header| header.labels(labels))
    }

    /// Replaces the destination of an SRv6 packet.
    pub fn srv6_transit(hop: Hop, steering: Option<Tunnel>, sid: Ipv6Addr) -> Self {
        Self::to_hop(hop, ethernet::IPV6, |header| header.tunnel(steering).destination(sid))
    }

    /// Puts a payload in `tunnel`.
    pub fn srv6_root(hop: Hop, steering: Option<Tunnel>, tunnel: Tunnel) -> Self {
        Self::to_hop(hop, ethernet::IPV6, |header| header.tunnel(steering).tunnel(Some(tunnel)))
    }

    /// Sends an IP packet on as it is.
    pub fn unicast(hop: Hop) -> Self {
        Self::to_hop(hop, ethernet::IPV6, |header| header)
    }

    /// Delivers an IP packet to its group's MAC address.
    pub fn multicast(port: PortId, source: MacAddr, vlan: Option<u16>, mtu: u32) -> Self {
        let link = Ethernet { destination: MacAddr::default(), source, tag: vlan, ethertype: 0 };
        Self {
            delivers: true,
            ..Self::new(port, mtu as usize + link.header_len(), HeaderBuilder::after(link))
        }
    }

    /// Delivers an Ethernet frame as it is.
    pub fn ethernet(port: PortId, mtu: u32) -> Self {
        Self {
            delivers: true,
            ..Self::new(port, mtu as usize + ethernet::HEADER_LEN, HeaderBuilder::default())
        }
    }

    pub fn with_share(self, share: Share) -> Self {
        Self { share, ..self }
    }

    fn is_like(&self, other: &Self) -> bool {
        !self.delivers
            && self.header.is_like(&other.header)
            && (self.room, self.share) == (other.room, other.share)
    }
}

#[derive(Debug)]
pub struct Fanout {
    pub(crate) outputs: Box<[Output]>,
    pub(crate) tally: Tally,
    /// Copies that are wanted but have no way out.
    pub(crate) down: u32,
    pub(crate) least_room: u32,
    /// Some output is for part of the flows, so packets must be hashed.
    pub(crate) hashed: bool,
    /// Some output adds only an Ethernet header, so the EtherType of the body must be found.
    pub(crate) exposes_body: bool,
    /// The length of the outputs' headers, if they are one run that only swaps, and none is down. Or 0.
    pub(crate) swapped_len: u8,
}

impl Fanout {
    pub fn new(mut outputs: Vec<Output>, down: usize, workers: usize) -> Self {
        let mut runs = 0;
        for run in
            outputs.chunk_by_mut(Output::is_like).flat_map(|alike| alike.chunks_mut(LONGEST_RUN))
        {
            run[0].run = run.len() as u8;
            runs += 1;
        }
        let is_plain = |first: &&Output| runs == 1 && down == 0 && first.share == Share::ALL;
        Self {
            swapped_len: outputs
                .first()
                .filter(is_plain)
                .and_then(|first| first.header.swapped_len())
                .unwrap_or(0),
            tally: Tally::new(workers, runs),
            down: down as u32,
            least_room: outputs.iter().map(|output| output.room).min().unwrap_or(u32::MAX),
            hashed: outputs.iter().any(|output| output.share != Share::ALL),
            exposes_body: outputs.iter().any(|output| output.header.len() == ethernet::HEADER_LEN),
            outputs: outputs.into(),
        }
    }

    pub fn tally(&self) -> &Tally {
        &self.tally
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = &[Output]> {
        let mut rest = &self.outputs[..];
        std::iter::from_fn(move || rest.split_off(..usize::from(rest.first()?.run)))
    }

    /// For each output, the index in the tally that counts it.
    pub fn counters(&self) -> impl Iterator<Item = usize> {
        self.runs().enumerate().flat_map(|(index, run)| std::iter::repeat_n(index, run.len()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.outputs.is_empty() && self.down == 0
    }

    /// Calls `hash` only if an output depends on it.
    #[inline]
    pub(crate) fn selector(&self, hash: impl FnOnce() -> u64) -> u16 {
        if self.hashed { (hash() >> 48) as u16 } else { 0 }
    }

    pub(crate) fn selected(&self, selector: u16) -> impl Iterator<Item = &Output> {
        self.outputs.iter().filter(move |output| output.share.contains(selector))
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_hash_has_exactly_one_share(weights in prop::collection::vec(1..=u32::MAX, 1..9), hash: u16) {
            prop_assert_eq!(Share::divide(&weights).flatten().filter(|share| share.contains(hash)).count(), 1);
        }
    }

    #[test]
    fn shares_follow_weights() {
        let spans: Vec<_> =
            Share::divide(&[1, 3]).flatten().map(|share| u32::from(share.span) + 1).collect();
        assert_eq!(spans, [16_384, 49_152]);
        assert_eq!(Share::divide(&[5]).next(), Some(Some(Share::ALL)));
    }
}
