//! Encoding a choice among trees in the structures of `programs/selectors.h`.

use std::collections::BTreeMap;

use crate::Action;
use crate::layout::{self, Plain, flags, tree_flag};

/// Leads to a different tree for each service of a leaf.
#[derive(Clone, Debug)]
pub struct ContextSelector {
    /// It is true for SRv6, and false for SR-MPLS.
    pub srv6: bool,
    /// Each service's [context](crate::TreeSpec::context), and its tree or [`FlowSelector`].
    pub services: Vec<(Option<[u8; 16]>, Action)>,
    /// The action for every other context.
    pub otherwise: Action,
}

/// Leads to a different tree for each part of the flows.
#[derive(Clone, Debug)]
pub struct FlowSelector {
    /// It is true for SRv6, and false for SR-MPLS.
    pub srv6: bool,
    /// Whether packets enter the tree here.
    pub root: bool,
    /// The seed of the flow hash.
    pub hash_seed: u64,
    /// The forwarding class of each DSCP. For labelled packets it is that of each traffic class.
    pub classes: [u8; 64],
    /// The ranges are in rising order of class and then of hash, and the first starts at zero in both.
    pub ranges: Vec<FlowRange>,
}

/// The flows from one class and hash up to those of the next range.
#[derive(Clone, Copy, Debug)]
pub struct FlowRange {
    /// The forwarding class that the range starts in.
    pub class: u8,
    /// The top 16 bits of the first flow hash.
    pub hash: u16,
    /// The tree that the flows take.
    pub action: Action,
}

impl ContextSelector {
    pub(super) fn encode(&self) -> Vec<u8> {
        // Two SIDs may have the same digest. The tree then gives the packets of one to a worker.
        let digest = |context: &Option<[u8; 16]>| {
            let words = context.iter().flat_map(|context| context.as_chunks().0);
            words.fold(0, |digest, word| digest ^ u32::from_be_bytes(*word))
        };
        let services = || self.services.iter().map(|(context, action)| (digest(context), *action));
        let gaps = services().map(|(key, _)| key.wrapping_add(1)).chain([0]);
        let mut ranges = BTreeMap::from_iter(gaps.map(|key| (key, self.otherwise)));
        ranges.extend(services());
        let flags =
            flags([(tree_flag::SELECT_BY_CONTEXT.0, true), (tree_flag::TREE_SRV6.0, self.srv6)]);
        encode(flags, 0, [0; _], ranges.into_iter())
    }
}

impl FlowSelector {
    pub(super) fn encode(&self) -> Vec<u8> {
        let flags = flags([
            (tree_flag::SELECT_BY_FLOW.0, true),
            (tree_flag::TREE_SRV6.0, self.srv6),
            (tree_flag::TREE_ROOT.0, self.root),
        ]);
        let key = |range: &FlowRange| u32::from(range.class) << 16 | u32::from(range.hash);
        let ranges = self.ranges.iter().map(|range| (key(range), range.action));
        encode(flags, self.hash_seed, self.classes, ranges)
    }
}

fn encode(
    flags: u32,
    hash_seed: u64,
    classes: [u8; 64],
    ranges: impl ExactSizeIterator<Item = (u32, Action)>,
) -> Vec<u8> {
    // A record with too many ranges for this is too long for the arena too.
    let (flags, count) = (flags as u16, ranges.len() as u16);
    let head = layout::selector { flags, ranges: count, unused: 0, hash_seed, classes };
    let mut record = head.as_bytes().to_vec();
    for (first, action) in ranges {
        record.extend(layout::range { first, action: action.0 }.as_bytes());
    }
    record
}
