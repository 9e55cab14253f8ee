//! From a tree to an instance, with its identifiers and SIDs (RFC 9960 5.4).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use super::Reconciler;
use crate::compute::Layout;
use crate::controller::links::{DirectedLink, Span};
use crate::controller::record::{Instance, PathRecord};
use crate::controller::router::RouterState;
use crate::controller::segment_map::SegmentMap;
use crate::sid::{Dataplane, Sid};
use crate::topology::Graph;

type Sids = BTreeMap<IpAddr, Sid>;

/// This says why a static SID is not available now.
struct SidConflict {
    by_this_policy: bool,
    cause: String,
}

impl Instance {
    /// Builds an instance that has no identifiers or SIDs yet.
    pub(in crate::controller) fn draft(
        layout: &Layout,
        segment_map: SegmentMap,
        path: &PathRecord,
        graph: &Graph,
    ) -> Self {
        let mbps = u64::from(path.spec.constraints.bandwidth_mbps);
        let copies: BTreeMap<_, _> =
            layout.tree.copies().into_iter().filter(|_| mbps > 0).collect();
        let mut spans: Vec<_> =
            layout.tree.spans.values().map(|arcs| Span::of(arcs, graph)).collect();
        spans.sort_by_key(|span| span.to);
        Self {
            id: 0,
            cc_id: 0,
            tree_sid: 0,
            sids: Sids::new(),
            segment_map,
            spans,
            reserved: copies
                .into_iter()
                .map(|(arc, copies)| (DirectedLink::of(arc, graph), copies * mbps))
                .collect(),
            spec: path.spec.clone(),
            generation: 0,
            unconfirmed: BTreeSet::new(),
        }
    }
}

impl Reconciler<'_> {
    /// Returns whether the active instance can be changed into `segment_map` in place, with no new
    /// instance.
    pub(super) fn can_edit(&self, path: &PathRecord, segment_map: &SegmentMap) -> bool {
        let Some(active) = path.active.as_ref().filter(|_| !path.progress.must_move) else {
            return false;
        };
        let dataplane = path.spec.dataplane();
        // A draining segment is used again. If it was a fork in the middle of a branch, it may
        // still be carrying packets of the leaves that stay, so its branches to those must stay too.
        let is_available = |node| {
            let Some(draining) = self.reported.segments.get(&(node, active.cc_id)) else {
                return true;
            };
            let mut to_staying = segment_map.0[&node]
                .branches
                .iter()
                .filter(|new| segment_map.leads_into(new.to, &active.segment_map));
            to_staying.all(|new| {
                draining.forwarding.branches.iter().any(|old| {
                    let steering = old.sids.split_last().map(|(_, steering)| steering);
                    (old.next_hop, steering) == (new.next_hop, Some(&new.steering[..]))
                })
            })
        };
        let has_moved_locator = |(&node, sid): (&IpAddr, &Sid)| {
            let locator =
                self.network.graph.at(node).and_then(|node| self.network.graph.node(node).locator);
            matches!((sid, locator), (Sid::Srv6(sid), Some(locator)) if !locator.contains(sid))
        };
        active.spec.dataplane() == dataplane
            && !active.sids.iter().any(has_moved_locator)
            && (active.segment_map == *segment_map
                || active.unconfirmed.is_empty()
                    && active.segment_map.can_become(segment_map)
                    && segment_map
                        .nodes()
                        .all(|node| active.segment_map.has(node) || is_available(node)))
    }

    /// Makes `layout` the pending instance, unless it is the active one already.
    pub(super) fn propose(&mut self, index: usize, layout: &Layout) -> Result<(), String> {
        let (path, graph) = (&self.record.paths[index], &self.network.graph);
        let segment_map = SegmentMap::of(layout, &self.runtime.leaves, graph);
        let edited = path.active.as_ref().filter(|_| self.can_edit(path, &segment_map));
        let draft = Instance {
            generation: self.network.counters.generation,
            ..Instance::draft(layout, segment_map, path, graph)
        };
        if edited.is_some_and(|active| {
            (&active.segment_map, &active.spans, &active.spec)
                == (&draft.segment_map, &draft.spans, &draft.spec)
        }) {
            return Ok(());
        }
        if let Some(failures) = path
            .progress
            .install_failures
            .get(&self.key.root)
            .filter(|failures| failures.is_final && edited.is_none())
        {
            return Err(format!("{} {}", graph.name_of(self.key.root), failures.last));
        }
        let instance = match edited.cloned() {
            Some(active) => self.edited(active, draft),
            None => self.new_instance(draft, path.active.is_some() || path.inherited.is_some()),
        };
        let path = &mut self.record.paths[index];
        path.progress.is_waiting = instance.is_err();
        path.pending = Some(instance?);
        self.changed();
        Ok(())
    }

    fn edited(&mut self, mut active: Instance, draft: Instance) -> Result<Instance, String> {
        let (dataplane, tree_sid) = (draft.spec.dataplane(), active.tree_sid);
        let (old, mut new): (Vec<_>, Vec<_>) =
            draft.segment_map.nodes().partition(|&node| active.segment_map.has(node));
        active.sids.retain(|&node, _| draft.segment_map.has(node));
        // A draining segment keeps its SID, since packets may be on their way to it.
        new.retain(|&node| {
            let draining = self.reported.segments.get(&(node, active.cc_id));
            active.sids.extend(draining.map(|seen| (node, seen.forwarding.sid)));
            draining.is_none()
        });
        active.sids.extend(match draft.spec.tree_sid {
            Some(value) if value == tree_sid => {
                self.static_sids(&new, dataplane, value).map_err(|conflict| conflict.cause)?
            }
            _ => self.network.allocate(&new, dataplane, tree_sid)?,
        });
        active.unconfirmed.extend(
            old.into_iter().filter(|node| active.segment_map.0[node] != draft.segment_map.0[node]),
        );
        Ok(Instance {
            id: active.id,
            cc_id: active.cc_id,
            tree_sid,
            sids: active.sids,
            unconfirmed: active.unconfirmed,
            ..draft
        })
    }

    /// Allocates an instance. Two instances cannot share a SID on a node, so a path with a static
    /// SID first moves to a temporary one.
    fn new_instance(&mut self, draft: Instance, has_active: bool) -> Result<Instance, String> {
        let (nodes, dataplane) =
            (Vec::from_iter(draft.segment_map.nodes()), draft.spec.dataplane());
        let (tree_sid, sids) = match draft
            .spec
            .tree_sid
            .map(|value| (value, self.static_sids(&nodes, dataplane, value)))
        {
            Some((value, Ok(sids))) => (value, sids),
            Some((_, Err(conflict))) if !(conflict.by_this_policy && has_active) => {
                return Err(conflict.cause);
            }
            _ => self.network.allocate_tree(self.key.root, &nodes, dataplane)?,
        };
        Ok(self.identified(Instance { tree_sid, sids, ..draft }))
    }

    /// Moves a path from its temporary SID back to its static one, once the old instance has gone.
    pub(super) fn move_to_static_sid(&mut self, index: usize) {
        let path = &self.record.paths[index];
        let (Some(tree_sid), Some(active)) = (
            path.missing_static_sid(),
            path.active.as_ref().filter(|active| active.is_for(&path.spec)),
        ) else {
            return;
        };
        let nodes: Vec<_> = active.segment_map.nodes().collect();
        let is_blocked =
            nodes.iter().any(|&node| {
                self.network.router_state(node).is_none_or(|state| state == RouterState::Absent)
            }) || path.progress.install_failures.values().any(|failures| failures.is_final)
                || !self.runtime.down_links.is_empty();
        match self.static_sids(&nodes, active.spec.dataplane(), tree_sid) {
            Ok(sids) if !is_blocked => {
                let moved =
                    Instance { tree_sid, sids, unconfirmed: BTreeSet::new(), ..active.clone() };
                self.record.paths[index].pending = Some(self.identified(moved));
                self.changed();
            }
            Err(SidConflict { by_this_policy: false, cause }) => {
                self.record.paths[index].progress.blocked_by = Some(cause)
            }
            _ => {}
        }
    }

    fn static_sids(
        &self,
        nodes: &[IpAddr],
        dataplane: Dataplane,
        value: u32,
    ) -> Result<Sids, SidConflict> {
        let sids: Sids = nodes
            .iter()
            .filter_map(|&node| Some((node, self.network.sid_on(node, dataplane, value)?)))
            .collect();
        if sids.len() < nodes.len() {
            return Err(SidConflict {
                by_this_policy: false,
                cause: "a node of the tree has no locator".into(),
            });
        }
        let held = sids.iter().flat_map(|(&node, &sid)| {
            self.network
                .allocations
                .holders(node, sid)
                .iter()
                .map(move |&holder| (holder, node, sid))
        });
        let Some((holder, node, sid)) = held.min_by_key(|(holder, ..)| *holder == self.key) else {
            return Ok(sids);
        };
        let name = |node| self.network.graph.name_of(node);
        let cause = format!(
            "SID {sid} is in use on {}, by policy {} {}",
            name(node),
            name(holder.root),
            holder.tree_id
        );
        Err(SidConflict { by_this_policy: holder == self.key, cause })
    }

    /// Gives the instance a CC-ID, and the next Instance-ID that is neither in use nor just
    /// rejected.
    fn identified(&mut self, instance: Instance) -> Instance {
        let reported = self.reported.segments.values().map(|seen| seen.instance_id);
        let reported = reported.chain(self.reported.paths.values().map(|seen| seen.instance_id));
        let used: BTreeSet<_> =
            self.record.instances().map(|instance| instance.id).chain(reported).collect();
        let last = match self.record.last_instance_id {
            0 => used.last().copied().unwrap_or(0),
            last => last,
        };
        let id =
            (last..=u16::MAX).skip(1).chain(1..=last).find(|id| !used.contains(id)).unwrap_or(1);
        self.record.last_instance_id = id;
        let mut cc_ids = std::iter::repeat_with(|| self.network.counters.next_id());
        let cc_id = cc_ids.find(|&cc_id| self.reported.ids().all(|seen| seen != cc_id));
        Instance { id, cc_id: cc_id.unwrap_or_default(), ..instance }
    }
}
