//! Live-live: numbering packets at the root, and eliminating their second copies at a leaf (RFC 8964 4.2).

use af_xdp::Frame;
use treesid_bpf::{CONTROL_WORD_LEN, CopyOrder, NUMBER_MASK};

use super::copy::{Body, Content};
use super::pass::Pass;
use super::rewrite::{HeaderRewrite, Labels, Srv6Root};
use crate::outcome::DropReason;
use crate::table::{Encapsulation, Fanout, Header, Ingress, Sequencing};
use crate::wire::fragments;
use crate::wire::ip::{Ip, V6_HEADER_LEN, Version};

/// Where the last SID ends in a header with an SRH.
const LAST_SID_END: usize = V6_HEADER_LEN + 8 + 16;

/// What a root writes into the headers of its copies.
pub(super) enum RootRewrite {
    Mpls(Labels),
    Srv6(Srv6Root),
}

/// H.Encaps.Replicate, with a number in the argument of the context SID.
struct NumberedSrv6<'a>(&'a Srv6Root, u32);

impl HeaderRewrite for NumberedSrv6<'_> {
    #[inline(always)]
    fn apply(&self, bytes: &mut [u8], header: &Header, body_len: usize) {
        self.0.apply(bytes, header, body_len);
        let front = bytes.get_mut(..header.inner_ipv6() + LAST_SID_END);
        if let Some(word) = front.and_then(|front| front.last_chunk_mut()) {
            *word = (u32::from_be_bytes(*word) | self.1).to_be_bytes();
        }
    }
}

/// Returns the bytes that numbering puts in front of a service's payload.
#[inline]
pub(super) fn numbering_len(ingress: &Ingress) -> usize {
    let is_numbered = ingress.branches.sequencing().is_some();
    if is_numbered && ingress.encapsulation == Encapsulation::Mpls { CONTROL_WORD_LEN } else { 0 }
}

/// Removes the control word that follows a live-live service's label, and returns its number.
#[inline]
pub(super) fn take_control_word(payload: &mut Frame) -> Result<u32, DropReason> {
    let word = u32::from_be_bytes(*payload.first_chunk().ok_or(DropReason::Truncated)?);
    if word > NUMBER_MASK {
        return Err(DropReason::UnknownPayload);
    }
    payload.trim_front(CONTROL_WORD_LEN);
    Ok(word)
}

impl Pass<'_> {
    /// Numbers a payload, and sends it on both trees. If it is too long for either, both get the same
    /// fragments, each with a number of its own, since a leaf must be able to mix the trees' packets.
    #[inline(never)]
    pub(super) fn send_numbered(
        &mut self,
        (ingress, sequencing): (&Ingress, &Sequencing),
        payload: &mut Frame,
        body: Body,
        rewrite: &RootRewrite,
    ) {
        let (branches, added) = (ingress.branches.under(self.failures), numbering_len(ingress));
        let may_exceed = payload.len() + added > branches.min_room as usize;
        if may_exceed && matches!(body.content, Content::Ip) {
            let room = self.room_of(branches, body.selector).saturating_sub(added);
            let ip = Ip::parse(payload, Version::V4).ok().filter(|ip| ip.len > room);
            if let Some(parts) = ip.and_then(|ip| fragments::split(payload, &ip, room)) {
                for part in parts {
                    let Some(mut frame) = self.outbox.take_frame(self.ports) else {
                        return self.count_drop(self.arrival.id, DropReason::NoFrame, 0);
                    };
                    frame.truncate(part.len());
                    part.write(&mut frame);
                    self.number_and_send((branches, sequencing), &mut frame, body, rewrite);
                    self.outbox.pool.give(frame);
                }
                return;
            }
        }
        self.number_and_send((branches, sequencing), payload, body, rewrite);
    }

    #[inline]
    fn number_and_send(
        &mut self,
        (branches, sequencing): (&Fanout, &Sequencing),
        payload: &mut Frame,
        body: Body,
        rewrite: &RootRewrite,
    ) {
        let number = if self.is_dry_run { 0 } else { sequencing.sequence.block().next_number() };
        let body = Body { content: Content::Opaque, ..body };
        match rewrite {
            RootRewrite::Srv6(rewrite) => {
                self.replicate(branches, payload, body, &NumberedSrv6(rewrite, number))
            }
            RootRewrite::Mpls(rewrite) => {
                if !payload.resize_front(0, CONTROL_WORD_LEN) {
                    return self.count_drop(self.arrival.id, DropReason::NoFrame, 0);
                }
                payload[..CONTROL_WORD_LEN].copy_from_slice(&number.to_be_bytes());
                self.replicate(branches, payload, body, rewrite);
                if body.keep {
                    payload.trim_front(CONTROL_WORD_LEN);
                }
            }
        }
    }

    /// Enters a copy in the leaf's history, and returns whether it is to be delivered.
    #[inline]
    pub(super) fn is_first_copy(&mut self, sequencing: &Sequencing, number: u32) -> bool {
        if self.is_dry_run {
            return true;
        }
        let Sequencing { sequence, member } = sequencing;
        let now = *self.now.get_or_insert_with(|| self.ports.now());
        let reason = match sequence.block().record((*member).into(), number, now, sequence.max_age)
        {
            CopyOrder::First => return true,
            CopyOrder::Second => DropReason::SecondCopy,
            CopyOrder::Late => DropReason::LateCopy,
        };
        self.arrival_counters().drop(reason, 1);
        false
    }
}
