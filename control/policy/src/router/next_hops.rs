//! The next hops whose MAC addresses the kernel must resolve, now or after a change.

use std::collections::BTreeSet;

use treesid_engine::table::Encapsulation;

use super::Router;
use crate::model::{Branch, Change, ExplicitPath, NextHop, Sid, SrPolicy};
use crate::resolve::{Input, Resolver};

impl Router {
    /// Returns the next hops of the last compiled tables whose MAC addresses must come from the
    /// kernel, in no order. The caller should keep each resolved, and report it with
    /// [`set_neighbor`](Self::set_neighbor).
    pub fn dynamic_next_hops(&self) -> impl Iterator<Item = NextHop> {
        self.compiler.dependencies.next_hops().filter(|next_hop| self.needs_neighbor(next_hop))
    }

    /// Returns whether `next_hop` is one of the [`dynamic_next_hops`](Self::dynamic_next_hops).
    pub fn needs_neighbor(&self, next_hop: &NextHop) -> bool {
        self.compiler.dependencies.uses(next_hop)
            && self.ports.contains_key(&next_hop.interface)
            && !self.intent().neighbors.contains_key(next_hop)
    }

    /// Returns the next hops that the last compiled tables depend on, together with the static
    /// neighbors.
    pub fn known_next_hops(&self) -> BTreeSet<NextHop> {
        self.compiler
            .dependencies
            .next_hops()
            .chain(self.intent().neighbors.keys().copied())
            .collect()
    }

    /// Returns the [`dynamic_next_hops`](Self::dynamic_next_hops) that valid `changes` would add.
    /// Resolving them before the change is made avoids a gap in traffic.
    ///
    /// It needs `&mut self` because it tries the changes and then undoes them.
    pub fn next_hops_added_by(&mut self, changes: &[Change]) -> BTreeSet<NextHop> {
        let mut undo = Vec::new();
        let units = self.compiler.dependencies.would_be_stale(|dependencies| {
            for change in changes {
                dependencies.item_changed(&self.catalog, change);
                undo.push(self.catalog.apply(change.clone()));
            }
            undo.iter().for_each(|change| dependencies.item_changed(&self.catalog, change));
        });
        let inputs = units.iter().flat_map(|unit| self.sources().inputs_of(unit));
        let mut next_hops: BTreeSet<_> = inputs
            .filter_map(
                |input| if let Input::Neighbor(next_hop) = input { Some(next_hop) } else { None },
            )
            .collect();
        let intent = self.intent();
        next_hops.retain(|next_hop| {
            intent.interfaces.contains_key(&next_hop.interface)
                && !intent.neighbors.contains_key(next_hop)
        });
        undo.into_iter().rev().for_each(|change| drop(self.catalog.apply(change)));
        next_hops.retain(|next_hop| !self.needs_neighbor(next_hop));
        next_hops
    }

    /// Returns the dynamic next hops that `branch` and its backups would add.
    #[doc(hidden)]
    pub fn next_hops_added_by_branch(&self, branch: &Branch) -> Vec<NextHop> {
        // A branch that only names its next hop can add no other, and so need not be resolved.
        if let ExplicitPath { next_hop: Some(next_hop), policy: None, .. } = &branch.primary
            && branch.backups.is_empty()
            && !self.would_resolve(next_hop)
        {
            return Vec::new();
        }
        let mut resolver = self.sources().resolver();
        let sid = branch.sid.or(branch.primary.segments.first().copied());
        resolver.branch(sid.map_or(Encapsulation::Mpls, Sid::encapsulation), branch);
        self.next_hops_added(resolver)
    }

    /// Returns the dynamic next hops that the candidate paths of `policy` would add.
    #[doc(hidden)]
    pub fn next_hops_added_by_sr_policy(&self, policy: &SrPolicy) -> Vec<NextHop> {
        let mut resolver = self.sources().resolver();
        resolver.candidate_plans(policy);
        self.next_hops_added(resolver)
    }

    fn next_hops_added(&self, resolver: Resolver) -> Vec<NextHop> {
        let is_added = |input| match input {
            Input::Neighbor(next_hop) if self.would_resolve(&next_hop) => Some(next_hop),
            _ => None,
        };
        resolver.into_inputs().into_iter().filter_map(is_added).collect()
    }

    fn would_resolve(&self, next_hop: &NextHop) -> bool {
        let intent = self.intent();
        !intent.neighbors.contains_key(next_hop)
            && intent.interfaces.contains_key(&next_hop.interface)
            && !self.needs_neighbor(next_hop)
    }
}
