//! Unicast SRv6: End, End.X and End.B6.Encaps.Red, with PSP and USD (RFC 8986 4.1, 4.2, 4.14, 4.16).

use af_xdp::Frame;

use super::copy::{Body, Content};
use super::icmp::{IcmpError, Reply};
use super::pass::{Next, Pass};
use super::rewrite::{Srv6Root, Unicast};
use crate::outcome::{DropReason, KernelReason};
use crate::table::{Endpoint, Fanout, Route, SidAction};
use crate::wire::extensions::{Extensions, Routing, srh};
use crate::wire::flow_hash;
use crate::wire::ip::{self, Ip, V6_HEADER_LEN, Version, v6};

/// The Hop Limit of the header that a Binding SID adds.
const BINDING_HOP_LIMIT: u8 = 64;

impl<'a> Pass<'a> {
    pub(super) fn endpoint(
        &mut self,
        endpoint: &Endpoint,
        packet: &mut Frame,
        ip: &Ip,
    ) -> Next<'a> {
        let extensions = Extensions::parse(packet)?;
        let is_final = extensions.routing.is_none();
        if let Some(option) =
            extensions.unknown_option.filter(|option| is_final || !option.for_final_destination)
        {
            return Err(self.refuse_option(packet, option, false));
        }
        let Some(routing) = extensions.routing else {
            return self.ultimate_segment(endpoint, packet, &extensions);
        };
        self.advance(packet, ip, routing)?;
        if endpoint.psp && routing.segments_left == 1 {
            remove_srh(packet, routing);
        }
        match self.next_local_sid(endpoint, packet, Version::V6) {
            None => self.send_on(endpoint, packet, Version::V6).map(|()| None),
            local => Ok(local),
        }
    }

    /// Steps S05 to S14 of End.
    fn advance(&mut self, packet: &mut [u8], ip: &Ip, routing: Routing) -> Result<(), DropReason> {
        let field = |field| IcmpError::BadField { offset: routing.offset + field };
        let (error, reason) = match routing.next_segment(packet) {
            _ if !routing.is_srh => (field(srh::ROUTING_TYPE), DropReason::UnknownHeader),
            _ if ip.ttl <= 1 => (IcmpError::HopLimitExceeded, DropReason::TtlExpired),
            None => (field(srh::SEGMENTS_LEFT), DropReason::Malformed),
            Some(next) => {
                packet[v6::HOP_LIMIT] -= 1;
                packet[routing.offset + srh::SEGMENTS_LEFT] -= 1;
                packet[v6::DESTINATION].copy_from_slice(&next.octets());
                return Ok(());
            }
        };
        self.send_icmp(error, packet, Reply::Routed);
        Err(reason)
    }

    fn ultimate_segment(
        &mut self,
        endpoint: &Endpoint,
        packet: &mut Frame,
        extensions: &Extensions,
    ) -> Next<'a> {
        let Some(version) =
            Version::of_protocol(extensions.payload_protocol).filter(|_| endpoint.usd)
        else {
            self.send_icmp(
                IcmpError::UpperLayer { offset: extensions.payload_offset },
                packet,
                Reply::Routed,
            );
            return Err(DropReason::UnknownPayload);
        };
        packet.trim_front(extensions.payload_offset);
        let inner = Ip::parse(packet, version)?;
        packet.truncate(inner.len);
        if let Some(local) = self.next_local_sid(endpoint, packet, version) {
            return Ok(Some(local));
        }
        // No Time Exceeded: the inner packet may be one of many copies (RFC 9524 2.2.3).
        if inner.ttl <= 1 {
            return Err(DropReason::TtlExpired);
        }
        inner.set_ttl(packet, inner.ttl - 1);
        self.send_on(endpoint, packet, version).map(|()| None)
    }

    fn next_local_sid(
        &self,
        endpoint: &Endpoint,
        packet: &[u8],
        version: Version,
    ) -> Option<&'a SidAction> {
        if endpoint.adjacencies.is_some() || version != Version::V6 {
            return None;
        }
        self.tables.sids.get(&ip::v6_addresses(packet).ok()?.1)
    }

    fn send_on(
        &mut self,
        endpoint: &Endpoint,
        packet: &mut Frame,
        version: Version,
    ) -> Result<(), DropReason> {
        if let Some(adjacencies) = &endpoint.adjacencies {
            return self.send_unicast(adjacencies, packet, version, endpoint.encapsulates);
        }
        let (source, destination) = ip::addresses(packet, version)?;
        let routable = ip::is_routable_unicast(source) && ip::is_routable_unicast(destination);
        match self.tables.routes.find(destination).filter(|_| routable) {
            Some(Route::Via(paths)) => self.send_unicast(paths, packet, version, false),
            Some(Route::Kernel) if self.ports.route_by_kernel(packet) => {
                self.arrival_counters().pass(KernelReason::SlowPath);
                Ok(())
            }
            Some(Route::Kernel) => Err(DropReason::SlowPathFull),
            Some(Route::Unreachable) | None => Err(DropReason::NoRoute),
        }
    }

    fn send_unicast(
        &mut self,
        paths: &Fanout,
        packet: &mut Frame,
        version: Version,
        encapsulates: bool,
    ) -> Result<(), DropReason> {
        let (ip, node, paths) =
            (Ip::parse(packet, version)?, &self.tables.node, paths.under(self.failures));
        let hash = match version {
            _ if !paths.hashed && !encapsulates => 0,
            Version::V4 => flow_hash::of_ip(node.hash_seed, packet, &ip),
            Version::V6 => flow_hash::of_srv6(node.hash_seed, packet, &ip),
        };
        let body = Body {
            selector: paths.selector(|| (hash, node.classes.of_dscp(ip.dscp))),
            content: Content::Ip,
            ..Body::WHOLE
        };
        if version == Version::V6 {
            self.report_too_big(paths, packet, 0, body.selector);
        }
        if encapsulates {
            self.replicate(
                paths,
                packet,
                body,
                &Srv6Root::new(ip.dscp, hash, BINDING_HOP_LIMIT, version.protocol()),
            );
        } else {
            self.replicate(paths, packet, body, &Unicast { ethertype: version.ethertype() });
        }
        Ok(())
    }
}

/// The headers in front move up to the payload, which is the shorter move.
fn remove_srh(packet: &mut Frame, routing: Routing) {
    packet[routing.named_at] = packet[routing.offset];
    let payload_len = (packet.len() - V6_HEADER_LEN - routing.len) as u16;
    packet[v6::PAYLOAD_LEN].copy_from_slice(&payload_len.to_be_bytes());
    packet.copy_within(..routing.offset, routing.len);
    packet.trim_front(routing.len);
}
