//! The one way in: every source of change ends in a [`Router`].

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::IpAddr;

use ipnet::IpNet;
use treesid_engine::table::{Monitor, PortId, Version};

use crate::catalog::Catalog;
use crate::compile::{Compiler, Sources};
use crate::model::{
    Change, Intent, InterfaceName, Key, Label, MacAddr, NextHop, SrPolicyId, TreeId,
};
use crate::network::{Health, KernelRoute, Link, Network, Watched};
use crate::ownership::{LeafError, Owner, Parts, PolicyPart, Registry, SrPolicyPart, Transaction};
use crate::resolve::Input;
use crate::validate::{self, Problem};

pub struct Router {
    catalog: Catalog,
    owners: Registry,
    network: Network,
    /// An interface that has been removed keeps its number until the next compilation.
    ports: BTreeMap<InterfaceName, PortId>,
    /// Longest unused first, so that a packet in flight never meets its port's successor.
    free_ports: VecDeque<PortId>,
    pub(crate) compiler: Compiler,
}

impl Router {
    /// An empty router, whose tables will have counters for so many workers.
    pub fn new(workers: usize) -> Self {
        let (catalog, network, ports) = Default::default();
        Self {
            catalog,
            owners: Registry::default(),
            network,
            ports,
            free_ports: (0..=u8::MAX).map(PortId).collect(),
            compiler: Compiler::new(workers),
        }
    }

    pub fn intent(&self) -> &Intent {
        self.catalog.intent()
    }

    pub(crate) fn sources(&self) -> Sources<'_> {
        Sources { catalog: &self.catalog, network: &self.network, ports: &self.ports }
    }

    /// Returns who owns an item, or `None` if it does not exist. For a policy, that is the first owner
    /// whose part defines it.
    pub fn owner_of(&self, key: &Key) -> Option<Owner> {
        self.owners.owner_of(self.intent(), key)
    }

    /// Returns whether any of the intent comes from an owner other than the file.
    pub fn has_other_owners(&self) -> bool {
        !self.owners.is_empty()
    }

    /// Returns each owner's part of an SR P2MP Policy, as it will be once `pending` is submitted.
    pub fn policy_parts(&self, id: TreeId, pending: &Transaction) -> Parts<PolicyPart> {
        self.owners.policy(self.intent(), id, pending)
    }

    /// Returns each owner's part of a point-to-point SR Policy, as it will be once `pending` is submitted.
    pub fn sr_policy_parts(&self, id: SrPolicyId, pending: &Transaction) -> Parts<SrPolicyPart> {
        self.owners.sr_policy(self.intent(), id, pending)
    }

    /// Returns the transaction that replaces all that `owner` has given by `wanted`. It leaves the
    /// other owners' items alone, and only the file's `wanted.node` counts.
    pub fn replacement(&self, owner: Owner, wanted: &Intent) -> Transaction {
        self.owners.replacement(self.intent(), owner, wanted)
    }

    /// Returns the transaction by which the management socket adds leaves to a policy, or removes them.
    /// It may remove the file's leaves too, but not a PCE's.
    pub fn leaf_change(
        &self,
        id: TreeId,
        leaves: &[IpAddr],
        are_wanted: bool,
    ) -> Result<Transaction, LeafError> {
        let mut transaction = Transaction::default();
        let parts = self.policy_parts(id, &transaction);
        if !parts.define_policy() {
            return Err(LeafError::UnknownPolicy(id));
        }
        transaction.set_policy(Owner::Management, id, Some(parts.with_leaves(leaves, are_wanted)?));
        Ok(transaction)
    }

    /// Returns the changes that `transaction` would make to the intent, without making or validating
    /// them. It fails if an owner touches another's item.
    pub fn changes_of(&self, transaction: Transaction) -> Result<Vec<Change>, Problem> {
        self.owners.resolve(self.intent(), transaction).map(|(changes, _)| changes)
    }

    /// Makes all of `transaction` or none, and returns the transaction that undoes it. `inspect` is
    /// first shown the old intent and the changes to it.
    pub fn submit_with(
        &mut self,
        transaction: Transaction,
        inspect: impl FnOnce(&Intent, &[Change]),
    ) -> Result<Transaction, Vec<Problem>> {
        let (changes, update) =
            self.owners.resolve(self.intent(), transaction).map_err(|problem| vec![problem])?;
        inspect(self.intent(), &changes);
        self.apply(changes).map(|undo| self.owners.record(update, undo))
    }

    /// Makes all of `transaction` or none, and returns the transaction that undoes it.
    pub fn submit(&mut self, transaction: Transaction) -> Result<Transaction, Vec<Problem>> {
        self.submit_with(transaction, |_, _| {})
    }

    /// Makes all of `changes` or none, and returns the changes that undo them. It suits a router with
    /// one source of intent: each item is replaced whole, whoever owned it, and is then the file's.
    pub fn commit(&mut self, changes: Vec<Change>) -> Result<Vec<Change>, Vec<Problem>> {
        let undo = self.apply(changes)?;
        undo.iter().for_each(|change| self.owners.forget(&change.key()));
        Ok(undo)
    }

    fn apply(&mut self, changes: Vec<Change>) -> Result<Vec<Change>, Vec<Problem>> {
        let touched: BTreeSet<Key> = changes.iter().map(Change::key).collect();
        let mut undo = Vec::with_capacity(changes.len());
        for change in changes {
            // A refused change leaves units stale, and they compile to what they were.
            self.compiler.dependencies.item_changed(&self.catalog, &change);
            undo.push(self.catalog.apply(change));
        }
        undo.reverse();
        let mut problems = validate::validate(&self.catalog, &touched);
        let unnumbered: Vec<_> = self
            .intent()
            .interfaces
            .keys()
            .copied()
            .filter(|name| !self.ports.contains_key(name))
            .collect();
        if let Some(&name) = unnumbered.get(self.free_ports.len()) {
            let cause =
                format!("there are more than {} interfaces, old and new together", PortId::COUNT);
            problems.push(Problem {
                key: Key::Interface(name),
                field: vec![],
                cause,
                cure: "use fewer, or remove the old ones first".into(),
            });
        }
        if !problems.is_empty() {
            undo.into_iter().for_each(|change| drop(self.catalog.apply(change)));
            return Err(problems);
        }
        self.ports
            .extend(unnumbered.into_iter().zip(std::iter::from_fn(|| self.free_ports.pop_front())));
        for change in &undo {
            self.compiler.dependencies.item_changed(&self.catalog, change);
            if let Change::Segment(id, _) = change {
                self.compiler.meters.touch(*id);
            }
        }
        Ok(undo)
    }

    /// Why `changes` would be refused. Nothing is changed.
    pub fn problems_with(&mut self, changes: &[Change]) -> Vec<Problem> {
        let undo: Vec<_> =
            changes.iter().map(|change| self.catalog.apply(change.clone())).collect();
        let problems =
            validate::validate(&self.catalog, &changes.iter().map(Change::key).collect());
        undo.into_iter().rev().for_each(|change| drop(self.catalog.apply(change)));
        problems
    }

    /// The next hops that valid `changes` would have the kernel resolve, beyond those that it does now.
    /// Nothing is changed.
    pub fn next_hops_added_by(&mut self, changes: &[Change]) -> BTreeSet<NextHop> {
        let mut undo = Vec::new();
        let units = self.compiler.dependencies.would_be_stale(|dependencies| {
            for change in changes {
                dependencies.item_changed(&self.catalog, change);
                undo.push(self.catalog.apply(change.clone()));
            }
            undo.iter().for_each(|change| dependencies.item_changed(&self.catalog, change));
        });
        let inputs = units.iter().flat_map(|unit| self.sources().inputs_of(unit));
        let mut next_hops: BTreeSet<_> = inputs
            .filter_map(
                |input| if let Input::Neighbor(next_hop) = input { Some(next_hop) } else { None },
            )
            .collect();
        let intent = self.intent();
        next_hops.retain(|next_hop| {
            intent.interfaces.contains_key(&next_hop.interface)
                && !intent.neighbors.contains_key(next_hop)
        });
        undo.into_iter().rev().for_each(|change| drop(self.catalog.apply(change)));
        next_hops.retain(|next_hop| !self.needs_neighbor(next_hop));
        next_hops
    }

    /// What is accepted, but as it stands forwards nothing. With a controller, a service may lack its tree.
    pub fn advice(&self, has_controller: bool) -> Vec<Problem> {
        validate::advise(&self.catalog, has_controller)
    }

    /// Tables for all that has been committed and reported, unless they are as they were.
    pub fn compile(&mut self) -> Option<Version> {
        let interfaces = &self.catalog.intent().interfaces;
        self.free_ports.extend(
            self.ports.extract_if(.., |name, _| !interfaces.contains_key(name)).map(|(_, id)| id),
        );
        self.compiler.compile(Sources {
            catalog: &self.catalog,
            network: &self.network,
            ports: &self.ports,
        })
    }

    /// The interfaces, and their numbers in the tables.
    pub fn ports(&self) -> impl Iterator<Item = (InterfaceName, PortId)> {
        self.ports
            .iter()
            .map(|(name, id)| (*name, *id))
            .filter(|(name, _)| self.intent().interfaces.contains_key(name))
    }

    /// The next hops of the compiled tables whose addresses must come from the kernel.
    pub fn dynamic_next_hops(&self) -> impl Iterator<Item = NextHop> {
        self.compiler.dependencies.next_hops().filter(|next_hop| self.needs_neighbor(next_hop))
    }

    pub fn needs_neighbor(&self, next_hop: &NextHop) -> bool {
        self.compiler.dependencies.uses(next_hop)
            && self.ports.contains_key(&next_hop.interface)
            && !self.intent().neighbors.contains_key(next_hop)
    }

    pub fn link(&self, name: InterfaceName) -> Option<&Link> {
        self.network.links.get(&name)
    }

    pub fn set_link(&mut self, name: InterfaceName, link: Option<Link>) {
        let old = match link {
            Some(link) => self.network.links.insert(name, link),
            None => self.network.links.remove(&name),
        };
        if old != link {
            self.compiler.dependencies.link_changed(name);
        }
    }

    pub fn set_health(&mut self, watched: Watched, health: Option<(Monitor, Health)>) {
        let old = match health {
            Some(health) => self.network.health.insert(watched, health),
            None => self.network.health.remove(&watched),
        };
        match watched {
            _ if old == health => {}
            Watched::Link(_)
                if [old, health].iter().flatten().all(|(_, health)| *health == Health::Up) => {}
            Watched::Link(name) => self.compiler.dependencies.link_changed(name),
            Watched::Neighbor(next_hop) => {
                self.compiler.dependencies.changed(Input::Neighbor(next_hop))
            }
        }
    }

    pub fn neighbor(&self, next_hop: &NextHop) -> Option<MacAddr> {
        self.network.neighbors.get(next_hop).copied()
    }

    pub fn set_neighbor(&mut self, next_hop: NextHop, mac: Option<MacAddr>) {
        let old = match mac {
            Some(mac) => self.network.neighbors.insert(next_hop, mac),
            None => self.network.neighbors.remove(&next_hop),
        };
        if old != mac {
            self.compiler.dependencies.changed(Input::Neighbor(next_hop));
        }
    }

    pub fn set_route(&mut self, prefix: IpNet, route: Option<KernelRoute>) {
        self.update_route(prefix, route.as_ref());
    }

    /// Like [`Router::set_route`], for a route that many prefixes share.
    pub fn update_route(&mut self, prefix: IpNet, route: Option<&KernelRoute>) {
        let dependencies = &mut self.compiler.dependencies;
        if self.network.routes.set(prefix, route, |group| dependencies.group_changed(group)) {
            dependencies.route_changed(prefix);
        }
    }

    /// Whether some branch or list leads to an address in `prefix`.
    pub fn uses_route(&self, prefix: IpNet) -> bool {
        self.compiler.dependencies.reads_route(prefix)
    }

    /// An entry of the kernel's MPLS table. It counts only while no item of the intent has the label.
    pub fn update_label(&mut self, label: Label, route: Option<&KernelRoute>) {
        let old = match route {
            Some(route) => self.network.labels.insert(label, route.clone()),
            None => self.network.labels.remove(&label),
        };
        if old.as_ref() != route {
            let pops = [old.as_ref(), route].contains(&Some(&KernelRoute::Pop));
            self.compiler.dependencies.kernel_label_changed(label, pops);
        }
    }

    pub fn kernel_has_label(&self, label: Label) -> bool {
        self.network.labels.contains_key(&label)
    }
}
