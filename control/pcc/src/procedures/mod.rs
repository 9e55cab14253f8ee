//! What a PCInitiate or a PCUpd does (sections 3 and 5 of the draft). A procedure only edits the
//! database and lists changes, so one that is refused leaves no trace.

mod base_path;
mod binding;
mod leaves;
mod multipath;
mod path;
mod removal;
mod segment;
mod unicast;

use treesid_pcep::codec::{
    CodePoints, ErrorCode, LspFlags, MessageType, MultipathFlags, SetupType, Text,
};
use treesid_pcep::p2mp::{LspEntry, Path, RequestError};
use treesid_pcep::session::{Capabilities, Item};
use treesid_policy::model::{InstanceId, Key, PolicyId, TreeId};
use treesid_policy::{FieldStep, ValidationError};

use crate::branches::Translator;
use crate::lsp::{Control, Lsp, PceId, PlspId};
use crate::transaction::{Effects, PendingReport, Transaction};

pub struct Request {
    pub kind: MessageType,
    pub lsp_entry: LspEntry,
    /// The multipath flags that the session has negotiated, or `None` if it has no multipath.
    pub multipath: Option<MultipathFlags>,
    pub has_sr_policies: bool,
    /// Whether the session has negotiated SR-MPLS paths, and SRv6 paths.
    pub has_sr: bool,
    pub has_srv6: bool,
}

impl Request {
    pub fn read(item: Item, agreed: &Capabilities, codes: &CodePoints) -> Outcome<Self> {
        Ok(Self {
            kind: item.kind,
            lsp_entry: LspEntry::read(item, agreed, codes)?,
            multipath: agreed.multipath.as_ref().map(|multipath| multipath.flags),
            has_sr_policies: agreed.has_sr_policies(),
            has_sr: agreed.has_unicast_paths(SetupType::SR),
            has_srv6: agreed.has_unicast_paths(SetupType::SRV6),
        })
    }
}

pub struct Procedure<'a> {
    pub transaction: Transaction<'a>,
    pub translator: Translator<'a>,
    pub pce: PceId,
    pub request: &'a Request,
}

type Outcome<T = ()> = Result<T, RequestError>;

impl<'a> Procedure<'a> {
    pub fn run(mut self) -> Outcome<Effects> {
        let (before, LspEntry { flags, segments, paths, .. }) =
            (self.transaction.database.usage(), self.lsp_entry());
        match (self.is_update(), flags.contains(LspFlags::REMOVE)) {
            (true, true) => {
                return Err(ErrorCode::UNACCEPTABLE_PARAMETERS.because("only a PCInitiate removes"));
            }
            (false, true) => self.remove()?,
            (true, _) if !flags.contains(LspFlags::DELEGATE) => self.return_delegation()?,
            _ if self.is_about_sr_policy() => self.set_unicast_path()?,
            _ if !segments.is_empty() => self.download_segment()?,
            _ if paths.iter().any(Path::is_branch) && self.lsp_entry().is_p2mp() => {
                return Err(ErrorCode::CCI_MISSING.because("branches belong to a segment"));
            }
            (true, _) => self.update_path()?,
            _ if self.lsp_entry().plsp_id != PlspId::ZERO => self.take_over()?,
            _ => self.create_path()?,
        }
        let (after, settings) = (self.transaction.database.usage(), self.transaction.settings);
        // Only growth is refused, so that a PCE can get back under a limit that has been lowered.
        for (key, before, after, limit) in [
            ("segment_limit", before.segments, after.segments, settings.segment_limit),
            ("branch_limit", before.branches, after.branches, settings.branch_limit),
        ] {
            if after > limit.max(before) {
                return Err(ErrorCode::LSP_LIMIT.because(format!("{key} under [pcep] is {limit}")));
            }
        }
        Ok(self.transaction.finish())
    }

    fn lsp_entry(&self) -> &'a LspEntry {
        &self.request.lsp_entry
    }

    fn is_update(&self) -> bool {
        self.request.kind == MessageType::UPDATE
    }

    /// Returns the tree in the LSP object's identifiers, unless they are missing or all zero.
    fn named_tree(&self) -> Option<PolicyId> {
        let tree =
            self.lsp_entry().instance.map(|ids| PolicyId::new(ids.root, TreeId(ids.tree_id)));
        tree.filter(|tree| !tree.is_shared() || tree.tree_id() != TreeId(0))
    }

    /// Returns the instance in the LSP object's identifiers, unless it is missing or zero.
    fn named_instance(&self) -> Option<InstanceId> {
        self.lsp_entry()
            .instance
            .map(|ids| InstanceId(ids.instance_id))
            .filter(|instance| instance.0 != 0)
    }

    fn known_lsp(&self, plsp_id: PlspId) -> Outcome<&Lsp> {
        let unknown = || ErrorCode::UNKNOWN_PLSP_ID.because(format!("it is {}", plsp_id.get()));
        let lsp = self.transaction.database.lsp(plsp_id).ok_or_else(unknown)?;
        match self.named_tree() {
            Some(tree) if tree != lsp.tree => Err(ErrorCode::UNACCEPTABLE_PARAMETERS
                .because(format!("LSP {} is of tree {}, not {tree}", plsp_id.get(), lsp.tree))),
            _ => Ok(lsp),
        }
    }

    /// Returns a copy of the LSP if this PCE may change it. A PCInitiate adopts an orphan (RFC 8281
    /// 6).
    fn controlled_lsp(&mut self, plsp_id: PlspId) -> Outcome<Lsp> {
        let mut lsp = self.known_lsp(plsp_id)?.clone();
        let cause = match lsp.control {
            Control::Delegated(owner) if owner == self.pce => return Ok(lsp),
            Control::Orphan { .. } if !self.is_update() => {
                lsp.control = Control::Delegated(self.pce);
                self.transaction.database.set_lsp(plsp_id, Some(lsp.clone()));
                self.transaction.effects.stale.extend(lsp.report_keys(plsp_id));
                return Ok(lsp);
            }
            Control::Delegated(owner) => format!("is delegated to {owner}"),
            Control::Orphan { .. } => "is delegated to no PCE".into(),
            Control::Local => "has its instance from the file".into(),
        };
        Err(ErrorCode::NOT_DELEGATED.because(format!("LSP {} {cause}", plsp_id.get())))
    }

    fn new_lsp(&mut self, tree: PolicyId) -> Outcome<(PlspId, Lsp)> {
        let plsp_id = self.transaction.free_plsp_id()?;
        let name: Text = match &self.lsp_entry().name {
            Some(name) if let Some(other) = self.transaction.database.named(name) => {
                return Err(
                    ErrorCode::NAME_IN_USE.because(format!("LSP {} is \"{name}\"", other.get()))
                );
            }
            Some(name) => name.clone(),
            None => self.transaction.free_name(&format!("segment-{}", plsp_id.get())),
        };
        let control = Control::Delegated(self.pce);
        Ok((
            plsp_id,
            Lsp {
                name,
                tree,
                is_from_file: false,
                control,
                path: None,
                segments: Default::default(),
                unicast: None,
            },
        ))
    }

    fn answer_with_all_of(&mut self, plsp_id: PlspId) {
        let keys = self.transaction.report_keys_of(plsp_id);
        self.transaction.effects.stale.retain(|key| key.plsp_id != plsp_id);
        self.transaction.effects.reports.extend(keys.into_iter().map(PendingReport::Answer));
    }

    fn take_over(&mut self) -> Outcome {
        let LspEntry { plsp_id, candidate_path, leaves, .. } = self.lsp_entry();
        if candidate_path.is_some() || !leaves.is_empty() {
            return Err(ErrorCode::PLSP_ID_NOT_ZERO.because("change a candidate path with a PCUpd"));
        }
        self.controlled_lsp(*plsp_id)?;
        self.answer_with_all_of(*plsp_id);
        Ok(())
    }

    /// Orphans an LSP whose PCE has returned the delegation (RFC 8231 5.7.3).
    fn return_delegation(&mut self) -> Outcome {
        let plsp_id = self.lsp_entry().plsp_id;
        let mut lsp = self.controlled_lsp(plsp_id)?;
        lsp.control = Control::Orphan { since: self.transaction.now, returned_by: vec![self.pce] };
        self.transaction.database.set_lsp(plsp_id, Some(lsp));
        self.answer_with_all_of(plsp_id);
        Ok(())
    }
}

impl Request {
    /// Maps the router's reason for refusing this request's changes to a PCEP error.
    pub fn to_request_error(
        &self,
        ValidationError { key, field, cause, .. }: ValidationError,
    ) -> RequestError {
        let is_allocated =
            self.lsp_entry.segments.iter().any(|instruction| instruction.is_allocated_by_pcc);
        let error = match (key, &field[..]) {
            (Key::Segment(_), [FieldStep::Field("sid")]) if is_allocated => {
                ErrorCode::CANNOT_ALLOCATE_CCI
            }
            (Key::Segment(_), [.., FieldStep::Field("interface" | "next_hop")]) => {
                ErrorCode::INVALID_NEXT_HOP
            }
            (Key::Segment(_) | Key::Service(_), _) => ErrorCode::INSTRUCTION_FAILED,
            (_, [FieldStep::Field("binding_sid")]) => ErrorCode::BINDING_NOT_FREE,
            (_, [.., FieldStep::Field("discriminator")]) => ErrorCode::CANDIDATE_PATH_ID_MISMATCH,
            _ => ErrorCode::UNACCEPTABLE_PARAMETERS,
        };
        error.because(cause)
    }
}
