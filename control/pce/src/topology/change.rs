//! The one way in which the topology changes. The file and the API are sources of these changes, and
//! BGP-LS would be another.

use foldhash::HashMap;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Graph, Link, Node, Topology};
use crate::ApiError;

/// The controller applies a change only if the resulting topology is valid.
#[derive(Clone, Debug, PartialEq)]
pub enum TopologyChange {
    /// This replaces all nodes and links.
    Replace(Topology),
    /// This adds a node, or replaces the one with the same name.
    SetNode(Node),
    /// This removes the node with this name or address, and its links.
    RemoveNode(String),
    /// This adds a link, or replaces the one with the same name.
    SetLink(Box<Link>),
    /// This changes some attributes of the named link.
    PatchLink(String, LinkPatch),
    /// This removes the link with this name.
    RemoveLink(String),
}

/// A patch changes the attributes of a link that it has, and leaves the others. A metric is set for
/// both directions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct LinkPatch {
    /// This marks the link up or down. Marking it up also ends the wait before a failed link is
    /// tried again.
    pub up: Option<bool>,
    /// This is the new IGP metric.
    pub igp: Option<u32>,
    /// This is the new traffic engineering metric.
    pub te: Option<u32>,
    /// This is the new one-way delay, in microseconds.
    pub delay_us: Option<u32>,
    /// Trees may now reserve this many Mbit/s in each direction.
    pub bandwidth_mbps: Option<u32>,
    /// These replace all of the link's colors.
    pub colors: Option<Vec<String>>,
    /// These replace all of the link's shared risk link groups.
    pub srlgs: Option<Vec<u32>>,
}

impl Link {
    fn patch(&mut self, patch: LinkPatch) {
        for end in [&mut self.a, &mut self.b] {
            end.igp = end.igp.filter(|_| patch.igp.is_none());
            end.te = end.te.filter(|_| patch.te.is_none());
            end.delay_us = end.delay_us.filter(|_| patch.delay_us.is_none());
        }
        self.up = patch.up.unwrap_or(self.up);
        self.igp = patch.igp.unwrap_or(self.igp);
        self.te = patch.te.or(self.te);
        self.delay_us = patch.delay_us.unwrap_or(self.delay_us);
        self.bandwidth_mbps = patch.bandwidth_mbps.or(self.bandwidth_mbps);
        self.colors = patch.colors.unwrap_or(std::mem::take(&mut self.colors));
        self.srlgs = patch.srlgs.unwrap_or(std::mem::take(&mut self.srlgs));
    }
}

/// Replaces the item of the same name, or adds it.
fn set<T>(items: &mut Vec<T>, item: T, name: fn(&T) -> &String) {
    match items.iter_mut().find(|other| name(other) == name(&item)) {
        Some(old) => *old = item,
        None => items.push(item),
    }
}

/// Applies the differences between `old` and `new` to `current`.
fn merge<T: Clone + PartialEq>(
    current: &[T],
    old: &[T],
    new: &[T],
    name: fn(&T) -> &String,
) -> Vec<T> {
    let [in_current, in_old, in_new] = [current, old, new]
        .map(|items| items.iter().map(|item| (name(item), item)).collect::<HashMap<_, _>>());
    let outcome = |item: &T| {
        let name = name(item);
        let source = if in_old.get(name) == in_new.get(name) { &in_current } else { &in_new };
        source.get(name).map(|&item| item.clone())
    };
    let added = new.iter().filter(|item| !in_current.contains_key(name(item)));
    current.iter().chain(added).filter_map(outcome).collect()
}

impl Topology {
    /// What the API has changed stays, unless the file has since changed the same node or link.
    pub(crate) fn following_file(&self, old: &Self, new: &Self) -> Self {
        let nodes = merge(&self.nodes, &old.nodes, &new.nodes, |node| &node.name);
        let mut merged =
            Self { links: merge(&self.links, &old.links, &new.links, |link| &link.name), nodes };
        merged.drop_loose_links();
        merged
    }

    fn drop_loose_links(&mut self) {
        let names =
            self.nodes.iter().flat_map(|node| [node.name.clone(), node.address.to_string()]);
        let names: foldhash::HashSet<_> = names.collect();
        let is_known = |node: &String| {
            names.contains(node)
                || node
                    .parse()
                    .is_ok_and(|address: std::net::IpAddr| names.contains(&address.to_string()))
        };
        self.links.retain(|link| is_known(&link.a.node) && is_known(&link.b.node));
    }
}

impl Graph {
    pub(crate) fn changed(&self, change: TopologyChange) -> Result<Self, ApiError> {
        let mut topology = self.topology().clone();
        let missing =
            |kind, name: &str| ApiError::missing("name", format!("there is no {kind} {name:?}"));
        let position = |name: &str| {
            self.arcs_of(name)
                .next()
                .map(|arc| arc.index() / 2)
                .ok_or_else(|| missing("link", name))
        };
        match change {
            TopologyChange::Replace(whole) => return Self::new(whole),
            TopologyChange::SetNode(node) => set(&mut topology.nodes, node, |node| &node.name),
            TopologyChange::SetLink(link) => set(&mut topology.links, *link, |link| &link.name),
            TopologyChange::PatchLink(name, patch) => topology.links[position(&name)?].patch(patch),
            TopologyChange::RemoveLink(name) => drop(topology.links.remove(position(&name)?)),
            TopologyChange::RemoveNode(name) => {
                topology
                    .nodes
                    .remove(self.find(&name).ok_or_else(|| missing("node", &name))?.index());
                topology.drop_loose_links();
            }
        }
        // The request was about one item, so its fields are named without the list.
        Self::new(topology).map_err(|error| {
            let field = error.field.split_once("].").map_or("", |(_, field)| field).into();
            ApiError { field, ..error }
        })
    }
}
