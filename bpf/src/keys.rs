//! The keys of the hash maps of flows and joins, in `programs/maps.h`.

use std::net::Ipv6Addr;

use crate::layout::{self, flow_vlan};

/// A flow that a service takes in. IPv4 addresses are mapped into IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct FlowKey {
    /// The source address, or `::` for any source.
    pub source: Ipv6Addr,
    /// The multicast group, [`FlowKey::ANY_GROUP`] or [`FlowKey::ETHERNET`].
    pub group: Ipv6Addr,
    /// The VLAN ID, 0 for untagged frames, or [`FlowKey::ANY_VLAN`].
    pub vlan: u16,
    /// The number of the port that receives the flow.
    pub port: u8,
}

impl FlowKey {
    /// This `group` matches every routable group that has no flow of its own.
    pub const ANY_GROUP: Ipv6Addr = Ipv6Addr::new(0xff00, 0, 0, 0, 0, 0, 0, 0);
    /// This `group` matches whole Ethernet frames that no IP flow takes.
    pub const ETHERNET: Ipv6Addr = Ipv6Addr::UNSPECIFIED;
    /// This `vlan` matches the Ethernet frames of every VLAN that has no flow of its own.
    pub const ANY_VLAN: u16 = flow_vlan::ANY_VLAN.0 as u16;
}

/// How many low bits of a flow's addresses are ignored. Of two wildcards, the lower is the narrower.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Wildcard {
    /// The ignored bits of the group.
    pub group: u8,
    /// The ignored bits of the source. It is 128 for any source of a group prefix.
    pub source: u8,
}

impl Wildcard {
    /// The wildcard of a flow that has no prefix.
    pub const NONE: Self = Self { group: 0, source: 0 };
}

/// A flow whose source or group may be a prefix.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct PrefixKey {
    /// The flow, with the ignored bits of its addresses cleared.
    pub flow: FlowKey,
    /// The bits that are ignored.
    pub wildcard: Wildcard,
}

impl PrefixKey {
    /// Returns the key with this wildcard that `flow` matches.
    #[inline]
    pub fn matched_by(flow: FlowKey, wildcard: Wildcard) -> Self {
        let truncated = |address: Ipv6Addr, bits: u8| {
            Ipv6Addr::from_bits(address.to_bits() & u128::MAX.unbounded_shl(bits.into()))
        };
        let (source, group) =
            (truncated(flow.source, wildcard.source), truncated(flow.group, wildcard.group));
        Self { flow: FlowKey { source, group, ..flow }, wildcard }
    }
}

impl From<FlowKey> for PrefixKey {
    fn from(flow: FlowKey) -> Self {
        Self { flow, wildcard: Wildcard::NONE }
    }
}

impl From<Wildcard> for layout::wildcard {
    fn from(Wildcard { group, source }: Wildcard) -> Self {
        Self { group, source }
    }
}

impl From<PrefixKey> for layout::flow {
    fn from(PrefixKey { flow, wildcard }: PrefixKey) -> Self {
        let FlowKey { source, group, vlan, port } = flow;
        let (source, group, wildcard) = (source.into(), group.into(), wildcard.into());
        Self { source, group, vlan, port: port.into(), wildcard, unused: 0 }
    }
}

/// A source of a group, whose value has a bit for each of 32 LANs. IPv4 addresses are mapped into IPv6.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct JoinKey {
    /// The bits of `::` are the LANs that take any source. Those of a source invert them.
    pub source: Ipv6Addr,
    /// The multicast group.
    pub group: Ipv6Addr,
    /// In a VPN, this is the root that the stream is taken from. Elsewhere it is `::`.
    pub upstream: Ipv6Addr,
    /// The value is for the LANs whose numbers start at 32 times this.
    pub word: u32,
}

impl From<JoinKey> for layout::join {
    fn from(JoinKey { source, group, upstream, word }: JoinKey) -> Self {
        Self { source: source.into(), group: group.into(), upstream: upstream.into(), word }
    }
}
