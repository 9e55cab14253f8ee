//! Ready-made headers. The forwarding code fills in only what depends on the packet.

use std::net::Ipv6Addr;

use crate::wire::Label;
use crate::wire::ethernet::Ethernet;
use crate::wire::extensions::srh;
use crate::wire::ip::{protocol, v6};
use crate::wire::mpls::Entry;

/// Holds Ethernet with 12 labels, or with one IPv6 header.
const INLINE: usize = 64;
const STEERING_TTL: u8 = 255;
const STEERING_HOP_LIMIT: u8 = 64;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct PushedLabel {
    pub label: Label,
    /// It only steers the copy, and has TTL 255. Other labels carry the packet's TTL.
    pub steering: bool,
}

/// An H.Encaps.Red encapsulation (RFC 8986 5.2).
#[derive(Clone, Copy, Debug)]
pub struct Tunnel<'a> {
    pub source: Ipv6Addr,
    pub destination: Ipv6Addr,
    /// The SIDs after the first, in the order visited. Without any there is no SRH.
    pub rest: &'a [Ipv6Addr],
}

#[derive(Clone, Debug)]
pub(crate) struct Header {
    inline: [u8; INLINE],
    /// The whole header, if it is too long for `inline`.
    long: Option<Box<[u8]>>,
    len: u16,
    /// Where the innermost IPv6 header starts.
    inner: u16,
}

impl Header {
    #[inline]
    pub fn len(&self) -> usize {
        self.len.into()
    }

    #[inline]
    pub fn inner_ipv6(&self) -> usize {
        self.inner.into()
    }

    #[inline]
    pub fn bytes(&self) -> &[u8] {
        self.long.as_deref().unwrap_or_else(|| &self.inline[..self.len()])
    }

    /// Writes the header at the start of `frame`, and perhaps garbage after it: a move of fixed
    /// width is a few instructions, where an exact one is a call.
    #[inline]
    pub fn write_loosely(&self, frame: &mut [u8]) {
        match &self.long {
            None => frame[..INLINE].copy_from_slice(&self.inline),
            Some(long) => frame[..long.len()].copy_from_slice(long),
        }
    }
}

#[derive(Default)]
pub(super) struct HeaderBuilder {
    bytes: Vec<u8>,
    inner: usize,
}

impl HeaderBuilder {
    pub fn after(ethernet: Ethernet) -> Self {
        let mut bytes = vec![0; ethernet.header_len()];
        ethernet.write(&mut bytes);
        Self { bytes, inner: 0 }
    }

    /// A TTL of zero marks a label that is to get the packet's.
    pub fn labels(mut self, labels: &[PushedLabel]) -> Self {
        for pushed in labels {
            let entry = Entry::new(pushed.label, if pushed.steering { STEERING_TTL } else { 0 });
            self.bytes.extend(entry.0.to_be_bytes());
        }
        self
    }

    /// It is written to carry IPv6, which a tunnel around another always does.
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

    pub fn build(self) -> Header {
        Header {
            inline: std::array::from_fn(|at| self.bytes.get(at).copied().unwrap_or(0)),
            len: self.bytes.len().try_into().expect("a header is shorter than a packet"),
            inner: self.inner as u16,
            long: (self.bytes.len() > INLINE).then(|| self.bytes.into()),
        }
    }
}
