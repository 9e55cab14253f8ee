//! In transit: a label or SID swapped on every branch.

use af_xdp::Frame;

use super::Run;
use crate::forward::pass::Pass;
use crate::forward::rewrite::{ONE_IPV6_HEADER, ONE_LABEL};
use crate::table::{Header, LabelAction, SidAction, Tree};
use crate::wire::ethernet::{self, HEADER_LEN};
use crate::wire::extensions::is_extension;
use crate::wire::ip::v6;
use crate::wire::mpls::Entry;

type Front = [u8; Header::INLINE];

/// Turns a packet's front into the part that all of its copies share.
pub(super) struct SwapMask {
    /// The bits that every copy keeps.
    keep: Front,
    /// It has 1 at the TTL or Hop Limit, and 0 elsewhere.
    ttl_decrement: Front,
}

impl SwapMask {
    pub const MPLS: Self = Self::all_but(HEADER_LEN, 20, ONE_LABEL - 1);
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
    pub fn of(&self, front: &Front) -> Front {
        let mut common = *front;
        for (at, byte) in common.iter_mut().enumerate() {
            *byte = (*byte & self.keep[at]).wrapping_sub(self.ttl_decrement[at]);
        }
        common
    }
}

/// The MAC address at the start of `bytes`, in a form that takes one instruction to compare.
#[inline(always)]
pub fn mac_word<const LEN: usize>(bytes: &[u8; LEN]) -> u64 {
    u64::from_le_bytes(std::array::from_fn(|at| bytes.get(at).copied().unwrap_or(0))) << 16
}

impl Pass<'_> {
    /// The frame must come from an SR port that has no service.
    #[inline(always)]
    pub(in crate::forward) fn try_swap(&mut self, frame: &mut Frame, own_mac: u64) -> Option<()> {
        let front: &Front = frame.window().filter(|front| mac_word(front) == own_mac)?;
        match u16::from_be_bytes([front[12], front[13]]) {
            ethernet::MPLS => {
                let entry = Entry(u32::from_be_bytes([front[14], front[15], front[16], front[17]]));
                let action = self.tables.labels.get(entry.label().value() as usize);
                let Some(LabelAction::Replicate(tree)) = action.filter(|_| entry.ttl() > 1) else {
                    return None;
                };
                match &tree.leaf {
                    None => self.swap::<ONE_LABEL>(tree, &SwapMask::MPLS, frame),
                    Some(leaf) => self.try_bud(tree, leaf, entry, frame),
                }
            }
            ethernet::IPV6 => {
                let ip = &front[HEADER_LEN..ONE_IPV6_HEADER];
                let payload_len =
                    u16::from_be_bytes([ip[v6::PAYLOAD_LEN.start], ip[v6::PAYLOAD_LEN.start + 1]]);
                if ip[0] >> 4 != 6
                    || is_extension(ip[v6::NEXT_HEADER])
                    || ONE_IPV6_HEADER + usize::from(payload_len) != frame.len()
                {
                    return None;
                }
                let sid = std::array::from_fn(|at| ip[v6::DESTINATION.start + at]);
                let SidAction::Replicate(tree) = self.tables.sids.get(&sid.into())? else {
                    return None;
                };
                if tree.leaf.is_some() || ip[v6::HOP_LIMIT] < tree.hop_limit_threshold.max(2) {
                    return None;
                }
                self.swap::<ONE_IPV6_HEADER>(tree, &SwapMask::SRV6, frame)
            }
            _ => None,
        }
    }

    /// Returns the tree's branches, if each only swaps the first `REPLACED` bytes of a frame of `len`.
    #[inline(always)]
    pub(super) fn swapped_run<'a, const REPLACED: usize>(
        &self,
        tree: &'a Tree,
        len: usize,
    ) -> Option<Run<'a>> {
        if usize::from(tree.branches.swapped_len) != REPLACED {
            return None;
        }
        self.run(&tree.branches, len.wrapping_sub(REPLACED))
    }

    #[inline(always)]
    fn swap<const REPLACED: usize>(
        &mut self,
        tree: &Tree,
        mask: &SwapMask,
        frame: &mut Frame,
    ) -> Option<()> {
        let len = frame.len();
        let (run, front) = (self.swapped_run::<REPLACED>(tree, len)?, frame.window_mut()?);
        self.outbox.try_reserve(run.outputs.len())?;
        run.count(len, len);
        let common = mask.of(front);
        *front = run.last.header.toggle::<REPLACED>(&common);
        let frame = std::mem::take(frame);
        self.outbox.push_clones::<REPLACED>(run.others, common, &frame);
        self.outbox.push(run.last.port, frame);
        Some(())
    }
}
