//! Lookups for a protocol: what a request must be checked against, and what must be reported after
//! a compilation.

use std::collections::BTreeSet;
use std::net::IpAddr;

use super::Router;
use crate::catalog::Claim;
use crate::model::{Flow, Key, NextHop, PolicyId, SegmentId, Sid, SrPolicyId};
use crate::resolve::DownReason;

impl Router {
    /// Returns the items that have `sid` as their own. There are two if a policy's Binding SID is
    /// also the Tree-SID of one of its instances, and otherwise at most one.
    pub fn items_with_sid(&self, sid: Sid) -> impl Iterator<Item = &Key> {
        self.sources().catalog.holders(Claim::Sid(sid))
    }

    /// Returns a service that accepts `sid` as the top label, through
    /// [`Service::php`](crate::model::Service::php). That service would lose those packets if an
    /// item took the SID as its own.
    pub fn php_service(&self, sid: Sid) -> Option<&Key> {
        self.sources().catalog.holders(Claim::PhpLabel(sid.label()?)).next()
    }

    /// Returns the service that lists exactly this IP flow as an ingress.
    pub fn service_listing(&self, flow: Flow) -> Option<&Key> {
        self.sources().catalog.holders(Claim::Flow { flow: flow.into(), ethernet: false }).next()
    }

    /// Returns the next hops of the longest route to `destination`, whether or not they are up. A
    /// destination that is directly on a link is its own next hop.
    ///
    /// # Errors
    ///
    /// It fails with [`DownReason::NoRoute`] or [`DownReason::OpaqueRoute`].
    pub fn next_hops_to(&self, destination: IpAddr) -> Result<Vec<NextHop>, DownReason> {
        let vias = self.sources().resolver().route_to(destination)?;
        Ok(vias.iter().map(|(via, _)| via.next_hop).collect())
    }

    /// Returns the point-to-point SR Policies whose state the last [`compile`](Self::compile) may
    /// have changed, including any that were removed.
    pub fn recompiled_sr_policies(&self) -> &[SrPolicyId] {
        &self.compiler.recompiled_sr_policies
    }

    /// Returns the SR P2MP Policies of this node whose candidate paths the last
    /// [`compile`](Self::compile) may have changed, including any that were removed.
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

    /// Returns the existing segments whose state the last [`compile`](Self::compile) may have
    /// changed.
    pub fn recompiled_segments(&self) -> impl Iterator<Item = SegmentId> {
        let owners = self.compiler.recompiled.iter().flat_map(|&sid| self.items_with_sid(sid));
        owners.filter_map(|key| if let Key::Segment(id) = key { Some(*id) } else { None })
    }
}
