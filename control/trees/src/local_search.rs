//! Building one tree, and improving it until no small change makes it cheaper.
//!
//! The changes are the usual three for Steiner trees: exchanging a key path, eliminating a fork,
//! and inserting a node. Each also counts the cost of the arcs that it reverses, so the costs need
//! not be symmetric.

use fastrand::Rng;

use crate::dijkstra::Dijkstra;
use crate::forest::{Forest, TOP};
use crate::graph::{Arc, Cost, Node, Problem, UNUSABLE, reverse};

/// Taking a node from the heap costs about as much as looking at this many arcs.
const STEPS_PER_POP: u64 = 12;

pub(crate) struct LocalSearch<'a> {
    pub forest: Forest<'a>,
    /// This counts the work that has been done, in arcs looked at.
    pub steps: u64,
    max_steps: u64,
    /// The first is the root.
    terminals: Vec<Node>,
    /// Every usable arc can be reversed, so a tree can be grown from any terminal.
    is_reversible: bool,
    search: Dijkstra,
    /// A node is marked if its entry equals `mark`.
    marks: Vec<u64>,
    mark: u64,
    /// These are the nodes of one part, each with what it costs to make it the top.
    part: Vec<(Node, Cost)>,
}

impl<'a> LocalSearch<'a> {
    pub fn new(problem: &Problem<'a>, max_steps: u64) -> Self {
        let (terminals, nodes) = (problem.terminals(), problem.graph.node_count());
        let is_two_way = |arcs: &[Cost]| (arcs[0] == UNUSABLE) == (arcs[1] == UNUSABLE);
        Self {
            forest: Forest::new(problem.graph, &terminals),
            steps: 0,
            max_steps,
            terminals,
            is_reversible: problem.costs.chunks(2).all(is_two_way),
            search: Dijkstra::new(nodes),
            marks: vec![0; nodes],
            mark: 0,
            part: Vec::new(),
        }
    }

    pub fn is_exhausted(&self) -> bool {
        self.steps >= self.max_steps
    }

    pub fn set_costs(&mut self, costs: Vec<Cost>) {
        self.steps += 2 * costs.len() as u64;
        self.forest.set_costs(costs);
    }

    /// Grows a new tree, to which the nearest terminal is always added next (Takahashi and
    /// Matsuyama).
    pub fn grow(&mut self, random: &mut Rng) {
        let (graph, forest, search) = (self.forest.graph, &mut self.forest, &mut self.search);
        let choices = if self.is_reversible { self.terminals.len() } else { 1 };
        let (start, mut missing) =
            (self.terminals[random.usize(..choices)], self.terminals.len() - 1);
        forest.clear();
        forest.set(start, TOP);
        search.clear();
        search.relax(start, 0, TOP);
        while missing > 0
            && let Some((mut node, distance)) = search.pop()
        {
            self.steps += STEPS_PER_POP + graph.leaving(node).len() as u64;
            if forest.is_terminal(node) && !forest.has(node) {
                while !forest.has(node) {
                    let arc = search.arc(node);
                    missing -= usize::from(forest.is_terminal(node));
                    forest.set(node, arc);
                    search.relax(node, 0, arc);
                    node = graph.tail(arc);
                }
            } else {
                for (arc, head) in graph.leaving(node) {
                    search.relax(head, distance + forest.cost(arc), arc);
                }
            }
        }
        forest.reroot(self.terminals[0], TOP);
        forest.commit();
    }

    /// Improves the tree until no change helps, or the steps are used up.
    pub fn improve(&mut self, random: &mut Rng) {
        let mut nodes: Vec<_> = (0..self.forest.graph.node_count()).collect();
        random.shuffle(&mut nodes);
        let mut unhelpful = 0;
        for &node in nodes.iter().cycle() {
            if unhelpful == nodes.len() || self.is_exhausted() {
                break;
            }
            let has_helped = if !self.forest.has(node) {
                self.attempt(node, Self::insert)
            } else if self.forest.is_key(node) {
                self.attempt(node, Self::exchange) || self.attempt(node, Self::eliminate)
            } else {
                false
            };
            unhelpful = if has_helped { 0 } else { unhelpful + 1 };
        }
    }

    /// Keeps a change if it leaves the tree whole and cheaper.
    fn attempt(&mut self, node: Node, change: impl Fn(&mut Self, Node) -> bool) -> bool {
        let before = self.forest.total();
        let has_helped = change(self, node) && self.forest.total() < before;
        if has_helped {
            self.forest.commit();
        } else {
            self.forest.undo();
        }
        has_helped
    }

    /// Replaces the key path into `node`.
    fn exchange(&mut self, node: Node) -> bool {
        let limit = self.forest.total();
        self.forest.cut_above(node);
        node != self.terminals[0] && self.reconnect(node, limit)
    }

    /// Replaces a fork that is no terminal, and all its key paths.
    fn eliminate(&mut self, node: Node) -> bool {
        if self.forest.is_terminal(node) {
            return false;
        }
        let forest = &self.forest;
        let next_key = |mut below| {
            while !forest.is_key(below) {
                below = forest.children(below).next()?;
            }
            Some(below)
        };
        let (limit, tops) =
            (forest.total(), Vec::from_iter(forest.children(node).filter_map(next_key)));
        tops.iter().for_each(|&top| self.forest.cut_above(top));
        tops.iter().all(|&top| self.reconnect(top, limit))
    }

    /// Joins the part under `top` to the nearest other part, if the total then stays below `limit`.
    fn reconnect(&mut self, top: Node, limit: Cost) -> bool {
        let graph = self.forest.graph;
        self.mark_part(top);
        self.search.clear();
        let (mut radius, mut nearest) = (limit - self.forest.total(), None);
        while let Some((node, distance)) = self.part.pop().or_else(|| {
            self.steps += STEPS_PER_POP;
            self.search.pop().filter(|&(_, distance)| distance < radius)
        }) {
            self.steps += graph.leaving(node).len() as u64;
            for (arc, from) in graph.leaving(node) {
                let (arc, distance) = (reverse(arc), distance + self.forest.cost(reverse(arc)));
                if distance >= radius || self.marks[from] == self.mark {
                    continue;
                }
                if self.forest.has(from) {
                    (radius, nearest) = (distance, Some(arc));
                } else {
                    self.search.relax(from, distance, arc);
                }
            }
        }
        let Some(mut arc) = nearest else { return false };
        while !self.forest.has(graph.head(arc)) {
            self.forest.set(graph.head(arc), arc);
            arc = self.search.arc(graph.head(arc));
        }
        self.forest.reroot(graph.head(arc), arc);
        self.forest.prune(top);
        true
    }

    fn mark_part(&mut self, top: Node) {
        let (forest, mut next) = (&self.forest, 0);
        self.mark += 1;
        self.part.push((top, 0));
        while let Some(&(node, cost)) = self.part.get(next) {
            (self.marks[node], next) = (self.mark, next + 1);
            self.steps += 4 + forest.graph.leaving(node).len() as u64;
            for (arc, child) in forest.graph.leaving(node) {
                if forest.arc_into(child) == Some(arc) {
                    self.part.push((child, cost_with_reversal(cost, arc, forest)));
                }
            }
        }
    }

    /// Adds `node` with each of its links to the tree that is cheaper than a key path which it
    /// makes unnecessary.
    fn insert(&mut self, node: Node) -> bool {
        let (forest, graph) = (&self.forest, self.forest.graph);
        self.steps += 2 + graph.leaving(node).len() as u64;
        let neighbors = || graph.leaving(node).filter(|&(_, other)| forest.has(other));
        // With two neighbors it would only exchange a key path.
        if neighbors().count() < 3 {
            return false;
        }
        let cheapest = neighbors().map(|(arc, _)| reverse(arc)).min_by_key(|&arc| forest.cost(arc));
        let Some(first) = cheapest.filter(|&arc| forest.cost(arc) != UNUSABLE) else {
            return false;
        };
        self.forest.set(node, first);
        for (arc, other) in graph.leaving(node) {
            if arc != reverse(first) && self.forest.has(other) && self.forest.has(node) {
                self.swap_in(arc);
            }
        }
        self.forest.prune(node);
        true
    }

    /// Adds the link of `arc` in place of a key path on the cycle that it closes, if that is cheaper.
    fn swap_in(&mut self, arc: Arc) {
        let graph = self.forest.graph;
        let ancestor = self.common_ancestor([graph.tail(arc), graph.head(arc)]);
        let (forest, mut best) = (&self.forest, (0, None));
        for arc in [arc, reverse(arc)] {
            let mut node = graph.head(arc);
            let (mut lower_end, mut removed) = (node, 0);
            let (mut added, mut added_so_far) = (forest.cost(arc), forest.cost(arc));
            while let Some(above) = forest.arc_into(node).filter(|_| node != ancestor) {
                self.steps += 3;
                if forest.is_key(node) {
                    (lower_end, removed, added) = (node, 0, added_so_far);
                }
                removed += forest.cost(above);
                if removed - added > best.0 {
                    best = (removed - added, Some((arc, lower_end)));
                }
                added_so_far = cost_with_reversal(added_so_far, above, forest);
                node = graph.tail(above);
            }
        }
        if let Some((arc, lower_end)) = best.1
            && let Some(parent) = forest.parent(lower_end)
        {
            self.forest.set(lower_end, TOP);
            self.forest.reroot(graph.head(arc), arc);
            self.forest.prune(parent);
        }
    }

    fn common_ancestor(&mut self, nodes: [Node; 2]) -> Node {
        self.mark += 1;
        let mut climbers = nodes.map(Some);
        while climbers != [None; 2] {
            for climber in &mut climbers {
                let Some(node) = *climber else { continue };
                if std::mem::replace(&mut self.marks[node], self.mark) == self.mark {
                    return node;
                }
                (*climber, self.steps) = (self.forest.parent(node), self.steps + 2);
            }
        }
        self.terminals[0]
    }
}

/// Adds to `cost` what it takes to reverse `arc`.
fn cost_with_reversal(cost: Cost, arc: Arc, forest: &Forest) -> Cost {
    match (cost, forest.cost(reverse(arc))) {
        (UNUSABLE, _) | (_, UNUSABLE) => UNUSABLE,
        (_, back) => cost + back - forest.cost(arc),
    }
}
