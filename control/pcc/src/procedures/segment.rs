//! Downloading and updating a Replication segment (4.5 of the draft).

use std::rc::Rc;

use treesid_engine::table::Encapsulation;
use treesid_pcep::codec::{ErrorCode, Role};
use treesid_pcep::p2mp::{Instruction, Path};
use treesid_policy::model::{
    Backup, Branch, Change, InstanceId, PolicyId, Segment, SegmentId, Sid,
};

use super::{Outcome, Procedure};
use crate::branches::{MAX_HOPS, is_pinned_by_route, too_many_hops};
use crate::lsp::{Lsp, PlspId, ReportKey, SegmentEntry};
use crate::sids::{sid_from_wire, sid_to_wire};
use crate::transaction::PendingReport;

impl Procedure<'_> {
    pub(super) fn download_segment(&mut self) -> Outcome {
        let lsp_entry = self.lsp_entry();
        let &[instruction] = &lsp_entry.segments[..] else {
            return Err(ErrorCode::INVALID_CCI.because("a segment has one incoming SID"));
        };
        let (plsp_id, mut lsp) = self.lsp_for(instruction.cc_id)?;
        let old = lsp.segment(instruction.cc_id).cloned();
        if let Some(old) = &old
            && !self.is_update()
            && lsp_entry.plsp_id != PlspId::ZERO
            && lsp_entry.paths.is_empty()
        {
            // RFC 9050 5.5.5: this is how a PCE takes an instruction over.
            self.transaction
                .effects
                .reports
                .push(PendingReport::Answer(ReportKey::segment(plsp_id, old)));
            return Ok(());
        }
        let id = match &old {
            Some(old) => self.same_id(old)?,
            None => self.new_id(&lsp, instruction.cc_id)?,
        };
        let sid = self.incoming_sid(instruction, id.policy, old.as_deref())?;
        let segment = Segment {
            sid,
            leaf: Path::any_delivers(&lsp_entry.paths),
            hop_limit_threshold: 0,
            branches: self.branches(id, sid.encapsulation(), old.as_deref())?,
        };
        let allocator = &mut self.transaction.database.allocator;
        allocator.sequence += 1;
        let entry = SegmentEntry {
            id,
            instruction: Instruction { sid: sid_to_wire(sid), ..instruction },
            paths: lsp_entry.paths.clone(),
            sequence: old.map_or(allocator.sequence, |old| old.sequence),
            reported: Default::default(),
        };
        self.transaction.effects.changes.push(Change::Segment(id, Some(segment)));
        self.transaction
            .effects
            .reports
            .push(PendingReport::Answer(ReportKey::segment(plsp_id, &entry)));
        lsp.set_segment(entry);
        if lsp.path.is_some() {
            self.set_policy_settings(&lsp)?;
        }
        self.transaction.database.set_lsp(plsp_id, Some(lsp));
        Ok(())
    }

    /// Finds or creates the LSP for a segment. A CC-ID that the tree already has names the existing
    /// segment, so a PCE can safely repeat a request.
    fn lsp_for(&mut self, cc_id: u32) -> Outcome<(PlspId, Lsp)> {
        let given = self.lsp_entry().plsp_id;
        let tree = match self.named_tree() {
            _ if given != PlspId::ZERO || self.is_update() => self.controlled_lsp(given)?.tree,
            Some(tree) => tree,
            None => {
                let missing = || {
                    ErrorCode::P2MP_IDENTIFIERS_MISSING.because("nothing names the segment's tree")
                };
                self.transaction.free_tree(self.lsp_entry().instance.ok_or_else(missing)?.root)?
            }
        };
        let holder = self
            .transaction
            .database
            .segments_of(tree)
            .find(|(_, entry)| entry.instruction.cc_id == cc_id);
        let plsp_id = match holder.map(|(plsp_id, _)| plsp_id) {
            Some(holder) if [holder, PlspId::ZERO].contains(&given) => holder,
            Some(holder) => {
                return Err(ErrorCode::INSTRUCTION_FAILED
                    .because(format!("LSP {} has CC-ID {cc_id}", holder.get())));
            }
            None if self.is_update() => {
                return Err(
                    ErrorCode::UNKNOWN_LABEL.because(format!("the LSP has no CC-ID {cc_id}"))
                );
            }
            None if given == PlspId::ZERO => return self.new_lsp(tree),
            None => given,
        };
        Ok((plsp_id, self.controlled_lsp(plsp_id)?))
    }

    fn same_id(&self, old: &Rc<SegmentEntry>) -> Outcome<SegmentId> {
        if self.named_instance().is_some_and(|instance| instance != old.id.instance_id) {
            return Err(ErrorCode::INSTRUCTION_FAILED
                .because(format!("the CC-ID is in use for segment {}", old.id)));
        }
        Ok(old.id)
    }

    fn new_id(&self, lsp: &Lsp, cc_id: u32) -> Outcome<SegmentId> {
        let (tree, transaction) = (lsp.tree, &self.transaction);
        transaction.check_room_in(tree)?;
        let is_empty = |instance: &InstanceId| {
            transaction
                .database
                .segments_of(tree)
                .all(|(_, other)| other.id.instance_id != *instance)
        };
        let instance_id = match self.named_instance().or(lsp
            .path
            .as_ref()
            .map(|path| path.instance_id)
            .filter(is_empty))
        {
            Some(instance_id) => instance_id,
            None if tree.is_shared() => InstanceId(0),
            None => transaction.free_instance(tree, &[])?,
        };
        let plain = tree.instance(instance_id);
        if transaction.router.intent().segments.contains_key(&plain) {
            let holder = if transaction.database.segment_entry(plain).is_some() {
                "has another CC-ID"
            } else {
                "is the file's"
            };
            return Err(ErrorCode::INSTRUCTION_FAILED.because(format!("segment {plain} {holder}")));
        }
        // No path binds to a shared segment, so only one version of it exists, which changes in
        // place.
        Ok(if tree.is_shared() { plain } else { SegmentId { cc_id, ..plain } })
    }

    fn incoming_sid(
        &mut self,
        instruction: Instruction,
        tree: PolicyId,
        old: Option<&SegmentEntry>,
    ) -> Outcome<Sid> {
        let (sid, is_allocated) = (sid_from_wire(instruction.sid), instruction.is_allocated_by_pcc);
        let old = old.map(|old| sid_from_wire(old.instruction.sid));
        if instruction.sid.is_unspecified()
            && (is_allocated || tree.root() == self.transaction.root)
        {
            let kept = old.filter(|old| old.encapsulation() == sid.encapsulation());
            let found = kept.map_or_else(|| self.transaction.free_sid(sid.encapsulation()), Ok);
            return found.map_err(|cause| ErrorCode::CANNOT_ALLOCATE_CCI.because(cause));
        }
        if old != Some(sid) {
            let error =
                |otherwise| if is_allocated { ErrorCode::CANNOT_ALLOCATE_CCI } else { otherwise };
            self.transaction
                .check_in_block(sid)
                .map_err(|cause| error(ErrorCode::LABEL_OUT_OF_RANGE).because(cause))?;
            self.transaction
                .check_unused(sid)
                .map_err(|cause| error(ErrorCode::INSTRUCTION_FAILED).because(cause))?;
        }
        Ok(sid)
    }

    fn branches(
        &self,
        id: SegmentId,
        kind: Encapsulation,
        old: Option<&SegmentEntry>,
    ) -> Outcome<Vec<Branch>> {
        let paths = &self.lsp_entry().paths;
        if paths.iter().filter(|path| path.is_branch()).count() > Segment::MAX_BRANCHES
            || paths.len() > 3 * Segment::MAX_BRANCHES
        {
            return Err(ErrorCode::LSP_LIMIT
                .because(format!("a segment has at most {} branches", Segment::MAX_BRANCHES)));
        }
        if paths.iter().any(|path| path.hops.len() > MAX_HOPS) {
            return Err(too_many_hops(kind));
        }
        if id.policy.root() != self.transaction.root
            && !id.policy.is_shared()
            && paths.iter().any(|path| path.role == Some(Role::INGRESS))
        {
            return Err(ErrorCode::INVALID_CCI
                .because(format!("the role is ingress, and the root is {}", id.policy.root())));
        }
        let installed = self
            .transaction
            .router
            .intent()
            .segments
            .get(&id)
            .filter(|segment| segment.sid.encapsulation() == kind);
        self.check_multipath(None, usize::MAX)?;
        if paths.iter().any(|path| path.class().is_some()) {
            return Err(ErrorCode::UNACCEPTABLE_PARAMETERS
                .because("a branch has no forwarding class; give that to an SR Policy's path"));
        }
        let as_before = |path: &Path| {
            let (old, branches) = (old?, old?.protection().into_iter().zip(&installed?.branches));
            let mut installed_paths = branches.flat_map(|((primary, backups), branch)| {
                [primary].into_iter().chain(backups).zip(branch.paths())
            });
            let (_, (sid, explicit_path)) = installed_paths.find(|(index, _)| {
                (&old.paths[*index].hops, old.paths[*index].color()) == (&path.hops, path.color())
            })?;
            Some(Branch { sid, primary: explicit_path.clone(), backups: Vec::new() })
        };
        // A path that an update repeats keeps its next hop, so it neither moves with the routes nor
        // fails the update by being down.
        let translate = |index: usize| match self.translator.branch(&paths[index], kind) {
            Ok(branch) if !is_pinned_by_route(&paths[index].hops) => Ok(branch),
            translated => as_before(&paths[index]).map_or(translated, Ok),
        };
        let protected = |(primary, backups): (usize, Vec<usize>)| {
            let backup = |index| {
                translate(index).map(|Branch { sid, primary, .. }| Backup { sid, way: primary })
            };
            Ok(Branch {
                backups: backups.into_iter().map(backup).collect::<Outcome<_>>()?,
                ..translate(primary)?
            })
        };
        // Collecting results would round the capacity up, and the intent keeps this list.
        let protection = Path::protection(paths, Branch::MAX_BACKUPS)?;
        let mut branches = Vec::with_capacity(protection.len());
        for paths in protection {
            branches.push(protected(paths)?);
        }
        Ok(branches)
    }
}
