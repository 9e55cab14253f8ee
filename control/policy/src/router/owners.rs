//! Asking who owns what, and building an owner's transactions. Nothing here changes the router.

use std::net::IpAddr;

use super::Router;
use crate::model::{Intent, Key, SrPolicyId, TreeId};
use crate::ownership::{LeafError, Owner, Parts, PolicyPart, SrPolicyPart, Transaction};

impl Router {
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

    /// Returns the transaction that replaces everything that `owner` has given with `wanted`, as
    /// when the file is reloaded. It leaves the other owners' items alone. `wanted.node` counts
    /// only if the owner is the file.
    pub fn replacement(&self, owner: Owner, wanted: &Intent) -> Transaction {
        self.owners.replacement(self.intent(), owner, wanted)
    }

    /// Returns the transaction by which the management socket adds `leaves` to a policy, or removes
    /// them if `are_wanted` is false. It may remove the file's leaves too, but not a PCE's.
    ///
    /// # Errors
    ///
    /// [`LeafError`] lists the reasons. A leaf that is already as wanted is not an error.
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
}
