//! Trees of least total cost. That is the Steiner problem, so only small ones are solved exactly.

use petgraph::Direction::{Incoming, Outgoing};

use super::search::{Search, UNREACHED};
use super::{Request, Tree};
use crate::topology::NodeIx;

/// The exact solution may take this many steps, which is some tens of milliseconds.
const EXACT_BUDGET: f64 = 2e7;

/// Yields each split of a bit set of leaves into two parts, once.
fn halves(set: usize) -> impl Iterator<Item = (usize, usize)> {
    let smaller = move |part: &usize| Some((part - 1) & set).filter(|&part| part > set ^ part);
    std::iter::successors(smaller(&set), smaller).map(move |part| (part, set ^ part))
}

impl Request<'_> {
    pub(super) fn cheapest_tree(&self, base: Tree) -> Tree {
        let distances = self.distances(self.spec.metric, |arc| self.is_usable(arc));
        let mut wanted = self.wanted(&base);
        wanted.retain(|leaf| distances[leaf.index()].is_some());
        let (nodes, arcs, leaves) = (
            self.graph.arcs.node_count() as f64,
            self.graph.arcs.edge_count() as f64,
            wanted.len() as f64,
        );
        if base.spans.is_empty()
            && 3_f64.powf(leaves) * nodes + 2_f64.powf(leaves) * arcs * 16.0 <= EXACT_BUDGET
        {
            self.exact_tree(&wanted)
        } else {
            self.nearest_first(base, wanted)
        }
    }

    /// Runs the Dreyfus-Wagner algorithm, which finds the cost of reaching each subset of the
    /// leaves from each node.
    fn exact_tree(&self, leaves: &[NodeIx]) -> Tree {
        let best_fork = |costs: &[Search], set, node| {
            let cost = |(a, b): (usize, usize)| {
                (costs[a].distance(node).saturating_add(costs[b].distance(node)), a, b)
            };
            halves(set).map(cost).min()
        };
        let forks: Vec<_> =
            self.graph.arcs.node_indices().filter(|&node| self.can_branch(node)).collect();
        let mut costs = vec![Search::new(self.graph)];
        for set in 1..1_usize << leaves.len() {
            let mut search = Search::new(self.graph);
            if set.is_power_of_two() {
                search.offer(leaves[set.ilog2() as usize], 0, None);
            }
            for &node in &forks {
                best_fork(&costs, set, node)
                    .into_iter()
                    .for_each(|(cost, ..)| search.offer(node, cost, None));
            }
            search.run(self.graph, Incoming, UNREACHED, |arc| self.usable_cost(arc));
            costs.push(search);
        }

        let mut tree = Tree::new(self.root);
        let mut pending =
            Vec::from_iter((!leaves.is_empty()).then_some((costs.len() - 1, self.root)));
        while let Some((set, start)) = pending.pop() {
            let onwards = |&arc: &_| costs[set].arc(self.graph.target(arc));
            let route: Vec<_> = std::iter::successors(costs[set].arc(start), onwards).collect();
            self.graft(&mut tree, &route);
            let end = route.last().map_or(start, |&arc| self.graph.target(arc));
            pending.extend(
                best_fork(&costs, set, end).into_iter().flat_map(|(_, a, b)| [(a, end), (b, end)]),
            );
        }
        tree
    }

    /// Runs the Takahashi-Matsuyama heuristic: the leaf nearest to the tree joins next. With
    /// symmetric metrics, the tree costs less than twice the optimum.
    fn nearest_first(&self, mut tree: Tree, mut wanted: Vec<NodeIx>) -> Tree {
        let (mut search, mut joined) = (
            Search::starting_at(self.root, self.graph),
            Vec::from_iter(tree.spans.keys().copied()),
        );
        loop {
            joined
                .into_iter()
                .filter(|&node| self.can_branch(node))
                .for_each(|node| search.offer(node, 0, None));
            search.run(self.graph, Outgoing, UNREACHED, |arc| self.usable_cost(arc));
            let Some(nearest) =
                (0..wanted.len()).min_by_key(|&index| search.distance(wanted[index]))
            else {
                return tree;
            };
            let route = search.route_to(wanted.swap_remove(nearest), self.graph);
            self.graft(&mut tree, &route);
            joined = route.into_iter().map(|arc| self.graph.target(arc)).collect();
        }
    }
}
