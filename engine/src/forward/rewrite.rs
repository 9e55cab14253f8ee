//! What each kind of packet writes into a ready-made header.

use crate::outcome::DropReason;
use crate::table::{Header, Output, PortId, Receivers};
use crate::wire::ethernet::{self, Ethernet, HEADER_LEN};
use crate::wire::ip::{V6_HEADER_LEN, Version, protocol, v6};
use crate::wire::mpls::{ENTRY_LEN, Entry};
use crate::wire::{MacAddr, flow_hash};

/// The lengths of the two usual headers.
pub(super) const ONE_LABEL: usize = HEADER_LEN + ENTRY_LEN;
pub(super) const ONE_IPV6_HEADER: usize = HEADER_LEN + V6_HEADER_LEN;

/// Whether an output gets a copy of the packet.
pub(super) enum Verdict {
    Send,
    /// The copy is not wanted, so no drop is counted.
    Skip,
    Drop(DropReason),
}

/// Fills in the fields of a ready-made header that depend on the packet, such as the TTL.
pub(super) trait HeaderRewrite {
    /// Rewrites `bytes`, which is a copy of `header` that `body_len` bytes will follow.
    fn apply(&self, bytes: &mut [u8], header: &Header, body_len: usize);

    #[inline(always)]
    fn verdict(&self, _output: &Output) -> Verdict {
        Verdict::Send
    }
}

pub(super) struct Labels {
    /// The traffic class, bottom-of-stack bit and TTL, where an entry has them.
    pub bits: u32,
    /// The EtherType of the body, for a branch that pushes nothing.
    pub exposed: Option<u16>,
}

impl Labels {
    /// `version` is that of an IP payload.
    #[inline(always)]
    pub fn at_root(dscp: u8, ttl: u8, version: Option<Version>) -> Self {
        let bits = u32::from(dscp >> 3) << 9 | Entry::BOTTOM | u32::from(ttl);
        Self { bits, exposed: version.map(Version::ethertype) }
    }
}

impl HeaderRewrite for Labels {
    #[inline(always)]
    fn apply(&self, bytes: &mut [u8], _: &Header, _: usize) {
        let (link, stack) = bytes.split_at_mut(HEADER_LEN);
        let rewrite = |entry: &mut [u8; ENTRY_LEN], bits: u32| {
            let old = Entry(u32::from_be_bytes(*entry));
            *entry = (old.0 | if old.ttl() == 0 { bits } else { bits & !0xff }).to_be_bytes();
        };
        match stack.as_chunks_mut().0 {
            [] => ethernet::set_ethertype(link, self.exposed.unwrap_or(ethernet::MPLS)),
            [upper @ .., last] => {
                upper.iter_mut().for_each(|entry| rewrite(entry, self.bits & !Entry::BOTTOM));
                rewrite(last, self.bits);
            }
        }
    }

    #[inline(always)]
    fn verdict(&self, output: &Output) -> Verdict {
        if self.exposed.is_none() && output.header.len() == HEADER_LEN {
            return Verdict::Drop(DropReason::UnknownPayload);
        }
        Verdict::Send
    }
}

/// End.Replicate: the packet's own header up to the destination, with the Hop Limit lowered.
pub(super) struct Srv6Transit(pub [u8; v6::DESTINATION.start]);

impl HeaderRewrite for Srv6Transit {
    #[inline(always)]
    fn apply(&self, bytes: &mut [u8], header: &Header, body_len: usize) {
        bytes[header.inner_ipv6()..][..self.0.len()].copy_from_slice(&self.0);
        rewrite_steering(bytes, header, body_len);
    }
}

/// H.Encaps.Replicate.
pub(super) struct Srv6Root {
    /// Version, traffic class and flow label.
    first_word: u32,
    hop_limit: u8,
    payload_protocol: u8,
}

impl Srv6Root {
    #[inline]
    pub fn new(dscp: u8, hash: u64, hop_limit: u8, payload_protocol: u8) -> Self {
        Self {
            first_word: 6 << 28 | u32::from(dscp) << 22 | flow_hash::flow_label(hash),
            hop_limit,
            payload_protocol,
        }
    }
}

impl HeaderRewrite for Srv6Root {
    #[inline(always)]
    fn apply(&self, bytes: &mut [u8], header: &Header, body_len: usize) {
        let is_alone = bytes.len() == ONE_IPV6_HEADER;
        let ip = &mut bytes[if is_alone { HEADER_LEN } else { header.inner_ipv6() }..];
        ip[..4].copy_from_slice(&self.first_word.to_be_bytes());
        set_payload_len(ip, body_len);
        ip[v6::HOP_LIMIT] = self.hop_limit;
        let names_payload = if !is_alone && ip[v6::NEXT_HEADER] == protocol::ROUTING {
            V6_HEADER_LEN
        } else {
            v6::NEXT_HEADER
        };
        ip[names_payload] = self.payload_protocol;
        if !is_alone {
            rewrite_steering(bytes, header, body_len);
        }
    }
}

/// A steering header takes its traffic class and flow label from the header that it carries.
#[inline]
fn rewrite_steering(bytes: &mut [u8], header: &Header, body_len: usize) {
    let inner = header.inner_ipv6();
    if inner == HEADER_LEN {
        return;
    }
    let outer = header.outer_ipv6();
    if inner != outer {
        bytes.copy_within(inner..inner + 4, outer);
        set_payload_len(&mut bytes[outer..], body_len);
    }
    // The labels of a labelled route take the top three bits of that class.
    let class = bytes[inner] & 0x0e;
    bytes[HEADER_LEN..outer].chunks_exact_mut(ENTRY_LEN).for_each(|entry| entry[2] |= class);
}

#[inline]
fn set_payload_len(headers: &mut [u8], body_len: usize) {
    let len = (headers.len() - V6_HEADER_LEN + body_len) as u16;
    headers[v6::PAYLOAD_LEN].copy_from_slice(&len.to_be_bytes());
}

/// An IP packet to a next hop.
pub(super) struct Unicast {
    pub ethertype: u16,
}

impl HeaderRewrite for Unicast {
    #[inline(always)]
    fn apply(&self, bytes: &mut [u8], _: &Header, _: usize) {
        ethernet::set_ethertype(bytes, self.ethertype);
    }
}

/// A payload that leaves the tree.
pub(super) struct Deliver<'a> {
    /// The destination and EtherType of an IP payload. An Ethernet payload has its own.
    pub link: Option<(MacAddr, u16)>,
    /// The port and VLAN by which it entered on this node, whose hosts have it already.
    pub entered_by: Option<(PortId, u16)>,
    /// The LANs that want an IP payload, if any output gets only what is joined.
    pub receivers: Option<&'a Receivers<'a>>,
}

impl HeaderRewrite for Deliver<'_> {
    #[inline(always)]
    fn apply(&self, bytes: &mut [u8], _: &Header, _: usize) {
        if let Some((destination, ethertype)) = self.link {
            bytes[..6].copy_from_slice(&destination.0);
            ethernet::set_ethertype(bytes, ethertype);
        }
    }

    #[inline(always)]
    fn verdict(&self, output: &Output) -> Verdict {
        let is_other_vlan =
            |vlan| Ethernet::parse(output.header.bytes()).is_ok_and(|link| link.vlan() != vlan);
        if self.receivers.zip(output.lan()).is_some_and(|(receivers, lan)| !receivers.are_on(lan)) {
            return Verdict::Skip;
        }
        match self.entered_by {
            Some((port, vlan)) if port == output.port && !is_other_vlan(vlan) => Verdict::Skip,
            _ => Verdict::Send,
        }
    }
}
