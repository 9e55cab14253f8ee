//! The long searches for better trees. They run on another thread, one at a time.
//!
//! A path first gets a tree that is computed at once. What a search finds is only a proposal, which
//! the next planning of the path checks against the network as it is by then.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use super::Controller;
use super::links::Span;
use super::reconcile::Reconciler;
use super::record::{Goal, Proposal};
use crate::compute::{Conditions, PairRequest, Request, Tree};
use crate::policy::{PathSpec, PolicyKey};
use crate::topology::{Graph, NodeIx};

/// A search has all that it needs, and shares only the graph, which it never changes.
pub(crate) struct Search {
    pub(super) key: PolicyKey,
    pub(super) goal: Goal,
    pub(super) graph: Arc<Graph>,
    pub(super) generation: u64,
    pub(super) root: NodeIx,
    pub(super) leaves: BTreeSet<IpAddr>,
    /// This is one path, or two of which the second is disjoint from the first.
    pub(super) paths: Vec<SearchedPath>,
}

pub(super) struct SearchedPath {
    pub id: u32,
    pub spec: PathSpec,
    pub conditions: Conditions,
    pub current: Tree,
}

pub(crate) struct SearchResult {
    key: PolicyKey,
    /// The path with this ID has asked for the search.
    pub(super) first_path: u32,
    /// There are none if nothing better was found.
    pub(super) proposals: Vec<(u32, Proposal)>,
}

impl Search {
    pub fn run(self) -> SearchResult {
        let trees = match self.pair() {
            Some(pair) => pair.fresh().map(|layout| layout.tree).into(),
            None => vec![self.request(0).fresh().tree],
        };
        let propose = |(path, tree): (&SearchedPath, &Tree)| {
            let spans = tree.spans.values().map(|arcs| Span::of(arcs, &self.graph)).collect();
            let (spec, leaves) = (path.spec.clone(), self.leaves.clone());
            (path.id, Proposal { spans, spec, leaves, generation: self.generation })
        };
        let better = if self.are_better(&trees) { &trees[..] } else { &[] };
        let proposals = self.paths.iter().zip(better).map(propose).collect();
        SearchResult { key: self.key, first_path: self.paths[0].id, proposals }
    }

    /// Returns whether this search could have made the proposals of an earlier one.
    pub(super) fn confirms(&self, proposals: &[(u32, Proposal)]) -> bool {
        let tree = |(index, (_, it)): (usize, &(u32, Proposal))| {
            self.request(index).trim(&Span::tree(&it.spans, self.root, &self.graph))
        };
        self.paths
            .iter()
            .map(|it| (it.id, &it.spec))
            .eq(proposals.iter().map(|(id, it)| (*id, &it.spec)))
            && self.are_better(&Vec::from_iter(proposals.iter().enumerate().map(tree)))
    }

    fn leaves(&self) -> BTreeSet<NodeIx> {
        self.leaves.iter().filter_map(|&leaf| self.graph.at(leaf)).collect()
    }

    fn request(&self, index: usize) -> Request<'_> {
        let SearchedPath { spec, conditions, .. } = &self.paths[index];
        Request::new(&self.graph, self.root, self.leaves(), spec, conditions)
    }

    fn pair(&self) -> Option<PairRequest<'_>> {
        let [first, second] = &self.paths[..] else { return None };
        let (specs, conditions) =
            ([&first.spec, &second.spec], [&first.conditions, &second.conditions]);
        Some(PairRequest {
            graph: &self.graph,
            root: self.root,
            leaves: self.leaves(),
            specs,
            conditions,
        })
    }

    fn are_better(&self, trees: &[Tree]) -> bool {
        let current = |index| self.request(index).trim(&self.paths[index].current);
        let Some(pair) = self.pair() else {
            let request = self.request(0);
            return request.score(&trees[0]) < request.score(&current(0));
        };
        let (old, new) =
            (pair.score([&current(0), &current(1)]), pair.score([&trees[0], &trees[1]]));
        new.protection < old.protection || self.goal == Goal::Best && new < old
    }
}

impl Controller {
    /// Returns the next search to run, unless one is running. Its result goes to
    /// [`finish_search`](Self::finish_search).
    pub fn next_search(&mut self, now: Instant) -> Option<Search> {
        while !self.is_searching {
            let key = self.searches.pop()?;
            let Some(policy) = self.policies.get_mut(&key) else { continue };
            if let Some(search) =
                Reconciler::new(key, policy, &mut self.network, now).start_search()
            {
                self.is_searching = true;
                return Some(search);
            }
            // It is queued again once its trees have settled.
            self.make_due(key);
        }
        None
    }

    pub fn finish_search(&mut self, result: SearchResult, now: Instant) {
        let key = result.key;
        self.is_searching = false;
        let policy = self.policies.get_mut(&key).filter(|_| !self.network.is_follower());
        let Some(policy) = policy else { return };
        Reconciler::new(key, policy, &mut self.network, now).finish_search(result);
        self.unsaved.insert(key);
        self.make_due(key);
    }
}
