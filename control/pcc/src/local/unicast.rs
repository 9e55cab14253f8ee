//! Other owners' SR Policies, as LSPs. A path without lists is delegated, and the others are only reported.

use treesid_pcep::p2mp::RequestError;
use treesid_policy::model::{SrPath, SrPolicy, SrPolicyId};
use treesid_policy::ownership::Owner;

use crate::lsp::{Control, Lsp, ReportKey, Unicast, no_tree};
use crate::segment_lists::path_of;
use crate::transaction::Transaction;

impl Transaction<'_> {
    pub(super) fn reconcile_sr_policy(&mut self, id: SrPolicyId) -> Result<(), RequestError> {
        let policy =
            self.router.sr_policy_parts(id, &self.effects.intent).without(Owner::Pce).merge();
        let paths = policy.as_ref().map_or(&[][..], |policy| &policy.candidate_paths);
        // A path that becomes delegated, or stops being delegated, counts as a new path.
        let is_wanted = |lsp: &Lsp, unicast: &Unicast| {
            paths.iter().any(|path| {
                path.id == unicast.path.id
                    && path.lists.is_empty() != (lsp.control == Control::Local)
            })
        };
        let gone = self
            .database
            .unicast_paths_of(id)
            .filter(|(_, lsp, unicast)| lsp.is_from_file && !is_wanted(lsp, unicast));
        for plsp_id in Vec::from_iter(gone.map(|(plsp_id, ..)| plsp_id)) {
            self.remove_lsp(plsp_id);
        }
        let Some(policy) = &policy else { return Ok(()) };
        paths.iter().try_for_each(|path| self.reconcile_sr_path(id, policy, path))
    }

    fn reconcile_sr_path(
        &mut self,
        id: SrPolicyId,
        policy: &SrPolicy,
        path: &SrPath,
    ) -> Result<(), RequestError> {
        let found = self
            .database
            .unicast_paths_of(id)
            .find(|(_, lsp, unicast)| lsp.is_from_file && unicast.path.id == path.id);
        let (plsp_id, mut lsp) = match found {
            Some((plsp_id, lsp, _)) => (plsp_id, lsp.clone()),
            None => {
                let name = self.free_name(&format!(
                    "color-{}-{}-path-{}",
                    id.color, id.endpoint, path.id.discriminator
                ));
                let control =
                    if path.lists.is_empty() { Control::orphan(self.now) } else { Control::Local };
                (
                    self.free_plsp_id()?,
                    Lsp {
                        name,
                        tree: no_tree(),
                        is_from_file: true,
                        control,
                        path: None,
                        segments: Default::default(),
                        unicast: None,
                    },
                )
            }
        };
        let mut new =
            lsp.unicast.as_deref().cloned().unwrap_or_else(|| Unicast::new(id, path.clone()));
        (new.policy_name, new.binding_sid) = (policy.name.clone(), policy.binding_sid);
        if path.lists.is_empty() {
            new.path = SrPath { lists: new.path.lists, ..path.clone() };
        } else {
            (new.path, new.paths) = (path.clone(), path.lists.iter().map(path_of).collect());
        }
        let is_same = |old: &Unicast| {
            (&old.path, &old.policy_name, old.binding_sid)
                == (&new.path, &new.policy_name, new.binding_sid)
        };
        if !lsp.unicast.as_deref().is_some_and(is_same) {
            lsp.unicast = Some(new.into());
            self.database.set_lsp(plsp_id, Some(lsp));
            self.effects.stale.push(ReportKey::path(plsp_id));
        }
        Ok(())
    }
}
