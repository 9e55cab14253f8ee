//! Removing a segment, an instance, a path or a tree (3.3.3 and 5 of the draft, RFC 8281 5.4).

use treesid_pcep::codec::ErrorCode;
use treesid_pcep::p2mp::Instruction;
use treesid_policy::model::PolicyId;

use super::{Outcome, Procedure};
use crate::lsp::{Lsp, PlspId};

impl Procedure<'_> {
    pub(super) fn remove(&mut self) -> Outcome {
        let lsp_entry = self.lsp_entry();
        if !lsp_entry.segments.is_empty() {
            let tree = match self.named_tree() {
                Some(tree) if lsp_entry.plsp_id == PlspId::ZERO => tree,
                _ => self.known_lsp(lsp_entry.plsp_id)?.tree,
            };
            return lsp_entry
                .segments
                .iter()
                .try_for_each(|instruction| self.remove_instruction(tree, instruction));
        }
        if lsp_entry.plsp_id != PlspId::ZERO {
            return self.remove_from(lsp_entry.plsp_id);
        }
        let (database, instance) = (&self.transaction.database, self.named_instance());
        let is_selected = |(plsp_id, lsp): (PlspId, &Lsp)| {
            let has_path = lsp.path.iter().any(|path| {
                !lsp.is_from_file && instance.is_none_or(|named| named == path.instance_id)
            });
            let has_segment = lsp.segments.iter().any(|entry| {
                instance.map_or(!lsp.is_from_file, |named| named == entry.id.instance_id)
            });
            (lsp.control.owner() == Some(self.pce)
                && (has_path || has_segment || lsp.unicast.is_some() && !lsp.is_from_file))
                .then_some(plsp_id)
        };
        let selected: Vec<_> = match self.named_tree() {
            Some(tree) => database.lsps_of(tree).filter_map(is_selected).collect(),
            None => database.lsps().filter_map(is_selected).collect(),
        };
        if selected.is_empty() {
            return Err(ErrorCode::UNKNOWN_PLSP_ID.because("this PCE has no such LSP"));
        }
        selected.into_iter().try_for_each(|plsp_id| self.remove_from(plsp_id))
    }

    fn remove_instruction(&mut self, tree: PolicyId, instruction: &Instruction) -> Outcome {
        let given = self.lsp_entry().plsp_id;
        let found = self.transaction.database.segments_of(tree).find(|(plsp_id, entry)| {
            [*plsp_id, PlspId::ZERO].contains(&given)
                && entry.instruction.cc_id == instruction.cc_id
                && (instruction.sid.is_unspecified() || instruction.sid == entry.instruction.sid)
        });
        let unknown = || {
            ErrorCode::UNKNOWN_LABEL
                .because(format!("there is no CC-ID {} with that SID", instruction.cc_id))
        };
        let (plsp_id, entry) =
            found.map(|(plsp_id, entry)| (plsp_id, entry.clone())).ok_or_else(unknown)?;
        self.controlled_lsp(plsp_id)?;
        self.transaction.remove_segment(plsp_id, &entry);
        Ok(())
    }

    /// Removes the segments of the named instance. It removes the whole LSP if the request names no
    /// instance, or names the one that the LSP's path uses.
    fn remove_from(&mut self, plsp_id: PlspId) -> Outcome {
        let lsp = self.known_lsp(plsp_id)?;
        let instance = self
            .named_instance()
            .filter(|named| lsp.path.as_ref().is_none_or(|path| path.instance_id != *named));
        if instance.is_none() && lsp.is_from_file {
            return Err(ErrorCode::NOT_PCE_INITIATED
                .because(format!("LSP {} is the file's", plsp_id.get())));
        }
        let mut segments = self.controlled_lsp(plsp_id)?.segments;
        let Some(instance) = instance else {
            self.transaction.remove_lsp(plsp_id);
            return Ok(());
        };
        segments.retain(|entry| entry.id.instance_id == instance);
        if segments.is_empty() {
            return Err(ErrorCode::UNKNOWN_LABEL
                .because(format!("the LSP has no segment of instance {}", instance.0)));
        }
        segments.iter().for_each(|entry| self.transaction.remove_segment(plsp_id, entry));
        Ok(())
    }
}
