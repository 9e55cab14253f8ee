//! The state of Dijkstra's algorithm. Most searches visit few nodes, so clearing it costs only
//! what the last one touched.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use crate::graph::{Arc, Cost, Node, UNUSABLE};

pub(crate) struct Dijkstra {
    /// Each node has a distance, and the arc that gave it.
    labels: Vec<(Cost, Arc)>,
    touched: Vec<Node>,
    heap: BinaryHeap<Reverse<(Cost, u32)>>,
}

impl Dijkstra {
    pub fn new(nodes: usize) -> Self {
        Self { labels: vec![(UNUSABLE, 0); nodes], touched: Vec::new(), heap: BinaryHeap::new() }
    }

    pub fn clear(&mut self) {
        self.touched.drain(..).for_each(|node| self.labels[node].0 = UNUSABLE);
        self.heap.clear();
    }

    pub fn distance(&self, node: Node) -> Cost {
        self.labels[node].0
    }

    pub fn arc(&self, node: Node) -> Arc {
        self.labels[node].1
    }

    /// Records a path to `node`, if it is the shortest so far.
    pub fn relax(&mut self, node: Node, distance: Cost, arc: Arc) {
        let label = &mut self.labels[node];
        if distance < label.0 {
            if label.0 == UNUSABLE {
                self.touched.push(node);
            }
            *label = (distance, arc);
            self.heap.push(Reverse((distance, node as u32)));
        }
    }

    /// Takes the nearest node whose arcs have yet to be followed.
    pub fn pop(&mut self) -> Option<(Node, Cost)> {
        loop {
            let Reverse((distance, node)) = self.heap.pop()?;
            if distance == self.distance(node as Node) {
                return Some((node as Node, distance));
            }
        }
    }
}
