//! The network, as the file and the API describe it.

mod change;
mod check;
mod file;
mod graph;

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::Ipv6Net;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

pub use self::change::{LinkPatch, TopologyChange};
pub use self::graph::{ArcIx, Graph, NodeIx};
use crate::sid::Block;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Topology {
    pub nodes: Vec<Node>,
    pub links: Vec<Link>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Node {
    pub name: String,
    /// The Node-ID, which is `address` under the router's `[node]`.
    #[schema(value_type = String)]
    pub address: IpAddr,
    /// Where its PCEP session comes from, if not from `address`.
    #[schema(value_type = Option<String>)]
    pub pcep_address: Option<IpAddr>,
    /// Whether it can have Replication segments.
    #[serde(default = "yes")]
    pub replicates: bool,
    /// The label that leads to it, the same on every node.
    pub node_sid: Option<u32>,
    #[schema(value_type = Option<String>)]
    pub locator: Option<Ipv6Net>,
    /// An End SID with flavor USD.
    #[schema(value_type = Option<String>)]
    pub end_sid: Option<Ipv6Addr>,
    /// The labels that are reserved for trees, if not the controller's default.
    pub labels: Option<Block>,
    /// Likewise the SRv6 functions.
    pub functions: Option<Block>,
    /// Where the page draws it, in any unit.
    pub position: Option<[i32; 2]>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Link {
    /// By default the names of its nodes, with a dash between.
    #[serde(default)]
    pub name: String,
    pub a: End,
    pub b: End,
    #[serde(default = "one")]
    pub igp: u32,
    /// By default `igp`.
    pub te: Option<u32>,
    #[serde(default = "one")]
    pub delay_us: u32,
    /// What trees may reserve in each direction. By default there is no limit.
    pub bandwidth_mbps: Option<u32>,
    #[serde(default)]
    pub colors: Vec<String>,
    #[serde(default)]
    pub srlgs: Vec<u32>,
    #[serde(default = "yes")]
    pub up: bool,
}

/// A node's side of a link. Its SIDs and metrics are for the direction that leaves this node.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct End {
    pub node: String,
    #[schema(value_type = Option<String>)]
    pub ipv4: Option<Ipv4Addr>,
    #[schema(value_type = Option<String>)]
    pub ipv6: Option<Ipv6Addr>,
    /// Needed if the other end's address is link-local.
    pub interface_index: Option<u32>,
    pub adjacency_sid: Option<u32>,
    /// An End.X SID with flavor USD.
    #[schema(value_type = Option<String>)]
    pub end_x_sid: Option<Ipv6Addr>,
    pub igp: Option<u32>,
    pub te: Option<u32>,
    pub delay_us: Option<u32>,
}

impl Node {
    pub fn session_address(&self) -> IpAddr {
        self.pcep_address.unwrap_or(self.address).to_canonical()
    }
}

fn yes() -> bool {
    true
}

fn one() -> u32 {
    1
}
