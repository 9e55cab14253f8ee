//! The search for a Steiner tree: many local searches from perturbed costs, whose best results are
//! combined with each other.

use fastrand::Rng;

use crate::graph::{Arc, Cost, Problem};
use crate::local_search::LocalSearch;

/// This many good and different trees are kept to combine new ones with.
const POOL_SIZE: usize = 12;
/// A new tree is combined with those of the pool until that has failed this many times.
const MAX_FAILED_COMBINATIONS: usize = 2;
/// The search ends early once this many starts in a row have found nothing better.
const MAX_FRUITLESS_STARTS: usize = 200;

#[derive(Clone)]
struct Solution {
    cost: Cost,
    /// They are sorted.
    arcs: Vec<Arc>,
}

struct Multistart<'a> {
    problem: &'a Problem<'a>,
    search: LocalSearch<'a>,
    random: Rng,
    pool: Vec<Solution>,
}

/// Searches for the cheapest tree, and calls `on_better` with the arcs of each that is the best so
/// far. It finds at least one, and stops after it has looked at about `max_steps` arcs.
pub fn steiner_tree(problem: &Problem, max_steps: u64, mut on_better: impl FnMut(&[Arc])) {
    let search = LocalSearch::new(problem, max_steps);
    let mut state = Multistart { problem, search, random: Rng::with_seed(9960), pool: Vec::new() };
    let mut best = state.solve(problem.costs.clone());
    on_better(&best.arcs);
    state.keep(best.clone());
    let mut fruitless = 0;
    while fruitless < MAX_FRUITLESS_STARTS && !state.search.is_exhausted() {
        let found = state.start();
        fruitless += 1;
        if found.cost < best.cost {
            (best, fruitless) = (found, 0);
            on_better(&best.arcs);
        }
    }
}

impl Solution {
    /// Counts the arcs that `other` lacks.
    fn difference(&self, other: &Self) -> usize {
        self.arcs.iter().filter(|arc| other.arcs.binary_search(arc).is_err()).count()
    }
}

impl Multistart<'_> {
    /// Makes one more tree, and returns the best that combining it gives.
    fn start(&mut self) -> Solution {
        let costs = self.perturbed_costs();
        let mut best = self.solve(costs);
        self.keep(best.clone());
        let mut failures = 0;
        while failures < MAX_FAILED_COMBINATIONS && !self.search.is_exhausted() {
            let other = self.random.usize(..self.pool.len());
            let costs = self.combining_costs([&best.arcs, &self.pool[other].arcs.clone()]);
            match self.solve(costs) {
                combined if combined.cost < best.cost => best = combined,
                _ => failures += 1,
            }
        }
        self.keep(best.clone());
        best
    }

    /// Finds a good tree for `costs`, and then improves it for the true ones.
    fn solve(&mut self, costs: Vec<Cost>) -> Solution {
        self.search.set_costs(costs);
        self.search.grow(&mut self.random);
        self.search.improve(&mut self.random);
        self.search.set_costs(self.problem.costs.clone());
        self.search.improve(&mut self.random);
        let mut arcs: Vec<_> = self.search.forest.arcs().collect();
        arcs.sort_unstable();
        Solution { cost: self.search.forest.total(), arcs }
    }

    /// Scales the links of each node by a random factor, which draws the tree to other forks.
    fn perturbed_costs(&mut self) -> Vec<Cost> {
        let (graph, spread) = (self.problem.graph, self.random.i64(4..64));
        let factors = (0..graph.node_count()).map(|_| 32 + self.random.i64(0..=spread));
        let factors: Vec<_> = factors.collect();
        let factor = |arc| factors[graph.tail(arc)] + factors[graph.head(arc)];
        self.problem.changed_costs(|arc, cost| cost * factor(arc))
    }

    /// Makes the links of both trees nearly free, and those of neither dear. The next tree then
    /// keeps what the two agree on, and takes the better parts of the rest.
    fn combining_costs(&mut self, trees: [&[Arc]; 2]) -> Vec<Cost> {
        let mut factors = vec![255_u8; self.problem.costs.len() / 2];
        trees[0].iter().for_each(|arc| factors[arc / 2] = self.random.u8(64..128));
        for arc in trees[1] {
            factors[arc / 2] = if factors[arc / 2] < 255 { 1 } else { self.random.u8(64..128) };
        }
        self.problem.changed_costs(|arc, cost| cost * Cost::from(factors[arc / 2]))
    }

    /// Puts `new` in the pool, in place of the most similar tree that is no better.
    fn keep(&mut self, new: Solution) {
        self.search.steps += (4 * self.pool.len() * new.arcs.len()) as u64;
        if self.pool.iter().any(|old| old.arcs == new.arcs) {
            return;
        }
        if self.pool.len() < POOL_SIZE {
            self.pool.push(new);
        } else if let Some(old) = (self.pool.iter_mut().filter(|old| old.cost >= new.cost))
            .min_by_key(|old| new.difference(old))
        {
            *old = new;
        }
    }
}
