//! The parts of an SR P2MP Policy, and how they merge.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::sync::Arc;

use super::owner::Owner;
use super::parts::{Part, Parts};
use crate::model::{CandidatePath, Policy, Sid, TreeId, Ttl};

/// What one owner gives an SR P2MP Policy. The policy exists while some part has a TTL or a candidate path.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct PolicyPart {
    /// The policy's name, unless an earlier owner gives one.
    pub name: Option<String>,
    /// The policy's Binding SID, unless an earlier owner gives one.
    pub binding_sid: Option<Sid>,
    /// The policy's TTL, unless an earlier owner gives one.
    pub ttl: Option<Ttl>,
    /// The leaves that this owner adds.
    pub leaves: Vec<IpAddr>,
    /// The leaves of earlier owners that this owner takes out.
    pub excluded_leaves: BTreeSet<IpAddr>,
    /// The candidate paths that this owner has made.
    pub candidate_paths: Vec<CandidatePath>,
    /// Paths that an earlier owner has delegated to this one. Only their `instance_id` and `cc_id` count.
    pub delegated_paths: Vec<CandidatePath>,
}

impl From<Policy> for PolicyPart {
    fn from(Policy { name, binding_sid, leaves, ttl, candidate_paths }: Policy) -> Self {
        Self { name, binding_sid, leaves, ttl: Some(ttl), candidate_paths, ..Self::default() }
    }
}

/// Why the management socket may not add or remove a leaf.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[non_exhaustive]
pub enum LeafError {
    /// The policy does not exist.
    #[error("this node is the root of no policy {}", .0.0)]
    UnknownPolicy(TreeId),
    /// The address is multicast or unspecified.
    #[error("{0} cannot be a leaf; give the node's address")]
    NotUnicast(IpAddr),
    /// The leaf comes from an owner that the management socket cannot override.
    #[error("{1} gave the policy leaf {0}; remove it there")]
    OwnedElsewhere(IpAddr, Owner),
    /// The policy would have too many leaves.
    #[error("a policy has at most {} leaves", Policy::MAX_LEAVES)]
    TooMany,
}

impl Parts<PolicyPart> {
    /// Returns the name that the merged policy has.
    pub fn name(&self) -> Option<&str> {
        self.iter().find_map(|part| part.name.as_deref())
    }

    /// Returns the Binding SID that the merged policy has.
    pub fn binding_sid(&self) -> Option<Sid> {
        self.iter().find_map(|part| part.binding_sid)
    }

    /// Returns the leaves that the merged policy has, each once, in the order of their owners.
    pub fn leaves(&self) -> Vec<IpAddr> {
        let mut leaves = Vec::new();
        for part in self.iter() {
            leaves.retain(|leaf| !part.excluded_leaves.contains(leaf));
            leaves.extend(&part.leaves);
        }
        let mut seen = foldhash::HashSet::default();
        leaves.retain(|leaf| seen.insert(*leaf));
        leaves
    }

    /// Returns the leaves that the management socket may override: those of the owners before it.
    fn overridable_leaves(&self) -> BTreeSet<IpAddr> {
        self.0.range(..Owner::Management).flat_map(|(_, part)| &part.leaves).copied().collect()
    }

    /// Returns the management socket's part once `leaves` have been added or removed. A leaf that is
    /// already as wanted is no error, so that an agent can repeat itself.
    pub(crate) fn with_leaves(
        &self,
        leaves: &[IpAddr],
        are_wanted: bool,
    ) -> Result<PolicyPart, LeafError> {
        let later = self.0.iter().filter(|(owner, _)| **owner > Owner::Management && !are_wanted);
        let fixed: foldhash::HashMap<_, _> = later
            .flat_map(|(&owner, part)| part.leaves.iter().map(move |&leaf| (leaf, owner)))
            .collect();
        let listed = self.overridable_leaves();
        let mut part = self.get(Owner::Management).cloned().unwrap_or_default();
        let mut added = BTreeSet::from_iter(part.leaves);
        for &leaf in leaves {
            if leaf.is_multicast() || leaf.is_unspecified() {
                return Err(LeafError::NotUnicast(leaf));
            }
            if let Some(&owner) = fixed.get(&leaf) {
                return Err(LeafError::OwnedElsewhere(leaf, owner));
            }
            match (listed.contains(&leaf), are_wanted) {
                (true, true) => part.excluded_leaves.remove(&leaf),
                (true, false) => part.excluded_leaves.insert(leaf),
                (false, true) => added.insert(leaf),
                (false, false) => added.remove(&leaf),
            };
        }
        if added.len() > Policy::MAX_LEAVES {
            return Err(LeafError::TooMany);
        }
        part.leaves = added.into_iter().collect();
        Ok(part)
    }
}

impl Part for PolicyPart {
    type Whole = Policy;

    fn defines_policy(&self) -> bool {
        self.ttl.is_some() || !self.candidate_paths.is_empty()
    }

    /// An override ends once the file agrees with it, so that the file decides about that leaf again.
    fn normalize(parts: &mut Parts<Self>) {
        let Some(mut part) = parts.0.remove(&Owner::Management).map(Arc::unwrap_or_clone) else {
            return;
        };
        let listed = parts.overridable_leaves();
        part.leaves.retain(|leaf| !listed.contains(leaf));
        part.excluded_leaves.retain(|leaf| listed.contains(leaf));
        if part != Self::default() {
            parts.0.insert(Owner::Management, part.into());
        }
    }

    fn merge(parts: &Parts<Self>) -> Policy {
        let mut candidate_paths = Vec::<CandidatePath>::new();
        for part in parts.iter() {
            for given in &part.delegated_paths {
                if let Some(path) = candidate_paths.iter_mut().find(|path| path.id == given.id) {
                    (path.instance_id, path.cc_id) = (given.instance_id, given.cc_id);
                }
            }
            candidate_paths.extend_from_slice(&part.candidate_paths);
        }
        Policy {
            name: parts.name().map(Into::into),
            binding_sid: parts.binding_sid(),
            leaves: parts.leaves(),
            ttl: parts.iter().find_map(|part| part.ttl).unwrap_or(Policy::DEFAULT_TTL),
            candidate_paths,
        }
    }
}
