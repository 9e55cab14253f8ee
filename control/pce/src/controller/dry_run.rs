//! Finding out what a change would do, by making it in a copy of the controller.
//!
//! The copy plans and searches with the same code as the controller, from the same trees, failures
//! and reservations. It only has no routers, and so supposes that they accept everything.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use super::alerts::Alerts;
use super::network::Network;
use super::record::PathRecord;
use super::router::Router;
use super::runtime::Runtime;
use super::{Controller, Policy};
use crate::ApiError;
use crate::policy::PolicyKey;
use crate::views::{ChangePreview, DisjointnessView, InstanceView, PathPreview, PolicyPreview};

/// No further search starts after this long, and the planning itself stops after twice that.
const SEARCH_TIME: Duration = Duration::from_secs(5);
const MAX_LISTED_POLICIES: usize = 200;

/// This is a copy of the controller, which can go to another thread.
pub(crate) struct DryRun(Controller);

impl Network {
    fn copy(&self) -> Self {
        let router = |router: &Router| Router {
            missing: router.missing.clone(),
            parameters: router.parameters.clone(),
            ..Router::new(router.state)
        };
        let (mut copy, mut alerts) = (Self::new(self.settings.clone()), Alerts::default());
        copy.link_changes.reset(self.counters.generation);
        alerts.is_silent = true;
        Self {
            graph: self.graph.clone(),
            last_general_change: self.last_general_change,
            routers: self.routers.iter().map(|(&node, it)| (node, router(it))).collect(),
            allocations: self.allocations.clone(),
            failures: self.failures.clone(),
            counters: self.counters,
            alerts,
            ..copy
        }
    }
}

impl Policy {
    fn copy(&self) -> Self {
        let (leaves, is_held) = (self.runtime.leaves.clone(), self.runtime.is_held);
        Self {
            record: self.record.clone(),
            reported: self.reported.clone(),
            runtime: Runtime { leaves, is_held, ..self.runtime.with_failures_only() },
            claims: self.claims.clone(),
            links: self.links.clone(),
            ..Self::default()
        }
    }
}

impl Controller {
    /// Copies the network, and the policies that the change could touch.
    pub fn dry_run(&self, is_concerned: impl Fn(PolicyKey) -> bool, now: Instant) -> DryRun {
        let concerned = self.policies.iter().filter(|(key, _)| is_concerned(**key));
        DryRun(Self {
            policies: concerned.map(|(&key, policy)| (key, policy.copy())).collect(),
            announced: self.network.counters.generation,
            next_tick: now + 1000 * SEARCH_TIME,
            is_dry_run: true,
            ..Self::without_policies(self.network.copy(), self.layers.clone(), now)
        })
    }

    /// Plans and searches until nothing is left to do. Returns false if the time has run out first.
    fn settle(&mut self) -> bool {
        let now = Instant::now();
        while now.elapsed() < 2 * SEARCH_TIME {
            if self.deadline().is_none_or(|due| due <= now) {
                let slice = Instant::now();
                self.advance(now, || slice.elapsed());
                continue;
            }
            match self.next_search(now) {
                Some(_) if now.elapsed() >= SEARCH_TIME => return false,
                Some(search) => self.finish_search(search.run(), now),
                None if self.due.is_empty() => return true,
                None => {}
            }
        }
        false
    }

    fn newest_tree(&self, key: PolicyKey, path: &PathRecord) -> Option<InstanceView> {
        let reported = &self.policies[&key].reported;
        path.instances().last().map(|instance| instance.view(key.root, reported, &self.network))
    }

    fn path_preview(&self, key: PolicyKey, path: &PathRecord) -> PathPreview {
        let Policy { record, reported, runtime, .. } = &self.policies[&key];
        let (instance, network) = (path.instances().last(), &self.network);
        let sharing = instance
            .and_then(|it| record.sharing(path, it, (key.root, &runtime.leaves), &network.graph));
        let disjointness = sharing.zip(path.spec.constraints.disjoint.as_ref());
        let unsynchronized = (!network.is_synchronized(key.root)).then(|| {
            let (name, absence) = (network.graph.name_of(key.root), network.absence(key.root));
            format!("nothing is programmed yet, since {name} {absence}")
        });
        PathPreview {
            name: path.spec.name.clone(),
            before: None,
            after: instance.map(|it| it.view(key.root, reported, network)),
            unreached: path.progress.unreached.clone(),
            reason: path.progress.blocked_by.clone().or(unsynchronized),
            disjointness: disjointness
                .map(|(it, wanted)| DisjointnessView::of(it, wanted, &network.graph)),
        }
    }
}

/// Returns whether the two records of a policy have the same trees, and miss the same leaves.
fn is_unmoved(old: &Policy, new: &Policy) -> bool {
    let outcome = |path: &PathRecord| {
        let missed = Vec::from_iter(path.progress.unreached.iter().map(|it| it.leaf.clone()));
        (path.instances().last().map(|instance| instance.segment_map.clone()), missed)
    };
    old.record.paths.iter().map(outcome).eq(new.record.paths.iter().map(outcome))
}

impl DryRun {
    /// Makes the change, which returns the policy that it is about, if it is about one. Without
    /// that, the result lists the policies whose trees would move.
    pub fn run(
        self,
        change: impl FnOnce(&mut Controller) -> Result<Option<PolicyKey>, ApiError>,
    ) -> Result<ChangePreview, ApiError> {
        let (old, now) = (self.0, Instant::now());
        let mut new = old.dry_run(|_| true, now).0;
        let subject = change(&mut new)?;
        if let Some((key, policy)) =
            subject.and_then(|key| Some((key, new.policies.get_mut(&key)?)))
        {
            let of_root = old.policies.get(&key).map(Policy::leaves_of_root).unwrap_or_default();
            policy.runtime.leaves = &policy.record.leaves | &of_root;
        }
        let is_complete = new.settle();
        let is_listed = |(key, policy): &(&PolicyKey, &Policy)| match subject {
            Some(subject) => subject == **key,
            None => old.policies.get(key).is_some_and(|old| !is_unmoved(old, policy)),
        };
        let mut listed = Vec::from_iter(new.policies.iter().filter(is_listed));
        listed.sort_by_key(|(_, it)| {
            it.record.paths.iter().all(|it| it.progress.unreached.is_empty())
        });
        let preview = |&(&key, policy): &(&PolicyKey, &Policy)| {
            let old_paths = old.policies.get(&key).into_iter().flat_map(|it| &it.record.paths);
            let mut before: BTreeMap<_, _> =
                old_paths.map(|path| (&path.spec.name, old.newest_tree(key, path))).collect();
            let path = |path: &PathRecord| PathPreview {
                before: before.remove(&path.spec.name).flatten(),
                ..new.path_preview(key, path)
            };
            PolicyPreview {
                root: new.graph().name_of(key.root),
                root_address: key.root,
                tree_id: key.tree_id,
                name: policy.record.name.clone(),
                leaves: policy
                    .runtime
                    .leaves
                    .iter()
                    .map(|&leaf| new.graph().name_of(leaf))
                    .collect(),
                candidate_paths: policy.record.paths.iter().map(path).collect(),
            }
        };
        let policies = listed.iter().take(MAX_LISTED_POLICIES).map(preview).collect();
        Ok(ChangePreview { total: listed.len(), policies, complete: is_complete })
    }
}
