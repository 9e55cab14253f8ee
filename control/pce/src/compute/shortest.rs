//! Shortest-path trees.

use petgraph::Direction::Incoming;
use petgraph::algo::dijkstra;
use petgraph::visit::{EdgeFiltered, EdgeRef};

use super::{Request, Tree};
use crate::policy::Metric;
use crate::topology::{ArcIx, NodeIx};

impl Request<'_> {
    /// Returns each node's distance from the root, over the arcs that pass `is_used`.
    pub(super) fn distances(
        &self,
        metric: Metric,
        is_used: impl Fn(ArcIx) -> bool,
    ) -> Vec<Option<u64>> {
        let used = EdgeFiltered::from_fn(&self.graph.arcs, |arc| is_used(arc.id()));
        let mut distances = vec![None; self.graph.arcs.node_count()];
        for (node, distance) in
            dijkstra(&used, self.root, None, |arc| self.graph.cost(arc.id(), metric))
        {
            distances[node.index()] = Some(distance);
        }
        distances
    }

    pub(super) fn shortest_tree(&self, mut tree: Tree, metric: Metric) -> Tree {
        let wanted = self.wanted(&tree);
        if wanted.is_empty() {
            return tree;
        }
        let distances = self.distances(metric, |arc| self.is_usable(arc));
        let mut wanted: Vec<_> =
            wanted.into_iter().filter_map(|leaf| Some((distances[leaf.index()]?, leaf))).collect();
        wanted.sort();
        for (_, leaf) in wanted {
            let is_fork = |node| tree.has(node) && self.can_branch(node);
            // A tie goes to a node on the tree, then to one that can replicate, and then to the
            // highest address, as in PIM.
            let arc_into = |node: NodeIx| {
                let is_shortest = |&(arc, from): &(ArcIx, NodeIx)| {
                    self.is_usable(arc)
                        && distances[from.index()]
                            .map(|distance| distance + self.graph.cost(arc, metric))
                            == distances[node.index()]
                };
                let merit = |&(arc, from): &(ArcIx, NodeIx)| {
                    (is_fork(from), self.can_branch(from), self.graph.node(from).address, arc)
                };
                self.graph.around(node, Incoming).filter(is_shortest).max_by_key(merit)
            };
            let back = std::iter::successors(arc_into(leaf), |&(_, from)| {
                if is_fork(from) { None } else { arc_into(from) }
            });
            let mut route: Vec<_> = back.map(|(arc, _)| arc).collect();
            route.reverse();
            self.graft(&mut tree, &route);
        }
        tree
    }
}
