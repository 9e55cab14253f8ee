//! What makes a change unacceptable, whatever the state of the network.

mod advice;
mod loops;
mod policy;
mod segment;
mod service;
mod sr_policy;

use std::collections::BTreeSet;

use treesid_engine::table::Encapsulation;
use treesid_engine::wire::is_routable_unicast;

use crate::catalog::{Catalog, Claim};
use crate::model::{InterfaceName, Key, Label, LocalSid, NextHop, Sid, UnicastLabel, Via};
pub use advice::advise;

/// Part of the path from an item to one of its fields, which have the configuration's names.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Step {
    Field(&'static str),
    Index(usize),
}

use Step::{Field, Index};

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Problem {
    pub key: Key,
    pub field: Vec<Step>,
    pub cause: String,
    pub cure: String,
}

/// The problems of the items in `touched`, and of any that those could have broken.
pub fn validate(catalog: &Catalog, touched: &BTreeSet<Key>) -> Vec<Problem> {
    let affects_any =
        |key: &Key| matches!(key, Key::Node | Key::Interface(_) | Key::Label(_) | Key::LocalSid(_));
    let mut check = Check::new(catalog);
    if touched.iter().any(affects_any) {
        catalog.intent().keys().for_each(|key| check.item(key));
    } else {
        touched.iter().for_each(|key| check.item(key.clone()));
        touched.iter().for_each(|key| check.contexts_carried_by(key, touched));
    }
    check.problems
}

struct Check<'a> {
    catalog: &'a Catalog,
    /// The item being checked.
    key: Key,
    problems: Vec<Problem>,
}

impl<'a> Check<'a> {
    fn new(catalog: &'a Catalog) -> Self {
        Self { catalog, key: Key::Node, problems: Vec::new() }
    }

    fn report(&mut self, field: &[Step], cause: impl Into<String>, cure: impl Into<String>) {
        self.problems.push(Problem {
            key: self.key.clone(),
            field: field.into(),
            cause: cause.into(),
            cure: cure.into(),
        });
    }

    fn item(&mut self, key: Key) {
        self.key = key.clone();
        let intent = self.catalog.intent();
        match key {
            Key::Neighbor(next_hop) if intent.neighbors.contains_key(&next_hop) => {
                self.next_hop(&[], "address", next_hop)
            }
            Key::Route(prefix) if let Some(via) = intent.routes.get(&prefix) => self.via(via),
            Key::Label(label) if let Some(action) = intent.labels.get(&label) => {
                self.own_sid("label", Sid::Label(label));
                if let UnicastLabel::Via(via) = action {
                    self.via(via);
                }
            }
            Key::LocalSid(sid)
                if let Some(LocalSid { adjacencies, .. }) = intent.local_sids.get(&sid) =>
            {
                self.own_sid("sid", Sid::Srv6(sid));
                adjacencies.iter().for_each(|via| self.via(via));
            }
            Key::Segment(id) if let Some(segment) = intent.segments.get(&id) => {
                self.segment(id, segment)
            }
            Key::Policy(id) if let Some(policy) = intent.policies.get(&id) => {
                self.policy(id, policy)
            }
            Key::SrPolicy(id) if let Some(policy) = intent.sr_policies.get(&id) => {
                self.sr_policy(policy)
            }
            Key::Service(name) if let Some(service) = intent.services.get(&name) => {
                self.service(service)
            }
            _ => {}
        }
    }

    fn interface(&mut self, field: &[Step], name: InterfaceName) {
        if !self.catalog.intent().interfaces.contains_key(&name) {
            let cure = format!("add an [[interface]] with name = \"{name}\", or correct the name");
            self.report(field, format!("interface {name} is not declared"), cure);
        }
    }

    fn next_hop(&mut self, at: &[Step], address_field: &'static str, next_hop: NextHop) {
        self.interface(&[at, &[Field("interface")]].concat(), next_hop.interface);
        if next_hop.address.is_multicast() || next_hop.address.is_unspecified() {
            let cause = format!("{} cannot be a next hop", next_hop.address);
            self.report(
                &[at, &[Field(address_field)]].concat(),
                cause,
                "give the neighbor's unicast address on that link",
            );
        }
    }

    fn via(&mut self, ways: &[Via]) {
        if ways.is_empty() {
            self.report(&[Field("via")], "there is no next hop", "list at least one in `via`");
        }
        for (index, via) in ways.iter().enumerate() {
            self.next_hop(&[Field("via"), Index(index)], "next_hop", via.next_hop);
            if let Some(label) = via.out_label {
                self.pushed_sid(
                    &[Field("via"), Index(index), Field("out_label")],
                    Sid::Label(label),
                );
            }
        }
    }

    /// Any SID that names something.
    fn usable_sid(&mut self, field: &[Step], sid: Sid) {
        match sid {
            Sid::Label(label) if label < Label::FIRST_UNRESERVED => {
                self.report(
                    field,
                    format!("label {label} is reserved (RFC 3032)"),
                    "use a label from 16 to 1048575",
                );
            }
            Sid::Srv6(sid) if !is_routable_unicast(sid.into()) => {
                self.report(
                    field,
                    format!("{sid} cannot be a SID"),
                    "use a routable unicast IPv6 address",
                );
            }
            _ => {}
        }
    }

    /// A SID that only steers, which may be an explicit null.
    fn pushed_sid(&mut self, field: &[Step], sid: Sid) {
        match sid {
            Sid::Label(Label::IMPLICIT_NULL) => {
                self.report(field, "label 3, implicit null, is never sent", "leave it out, to pop");
            }
            Sid::Label(label) if label.is_explicit_null() => {}
            _ => self.usable_sid(field, sid),
        }
    }

    /// A SID that the item takes for itself.
    fn own_sid(&mut self, field: &'static str, sid: Sid) {
        self.usable_sid(&[Field(field)], sid);
        let catalog = self.catalog;
        // A Binding SID may be the Tree-SID of one of the policy's instances (RFC 9960 3).
        let may_share = |one: &Key, other: &Key| matches!((one, other), (Key::Policy(tree_id), Key::Segment(id)) if id.policy == catalog.own_policy(*tree_id));
        let conflicts = |other: &&Key| {
            **other != self.key && !may_share(&self.key, other) && !may_share(other, &self.key)
        };
        if let Some(other) = catalog.holders(Claim::Sid(sid)).find(conflicts) {
            self.report(
                &[Field(field)],
                format!("SID {sid} is also used by {other}"),
                "give one of the two another SID",
            );
        }
    }
}

fn kind_of(encapsulation: Encapsulation) -> &'static str {
    match encapsulation {
        Encapsulation::Mpls => "an MPLS label",
        Encapsulation::Srv6 => "an SRv6 SID",
    }
}
