//! A topology that has been checked, as a graph with an arc for each direction of each link.

use std::fmt::Display;
use std::hash::Hash;
use std::net::IpAddr;

use foldhash::HashMap;
use petgraph::Direction;
use petgraph::graph::DiGraph;
use petgraph::visit::EdgeRef;

use super::{End, Link, Node, Topology};
use crate::ApiError;
use crate::error::require;
use crate::metric::Metric;

/// This indexes [`Topology::nodes`], and is valid only for the graph that it came from.
pub type NodeIx = petgraph::graph::NodeIndex;
/// An arc is one direction of a link. Link N has arc 2N, which leaves its end `a`, and arc 2N + 1.
pub type ArcIx = petgraph::graph::EdgeIndex;

/// A graph is a topology that has been checked and indexed. Its methods may panic on an index from
/// another graph.
#[derive(Debug, Default)]
pub struct Graph {
    topology: Topology,
    /// An arc has its IGP metric, TE metric and delay.
    pub(crate) arcs: DiGraph<(), [u32; 3]>,
    by_name: HashMap<String, NodeIx>,
    by_address: HashMap<IpAddr, NodeIx>,
    links_by_name: HashMap<String, usize>,
}

fn insert_new<K: Hash + Eq + Display, V>(
    map: &mut HashMap<K, V>,
    key: K,
    value: V,
    field: &str,
) -> Result<(), ApiError> {
    if map.contains_key(&key) {
        return Err(ApiError::conflict(field, format!("{key} is used twice")));
    }
    map.insert(key, value);
    Ok(())
}

impl Graph {
    /// Checks `topology`, and gives unnamed links their default names. The error names the first
    /// field that is wrong.
    pub fn new(mut topology: Topology) -> Result<Self, ApiError> {
        let (mut graph, mut sessions, mut node_sids) =
            (Self::default(), HashMap::default(), HashMap::default());
        for (index, node) in topology.nodes.iter().enumerate() {
            let ix = graph.arcs.add_node(());
            let mut add = || {
                node.check()?;
                insert_new(&mut graph.by_name, node.name.clone(), ix, "name")?;
                insert_new(&mut graph.by_address, node.address, ix, "address")?;
                insert_new(&mut sessions, node.session_address(), (), "pcep_address")?;
                node.node_sid.map_or(Ok(()), |sid| insert_new(&mut node_sids, sid, (), "node_sid"))
            };
            add().map_err(|error| error.inside(format_args!("nodes[{index}]")))?;
        }
        for (index, link) in topology.links.iter_mut().enumerate() {
            link.fill_in_name();
            graph
                .add_link(index, link)
                .map_err(|error| error.inside(format_args!("links[{index}]")))?;
        }
        Ok(Self { topology, ..graph })
    }

    fn add_link(&mut self, index: usize, link: &Link) -> Result<(), ApiError> {
        let (a, b) = (self.named(&link.a.node, "a.node")?, self.named(&link.b.node, "b.node")?);
        require(a != b, "b.node", "both ends are on one node")?;
        link.check()?;
        insert_new(&mut self.links_by_name, link.name.clone(), index, "name")?;
        for (from, to, end) in [(a, b, &link.a), (b, a, &link.b)] {
            let igp = end.igp.unwrap_or(link.igp);
            let metrics =
                [igp, end.te.or(link.te).unwrap_or(igp), end.delay_us.unwrap_or(link.delay_us)];
            self.arcs.add_edge(from, to, metrics);
        }
        Ok(())
    }

    /// Returns the topology that the graph was built from, with every link named.
    pub fn topology(&self) -> &Topology {
        &self.topology
    }

    /// Returns the description of the node at this index.
    pub fn node(&self, node: NodeIx) -> &Node {
        &self.topology.nodes[node.index()]
    }

    /// Finds a node by its Node-ID.
    pub fn at(&self, address: IpAddr) -> Option<NodeIx> {
        self.by_address.get(&address).copied()
    }

    /// Finds a node by its name or, failing that, by its address.
    pub fn find(&self, text: &str) -> Option<NodeIx> {
        self.by_name.get(text).copied().or_else(|| self.at(text.parse().ok()?))
    }

    /// Finds the node that has `address` as its Node-ID, or on one of its links.
    pub(crate) fn node_with(&self, address: IpAddr) -> Option<&Node> {
        let has_it = |end: &&End| {
            [end.ipv4.map(IpAddr::V4), end.ipv6.map(IpAddr::V6)].contains(&Some(address))
        };
        let mut ends = self.topology.links.iter().flat_map(|link| [&link.a, &link.b]);
        let node = self.at(address).or_else(|| self.find(&ends.find(has_it)?.node))?;
        Some(self.node(node))
    }

    pub(crate) fn named(&self, text: &str, field: impl Display) -> Result<NodeIx, ApiError> {
        self.find(text).ok_or_else(|| {
            ApiError::invalid(field.to_string(), format!("the topology has no node {text:?}"))
        })
    }

    /// Returns a node's name, or the address as text if the topology has no such node.
    pub fn name_of(&self, address: IpAddr) -> String {
        self.at(address).map_or_else(|| address.to_string(), |node| self.node(node).name.clone())
    }

    pub(crate) fn has_link(&self, name: &str) -> bool {
        self.links_by_name.contains_key(name)
    }

    /// Returns the link of which `arc` is one direction.
    pub fn link(&self, arc: ArcIx) -> &Link {
        &self.topology.links[arc.index() / 2]
    }

    pub(crate) fn link_named(&self, name: &str) -> Option<&Link> {
        self.links_by_name.get(name).map(|&index| &self.topology.links[index])
    }

    pub(crate) fn arcs_of(&self, link: &str) -> impl Iterator<Item = ArcIx> + use<> {
        self.links_by_name
            .get(link)
            .copied()
            .into_iter()
            .flat_map(|index| [2 * index, 2 * index + 1].map(ArcIx::new))
    }

    pub(crate) fn arc_from(&self, node: NodeIx, link: &str) -> Option<ArcIx> {
        self.arcs_of(link).find(|&arc| self.source(arc) == node)
    }

    pub(crate) fn reverse(arc: ArcIx) -> ArcIx {
        ArcIx::new(arc.index() ^ 1)
    }

    /// Returns the end that `arc` leaves by.
    pub(crate) fn near_end(&self, arc: ArcIx) -> &End {
        let link = self.link(arc);
        if arc.index().is_multiple_of(2) { &link.a } else { &link.b }
    }

    /// Returns the node that `arc` leaves.
    pub fn source(&self, arc: ArcIx) -> NodeIx {
        self.arcs.raw_edges()[arc.index()].source()
    }

    /// Returns the node that `arc` enters.
    pub fn target(&self, arc: ArcIx) -> NodeIx {
        self.arcs.raw_edges()[arc.index()].target()
    }

    /// Returns the metric in the direction of `arc`, after defaults and overrides.
    pub fn cost(&self, arc: ArcIx, metric: Metric) -> u64 {
        self.arcs[arc][metric as usize].into()
    }

    pub(crate) fn length(&self, route: &[ArcIx], metric: Metric) -> u64 {
        route.iter().map(|&arc| self.cost(arc, metric)).sum()
    }

    /// The arcs that leave or enter `node`, each with its other node.
    pub(crate) fn around(
        &self,
        node: NodeIx,
        direction: Direction,
    ) -> impl Iterator<Item = (ArcIx, NodeIx)> {
        let other =
            move |source, target| if direction == Direction::Outgoing { target } else { source };
        self.arcs
            .edges_directed(node, direction)
            .map(move |arc| (arc.id(), other(arc.source(), arc.target())))
    }
}
