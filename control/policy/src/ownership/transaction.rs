//! Edits by one or more owners, which take effect together.

use std::collections::BTreeMap;
use std::sync::Arc;

use super::owner::Owner;
use super::parts::Edits;
use super::policy::PolicyPart;
use super::sr_policy::SrPolicyPart;
use crate::model::{Change, SrPolicyId, TreeId};

/// Edits that [`Router::submit`](crate::Router::submit) makes together or not at all.
#[derive(Clone, Debug, Default)]
pub struct Transaction {
    pub(super) items: BTreeMap<Owner, Vec<Change>>,
    pub(super) policies: BTreeMap<TreeId, Edits<PolicyPart>>,
    pub(super) sr_policies: BTreeMap<SrPolicyId, Edits<SrPolicyPart>>,
}

impl Transaction {
    /// Sets or removes an item for `owner`. A change to a policy sets only that owner's part of it.
    pub fn push(&mut self, owner: Owner, change: Change) {
        match change {
            Change::Policy(id, policy) => self.set_policy(owner, id, policy.map(Into::into)),
            Change::SrPolicy(id, policy) => self.set_sr_policy(owner, id, policy.map(Into::into)),
            // A PCE's transactions have one change each, and hundreds wait for their answers at once.
            change => self.items.entry(owner).or_insert_with(|| Vec::with_capacity(1)).push(change),
        }
    }

    /// Sets the part that `owner` gives an SR P2MP Policy, or with `None` withdraws it.
    pub fn set_policy(&mut self, owner: Owner, id: TreeId, part: Option<PolicyPart>) {
        self.policies.entry(id).or_default().insert(owner, part.map(Arc::new));
    }

    /// Sets the part that `owner` gives a point-to-point SR Policy, or with `None` withdraws it.
    pub fn set_sr_policy(&mut self, owner: Owner, id: SrPolicyId, part: Option<SrPolicyPart>) {
        self.sr_policies.entry(id).or_default().insert(owner, part.map(Arc::new));
    }

    /// Returns the changes to everything but policies.
    pub fn items(&self) -> impl Iterator<Item = &Change> {
        self.items.values().flatten()
    }

    /// Returns the SR P2MP Policies of which some part is edited.
    pub fn policies(&self) -> impl Iterator<Item = TreeId> {
        self.policies.keys().copied()
    }

    /// Returns the point-to-point SR Policies of which some part is edited.
    pub fn sr_policies(&self) -> impl Iterator<Item = SrPolicyId> {
        self.sr_policies.keys().copied()
    }
}
