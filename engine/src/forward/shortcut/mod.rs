//! Short cuts for the bulk of a router's traffic, in which every offset and length is a constant.
//!
//! Each takes only packets to which `classify` would do just what it does, and gives the same copies
//! and counts. It decides before it changes anything, and returns `None` for any other packet.

mod bud;
mod encapsulate;
mod swap;

pub(super) use self::swap::mac_word;
use super::pass::Pass;
use crate::counters::TrafficCounter;
use crate::table::{Fanout, Output};
use crate::wire::ip::{Ip, Version};
use crate::wire::partial_checksum;

/// A fanout whose outputs all get a copy of the packet in hand.
struct Run<'a> {
    outputs: &'a [Output],
    others: &'a [Output],
    last: &'a Output,
    /// The worker's counters of what enters the fanout, and of what each output sends.
    counters: &'a [TrafficCounter; 2],
}

impl Run<'_> {
    #[inline(always)]
    fn count(&self, arrival_len: usize, copy_len: usize) {
        self.counters[0].add(1, arrival_len);
        self.counters[1].add(1, copy_len);
    }
}

impl Pass<'_> {
    /// Returns the outputs of a plain fanout, if a body of `body_len` bytes fits them all.
    #[inline(always)]
    fn run<'a>(&self, fanout: &'a Fanout, body_len: usize) -> Option<Run<'a>> {
        if body_len > fanout.min_room as usize || fanout.is_diverted(self.failures) {
            return None;
        }
        let (outputs, counters) =
            (&fanout.outputs[..], fanout.stats.row(self.worker).first_chunk()?);
        let (last, others) = outputs.split_last()?;
        Some(Run { outputs, others, last, counters })
    }

    /// Parses a plain IP packet whose checksum needs no finishing.
    #[inline(always)]
    fn finished_ip(&self, packet: &[u8], version: Version) -> Option<Ip> {
        let ip = Ip::parse_plain(packet, version)?;
        let is_unfinished = self.arrival.port.is_virtual
            && partial_checksum::unfinished_field(packet, &ip).is_some();
        (!is_unfinished).then_some(ip)
    }
}
