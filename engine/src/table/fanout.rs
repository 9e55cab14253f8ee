//! Where the copies of a packet go. Branches, ECMP, unicast and delivery are all a [`Fanout`].

use std::net::Ipv6Addr;
use std::sync::Arc;

use super::header::{Header, HeaderBuilder, PushedLabel, Tunnel};
use super::joins::{JoinFilter, Lan};
use super::port::PortId;
use super::repair::{Failures, Guard, Monitor};
use super::sequence::{Sequence, Sequencing};
use super::share::{Selector, Share};
use crate::counters::FanoutStats;
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::{Label, MacAddr};

/// The frames for a run are taken at once, so a longer one would fail sooner when they are scarce.
const MAX_RUN_LEN: usize = 32;

/// A resolved next hop.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Hop {
    /// The port that reaches the next hop.
    pub port: PortId,
    /// The port's own MAC address.
    pub source: MacAddr,
    /// The next hop's MAC address.
    pub destination: MacAddr,
    /// The most bytes that may follow the Ethernet header.
    pub mtu: u32,
}

/// One copy: a port, a ready-made header, and the longest body that fits behind it.
#[derive(Clone, Debug)]
pub struct Output {
    pub(crate) header: Header,
    pub(crate) room: u32,
    pub(crate) share: Share,
    /// The index of its guard or its LAN among the fanout's, counted from 1. It is 0 if there is none.
    guard: u16,
    pub(crate) port: PortId,
    /// How many outputs, from this one on, are alike: a packet gets all of them or none.
    pub(crate) run: u8,
    /// Whether it delivers a payload. Such an output may be skipped by itself, so it is a run of
    /// its own.
    pub(crate) delivers: bool,
}

impl Output {
    fn new(port: PortId, max_frame_len: usize, header: HeaderBuilder) -> Self {
        let header = header.build();
        Self {
            room: max_frame_len.saturating_sub(header.len()) as u32,
            header,
            share: Share::ALL,
            guard: 0,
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

    /// Creates an output that pushes `labels`, outermost first, in place of the label that was
    /// looked up. With no labels it pops.
    pub fn mpls(hop: Hop, labels: &[PushedLabel]) -> Self {
        Self::to_hop(hop, ethernet::MPLS, |header| header.labels(labels))
    }

    /// Creates an output that replaces the destination of an SRv6 packet by `sid`, and then puts
    /// the packet in the `steering` tunnel if there is one.
    pub fn srv6_transit(hop: Hop, steering: Option<Tunnel>, sid: Ipv6Addr) -> Self {
        Self::to_hop(hop, ethernet::IPV6, |header| header.tunnel(steering).destination(sid))
    }

    /// Creates an output that puts a payload in `tunnel`, and then in the `steering` tunnel if
    /// there is one.
    pub fn srv6_root(hop: Hop, steering: Option<Tunnel>, tunnel: Tunnel) -> Self {
        Self::to_hop(hop, ethernet::IPV6, |header| header.tunnel(steering).tunnel(Some(tunnel)))
    }

    /// Creates an output that sends an IP packet on unchanged.
    pub fn unicast(hop: Hop) -> Self {
        Self::to_hop(hop, ethernet::IPV6, |header| header)
    }

    /// Creates an output that delivers an IP packet to its group's MAC address, with a tag if
    /// `vlan` is given.
    pub fn multicast(port: PortId, source: MacAddr, vlan: Option<u16>, mtu: u32) -> Self {
        let link = Ethernet { destination: MacAddr::default(), source, tag: vlan, ethertype: 0 };
        Self {
            delivers: true,
            ..Self::new(port, mtu as usize + link.header_len(), HeaderBuilder::after(link))
        }
    }

    /// Creates an output that delivers an Ethernet frame unchanged.
    pub fn ethernet(port: PortId, mtu: u32) -> Self {
        Self {
            delivers: true,
            ..Self::new(port, mtu as usize + ethernet::HEADER_LEN, HeaderBuilder::default())
        }
    }

    /// Sends an SRv6 copy into the LSP of a labelled route. `labels` are outermost first, and at most 63.
    pub fn under_labels(self, labels: &[Label]) -> Self {
        if labels.is_empty() {
            return self;
        }
        let header = self.header.under_labels(labels);
        let room = self.room.saturating_sub((header.len() - self.header.len()) as u32);
        Self { header, room, ..self }
    }

    /// Limits the output to the flows in `share`. A new output gets every flow.
    pub fn with_share(self, share: Share) -> Self {
        Self { share, ..self }
    }

    /// Returns the index of a delivery's LAN in the fanout's filter, if it gets only what is joined.
    #[inline(always)]
    pub(crate) fn lan(&self) -> Option<usize> {
        usize::from(self.guard).checked_sub(1).filter(|_| self.delivers)
    }

    fn is_like(&self, other: &Self) -> bool {
        !self.delivers
            && self.header.is_like(&other.header)
            && (self.room, self.share, self.guard) == (other.room, other.share, other.guard)
    }
}

/// The outputs that a packet is copied to, with their counters and their backups.
#[derive(Debug)]
pub struct Fanout {
    pub(crate) outputs: Box<[Output]>,
    pub(crate) stats: FanoutStats,
    /// The number of copies that are wanted but have no way out.
    pub(crate) down: u32,
    pub(crate) min_room: u32,
    /// Whether some output is for only part of the flows, so that packets must be hashed.
    pub(crate) hashed: bool,
    /// Whether some output adds only an Ethernet header, so that the EtherType of the body must be
    /// found.
    pub(crate) exposes_body: bool,
    /// The length of the outputs' headers if the fanout is plain, and otherwise 0. It is plain if
    /// its outputs are one run that every packet takes, and none is down.
    pub(crate) plain_len: u8,
    /// It equals `plain_len` if the outputs only swap a label or SID, and is otherwise 0.
    pub(crate) swapped_len: u8,
    conditions: Option<Box<Conditions>>,
    pub(crate) repair: Option<Box<Repair>>,
}

/// What the outputs of a fanout depend on, besides the packet's flow.
#[derive(Debug, Default)]
struct Conditions {
    guards: Box<[Guard]>,
    joins: Option<JoinFilter>,
    sequencing: Option<Sequencing>,
}

/// The backup that replaces a fanout while any of `monitors` has failed. Until then protection
/// costs one test.
#[derive(Debug)]
pub(crate) struct Repair {
    pub monitors: Box<[Monitor]>,
    /// The primaries and the backups, with their guards.
    pub fanout: Fanout,
}

impl Fanout {
    /// Creates a fanout with fresh counters for that many `workers`. `down` is the number of
    /// further copies that have no way out, which each packet counts as dropped.
    pub fn new(mut outputs: Vec<Output>, down: usize, workers: usize) -> Self {
        let mut runs = 0;
        for run in
            outputs.chunk_by_mut(Output::is_like).flat_map(|alike| alike.chunks_mut(MAX_RUN_LEN))
        {
            run[0].run = run.len() as u8;
            runs += 1;
        }
        let is_plain = |first: &&Output| {
            runs == 1 && down == 0 && first.share == Share::ALL && first.guard == 0
        };
        let plain_header = outputs.first().filter(is_plain).map(|first| &first.header);
        Self {
            plain_len: plain_header.and_then(|header| header.len().try_into().ok()).unwrap_or(0),
            swapped_len: plain_header.and_then(Header::swapped_len).unwrap_or(0),
            stats: FanoutStats::new(workers, runs),
            down: down as u32,
            min_room: outputs.iter().map(|output| output.room).min().unwrap_or(u32::MAX),
            hashed: outputs.iter().any(|output| output.share != Share::ALL),
            exposes_body: outputs.iter().any(|output| output.header.len() == ethernet::HEADER_LEN),
            outputs: outputs.into(),
            conditions: None,
            repair: None,
        }
    }

    /// Creates the fanout of an IP delivery, in which an output with a LAN gets only what that LAN has
    /// joined. `upstream` says which [joins](super::Draft::set_join) count.
    pub fn to_lans(
        outputs: Vec<(Output, Option<Lan>)>,
        upstream: Ipv6Addr,
        down: usize,
        workers: usize,
    ) -> Self {
        let (count, mut lans) = (outputs.len(), Vec::new());
        let numbered = outputs.into_iter().map(|(output, lan)| {
            let Some(lan) = lan else { return output };
            lans.push(lan);
            Output { guard: lans.len() as u16, ..output }
        });
        let fanout = Self::new(numbered.collect(), down, workers);
        if lans.is_empty() {
            return fanout;
        }
        let has_other_egress = lans.len() < count + down;
        let filter = JoinFilter { upstream, lans: lans.into(), has_other_egress };
        let conditions = Conditions { joins: Some(filter), ..Conditions::default() };
        Self { conditions: Some(conditions.into()), ..fanout }
    }

    /// Makes the fanout part of a live-live service, which must have a context. An
    /// [ingress](super::Ingress::branches) then numbers each packet. A [delivery](super::Delivery::egress)
    /// takes only the first copy of each, and counts its own tree's copies as the member flow `member`.
    pub fn sequenced(mut self, sequence: Arc<Sequence>, member: usize) -> Self {
        self.conditions.get_or_insert_default().sequencing =
            Some(Sequencing::new(sequence, member));
        // The short cuts know nothing of sequence numbers.
        Self { plain_len: 0, ..self }
    }

    #[inline(always)]
    pub(crate) fn sequencing(&self) -> Option<&Sequencing> {
        self.conditions.as_ref()?.sequencing.as_ref()
    }

    #[inline(always)]
    pub(crate) fn join_filter(&self) -> Option<&JoinFilter> {
        self.conditions.as_ref()?.joins.as_ref()
    }

    /// Gives the fanout a backup, which is used while the monitor of any [`Guard::Unless`] has
    /// failed. `outputs` must list all of the primary outputs as well as their backups.
    pub fn protect(&mut self, outputs: Vec<(Output, Option<Guard>)>, workers: usize) {
        let (mut guards, mut monitors) = (Vec::new(), Vec::new());
        let mut numbered = |(output, guard): (Output, Option<Guard>)| {
            let Some(guard) = guard else { return output };
            monitors.extend(if let Guard::Unless(monitor) = guard { Some(monitor) } else { None });
            let index = guards.iter().position(|other| *other == guard).unwrap_or_else(|| {
                guards.push(guard);
                guards.len() - 1
            });
            Output { guard: index as u16 + 1, ..output }
        };
        let fanout = Self::new(
            outputs.into_iter().map(&mut numbered).collect(),
            self.down as usize,
            workers,
        );
        monitors.sort();
        monitors.dedup();
        let conditions = Conditions { guards: guards.into(), ..Conditions::default() };
        self.repair = Some(Box::new(Repair {
            monitors: monitors.into(),
            fanout: Self { conditions: Some(conditions.into()), ..fanout },
        }));
    }

    /// Returns the fanout that replaces this one during a failure, if it is protected. The backup
    /// has counters of its own.
    pub fn backup(&self) -> Option<&Self> {
        self.repair.as_ref().map(|repair| &repair.fanout)
    }

    #[inline(always)]
    pub(crate) fn is_diverted(&self, failures: &Failures) -> bool {
        self.repair.as_ref().is_some_and(|repair| failures.has_any(&repair.monitors))
    }

    #[inline(always)]
    pub(crate) fn under(&self, failures: &Failures) -> &Self {
        self.backup().filter(|_| self.is_diverted(failures)).unwrap_or(self)
    }

    #[inline(always)]
    pub(crate) fn selects(&self, output: &Output, selector: Selector, failures: &Failures) -> bool {
        let guard = || self.conditions.as_ref()?.guards.get(usize::from(output.guard) - 1);
        let is_open = || guard().is_none_or(|guard| guard.is_open(failures));
        output.share.contains(selector) && (output.guard == 0 || is_open())
    }

    /// Returns the fanout's counters. A clone of them can be read after the fanout is freed.
    pub fn stats(&self) -> &FanoutStats {
        &self.stats
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = &[Output]> {
        let mut rest = &self.outputs[..];
        std::iter::from_fn(move || rest.split_off(..usize::from(rest.first()?.run)))
    }

    /// Returns, for each output in order, its index for [`FanoutStats::output`].
    pub fn counters(&self) -> impl Iterator<Item = usize> {
        self.runs().enumerate().flat_map(|(index, run)| std::iter::repeat_n(index, run.len()))
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.outputs.is_empty() && self.down == 0
    }

    /// Calls `flow`, which gives the packet's hash and forwarding class, only if an output depends on it.
    #[inline]
    pub(crate) fn selector(&self, flow: impl FnOnce() -> (u64, u8)) -> Selector {
        if !self.hashed {
            return Selector::ANY;
        }
        let (hash, class) = flow();
        Selector { hash: (hash >> 48) as u16, class: 1 << (class & 7) }
    }

    pub(crate) fn selected(
        &self,
        selector: Selector,
        failures: &Failures,
    ) -> impl Iterator<Item = &Output> {
        self.outputs.iter().filter(move |output| self.selects(output, selector, failures))
    }
}
