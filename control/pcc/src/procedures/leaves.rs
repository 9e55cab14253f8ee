//! The leaves that a PCE gives a policy (4.3.2 of the draft).

use std::collections::BTreeSet;

use treesid_pcep::codec::{ErrorCode, LeafType};
use treesid_policy::model::{Policy, TreeId};

use super::{Outcome, Procedure};

impl Procedure<'_> {
    pub(super) fn set_leaves(&mut self, tree_id: TreeId) -> Outcome {
        let lists = &self.lsp_entry().leaves;
        let Some(policy_entry) =
            self.transaction.database.policy_entry(tree_id).filter(|_| !lists.is_empty())
        else {
            return Ok(());
        };
        let of_type = |types: &[LeafType]| -> BTreeSet<_> {
            lists
                .iter()
                .filter(|(leaf_type, _)| types.contains(leaf_type))
                .flat_map(|(_, leaves)| leaves)
                .copied()
                .collect()
        };
        let (local, removed): (BTreeSet<_>, _) = (
            self.transaction.local_policy(tree_id).leaves().into_iter().collect(),
            of_type(&[LeafType::REMOVE]),
        );
        let (new, kept) = (
            of_type(&[LeafType::ADD, LeafType::REPLACE]),
            of_type(&[LeafType::MAY_CHANGE, LeafType::UNCHANGED]),
        );
        let is_old = |leaf| policy_entry.pce_leaves.contains(leaf) || local.contains(leaf);
        let checks = [
            (
                removed.iter().find(|leaf| new.contains(leaf) || kept.contains(leaf)),
                "is both removed and kept",
            ),
            (removed.iter().chain(&kept).find(|leaf| !is_old(leaf)), "is not a leaf"),
            (
                removed.difference(&policy_entry.pce_leaves).next(),
                "is this node's own leaf, which a PCE cannot remove",
            ),
        ];
        if let Some((leaf, cause)) =
            checks.into_iter().find_map(|(leaf, cause)| Some((leaf?, cause)))
        {
            return Err(ErrorCode::INCONSISTENT_LEAVES.because(format!("{leaf} {cause}")));
        }
        let is_replaced = lists.iter().any(|(leaf_type, _)| *leaf_type == LeafType::REPLACE);
        let staying = policy_entry
            .pce_leaves
            .iter()
            .filter(|leaf| !removed.contains(leaf) && (!is_replaced || kept.contains(leaf)));
        // A PCE echoes the leaves that were reported to it. They stay with their local owner, so
        // that it can still remove them.
        let coming = new
            .iter()
            .filter(|leaf| !local.contains(leaf) || policy_entry.pce_leaves.contains(leaf));
        let leaves: BTreeSet<_> = staying.chain(coming).copied().collect();
        if leaves.len() > Policy::MAX_LEAVES {
            return Err(ErrorCode::LSP_LIMIT
                .because(format!("a policy has at most {} leaves", Policy::MAX_LEAVES)));
        }
        if leaves != *policy_entry.pce_leaves {
            self.transaction
                .database
                .edit_policy_entry(tree_id, |policy_entry| policy_entry.pce_leaves = leaves.into());
        }
        Ok(())
    }
}
