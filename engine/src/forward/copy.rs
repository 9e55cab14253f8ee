//! Replication: N outputs take N-1 copies, and the last leaves in the frame that arrived.

use af_xdp::Frame;

use super::Pass;
use super::stamp::{Admit, Stamp};
use crate::counters::TrafficCounter;
use crate::fate::DropReason;
use crate::table::{Fanout, Output};

/// What of a frame goes behind each header.
#[derive(Clone, Copy)]
pub(super) struct Body {
    /// Bytes at the front that the header replaces.
    pub skip: usize,
    /// Bytes that do not count against the MTU.
    pub allowance: usize,
    /// Picks among ECMP outputs.
    pub selector: u16,
    /// The frame is needed afterwards, so it may not be sent itself.
    pub keep: bool,
}

impl Body {
    pub const WHOLE: Self = Self { skip: 0, allowance: 0, selector: 0, keep: false };
}

impl Pass<'_> {
    /// Sends the body out of each selected output. Unless it is kept, `frame` may be empty on return.
    #[inline]
    pub(super) fn replicate(
        &mut self,
        fanout: &Fanout,
        frame: &mut Frame,
        body: Body,
        stamp: &impl Stamp,
    ) {
        let Some((input, counters)) = fanout.tally.row(self.worker).split_first() else { return };
        input.add(1, self.arrival.len);
        if fanout.down > 0 {
            self.arrival_counters().drop(DropReason::BranchDown, fanout.down as usize);
        }
        let bytes = frame.get(body.skip..).unwrap_or_default();
        let size = bytes.len() - body.allowance;
        // Each output waits for the next, since only then is it known not to be the last.
        let mut last = None;
        for (output, counter) in fanout.outputs.iter().zip(counters) {
            if !output.share.contains(body.selector) {
                continue;
            }
            match stamp.admit(output) {
                Admit::Skip => {}
                Admit::Drop(reason) => self.drop_copy(output, reason),
                Admit::Yes if size > output.room as usize => {
                    self.drop_copy(output, DropReason::TooBig)
                }
                Admit::Yes => {
                    if let Some((output, counter)) = last.replace((output, counter)) {
                        self.send_copy(output, counter, bytes, stamp);
                    }
                }
            }
        }
        let Some((output, counter)) = last else { return };
        if body.keep || bytes.is_empty() || output.header.len() > frame.headroom() + body.skip {
            self.send_copy(output, counter, bytes, stamp);
        } else {
            frame.trim_front(body.skip);
            self.send_in_place(output, counter, std::mem::take(frame), stamp);
        }
    }

    #[inline(always)]
    fn send_copy(
        &mut self,
        output: &Output,
        counter: &TrafficCounter,
        body: &[u8],
        stamp: &impl Stamp,
    ) {
        let Some(mut frame) = self.outbox.take_frame(self.ports) else {
            return self.drop_copy(output, DropReason::NoFrame);
        };
        let (header_len, len) = (output.header.len(), output.header.len() + body.len());
        if len > frame.len() {
            self.outbox.pool.give(frame);
            return self.drop_copy(output, DropReason::TooBig);
        }
        output.header.write_loosely(&mut frame);
        frame.truncate(len);
        let (header, rest) = frame.split_at_mut(header_len);
        stamp.apply(header, &output.header, body.len());
        rest.copy_from_slice(body);
        counter.add(1, len);
        self.outbox.push(output.port, frame, self.ports);
    }

    #[inline]
    fn send_in_place(
        &mut self,
        output: &Output,
        counter: &TrafficCounter,
        mut frame: Frame,
        stamp: &impl Stamp,
    ) {
        let (header_len, body_len) = (output.header.len(), frame.len());
        let has_room = frame.grow_front(header_len);
        debug_assert!(has_room);
        let header = &mut frame[..header_len];
        header.copy_from_slice(output.header.bytes());
        stamp.apply(header, &output.header, body_len);
        counter.add(1, frame.len());
        self.outbox.push(output.port, frame, self.ports);
    }

    #[cold]
    fn drop_copy(&self, output: &Output, reason: DropReason) {
        self.counters.port(output.port).drop(reason, 1);
    }
}
