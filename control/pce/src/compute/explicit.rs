//! Trees that the operator has drawn.

use petgraph::Direction::Outgoing;

use super::search::{Search, UNREACHED};
use super::{Request, Tree};
use crate::policy::ExplicitBranch;
use crate::topology::{ArcIx, NodeIx};

impl Request<'_> {
    pub(super) fn explicit_tree(&self, mut tree: Tree) -> Tree {
        for branch in &self.spec.explicit {
            if let Some(to) =
                self.graph.find(&branch.to).filter(|&to| !tree.has(to) && self.is_programmable(to))
            {
                tree.spans.extend(self.explicit_span(branch).map(|span| (to, span)));
            }
        }
        tree
    }

    fn explicit_span(
        &self,
        ExplicitBranch { from, to, via }: &ExplicitBranch,
    ) -> Option<Vec<ArcIx>> {
        let nodes = [from]
            .into_iter()
            .chain(via)
            .chain([to])
            .map(|node| self.graph.find(node))
            .collect::<Option<Vec<_>>>()?;
        let legs =
            nodes.windows(2).map(|pair| self.leg(pair[0], pair[1])).collect::<Option<Vec<_>>>()?;
        Some(legs.concat()).filter(|span| !span.is_empty())
    }

    /// Returns a direct link if there is one, and otherwise the shortest path.
    fn leg(&self, from: NodeIx, to: NodeIx) -> Option<Vec<ArcIx>> {
        let direct = self.graph.around(from, Outgoing).filter(|&(_, other)| other == to);
        if let Some((_, arc)) =
            direct.filter_map(|(arc, _)| Some((self.usable_cost(arc)?, arc))).min()
        {
            return Some(vec![arc]);
        }
        let mut search = Search::starting_at(from, self.graph);
        search.run_until(self.graph, to, |arc| self.usable_cost(arc));
        (search.distance(to) != UNREACHED).then(|| search.route_to(to, self.graph))
    }
}
