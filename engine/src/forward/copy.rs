//! Replication: N outputs take N-1 copies, and the last leaves in the frame that arrived.
//!
//! Outputs come in runs whose headers differ only in what is ready-made. A run is checked, rewritten
//! and counted once, for its last output. The others are clones of that frame.

use af_xdp::Frame;

use super::pass::Pass;
use super::rewrite::{HeaderRewrite, Verdict};
use crate::outcome::DropReason;
use crate::table::{Fanout, Header, Output, Selector};

/// What a body starts with, which decides whether it can be fragmented.
#[derive(Clone, Copy)]
pub(super) enum Content {
    /// It is not looked into.
    Opaque,
    /// It is an IP packet, or under MPLS it may be one.
    Ip,
    /// It is the rest of a label stack, with what may be an IP packet under that.
    Labels,
}

/// What of a frame goes behind each header.
#[derive(Clone, Copy)]
pub(super) struct Body {
    /// Bytes at the front that the header replaces.
    pub skip: usize,
    /// Bytes that do not count against the MTU.
    pub allowance: usize,
    pub content: Content,
    /// Picks among ECMP outputs.
    pub selector: Selector,
    /// The frame is needed afterwards, so it may not be sent itself.
    pub keep: bool,
}

impl Body {
    pub const WHOLE: Self = Self {
        skip: 0,
        allowance: 0,
        content: Content::Opaque,
        selector: Selector::ANY,
        keep: false,
    };
}

impl Pass<'_> {
    /// Sends the body out of each selected output. Unless it is kept, `frame` may be empty on return.
    #[inline(always)]
    pub(super) fn replicate(
        &mut self,
        fanout: &Fanout,
        frame: &mut Frame,
        body: Body,
        rewrite: &impl HeaderRewrite,
    ) {
        let Some((input, counters)) = fanout.stats.row(self.worker).split_first() else { return };
        input.add(1, self.arrival.len);
        if fanout.down > 0 {
            self.arrival_counters().drop(DropReason::BranchDown, fanout.down as usize);
        }
        let (size, mut rest) = (frame.len() - body.skip - body.allowance, &fanout.outputs[..]);
        for counter in counters {
            let Some((run, after)) =
                rest.first().and_then(|first| rest.split_at_checked(first.run.into()))
            else {
                break;
            };
            let Some((last, others)) = run.split_last() else { break };
            rest = after;
            if !fanout.selects(last, body.selector, self.failures) {
                continue;
            }
            let made = match rewrite.verdict(last) {
                Verdict::Skip => continue,
                Verdict::Drop(reason) => Err(reason),
                Verdict::Send if size > last.room as usize => {
                    let oversized = (body.content, size - last.room as usize);
                    self.send_oversized(
                        (run, counter),
                        &mut frame[body.skip..],
                        oversized,
                        rewrite,
                    );
                    continue;
                }
                Verdict::Send if !self.outbox.reserve(run.len(), self.ports) => {
                    Err(DropReason::NoFrame)
                }
                Verdict::Send => {
                    let is_last = !body.keep
                        && !rest
                            .iter()
                            .any(|later| fanout.selects(later, body.selector, self.failures));
                    let reused =
                        if is_last { reuse(frame, body.skip, last, rewrite) } else { None };
                    if let Some(reused) = reused {
                        Ok(reused)
                    } else {
                        let body = &frame[body.skip..];
                        self.new_copy(last, rewrite, body.len(), |copy| copy.copy_from_slice(body))
                    }
                }
            };
            match made {
                Ok(model) => {
                    counter.add(1, model.len());
                    self.outbox.push_run(others, last, model);
                }
                Err(reason) => self.drop_copies(run, reason, 0),
            }
        }
    }

    /// Returns a new frame with the output's header, and a body that `write_body` fills in.
    #[inline]
    pub(super) fn new_copy(
        &mut self,
        output: &Output,
        rewrite: &(impl HeaderRewrite + ?Sized),
        body_len: usize,
        write_body: impl FnOnce(&mut [u8]),
    ) -> Result<Frame, DropReason> {
        let mut frame = self.outbox.pool.take().ok_or(DropReason::NoFrame)?;
        let (header_len, len) = (output.header.len(), output.header.len() + body_len);
        if len > frame.len() {
            self.outbox.pool.give(frame);
            return Err(DropReason::TooBig);
        }
        output.header.write_loosely(&mut frame);
        frame.truncate(len);
        let (header, rest) = frame.split_at_mut(header_len);
        rewrite.apply(header, &output.header, body_len);
        write_body(rest);
        Ok(frame)
    }

    #[cold]
    pub(super) fn drop_copies(&self, run: &[Output], reason: DropReason, excess: usize) {
        run.iter().for_each(|output| self.count_drop(output.port, reason, excess));
    }
}

/// Takes `frame` and gives it the output's header, if there is room in front of the body.
#[inline(always)]
fn reuse(
    frame: &mut Frame,
    skip: usize,
    output: &Output,
    rewrite: &impl HeaderRewrite,
) -> Option<Frame> {
    let (header_len, body_len) = (output.header.len(), frame.len() - skip);
    // The clones are made from a whole window, which a short frame at the end of its chunk lacks.
    if !frame.has_tailroom(Header::INLINE) || !frame.resize_front(skip, header_len) {
        return None;
    }
    let header = &mut frame[..header_len];
    output.header.write_exactly(header);
    rewrite.apply(header, &output.header, body_len);
    Some(std::mem::take(frame))
}
