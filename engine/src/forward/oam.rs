//! Pings: MPLS echo requests (RFC 8029 4.4), which the control thread answers, and ICMPv6 ones to a leaf's
//! Replication-SID (RFC 9524 2.2.2), which are answered here.

use std::net::IpAddr;

use etherparse::{Icmpv6Slice, Icmpv6Type};

use super::icmp::Reply;
use super::pass::{MAX_POPS, Pass};
use super::ports::EchoArrival;
use crate::outcome::{DropReason, KernelReason, Outcome};
use crate::table::Port;
use crate::wire::ethernet::{self, Ethernet};
use crate::wire::extensions::Extensions;
use crate::wire::ip::{self, Ip, Version, protocol};
use crate::wire::mpls::{self, ENTRY_LEN, Entry};

/// Returns whether `packet` is an MPLS echo request. The test is strict, since an Ethernet payload
/// may begin as an IP header does.
#[inline]
pub(super) fn is_echo_request(packet: &[u8]) -> bool {
    let is_loopback = |destination: IpAddr| matches!(destination.to_canonical(), IpAddr::V4(address) if address.is_loopback());
    ip::destination_of(packet).is_some_and(is_loopback)
        && udp_port(packet) == Some(EchoArrival::UDP_PORT)
}

#[cold]
fn udp_port(packet: &[u8]) -> Option<u16> {
    let ip = Ip::parse(packet, Version::of_packet(packet).ok()?).ok()?;
    let (kind, offset) = match ip.version {
        Version::V4 => (ip.protocol, ip.header_len),
        Version::V6 => Extensions::parse(packet)
            .map(|found| (found.payload_protocol, found.payload_offset))
            .ok()?,
    };
    packet
        .get(offset + 2..)?
        .first_chunk()
        .map(|port| u16::from_be_bytes(*port))
        .filter(|_| kind == protocol::UDP)
}

/// Returns what is under a label stack, and the stack's depth.
fn under(stack: &[u8]) -> Option<(&[u8], u8)> {
    let len = mpls::stack_len(stack).filter(|&len| len <= 2 * MAX_POPS * ENTRY_LEN)?;
    Some((&stack[len..], (len / ENTRY_LEN) as u8))
}

impl Pass<'_> {
    fn admit_ping(&mut self) -> Result<(), DropReason> {
        self.oam_limit
            .allows(self.ports.now(), self.tables.node.oam_per_second)
            .then_some(())
            .ok_or(DropReason::OamRateLimit)
    }

    #[cold]
    pub(super) fn punt_echo(
        &mut self,
        packet: &[u8],
        label: Option<(Entry, u8)>,
    ) -> Result<(), DropReason> {
        self.admit_ping()?;
        let depth = label.map_or(1, |(_, depth)| depth);
        let arrival = EchoArrival {
            port: self.arrival.id,
            label: label.map(|(entry, _)| (entry.label(), entry.ttl())),
            depth,
        };
        if !self.ports.punt_echo(arrival, packet) {
            return Err(DropReason::SlowPathFull);
        }
        self.arrival_counters().pass(KernelReason::Oam);
        Ok(())
    }

    /// Punts an echo request whose TTL has run out, and drops any other such packet. `stack` starts
    /// at `entry`.
    #[cold]
    pub(super) fn expire(&mut self, stack: &[u8], entry: Entry) -> Result<(), DropReason> {
        let (packet, depth) = under(stack)
            .filter(|(packet, _)| is_echo_request(packet))
            .ok_or(DropReason::TtlExpired)?;
        self.punt_echo(packet, Some((entry, depth)))
    }

    /// Leaves a frame to the kernel for `reason`, unless it is an echo request.
    /// `bpf/programs/oam.h` lets such requests through to the workers.
    #[cold]
    pub(super) fn unless_echo_request(
        &mut self,
        frame: &[u8],
        reason: KernelReason,
    ) -> Result<(), Outcome> {
        let (link, Port { sr, mac, .. }) = (Ethernet::parse(frame)?, self.arrival.port);
        let payload = &frame[link.header_len()..];
        let found = match link.ethertype {
            _ if !sr || link.destination != mac || link.tag.is_some() => None,
            ethernet::IPV4 | ethernet::IPV6 => Some((payload, None)),
            ethernet::MPLS => match self.active_label(payload, 0)?.map(|active| active.entry) {
                Some(unknown) if unknown.ttl() > 1 || !unknown.is_bottom() => None,
                unknown => {
                    under(payload).map(|(packet, _)| (packet, unknown.map(|entry| (entry, 1))))
                }
            },
            _ => None,
        };
        let (packet, label) = found.filter(|(packet, _)| is_echo_request(packet)).ok_or(reason)?;
        Ok(self.punt_echo(packet, label)?)
    }

    /// `packet` is for a leaf's Replication-SID, and has ICMPv6 at `offset`. The checksum covers the
    /// destination, so of the leaves that get a replicated ping only the one that is meant answers.
    #[cold]
    pub(super) fn answer_ping(&mut self, packet: &[u8], offset: usize) -> Result<(), DropReason> {
        let (sender, sid) = ip::v6_addresses(packet)?;
        let message = Icmpv6Slice::from_slice(&packet[offset..]).or(Err(DropReason::Truncated))?;
        let Icmpv6Type::EchoRequest(echo) = message.icmp_type() else {
            return Err(DropReason::UnknownPayload);
        };
        if sender.is_unspecified() || sender.is_multicast() {
            return Err(DropReason::Malformed);
        }
        if !message.is_checksum_valid(sender.octets(), sid.octets()) {
            return Err(DropReason::BadChecksum);
        }
        self.admit_ping()?;
        self.send_message(
            (sid, sender),
            Icmpv6Type::EchoReply(echo),
            message.payload(),
            Reply::Routed,
        );
        Ok(())
    }
}
