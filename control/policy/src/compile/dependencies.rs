//! Which units read which inputs, and so which are stale after a change.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv4Addr};

use foldhash::HashMap;
use ipnet::IpNet;
use treesid_engine::table::NextHopGroup;

use super::unit::Unit;
use crate::catalog::{Catalog, Claim, claims_of};
use crate::index::Index;
use crate::model::{Change, InterfaceName, Label, NextHop, Sid, TreeId};
use crate::resolve::Input;

#[derive(Default)]
pub struct Dependencies {
    readers: Index<Input, Unit>,
    inputs: HashMap<Unit, Box<[Input]>>,
    /// How many units use each next hop.
    next_hops: HashMap<NextHop, usize>,
    stale: BTreeSet<Unit>,
    /// A policy that carries nothing is no unit, but its paths still have a state.
    pub changed_policies: BTreeSet<TreeId>,
}

impl Dependencies {
    pub fn take_stale(&mut self) -> BTreeSet<Unit> {
        std::mem::take(&mut self.stale)
    }

    /// The units that `mark` makes stale, which are then as they were.
    pub fn would_be_stale(&mut self, mark: impl FnOnce(&mut Self)) -> BTreeSet<Unit> {
        let stale = self.take_stale();
        mark(self);
        std::mem::replace(&mut self.stale, stale)
    }

    pub fn next_hops(&self) -> impl Iterator<Item = NextHop> {
        self.next_hops.keys().copied()
    }

    pub fn uses(&self, next_hop: &NextHop) -> bool {
        self.next_hops.contains_key(next_hop)
    }

    pub fn record(&mut self, unit: Unit, inputs: Box<[Input]>) {
        for &input in &self.inputs.remove(&unit).unwrap_or_default() {
            self.link(input, &unit, false);
        }
        if !inputs.is_empty() {
            inputs.iter().for_each(|&input| self.link(input, &unit, true));
            self.inputs.insert(unit, inputs);
        }
    }

    fn link(&mut self, input: Input, unit: &Unit, present: bool) {
        self.readers.set(input, unit.clone(), present);
        if let Input::Neighbor(next_hop) = input {
            let users = self.next_hops.entry(next_hop).or_default();
            *users = if present { *users + 1 } else { *users - 1 };
            if *users == 0 {
                self.next_hops.remove(&next_hop);
            }
        }
    }

    pub fn changed(&mut self, input: Input) {
        self.changed_from(input, |other| *other == input);
    }

    fn changed_from(&mut self, first: Input, included: impl Fn(&Input) -> bool) {
        let readers = self.readers.starting_at(first).take_while(|(input, _)| included(input));
        self.stale.extend(readers.map(|(_, unit)| unit.clone()));
    }

    pub fn link_changed(&mut self, interface: InterfaceName) {
        self.stale.insert(Unit::Port(interface));
        self.changed(Input::Link(interface));
        let lowest = NextHop { interface, address: IpAddr::V4(Ipv4Addr::UNSPECIFIED) };
        self.changed_from(
            Input::Neighbor(lowest),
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
        let first = self.readers.starting_at(Input::RouteTo(prefix.network())).next();
        matches!(first, Some((Input::RouteTo(to), _)) if prefix.contains(to))
    }

    pub fn group_changed(&mut self, group: NextHopGroup) {
        self.stale.insert(Unit::Group(group));
    }

    /// Only a label that `pops`, or did, has an entry in the tables. The kernel forwards the others itself.
    pub fn kernel_label_changed(&mut self, label: Label, pops: bool) {
        self.stale.extend(pops.then_some(Unit::Sid(Sid::Label(label))));
        self.changed(Input::Sid(Sid::Label(label)));
    }

    /// Call it with both a change and the one that undoes it, to cover the new item and the old.
    pub fn item_changed(&mut self, catalog: &Catalog, change: &Change) {
        match change {
            // Nearly everything reads the node, so that is not recorded.
            Change::Node(_) => self.stale.extend(self.inputs.keys().cloned().chain([Unit::Node])),
            Change::Interface(name, _) => self.link_changed(*name),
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
                    self.stale.insert(Unit::Flow { flow, ethernet });
                }
            }
        }
    }
}
