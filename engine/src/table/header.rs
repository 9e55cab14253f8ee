//! Ready-made headers. The forwarding code fills in only what depends on the packet.

use std::net::Ipv6Addr;

use smallvec::{SmallVec, smallvec};

use crate::wire::Label;
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::extensions::srh;
use crate::wire::ip::{protocol, v6};
use crate::wire::mpls::Entry;

const STEERING_TTL: u8 = 255;
const STEERING_HOP_LIMIT: u8 = 64;

/// A label that an output pushes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PushedLabel {
    /// The label's value.
    pub label: Label,
    /// Whether the label only steers the copy, and so has TTL 255. Other labels carry the packet's
    /// TTL.
    pub steering: bool,
}

/// An H.Encaps.Red encapsulation (RFC 8986 5.2).
#[derive(Clone, Copy, Debug)]
pub struct Tunnel<'a> {
    /// The source address of the outer header.
    pub source: Ipv6Addr,
    /// The first SID, which is the destination address of the outer header.
    pub destination: Ipv6Addr,
    /// The SIDs after the first, in the order visited. Without any there is no SRH. Building an
    /// output panics if there are more than 127.
    pub rest: &'a [Ipv6Addr],
}

#[derive(Clone, Debug)]
pub(crate) struct Header {
    inline: [u8; Header::INLINE],
    /// The whole header, if it is too long for `inline`. The outer box makes every output 8 bytes smaller.
    long: Option<Box<Box<[u8]>>>,
    len: u16,
    /// Where the innermost IPv6 header starts.
    inner: u16,
    /// The bytes of labels between the Ethernet header and an IPv6 header.
    labels_len: u8,
    /// A bit for each label that gets the packet's TTL.
    ttl_slots: u16,
    swaps: bool,
}

impl Header {
    /// This many bytes hold Ethernet with 12 labels, or with one IPv6 header.
    pub const INLINE: usize = 64;

    /// Returns whether any rewrite puts the same bytes into both headers, and both are short enough
    /// for [`Header::toggle`].
    pub fn is_like(&self, other: &Self) -> bool {
        let shape = |header: &Self| (header.len, header.inner, header.labels_len, header.ttl_slots);
        self.long.is_none() && shape(self) == shape(other)
    }

    /// XORs the header, which is at most `LEN` bytes long, with the front of a frame. That adds it
    /// to a front that has none, and takes it out of one that has it.
    #[inline(always)]
    pub fn toggle<const LEN: usize>(&self, front: &[u8; Self::INLINE]) -> [u8; Self::INLINE] {
        let mut toggled = *front;
        let vectors = toggled.iter_mut().zip(&self.inline).take(LEN.next_multiple_of(16));
        vectors.for_each(|(byte, own)| *byte ^= own);
        toggled
    }

    /// Returns the header's length, if all that it does is to put another label or SID in place of
    /// ours.
    pub fn swapped_len(&self) -> Option<u8> {
        self.swaps.then_some(self.len as u8)
    }

    /// Writes the header into `front`, which must be exactly as long.
    #[inline(always)]
    pub fn write_exactly(&self, front: &mut [u8]) {
        // The usual headers take no call.
        match front.len() {
            14 => front.copy_from_slice(&self.inline[..14]),
            18 => front.copy_from_slice(&self.inline[..18]),
            54 => front.copy_from_slice(&self.inline[..54]),
            _ => front.copy_from_slice(self.bytes()),
        }
    }

    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub fn inner_ipv6(&self) -> usize {
        self.inner.into()
    }

    /// Where the outermost IPv6 header starts.
    #[inline]
    pub fn outer_ipv6(&self) -> usize {
        ethernet::HEADER_LEN + usize::from(self.labels_len)
    }

    /// The same SRv6 header, under `labels`.
    pub fn under_labels(&self, labels: &[Label]) -> Self {
        let (link, rest) = self.bytes().split_at(ethernet::HEADER_LEN);
        let mut bytes = SmallVec::from_slice(link);
        ethernet::set_ethertype(&mut bytes, ethernet::MPLS);
        for (index, &label) in labels.iter().enumerate() {
            let bottom = if index + 1 == labels.len() { Entry::BOTTOM } else { 0 };
            bytes.extend((Entry::new(label, STEERING_TTL).0 | bottom).to_be_bytes());
        }
        let labels_len = bytes.len() - link.len();
        bytes.extend_from_slice(rest);
        let inner = self.inner_ipv6() + labels_len;
        let builder = HeaderBuilder { bytes, inner, ..HeaderBuilder::default() };
        Self { labels_len: labels_len as u8, ..builder.build() }
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        match &self.long {
            None => &self.inline[..self.len()],
            Some(long) => long,
        }
    }

    /// Writes the header at the start of `frame`, and perhaps garbage after it: a move of fixed
    /// width is a few instructions, where an exact one is a call.
    #[inline]
    pub fn write_loosely(&self, frame: &mut [u8]) {
        match &self.long {
            None => frame[..Header::INLINE].copy_from_slice(&self.inline),
            Some(long) => frame[..long.len()].copy_from_slice(long),
        }
    }
}

#[derive(Default)]
pub(super) struct HeaderBuilder {
    bytes: SmallVec<[u8; Header::INLINE]>,
    inner: usize,
    ttl_slots: u16,
    swaps: bool,
}

impl HeaderBuilder {
    pub fn after(ethernet: Ethernet) -> Self {
        let mut bytes = smallvec![0; ethernet.header_len()];
        ethernet.write(&mut bytes);
        Self { bytes, ..Self::default() }
    }

    /// A TTL of zero marks a label that is to get the packet's.
    pub fn labels(mut self, labels: &[PushedLabel]) -> Self {
        self.swaps = matches!(labels, [PushedLabel { steering: false, .. }]);
        for pushed in labels {
            let entry = Entry::new(pushed.label, if pushed.steering { STEERING_TTL } else { 0 });
            self.bytes.extend_from_slice(&entry.0.to_be_bytes());
            self.ttl_slots = self.ttl_slots << 1 | u16::from(!pushed.steering);
        }
        self
    }

    /// Appends an outer header, if there is one. Its payload is announced as IPv6, which is right
    /// for a tunnel around another; a root rewrites the innermost.
    pub fn tunnel(mut self, tunnel: Option<Tunnel>) -> Self {
        let Some(Tunnel { source, destination, rest }) = tunnel else { return self };
        let mut header = [0; v6::SOURCE.start];
        header[0] = 0x60;
        header[v6::NEXT_HEADER] = if rest.is_empty() { protocol::IPV6 } else { protocol::ROUTING };
        header[v6::HOP_LIMIT] = STEERING_HOP_LIMIT;
        self.inner = self.bytes.len();
        self.bytes.extend(header.into_iter().chain(source.octets()).chain(destination.octets()));
        if !rest.is_empty() {
            let count = u8::try_from(rest.len())
                .ok()
                .filter(|&count| count < 128)
                .expect("an SRH holds 127 SIDs");
            self.bytes.extend([protocol::IPV6, 2 * count, srh::TYPE, count, count - 1, 0, 0, 0]);
            self.bytes.extend(rest.iter().rev().flat_map(Ipv6Addr::octets));
        }
        self
    }

    /// Appends room for the packet's own IPv6 header, of which only the destination is ready-made.
    pub fn destination(mut self, sid: Ipv6Addr) -> Self {
        (self.swaps, self.inner) = (self.inner == 0, self.bytes.len());
        self.bytes.extend([0; v6::DESTINATION.start].into_iter().chain(sid.octets()));
        self
    }

    pub fn build(self) -> Header {
        let (mut inline, inline_len) = ([0; Header::INLINE], self.bytes.len().min(Header::INLINE));
        inline[..inline_len].copy_from_slice(&self.bytes[..inline_len]);
        Header {
            inline,
            len: self.bytes.len().try_into().expect("a header is shorter than a packet"),
            inner: self.inner as u16,
            labels_len: 0,
            ttl_slots: self.ttl_slots,
            swaps: self.swaps,
            long: (self.bytes.len() > Header::INLINE).then(|| self.bytes.into_boxed_slice().into()),
        }
    }
}
