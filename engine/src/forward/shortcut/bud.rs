//! At an MPLS bud: a label swapped on every branch, and an IP payload delivered to one port.

use af_xdp::{Frame, with_wide_vectors};

use super::swap::SwapMask;
use crate::forward::leaf::{delivered_ttl, link_of};
use crate::forward::pass::Pass;
use crate::forward::rewrite::{Deliver, HeaderRewrite, ONE_LABEL};
use crate::table::{Header, Leaf, Payload, Tree};
use crate::wire::ethernet::HEADER_LEN;
use crate::wire::ip::{self, Version};
use crate::wire::mpls::Entry;

impl Pass<'_> {
    /// `entry` is the frame's first label, which is the tree's and has not expired.
    #[inline(always)]
    pub(super) fn try_bud(
        &mut self,
        tree: &Tree,
        leaf: &Leaf,
        entry: Entry,
        frame: &mut Frame,
    ) -> Option<()> {
        match Version::of_packet(frame.get(ONE_LABEL..).filter(|_| entry.is_bottom())?).ok()? {
            Version::V4 => self.swap_and_deliver::<false>(tree, leaf, entry, frame),
            Version::V6 => self.swap_and_deliver::<true>(tree, leaf, entry, frame),
        }
    }

    #[inline(never)]
    fn swap_and_deliver<const IS_V6: bool>(
        &mut self,
        tree: &Tree,
        leaf: &Leaf,
        entry: Entry,
        frame: &mut Frame,
    ) -> Option<()> {
        let version = if IS_V6 { Version::V6 } else { Version::V4 };
        let delivery = leaf.without_context().filter(|it| it.payload == Payload::Ip)?;
        if usize::from(delivery.egress.plain_len) != HEADER_LEN {
            return None;
        }
        let (payload, len) = (&frame[ONE_LABEL..], frame.len());
        let ip = self.finished_ip(payload, version)?;
        let (source, group) = ip::addresses(payload, version).ok()?;
        let ttl = delivered_ttl(delivery, &ip, (source, group), entry.ttl()).ok()?;
        let (branches, egress) =
            (self.swapped_run::<ONE_LABEL>(tree, len)?, self.run(&delivery.egress, ip.len)?);
        frame.window::<{ Header::INLINE }>()?;
        self.outbox.try_reserve(branches.outputs.len() + 1)?;
        branches.count(len, len);
        egress.count(len, HEADER_LEN + ip.len);

        let mut frame = std::mem::take(frame);
        let (outbox, outputs, model) = (&mut *self.outbox, branches.outputs, &frame);
        with_wide_vectors(
            #[inline(always)]
            move || {
                if let Some(front) = model.window() {
                    outbox.push_clones::<ONE_LABEL>(outputs, SwapMask::MPLS.of(front), model);
                }
            },
        );
        frame.truncate(ONE_LABEL + ip.len);
        frame.trim_front(ONE_LABEL - HEADER_LEN);
        let (header, packet) = frame.split_at_mut(HEADER_LEN);
        ip.set_ttl(packet, ttl);
        egress.last.header.write_exactly(header);
        Deliver { link: link_of(group), entered_by: None, receivers: None }.apply(
            header,
            &egress.last.header,
            ip.len,
        );
        self.outbox.push(egress.last.port, frame);
        Some(())
    }
}
