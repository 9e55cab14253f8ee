//! The parts of a point-to-point SR Policy, and how they merge.

use super::parts::{Part, Parts};
use crate::model::{Sid, SrPath, SrPolicy};

/// What one owner gives a point-to-point SR Policy. The policy exists while some part has a candidate path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SrPolicyPart {
    /// The policy's name, unless an earlier owner gives one.
    pub name: Option<String>,
    /// The policy's Binding SID, unless an earlier owner gives one.
    pub binding_sid: Option<Sid>,
    /// The candidate paths that this owner has made.
    pub candidate_paths: Vec<SrPath>,
    /// Paths that an earlier owner has delegated to this one. Only their `lists` and `multipath` count.
    pub delegated_paths: Vec<SrPath>,
}

impl From<SrPolicy> for SrPolicyPart {
    fn from(SrPolicy { name, binding_sid, candidate_paths }: SrPolicy) -> Self {
        Self { name, binding_sid, candidate_paths, delegated_paths: Vec::new() }
    }
}

impl Part for SrPolicyPart {
    type Whole = SrPolicy;

    fn defines_policy(&self) -> bool {
        !self.candidate_paths.is_empty()
    }

    fn merge(parts: &Parts<Self>) -> SrPolicy {
        let mut candidate_paths = Vec::<SrPath>::new();
        for part in parts.iter() {
            for given in &part.delegated_paths {
                if let Some(path) = candidate_paths.iter_mut().find(|path| path.id == given.id) {
                    (path.lists, path.multipath) = (given.lists.clone(), given.multipath);
                }
            }
            candidate_paths.extend_from_slice(&part.candidate_paths);
        }
        SrPolicy {
            name: parts.iter().find_map(|part| part.name.clone()),
            binding_sid: parts.iter().find_map(|part| part.binding_sid),
            candidate_paths,
        }
    }
}
