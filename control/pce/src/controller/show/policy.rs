//! The state of a policy and of its paths, according to what the routers have installed.

use std::collections::BTreeSet;
use std::net::IpAddr;

use treesid_pcep::codec::Operational;

use super::ViewBuilder;
use crate::controller::Policy;
use crate::controller::record::{Instance, PathRecord};
use crate::controller::runtime::Subject;
use crate::views::{PathState, PathView, PolicyState, PolicySummary};

/// A view lists at most this many warnings, since a large tree could have one for each node.
const MAX_WARNINGS: usize = 20;

impl ViewBuilder<'_> {
    pub fn leaves(&self) -> BTreeSet<IpAddr> {
        &self.policy.record.leaves | &self.policy.leaves_of_root()
    }

    pub fn is_changing(&self) -> bool {
        self.is_being_programmed() || self.is_searching()
    }

    /// Returns whether a search is all that the policy waits for.
    pub fn is_searching(&self) -> bool {
        let waits = |path: &PathRecord| path.search.is_some() && self.is_ours(path);
        self.policy.record.paths.iter().any(waits)
            && self.policy.runtime.retries == 0
            && self.is_known()
            && !self.is_being_programmed()
    }

    fn is_ours(&self, path: &PathRecord) -> bool {
        self.policy.reported.path(path).is_none_or(|seen| seen.is_delegated)
    }

    fn is_being_programmed(&self) -> bool {
        let Policy { record, runtime, is_due, .. } = self.policy;
        if self.network.is_follower() {
            let is_unconfirmed = |instance: &Instance| !instance.unconfirmed.is_empty();
            return record.paths.iter().any(|path| path.pending.is_some())
                || record.instances().any(is_unconfirmed);
        }
        let is_unplanned = |path: &PathRecord| {
            self.is_ours(path)
                && (path.pending.is_some()
                    || path.progress.planned != Some(self.network.counters.generation))
        };
        let is_programming =
            || runtime.is_busy() || self.is_known() && record.paths.iter().any(is_unplanned);
        *is_due
            // Retries may go on for ever, so clients must not wait for them.
            || runtime.retries == 0 && is_programming()
            || record.exists() && self.network.is_awaited(self.key.root)
            || record
                .instances()
                .flat_map(|instance| instance.segment_map.nodes())
                .any(|node| self.network.is_awaited(node))
    }

    /// Returns whether the reports can be compared with the record.
    fn is_known(&self) -> bool {
        self.network.is_synchronized(self.key.root) && !self.policy.runtime.is_held
    }

    pub fn path_state(&self, path: &PathRecord) -> PathState {
        match self.policy.reported.path(path) {
            _ if !self.is_known() => PathState::Unknown,
            Some(seen) if seen.state == Operational::ACTIVE => PathState::Active,
            Some(seen) if seen.is_up() => PathState::Standby,
            _ => PathState::Down,
        }
    }

    /// Returns the active path or, if that is not the controller's, one that could take over.
    fn best_path(&self) -> Option<&PathRecord> {
        let with_state =
            |state| self.policy.record.paths.iter().find(|path| self.path_state(path) == state);
        with_state(PathState::Active).or_else(|| with_state(PathState::Standby))
    }

    /// Returns a node that is known to lack its segment of `instance`.
    pub fn gap(&self, instance: &Instance) -> Option<IpAddr> {
        instance.segment_map.nodes().find(|&node| {
            !self.policy.reported.segments.contains_key(&(node, instance.cc_id))
                && self.network.is_synchronized(node)
        })
    }

    pub fn state(&self) -> PolicyState {
        let has_all = |instance: &Instance| {
            self.gap(instance).is_none()
                && self
                    .policy
                    .runtime
                    .leaves
                    .iter()
                    .all(|&leaf| instance.segment_map.delivers(leaf))
        };
        let reaches_all = |path: &PathRecord| {
            path.progress.unreached.is_empty()
                && path
                    .partly_changed(self.key.root)
                    .as_ref()
                    .or(path.active.as_ref())
                    .is_none_or(has_all)
        };
        match self.best_path() {
            _ if !self.is_known() => PolicyState::Unknown,
            Some(path) if reaches_all(path) => PolicyState::Up,
            Some(_) => PolicyState::Partial,
            None => PolicyState::Down,
        }
    }

    /// Returns whether the policy is up, and whether it is degraded.
    pub fn health(&self) -> (bool, bool) {
        let known = self.policy.health.get().filter(|_| !self.policy.is_due);
        let health = known.unwrap_or_else(|| {
            let is_up = self.state() == PolicyState::Up;
            (is_up, is_up && self.warnings().next().is_some())
        });
        self.policy.health.set(Some(health));
        health
    }

    pub fn summary(&self) -> PolicySummary {
        let (record, best, state) = (&self.policy.record, self.best_path(), self.state());
        let reason = match best.or(record.paths.iter().max_by_key(|path| path.spec.preference)) {
            _ if state == PolicyState::Up => None,
            Some(path) => self.path_warnings(path).next(),
            None => Some("it has no candidate path".into()),
        };
        let warnings: Vec<_> = self.warnings().take(MAX_WARNINGS).collect();
        let active = best.filter(|path| self.path_state(path) == PathState::Active);
        PolicySummary {
            root: self.network.graph.name_of(self.key.root),
            root_address: self.key.root,
            tree_id: self.key.tree_id,
            name: record.name.clone(),
            state,
            reason,
            degraded: state == PolicyState::Up && !warnings.is_empty(),
            warnings,
            changing: self.is_changing(),
            searching: self.is_searching(),
            leaf_count: self.leaves().len(),
            active_path: active.map(|path| path.spec.name.clone()),
            active_instance_id: active
                .and_then(|path| self.policy.reported.path(path))
                .map(|seen| seen.instance_id),
        }
    }

    pub fn path(&self, path: &PathRecord) -> PathView {
        let view =
            |instance: &Instance| instance.view(self.key.root, &self.policy.reported, self.network);
        let installed = path.partly_changed(self.key.root);
        let is_refused = |wanted: &&Instance| {
            let subject = Subject::Segment(wanted.cc_id);
            wanted
                .unconfirmed
                .iter()
                .any(|&node| self.policy.runtime.failure(node, subject).is_some())
        };
        let wanted = path.active.as_ref().filter(|_| installed.is_some());
        let warnings: Vec<_> = self.path_warnings(path).take(MAX_WARNINGS).collect();
        PathView {
            spec: path.spec.clone(),
            from_root: path.is_from_root(),
            state: self.path_state(path),
            reason: warnings.first().cloned(),
            warnings,
            unreached: path.progress.unreached.clone(),
            instance: installed.as_ref().or(path.active.as_ref()).map(view),
            pending: path.pending.as_ref().or(wanted.filter(|it| !is_refused(it))).map(view),
            refused: wanted.filter(is_refused).map(view),
            disjointness: self.disjointness(path),
        }
    }
}
