//! Creating a candidate path, and binding it to a segment (3.3 and 4.3 of the draft).

use treesid_pcep::codec::{CandidatePathId, ErrorCode};
use treesid_pcep::p2mp::PolicyAssociation;
use treesid_policy::model::{CandidatePath, InstanceId, PathId, PolicyId, SegmentId, TreeId};

use super::{Outcome, Procedure};
use crate::lsp::{Lsp, PathEntry, PlspId, ReportKey};
use crate::report;
use crate::transaction::PendingReport;

pub(super) fn path_id(id: &CandidatePathId) -> PathId {
    PathId {
        protocol_origin: id.protocol_origin,
        originator: (id.originator_asn, id.originator.to_bits()),
        discriminator: id.discriminator,
    }
}

impl Procedure<'_> {
    pub(super) fn create_path(&mut self) -> Outcome {
        let lsp_entry = self.lsp_entry();
        let missing = || {
            ErrorCode::POLICY_ASSOCIATION_MISSING
                .because("a candidate path needs it, and a segment needs a CCI")
        };
        let association = lsp_entry.candidate_path.as_ref().ok_or_else(missing)?;
        if lsp_entry.name.is_none() {
            return Err(ErrorCode::NAME_MISSING.because("a candidate path needs one"));
        }
        let tree = match self.tree_of(association)? {
            Some(tree) => tree,
            None => self.transaction.free_tree(self.transaction.root)?,
        };
        self.transaction.check_room_in(tree)?;
        let (plsp_id, mut lsp) = self.new_lsp(tree)?;
        let instance_id = match self.named_instance() {
            Some(instance_id) => self.check_unclaimed(tree, instance_id).map(|()| instance_id)?,
            None => self.transaction.free_instance(tree, &[])?,
        };
        lsp.path = Some(Box::new(PathEntry {
            id: path_id(&association.id),
            group: association.group.clone(),
            preference: association.preference.unwrap_or(CandidatePath::DEFAULT_PREFERENCE),
            name: association.path_name.clone(),
            policy_name: association.policy_name.clone(),
            instance_id,
            bound: None,
            reported: Default::default(),
        }));
        self.transaction.database.edit_policy_entry(tree.tree_id(), |_| {});
        self.transaction.effects.reports.push(PendingReport::Answer(ReportKey::path(plsp_id)));
        self.set_policy_settings(&lsp)?;
        self.transaction.database.set_lsp(plsp_id, Some(lsp));
        Ok(())
    }

    pub(super) fn update_path(&mut self) -> Outcome {
        let plsp_id = self.lsp_entry().plsp_id;
        let mut lsp = self.controlled_lsp(plsp_id)?;
        let Some(mut path) = lsp.path.clone() else {
            self.answer_with_all_of(plsp_id);
            return Ok(());
        };
        self.transaction.effects.reports.push(PendingReport::Answer(ReportKey::path(plsp_id)));
        if let Some(association) =
            self.lsp_entry().candidate_path.as_ref().filter(|_| !lsp.is_from_file)
        {
            if self.tree_of(association)?.is_some_and(|tree| tree != lsp.tree) {
                return Err(ErrorCode::POLICY_ID_MISMATCH
                    .because(format!("the path is of policy {}", lsp.tree)));
            }
            if path_id(&association.id) != path.id {
                return Err(ErrorCode::CANDIDATE_PATH_ID_MISMATCH.because("they cannot change"));
            }
            path.preference = association.preference.unwrap_or(CandidatePath::DEFAULT_PREFERENCE);
            path.name = association.path_name.clone().or(path.name);
            path.policy_name = association.policy_name.clone().or(path.policy_name);
        }
        if self.lsp_entry().instance.is_some() {
            self.bind(plsp_id, &lsp, &mut path)?;
        }
        self.set_policy_settings(&lsp)?;
        lsp.path = Some(path);
        self.transaction.database.set_lsp(plsp_id, Some(lsp));
        Ok(())
    }

    pub(super) fn set_policy_settings(&mut self, lsp: &Lsp) -> Outcome {
        if !lsp.is_from_file {
            self.set_leaves(lsp.tree.tree_id())?;
        }
        self.set_binding(lsp.tree.tree_id())
    }

    /// Returns the tree that the LSP object and the association name, or `None` if a Tree-ID of
    /// zero leaves the choice to this node.
    fn tree_of(&self, association: &PolicyAssociation) -> Outcome<Option<PolicyId>> {
        let named = self.lsp_entry().instance.map(|ids| (ids.root, ids.tree_id));
        let mut found = None;
        for (root, tree_id) in
            named.into_iter().chain(association.policy.as_ref().map(|ids| (ids.root, ids.tree_id)))
        {
            if !root.is_unspecified() && root != self.transaction.root {
                return Err(ErrorCode::UNACCEPTABLE_PARAMETERS.because(format!(
                    "the root is {root}, and this node is {}",
                    self.transaction.root
                )));
            }
            if tree_id != 0 && *found.get_or_insert(tree_id) != tree_id {
                return Err(ErrorCode::POLICY_ID_MISMATCH
                    .because("the LSP object and the association name two trees"));
            }
        }
        Ok(found.map(|tree_id| self.transaction.own_tree(TreeId(tree_id))))
    }

    fn check_unclaimed(&self, tree: PolicyId, instance_id: InstanceId) -> Outcome {
        let holder = match self
            .transaction
            .database
            .paths_of(tree)
            .find(|(.., path)| path.instance_id == instance_id)
        {
            Some((plsp_id, ..)) => format!("LSP {}", plsp_id.get()),
            None if self
                .transaction
                .router
                .intent()
                .segments
                .contains_key(&tree.instance(instance_id)) =>
            {
                "the file".into()
            }
            None => return Ok(()),
        };
        Err(ErrorCode::UNACCEPTABLE_PARAMETERS
            .because(format!("{holder} has instance {}", instance_id.0)))
    }

    /// Binds the path to the newest segment of the instance. It refuses a change that would stop
    /// the traffic.
    fn bind(&mut self, plsp_id: PlspId, lsp: &Lsp, path: &mut PathEntry) -> Outcome {
        let (tree, instance_id) = (lsp.tree, self.named_instance().unwrap_or(path.instance_id));
        if instance_id != path.instance_id {
            self.check_unclaimed(tree, instance_id)?;
            self.transaction.effects.reports.push(PendingReport::Removal(
                report::instance_removed(plsp_id, lsp, path.instance_id).into(),
            ));
        }
        let of_instance = self
            .transaction
            .database
            .segments_of(tree)
            .filter(|(_, entry)| entry.id.instance_id == instance_id);
        let newest = of_instance.max_by_key(|(_, entry)| entry.sequence).map(|(_, entry)| entry.id);
        if let Some(cc_id) = path.bound {
            let missing = || {
                ErrorCode::UNACCEPTABLE_PARAMETERS
                    .because(format!("instance {} has no segment", instance_id.0))
            };
            let (old, new) = (
                SegmentId { cc_id, ..tree.instance(path.instance_id) },
                newest.ok_or_else(missing)?,
            );
            if self.is_down(new) && !self.is_down(old) {
                return Err(ErrorCode::INSTRUCTION_FAILED
                    .because(format!("every branch of segment {new} is down")));
            }
        }
        (path.instance_id, path.bound) = (instance_id, newest.map(|id| id.cc_id));
        Ok(())
    }

    fn is_down(&self, id: SegmentId) -> bool {
        let router = self.transaction.router;
        router.intent().segments.get(&id).is_some_and(|segment| {
            !segment.branches.is_empty() && !router.branches_up(segment).any(|is_up| is_up)
        })
    }
}
