//! The topology in force is what is learned, with what the file and the API declare laid over it.
//!
//! A change to one node or link edits the graph in place, and marks only that item to be stored.

mod advertised;
mod delta;
mod learned;
mod merge;
mod operator;
mod stored;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

pub(crate) use self::delta::Delta;
pub(crate) use self::operator::Veto;
use super::{Declared, Link, Node};

/// This identifies a learned link, whatever its nodes are named.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub(crate) struct LinkId {
    /// The lower address is first, and is that of the link's end `a`.
    pub nodes: [IpAddr; 2],
    /// This tells parallel links apart. It is an address or the identifier of an interface.
    pub interface: String,
}

/// A learned link has no name, and its ends have no nodes, since its ID stands for those.
#[derive(Clone, Default)]
pub(crate) struct Learned {
    pub nodes: BTreeMap<IpAddr, Node>,
    pub links: BTreeMap<LinkId, Link>,
}

impl Learned {
    pub fn items(&self) -> impl Iterator<Item = Item> {
        let nodes = self.nodes.keys().copied().map(Item::LearnedNode);
        nodes.chain(self.links.keys().cloned().map(Item::LearnedLink))
    }

    /// Lists the links between two nodes, of which the lower is first.
    pub fn links_between(&self, nodes: [IpAddr; 2]) -> impl Iterator<Item = &LinkId> {
        let from_here = self.links.range(LinkId { nodes, interface: String::new() }..);
        from_here.map(|(id, _)| id).take_while(move |id| id.nodes == nodes)
    }
}

/// An item without a value is withdrawn.
#[derive(Debug, Default)]
pub(crate) struct LearnedChanges {
    pub nodes: Vec<(IpAddr, Option<Node>)>,
    pub links: Vec<(LinkId, Option<Link>)>,
}

/// This names one thing that is stored by itself.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Item {
    Node(String),
    Link(String),
    Override(String),
    LearnedNode(IpAddr),
    LearnedLink(LinkId),
}

impl Item {
    pub fn is_learned(&self) -> bool {
        matches!(self, Self::LearnedNode(_) | Self::LearnedLink(_))
    }
}

#[derive(Clone, Default)]
pub(crate) struct Layers {
    /// These are the names of the sources that the controller learns from.
    sources: Vec<String>,
    pub declared: Declared,
    /// This is the topology file as it was last read.
    pub file: Declared,
    pub learned: Learned,
    /// These learned items come from the database, and no source has had them since.
    restored: BTreeSet<Item>,
    /// These sources have been up since the start.
    synchronized: BTreeSet<String>,
    /// These nodes will replace restored ones, once one of their sources is up.
    held_back: BTreeMap<IpAddr, Node>,
    /// Another node has the Node-SID of each of these.
    without_sid: BTreeSet<IpAddr>,
    /// A declared link is not in the graph, since one of its nodes has not been learned.
    has_waiting_link: bool,
    /// `declared` and `file` must be stored whole.
    pub is_unsaved: bool,
    pub unsaved: BTreeSet<Item>,
}

impl Layers {
    pub fn is_learning(&self) -> bool {
        !self.sources.is_empty()
    }

    pub fn mark_saved(&mut self) {
        (self.is_unsaved, self.unsaved) = Default::default();
    }
}
