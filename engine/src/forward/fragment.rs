//! Copies that exceed an MTU: IPv4 is fragmented where it may be (RFC 3032 3.4), and the rest is
//! dropped. Only the outputs that the packet does not fit get fragments (RFC 3032 3.3).

use super::copy::Content;
use super::pass::Pass;
use super::rewrite::HeaderRewrite;
use crate::counters::TrafficCounter;
use crate::outcome::DropReason;
use crate::table::Output;
use crate::wire::ip::{self, Ip, Version};
use crate::wire::mpls::{self, Entry};
use crate::wire::{fragments, partial_checksum};

impl Content {
    /// Returns where an IPv4 packet starts in `body`, and its header.
    fn find_ipv4(self, body: &[u8]) -> Option<(usize, Ip)> {
        let start = match self {
            Self::Opaque => return None,
            Self::Ip => 0,
            Self::Labels => mpls::stack_len(body)?,
        };
        // An Ethernet payload may start with a 4 too (RFC 4928), so the length and the checksum must
        // agree. An echo request is there to find the MTU.
        let ip = Ip::parse(&body[start..], Version::V4).ok()?;
        let is_echo = ip::destination_of(&body[start..])?.is_loopback();
        (start + ip.len == body.len() && !is_echo).then_some((start, ip))
    }

    /// Returns what follows `entry` in a packet.
    #[inline(always)]
    pub(super) fn under(entry: Entry) -> Self {
        if entry.is_bottom() { Self::Ip } else { Self::Labels }
    }
}

impl Pass<'_> {
    /// Handles a body that is `excess` bytes too long for a run of outputs.
    #[cold]
    #[inline(never)]
    pub(super) fn send_oversized(
        &mut self,
        (run, counter): (&[Output], &TrafficCounter),
        body: &mut [u8],
        (content, excess): (Content, usize),
        rewrite: &dyn HeaderRewrite,
    ) {
        let Some((last, others)) = run.split_last() else { return };
        let parts = content.find_ipv4(body).and_then(|(start, ip)| {
            let (labels, packet) = body.split_at_mut(start);
            // No later router could finish the checksum of a fragment.
            if self.arrival.port.is_virtual {
                partial_checksum::finish(packet, &ip);
            }
            Some((&*labels, fragments::split(packet, &ip, ip.len.checked_sub(excess)?)?))
        });
        let Some((labels, parts)) = parts else {
            return self.drop_copies(run, DropReason::TooBig, excess);
        };
        for fragment in parts {
            let len = labels.len() + fragment.len();
            let made = match self.outbox.reserve(run.len(), self.ports) {
                true => self.new_copy(last, rewrite, len, |body| {
                    body[..labels.len()].copy_from_slice(labels);
                    fragment.write(&mut body[labels.len()..]);
                }),
                false => Err(DropReason::NoFrame),
            };
            match made {
                Ok(model) => {
                    counter.add(1, model.len());
                    self.outbox.push_run(others, last, model);
                }
                Err(reason) => return self.drop_copies(run, reason, 0),
            }
        }
    }
}
