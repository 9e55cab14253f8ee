//! A short cut for the bulk of a core router's traffic: a label or SID swapped on every branch.
//!
//! It takes only packets for which `classify` would do just that, and gives the same copies and counts.

use af_xdp::Frame;

use super::pass::Pass;
use crate::table::{Header, LabelAction, SidAction, Tree};
use crate::wire::ethernet::{self, HEADER_LEN};
use crate::wire::extensions::is_extension;
use crate::wire::ip::{V6_HEADER_LEN, v6};
use crate::wire::mpls::{ENTRY_LEN, Entry};

const ONE_LABEL: usize = HEADER_LEN + ENTRY_LEN;
const ONE_IPV6_HEADER: usize = HEADER_LEN + V6_HEADER_LEN;

type Front = [u8; Header::INLINE];

/// Turns a packet's front into the part that all of its copies share.
struct SwapMask {
    /// The bits that every copy keeps.
    keep: Front,
    /// It has 1 at the TTL or Hop Limit, and 0 elsewhere.
    ttl_decrement: Front,
}

impl SwapMask {
    const MPLS: Self = Self::all_but(HEADER_LEN, 20, ONE_LABEL - 1);
    const SRV6: Self =
        Self::all_but(HEADER_LEN + v6::DESTINATION.start, 128, HEADER_LEN + v6::HOP_LIMIT);

    /// Keeps everything but the Ethernet header and the SID, which starts at the byte `sid`.
    const fn all_but(sid: usize, sid_bits: usize, hop_count: usize) -> Self {
        let (mut keep, mut ttl_decrement, mut bit) =
            ([0xff; Header::INLINE], [0; Header::INLINE], 0);
        while bit < 8 * sid + sid_bits {
            if bit < 8 * HEADER_LEN || bit >= 8 * sid {
                keep[bit / 8] &= !(0x80 >> (bit % 8));
            }
            bit += 1;
        }
        ttl_decrement[hop_count] = 1;
        Self { keep, ttl_decrement }
    }

    /// Treating every byte alike makes this a few vector instructions.
    #[inline(always)]
    fn of(&self, front: &Front) -> Front {
        let mut common = *front;
        for (at, byte) in common.iter_mut().enumerate() {
            *byte = (*byte & self.keep[at]).wrapping_sub(self.ttl_decrement[at]);
        }
        common
    }
}

/// The MAC address at the start of `bytes`, in a form that takes one instruction to compare.
#[inline(always)]
pub(super) fn mac_word<const LEN: usize>(bytes: &[u8; LEN]) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))) << 16
}

impl Pass<'_> {
    /// Returns whether it has forwarded the frame, and so taken it. The frame must come from an SR
    /// port that has no service.
    #[inline(always)]
    pub(super) fn try_swap(&mut self, frame: &mut Frame, own_mac: u64) -> bool {
        let Some(front): Option<&Front> = frame.window() else { return false };
        if mac_word(front) != own_mac {
            return false;
        }
        match u16::from_be_bytes([front[12], front[13]]) {
            ethernet::MPLS => {
                let entry = Entry(u32::from_be_bytes([front[14], front[15], front[16], front[17]]));
                let Some(LabelAction::Replicate(tree)) =
                    self.tables.labels.get(entry.label().value() as usize)
                else {
                    return false;
                };
                entry.ttl() > 1 && self.swap::<ONE_LABEL>(tree, &SwapMask::MPLS, frame)
            }
            ethernet::IPV6 => {
                let ip = &front[HEADER_LEN..ONE_IPV6_HEADER];
                let payload_len =
                    u16::from_be_bytes([ip[v6::PAYLOAD_LEN.start], ip[v6::PAYLOAD_LEN.start + 1]]);
                if ip[0] >> 4 != 6
                    || is_extension(ip[v6::NEXT_HEADER])
                    || ONE_IPV6_HEADER + usize::from(payload_len) != frame.len()
                {
                    return false;
                }
                let sid = std::array::from_fn(|at| ip[v6::DESTINATION.start + at]);
                let Some(SidAction::Replicate(tree)) = self.tables.sids.get(&sid.into()) else {
                    return false;
                };
                ip[v6::HOP_LIMIT] >= tree.hop_limit_threshold.max(2)
                    && self.swap::<ONE_IPV6_HEADER>(tree, &SwapMask::SRV6, frame)
            }
            _ => false,
        }
    }

    #[inline(always)]
    fn swap<const REPLACED: usize>(
        &mut self,
        tree: &Tree,
        mask: &SwapMask,
        frame: &mut Frame,
    ) -> bool {
        let (branches, len) = (&tree.branches, frame.len());
        let (Some((last, others)), [input, copies, ..]) =
            (branches.outputs.split_last(), branches.stats.row(self.worker))
        else {
            return false;
        };
        let fits = len.wrapping_sub(REPLACED) <= branches.min_room as usize;
        if !fits
            || usize::from(branches.swapped_len) != REPLACED
            || tree.leaf.is_some()
            || branches.is_diverted(self.failures)
            || !self.outbox.reserve(branches.outputs.len(), self.ports)
        {
            return false;
        }
        let Some(front) = frame.window_mut() else { return false };
        input.add(1, len);
        copies.add(1, len);
        let common = mask.of(front);
        *front = last.header.toggle::<REPLACED>(&common);
        self.outbox.push_clones::<REPLACED>(others, &common, frame);
        self.outbox.push(last.port, std::mem::take(frame));
        true
    }
}
