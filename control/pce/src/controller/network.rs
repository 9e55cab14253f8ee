//! What all policies share.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use petgraph::Direction::Outgoing;
use treesid_pcep::codec::Cluster;

use super::alerts::Alerts;
use super::allocations::Allocations;
use super::failures::Failures;
use super::link_changes::LinkChanges;
use super::record::Counters;
use super::router::{Output, RequestKey, Router, RouterState};
use super::runtime::PcepRequest;
use crate::config::Settings;
use crate::sid::{Block, Dataplane, Sid};
use crate::topology::{Graph, Node};

const DEFAULT_LABELS: Block = Block([15000, 15999]);

pub(super) struct Network {
    pub settings: Settings,
    /// A search that is running shares the graph, and a change then copies it.
    pub graph: Arc<Graph>,
    pub link_changes: LinkChanges,
    /// In this generation, something other than a link last changed.
    pub last_general_change: u64,
    /// There is one router for each node of the topology.
    pub routers: BTreeMap<IpAddr, Router>,
    pub allocations: Allocations,
    pub failures: Failures,
    pub alerts: Alerts,
    pub counters: Counters,
    pub trees_planned: u64,
    /// The routers that may have requests to send.
    pub busy: BTreeSet<IpAddr>,
    pub disconnects: Vec<IpAddr>,
    /// This is the controller's place in its cluster, if it is in one.
    pub cluster: Option<Cluster>,
    /// These routers have yet to be told of `cluster`.
    pub announcements: BTreeSet<IpAddr>,
}

impl Network {
    pub fn new(settings: Settings) -> Self {
        let (graph, routers, allocations, failures, alerts, counters, busy, disconnects) =
            Default::default();
        Self {
            settings,
            graph,
            link_changes: LinkChanges::default(),
            last_general_change: 0,
            trees_planned: 0,
            routers,
            allocations,
            failures,
            alerts,
            counters,
            busy,
            disconnects,
            cluster: None,
            announcements: BTreeSet::new(),
        }
    }

    pub fn is_follower(&self) -> bool {
        self.cluster.is_some_and(|cluster| cluster.term == 0)
    }

    pub fn router_state(&self, node: IpAddr) -> Option<RouterState> {
        self.routers.get(&node).map(|router| router.state)
    }

    pub fn is_synchronized(&self, node: IpAddr) -> bool {
        self.router_state(node) == Some(RouterState::Synchronized)
    }

    /// Returns whether every router that can have segments is synchronized.
    pub fn have_all_reported(&self) -> bool {
        self.routers.keys().all(|&node| self.is_synchronized(node) || !self.replicates(node))
    }

    pub fn is_awaited(&self, node: IpAddr) -> bool {
        matches!(self.router_state(node), Some(RouterState::Awaited(_)))
    }

    /// Says why a node has no synchronized session, as the rest of a sentence that starts with its
    /// name.
    pub fn absence(&self, node: IpAddr) -> String {
        self.routers.get(&node).map_or("is not in the topology".into(), Router::absence)
    }

    pub fn replicates(&self, node: IpAddr) -> bool {
        self.graph.at(node).is_some_and(|node| self.graph.node(node).replicates)
    }

    /// Starts a new generation, so that every path is planned again.
    pub fn changed(&mut self) {
        self.last_general_change = self.next_generation();
        self.link_changes.reset(self.last_general_change);
    }

    /// Starts a new generation, in which only the paths that these links affect are planned again.
    /// Each link says whether it may now give some tree a better path.
    pub fn links_changed(&mut self, links: impl IntoIterator<Item = (String, bool)>) {
        let generation = self.next_generation();
        self.link_changes.add(generation, links);
    }

    fn next_generation(&mut self) -> u64 {
        self.counters.generation += 1;
        self.counters.is_degraded = self.is_degraded();
        self.counters.generation
    }

    pub fn is_degraded(&self) -> bool {
        let is_absent = |(&node, router): (&IpAddr, &Router)| {
            router.state == RouterState::Absent && self.replicates(node)
        };
        !self.failures.is_empty() || self.routers.iter().any(is_absent)
    }

    pub fn tick(&mut self, now: Instant) {
        self.alerts.tick(now);
        let retried = self.failures.expire(now, self.settings.link_retry);
        if !retried.is_empty() {
            self.links_changed(retried.into_iter().map(|link| (link, true)));
        }
    }

    pub fn send(&mut self, node: IpAddr, request_key: RequestKey, request: PcepRequest) {
        if let Some(session) =
            self.routers.get_mut(&node).and_then(|router| router.session.as_mut())
        {
            session.enqueue(request_key, request);
            self.busy.insert(node);
        }
    }

    pub fn withdraw_unsent(&mut self) -> Vec<(IpAddr, RequestKey)> {
        let sessions = self
            .routers
            .iter_mut()
            .filter_map(|(&node, router)| Some((node, router.session.as_mut()?)));
        sessions
            .flat_map(|(node, session)| {
                session.withdraw_unsent().map(move |request_key| (node, request_key))
            })
            .collect()
    }

    pub fn take_output(&mut self, now: Instant) -> Vec<(IpAddr, Output)> {
        let requests = std::mem::take(&mut self.busy).into_iter().filter_map(|node| {
            let requests = self.routers.get_mut(&node)?.session.as_mut()?.take_requests(now);
            (!requests.is_empty()).then_some((node, Output::Send(requests)))
        });
        let announcements = std::mem::take(&mut self.announcements).into_iter();
        announcements
            .filter_map(|node| Some((node, Output::Announce(self.cluster?))))
            .chain(requests)
            .chain(self.disconnects.drain(..).map(|node| (node, Output::Disconnect)))
            .collect()
    }

    fn node(&self, address: IpAddr) -> Option<&Node> {
        self.graph.at(address).map(|node| self.graph.node(node))
    }

    /// The SID that a label or a function is on `node`.
    pub fn sid_on(&self, node: IpAddr, dataplane: Dataplane, value: u32) -> Option<Sid> {
        match dataplane {
            Dataplane::Mpls => Some(Sid::Label(value)),
            Dataplane::Srv6 => Some(Sid::in_locator(self.node(node)?.locator?, value)),
        }
    }

    fn block(&self, node: IpAddr, dataplane: Dataplane) -> Block {
        match dataplane {
            Dataplane::Mpls => {
                // An IGP gives out its Adjacency SIDs from the bottom of the SRLB.
                let in_srlb = |node: &Node| node.srlb.map(Block::upper_half);
                let of_node = |node: &Node| node.labels.or(self.settings.labels).or(in_srlb(node));
                self.node(node).map_or(self.settings.labels, of_node).unwrap_or(DEFAULT_LABELS)
            }
            Dataplane::Srv6 => {
                self.node(node).and_then(|node| node.functions).unwrap_or(self.settings.functions)
            }
        }
    }

    /// Whether `value` is the controller's to give out on `node`.
    pub fn is_free(&self, node: IpAddr, dataplane: Dataplane, value: u32) -> bool {
        self.block(node, dataplane).range().contains(&value)
            && !self.allocations.is_static(dataplane, value)
            && (dataplane != Dataplane::Mpls || !self.is_adjacency_sid(node, value))
            && self
                .sid_on(node, dataplane, value)
                .is_some_and(|sid| self.allocations.holders(node, sid).is_empty())
    }

    fn is_adjacency_sid(&self, node: IpAddr, label: u32) -> bool {
        let with_srlb = self.graph.at(node).filter(|&node| self.graph.node(node).srlb.is_some());
        let mut arcs = with_srlb.into_iter().flat_map(|node| self.graph.around(node, Outgoing));
        arcs.any(|(arc, _)| self.graph.near_end(arc).adjacency_sid == Some(label))
    }

    /// Finds a value that is free on all of `nodes`. The search wraps around the block, so a SID
    /// that has just been freed is the last to be used again.
    pub fn take_value(&mut self, nodes: &[IpAddr], dataplane: Dataplane) -> Option<u32> {
        let blocks = nodes.iter().map(|&node| self.block(node, dataplane).0);
        let [first, last] = blocks.reduce(|a, b| [a[0].max(b[0]), a[1].min(b[1])])?;
        let previous = self.counters.last_sids[dataplane as usize];
        let mut round = (first.max(previous + 1)..=last).chain(first..=last.min(previous));
        let value =
            round.find(|&value| nodes.iter().all(|&node| self.is_free(node, dataplane, value)))?;
        self.counters.last_sids[dataplane as usize] = value;
        Some(value)
    }

    /// Makes the next search start `count` values further on.
    pub fn skip_sids(&mut self, dataplane: Dataplane, count: u32) {
        let last = &mut self.counters.last_sids[dataplane as usize];
        *last = (*last + count).min(*dataplane.values().end());
    }

    /// Chooses a SID for each of `nodes`, using `preferred` wherever it is free.
    pub fn allocate(
        &mut self,
        nodes: &[IpAddr],
        dataplane: Dataplane,
        preferred: u32,
    ) -> Result<BTreeMap<IpAddr, Sid>, String> {
        let allocate = |&node: &IpAddr| {
            let value = Some(preferred).filter(|&value| self.is_free(node, dataplane, value));
            let value = value.or_else(|| self.take_value(&[node], dataplane));
            let sid = value.and_then(|value| self.sid_on(node, dataplane, value));
            Ok((node, sid.ok_or_else(|| self.no_sid_free(node))?))
        };
        nodes.iter().map(allocate).collect()
    }

    /// Chooses a Tree-SID and the SID of each of `nodes`, which is the same on all if possible
    /// (RFC 9960 5.4).
    pub fn allocate_tree(
        &mut self,
        root: IpAddr,
        nodes: &[IpAddr],
        dataplane: Dataplane,
    ) -> Result<(u32, BTreeMap<IpAddr, Sid>), String> {
        let value =
            self.take_value(nodes, dataplane).or_else(|| self.take_value(&[root], dataplane));
        let value = value.ok_or_else(|| self.no_sid_free(root))?;
        Ok((value, self.allocate(nodes, dataplane, value)?))
    }

    fn no_sid_free(&self, node: IpAddr) -> String {
        format!("the block of SIDs on {} is used up", self.graph.name_of(node))
    }
}
