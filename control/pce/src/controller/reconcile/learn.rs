//! What the routers' reports mean for the record.

use std::collections::BTreeSet;

use super::Reconciler;

impl Reconciler<'_> {
    pub(super) fn note_down_branches(&mut self) {
        let (mut down, mut recovered) = (BTreeSet::new(), BTreeSet::new());
        let is_all_up =
            self.reported.segments.values().all(|seen| !seen.are_branches_up.contains(&false));
        if is_all_up && self.runtime.down_links.is_empty() {
            return;
        }
        let were_down = std::mem::take(&mut self.runtime.down_branches);
        for instance in self.record.instances() {
            for (&node, segment) in &instance.segment_map.0 {
                let states = self
                    .confirmed(instance, node)
                    .into_iter()
                    .flat_map(|seen| &seen.are_branches_up);
                for (branch, &is_up) in segment.branches.iter().zip(states) {
                    let (link, id) = (&branch.links[0], (instance.cc_id, node, branch.to));
                    if !is_up {
                        down.insert((link.clone(), branch.next_hop.is_none().then_some(self.key)));
                        self.runtime.down_branches.insert(id);
                    } else if were_down.contains(&id) {
                        // Any other branch proves nothing, since the IGP may route it elsewhere.
                        recovered.insert(link.as_str());
                    }
                }
            }
        }
        let timing = (self.now, self.network.settings.link_retry);
        let changed = self.network.failures.update_reports(
            (&self.runtime.down_links, &down),
            |link| recovered.contains(link),
            timing,
        );
        for scoped_link in changed {
            match (&scoped_link, down.contains(&scoped_link)) {
                ((link, None), true) => self
                    .network
                    .alerts
                    .raise(format!("link {link} is down, by a router's report"), self.now),
                ((link, Some(_)), true) => {
                    self.alert(format!("a branch that starts on link {link} is down"))
                }
                _ => {}
            }
            if scoped_link.1.is_none() {
                let is_back = !down.contains(&scoped_link);
                self.network.links_changed([(scoped_link.0, is_back)]);
            }
            self.record.replan();
        }
        self.runtime.down_links = down;
    }

    /// Adopts the paths that the root delegates, and the root's leaves (3.3.2 of the SR P2MP
    /// draft).
    pub(super) fn follow_root(&mut self) {
        let (reported, count) = (self.reported, self.record.paths.len());
        self.record.paths.retain(|path| !path.is_from_root() || reported.path(path).is_some());
        let mut is_changed = self.record.paths.len() != count;
        for seen in reported.paths.values().filter(|seen| !seen.is_initiated) {
            let preference = seen.preference();
            match self.record.paths.iter_mut().find(|path| seen.is(path)) {
                Some(path) => {
                    is_changed |=
                        std::mem::replace(&mut path.spec.preference, preference) != preference
                }
                None if seen.is_delegated => {
                    let (id, default) =
                        (self.network.counters.next_id(), self.network.settings.dataplane);
                    self.record.add_reported_path(id, seen, (self.key.root, reported), default);
                    is_changed = true;
                }
                None => {}
            }
        }
        is_changed |= self.record.separate_live_live_path();
        if is_changed {
            self.record.replan();
            self.changed();
        }
        let leaves = &self.record.leaves | &reported.leaves;
        if leaves != self.runtime.leaves {
            self.runtime.leaves = leaves;
            self.record.replan();
        }
    }

    /// Makes the pending instance the active one, once the routers have switched to it.
    pub(super) fn note_progress(&mut self, index: usize) {
        let path = &self.record.paths[index];
        if let Some(active) = path.active.as_ref().filter(|active| !active.unconfirmed.is_empty()) {
            let is_unconfirmed = |&node: &_| {
                self.network.router_state(node).is_some() && self.confirmed(active, node).is_none()
            };
            let unconfirmed: BTreeSet<_> =
                active.unconfirmed.iter().copied().filter(is_unconfirmed).collect();
            if unconfirmed != active.unconfirmed {
                let path = &mut self.record.paths[index];
                path.previous.take_if(|_| unconfirmed.is_empty());
                path.active.iter_mut().for_each(|active| active.unconfirmed = unconfirmed.clone());
                self.changed();
            }
        }
        let path = &self.record.paths[index];
        let Some(pending) = &path.pending else { return };
        let is_done = match &path.active {
            // The new nodes are ready, so the old ones may be pointed at them.
            Some(active) if active.cc_id == pending.cc_id => pending
                .segment_map
                .nodes()
                .all(|node| active.segment_map.has(node) || self.is_ready(pending, node)),
            // A path is made with the ID of its first instance, so for that the ID alone proves nothing.
            active => self.reported.path(path).is_some_and(|seen| {
                seen.instance_id == pending.id && (seen.is_up() || active.is_some())
            }),
        };
        if is_done {
            let path = &mut self.record.paths[index];
            let before = std::mem::replace(&mut path.active, path.pending.take());
            path.previous = match (before, &path.active) {
                (_, Some(active)) if active.unconfirmed.is_empty() => None,
                (Some(before), _) if before.unconfirmed.is_empty() => Some(before.into()),
                _ => path.previous.take(),
            };
            (path.inherited, path.progress.must_move) = (None, false);
            self.note_accepted(index);
            self.replan_siblings(index);
            self.changed();
        }
    }

    /// Marks the policy's other paths to be planned again, since they may be disjoint from this one
    /// or stand in for it.
    pub(super) fn replan_siblings(&mut self, index: usize) {
        let others = self.record.paths.iter_mut().enumerate().filter(|(other, _)| *other != index);
        others.for_each(|(_, path)| path.progress.planned = None);
    }
}
