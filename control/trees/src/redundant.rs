//! Maximally redundant trees (RFC 7811), from an ear decomposition that follows the shortest paths.
//!
//! Each block of the graph has its nodes in an order, with the block's local root at both ends. One
//! tree may only climb that order and the other may only descend it, so their paths to a node meet
//! only at the cut vertices and cut links that every path to it has.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};

use fastrand::Rng;

use crate::dijkstra::Dijkstra;
use crate::forest::TOP;
use crate::graph::{Arc, Cost, Graph, Node, Problem, UNUSABLE, reverse};

/// The decomposition has placed a node in this block, at this position of the block's order.
#[derive(Clone, Copy)]
struct Place {
    block: usize,
    position: u64,
}

struct Decomposition<'a> {
    graph: &'a Graph,
    shortest: Dijkstra,
    places: Vec<Option<Place>>,
    /// An arc outside the shortest-path tree closes a cycle, whose length is given with it. It
    /// waits at the two nodes next to that cycle's top, and makes an ear once either has a place.
    waiting: Vec<Vec<(Cost, Arc)>>,
    ready: BinaryHeap<Reverse<(Cost, Arc)>>,
    /// These describe the block that is being built.
    block: usize,
    local_root: Node,
    order: BTreeSet<(u64, Node)>,
    /// Each arc says whether the climbing tree may use it, and whether the descending one may.
    sides: Vec<[bool; 2]>,
    random: Rng,
}

/// Divides the arcs between two trees, and returns which of them may use each. Whatever trees are
/// built from those arcs, their paths to a node share only what every path to it has.
///
/// It uses only links that are usable in both directions, or that lead from the root. The leaves
/// do not matter. Each `seed` gives another division.
pub fn redundant_arcs(problem: &Problem, seed: u64) -> Vec<[bool; 2]> {
    let (graph, root, mut random) = (problem.graph, problem.root, Rng::with_seed(seed));
    let noise = Vec::from_iter(
        (0..problem.costs.len() / 2).map(|_| random.i64(16..=16 + seed as Cost % 16)),
    );
    let mut costs = problem.changed_costs(|arc, cost| cost * noise[arc / 2]);
    for (arc, cost) in costs.iter_mut().enumerate() {
        if graph.head(arc) == root
            || graph.tail(arc) != root && problem.costs[reverse(arc)] == UNUSABLE
        {
            *cost = UNUSABLE;
        }
    }
    let (mut shortest, mut nearest_first) = (Dijkstra::new(graph.node_count()), Vec::new());
    shortest.relax(root, 0, TOP);
    while let Some((node, distance)) = shortest.pop() {
        nearest_first.push(node);
        graph
            .leaving(node)
            .for_each(|(arc, head)| shortest.relax(head, distance + costs[arc], arc));
    }
    let mut state = Decomposition {
        graph,
        shortest,
        places: vec![None; graph.node_count()],
        waiting: vec![Vec::new(); graph.node_count()],
        ready: BinaryHeap::new(),
        block: 0,
        local_root: root,
        order: BTreeSet::new(),
        sides: vec![[false; 2]; costs.len()],
        random,
    };
    state.places[root] = Some(Place { block: 0, position: 0 });
    let usable = |node| graph.leaving(node).map(|it| it.0).filter(|&arc| costs[arc] != UNUSABLE);
    let arcs: Vec<_> = nearest_first.iter().flat_map(|&node| usable(node)).collect();
    arcs.iter().for_each(|&arc| state.note_cycle(arc, costs[arc]));
    nearest_first.into_iter().for_each(|node| state.build_block(node));
    arcs.into_iter().for_each(|arc| state.assign(arc));
    state
        .sides
        .into_iter()
        .zip(costs)
        .map(|(sides, cost)| sides.map(|it| it && cost != UNUSABLE))
        .collect()
}

impl Decomposition<'_> {
    fn parent(&self, node: Node) -> Node {
        self.graph.tail(self.shortest.arc(node))
    }

    /// The local root has no position, since it is both the first and the last.
    fn position(&self, node: Node) -> Option<u64> {
        self.places[node].filter(|_| node != self.local_root).map(|place| place.position)
    }

    fn note_cycle(&mut self, arc: Arc, cost: Cost) {
        let mut ends = [self.graph.tail(arc), self.graph.head(arc)];
        if self.shortest.arc(ends[1]) == arc || self.shortest.arc(ends[0]) == reverse(arc) {
            return;
        }
        let length = cost + self.shortest.distance(ends[0]) + self.shortest.distance(ends[1]);
        let mut below_top = [None; 2];
        while ends[0] != ends[1] {
            let side =
                usize::from(self.shortest.distance(ends[1]) > self.shortest.distance(ends[0]));
            (below_top[side], ends[side]) = (Some(ends[side]), self.parent(ends[side]));
        }
        below_top.into_iter().flatten().for_each(|node| self.waiting[node].push((length, arc)));
    }

    /// Builds the block of `node`, unless it has one. Its parent must have a place.
    fn build_block(&mut self, node: Node) {
        if self.places[node].is_some() {
            return;
        }
        (self.block, self.local_root) = (self.block + 1, self.parent(node));
        self.order.clear();
        if let Some(&first) = self.waiting[node].iter().min() {
            self.ready.push(Reverse(first));
        } else {
            self.sides[self.shortest.arc(node)] = [true; 2];
            self.place(node, 0);
        }
        while let Some(Reverse((_, arc))) = self.ready.pop() {
            self.add_ear(arc);
        }
    }

    /// Adds the ear that consists of `arc` and the shortest paths from the block to its two ends.
    fn add_ear(&mut self, arc: Arc) {
        let into = |node: Node| self.places[node].is_none().then(|| self.shortest.arc(node));
        let path_up = |node| std::iter::successors(into(node), |&arc| into(self.graph.tail(arc)));
        let mut ear: Vec<_> = path_up(self.graph.tail(arc)).collect();
        ear.reverse();
        ear.extend([arc].into_iter().chain(path_up(self.graph.head(arc)).map(reverse)));
        if ear.len() == 1 {
            return;
        }
        let ends = [self.graph.tail(ear[0]), self.graph.head(ear[ear.len() - 1])];
        let is_backwards = match ends.map(|node| self.position(node)) {
            [Some(from), Some(to)] => from > to,
            _ => self.random.bool(),
        };
        if is_backwards {
            ear = ear.into_iter().rev().map(reverse).collect();
        }
        for &arc in &ear {
            (self.sides[arc][0], self.sides[reverse(arc)][1]) = (true, true);
        }
        let inner: Vec<_> = ear[1..].iter().map(|&arc| self.graph.tail(arc)).collect();
        let [from, to] = if is_backwards { [ends[1], ends[0]] } else { ends };
        if self.gap(from, to).1 <= inner.len() as u64 {
            self.spread_out();
        }
        let (start, room) = self.gap(from, to);
        let step = room / (inner.len() as u64 + 1);
        for (node, position) in inner.into_iter().zip((1..).map(|index| start + index * step)) {
            self.place(node, position);
        }
    }

    /// Returns the start and the size of the free positions for an ear from `from` up to `to`.
    fn gap(&self, from: Node, to: Node) -> (u64, u64) {
        let start = self.position(from).unwrap_or_else(|| {
            let below = self.order.range(..(self.position(to).unwrap_or(u64::MAX), 0)).next_back();
            below.map_or(0, |it| it.0)
        });
        let end = self.order.range((start + 1, 0)..).next().map_or(u64::MAX, |it| it.0);
        (start, end - start)
    }

    fn spread_out(&mut self) {
        let step = u64::MAX / (self.order.len() as u64 + 1);
        for ((_, node), index) in std::mem::take(&mut self.order).into_iter().zip(1..) {
            self.place(node, index * step);
        }
    }

    fn place(&mut self, node: Node, position: u64) {
        self.places[node] = Some(Place { block: self.block, position });
        self.order.insert((position, node));
        self.ready.extend(self.waiting[node].drain(..).map(Reverse));
    }

    /// Gives `arc` to the tree in whose direction it leads, unless an ear has decided that.
    fn assign(&mut self, arc: Arc) {
        let [Some(from), Some(to)] =
            [self.graph.tail(arc), self.graph.head(arc)].map(|it| self.places[it])
        else {
            return;
        };
        let is_climbing = match from.block.cmp(&to.block) {
            // It leads back to a local root, which both trees have passed already.
            std::cmp::Ordering::Greater => {
                self.sides[arc] = [false; 2];
                return;
            }
            _ if self.sides[arc] != [false; 2] => return,
            std::cmp::Ordering::Equal => from.position < to.position,
            std::cmp::Ordering::Less => to.position < u64::MAX / 2,
        };
        self.sides[arc] = [is_climbing, !is_climbing];
    }
}
