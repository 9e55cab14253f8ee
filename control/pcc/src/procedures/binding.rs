//! A policy's Binding SID (RFC 9604 5).

use treesid_engine::table::Encapsulation;
use treesid_pcep::codec::{Binding, BindingFlags, BindingSid, ErrorCode};
use treesid_policy::model::{Label, Sid, TreeId};

use super::{Outcome, Procedure};
use crate::sids::label_of;

/// Returns the kind of SID that a TLV asks for, and the SID itself unless any will do.
fn wanted(binding: &Binding) -> (Encapsulation, Option<Sid>) {
    match &binding.sid {
        BindingSid::Label(label) => (Encapsulation::Mpls, label.map(label_of).map(Sid::Label)),
        BindingSid::LabelStackEntry(entry) => {
            (Encapsulation::Mpls, entry.and_then(|entry| Label::new(entry >> 12)).map(Sid::Label))
        }
        BindingSid::Srv6(sid) => (Encapsulation::Srv6, sid.map(Sid::Srv6)),
        BindingSid::Srv6WithBehavior(sid) => {
            (Encapsulation::Srv6, sid.as_ref().map(|sid| Sid::Srv6(sid.sid)))
        }
    }
}

impl Procedure<'_> {
    pub(super) fn set_binding(&mut self, tree_id: TreeId) -> Outcome {
        let Some(policy_entry) = self.transaction.database.policy_entry(tree_id) else {
            return Ok(());
        };
        let before = policy_entry.pce_binding;
        let after =
            self.next_binding(self.transaction.local_policy(tree_id).binding_sid(), before)?;
        if after != before {
            self.transaction
                .database
                .edit_policy_entry(tree_id, |policy_entry| policy_entry.pce_binding = after);
        }
        Ok(())
    }

    /// Returns the Binding SID that the PCE holds after this request, given that it held `before`.
    /// `fixed` is a Binding SID from elsewhere, which the request cannot change.
    pub(super) fn next_binding(
        &mut self,
        fixed: Option<Sid>,
        before: Option<Sid>,
    ) -> Outcome<Option<Sid>> {
        let (withdrawals, requests): (Vec<_>, Vec<_>) = self
            .lsp_entry()
            .bindings
            .iter()
            .partition(|binding| binding.flags.contains(BindingFlags::REMOVE));
        if withdrawals.iter().any(|binding| before.is_none() || wanted(binding).1 != before) {
            return Err(ErrorCode::CANNOT_REMOVE_BINDING
                .because("it is not the one that a PCE gave the policy"));
        }
        let kept = before.filter(|_| withdrawals.is_empty());
        match requests[..] {
            [] => Ok(kept),
            [binding] => self.requested(wanted(binding), fixed, kept),
            [first, second, ..] if wanted(first) == wanted(second) && first != second => {
                Err(ErrorCode::INCONSISTENT_BINDINGS.because("one SID has two types"))
            }
            _ => Err(ErrorCode::BINDING_NOT_FREE.because("a policy has one Binding SID")),
        }
    }

    fn requested(
        &mut self,
        (kind, sid): (Encapsulation, Option<Sid>),
        fixed: Option<Sid>,
        kept: Option<Sid>,
    ) -> Outcome<Option<Sid>> {
        let is_met_by =
            |held: Sid| held.encapsulation() == kind && sid.is_none_or(|sid| sid == held);
        match (fixed, sid) {
            _ if fixed.or(kept).is_some_and(is_met_by) => Ok(kept),
            (Some(held), _) => Err(ErrorCode::BINDING_NOT_FREE
                .because(format!("the file, or another path, gives the policy {held}"))),
            (_, None) => self
                .transaction
                .free_sid(kind)
                .map(Some)
                .map_err(|cause| ErrorCode::NO_BINDING_FREE.because(cause)),
            (_, Some(Sid::Label(label))) if label < Label::FIRST_UNRESERVED => {
                Err(ErrorCode::INVALID_BINDING.because(format!("label {label} is reserved")))
            }
            (_, Some(sid)) => {
                let checked = self
                    .transaction
                    .check_in_block(sid)
                    .and_then(|()| self.transaction.check_unused(sid));
                checked
                    .map(|()| Some(sid))
                    .map_err(|cause| ErrorCode::BINDING_NOT_FREE.because(cause))
            }
        }
    }
}
