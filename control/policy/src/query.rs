//! What a controller's request has to be checked against before it can become a change.

use std::collections::BTreeSet;
use std::net::IpAddr;

use treesid_engine::table::Encapsulation;

use crate::catalog::Claim;
use crate::model::{
    Branch, Key, NextHop, PolicyId, Segment, SegmentId, Sid, SrPolicy, SrPolicyId, TreeId,
};
use crate::resolve::{Input, Resolver};
use crate::status::WayState;
use crate::{Down, Router};

impl Router {
    /// The items that have `sid` as their own.
    pub fn owners_of(&self, sid: Sid) -> impl Iterator<Item = &Key> {
        self.sources().catalog.holders(Claim::Sid(sid))
    }

    /// The service that takes packets with `sid` on top, and would lose them if it got an owner.
    pub fn service_taking(&self, sid: Sid) -> Option<&Key> {
        self.sources().catalog.holders(Claim::PoppedContext(sid.label()?)).next()
    }

    /// The next hops of the route to `destination`, which is its own next hop if it is on a link.
    pub fn next_hops_to(&self, destination: IpAddr) -> Result<Vec<NextHop>, Down> {
        let ways = self.sources().resolver().route_to(destination)?;
        Ok(ways.iter().map(|(via, _)| via.next_hop).collect())
    }

    /// The next hops that `branch` would have the kernel resolve, beyond those that it does now.
    pub fn next_hops_added_by_branch(&self, branch: &Branch) -> Vec<NextHop> {
        let mut resolver = self.sources().resolver();
        let sid = branch.sid.or(branch.primary.segments.first().copied());
        resolver.branch(sid.map_or(Encapsulation::Mpls, Sid::encapsulation), branch);
        self.next_hops_added(resolver)
    }

    /// Likewise for an SR Policy.
    pub fn next_hops_added_by_sr_policy(&self, policy: &SrPolicy) -> Vec<NextHop> {
        let mut resolver = self.sources().resolver();
        resolver.spreads(policy);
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
        intent.interfaces.contains_key(&next_hop.interface)
            && !intent.neighbors.contains_key(next_hop)
            && !self.needs_neighbor(next_hop)
    }

    /// Whether each branch of `segment` sends or delivers a copy.
    pub fn branches_up(&self, segment: &Segment) -> impl Iterator<Item = bool> {
        let (mut resolver, encapsulation) =
            (self.sources().resolver(), segment.sid.encapsulation());
        segment
            .branches
            .iter()
            .map(move |branch| resolver.branch(encapsulation, branch).is_usable())
    }

    /// For each branch of `segment`, what each of its ways is doing, the primary first.
    pub fn way_states(&self, segment: &Segment) -> impl Iterator<Item = Vec<WayState>> {
        let (mut resolver, encapsulation) =
            (self.sources().resolver(), segment.sid.encapsulation());
        segment
            .branches
            .iter()
            .map(move |branch| WayState::all_of(&resolver.branch(encapsulation, branch)))
    }

    /// The SR Policies whose state the last [`Router::compile`] may have changed.
    pub fn recompiled_sr_policies(&self) -> &[SrPolicyId] {
        &self.compiler.recompiled_sr_policies
    }

    /// The segment by which the root sends a policy's traffic.
    pub fn active_segment(&self, tree_id: TreeId) -> Option<SegmentId> {
        let policy = self.intent().policies.get(&tree_id)?;
        self.sources().resolver().active(tree_id, policy).map(|active| active.id)
    }

    /// The policies of this node whose paths the last [`Router::compile`] may have changed.
    pub fn recompiled_policies(&self) -> BTreeSet<PolicyId> {
        let catalog = self.sources().catalog;
        let of_segments = self
            .recompiled_segments()
            .map(|id| id.policy)
            .filter(|&tree| catalog.is_rooted_here(tree));
        of_segments
            .chain(
                self.compiler
                    .recompiled_policies
                    .iter()
                    .map(|&tree_id| catalog.own_policy(tree_id)),
            )
            .collect()
    }

    /// The segments whose state the last [`Router::compile`] may have changed.
    pub fn recompiled_segments(&self) -> impl Iterator<Item = SegmentId> {
        let owners = self.compiler.recompiled.iter().flat_map(|&sid| self.owners_of(sid));
        owners.filter_map(|key| if let Key::Segment(id) = key { Some(*id) } else { None })
    }
}
