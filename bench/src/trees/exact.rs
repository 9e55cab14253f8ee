//! Whether two disjoint trees exist, by an exhaustive search that shares no code with the
//! controller.

use std::collections::{BTreeSet, VecDeque};

use treesid_pce::policy::Disjointness;

use super::instances::Network;

/// A search that takes more branches than this stays undecided.
const MAX_BRANCHES: u32 = 20_000;

/// Looks for two trees from `root` that are disjoint in the way that `kind` says.
pub struct ExactSearch<'a> {
    pub network: &'a Network,
    pub root: usize,
    pub kind: Disjointness,
}

/// Each resource may be denied to either tree.
type Denials = [BTreeSet<usize>; 2];

impl ExactSearch<'_> {
    /// Numbers what a copy takes when it crosses `link` from the node `from`.
    pub fn resources(&self, link: usize, from: usize) -> Vec<usize> {
        let others = match self.kind {
            Disjointness::Node if from != self.root => vec![from],
            Disjointness::Srlg => self.network.links[link].srlgs.clone(),
            _ => Vec::new(),
        };
        others.into_iter().map(|other| self.network.links.len() + other).chain([link]).collect()
    }

    /// Returns `None` if it takes too long to tell.
    pub fn has_pair(&self, leaves: &[usize]) -> Option<bool> {
        self.search(leaves, Denials::default(), &mut 0)
    }

    /// Returns the resources of some tree that takes none of `denied`, if there is one.
    fn tree(&self, leaves: &[usize], denied: &BTreeSet<usize>) -> Option<BTreeSet<usize>> {
        let (mut feeds, mut pending) =
            (vec![None; self.network.nodes], VecDeque::from([self.root]));
        while let Some(from) = pending.pop_front() {
            for (index, link) in
                self.network.links.iter().enumerate().filter(|it| it.1.ends.contains(&from))
            {
                let to = link.ends[0] + link.ends[1] - from;
                if to != self.root
                    && feeds[to].is_none()
                    && !self.resources(index, from).iter().any(|it| denied.contains(it))
                {
                    feeds[to] = Some((index, from));
                    pending.push_back(to);
                }
            }
        }
        let mut taken = BTreeSet::new();
        for mut node in leaves.iter().copied() {
            while node != self.root {
                let (link, from) = feeds[node]?;
                taken.extend(self.resources(link, from));
                node = from;
            }
        }
        Some(taken)
    }

    fn search(&self, leaves: &[usize], mut denied: Denials, branches: &mut u32) -> Option<bool> {
        *branches += 1;
        let contested = loop {
            let [Some(first), Some(second)] = denied.each_ref().map(|it| self.tree(leaves, it))
            else {
                return Some(false);
            };
            // What one tree cannot do without is denied to the other.
            let before = denied.clone();
            for (side, tree) in [&first, &second].into_iter().enumerate() {
                for &resource in tree.difference(&before[1 - side]) {
                    if self.tree(leaves, &(&denied[side] | &[resource].into())).is_none() {
                        denied[1 - side].insert(resource);
                    }
                }
            }
            match first.intersection(&second).next() {
                None => return Some(true),
                Some(&resource) if denied == before => break resource,
                Some(_) => {}
            }
        };
        for side in 0..2 {
            let mut denied = denied.clone();
            denied[side].insert(contested);
            if Some(*branches)
                .filter(|&count| count < MAX_BRANCHES)
                .and_then(|_| self.search(leaves, denied, branches))?
            {
                return Some(true);
            }
        }
        Some(false)
    }
}
