//! What a controller's request has to be checked against before it can become a change.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::Router;
use crate::catalog::Claim;
use crate::model::{Key, NextHop, PolicyId, SegmentId, Sid, SrPolicyId};
use crate::resolve::DownReason;

impl Router {
    /// The items that have `sid` as their own.
    pub fn items_with_sid(&self, sid: Sid) -> impl Iterator<Item = &Key> {
        self.sources().catalog.holders(Claim::Sid(sid))
    }

    /// The service that takes packets with `sid` on top, and would lose them if it got an owner.
    pub fn php_service(&self, sid: Sid) -> Option<&Key> {
        self.sources().catalog.holders(Claim::PhpLabel(sid.label()?)).next()
    }

    /// The next hops of the route to `destination`, which is its own next hop if it is on a link.
    pub fn next_hops_to(&self, destination: IpAddr) -> Result<Vec<NextHop>, DownReason> {
        let vias = self.sources().resolver().route_to(destination)?;
        Ok(vias.iter().map(|(via, _)| via.next_hop).collect())
    }

    /// The SR Policies whose state the last [`Router::compile`] may have changed.
    pub fn recompiled_sr_policies(&self) -> &[SrPolicyId] {
        &self.compiler.recompiled_sr_policies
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
        let owners = self.compiler.recompiled.iter().flat_map(|&sid| self.items_with_sid(sid));
        owners.filter_map(|key| if let Key::Segment(id) = key { Some(*id) } else { None })
    }
}
