//! Resolving a branch to ports and headers. All recursion happens here, so that a worker only
//! copies.
//!
//! A [`Resolver`] changes nothing, and records each [`Input`] that it reads. A later change uses
//! that record to find what to recompile.

mod mpls;
mod plan;
mod protection;
mod sr_policy;
mod srv6;

use std::collections::BTreeMap;
use std::net::IpAddr;

use ipnet::IpNet;
use smallvec::{SmallVec, smallvec};
use treesid_engine::table::{Encapsulation, Hop, Monitor, PortId, Share};

use crate::catalog::{Catalog, Claim, SidOwner};
use crate::model::{
    ExplicitPath, InterfaceName, Key, Label, NextHop, Policy, PolicyId, Segment, SegmentId, Sid,
    SrPolicyId, TreeId, Via,
};
use crate::network::{Health, KernelRoute, Link, Memberships, MonitorTarget, Network};
pub use plan::{DownReason, Plan, ResolvedPath, SegmentPlan, Stack};
pub use sr_policy::{CandidatePlan, InnerSids};

/// The limit on the nested segments and SR Policies of this node that one branch passes through.
const MAX_DEPTH: usize = 8;
/// The limit on the paths that one resolution visits, since nested segments multiply their
/// branches.
const MAX_VISITS: usize = 1 << 17;
/// The limit on the SIDs that nested SR Policies add up to.
const MAX_SIDS: usize = 64;

/// A part of the intent or of the network's state that a resolution can depend on.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Input {
    Sid(Sid),
    /// A tree's policy, or any of its segments.
    Tree(PolicyId),
    SrPolicy(SrPolicyId),
    /// Any service of a tree.
    Services(PolicyId),
    Link(InterfaceName),
    /// A neighbor's address, or the link that it is on.
    Neighbor(NextHop),
    /// The route to an address.
    RouteTo(IpAddr),
}

pub type Inputs = SmallVec<[Input; 8]>;

/// The active candidate path of a policy, with its resolved root segment.
pub struct ActiveInstance<'a> {
    pub path_index: usize,
    pub id: SegmentId,
    pub segment: &'a Segment,
    pub plan: SegmentPlan,
}

pub struct Resolver<'a> {
    pub catalog: &'a Catalog,
    network: &'a Network,
    ports: &'a BTreeMap<InterfaceName, PortId>,
    /// Each input that has been read, as often as it has been read.
    inputs: Inputs,
    depth: usize,
    visits: usize,
}

impl<'a> Resolver<'a> {
    pub fn new(
        catalog: &'a Catalog,
        network: &'a Network,
        ports: &'a BTreeMap<InterfaceName, PortId>,
    ) -> Self {
        Self { catalog, network, ports, inputs: Inputs::new(), depth: 0, visits: 0 }
    }

    pub fn record_input(&mut self, input: Input) {
        self.inputs.push(input);
    }

    pub fn has_inputs(&self) -> bool {
        !self.inputs.is_empty()
    }

    /// Returns each input that has been read, once.
    pub fn into_inputs(mut self) -> Inputs {
        self.inputs.sort_unstable();
        self.inputs.dedup();
        self.inputs
    }

    pub fn segment(&mut self, id: SegmentId, segment: &Segment) -> SegmentPlan {
        let encapsulation = segment.sid.encapsulation();
        let branches =
            segment.branches.iter().map(|branch| self.branch(encapsulation, branch)).collect();
        SegmentPlan { leaf_of: segment.leaf.then_some(id.policy), branches }
    }

    /// Records the next hops of the segment that has `sid`, so that they stay resolved even while a
    /// Binding SID of the same value hides the segment.
    pub fn track_segment_next_hops(&mut self, sid: Sid) {
        let catalog = self.catalog;
        for key in catalog.holders(Claim::Sid(sid)) {
            if let Key::Segment(id) = key
                && let Some(segment) = catalog.intent().segments.get(id)
            {
                self.segment(*id, segment);
            }
        }
    }

    /// Selects the active candidate path (RFC 9256 2.9). A path is valid while its instance
    /// delivers here or has a branch that is up. One that delivers here but has all its branches
    /// down is the last resort.
    pub fn active(&mut self, tree_id: TreeId, policy: &Policy) -> Option<ActiveInstance<'a>> {
        self.best_except(tree_id, policy, None)
    }

    /// Selects the candidate path that carries a live-live service's second copies, beside `active`.
    pub fn second(
        &mut self,
        policy: &Policy,
        active: &ActiveInstance,
    ) -> Option<ActiveInstance<'a>> {
        let second = self.best_except(active.id.policy.tree_id(), policy, Some(active));
        second.filter(|second| !second.plan.all_branches_down())
    }

    /// A path beside one that is `taken` must have the same data plane, since a service has one context.
    fn best_except(
        &mut self,
        tree_id: TreeId,
        policy: &Policy,
        taken: Option<&ActiveInstance>,
    ) -> Option<ActiveInstance<'a>> {
        let (tree, catalog) = (self.catalog.own_policy(tree_id), self.catalog);
        self.record_input(Input::Tree(tree));
        let valid = policy.ranked_paths().into_iter().filter_map(|(path_index, path)| {
            let id = path.segment(tree)?;
            let segment = catalog.intent().segments.get(&id)?;
            let suits = |taken: &ActiveInstance| {
                taken.id != id && taken.segment.sid.encapsulation() == segment.sid.encapsulation()
            };
            if !taken.is_none_or(suits) {
                return None;
            }
            let plan = self.segment(id, segment);
            plan.is_usable().then_some(ActiveInstance { path_index, id, segment, plan })
        });
        let mut last_resort = None;
        let connected = valid.filter_map(|active| {
            if !active.plan.all_branches_down() {
                return Some(active);
            }
            last_resort.get_or_insert(active);
            None
        });
        protection::first_not_held(connected, |active| active.plan.is_held()).or(last_resort)
    }

    /// Resolves one path. `sid` is the SID that the copy must arrive with, if any.
    pub fn explicit_path(
        &mut self,
        encapsulation: Encapsulation,
        sid: Option<Sid>,
        path: &ExplicitPath,
    ) -> Plan {
        self.visits += 1;
        match (path.policy, encapsulation) {
            _ if path.segments.iter().any(|sid| sid.encapsulation() != encapsulation) => {
                Plan::down(DownReason::OtherDataplane)
            }
            _ if path.segments.len() > MAX_SIDS => Plan::down(DownReason::TooManySids),
            (Some(id), _) => {
                self.via_sr_policy(id, InnerSids { encapsulation, segments: &path.segments, sid })
            }
            (None, Encapsulation::Mpls) => self.mpls_path(sid, path),
            (None, Encapsulation::Srv6) => self.srv6_path(sid, path),
        }
    }

    /// Runs `resolve` one level deeper, unless that would pass the limits on nesting.
    fn nested(&mut self, resolve: impl FnOnce(&mut Self) -> Plan) -> Plan {
        if self.depth == MAX_DEPTH || self.visits > MAX_VISITS {
            return Plan::down(DownReason::TooNested);
        }
        self.depth += 1;
        let plan = resolve(self);
        self.depth -= 1;
        plan
    }

    fn owner(&mut self, sid: Sid) -> Option<SidOwner<'a>> {
        self.record_input(Input::Sid(sid));
        self.catalog.owner(sid)
    }

    /// Resolves a Replication-SID or Binding SID of this node to all the copies that it makes.
    fn enter(&mut self, sid: Sid, owner: SidOwner) -> Plan {
        self.nested(|resolver| {
            let plan = match owner {
                SidOwner::Segment(id, segment) => Some(resolver.segment(id, segment)),
                SidOwner::Binding(tree_id, policy) => {
                    resolver.binding_target(sid, tree_id, policy).map(|active| active.plan)
                }
                SidOwner::Label(_) | SidOwner::LocalSid(_) | SidOwner::SrBinding(_) => None,
            };
            let plan = plan
                .map(SegmentPlan::flatten)
                .filter(|plan| plan.is_usable() || !plan.down.is_empty());
            plan.unwrap_or_else(|| Plan::down(DownReason::LeadsNowhere(sid)))
        })
    }

    /// Returns the instance that a Binding SID leads to, unless that is of the other data plane.
    pub fn binding_target(
        &mut self,
        sid: Sid,
        tree_id: TreeId,
        policy: &Policy,
    ) -> Option<ActiveInstance<'a>> {
        self.active(tree_id, policy)
            .filter(|active| active.segment.sid.encapsulation() == sid.encapsulation())
    }

    pub fn link(&mut self, name: InterfaceName) -> Result<(PortId, &'a Link), DownReason> {
        self.record_input(Input::Link(name));
        self.usable_link(name)
    }

    fn usable_link(&self, name: InterfaceName) -> Result<(PortId, &'a Link), DownReason> {
        let port = self.ports.get(&name).ok_or(DownReason::ForeignInterface(name))?;
        let link = self.network.links.get(&name).ok_or(DownReason::NoLink(name))?;
        if link.up { Ok((*port, link)) } else { Err(DownReason::LinkDown(name)) }
    }

    /// Resolves a next hop to a path that takes every flow and has no backup.
    fn path_via(&mut self, next_hop: NextHop, stack: Stack) -> Result<ResolvedPath, DownReason> {
        self.record_input(Input::Neighbor(next_hop));
        let (port, link) = self.usable_link(next_hop.interface)?;
        let targets = [MonitorTarget::Neighbor(next_hop), MonitorTarget::Link(next_hop.interface)];
        let known = targets.iter().find_map(|target| self.network.health.get(target).copied());
        let (monitor, health) = known.unwrap_or((Monitor::of_port(port), Health::Up));
        if health == Health::Failed {
            return Err(DownReason::Failed(next_hop));
        }
        let mac = self
            .catalog
            .intent()
            .neighbors
            .get(&next_hop)
            .or_else(|| self.network.neighbors.get(&next_hop));
        let hop = Hop {
            port,
            source: link.mac,
            destination: *mac.ok_or_else(|| self.why_unresolved(next_hop))?,
            mtu: link.mtu,
        };
        Ok(ResolvedPath {
            next_hop,
            hop,
            share: Share::ALL,
            stack,
            monitor,
            is_held: health == Health::Held,
            backups: Vec::new(),
        })
    }

    #[cold]
    fn why_unresolved(&self, next_hop: NextHop) -> DownReason {
        match self.network.upper_devices.get(&next_hop.interface) {
            Some(&upper) => DownReason::UnderDevice(next_hop.interface, upper),
            None => DownReason::Unresolved(next_hop),
        }
    }

    /// Plans one copy, whose flows are shared by weight among those of `vias` that are up.
    pub fn copy_via(&mut self, vias: &[Via], stack: impl Fn(&Via) -> Stack) -> Plan {
        self.copy_over(vias.iter().map(|via| (*via, stack(via))))
    }

    fn copy_over(&mut self, vias: impl IntoIterator<Item = (Via, Stack)>) -> Plan {
        let (mut paths, mut weights, mut down) = (Vec::new(), Vec::new(), None);
        for (via, stack) in vias {
            match self.path_via(via.next_hop, stack) {
                Ok(path) => {
                    paths.push(path);
                    weights.push(via.weight);
                }
                Err(reason) => down = down.or(Some(reason)),
            }
        }
        let shared = paths
            .into_iter()
            .zip(Share::divide(&weights))
            .filter_map(|(path, share)| Some(ResolvedPath { share: share?, ..path }));
        match down {
            Some(reason) if weights.is_empty() => Plan::down(reason),
            _ => Plan { copies: smallvec![shared.collect()], ..Plan::default() },
        }
    }

    fn copy_to(&mut self, next_hop: NextHop, stack: Stack) -> Plan {
        match self.path_via(next_hop, stack) {
            Ok(path) => Plan { copies: smallvec![vec![path]], ..Plan::default() },
            Err(reason) => Plan::down(reason),
        }
    }

    /// Returns the next hops of the longest route, each with the labels that it pushes. A static
    /// route wins a tie with the kernel's.
    pub fn route_to(&mut self, destination: IpAddr) -> Result<Vec<(Via, &'a [Label])>, DownReason> {
        self.record_input(Input::RouteTo(destination));
        let host = IpNet::from(destination);
        let kernel = self.network.routes.longest_match(&host);
        if let Some(prefix) = self.catalog.longest_route(host)
            && kernel.is_none_or(|(other, _)| other.prefix_len() <= prefix.prefix_len())
        {
            let vias = self
                .catalog
                .intent()
                .routes
                .get(&prefix)
                .ok_or(DownReason::NoRoute(destination))?;
            return Ok(vias.iter().map(|&via| (via, &[][..])).collect());
        }
        match kernel.map(|(_, route)| (route, route.hops())) {
            Some((KernelRoute::Opaque, _)) => Err(DownReason::OpaqueRoute(destination)),
            Some((_, hops)) if !hops.is_empty() => Ok(hops
                .into_iter()
                .map(|(hop, labels)| (hop.towards(destination), labels))
                .collect()),
            _ => Err(DownReason::NoRoute(destination)),
        }
    }

    /// A caller that reads a LAN's local sources must also read its link, which stands for them among
    /// the inputs.
    pub fn memberships(&self) -> &'a Memberships {
        &self.network.membership
    }

    pub fn kernel_label(&self, label: Label) -> Option<&'a KernelRoute> {
        self.network.labels.get(&label)
    }
}
