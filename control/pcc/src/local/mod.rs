//! The policies of the file and the other owners, as LSPs that can be reported and delegated.

mod tree;
mod unicast;

use std::collections::BTreeSet;

use treesid_pcep::p2mp::RequestError;
use treesid_policy::model::{Change, Key, SrPolicyId, TreeId};
use treesid_policy::{FieldStep, ValidationError};

use self::tree::LocalSegments;
use crate::transaction::Transaction;

fn validation_error(key: Key, field: &'static str, cause: String, cure: &str) -> ValidationError {
    ValidationError { key, field: vec![FieldStep::Field(field)], cause, cure: cure.into() }
}

impl Transaction<'_> {
    /// Updates the LSPs to match the edits of another owner, which are in `effects.intent`.
    pub fn reconcile_edits(&mut self) -> Result<(), ValidationError> {
        let edits = &self.effects.intent;
        self.reconcile(edits.policies().collect(), edits.sr_policies().collect())
    }

    /// Updates the LSPs to match the whole intent. A restored database needs this, since it may
    /// have been saved under a different configuration.
    pub fn reconcile_all(&mut self) -> Result<(), ValidationError> {
        let (intent, database) = (self.router.intent(), &self.database);
        self.reconcile(
            database.policy_tree_ids().chain(intent.policies.keys().copied()).collect(),
            database.sr_policies().chain(intent.sr_policies.keys().copied()).collect(),
        )
    }

    fn reconcile(
        &mut self,
        mut trees: BTreeSet<TreeId>,
        sr_policies: BTreeSet<SrPolicyId>,
    ) -> Result<(), ValidationError> {
        let old_root = self.root;
        for change in self.effects.intent.items() {
            if let Change::Node(node) = change {
                self.root = node.address;
            }
        }
        if self.root != old_root {
            if self.database.lsps().any(|(_, lsp)| lsp.is_programmed()) {
                let cause = format!("a PCE has programmed this node as {old_root}");
                let cure = "have the PCE remove its trees first, or restart the router";
                return Err(validation_error(Key::Node, "address", cause, cure));
            }
            trees.extend(self.database.policy_tree_ids());
        }
        for id in sr_policies {
            self.reconcile_sr_policy(id).map_err(|RequestError { cause, .. }| {
                validation_error(Key::SrPolicy(id), "color", cause, "use fewer")
            })?;
        }
        let mut segments = LocalSegments::default();
        trees.into_iter().try_for_each(|id| {
            self.reconcile_policy(id, old_root, &mut segments).map_err(
                |RequestError { cause, .. }| {
                    validation_error(Key::Policy(id), "tree_id", cause, "use fewer")
                },
            )
        })
    }
}
