//! Generated packets.

use proptest::prelude::*;

use super::setup::{GROUPS, OWN_SIDS, Setup, context_label, context_sid, own_label, own_sid};
use crate::support::node::{NODE_SOURCE, On, arriving, multicast};
use crate::support::packets::*;

/// The header with which a packet arrives from the SR domain.
#[derive(Clone, Copy, Debug)]
pub struct Outer {
    /// Which own SID. It is a label or an SRv6 SID as its tree has it.
    pub sid: usize,
    pub ttl: u8,
    pub class: u8,
    pub context: Option<usize>,
}

#[derive(Clone, Debug)]
pub struct Packet {
    /// None for a packet from a source.
    pub outer: Option<Outer>,
    pub flow: usize,
    pub header: Ip,
    pub data: Bytes,
}

impl Outer {
    pub fn ipv6(&self, destination: &str, ttl: u8) -> Ip {
        ip("2001:db8::1", destination, ttl).class(self.class << 5).flow_label(0x12345)
    }

    /// The protocol of what follows the IPv6 header, and those bytes.
    pub fn ipv6_payload(&self, packet: &Packet) -> (u8, Bytes) {
        let (protocol, payload) = (packet.protocol(), packet.header.udp(&packet.data));
        self.context.map_or((protocol, payload.clone()), |context| {
            (43, srh(protocol, 1, &[&context_sid(context)], &payload))
        })
    }

    pub fn labels_below(&self) -> Option<(u32, u8, u8)> {
        self.context.map(|context| (context_label(context), 1, 33))
    }
}

impl Packet {
    pub fn any() -> impl Strategy<Value = Self> {
        let ttl = || prop::sample::select(&[1, 2, 9, 10, 64, 255][..]);
        let outer = (0..OWN_SIDS, ttl(), 0..8_u8, prop::option::of(1..4_usize))
            .prop_map(|(sid, ttl, class, context)| Outer { sid, ttl, class, context });
        // The lengths straddle the small MTU behind every kind of header.
        (prop::option::weighted(0.65, outer), 0..GROUPS.len(), ttl(), any::<u8>(), 0..190_u8)
            .prop_map(|(outer, flow, ttl, class, len)| Self {
                outer,
                flow,
                header: ip(GROUPS[flow].0, GROUPS[flow].1, ttl).class(class),
                data: (0..len).collect(),
            })
    }

    pub fn protocol(&self) -> u8 {
        if self.header.is_v6() { 41 } else { 4 }
    }

    pub fn frame(&self, setup: &Setup) -> On {
        let Some(outer) = self.outer else { return multicast("src", &self.header, &self.data) };
        if setup.owner(outer.sid).0.srv6 {
            let (protocol, payload) = outer.ipv6_payload(self);
            return arriving(
                "a",
                IPV6,
                &outer.ipv6(&own_sid(outer.sid), outer.ttl).carrying(protocol, &payload),
            );
        }
        let stack: Vec<_> = [(own_label(outer.sid), outer.class, outer.ttl)]
            .into_iter()
            .chain(outer.labels_below())
            .collect();
        arriving("a", MPLS, &labels(&stack, &self.header.udp(&self.data)))
    }

    /// The reference does not predict the flow label that a root chooses.
    pub fn erase_flow_hash(&self, frame: &mut [u8]) {
        if self.outer.is_none() && frame.get(22..38) == Some(&v6(NODE_SOURCE)) {
            (frame[15], frame[16], frame[17]) = (frame[15] & 0xf0, 0, 0);
        }
    }
}
