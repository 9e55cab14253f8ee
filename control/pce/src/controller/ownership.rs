//! Which of the reported paths and segments are this controller's.
//!
//! A delegation does not prove that. A router also delegates what an earlier database, a later copy
//! of this one, or another controller has made. So the controller removes only what has an
//! identifier that its own record lists, and changes no policy that the routers have in a version
//! that it does not know.

use std::net::IpAddr;

use super::forwarding::Forwarding;
use super::network::Network;
use super::record::{Instance, PathRecord, PolicyRecord};
use super::reported::{Reported, ReportedPath, ReportedSegment};
use crate::policy::PolicyKey;

/// This compares one policy's record with its reports.
#[derive(Clone, Copy)]
pub(super) struct Ownership<'a> {
    pub key: PolicyKey,
    pub record: &'a PolicyRecord,
    pub reported: &'a Reported,
    pub network: &'a Network,
}

impl<'a> Ownership<'a> {
    /// Lists the paths that a PCE has created, and that the record does not know.
    pub fn unknown_paths(self) -> impl Iterator<Item = &'a ReportedPath> {
        self.reported.paths.values().filter(move |seen| {
            seen.is_initiated && !self.record.owns(seen.membership.id.discriminator)
        })
    }

    /// Lists the delegated segments that the record does not know, each with its node and CC-ID.
    pub fn unknown_segments(self) -> impl Iterator<Item = (IpAddr, u32, &'a ReportedSegment)> {
        let segments = self.reported.segments.iter();
        segments
            .filter(move |((_, cc_id), seen)| seen.is_delegated && !self.record.owns(*cc_id))
            .map(|(&(node, cc_id), seen)| (node, cc_id, seen))
    }

    /// Says what the routers have that the record lacks, whether or not it carries traffic.
    pub fn unknown_reason(self, conflict: Option<String>) -> Option<String> {
        conflict.or_else(|| {
            let (node, ..) = self.unknown_segments().next()?;
            let name = |node| self.network.graph.name_of(node);
            let root = match self.network.router_state(self.key.root) {
                None => ", and its root is not in the topology",
                Some(_) if self.network.is_synchronized(self.key.root) => ", and no path uses it",
                Some(_) => ", and its root has not reported",
            };
            Some(format!("{} has a segment that is not in the database{root}", name(node)))
        })
    }

    /// Says why acting on the record could stop traffic, if it could.
    pub fn conflict(self) -> Option<String> {
        self.conflict_at_root().or_else(|| self.changed_tree())
    }

    pub fn conflict_at_root(self) -> Option<String> {
        let root = || self.network.graph.name_of(self.key.root);
        // Another PCE may add its own path to a policy of ours, but we add none to one of its.
        let is_ours = || self.record.paths.iter().any(|path| self.reported.path(path).is_some());
        if self.unknown_paths().any(|seen| seen.is_delegated || !is_ours()) {
            return Some(format!("{} has a candidate path that is not in the database", root()));
        }
        let seen = self.reported.paths.values().find(|seen| self.has_unknown_instance(seen));
        seen.map(|seen| {
            format!("{} uses instance {}, which is not in the database", root(), seen.instance_id)
        })
        .or_else(|| self.tree_of_another_controller())
    }

    /// A root that has restarted has no path to show who controls the policy. If all its segments
    /// are another controller's, then that one has the later version, and will make the path again.
    fn tree_of_another_controller(self) -> Option<String> {
        let mut segments = self.reported.segments.iter();
        let &(node, _) = segments.clone().next()?.0;
        let is_theirs = self.reported.paths.is_empty()
            && segments.all(|((_, cc_id), seen)| !seen.is_delegated && !self.record.owns(*cc_id));
        let name = self.network.graph.name_of(node);
        is_theirs.then(|| format!("{name} has a segment that is not in the database"))
    }

    pub fn has_unknown_instance(self, seen: &ReportedPath) -> bool {
        let path = self.record.paths.iter().find(|path| seen.is(path));
        path.map_or(seen.is_delegated, |path| path.inherited != Some(seen.instance_id))
            && self.reported.segments_on(self.key.root).any(|(cc_id, segment)| {
                segment.instance_id == seen.instance_id && !self.record.owns(cc_id)
            })
    }

    pub fn changed_tree(self) -> Option<String> {
        self.record.paths.iter().find_map(|path| self.change_in(path))
    }

    /// Finds a change to the active instance that the record lacks. An instance keeps its
    /// identifiers when its leaves change, so only its contents can show that the record is old.
    pub fn change_in(self, path: &PathRecord) -> Option<String> {
        let (active, name) = (path.active.as_ref()?, |node| self.network.graph.name_of(node));
        let has_more = |&node: &IpAddr| {
            let Some(seen) = self.reported.segments.get(&(node, active.cc_id)) else {
                return false;
            };
            let is_within = |instance: &Instance| {
                instance.segment_map.has(node)
                    && seen.forwarding.is_part_of(&Forwarding::of(instance, node))
            };
            let may_be_earlier = || {
                active.unconfirmed.contains(&node) && path.previous.as_deref().is_none_or(is_within)
            };
            !is_within(active) && !may_be_earlier()
        };
        if let Some(node) = active.segment_map.nodes().find(has_more) {
            return Some(format!(
                "{} makes copies for instance {} that are not in the database",
                name(node),
                active.id
            ));
        }
        let has_segment = |leaf| self.reported.segments.contains_key(&(leaf, active.cc_id));
        let may_be_fed = |&leaf: &IpAddr| match active.segment_map.has(leaf) {
            // A transit node that has not reported may have become a bud.
            true => !has_segment(leaf) && self.may_be_unheard_bud(path, leaf),
            // A router that has not reported may have a branch to it.
            false => has_segment(leaf) && self.has_unreported_node(active),
        };
        let leaf = self.unrecorded_leaves(path).find(may_be_fed)?;
        Some(format!(
            "instance {} has a leaf {} that is not in the database",
            active.id,
            name(leaf)
        ))
    }

    /// Lists the leaves that the root has, and that neither the record nor its instances do.
    fn unrecorded_leaves(self, path: &'a PathRecord) -> impl Iterator<Item = IpAddr> {
        let instances = || path.instances().chain(path.previous.as_deref());
        let listed = self.reported.leaves.difference(&self.record.leaves).copied();
        listed.filter(move |&leaf| !instances().any(|it| it.segment_map.delivers(leaf)))
    }

    /// Once the root has taken the record's leaves, any others that it lists are from its own file.
    fn may_have_later_leaves(self, path: &PathRecord) -> bool {
        !path.is_from_root() && !self.record.are_leaves_acknowledged
    }

    fn may_be_unheard_bud(self, path: &PathRecord, node: IpAddr) -> bool {
        self.may_have_later_leaves(path) && !self.network.is_synchronized(node)
    }

    /// Lists the leaves that a later copy of the database has added, and whose branches went with a
    /// router that has restarted.
    pub fn cut_off_leaves(self) -> Vec<IpAddr> {
        let of_path = |path: &'a PathRecord| {
            let active = path.active.as_ref().filter(|_| self.may_have_later_leaves(path))?;
            let segment = move |node| self.reported.segments.get(&(node, active.cc_id));
            active.segment_map.nodes().find(|&node| segment(node).is_none())?;
            let was_reached = move |&leaf: &IpAddr| match segment(leaf) {
                Some(seen) => seen.forwarding.is_leaf,
                None => active.segment_map.has(leaf),
            };
            Some(self.unrecorded_leaves(path).filter(was_reached))
        };
        self.record.paths.iter().filter_map(of_path).flatten().collect()
    }

    /// Returns whether nothing is known about some segment of `instance`.
    pub fn has_unreported_node(self, instance: &Instance) -> bool {
        instance.segment_map.nodes().any(|node| {
            !self.network.is_synchronized(node)
                && !self.reported.segments.contains_key(&(node, instance.cc_id))
        })
    }

    /// Returns whether a router that is about to report could still show the record to be old. The
    /// root lists the leaves of a path that a PCE made, so if those agree there is no need to wait.
    pub fn awaits_reports(self) -> bool {
        let (network, record) = (self.network, self.record);
        record.paths.iter().any(|path| {
            let Some(active) = &path.active else { return false };
            let differs = |node| {
                let seen = self.reported.segments.get(&(node, active.cc_id));
                seen.is_some_and(|seen| seen.forwarding != Forwarding::of(active, node))
            };
            let is_known =
                |leaf: &IpAddr| record.leaves.contains(leaf) || active.segment_map.delivers(*leaf);
            active.segment_map.nodes().any(|node| network.is_awaited(node))
                && (network.is_awaited(self.key.root)
                    || path.is_from_root()
                    || !self.reported.leaves.iter().all(is_known)
                    || active.segment_map.nodes().any(differs))
        })
    }
}
