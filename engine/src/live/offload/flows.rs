//! Dividing the flows of a tree that shares them into parts that each get the same copies.

use std::collections::BTreeSet;

use foldhash::{HashMap, HashSet};

use crate::table::{Fanout, Selector, Share};

const CLASSES: u8 = 8;

#[derive(Debug, Hash)]
pub struct Partition {
    /// One flow of each part.
    pub parts: Vec<Selector>,
    /// The class and the hash at which each range of flows starts, and the index of its part.
    pub ranges: Vec<(u8, u16, usize)>,
    /// If it is false, the ranges cover only class 0, and stand for every class.
    pub by_class: bool,
}

impl Partition {
    /// Returns `None` if every flow gets the same copies, whatever has failed.
    pub fn of(branches: &Fanout) -> Option<Self> {
        let fanouts = || [branches].into_iter().chain(branches.backup());
        if !fanouts().any(|fanout| fanout.hashed) {
            return None;
        }
        let outputs = fanouts().flat_map(|fanout| &fanout.outputs);
        Some(Self::by_shares(&HashSet::from_iter(outputs.map(|output| output.share))))
    }

    fn by_shares(shares: &HashSet<Share>) -> Self {
        let starts = BTreeSet::from_iter(shares.iter().flat_map(|share| share.bounds()).chain([0]));
        let by_class = !shares.iter().all(|share| share.has_every_class());
        let (mut parts, mut ranges, mut known) = (Vec::new(), Vec::new(), HashMap::default());
        for class in 0..if by_class { CLASSES } else { 1 } {
            for &hash in &starts {
                let selector = Selector { hash, class: 1 << class };
                let taken = Vec::from_iter(shares.iter().map(|share| share.contains(selector)));
                let part = *known.entry(taken).or_insert_with(|| {
                    parts.push(selector);
                    parts.len() - 1
                });
                ranges.push((class, hash, part));
            }
        }
        ranges.dedup_by_key(|(.., part)| *part);
        Self { parts, ranges, by_class }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn a_flow_is_in_the_same_shares_as_the_flow_that_stands_for_its_part(
            branches in prop::collection::vec((prop::collection::vec(1..100_u32, 1..5), 1..=u8::MAX), 1..5),
            class in 0..CLASSES,
            hash: u16,
        ) {
            let shares = branches.iter().flat_map(|(weights, classes)| {
                Share::divide(weights).flatten().filter_map(|share| share.within(Share::of_classes(*classes)))
            });
            let shares = HashSet::from_iter(shares);
            let Partition { parts, ranges, by_class } = Partition::by_shares(&shares);
            let key = (if by_class { class } else { 0 }, hash);
            let (.., part) = ranges.iter().rfind(|(class, hash, _)| (*class, *hash) <= key).unwrap();
            for share in shares {
                prop_assert_eq!(share.contains(parts[*part]), share.contains(Selector { hash, class: 1 << class }));
            }
        }
    }
}
