//! Which trees a change of a link affects. The others are not computed again.

use std::collections::BTreeSet;
use std::hash::BuildHasher;
use std::net::IpAddr;

use foldhash::HashMap;
use foldhash::fast::FixedState;
use petgraph::Direction::{self, Incoming, Outgoing};

use super::links::Span;
use super::record::{Instance, PathRecord, PolicyRecord};
use super::segment_map::Branch;
use crate::compute::{Search, UNREACHED};
use crate::policy::Metric;
use crate::topology::{ArcIx, Graph, NodeIx};

/// Each link that may help costs some searches of the whole graph. Beyond this many of those, or of
/// all changes, it is cheaper to compute every tree.
const MAX_HELPFUL_CHANGES: usize = 16;
const MAX_CHANGES: usize = 256;

/// These are the latest changes of the network, while all of them were to links.
#[derive(Default)]
pub(super) struct LinkChanges {
    /// All changes after this generation are here.
    since: u64,
    changes: Vec<LinkChange>,
    /// These are the distances from and to the links' nodes, with no constraint applied.
    searches: HashMap<(NodeIx, Metric, Direction), Search>,
}

struct LinkChange {
    generation: u64,
    link: String,
    may_help: bool,
}

impl PolicyRecord {
    fn links(&self) -> impl Iterator<Item = &String> {
        let branches = self.instances().flat_map(|instance| instance.segment_map.branches());
        branches.flat_map(|(_, branch)| &branch.links)
    }
}

/// Returns the lower of the costs that a tree and the IGP give `arc`, if either may use it.
fn least_cost(arc: ArcIx, metric: Metric, graph: &Graph) -> Option<u64> {
    let own = graph.link(arc).up.then(|| graph.cost(arc, metric));
    own.into_iter().chain(graph.advertised_cost(arc, metric)).min()
}

/// Returns the higher of the costs that a tree and the IGP give `arc`.
fn greatest_cost(arc: ArcIx, metric: Metric, graph: &Graph) -> u64 {
    graph.advertised_cost(arc, metric).unwrap_or(0).max(graph.cost(arc, metric))
}

impl Branch {
    /// Returns whether it has a bypass that shares no SRLG with the link that it protects.
    fn has_diverse_bypass(&self, graph: &Graph) -> bool {
        let srlgs = |link: &String| graph.link_named(link).map_or(&[][..], |link| &link.srlgs);
        let is_at_risk = |srlg| srlgs(&self.links[0]).contains(srlg);
        self.bypass.as_ref().is_some_and(|it| !it.links.iter().flat_map(srlgs).any(is_at_risk))
    }
}

/// These are the hashes of a policy's link names. They lie together in memory, so that the
/// policies on a link are found in a fraction of the time that reading their trees would take.
#[derive(Clone, Default)]
pub(super) struct LinkHashes(Box<[u32]>);

fn hash(link: &str) -> u32 {
    FixedState::default().hash_one(link) as u32
}

impl LinkHashes {
    pub fn of(record: &PolicyRecord) -> Self {
        Self(record.links().map(|link| hash(link)).collect())
    }

    pub fn intersects(&self, other: &Self) -> bool {
        other.0.iter().any(|link| self.0.contains(link))
    }
}

impl LinkChanges {
    /// Forgets the changes up to `generation`, so that any path of an earlier one is planned again.
    pub fn reset(&mut self, generation: u64) {
        *self = Self { since: generation, ..Self::default() };
    }

    pub fn add(&mut self, generation: u64, links: impl IntoIterator<Item = (String, bool)>) {
        self.forget_graph();
        self.changes.extend(links.into_iter().map(|(link, may_help)| LinkChange {
            generation,
            link,
            may_help,
        }));
        let helpful = self.changes.iter().filter(|change| change.may_help).count();
        if helpful > MAX_HELPFUL_CHANGES || self.changes.len() > MAX_CHANGES {
            self.reset(generation);
        }
    }

    pub fn forget_graph(&mut self) {
        self.searches.clear();
    }

    fn after(&self, generation: u64) -> impl Iterator<Item = &LinkChange> {
        self.changes.iter().filter(move |change| change.generation > generation)
    }

    /// Returns the links that have changed after `generation`.
    pub fn hashes_after(&self, generation: u64) -> LinkHashes {
        LinkHashes(self.after(generation).map(|change| hash(&change.link)).collect())
    }

    /// Brings the policy's paths up to `generation` if no change affects any of them, and returns
    /// whether it has.
    pub fn pass_over(
        &mut self,
        record: &mut PolicyRecord,
        (root, leaves): (IpAddr, &BTreeSet<IpAddr>),
        generation: u64,
        graph: &Graph,
    ) -> bool {
        let planned =
            record.paths.iter().map(|path| path.progress.planned).min().unwrap_or(Some(generation));
        let Some(planned) = planned.filter(|&planned| planned >= self.since) else { return false };
        if planned == generation {
            return true;
        }
        // Any change may alter why a path lacks something.
        let lacks_something = |PathRecord { progress, inherited, .. }: &PathRecord| {
            !progress.unreached.is_empty()
                || progress.blocked_by.is_some()
                || progress.is_deferred
                || inherited.is_some()
        };
        let is_used = |change: &LinkChange| record.links().any(|link| *link == change.link);
        if record.paths.iter().any(lacks_something) || self.after(planned).any(is_used) {
            return false;
        }
        let helpful = self.after(planned).filter(|change| change.may_help);
        for arc in Vec::from_iter(helpful.flat_map(|change| graph.arcs_of(&change.link))) {
            let may_gain = |instance| self.may_gain(instance, arc, (root, leaves), graph);
            if record.instances().any(may_gain) {
                return false;
            }
        }
        for PathRecord { progress, active, .. } in &mut record.paths {
            progress.planned = Some(generation);
            if progress.optimized.max(active.as_ref().map_or(0, |it| it.generation)) >= planned {
                progress.optimized = generation;
            }
        }
        true
    }

    /// Returns the length of the shortest path over `arc` from one of `from` to one of `to`.
    fn length_over(
        &mut self,
        arc: ArcIx,
        [from, to]: [&[NodeIx]; 2],
        metric: Metric,
        graph: &Graph,
    ) -> u64 {
        let mut distance = |node, direction, others: &[NodeIx]| {
            let search = self.searches.entry((node, metric, direction)).or_insert_with(|| {
                let mut search = Search::starting_at(node, graph);
                search.run(graph, direction, UNREACHED, |arc| least_cost(arc, metric, graph));
                search
            });
            others.iter().map(|&other| search.distance(other)).min().unwrap_or(UNREACHED)
        };
        (distance(graph.source(arc), Incoming, from)
            .saturating_add(least_cost(arc, metric, graph).unwrap_or(UNREACHED)))
        .saturating_add(distance(graph.target(arc), Outgoing, to))
    }

    /// Returns whether `arc` may give `instance` a better tree or bypass, or draw its copies away.
    fn may_gain(
        &mut self,
        instance: &Instance,
        arc: ArcIx,
        (root, leaves): (IpAddr, &BTreeSet<IpAddr>),
        graph: &Graph,
    ) -> bool {
        let (Some(root), spec) = (graph.at(root), &instance.spec) else { return true };
        let (tree, metric) = (instance.tree(root, graph), spec.metric_in(graph));
        let is_leaf = |node| leaves.contains(&graph.node(node).address);
        let has_better_tree = if spec.is_steiner() {
            // The arc would be on a path that replaces a key path, or two of them at a new fork.
            let nodes = Vec::from_iter(tree.spans.keys().copied().chain([root]));
            self.length_over(arc, [&nodes, &nodes], metric, graph)
                < 2 * tree.longest_key_path(is_leaf, graph, metric)
        } else {
            let mut distances =
                tree.distances(graph, metric).into_iter().filter(|it| is_leaf(it.0));
            distances.any(|(leaf, distance)| {
                self.length_over(arc, [&[root], &[leaf]], metric, graph) <= distance
            })
        };
        let lacks_bypass = || {
            let mut primaries =
                instance.segment_map.0.values().flat_map(|segment| &segment.branches);
            spec.link_protection && primaries.any(|branch| !branch.has_diverse_bypass(graph))
        };
        // Any link at all may be the one that two trees lack to be disjoint.
        has_better_tree
            || lacks_bypass()
            || spec.constraints.live_live
            || self.may_draw_copies(instance, arc, graph)
    }

    /// Returns whether the IGP may now send the copies of one of the branches over `arc`.
    fn may_draw_copies(&mut self, instance: &Instance, arc: ArcIx, graph: &Graph) -> bool {
        let spec = &instance.spec;
        let is_routed = |branch: &Branch| {
            spec.link_protection || branch.links.len() > 1 || branch.next_hop.is_none()
        };
        let mut routed = instance.segment_map.branches().filter(|(_, branch)| is_routed(branch));
        routed.any(|(from, branch)| {
            let span = Span { from, links: branch.links.clone(), to: branch.to };
            let Some((to, arcs)) = span.resolve(graph) else { return true };
            [Metric::Igp, spec.metric_in(graph)].into_iter().any(|metric| {
                let length = arcs.iter().map(|&it| greatest_cost(it, metric, graph)).sum();
                self.length_over(arc, [&[graph.source(arcs[0])], &[to]], metric, graph) <= length
            })
        })
    }
}
