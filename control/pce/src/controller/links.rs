//! References to links by name, which stay valid when the topology changes. The database stores
//! them, so a change to these types needs a migration.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};

use crate::topology::{ArcIx, Graph};

/// A span is the links from a node of a tree to one of its children.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(super) struct Span {
    pub from: IpAddr,
    pub links: Vec<String>,
    pub to: IpAddr,
}

/// This is the direction of a link that leaves `from`.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(super) struct DirectedLink {
    pub link: String,
    pub from: IpAddr,
}

impl Span {
    pub fn of(arcs: &[ArcIx], graph: &Graph) -> Self {
        Self {
            from: graph.node(graph.source(arcs[0])).address,
            links: arcs.iter().map(|&arc| graph.link(arc).name.clone()).collect(),
            to: graph.node(graph.target(arcs[arcs.len() - 1])).address,
        }
    }
}

impl DirectedLink {
    pub fn of(arc: ArcIx, graph: &Graph) -> Self {
        Self { link: graph.link(arc).name.clone(), from: graph.node(graph.source(arc)).address }
    }

    pub fn arc(&self, graph: &Graph) -> Option<ArcIx> {
        graph.arc_from(graph.at(self.from)?, &self.link)
    }
}
