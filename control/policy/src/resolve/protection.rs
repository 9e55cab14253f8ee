//! A branch's backups: the way that is in use, and the one that stands ready behind it.

use treesid_engine::table::Encapsulation;

use super::{DownReason, Plan, ResolvedPath, Resolver};
use crate::model::Branch;

/// The first of `usable` that is not held, or else the first. So traffic returns to a way only after the
/// hold time, unless it has no other.
pub(super) fn first_not_held<T>(
    mut usable: impl Iterator<Item = T>,
    is_held: impl Fn(&T) -> bool,
) -> Option<T> {
    let first = usable.next()?;
    if is_held(&first) { usable.find(|other| !is_held(other)).or(Some(first)) } else { Some(first) }
}

/// The paths of the first of `others` that `path`'s failure would leave whole: by choice, one on other links.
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
    /// Every backup is resolved even while the primary is up, so that its next hop is kept fresh.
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
        // One of several copies has failed for only some of the leaves, and the backup would reach them all.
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
