//! At a root: untagged IP multicast that gets the same kind of header on every branch.

use af_xdp::Frame;

use super::Run;
use crate::forward::pass::Pass;
use crate::forward::rewrite::{HeaderRewrite, Labels, ONE_IPV6_HEADER, ONE_LABEL, Srv6Root};
use crate::table::{Encapsulation, Header, PortState};
use crate::wire::ethernet::{self, HEADER_LEN};
use crate::wire::flow_hash;
use crate::wire::ip::{Ip, Version};
use crate::wire::mpls::ENTRY_LEN;

/// A Tree-SID with a service label under it, or a steering label above it.
const TWO_LABELS: usize = ONE_LABEL + ENTRY_LEN;

impl Pass<'_> {
    /// The frame must come from a port that has an IP service.
    #[inline(always)]
    pub(in crate::forward) fn try_encapsulate(
        &mut self,
        frame: &mut Frame,
        state: &PortState,
    ) -> Option<()> {
        let link = frame.first_chunk::<HEADER_LEN>().filter(|link| link[0] & 1 == 1)?;
        match u16::from_be_bytes([link[12], link[13]]) {
            ethernet::IPV4 => self.encapsulate_ip(frame, state, Version::V4),
            ethernet::IPV6 => self.encapsulate_ipv6(frame, state),
            _ => None,
        }
    }

    /// Inlined beside IPv4, the two would be merged into code that tests the version at every step.
    #[inline(never)]
    fn encapsulate_ipv6(&mut self, frame: &mut Frame, state: &PortState) -> Option<()> {
        self.encapsulate_ip(frame, state, Version::V6)
    }

    #[inline(always)]
    fn encapsulate_ip(
        &mut self,
        frame: &mut Frame,
        state: &PortState,
        version: Version,
    ) -> Option<()> {
        let packet = frame.get(HEADER_LEN..)?;
        let slot = self.find_ip_service(packet, version, 0, state)?;
        let ingress = self.tables.services.get(slot.0 as usize).filter(|it| it.local.is_none())?;
        let ip = self.finished_ip(packet, version).filter(|ip| ip.ttl > 1)?;
        let run = self.run(&ingress.branches, ip.len)?;
        let ttl = ingress.ttl.of(Some(ip.ttl - 1));
        let labels = || Labels::at_root(ip.dscp, ttl, Some(version));
        match (ingress.encapsulation, usize::from(ingress.branches.plain_len)) {
            (Encapsulation::Mpls, ONE_LABEL) => {
                self.push_header::<ONE_LABEL>(&run, frame, ip, &labels())
            }
            (Encapsulation::Mpls, TWO_LABELS) => {
                self.push_header::<TWO_LABELS>(&run, frame, ip, &labels())
            }
            (Encapsulation::Srv6, ONE_IPV6_HEADER) => {
                let hash = flow_hash::of_ip(self.tables.node.hash_seed, packet, &ip);
                let rewrite = Srv6Root::new(ip.dscp, hash, ttl, version.protocol());
                self.push_header::<ONE_IPV6_HEADER>(&run, frame, ip, &rewrite)
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn push_header<const HEADER: usize>(
        &mut self,
        run: &Run,
        frame: &mut Frame,
        ip: Ip,
        rewrite: &impl HeaderRewrite,
    ) -> Option<()> {
        frame.window::<{ Header::INLINE }>().filter(|_| frame.headroom() >= HEADER - HEADER_LEN)?;
        self.outbox.try_reserve(run.outputs.len())?;
        run.count(frame.len(), HEADER + ip.len);
        let mut frame = std::mem::take(frame);
        let packet = &mut frame[HEADER_LEN..];
        ip.decrement_ttl(packet);
        frame.truncate(HEADER_LEN + ip.len);
        assert!(frame.resize_front(HEADER_LEN, HEADER), "the headroom was checked");
        let header = &mut frame[..HEADER];
        run.last.header.write_exactly(header);
        rewrite.apply(header, &run.last.header, ip.len);
        self.outbox.push_run(run.others, run.last, frame);
        Some(())
    }
}
