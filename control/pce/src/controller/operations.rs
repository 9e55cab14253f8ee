//! What the API can do to a policy: the six operations of `draft-ietf-pim-sr-p2mp-policy-08` 4.1.1.
//! Each checks everything before it changes anything.

use std::collections::{BTreeMap, BTreeSet};
use std::iter::successors;
use std::net::IpAddr;

use super::Controller;
use super::ownership::Ownership;
use super::record::{Counters, PathRecord, PolicyRecord};
use super::reported::Reported;
use crate::ApiError;
use crate::error::{check_name, require};
use crate::policy::{
    BindingSid, LeafChange, MAX_PATHS_PER_POLICY, NewPolicy, PathSpec, PolicyChange, PolicyKey,
    addresses_of, check_among,
};
use crate::sid::{Dataplane, Sid, check_value};

type Outcome<T = ()> = Result<T, ApiError>;

/// A Binding SID leads only into segments of its own kind.
fn check_kind(spec: &PathSpec, binding_sid: Option<BindingSid>) -> Outcome {
    let is_same = binding_sid.is_none_or(|sid| sid.dataplane() == spec.dataplane());
    require(is_same, "dataplane", "the policy's Binding SID is of the other kind")
}

/// Refuses a change if there is a `cause`, which says what the routers have that the record lacks.
fn refuse_if_unknown(ownership: Ownership, cause: Option<String>) -> Outcome {
    let cure = match ownership.reported.is_delegated() {
        true => "first adopt or remove that unknown tree",
        false => "another controller has that unknown tree",
    };
    cause.map_or(Ok(()), |cause| Err(ApiError::conflict("tree_id", format!("{cause}; {cure}"))))
}

impl PathRecord {
    /// Fills in a new specification of this path. One that the root has configured keeps the root's
    /// preference.
    fn completed(&self, spec: PathSpec) -> PathSpec {
        let preference = if self.is_from_root() { self.spec.preference } else { spec.preference };
        PathSpec { dataplane: spec.dataplane.or(self.spec.dataplane), preference, ..spec }
    }
}

impl PolicyRecord {
    pub(super) fn set_leaves(&mut self, leaves: BTreeSet<IpAddr>) {
        self.are_leaves_acknowledged &= self.leaves == leaves;
        self.leaves = leaves;
    }

    /// Replaces the paths, of which those that keep their names keep their trees. A new path takes
    /// over the tree of one that goes, so that no traffic stops. Only the root removes its own.
    pub(super) fn set_paths(&mut self, specs: Vec<PathSpec>, counters: &mut Counters) {
        let is_named = |path: &PathRecord| specs.iter().any(|spec| spec.name == path.spec.name);
        let mut dropped = Vec::from_iter(
            self.paths.extract_if(.., |path| !path.is_from_root() && !is_named(path)),
        );
        dropped.sort_by_key(|path| (path.active.is_some(), path.spec.preference));
        for spec in specs {
            match self.paths.iter_mut().find(|path| path.spec.name == spec.name) {
                Some(path) if path.spec == spec => {}
                Some(path) => (path.spec, path.progress.install_failures) = (spec, BTreeMap::new()),
                None => self.paths.push(match dropped.pop() {
                    Some(old) => PathRecord { spec, progress: Default::default(), ..old },
                    None => PathRecord::new(counters.next_id(), spec),
                }),
            }
        }
    }
}

impl Controller {
    /// A root that is not in the topology can be named only by its address.
    pub fn root_address(&self, root: &str) -> Outcome<IpAddr> {
        let known = self.graph().find(root).map(|node| self.graph().node(node).address);
        known
            .or_else(|| root.parse().ok())
            .ok_or_else(|| ApiError::missing("root", format!("the topology has no node {root:?}")))
    }

    /// Looks up a policy for a change. It refuses one whose change would not be programmed, and
    /// would be undone by adopting the tree.
    pub fn key_to_change(&self, root: &str, tree_id: u32) -> Outcome<PolicyKey> {
        let key = self.key_of(root, tree_id)?;
        self.ownership(key).map_or(Ok(()), |it| refuse_if_unknown(it, it.conflict()))?;
        Ok(key)
    }

    /// Looks up a policy, and fails if it does not exist.
    pub fn key_of(&self, root: &str, tree_id: u32) -> Outcome<PolicyKey> {
        let key = PolicyKey { root: self.root_address(root)?, tree_id };
        let exists = self.policies.get(&key).is_some_and(|policy| policy.record.exists());
        exists.then_some(key).ok_or_else(|| {
            ApiError::missing("tree_id", format!("{root} is the root of no policy {tree_id}"))
        })
    }

    fn record(&self, key: PolicyKey) -> &PolicyRecord {
        &self.policies[&key].record
    }

    pub(super) fn edit(&mut self, key: PolicyKey, change: impl FnOnce(&mut PolicyRecord)) {
        self.edit_with_reports(key, |record, _| change(record));
    }

    pub(super) fn edit_with_reports(
        &mut self,
        key: PolicyKey,
        change: impl FnOnce(&mut PolicyRecord, &Reported),
    ) {
        let policy = self.policies.entry(key).or_default();
        change(&mut policy.record, &policy.reported);
        policy.record.replan();
        (policy.runtime.retry_at, policy.runtime.retries) = (None, 0);
        policy.follow_record(key, &mut self.network);
        self.unsaved.insert(key);
        self.make_due(key);
    }

    /// Fills in the default data plane now, so that changing the default later moves no tree.
    fn completed(&self, spec: PathSpec) -> PathSpec {
        PathSpec { dataplane: spec.dataplane.or(Some(self.network.settings.dataplane)), ..spec }
    }

    /// Checks the paths as if they were added one by one, each after the one that it is disjoint from.
    fn check_paths(&self, specs: &[PathSpec], key: PolicyKey, sid: Option<BindingSid>) -> Outcome {
        let before =
            |spec: &&PathSpec| specs.iter().find(|it| spec.disjoint_from() == Some(&it.name));
        let mut sorted = Vec::from_iter(specs.iter().enumerate().take(MAX_PATHS_PER_POLICY + 1));
        sorted.sort_by_cached_key(|it| {
            successors(Some(it.1), before).take(MAX_PATHS_PER_POLICY).count()
        });
        sorted.iter().enumerate().try_for_each(|(rank, &(index, spec))| {
            let earlier = Vec::from_iter(sorted[..rank].iter().map(|it| it.1));
            check_among(spec, &earlier, key.root, self.graph())
                .and_then(|()| check_kind(spec, sid))
                .map_err(|error| error.inside(format_args!("candidate_paths[{index}]")))
        })
    }

    pub fn change_policy(&mut self, key: PolicyKey, change: PolicyChange) -> Outcome {
        let (PolicyChange { name, leaves, candidate_paths }, record) = (change, self.record(key));
        name.iter().filter(|name| !name.is_empty()).try_for_each(|it| check_name(it, "name"))?;
        let leaves = leaves.map(|it| addresses_of(&it, self.graph(), "leaves")).transpose()?;
        let specs = candidate_paths.map(|specs| {
            let is_left_out = |path: &&PathRecord| {
                path.is_from_root() && specs.iter().all(|spec| spec.name != path.spec.name)
            };
            let kept =
                Vec::from_iter(record.paths.iter().filter(is_left_out).map(|it| it.spec.clone()));
            let complete = |spec: PathSpec| match record.path_named(&spec.name) {
                Some(path) => path.completed(spec),
                None => self.completed(spec),
            };
            Vec::from_iter(specs.into_iter().map(complete).chain(kept))
        });
        specs.iter().try_for_each(|specs| self.check_paths(specs, key, record.binding_sid))?;
        let mut counters = self.network.counters;
        self.edit(key, |record| {
            name.into_iter().for_each(|name| record.name = Some(name).filter(|it| !it.is_empty()));
            leaves.into_iter().for_each(|leaves| record.set_leaves(leaves));
            specs.into_iter().for_each(|specs| record.set_paths(specs, &mut counters));
        });
        self.network.counters.last_id = counters.last_id;
        Ok(())
    }

    pub fn create_policy(&mut self, new: NewPolicy) -> Outcome<PolicyKey> {
        let NewPolicy { root, tree_id, name, leaves, binding_sid, candidate_paths } = new;
        let graph = self.graph();
        let key = PolicyKey { root: graph.node(graph.named(&root, "root")?).address, tree_id };
        require(tree_id != 0, "tree_id", "0 would ask the root to choose one; use 1 or more")?;
        if self.key_of(&root, tree_id).is_ok() {
            return Err(ApiError::conflict(
                "tree_id",
                format!("{root} already has a policy {tree_id}"),
            ));
        }
        if let Some(ownership) = self.ownership(key) {
            refuse_if_unknown(ownership, ownership.unknown_reason(ownership.conflict()))?;
        }
        name.iter().try_for_each(|name| check_name(name, "name"))?;
        if let Some(BindingSid::Given(Sid::Label(label))) = binding_sid {
            check_value(Some(label), Dataplane::Mpls, "binding_sid")?;
        }
        let leaves = addresses_of(&leaves, graph, "leaves")?;
        let specs: Vec<_> = candidate_paths
            .unwrap_or(vec![PathSpec::default()])
            .into_iter()
            .map(|spec| self.completed(spec))
            .collect();
        self.check_paths(&specs, key, binding_sid)?;
        let paths = specs
            .into_iter()
            .map(|spec| PathRecord::new(self.network.counters.next_id(), spec))
            .collect();
        self.edit(key, |record| {
            *record = PolicyRecord {
                is_provisioned: true,
                name,
                leaves,
                binding_sid,
                paths,
                owned: std::mem::take(&mut record.owned),
                ..Default::default()
            }
        });
        Ok(key)
    }

    /// Deletes a policy, but keeps the paths that a root in the topology has configured.
    pub fn delete_policy(&mut self, key: PolicyKey) -> Outcome {
        let (record, has_root) = (self.record(key), self.graph().at(key.root).is_some());
        if has_root
            && !record.is_provisioned
            && record.leaves.is_empty()
            && record.paths.iter().all(PathRecord::is_from_root)
        {
            return Err(ApiError::conflict(
                "tree_id",
                "the policy is in its root's configuration; remove it there",
            ));
        }
        self.edit(key, |record| {
            record.paths.retain(|path| has_root && path.is_from_root());
            for constraints in record.paths.iter_mut().map(|path| &mut path.spec.constraints) {
                (constraints.disjoint, constraints.live_live) = (None, false);
            }
            *record = PolicyRecord {
                paths: std::mem::take(&mut record.paths),
                last_instance_id: record.last_instance_id,
                owned: std::mem::take(&mut record.owned),
                ..Default::default()
            };
        });
        Ok(())
    }

    /// Changes the leaves. A leaf that is already as wanted is not an error, so a request can be
    /// repeated.
    pub fn change_leaves(
        &mut self,
        key: PolicyKey,
        LeafChange { set, add, remove }: LeafChange,
    ) -> Outcome {
        let (graph, policy) = (self.graph(), &self.policies[&key]);
        let mut leaves = set.map_or_else(
            || Ok(policy.record.leaves.clone()),
            |set| addresses_of(&set, graph, "set"),
        )?;
        for (index, leaf) in remove.iter().enumerate() {
            // A leaf that has left the topology can be named only by its address.
            let field = format!("remove[{index}]");
            let address: IpAddr = leaf
                .parse()
                .or_else(|_| graph.named(leaf, &field).map(|node| graph.node(node).address))?;
            let is_settled = policy.record.are_leaves_acknowledged
                || policy.record.paths.iter().all(PathRecord::is_from_root);
            if !leaves.remove(&address) && is_settled && policy.reported.leaves.contains(&address) {
                return Err(ApiError::conflict(
                    field,
                    format!("{leaf} is the root's own leaf; remove it there"),
                ));
            }
        }
        leaves.extend(addresses_of(&add, graph, "add")?);
        self.edit(key, |record| record.set_leaves(leaves));
        Ok(())
    }

    pub fn create_path(&mut self, key: PolicyKey, spec: PathSpec) -> Outcome {
        let (spec, others) = (
            self.completed(spec),
            Vec::from_iter(self.record(key).paths.iter().map(|path| &path.spec)),
        );
        check_among(&spec, &others, key.root, self.graph())?;
        check_kind(&spec, self.record(key).binding_sid)?;
        let path = PathRecord::new(self.network.counters.next_id(), spec);
        self.edit(key, |record| record.paths.push(path));
        Ok(())
    }

    fn index_of(&self, key: PolicyKey, name: &str) -> Outcome<usize> {
        let found = self.record(key).paths.iter().position(|path| path.spec.name == name);
        found.ok_or_else(|| ApiError::missing("name", format!("the policy has no path {name:?}")))
    }

    pub fn update_path(&mut self, key: PolicyKey, spec: PathSpec) -> Outcome {
        let (index, paths) = (self.index_of(key, &spec.name)?, &self.record(key).paths);
        let spec = paths[index].completed(spec);
        let others: Vec<_> =
            paths.iter().map(|path| &path.spec).filter(|other| other.name != spec.name).collect();
        check_among(&spec, &others, key.root, self.graph())?;
        check_kind(&spec, self.record(key).binding_sid)?;
        self.edit(key, |record| {
            record.paths[index].progress.install_failures.clear();
            record.paths[index].spec = spec;
        });
        Ok(())
    }

    pub fn delete_path(&mut self, key: PolicyKey, name: &str) -> Outcome {
        let (index, paths) = (self.index_of(key, name)?, &self.record(key).paths);
        if paths[index].is_from_root() {
            return Err(ApiError::conflict(
                "name",
                "the path is in the root's configuration; remove it there",
            ));
        }
        if let Some(other) = paths.iter().find(|other| other.spec.disjoint_from() == Some(name)) {
            return Err(ApiError::conflict(
                "name",
                format!("path {:?} is disjoint from it", other.spec.name),
            ));
        }
        self.edit(key, |record| drop(record.paths.remove(index)));
        Ok(())
    }

    /// Looks for better trees, and tries again what routers have refused.
    pub fn reoptimize(&mut self, key: PolicyKey) {
        self.edit(key, |record| {
            for path in &mut record.paths {
                path.progress = Default::default();
                path.active
                    .iter_mut()
                    .chain(&mut path.pending)
                    .for_each(|instance| instance.generation = 0);
            }
        });
        self.policies.entry(key).or_default().runtime.reset_retries();
    }
}
