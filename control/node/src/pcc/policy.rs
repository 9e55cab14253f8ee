//! A policy as the router gets it: what the file, the PCEs and `treesid leaf` have given, together.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::rc::Rc;

use treesid_policy::model::{CandidatePath, Policy, PolicyId, Sid};

use super::database::Database;

pub const MOST_LEAVES: usize = treesid_policy::model::Policy::MOST_LEAVES;

/// What a policy has beside its LSPs.
#[derive(Clone, Debug, Default)]
pub struct Rooted {
    pub file: Option<Rc<Policy>>,
    /// By command.
    pub added_leaves: Rc<BTreeSet<IpAddr>>,
    /// By command, from the file's.
    pub removed_leaves: Rc<BTreeSet<IpAddr>>,
    pub pce_leaves: Rc<BTreeSet<IpAddr>>,
    pub pce_binding: Option<Sid>,
}

impl Rooted {
    pub fn file_leaves(&self) -> &[IpAddr] {
        self.file.as_ref().map_or(&[], |file| &file.leaves)
    }

    pub fn file_binding(&self) -> Option<Sid> {
        self.file.as_ref()?.binding_sid
    }

    /// Those that do not come from a PCE, the file's first.
    pub fn local_leaves(&self) -> impl Iterator<Item = IpAddr> {
        let kept = self.file_leaves().iter().filter(|leaf| !self.removed_leaves.contains(leaf));
        kept.chain(self.added_leaves.iter()).copied()
    }

    pub fn leaves(&self) -> Vec<IpAddr> {
        let mut seen = foldhash::HashSet::default();
        self.local_leaves()
            .chain(self.pce_leaves.iter().copied())
            .filter(|leaf| seen.insert(*leaf))
            .collect()
    }
}

impl Database {
    pub fn compose(&self, tree: PolicyId) -> Option<Policy> {
        let rooted = self.rooted(tree.tree_id())?;
        let file = rooted.file.as_deref();
        let mut policy = Policy {
            name: file.and_then(|file| file.name.clone()),
            binding_sid: rooted.file_binding().or(rooted.pce_binding),
            leaves: rooted.leaves(),
            ttl: file.map_or(Policy::DEFAULT_TTL, |file| file.ttl),
            candidate_paths: file.map(|file| file.candidate_paths.clone()).unwrap_or_default(),
        };
        for (_, lsp, entry) in self.paths_of(tree) {
            let paths = &mut policy.candidate_paths;
            if !lsp.is_from_file {
                let name = entry.name.as_ref().unwrap_or(&lsp.name).to_string();
                paths.push(CandidatePath {
                    name: Some(name),
                    preference: entry.preference,
                    ..CandidatePath::unbound(entry.id)
                });
                policy.name =
                    policy.name.or_else(|| entry.policy_name.as_ref().map(ToString::to_string));
            }
            if let Some(cc_id) = entry.bound
                && let Some(path) = paths.iter_mut().rfind(|path| path.id == entry.id)
            {
                (path.instance_id, path.cc_id) = (Some(entry.instance_id), cc_id);
            }
        }
        Some(policy)
    }
}
