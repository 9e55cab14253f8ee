//! Choosing which path of a branch is in use, and which backup is prepared behind it.

use treesid_engine::table::Encapsulation;

use super::{DownReason, Plan, ResolvedPath, Resolver, Stack};
use crate::model::{Branch, ExplicitPath};

/// Returns the first of `usable` that is not held, or else the very first. Traffic thus returns to
/// a path only after the hold time, unless it has no other.
pub(super) fn first_not_held<T>(
    mut usable: impl Iterator<Item = T>,
    is_held: impl Fn(&T) -> bool,
) -> Option<T> {
    let first = usable.next()?;
    if is_held(&first) { usable.find(|other| !is_held(other)).or(Some(first)) } else { Some(first) }
}

/// Returns the paths of the first plan in `others` that survives the failure of `path`. A plan on
/// other ports is preferred to one that only has other monitors.
fn backups_for(path: &ResolvedPath, others: &[Plan]) -> Vec<ResolvedPath> {
    let paths = |plan: &Plan| plan.copies.iter().flatten().cloned().collect::<Vec<_>>();
    let candidates: Vec<_> = others
        .iter()
        .filter(|plan| plan.is_usable() && plan.leaves.is_empty())
        .map(paths)
        .collect();
    let avoiding = |is_shared: fn(&ResolvedPath, &ResolvedPath) -> bool| {
        candidates.iter().find(|paths| !paths.iter().any(|other| is_shared(path, other)))
    };
    let chosen = avoiding(|a, b| a.hop.port == b.hop.port)
        .or_else(|| avoiding(|a, b| a.monitor == b.monitor));
    chosen
        .into_iter()
        .flatten()
        .filter_map(|backup| {
            ResolvedPath { backups: Vec::new(), ..backup.clone() }.within(path.share)
        })
        .collect()
}

impl Resolver<'_> {
    /// Returns whether a branch sends or delivers a copy. The usual one, which goes straight to a
    /// neighbor, needs no plan for that.
    pub fn is_up(&mut self, encapsulation: Encapsulation, branch: &Branch) -> bool {
        match &branch.primary {
            ExplicitPath { next_hop: Some(next_hop), policy: None, segments }
                if segments.is_empty()
                    && branch.backups.is_empty()
                    && branch.sid.is_some_and(|sid| sid.encapsulation() == encapsulation) =>
            {
                self.path_via(*next_hop, Stack::Bare).is_ok()
            }
            _ => self.branch(encapsulation, branch).is_usable(),
        }
    }

    /// Resolves a branch. Every backup is resolved even while the primary is up, so that the kernel
    /// keeps its next hop resolved.
    pub fn branch(&mut self, encapsulation: Encapsulation, branch: &Branch) -> Plan {
        if branch.backups.is_empty() {
            return self.explicit_path(encapsulation, branch.sid, &branch.primary);
        }
        let mut plans: Vec<_> = branch
            .paths()
            .map(|(sid, path)| self.explicit_path(encapsulation, sid, path))
            .collect();
        let paths_up: Vec<_> = plans.iter().map(Plan::is_usable).collect();
        let usable = (0..plans.len()).filter(|&index| paths_up[index]);
        let path_in_use = first_not_held(usable, |&index| plans[index].is_held()).unwrap_or(0);
        let primary_down = (path_in_use > 0).then(|| {
            plans[0].down.first().copied().filter(|_| !paths_up[0]).unwrap_or(DownReason::Held)
        });
        let mut plan = plans.remove(path_in_use);
        // Only a single copy gets a prepared backup. If one of several failed, the backup would
        // also reach the leaves that the others still serve.
        if let [paths] = &mut plan.copies[..] {
            paths
                .iter_mut()
                .filter(|path| path.backups.is_empty())
                .for_each(|path| path.backups = backups_for(path, &plans));
        }
        plan.has_fallen_back |= path_in_use > 0;
        Plan { primary_down, paths_up, path_in_use, ..plan }
    }
}
