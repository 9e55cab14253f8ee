//! Which tree a candidate path is to have.

use std::collections::BTreeSet;

use foldhash::HashSet;

use super::Turn;
use crate::compute::{Conditions, Constraint, Layout, Request, Tree, Unreached};
use crate::controller::effort::Subject;
use crate::controller::outline::Outline;
use crate::controller::record::{Instance, Lane, PathRecord};
use crate::controller::router::Presence;
use crate::topology::NodeIx;

/// With so many of a policy's instances waiting for their packets to drain, the next waits for them.
const MOST_DRAINING: usize = 8;

enum Choice {
    Stay,
    Go(Layout),
    NoTree(Option<String>),
}

impl Turn<'_> {
    /// Each path after the one that it is disjoint from.
    pub(super) fn planning_order(&self) -> Vec<usize> {
        let paths = &self.record.paths;
        let before = |path: &&PathRecord| self.record.path_named(path.spec.disjoint_from()?);
        let mut order: Vec<_> = (0..paths.len()).collect();
        order.sort_by_key(|&index| {
            std::iter::successors(Some(&paths[index]), before).take(paths.len()).count()
        });
        order
    }

    pub(super) fn plan(&mut self, index: usize) {
        let (path, generation) = (&self.record.paths[index], self.network.counters.generation);
        let Some(root) = self.network.graph.at(self.key.root).filter(|_| self.controls(index))
        else {
            return;
        };
        let is_stale = path.progress.planned != Some(generation);
        if path.pending.is_some() {
            if is_stale && !self.is_pending_sound(index, root) {
                self.abandon_pending(index);
            }
        } else if !self.may_plan(path) {
            // A later turn comes back to it.
        } else if is_stale {
            let (choice, unreached) = self.choose(path, root);
            self.carry_out(index, choice, unreached);
        } else {
            self.move_to_static_sid(index);
        }
    }

    fn may_plan(&self, path: &PathRecord) -> bool {
        let draining = self.effort.draining.range((self.key.root, 0)..=(self.key.root, u32::MAX));
        let other = path.spec.disjoint_from().and_then(|name| self.record.path_named(name));
        draining.filter(|(_, until)| **until > self.now).count() < MOST_DRAINING
            && other.is_none_or(|other| other.pending.is_none())
    }

    /// Its segments become unwanted, and are removed. That must wait while the root may be binding it.
    pub(super) fn abandon_pending(&mut self, index: usize) {
        let path = &mut self.record.paths[index];
        if self.network.is_synchronized(self.key.root)
            && !self.effort.is_open(self.key.root, Subject::Path(path.id))
        {
            (path.pending, path.progress.planned, path.progress.optimized) = (None, None, 0);
            self.changed();
        }
    }

    fn is_pending_sound(&self, index: usize, root: NodeIx) -> bool {
        let (path, graph) = (&self.record.paths[index], &self.network.graph);
        let Some(pending) = &path.pending else { return true };
        let conditions = self.conditions(path, root);
        let request = Request::new(graph, root, BTreeSet::new(), &path.spec, &conditions);
        let edited = path.active.as_ref().filter(|active| active.cc_id == pending.cc_id);
        let mut new_nodes = pending
            .outline
            .nodes()
            .filter(|&node| edited.is_none_or(|active| !active.outline.has(node)));
        pending.is_for(&path.spec)
            && request.allowed(&pending.tree(root, graph)).spans.len() == pending.spans.len()
            && new_nodes.all(|node| {
                graph.at(node).is_some_and(|node| !conditions.absent.contains_key(&node))
            })
    }

    fn conditions(&self, path: &PathRecord, root: NodeIx) -> Conditions {
        let (network, graph, dataplane) =
            (&*self.network, &self.network.graph, path.spec.dataplane());
        let mut conditions = Conditions::default();
        for (node, router) in
            network.routers.iter().filter_map(|(&node, router)| Some((graph.at(node)?, router)))
        {
            conditions.unable.extend(router.inability(dataplane).map(|cause| (node, cause)));
            conditions.depths.extend(router.depth(dataplane).map(|depth| (node, depth)));
            conditions.absent.extend(
                (router.presence == Presence::Absent).then(|| (node, "has no PCEP session".into())),
            );
        }
        let refusing = path.progress.refusals.iter().filter(|(_, refusals)| refusals.is_final());
        conditions.absent.extend(
            refusing.filter_map(|(&node, refusals)| Some((graph.at(node)?, refusals.last.clone()))),
        );
        conditions.failed =
            network.failures.links(Some(self.key)).flat_map(|link| graph.arcs_of(link)).collect();
        if path.spec.constraints.bandwidth_mbps > 0 {
            let own = path.reserved();
            let of_others = |(lane, mbps): (&Lane, u64)| {
                Some((lane.arc(graph)?, mbps - own.get(lane).unwrap_or(&0)))
            };
            conditions.reserved = network.ledger.reservations().filter_map(of_others).collect();
        }
        let other = path.spec.disjoint_from().and_then(|name| self.record.path_named(name));
        conditions.apart_from =
            other.and_then(|other| other.active.as_ref()).map(|active| active.tree(root, graph));
        conditions.is_pinned = self
            .record
            .paths
            .iter()
            .any(|other| other.spec.disjoint_from() == Some(&path.spec.name));
        conditions
    }

    fn choose(&self, path: &PathRecord, root: NodeIx) -> (Choice, Vec<Unreached>) {
        let (graph, conditions) = (&self.network.graph, self.conditions(path, root));
        let leaves: BTreeSet<_> =
            self.effort.leaves.iter().filter_map(|&leaf| graph.at(leaf)).collect();
        let mut request = Request::new(graph, root, leaves.clone(), &path.spec, &conditions);
        if let Some(cause) = request.inability(root) {
            return (
                Choice::NoTree(Some(format!("{} {cause}", graph.node(root).name))),
                Vec::new(),
            );
        }
        let (choice, reaching) = match path
            .active
            .as_ref()
            .filter(|active| active.is_for(&path.spec) && !path.progress.must_move)
        {
            Some(active) => self.improve(path, active, &mut request, (leaves, &conditions)),
            None => {
                let layout = request.fresh();
                let tree = layout.tree.clone();
                (Choice::Go(layout), tree)
            }
        };
        let strangers =
            self.effort.leaves.iter().filter(|&&leaf| graph.at(leaf).is_none()).map(|leaf| {
                Unreached {
                    leaf: leaf.to_string(),
                    constraint: Constraint::Node,
                    reason: format!("{leaf} is not in the topology"),
                }
            });
        let unreached: Vec<_> = request.unreached(&reaching).into_iter().chain(strangers).collect();
        let choice = match choice {
            _ if let Some(other) = self.better_sibling(path, &unreached) => Choice::NoTree(Some(
                format!("it gives way to path {:?}, which reaches more leaves", other.spec.name),
            )),
            Choice::Go(layout) if layout.segments.is_empty() => Choice::NoTree(
                self.effort.leaves.is_empty().then(|| "the policy has no leaves".into()),
            ),
            choice => choice,
        };
        (choice, unreached)
    }

    /// Also returns the part of the chosen tree that works.
    fn improve(
        &self,
        path: &PathRecord,
        active: &Instance,
        request: &mut Request,
        (leaves, conditions): (BTreeSet<NodeIx>, &Conditions),
    ) -> (Choice, Tree) {
        let (graph, generation) = (&self.network.graph, self.network.counters.generation);
        let current = active.tree(request.root(), graph);
        let (working, extended) = (request.trim(&current), request.extend(&current));
        let seeks_better = active.generation.max(path.progress.optimized) < generation;
        let is_feasible = self.can_edit(path, &Outline::of(&extended, &self.effort.leaves, graph))
            || extended.segments.keys().all(|node| !conditions.absent.contains_key(node));
        let best =
            if is_feasible && !seeks_better && request.reached(&extended.tree) == leaves.len() {
                extended
            } else {
                let fresh = request.fresh();
                let [kept, new] = [&extended, &fresh].map(|layout| request.rank(&layout.tree));
                if !is_feasible || new.0 < kept.0 || seeks_better && new < kept {
                    fresh
                } else {
                    extended
                }
            };
        // A branch that is down stays while there is no other way, so that it works again the moment it can.
        // So does a router without a session, which may well be forwarding.
        let (now, then) = (request.reached(&working), request.reached(&best.tree));
        if then < now || then == now && working != current {
            let hopeful = Conditions { failed: HashSet::default(), ..conditions.clone() };
            let has_same_leaves = active
                .outline
                .0
                .iter()
                .all(|(node, segment)| segment.is_leaf == self.effort.leaves.contains(node));
            if has_same_leaves
                && Request::new(graph, current.root, leaves, &path.spec, &hopeful)
                    .trim(&current)
                    .spans
                    .len()
                    == active.spans.len()
            {
                return (Choice::Stay, working);
            }
        }
        let tree = best.tree.clone();
        (Choice::Go(best), tree)
    }

    /// The root would prefer a path that misses leaves to one that reaches them, since it cannot tell.
    fn better_sibling(&self, path: &PathRecord, unreached: &[Unreached]) -> Option<&PathRecord> {
        let missed: HashSet<_> = unreached.iter().map(|leaf| &leaf.leaf).collect();
        self.record.paths.iter().find(|other| {
            let (is_up, also_missed) = (
                self.reported.path(other).is_some_and(|seen| seen.is_up()),
                &other.progress.unreached,
            );
            other.id != path.id
                && other.spec.preference <= path.spec.preference
                && is_up
                && other.active.as_ref().is_some_and(|active| {
                    let has_leaf =
                        |leaf| active.outline.0.get(leaf).is_some_and(|segment| segment.is_leaf);
                    self.effort.leaves.iter().filter(|leaf| !has_leaf(leaf)).count()
                        <= also_missed.len()
                })
                && also_missed.len() < missed.len()
                && also_missed.iter().all(|leaf| missed.contains(&leaf.leaf))
        })
    }

    fn carry_out(&mut self, index: usize, choice: Choice, unreached: Vec<Unreached>) {
        let generation = self.network.counters.generation;
        if unreached != self.record.paths[index].progress.unreached {
            if let Some(first) = unreached.first() {
                self.alert(format!(
                    "path {:?} misses {} of the leaves: {}",
                    self.record.paths[index].spec.name,
                    unreached.len(),
                    first.reason
                ));
            }
            self.record.paths[index].progress.unreached = unreached;
            self.replan_siblings(index);
            self.wake_at(self.now);
        }
        let progress = &mut self.record.paths[index].progress;
        (progress.planned, progress.optimized, progress.lacks_sids) =
            (Some(generation), generation, false);
        self.record.paths[index].progress.obstacle = match choice {
            Choice::Stay => None,
            Choice::Go(layout) => self.propose(index, &layout).err(),
            Choice::NoTree(obstacle) => {
                if self.record.paths[index].active.take().is_some() {
                    self.replan_siblings(index);
                    self.changed();
                }
                obstacle
            }
        };
    }
}
