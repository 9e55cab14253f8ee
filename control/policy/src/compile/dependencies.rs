//! The record of which units read which inputs, which tells the units that a change makes stale.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use ipnet::IpNet;
use treesid_engine::table::NextHopGroup;

use super::readers::Readers;
use super::unit::Unit;
use crate::catalog::{Catalog, Claim, claims_of};
use crate::model::{Change, InterfaceName, Label, NextHop, PrefixFlow, Sid, TreeId};
use crate::resolve::{Input, Inputs};

#[derive(Default)]
pub struct Dependencies {
    readers: Readers,
    stale: BTreeSet<Unit>,
    /// The SR P2MP Policies that have changed. A policy with no service and no Binding SID has no
    /// unit, but the state of its paths must still be reported.
    pub changed_policies: BTreeSet<TreeId>,
}

fn first_neighbor_on(interface: InterfaceName) -> Input {
    Input::Neighbor(NextHop { interface, address: IpAddr::V4(Ipv4Addr::UNSPECIFIED) })
}

impl Dependencies {
    pub fn take_stale(&mut self) -> BTreeSet<Unit> {
        std::mem::take(&mut self.stale)
    }

    /// Returns the units that `mark` makes stale, and restores the set of stale units.
    pub fn would_be_stale(&mut self, mark: impl FnOnce(&mut Self)) -> BTreeSet<Unit> {
        let stale = self.take_stale();
        mark(self);
        std::mem::replace(&mut self.stale, stale)
    }

    pub fn next_hops(&self) -> impl Iterator<Item = NextHop> {
        let inputs = self.readers.inputs_from(first_neighbor_on(InterfaceName::MIN));
        inputs.map_while(|input| if let Input::Neighbor(hop) = input { Some(*hop) } else { None })
    }

    pub fn uses(&self, next_hop: &NextHop) -> bool {
        self.readers.is_read(&Input::Neighbor(*next_hop))
    }

    /// Replaces the inputs that `unit` is known to read.
    pub fn record(&mut self, unit: Unit, inputs: Inputs) {
        self.readers.set(unit, inputs);
    }

    pub fn changed(&mut self, input: Input) {
        self.changed_from(input, |other| *other == input);
    }

    fn changed_from(&mut self, first: Input, included: impl Fn(&Input) -> bool) {
        self.stale.extend(self.readers.of_range(first, included).cloned());
    }

    pub fn link_changed(&mut self, interface: InterfaceName) {
        self.stale.insert(Unit::Port(interface));
        self.changed(Input::Link(interface));
        self.changed_from(
            first_neighbor_on(interface),
            |input| matches!(input, Input::Neighbor(hop) if hop.interface == interface),
        );
    }

    pub fn route_changed(&mut self, prefix: IpNet) {
        self.stale.insert(Unit::Route(prefix));
        self.changed_from(
            Input::RouteTo(prefix.network()),
            |input| matches!(input, Input::RouteTo(to) if prefix.contains(to)),
        );
    }

    pub fn reads_route(&self, prefix: IpNet) -> bool {
        let first = self.readers.inputs_from(Input::RouteTo(prefix.network())).next();
        matches!(first, Some(Input::RouteTo(to)) if prefix.contains(to))
    }

    /// Marks the units of a new router's segments, which nothing has read yet.
    pub fn first_segments_added(&mut self, sids: impl ExactSizeIterator<Item = Sid>) {
        self.readers.reserve(sids.len() + self.stale.len());
        self.stale = self.take_stale().into_iter().chain(sids.map(Unit::Sid)).collect();
    }

    pub fn ip_flow_changed(&mut self, flow: PrefixFlow) {
        self.stale.insert(Unit::Flow { flow: flow.into(), ethernet: false });
    }

    pub fn group_changed(&mut self, group: NextHopGroup) {
        self.stale.insert(Unit::Group(group));
    }

    /// Marks the readers of a kernel label as stale. `pops` says whether the old or the new route
    /// is a local pop. Only such a label has a table entry, since the kernel forwards the others
    /// itself.
    pub fn kernel_label_changed(&mut self, label: Label, pops: bool) {
        self.stale.extend(pops.then_some(Unit::Sid(Sid::Label(label))));
        self.changed(Input::Sid(Sid::Label(label)));
    }

    /// Marks the units that a change affects. The caller passes both the change and the one that
    /// undoes it, to cover the new item and the old.
    pub fn item_changed(&mut self, catalog: &Catalog, change: &Change) {
        match change {
            // Nearly every unit reads the node's settings, so that dependency is assumed and not
            // recorded.
            Change::Node(_) => self.stale.extend(self.readers.units().cloned().chain([Unit::Node])),
            Change::Interface(name, _) | Change::Membership(name, _) => self.link_changed(*name),
            Change::Neighbor(next_hop, _) => self.changed(Input::Neighbor(*next_hop)),
            Change::Route(prefix, _) => self.route_changed(*prefix),
            Change::Label(..) | Change::LocalSid(..) => {}
            Change::SrPolicy(id, _) => {
                self.stale.insert(Unit::SrPolicy(*id));
                self.changed(Input::SrPolicy(*id));
            }
            Change::Segment(id, _) => self.changed(Input::Tree(id.policy)),
            Change::Policy(tree_id, _) => {
                self.changed_policies.insert(*tree_id);
                self.changed(Input::Tree(catalog.own_policy(*tree_id)));
            }
            Change::Service(name, _) => drop(self.stale.insert(Unit::Service(name.clone()))),
            Change::ServiceOptions(name, options) => {
                self.stale.insert(Unit::Service(name.clone()));
                if let Some(service) = catalog.intent().services.get(name) {
                    self.changed(Input::Services(service.tree));
                    self.stale.extend(service.context.map(Unit::Sid));
                }
                let flows = options.iter().flat_map(|options| &options.without_join);
                flows.for_each(|&flow| self.ip_flow_changed(flow));
            }
        }
        for claim in claims_of(change) {
            match claim {
                Claim::Sid(sid) => {
                    self.stale.insert(Unit::Sid(sid));
                    self.changed(Input::Sid(sid));
                }
                Claim::PhpLabel(label) => {
                    self.stale.insert(Unit::Sid(Sid::Label(label)));
                }
                Claim::Context(tree, _) => self.changed(Input::Services(tree)),
                Claim::Flow { flow, ethernet } => {
                    self.stale.insert(Unit::Flow { flow: flow.into(), ethernet });
                }
            }
        }
    }
}
