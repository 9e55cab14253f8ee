//! Removing what this controller has made or adopted, and no longer wants.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::Reconciler;
use crate::controller::record::PathRecord;
use crate::controller::reported::{ReportedPath, ReportedSegment};
use crate::controller::runtime::Subject;
use crate::controller::wire;

impl<'a> Reconciler<'a> {
    fn is_unwanted(&self, seen: &ReportedPath) -> bool {
        seen.is_initiated
            && seen.is_delegated
            && self.record.owns(seen.membership.id.discriminator)
            && !self.record.paths.iter().any(|path| seen.is(path))
    }

    /// Returns whether the path should have no tree, as opposed to another tree.
    fn is_withdrawn(&self, seen: &ReportedPath) -> bool {
        self.record.paths.iter().any(|path| seen.is(path) && path.active.is_none())
    }

    /// Requests the removal of paths that have no record. Returns whether any removal is in
    /// progress.
    pub(super) fn remove_unwanted_paths(&mut self) -> bool {
        let unwanted: Vec<_> =
            self.reported.paths.values().filter(|seen| self.is_unwanted(seen)).collect();
        let remove = |seen: &&ReportedPath| {
            self.send_request(
                self.key.root,
                Subject::UnwantedPath(seen.plsp_id.get()),
                wire::remove_path(self.key, seen),
            )
            .is_ok()
        };
        unwanted.into_iter().filter(remove).count() > 0
    }

    fn unwanted_segments(&self, is_held: bool) -> Vec<(IpAddr, u32, &'a ReportedSegment)> {
        // Only the root can say which instance has the traffic, but that does not matter for a
        // deleted policy.
        let root = self.key.root;
        if !self.network.is_synchronized(root)
            && (self.record.exists() || self.network.is_awaited(root))
        {
            return Vec::new();
        }
        let of_others = self
            .reported
            .paths
            .values()
            .filter(|seen| !seen.is_delegated)
            .map(|seen| seen.instance_id);
        let spared: BTreeSet<_> =
            of_others.chain(self.record.paths.iter().filter_map(|path| path.inherited)).collect();
        // While a node may have other branches, the segments that those lead to are in use.
        let is_wanted = |node, cc_id| {
            let is_changing = |path: &PathRecord| {
                path.active.as_ref().filter(|active| active.cc_id == cc_id).is_some_and(|active| {
                    is_held
                        || !active.unconfirmed.is_empty()
                        || self.ownership().has_unreported_node(active)
                })
            };
            self.record
                .instances()
                .any(|instance| instance.cc_id == cc_id && instance.segment_map.has(node))
                || self.record.paths.iter().any(is_changing)
        };
        let is_unwanted = |&(node, cc_id, seen): &(IpAddr, u32, &ReportedSegment)| {
            seen.is_delegated
                && self.network.is_synchronized(node)
                && !spared.contains(&seen.instance_id)
                && !is_wanted(node, cc_id)
                && self.record.owns(cc_id)
        };
        self.reported
            .segments
            .iter()
            .map(|(&(node, cc_id), seen)| (node, cc_id, seen))
            .filter(is_unwanted)
            .collect()
    }

    /// An instance loses its traffic at the root first. The rest goes once its packets have drained.
    pub(super) fn remove_unwanted_segments(&mut self, is_held: bool) {
        let (root, unwanted) = (self.key.root, self.unwanted_segments(is_held));
        let bound_path = |instance_id| {
            self.reported
                .paths
                .values()
                .find(|path| path.is_up() && path.instance_id == instance_id)
        };
        let at_root = unwanted.iter().filter(|(node, ..)| *node == root);
        let carrying: BTreeMap<_, _> = at_root
            .filter_map(|(.., seen)| Some((seen.instance_id, bound_path(seen.instance_id)?)))
            .collect();

        let earlier = std::mem::take(&mut self.runtime.draining);
        for (node, cc_id, seen) in unwanted {
            let due = match carrying.get(&seen.instance_id) {
                Some(path) if node == root && !is_held && self.is_withdrawn(path) => self.now,
                Some(_) => continue,
                None => earlier
                    .get(&(node, cc_id))
                    .copied()
                    .unwrap_or(self.now + self.network.settings.drain),
            };
            if self.now < due {
                self.wake_at(due);
            } else {
                // A segment that cannot be removed has raised an alert, and harms no traffic.
                let _ = self.send_request(
                    node,
                    Subject::Segment(cc_id),
                    wire::remove_segment(self.key, cc_id, seen),
                );
            }
            self.runtime.draining.insert((node, cc_id), due);
        }
    }
}
