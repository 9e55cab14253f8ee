//! Taking in what the sources have learned.

use std::net::IpAddr;

use petgraph::Direction::Outgoing;

use super::merge::{lacks_node_sid, left_out, source_of};
use super::{Delta, Item, Layers, LearnedChanges, LinkId};
use crate::topology::{Graph, Node, Origin};

/// Each node that changes is looked for among the declared ones. If that takes more steps than
/// this, the graph is built anew.
const MAX_STEPS_IN_PLACE: usize = 1_000_000;

/// Makes an item as stale as its successor, or stale if it has none. Whether it is stale need not be
/// stored, since everything is after a restart.
pub(super) fn set_stale(origin: &mut Option<Origin>, successor: Option<&Option<Origin>>) {
    origin.get_or_insert_default().stale =
        successor.and_then(Option::as_ref).is_none_or(|it| it.stale);
}

fn is_from(node: &Node, source: &str) -> bool {
    node.origin.iter().flat_map(|origin| &origin.sources).any(|it| it == source)
}

impl Layers {
    /// Applies `changes`. A withdrawn node for which `is_in_use` holds stays, as stale, so that its
    /// PCEP session and its trees outlast a fault of the IGP.
    pub fn learn(
        &mut self,
        mut changes: LearnedChanges,
        is_in_use: impl Fn(IpAddr) -> bool,
        graph: &mut Graph,
    ) -> Delta {
        changes.nodes.retain(|(address, node)| !self.hold_back(*address, node.as_ref()));
        let (addresses, ids): (Vec<_>, Vec<_>) = (
            changes.nodes.iter().map(|it| it.0).collect(),
            changes.links.iter().map(|it| it.0.clone()).collect(),
        );
        for (address, node) in changes.nodes {
            let mut old = self.learned.nodes.remove(&address);
            old.iter_mut()
                .for_each(|old| set_stale(&mut old.origin, node.as_ref().map(|it| &it.origin)));
            let node = node.or_else(|| old.clone().filter(|_| is_in_use(address)));
            self.note_learned(Item::LearnedNode(address), old != node);
            self.learned.nodes.extend(node.map(|node| (address, node)));
        }
        for (id, link) in changes.links {
            let mut old = self.learned.links.remove(&id);
            old.iter_mut()
                .for_each(|old| set_stale(&mut old.origin, link.as_ref().map(|it| &it.origin)));
            self.note_learned(Item::LearnedLink(id.clone()), old != link);
            self.learned.links.extend(link.map(|link| (id, link)));
        }
        let mut delta = Delta::default();
        if addresses.len() * self.declared.nodes.len() <= MAX_STEPS_IN_PLACE
            && addresses.iter().all(|&it| self.fits_in_place(it, graph))
        {
            self.refresh_nodes(&addresses, graph, &mut delta);
            ids.iter().for_each(|id| self.refresh_link(id, graph, &mut delta));
            return delta;
        }
        let mut warnings = Vec::new();
        match self.rebuild(None, &mut warnings) {
            Ok(new) => (delta, *graph) = (Delta::between(graph, &new), new),
            Err(error) => warnings
                .push(format!("what was learned conflicts with the file or the API: {error}")),
        }
        Delta { warnings, ..delta }
    }

    /// A source that is still sending may have told of a node's links, and not yet of its name and
    /// SIDs. The node from the database then stays until the source is up. Returns whether it does.
    fn hold_back(&mut self, address: IpAddr, node: Option<&Node>) -> bool {
        let was_held = self.held_back.remove(&address).is_some();
        let Some(node) = node else { return was_held };
        let is_held = self.restored.contains(&Item::LearnedNode(address))
            && !self.synchronized.iter().any(|source| is_from(node, source));
        self.held_back.extend(is_held.then(|| (address, node.clone())));
        is_held
    }

    fn note_learned(&mut self, item: Item, is_changed: bool) {
        self.restored.remove(&item);
        self.unsaved.extend(is_changed.then_some(item));
    }

    /// Returns what follows once `source` is up. Its nodes are no longer held back. The items from
    /// the database that it should have had by now are withdrawn, including those whose own sources
    /// are no longer configured.
    pub fn follow_source(&mut self, source: &str) -> LearnedChanges {
        self.synchronized.insert(source.into());
        let is_due = |origin: Option<&Origin>| {
            let sources = origin.map_or(&[][..], |origin| &origin.sources);
            sources.iter().any(|it| it == source)
                || !sources.iter().any(|it| self.sources.contains(it))
        };
        let mut changes = LearnedChanges::default();
        let released = self.held_back.values().filter(|node| is_from(node, source));
        changes.nodes.extend(released.map(|node| (node.address, Some(node.clone()))));
        for item in &self.restored {
            match item {
                Item::LearnedNode(address)
                    if !self.held_back.contains_key(address)
                        && is_due(self.learned.nodes[address].origin.as_ref()) =>
                {
                    changes.nodes.push((*address, None))
                }
                Item::LearnedLink(id) if is_due(self.learned.links[id].origin.as_ref()) => {
                    changes.links.push((id.clone(), None))
                }
                _ => {}
            }
        }
        changes
    }

    /// Returns whether a node's change leaves the names of links as they are, and adds or removes no
    /// declared link.
    fn fits_in_place(&self, address: IpAddr, graph: &Graph) -> bool {
        match (graph.at(address), self.learned.nodes.get(&address)) {
            _ if self.declared.nodes.iter().any(|node| node.address == address) => true,
            (Some(old), Some(new)) => graph.node(old).name == new.name,
            (Some(old), None) => {
                graph.around(old, Outgoing).all(|(arc, _)| graph.link(arc).is_learned())
            }
            (None, new) => {
                !self.has_waiting_link && new.is_none_or(|it| graph.find(&it.name).is_none())
            }
        }
    }

    /// A node that was refused its Node-SID gets it once the other node has given it up.
    fn refresh_nodes(&mut self, addresses: &[IpAddr], graph: &mut Graph, delta: &mut Delta) {
        if addresses.is_empty() {
            return;
        }
        addresses.iter().for_each(|&address| self.refresh_node(address, graph, delta));
        let (warnings, mut candidates) =
            (delta.warnings.len(), std::mem::take(&mut self.without_sid));
        let lacks_sid = |address: &IpAddr, graph: &Graph| {
            self.learned.nodes.get(address).is_some_and(|it| lacks_node_sid(it, graph))
        };
        candidates.extend(addresses);
        candidates.retain(|address| {
            if lacks_sid(address, graph) && self.fits_in_place(*address, graph) {
                self.refresh_node(*address, graph, delta);
            }
            lacks_sid(address, graph)
        });
        self.without_sid = candidates;
        delta.warnings.truncate(warnings);
    }

    fn refresh_node(&self, address: IpAddr, graph: &mut Graph, delta: &mut Delta) {
        let old = graph.at(address).map(|node| graph.node(node).clone());
        if let Some(node) = self.declared.nodes.iter().find(|node| node.address == address) {
            let source = source_of(node, self.file.node(&node.name));
            let put = self.put_declared_node(
                (node, source),
                |node| graph.set_node(node),
                &mut delta.warnings,
            );
            delta.warnings.extend(put.err().map(|error| format!("node {}: {error}", node.name)));
        } else if let Some(node) = self.learned.nodes.get(&address) {
            Self::put_learned_node(node.clone(), |node| graph.set_node(node), &mut delta.warnings);
        } else {
            graph.remove_node(address).iter().for_each(|link| delta.note_link(Some(link), None));
        }
        delta.note_node(old.as_ref(), graph.at(address).map(|node| graph.node(node)));
    }

    /// Makes the graph's link what the layers say that it is.
    pub(super) fn refresh_link(&self, id: &LinkId, graph: &mut Graph, delta: &mut Delta) {
        let Some([.., name]) = id.names(graph) else { return };
        let set = self.merged_link(id, &self.declared, graph).map(|link| graph.set_link(link));
        let old = match set {
            Some(Ok(old)) => old,
            _ if graph.link_named(&name).is_some_and(|link| !link.is_learned()) => {
                graph.link_named(&name).cloned()
            }
            _ => {
                delta.warnings.extend(set.and_then(Result::err).map(|error| left_out(id, &error)));
                graph.remove_link(&name)
            }
        };
        delta.note_link(old.as_ref(), graph.link_named(&name));
        if let [Some(a), Some(b)] = id.nodes.map(|address| graph.at(address)) {
            self.note_advertised([a, b], graph, delta);
        }
    }

    /// Lists the learned links between the nodes of the named link of the graph.
    pub(super) fn learned_beside(&self, name: &str, graph: &Graph) -> Vec<LinkId> {
        let Some(arc) = graph.arcs_of(name).next() else { return Vec::new() };
        let mut nodes = [graph.source(arc), graph.target(arc)].map(|node| graph.node(node).address);
        nodes.sort();
        self.learned.links_between(nodes).cloned().collect()
    }
}
