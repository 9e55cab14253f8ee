//! Creating and updating a candidate path of an SR Policy (RFC 9862).

use treesid_pcep::codec::{BindingFlags, ErrorCode, MultipathFlags, SetupType, Text};
use treesid_pcep::p2mp::Path;
use treesid_policy::model::{
    CandidatePath, ExplicitPath, LspMultipath, PathId, SegmentList, SrPath, SrPolicyId,
};

use super::path::path_id;
use super::{Outcome, Procedure};
use crate::lsp::{Lsp, PlspId, ReportKey, Unicast, no_tree};
use crate::segment_lists::{list_of, plain_sids};
use crate::transaction::PendingReport;

/// The most candidate paths of one SR Policy. It bounds the cost of a request, since a policy's
/// paths are resolved together.
const MAX_CANDIDATE_PATHS: usize = 64;

/// Returns a candidate path that has the default preference, and no segment list yet.
pub(super) fn empty_path(id: PathId) -> SrPath {
    let preference = CandidatePath::DEFAULT_PREFERENCE;
    SrPath { id, name: None, preference, lists: Vec::new(), multipath: None }
}

impl Procedure<'_> {
    pub(super) fn is_about_sr_policy(&self) -> bool {
        let lsp_entry = self.lsp_entry();
        let is_new = !self.is_update() && lsp_entry.plsp_id == PlspId::ZERO;
        lsp_entry.sr_policy.is_some()
            || is_new && !lsp_entry.is_p2mp()
            || self
                .transaction
                .database
                .lsp(lsp_entry.plsp_id)
                .is_some_and(|lsp| lsp.unicast.is_some())
    }

    pub(super) fn set_unicast_path(&mut self) -> Outcome {
        let lsp_entry = self.lsp_entry();
        if lsp_entry.is_p2mp() {
            return Err(ErrorCode::CANNOT_JOIN
                .because("an LSP is a path of an SR Policy or part of a tree, not both"));
        }
        let (plsp_id, mut lsp) = match (self.is_update(), lsp_entry.plsp_id) {
            (false, PlspId::ZERO) => self.new_unicast_lsp()?,
            (false, _) => return self.take_over(),
            (true, plsp_id) => (plsp_id, self.controlled_lsp(plsp_id)?),
        };
        let of_tree =
            || ErrorCode::CANNOT_JOIN.because(format!("LSP {} is of a tree", plsp_id.get()));
        let old = lsp.unicast.take().ok_or_else(of_tree)?;
        let mut unicast = Unicast::clone(&old);
        // Taking a missing ERO for an empty one would stop the traffic (RFC 8231 6.2).
        if self.is_update() && lsp_entry.paths.is_empty() {
            return Err(ErrorCode::ERO_MISSING.because("an update repeats the whole path"));
        }
        unicast.is_srv6 = self.agreed_setup_type()? == SetupType::SRV6;
        self.take_attributes(&mut unicast, lsp.is_from_file)?;
        self.check_multipath(unicast.path.multipath, 1)?;
        // An empty ERO by itself is how PCEP says that there is no path.
        let is_empty =
            matches!(&lsp_entry.paths[..], [only] if only.hops.is_empty() && only.tlvs.is_empty());
        unicast.paths = if is_empty { Vec::new() } else { lsp_entry.paths.clone() };
        if unicast.paths.len() > 2 * SrPath::MAX_LISTS {
            return Err(ErrorCode::MULTIPATH_NOT_AGREED.because(format!(
                "a path has at most {} lists in each direction",
                SrPath::MAX_LISTS
            )));
        }
        unicast.path.lists =
            unicast.paths.iter().map(|path| self.list(path, &old)).collect::<Outcome<_>>()?;
        if !lsp_entry.bidirectional.is_empty() {
            unicast.bidirectional = lsp_entry.bidirectional.clone();
        }
        self.set_unicast_binding(plsp_id, &mut unicast, lsp.is_from_file)?;
        lsp.unicast = Some(unicast.into());
        self.transaction.database.set_lsp(plsp_id, Some(lsp));
        self.transaction.effects.reports.push(PendingReport::Answer(ReportKey::path(plsp_id)));
        Ok(())
    }

    /// Returns the request's setup type. The PCE could not be told of a path of a type that it lacks.
    pub(super) fn agreed_setup_type(&self) -> Outcome<SetupType> {
        match self.lsp_entry().unicast_setup_type() {
            SetupType::SR if !self.request.has_sr => {
                Err(ErrorCode::UNSUPPORTED_SETUP_TYPE.because("the Open lacked path setup type 1"))
            }
            SetupType::SRV6 if !self.request.has_srv6 => {
                Err(ErrorCode::SRV6_NOT_AGREED.because("the Open lacked path setup type 3"))
            }
            setup_type => Ok(setup_type),
        }
    }

    fn new_unicast_lsp(&mut self) -> Outcome<(PlspId, Lsp)> {
        let lsp_entry = self.lsp_entry();
        let association = lsp_entry.sr_policy.zip(lsp_entry.candidate_path.as_ref());
        if association.is_none() && self.request.has_sr_policies {
            return Err(ErrorCode::POLICY_ASSOCIATION_MISSING.because(
                "a candidate path needs it, unless sr_policy_association is off for this PCE",
            ));
        }
        if lsp_entry.name.is_none() {
            return Err(ErrorCode::NAME_MISSING.because("a candidate path needs one"));
        }
        let (plsp_id, lsp) = self.new_lsp(no_tree())?;
        let mut unicast = match association {
            Some((name, association)) => Unicast::new(
                SrPolicyId { color: name.color, endpoint: name.endpoint },
                empty_path(path_id(&association.id)),
            ),
            None => self.base_path(plsp_id)?,
        };
        let policy = unicast.policy;
        if self.transaction.database.unicast_paths_of(policy).count() >= MAX_CANDIDATE_PATHS {
            return Err(ErrorCode::LSP_LIMIT
                .because(format!("SR Policy {policy} has {MAX_CANDIDATE_PATHS} candidate paths")));
        }
        unicast.end_points = lsp_entry.end_points.as_ref().map(|it| (it.source, it.destination));
        Ok((plsp_id, Lsp { unicast: Some(unicast.into()), ..lsp }))
    }

    /// Copies the request's attributes into the path. A path of the file keeps the file's
    /// preference and names.
    fn take_attributes(&self, unicast: &mut Unicast, is_from_file: bool) -> Outcome {
        let (lsp_entry, text) =
            (self.lsp_entry(), |text: &Option<Text>| text.as_ref().map(ToString::to_string));
        if let Some((name, association)) =
            lsp_entry.sr_policy.zip(lsp_entry.candidate_path.as_ref())
        {
            let (headend, node) =
                (association.group.source, &self.transaction.router.intent().node);
            if headend != node.address && node.srv6_source.is_none_or(|source| headend != source) {
                return Err(ErrorCode::POLICY_ID_MISMATCH.because(format!(
                    "the headend is {headend}, and this node is {}",
                    node.address
                )));
            }
            if (name.color, name.endpoint) != (unicast.policy.color, unicast.policy.endpoint) {
                return Err(ErrorCode::POLICY_ID_MISMATCH
                    .because(format!("the path is of SR Policy {}", unicast.policy)));
            }
            if path_id(&association.id) != unicast.path.id {
                return Err(ErrorCode::CANDIDATE_PATH_ID_MISMATCH.because("they cannot change"));
            }
            if !is_from_file {
                unicast.headend = Some(headend);
                unicast.path.preference =
                    association.preference.unwrap_or(CandidatePath::DEFAULT_PREFERENCE);
                unicast.path.name = text(&association.path_name).or(unicast.path.name.take());
                unicast.policy_name = text(&association.policy_name).or(unicast.policy_name.take());
            }
        } else if lsp_entry.color.is_some_and(|color| color != unicast.policy.color) {
            return Err(ErrorCode::INVALID_COLOR
                .because(format!("the path is of SR Policy {}", unicast.policy)));
        }
        // A PCE says by flag O that it provides reverse paths for this LSP. It cannot turn on what is off here.
        let may_have_opposites = self
            .transaction
            .settings
            .offer
            .multipath
            .iter()
            .any(|offered| offered.flags.contains(MultipathFlags::OPPOSITE_DIRECTION));
        if lsp_entry
            .multipath
            .iter()
            .any(|own| own.flags.contains(MultipathFlags::OPPOSITE_DIRECTION))
            && may_have_opposites
        {
            unicast
                .path
                .multipath
                .get_or_insert(LspMultipath { paths: None, opposite_direction: Some(true) });
        }
        Ok(())
    }

    fn list(&self, path: &Path, old: &Unicast) -> Outcome<SegmentList> {
        // A list that an update repeats does not fail the update by being down.
        let as_before = || {
            old.paths
                .iter()
                .zip(&old.path.lists)
                .find(|(other, list)| other.hops == path.hops && !list.is_reverse)
        };
        let explicit_path = match path.color() {
            _ if path.backup().is_some() => {
                return Err(
                    ErrorCode::UNSUPPORTED_BACKUP.because("a point-to-point path has no backups")
                );
            }
            Some(_) if !path.hops.is_empty() => {
                return Err(
                    ErrorCode::PATH_NOT_EMPTY.because(format!("path {} has a color", path.id))
                );
            }
            Some(color) => ExplicitPath {
                policy: Some(SrPolicyId { color, ..old.policy }),
                ..ExplicitPath::default()
            },
            None if path.state.reverse => {
                ExplicitPath { segments: plain_sids(&path.hops), ..ExplicitPath::default() }
            }
            None => self
                .translator
                .list(&path.hops)
                .or_else(|error| as_before().map(|(_, list)| list.way.clone()).ok_or(error))?,
        };
        Ok(list_of(path, explicit_path))
    }

    /// Applies the request's Binding SID. A policy has only one, and keeps it while any path that
    /// asked for it exists.
    fn set_unicast_binding(
        &mut self,
        plsp_id: PlspId,
        unicast: &mut Unicast,
        is_from_file: bool,
    ) -> Outcome {
        let others = self
            .transaction
            .database
            .unicast_paths_of(unicast.policy)
            .filter(|(other, ..)| *other != plsp_id || is_from_file);
        let (fixed, before) = (
            others.filter_map(|(.., other)| other.binding_sid).next(),
            unicast.binding_sid.filter(|_| !is_from_file),
        );
        let is_asked_for =
            self.lsp_entry().bindings.iter().any(|it| !it.flags.contains(BindingFlags::REMOVE));
        let after = self.next_binding(fixed, before)?.or(fixed.filter(|_| is_asked_for));
        match is_from_file {
            true if is_asked_for && fixed.is_none() => {
                return Err(
                    ErrorCode::BINDING_NOT_FREE.because("the file gives its path the Binding SID")
                );
            }
            true => {}
            false => unicast.binding_sid = after,
        }
        Ok(())
    }
}
