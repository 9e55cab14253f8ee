//! SR-MPLS (RFC 9524 2.1).

use af_xdp::Frame;

use super::copy::{Body, Content};
use super::label_stack::Active;
use super::oam;
use super::pass::{MAX_POPS, Pass};
use super::rewrite::Labels;
use crate::outcome::{DropReason, KernelReason, Outcome};
use crate::table::{self, Context, LabelAction, Leaf, Tree};
use crate::wire::mpls::{ENTRY_LEN, Entry};
use crate::wire::{Label, ethernet, flow_hash};

impl<'a> Pass<'a> {
    /// `frame` starts at its Ethernet header.
    #[inline]
    pub(super) fn mpls(&mut self, frame: &mut Frame) -> Result<(), Outcome> {
        let active = self.active_label(frame, ethernet::HEADER_LEN)?.ok_or(KernelReason::Host)?;
        let action = active.action.ok_or(KernelReason::UnknownLabel)?;
        frame.trim_front(active.offset);
        Ok(self.act_on_label(frame, active.entry, action)?)
    }

    /// `packet` starts at `entry`.
    #[inline]
    fn act_on_label(
        &mut self,
        packet: &mut Frame,
        mut entry: Entry,
        mut action: &'a LabelAction,
    ) -> Result<(), DropReason> {
        for _ in 0..=MAX_POPS {
            self.arrival.entry = Some(table::Entry::Label(entry.label()));
            if entry.ttl() <= 1 {
                return self.expire(packet, entry);
            }
            let tree = match action {
                LabelAction::Replicate(tree) => tree,
                LabelAction::Deliver(delivery) => {
                    strip_context(packet, entry)?;
                    return self.deliver(delivery, packet, None, entry.ttl());
                }
                LabelAction::Inactive | LabelAction::Local => return Err(DropReason::NoActivePath),
            };
            self.replicate_labelled(tree, packet, entry);
            let Some(leaf) = &tree.leaf else {
                return if tree.branches.is_empty() { Err(DropReason::NoOutput) } else { Ok(()) };
            };
            match self.leave_labelled(leaf, packet, entry)? {
                Some(inner) => (entry, action) = inner,
                None => return Ok(()),
            }
        }
        Err(DropReason::StackTooDeep)
    }

    #[inline]
    fn replicate_labelled(&mut self, tree: &Tree, packet: &mut Frame, entry: Entry) {
        let (branches, node) = (tree.branches.under(self.failures), &self.tables.node);
        let exposed = if branches.exposes_body && entry.is_bottom() {
            flow_hash::ip_under_labels(&packet[ENTRY_LEN..]).map(|ip| ip.version.ethertype())
        } else {
            Some(ethernet::MPLS)
        };
        let bits = entry.bits_of_copies();
        let selector = branches.selector(|| {
            (flow_hash::of_mpls(node.hash_seed, packet), node.classes.of_tc((entry.0 >> 9) as u8))
        });
        let body = Body {
            skip: ENTRY_LEN,
            content: Content::under(entry),
            selector,
            keep: tree.leaf.is_some(),
            ..Body::WHOLE
        };
        self.replicate(branches, packet, body, &Labels { bits, exposed });
    }

    /// Pops the Replication-SID and delivers. A shared segment may instead uncover a label of this
    /// node, which is returned with `packet` trimmed to it.
    fn leave_labelled(
        &mut self,
        leaf: &Leaf,
        packet: &mut Frame,
        entry: Entry,
    ) -> Result<Option<(Entry, &'a LabelAction)>, DropReason> {
        let Some(next) = pop(packet, entry)? else {
            if oam::is_echo_request(packet) {
                return self.punt_echo(packet, Some((entry, 1))).map(|()| None);
            }
            let delivery = leaf.service(Context::None).ok_or(DropReason::UnknownContext)?;
            return self.deliver(delivery, packet, None, entry.ttl()).map(|()| None);
        };
        if let Some(delivery) = leaf.service(Context::Label(next.label())) {
            strip_context(packet, next)?;
            return self.deliver(delivery, packet, None, entry.ttl()).map(|()| None);
        }
        if leaf.shared
            && let Some(Active { offset, entry, action: Some(action) }) =
                self.active_label(packet, 0)?
        {
            packet.trim_front(offset);
            return Ok(Some((entry, action)));
        }
        Err(DropReason::UnknownContext)
    }
}

/// Removes `top`, and any entropy label pairs and explicit nulls under it. Returns the next entry.
fn pop(packet: &mut Frame, mut top: Entry) -> Result<Option<Entry>, DropReason> {
    let mut is_entropy = false;
    loop {
        packet.trim_front(ENTRY_LEN);
        if top.is_bottom() {
            return Ok(None);
        }
        top = Entry::read(packet, 0)?;
        if is_entropy || top.label() == Label::ENTROPY_INDICATOR {
            is_entropy = !is_entropy;
        } else if !top.label().is_explicit_null() {
            return Ok(Some(top));
        }
    }
}

/// A service label must be the last that means anything.
fn strip_context(packet: &mut Frame, context: Entry) -> Result<(), DropReason> {
    pop(packet, context)?.map_or(Ok(()), |_| Err(DropReason::UnknownContext))
}
