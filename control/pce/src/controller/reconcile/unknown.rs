//! Noticing what the routers have and the record lacks, and leaving it alone.

use super::Reconciler;
use crate::controller::ownership::Ownership;
use crate::controller::reported::ReportedPath;

impl Reconciler<'_> {
    pub(super) fn ownership(&self) -> Ownership<'_> {
        Ownership {
            key: self.key,
            record: self.record,
            reported: self.reported,
            network: self.network,
        }
    }

    /// Notes whether the policy has unknown parts, and raises an alert once if it does. Returns
    /// whether the policy must not be changed now.
    pub(super) fn note_unknown(&mut self) -> bool {
        self.inherit_replaceable_trees();
        let ownership = self.ownership();
        // Comparing every segment takes time, and only a report that nobody asked for can differ.
        let changed = (!self.runtime.is_compared).then(|| ownership.changed_tree()).flatten();
        let is_compared = changed.is_none();
        let conflict = ownership.conflict_at_root().or(changed);
        let (is_held, must_wait) = (conflict.is_some(), ownership.awaits_reports());
        let reason = ownership.unknown_reason(conflict);
        if !is_held && !must_wait && !self.runtime.is_compared {
            self.keep_cut_off_leaves();
        }
        let damage = self.note_damage(is_held);
        let runtime = &mut *self.runtime;
        (runtime.is_compared, runtime.is_held) = (is_compared && !must_wait, is_held);
        runtime.is_unknown_alerted &= reason.is_some();
        if let Some(reason) = reason.as_ref().filter(|_| self.is_alert_due()) {
            self.runtime.is_unknown_alerted = true;
            self.alert(format!("{reason}; it is kept, see `treesid pce show unknown`"));
        }
        self.runtime.unknown_reason = match damage {
            Some(damage) => reason.map(|reason| format!("{reason}, and {damage}")),
            None => reason,
        };
        is_held || must_wait
    }

    /// Repairing the recorded tree alone would lose these leaves for good.
    fn keep_cut_off_leaves(&mut self) {
        for leaf in self.ownership().cut_off_leaves() {
            if self.record.leaves.insert(leaf) {
                let name = self.network.graph.name_of(leaf);
                self.alert(format!(
                    "its root has a leaf {name} that the database lacked; it is kept"
                ));
                self.changed();
            }
        }
    }

    /// Says what has failed in a tree that is held, and raises an alert when that begins.
    fn note_damage(&mut self, is_held: bool) -> Option<String> {
        let (reported, network) = (self.reported, &*self.network);
        if !is_held || !reported.is_delegated() {
            self.runtime.held_nodes.clear();
            self.runtime.is_damage_alerted = false;
            return None;
        }
        self.runtime.held_nodes.extend(reported.segments.keys().map(|&(node, _)| node));
        let lost = self.runtime.held_nodes.iter().find(|&&node| {
            network.is_synchronized(node) && reported.segments_on(node).next().is_none()
        });
        let down = reported.segments.iter().find(|(_, seen)| seen.are_branches_up.contains(&false));
        let damage = (lost.map(|&node| (node, "has lost its segment")))
            .or(down.map(|(&(node, _), _)| (node, "has a branch that is down")))
            .map(|(node, fault)| format!("{} {fault}", network.graph.name_of(node)));
        if !std::mem::replace(&mut self.runtime.is_damage_alerted, damage.is_some())
            && let Some(damage) = &damage
        {
            self.alert(format!(
                "{damage}, and an unknown tree is not repaired; adopt or remove it"
            ));
        }
        damage
    }

    /// A tree from the root's own file may yet prove to be replaceable, once all have reported.
    fn is_alert_due(&self) -> bool {
        let may_be_inherited = || {
            self.reported.paths.values().any(|seen| !seen.is_initiated)
                && self.network.routers.keys().any(|&node| self.network.is_awaited(node))
        };
        !self.runtime.is_unknown_alerted
            && self.reported.is_delegated()
            && !self.network.is_awaited(self.key.root)
            && !may_be_inherited()
    }

    /// Takes over the tree of a path from the root's own file, if that file asks for every leaf
    /// that the tree reaches. Replacing such a tree then stops no traffic.
    fn inherit_replaceable_trees(&mut self) {
        let (reported, root) = (self.reported, self.key.root);
        let is_replaceable = |seen: &&ReportedPath| {
            !seen.is_initiated
                && self.network.is_synchronized(root)
                && !self.record.paths.iter().any(|path| seen.is(path))
                && self.ownership().has_unknown_instance(seen)
                && reported.is_whole(seen.instance_id, root)
                && reported.leaves_of(seen.instance_id).all(|leaf| reported.leaves.contains(&leaf))
        };
        let instances: Vec<_> =
            reported.paths.values().filter(is_replaceable).map(|seen| seen.instance_id).collect();
        for (cc_id, seen) in reported.segments_on(root) {
            if instances.contains(&seen.instance_id) {
                self.record.owned.push(cc_id);
                self.changed();
            }
        }
    }

    /// Forgets a deleted policy's identifiers, once no router can still have a part of it.
    pub(super) fn forget_deleted(&mut self) {
        let (record, network) = (&*self.record, &*self.network);
        if !record.exists()
            && !record.owned.is_empty()
            && self.runtime.requests.is_empty()
            && !self.reported.ids().any(|id| record.owns(id))
            && network.have_all_reported()
        {
            *self.record = Default::default();
            self.changed();
        }
    }
}
