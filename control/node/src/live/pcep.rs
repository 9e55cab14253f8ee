//! Where the PCC's changes are published. No PCE hears of one before the fast path forwards by it.

use std::time::Instant;

use anyhow::{Result, anyhow};
use tracing::error;
use treesid_engine::live::DataplaneError;
use treesid_policy::model::TreeId;

use super::node::Node;
use crate::management::{LeafChange, Leaves};
use crate::pcc::Staged;

impl Node {
    pub(super) fn serve_pces(&mut self, now: Instant) -> Result<(), DataplaneError> {
        let Some(served) = self.pcc.serve(&mut self.router, self.kernel.links(), now) else {
            return Ok(());
        };
        match self.publish() {
            Ok(()) => self.pcc.answer(served),
            Err(error) => {
                self.pcc.withdraw(served, &mut self.router, &error.cause);
                self.publish()?;
            }
        }
        Ok(())
    }

    pub(super) fn change_leaves(
        &mut self,
        LeafChange { tree_id, leaves, are_wanted }: LeafChange,
    ) -> Result<Leaves> {
        let staged = self.pcc.stage_leaves(&self.router, TreeId(tree_id), &leaves, are_wanted)?;
        self.commit_staged(staged)?;
        let policy = self.router.intent().policies.get(&TreeId(tree_id));
        Ok(Leaves {
            tree_id,
            leaves: policy.map(|policy| policy.leaves.clone()).unwrap_or_default(),
        })
    }

    pub(super) fn expire_pce_state(&mut self) {
        if let Some(staged) = self.pcc.stage_expiry(&self.router, Instant::now())
            && let Err(error) = self.commit_staged(staged)
        {
            error!("cannot remove the state that has timed out: {error}");
        }
    }

    /// For changes that only remove, or do not touch the tables. `settle` publishes them before any
    /// session runs again.
    fn commit_staged(&mut self, mut staged: Staged) -> Result<()> {
        match self.router.commit(staged.take_changes()) {
            Ok(_) => self.pcc.confirm(staged, &self.router),
            Err(mut problems) => {
                self.pcc.discard(staged);
                return Err(anyhow!(problems.swap_remove(0).cause));
            }
        }
        Ok(())
    }
}
