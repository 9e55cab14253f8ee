//! Explaining to an operator why a service or a next hop carries nothing.

use treesid_engine::table::{Fanout, ServiceSlot};

use super::Router;
use crate::model::{
    InterfaceName, NextHop, PolicyId, Segment, SegmentId, Service, ServiceName, Sid, Via,
};
use crate::resolve::{DownReason, Stack};
use crate::status::PathStatus;

impl Router {
    /// Returns the segment that a service's ingress traffic enters: the active segment of its
    /// policy, or its shared segment.
    ///
    /// # Errors
    ///
    /// The error tells an operator why the traffic is dropped.
    pub fn ingress_segment(&self, service: &Service) -> Result<SegmentId, String> {
        let (tree, intent) = (service.tree, self.intent());
        let id = if tree.is_shared() {
            *intent
                .segments_of(tree)
                .next()
                .ok_or_else(|| format!("there is no shared segment {tree}"))?
                .0
        } else {
            let policy = intent
                .policies
                .get(&tree.tree_id())
                .ok_or_else(|| format!("there is no policy {tree}"))?;
            let why_not = || {
                PathStatus::why_none_is_active(
                    &self.candidate_path_statuses(tree.tree_id(), policy),
                )
            };
            self.active_segment(tree.tree_id()).ok_or_else(|| why_not().unwrap_or_default())?
        };
        match (intent.segments.get(&id).map(|segment| segment.sid), service.context) {
            (Some(sid), Some(context)) if sid.encapsulation() != context.encapsulation() => {
                Err(format!("its context is not of the data plane of segment {id}"))
            }
            (Some(Sid::Srv6(_)), _) if intent.node.srv6_source.is_none() => {
                Err("the node has no srv6_source".into())
            }
            _ => Ok(id),
        }
    }

    /// Explains why no segment delivers to a service's egress. It returns `None` if this node has a
    /// leaf of the service's tree, or accepts its service label on top.
    pub fn why_undelivered(&self, service: &Service) -> Option<String> {
        let catalog = self.sources().catalog;
        let accepts_php = service.context.and_then(Sid::label).is_some_and(|label| {
            catalog.php_service(label).is_some_and(|(_, found)| found == service)
        });
        let mut segments = self.intent().segments_of(service.tree).peekable();
        match segments.peek() {
            _ if accepts_php => None,
            None => Some(format!("this node has no segment of tree {}", service.tree)),
            Some(_) => (!segments.any(|(_, segment)| segment.leaf))
                .then(|| format!("no segment of tree {} is a leaf here", service.tree)),
        }
    }

    /// Explains why a leaf of `tree` has nowhere to deliver. It returns `None` if some service of
    /// the tree has an egress that is up.
    ///
    /// A shared segment with no egress at all also gives `None`, since it may only carry other
    /// trees' packets.
    pub fn why_no_egress(&self, tree: PolicyId) -> Option<String> {
        let catalog = self.sources().catalog;
        let mut reasons = catalog
            .services_on(tree)
            .flat_map(|(_, service)| &service.egress)
            .map(|egress| self.why_link_is_down(egress.interface));
        match reasons.next() {
            None => (!tree.is_shared()).then(|| "no service has an egress for this tree".into()),
            Some(first) => first
                .filter(|_| reasons.all(|reason| reason.is_some()))
                .map(|down| down.to_string()),
        }
    }

    /// Returns why nothing can be sent on an interface, or `None` if it is declared and up.
    pub fn why_link_is_down(&self, name: InterfaceName) -> Option<DownReason> {
        self.sources().resolver().link(name).err()
    }

    /// Returns why nothing can be sent to a next hop, or `None` if it is usable. One that is within
    /// its hold time gives [`DownReason::Held`].
    pub fn why_next_hop_is_down(&self, next_hop: NextHop) -> Option<DownReason> {
        let plan = self
            .sources()
            .resolver()
            .copy_via(&[Via { next_hop, weight: 1, out_label: None }], |_| Stack::Bare);
        plan.down.first().copied().or(plan.is_held().then_some(DownReason::Held))
    }

    /// Returns the service that has `slot` in the last compiled tables. It searches all services.
    #[doc(hidden)]
    pub fn service_at(&self, slot: ServiceSlot) -> Option<&ServiceName> {
        self.compiler.service_at(slot)
    }

    /// Returns the outputs that send an OAM probe down a segment's branches, even if its instance
    /// is not active. The segment's counters leave the probes out.
    #[doc(hidden)]
    pub fn branches_for_probe(&self, id: SegmentId, segment: &Segment) -> Fanout {
        self.compiler.unmetered_fanout(
            self.sources().catalog,
            &self.sources().resolver().segment(id, segment).branches,
        )
    }
}
