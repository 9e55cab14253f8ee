//! ICMPv6 errors (RFC 4443).

use std::net::Ipv6Addr;

use etherparse::{Icmpv6Header, Icmpv6Type, IpNumber, Ipv6Header};

use super::pass::Pass;
use crate::outcome::DropReason;
use crate::table::{Fanout, PortId, Route, Selector};
use crate::wire::MacAddr;
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::extensions::{Extensions, UnknownOption};
use crate::wire::ip::{self, V6_HEADER_LEN, protocol};

const MINIMUM_MTU: usize = 1280;
const HEADER_LEN: usize = 8;
const HOP_LIMIT: u8 = 64;
const REDIRECT: u8 = 137;

#[derive(Clone, Copy)]
pub(super) enum IcmpError {
    TooBig { mtu: usize },
    HopLimitExceeded,
    BadField { offset: usize },
    UnknownOption { offset: usize },
    UpperLayer { offset: usize },
}

impl IcmpError {
    fn message(self) -> Icmpv6Type {
        let (type_u8, code_u8, value) = match self {
            Self::TooBig { mtu } => (2, 0, mtu),
            Self::HopLimitExceeded => (3, 0, 0),
            Self::BadField { offset } => (4, 0, offset),
            Self::UnknownOption { offset } => (4, 2, offset),
            Self::UpperLayer { offset } => (4, 4, offset),
        };
        Icmpv6Type::Unknown { type_u8, code_u8, bytes5to8: (value as u32).to_be_bytes() }
    }
}

/// The path that an ICMPv6 message takes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Reply {
    /// The message follows the routes, or goes back to the sending neighbor if they lead to no port
    /// of ours.
    Routed,
    /// The message goes back to the sending neighbor, since a service's sources are outside our
    /// routes.
    Back,
}

impl Pass<'_> {
    /// Sends one Packet Too Big, for the tightest output that `packet` exceeds, if there is one.
    /// The outputs' headers replace its first `skip` bytes.
    #[inline]
    pub(super) fn report_too_big(
        &mut self,
        fanout: &Fanout,
        packet: &[u8],
        skip: usize,
        selector: Selector,
    ) {
        if let Some(mtu) = self.exceeded_mtu(fanout, packet, skip, selector) {
            self.send_icmp(IcmpError::TooBig { mtu }, packet, Reply::Routed);
        }
    }

    /// Returns the longest body that fits each of the outputs that `selector` picks.
    pub(super) fn room_of(&self, branches: &Fanout, selector: Selector) -> usize {
        let rooms = branches.selected(selector, self.failures).map(|output| output.room);
        rooms.min().unwrap_or(u32::MAX) as usize
    }

    /// Returns the longest packet that fits every selected output, if `packet` is longer.
    #[inline]
    pub(super) fn exceeded_mtu(
        &self,
        fanout: &Fanout,
        packet: &[u8],
        skip: usize,
        selector: Selector,
    ) -> Option<usize> {
        if packet.len() <= fanout.min_room as usize + skip {
            return None;
        }
        Some(self.room_of(fanout, selector) + skip).filter(|&mtu| packet.len() > mtu)
    }

    /// RFC 8200 4.2. A Replication-SID counts as a multicast address here (RFC 9524 2.2.3).
    #[cold]
    pub(super) fn refuse_option(
        &mut self,
        packet: &[u8],
        option: UnknownOption,
        replicated: bool,
    ) -> DropReason {
        if option.action == 0b10 || option.action == 0b11 && !replicated {
            self.send_icmp(
                IcmpError::UnknownOption { offset: option.offset },
                packet,
                Reply::Routed,
            );
        }
        DropReason::UnknownHeader
    }

    #[cold]
    pub(super) fn send_icmp(&mut self, error: IcmpError, invoking: &[u8], reply: Reply) {
        let Ok((sender, addressed)) = ip::v6_addresses(invoking) else { return };
        let node = self.tables.node;
        let source = match node.icmp_source {
            None if reply == Reply::Back => link_local_address(self.arrival.port.mac),
            configured => configured.unwrap_or(addressed),
        };
        if sender.is_unspecified()
            || sender.is_multicast()
            || source.is_multicast()
            || is_error(invoking)
        {
            return;
        }
        if !self.icmp_limit.allows(self.ports.now(), node.icmp_errors_per_second) {
            return;
        }
        let quoted = &invoking[..invoking.len().min(MINIMUM_MTU - V6_HEADER_LEN - HEADER_LEN)];
        self.send_message((source, sender), error.message(), quoted, reply);
    }

    pub(super) fn send_message(
        &mut self,
        (source, receiver): (Ipv6Addr, Ipv6Addr),
        kind: Icmpv6Type,
        body: &[u8],
        reply: Reply,
    ) {
        let (source, destination) = (source.octets(), receiver.octets());
        let Ok(message) = Icmpv6Header::with_checksum(kind, source, destination, body) else {
            return;
        };
        let header = Ipv6Header {
            payload_length: (HEADER_LEN + body.len()) as u16,
            next_header: IpNumber::IPV6_ICMP,
            hop_limit: HOP_LIMIT,
            source,
            destination,
            ..Ipv6Header::default()
        };
        let (port, link) = self.next_hop_to(receiver, reply);
        let Some(mut frame) = self.outbox.take_frame(self.ports) else { return };
        link.write(&mut frame);
        let mut len = link.header_len();
        for part in [&header.to_bytes()[..], &message.to_bytes()[..], body] {
            frame[len..][..part.len()].copy_from_slice(part);
            len += part.len();
        }
        frame.truncate(len);
        self.outbox.push(port, frame);
    }

    fn next_hop_to(&self, destination: Ipv6Addr, reply: Reply) -> (PortId, Ethernet) {
        if reply == Reply::Routed
            && !destination.is_unicast_link_local()
            && let Some(Route::Via(paths)) = self.tables.routes.find(destination.into())
            && let Some(output) = paths.outputs.first()
            && let Ok(link) = Ethernet::parse(output.header.bytes())
        {
            return (output.port, link);
        }
        let arrival = &self.arrival;
        let tag = Some(arrival.vlan).filter(|&vlan| vlan != 0);
        (
            arrival.id,
            Ethernet {
                destination: arrival.from,
                source: arrival.port.mac,
                tag,
                ethertype: ethernet::IPV6,
            },
        )
    }
}

/// Returns the address that an interface forms from its MAC address (RFC 4291 appendix A).
fn link_local_address(MacAddr([a, b, c, d, e, f]): MacAddr) -> Ipv6Addr {
    [0xfe, 0x80, 0, 0, 0, 0, 0, 0, a ^ 2, b, c, 0xff, 0xfe, d, e, f].into()
}

/// An error is never answered with another (RFC 4443 2.4 e).
fn is_error(packet: &[u8]) -> bool {
    Extensions::parse(packet).is_ok_and(|extensions| {
        extensions.payload_protocol == protocol::ICMPV6
            && matches!(packet.get(extensions.payload_offset), Some(..128 | &REDIRECT))
    })
}
