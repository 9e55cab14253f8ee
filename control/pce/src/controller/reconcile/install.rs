//! Giving the routers what they lack: leaves and transit first, then the root, then the activation
//! (RFC 9960 5.5).

use std::net::IpAddr;

use super::Reconciler;
use crate::controller::record::{Instance, PathRecord};
use crate::controller::reported::ReportedPath;
use crate::controller::runtime::{PcepRequest, Subject};
use crate::controller::wire;

impl Reconciler<'_> {
    pub(super) fn install(&mut self, index: usize) {
        if !self.controls(index) {
            return;
        }
        let path = &self.record.paths[index];
        let (for_active, mut for_pending) = (self.repairs(path), self.preparations(path));
        let subject = Subject::Path(path.id);
        for_pending
            .extend(self.path_request(path).map(|request| (self.key.root, subject, request)));

        let mut failure_of = |(node, subject, request)| {
            self.send_request(node, subject, request).err().map(|cause| (node, cause))
        };
        let is_broken = for_active.into_iter().filter_map(&mut failure_of).count() > 0;
        let failures: Vec<_> = for_pending.into_iter().filter_map(failure_of).collect();
        // The root may have restarted with another use for the Instance-ID.
        let path = &self.record.paths[index];
        let is_broken = is_broken
            || !failures.is_empty() && path.pending.is_none() && self.reported.path(path).is_none();
        let progress = &mut self.record.paths[index].progress;
        if is_broken && !std::mem::replace(&mut progress.must_move, true) {
            progress.planned = None;
            self.wake_at(self.now);
        }
        if !failures.is_empty() && self.record.paths[index].pending.is_some() {
            self.roll_back(index, failures);
        }
    }

    /// Returns whether `node` has its segment, with every branch up, and is not about to lose it.
    pub(super) fn is_ready(&self, instance: &Instance, node: IpAddr) -> bool {
        self.confirmed(instance, node).is_some_and(|seen| !seen.are_branches_up.contains(&false))
            && !self.runtime.is_outstanding(node, Subject::Segment(instance.cc_id))
    }

    fn segment_request(
        &self,
        path: &PathRecord,
        instance: &Instance,
        node: IpAddr,
    ) -> Option<(IpAddr, Subject, PcepRequest)> {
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
        instance.segment_map.nodes().filter(|&node| node != self.key.root).collect()
    }

    /// Lists the requests for the active instance, which go to routers that have restarted and to
    /// those whose branches change with the leaves.
    fn repairs(&self, path: &PathRecord) -> Vec<(IpAddr, Subject, PcepRequest)> {
        let Some(active) = &path.active else { return Vec::new() };
        let mut requests: Vec<_> = self
            .others(active)
            .into_iter()
            .filter_map(|node| self.segment_request(path, active, node))
            .collect();
        if requests.is_empty()
            || self.reported.segments.contains_key(&(self.key.root, active.cc_id))
        {
            requests.extend(self.segment_request(path, active, self.key.root));
        }
        requests
    }

    fn preparations(&self, path: &PathRecord) -> Vec<(IpAddr, Subject, PcepRequest)> {
        let Some(pending) = &path.pending else { return Vec::new() };
        let mut nodes = self.others(pending);
        match path.active.as_ref().filter(|active| active.cc_id == pending.cc_id) {
            Some(active) => nodes.retain(|&node| !active.segment_map.has(node)),
            None if nodes.iter().all(|&node| self.is_ready(pending, node)) => {
                nodes = vec![self.key.root]
            }
            None => {}
        }
        nodes.into_iter().filter_map(|node| self.segment_request(path, pending, node)).collect()
    }

    fn path_request(&self, path: &PathRecord) -> Option<PcepRequest> {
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
                root.parameters.as_ref()?.local,
            ));
        };
        let instance_id = self
            .instance_to_bind(path, seen)
            .or_else(|| self.needs_update(path, seen).then_some(seen.instance_id))?;
        Some(wire::update_path(self.key, self.record, path, seen, instance_id))
    }

    fn instance_to_bind(&self, path: &PathRecord, seen: &ReportedPath) -> Option<u16> {
        let is_new = |pending: &&Instance| {
            path.active.as_ref().is_none_or(|active| active.cc_id != pending.cc_id)
        };
        let is_whole = |pending: &&Instance| {
            pending.segment_map.nodes().all(|node| self.is_ready(pending, node))
        };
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
    fn needs_update(&self, path: &PathRecord, seen: &ReportedPath) -> bool {
        let (record, reported) = (&*self.record, self.reported);
        let has_leaves = record.leaves == reported.leaves
            || record.are_leaves_acknowledged && record.leaves.is_subset(&reported.leaves);
        let has_binding = record
            .binding_sid
            .is_none_or(|wanted| reported.binding_sid.is_some_and(|sid| wanted.is_met_by(sid)));
        // Any update binds the path to the instance that it names, which must not be one that is unfit.
        let would_bind_another = reported.segments_on(self.key.root).any(|(cc_id, segment)| {
            segment.instance_id == seen.instance_id
                && path.inherited != Some(seen.instance_id)
                && path.active.as_ref().is_none_or(|active| active.cc_id != cc_id)
        });
        let is_right =
            has_leaves && has_binding && seen.membership.preference == Some(path.spec.preference);
        !(is_right || path.is_from_root() || would_bind_another)
    }
}
