//! Giving the routers what they lack: leaves and transit first, then the root, then the activation
//! (RFC 9960 5.5).

use std::net::IpAddr;

use treesid_pcep::codec::ErrorCode;

use super::Turn;
use crate::controller::effort::{Order, Subject};
use crate::controller::record::{Instance, PathRecord};
use crate::controller::reported::SeenPath;
use crate::controller::wire;

impl Turn<'_> {
    pub(super) fn install(&mut self, index: usize) {
        if !self.controls(index) {
            return;
        }
        let path = &self.record.paths[index];
        let (for_active, mut for_pending) = (self.repairs(path), self.preparations(path));
        let subject = Subject::Path(path.id);
        for_pending.extend(self.path_order(path).map(|order| (self.key.root, subject, order)));

        let mut refused = |(node, subject, order)| {
            self.ask(node, subject, order).err().map(|cause| (node, cause))
        };
        let is_broken = for_active.into_iter().filter_map(&mut refused).count() > 0;
        let refusals: Vec<_> = for_pending.into_iter().filter_map(refused).collect();
        // The root may have restarted with another use for the Instance-ID.
        let path = &self.record.paths[index];
        let is_broken = is_broken
            || !refusals.is_empty() && path.pending.is_none() && self.reported.path(path).is_none();
        let progress = &mut self.record.paths[index].progress;
        if is_broken && !std::mem::replace(&mut progress.must_move, true) {
            progress.planned = None;
            self.wake_at(self.now);
        }
        if !refusals.is_empty() && self.record.paths[index].pending.is_some() {
            self.roll_back(index, refusals);
        }
    }

    /// The active instance is not touched. The next has other SIDs, and after that the router is avoided.
    fn roll_back(&mut self, index: usize, refusals: Vec<(IpAddr, String)>) {
        let refusals: Vec<_> =
            refusals.into_iter().filter(|(node, _)| !self.blame_link(index, *node)).collect();
        self.abandon_pending(index);
        let path = &mut self.record.paths[index];
        for (node, cause) in refusals.into_iter().filter(|_| path.pending.is_none()) {
            let refusals = path.progress.refusals.entry(node).or_default();
            (refusals.count, refusals.last) = (refusals.count.saturating_add(1), cause);
        }
    }

    /// A link that is shut down has no addresses, so its next hop is refused and not reported down.
    fn blame_link(&mut self, index: usize, node: IpAddr) -> bool {
        let path = &self.record.paths[index];
        let Some(pending) = path.pending.as_ref().filter(|pending| pending.outline.has(node))
        else {
            return false;
        };
        let tries = self.effort.tries.get(&(node, Subject::Segment(pending.cc_id)));
        if tries.is_none_or(|tries| tries.last_error != Some(ErrorCode::INVALID_NEXT_HOP)) {
            return false;
        }
        let vouched = self.links_seen_up(path);
        let ways = pending.outline.0[&node]
            .branches
            .iter()
            .flat_map(|branch| [branch].into_iter().chain(branch.bypass.as_deref()));
        let links: Vec<_> = ways
            .filter(|way| way.next_hop.is_some())
            .map(|way| &way.links[0])
            .filter(|link| !vouched.contains(link.as_str()))
            .collect();
        let accused = self.network.failures.accuse(
            &links,
            self.key,
            (self.now, self.network.settings.link_retry),
        );
        if matches!(accused, Some((_, None))) {
            self.network.changed();
        }
        accused.is_some()
    }

    /// It has the segment, and every branch of that is up.
    pub(super) fn is_ready(&self, instance: &Instance, node: IpAddr) -> bool {
        self.confirmed(instance, node).is_some_and(|seen| !seen.are_branches_up.contains(&false))
    }

    fn segment_order(
        &self,
        path: &PathRecord,
        instance: &Instance,
        node: IpAddr,
    ) -> Option<(IpAddr, Subject, Order)> {
        if !self.network.is_synchronized(node) || self.confirmed(instance, node).is_some() {
            return None;
        }
        let under =
            if node == self.key.root { Some(self.reported.path(path)?.plsp_id) } else { None };
        let seen = self.reported.segments.get(&(node, instance.cc_id));
        Some((
            node,
            Subject::Segment(instance.cc_id),
            wire::set_segment(self.key, instance, node, seen, under),
        ))
    }

    fn others(&self, instance: &Instance) -> Vec<IpAddr> {
        instance.outline.nodes().filter(|&node| node != self.key.root).collect()
    }

    /// For routers that have restarted, and for those whose branches change with the leaves.
    fn repairs(&self, path: &PathRecord) -> Vec<(IpAddr, Subject, Order)> {
        let Some(active) = &path.active else { return Vec::new() };
        let mut orders: Vec<_> = self
            .others(active)
            .into_iter()
            .filter_map(|node| self.segment_order(path, active, node))
            .collect();
        if orders.is_empty() || self.reported.segments.contains_key(&(self.key.root, active.cc_id))
        {
            orders.extend(self.segment_order(path, active, self.key.root));
        }
        orders
    }

    fn preparations(&self, path: &PathRecord) -> Vec<(IpAddr, Subject, Order)> {
        let Some(pending) = &path.pending else { return Vec::new() };
        let mut nodes = self.others(pending);
        match path.active.as_ref().filter(|active| active.cc_id == pending.cc_id) {
            Some(active) => nodes.retain(|&node| !active.outline.has(node)),
            None if nodes.iter().all(|&node| self.is_ready(pending, node)) => {
                nodes = vec![self.key.root]
            }
            None => {}
        }
        nodes.into_iter().filter_map(|node| self.segment_order(path, pending, node)).collect()
    }

    fn path_order(&self, path: &PathRecord) -> Option<Order> {
        let root = self
            .network
            .routers
            .get(&self.key.root)
            .filter(|_| self.network.is_synchronized(self.key.root))?;
        let Some(seen) = self.reported.path(path) else {
            let first = path
                .pending
                .as_ref()
                .filter(|_| path.progress.must_move)
                .or(path.instances().next())?;
            return Some(wire::create_path(
                self.key,
                self.record,
                path,
                first.id,
                root.greeting.as_ref()?.local,
            ));
        };
        let instance_id = self
            .instance_to_bind(path, seen)
            .or_else(|| self.needs_telling(path, seen).then_some(seen.instance_id))?;
        Some(wire::update_path(self.key, self.record, path, seen, instance_id))
    }

    fn instance_to_bind(&self, path: &PathRecord, seen: &SeenPath) -> Option<u16> {
        let is_new = |pending: &&Instance| {
            path.active.as_ref().is_none_or(|active| active.cc_id != pending.cc_id)
        };
        let is_whole =
            |pending: &&Instance| pending.outline.nodes().all(|node| self.is_ready(pending, node));
        let can_carry = |active: &&Instance| {
            self.confirmed(active, self.key.root).is_some_and(|segment| segment.is_up)
        };
        let wanted = path
            .pending
            .as_ref()
            .filter(is_new)
            .filter(is_whole)
            .or(path.active.as_ref().filter(can_carry))?;
        (seen.instance_id != wanted.id || !seen.is_up()).then_some(wanted.id)
    }

    /// Whether the root has the path's preference, or the policy's leaves or Binding SID, wrong.
    fn needs_telling(&self, path: &PathRecord, seen: &SeenPath) -> bool {
        let (record, reported) = (&*self.record, self.reported);
        let has_leaves = record.leaves == reported.leaves
            || record.are_leaves_told && record.leaves.is_subset(&reported.leaves);
        let has_binding = record
            .binding_sid
            .is_none_or(|wanted| reported.binding_sid.is_some_and(|sid| wanted.is_met_by(sid)));
        // Any update binds the path to the instance that it names, which must not be one that is unfit.
        let would_bind_another = reported.segments_on(self.key.root).any(|(cc_id, segment)| {
            segment.instance_id == seen.instance_id
                && path.active.as_ref().is_none_or(|active| active.cc_id != cc_id)
        });
        let is_right =
            has_leaves && has_binding && seen.membership.preference == Some(path.spec.preference);
        !(is_right || path.is_from_root() || would_bind_another)
    }
}
