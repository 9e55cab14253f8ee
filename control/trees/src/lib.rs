//! Searches for multicast trees in a graph whose links have a cost in each direction.
//!
//! | Function | Finds |
//! |---|---|
//! | [`steiner_tree`] | A tree of low total cost |
//! | [`disjoint_trees`] | Two trees that share no link, node or other resource |
//! | [`redundant_arcs`] | The arcs for two trees that reach each node by disjoint paths |
//!
//! The first two problems are NP-hard, so those searches are heuristics. They count their steps
//! and read no clock, so the same input always gives the same result.
//!
//! ```
//! use treesid_trees::{Graph, Problem, steiner_tree};
//!
//! // The leaves 1 and 2 are nearest by their own links, but it is cheaper to share the link to 3.
//! let graph = Graph::new(4, [[0, 1], [0, 2], [0, 3], [3, 1], [3, 2]]);
//! let costs = [5, 5, 3, 3, 3].into_iter().flat_map(|cost| [cost, cost]).collect();
//! let problem = Problem { graph: &graph, costs, root: 0, leaves: vec![1, 2] };
//! let mut best = Vec::new();
//! steiner_tree(&problem, 100_000, |tree| best = tree.to_vec());
//! assert_eq!(best.iter().map(|&arc| problem.costs[arc]).sum::<i64>(), 9);
//! ```

#![warn(missing_docs)]

mod dijkstra;
mod disjoint;
mod forest;
mod graph;
mod local_search;
mod multistart;
mod redundant;

pub use self::disjoint::disjoint_trees;
pub use self::graph::{Arc, Cost, Graph, Node, Problem, UNUSABLE};
pub use self::multistart::steiner_tree;
pub use self::redundant::redundant_arcs;
