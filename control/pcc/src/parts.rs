//! The PCEs' part of each policy, which the router merges with the parts of the other owners.

use treesid_policy::model::{CandidatePath, PolicyId, SrPolicyId};
use treesid_policy::ownership::{PolicyPart, SrPolicyPart};

use crate::database::Database;
use crate::lsp::Control;

/// Returns what the PCEs contribute to an SR P2MP Policy, or `None` if they contribute nothing.
pub fn policy_part(database: &Database, tree: PolicyId) -> Option<PolicyPart> {
    let policy_entry = database.policy_entry(tree.tree_id())?;
    let mut part = PolicyPart {
        binding_sid: policy_entry.pce_binding,
        leaves: policy_entry.pce_leaves.iter().copied().collect(),
        ..PolicyPart::default()
    };
    for (_, lsp, entry) in database.paths_of(tree) {
        let mut path = CandidatePath::unbound(entry.id);
        if let Some(cc_id) = entry.bound {
            (path.instance_id, path.cc_id) = (Some(entry.instance_id), cc_id);
        }
        if lsp.is_from_file {
            part.delegated_paths.extend(entry.bound.map(|_| path));
        } else {
            let name = Some(entry.name.as_ref().unwrap_or(&lsp.name).to_string());
            part.candidate_paths.push(CandidatePath { name, preference: entry.preference, ..path });
            part.name = part.name.or_else(|| entry.policy_name.as_ref().map(ToString::to_string));
        }
    }
    (part != PolicyPart::default()).then_some(part)
}

/// Returns what the PCEs contribute to a point-to-point SR Policy, or `None` if they contribute
/// nothing.
pub fn sr_policy_part(database: &Database, id: SrPolicyId) -> Option<SrPolicyPart> {
    let mut part = SrPolicyPart::default();
    for (_, lsp, unicast) in database.unicast_paths_of(id) {
        let path = &unicast.path;
        if !lsp.is_from_file {
            part.name = part.name.or_else(|| unicast.policy_name.clone());
            part.binding_sid = part.binding_sid.or(unicast.binding_sid);
            part.candidate_paths.push(path.clone());
        } else if lsp.control != Control::Local
            && (!path.lists.is_empty() || path.multipath.is_some())
        {
            part.delegated_paths.push(path.clone());
        }
    }
    (part != SrPolicyPart::default()).then_some(part)
}
