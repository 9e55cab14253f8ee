//! The state of one validation, and the rules that several kinds of item share.

use smallvec::SmallVec;
use treesid_engine::table::Encapsulation;
use treesid_engine::wire::is_routable_unicast;

use super::error::FieldStep::{self, Field, Index};
use super::error::ValidationError;
use crate::catalog::{Catalog, Claim};
use crate::model::{InterfaceName, Key, Label, NextHop, Sid, Via};

pub(super) struct Validator<'a> {
    pub catalog: &'a Catalog,
    /// The item being checked.
    pub key: Key,
    pub errors: Vec<ValidationError>,
}

impl<'a> Validator<'a> {
    pub(super) fn new(catalog: &'a Catalog) -> Self {
        Self { catalog, key: Key::Node, errors: Vec::new() }
    }

    pub(super) fn report(
        &mut self,
        field: &[FieldStep],
        cause: impl Into<String>,
        cure: impl Into<String>,
    ) {
        self.errors.push(ValidationError {
            key: self.key.clone(),
            field: field.into(),
            cause: cause.into(),
            cure: cure.into(),
        });
    }

    pub(super) fn interface(&mut self, field: &[FieldStep], name: InterfaceName) {
        if !self.catalog.intent().interfaces.contains_key(&name) {
            let cure = format!("add an [[interface]] with name = \"{name}\", or correct the name");
            self.report(field, format!("interface {name} is not declared"), cure);
        }
    }

    pub(super) fn next_hop(
        &mut self,
        at: &[FieldStep],
        address_field: &'static str,
        next_hop: NextHop,
    ) {
        self.interface(&join(at, &[Field("interface")]), next_hop.interface);
        if next_hop.address.is_multicast() || next_hop.address.is_unspecified() {
            let cause = format!("{} cannot be a next hop", next_hop.address);
            self.report(
                &[at, &[Field(address_field)]].concat(),
                cause,
                "give the neighbor's unicast address on that link",
            );
        }
    }

    pub(super) fn via(&mut self, vias: &[Via]) {
        if vias.is_empty() {
            self.report(&[Field("via")], "there is no next hop", "list at least one in `via`");
        }
        for (index, via) in vias.iter().enumerate() {
            self.next_hop(&[Field("via"), Index(index)], "next_hop", via.next_hop);
            if let Some(label) = via.out_label {
                self.pushed_sid(
                    &[Field("via"), Index(index), Field("out_label")],
                    Sid::Label(label),
                );
            }
        }
    }

    /// Checks that a SID is an unreserved label or a routable unicast address.
    pub(super) fn usable_sid(&mut self, field: &[FieldStep], sid: Sid) {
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

    /// Checks a SID that only steers, which may also be an explicit null.
    pub(super) fn pushed_sid(&mut self, field: &[FieldStep], sid: Sid) {
        match sid {
            Sid::Label(Label::IMPLICIT_NULL) => {
                self.report(field, "label 3, implicit null, is never sent", "leave it out, to pop");
            }
            Sid::Label(label) if label.is_explicit_null() => {}
            _ => self.usable_sid(field, sid),
        }
    }

    /// Checks a SID that the item takes as its own, which no other item may have.
    pub(super) fn own_sid(&mut self, field: &'static str, sid: Sid) {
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

/// Extends the path to a field. Valid items need these paths too, so they stay off the heap.
pub(super) fn join(at: &[FieldStep], rest: &[FieldStep]) -> SmallVec<[FieldStep; 8]> {
    at.iter().chain(rest).copied().collect()
}

pub(super) fn kind_of(encapsulation: Encapsulation) -> &'static str {
    match encapsulation {
        Encapsulation::Mpls => "an MPLS label",
        Encapsulation::Srv6 => "an SRv6 SID",
    }
}
