//! Changes that start on this node: a new file, and leaves that come and go (3.3.2 of the draft).

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::rc::Rc;

use anyhow::{Context, Result, ensure};
use treesid_pcep::codec::Text;
use treesid_pcep::p2mp::{Group, Rejection};
use treesid_policy::model::{
    CandidatePath, Change, InstanceId, Intent, Key, Policy, PolicyId, TreeId,
};
use treesid_policy::{Problem, Step};

use super::lsp::{Control, Lsp, Part, PathEntry, PlspId};
use super::policy::MOST_LEAVES;
use super::transaction::Transaction;

fn problem(key: Key, field: &'static str, cause: String, cure: &str) -> Problem {
    Problem { key, field: vec![Step::Field(field)], cause, cure: cure.into() }
}

impl Transaction<'_> {
    /// Replaces what the file owns, and keeps what the PCEs have programmed.
    pub fn follow_file(&mut self, file: &Intent) -> Result<(), Problem> {
        self.follow(file, false)
    }

    /// Likewise for a database that was made under some other file.
    pub fn follow_file_afresh(&mut self, file: &Intent) -> Result<(), Problem> {
        self.follow(file, true)
    }

    fn follow(&mut self, file: &Intent, is_afresh: bool) -> Result<(), Problem> {
        let is_moved = file.node.address != self.root;
        if is_moved && self.database.lsps().any(|(_, lsp)| lsp.is_programmed()) {
            let cause = format!("a PCE has programmed this node as {}", self.root);
            return Err(problem(
                Key::Node,
                "address",
                cause,
                "have the PCE remove its trees first, or restart the router",
            ));
        }
        for change in self.router.intent().changes_to(file) {
            match change {
                Change::Policy(..) | Change::SrPolicy(..) => {}
                Change::Segment(id, None)
                    if id.cc_id != 0 || self.database.download(id).is_some() => {}
                change => self.effects.changes.push(change),
            }
        }
        if let Some(&id) = file
            .segments
            .keys()
            .find(|id| id.policy.is_shared() && self.database.download(**id).is_some())
        {
            return Err(problem(
                Key::Segment(id),
                "tree_id",
                format!("a PCE has programmed segment {id}"),
                "use another tree_id",
            ));
        }
        let old_root = std::mem::replace(&mut self.root, file.node.address);
        self.follow_sr_policies(file).map_err(|(id, Rejection { cause, .. })| {
            problem(Key::SrPolicy(id), "color", cause, "use fewer")
        })?;
        let trees: BTreeSet<_> =
            self.database.rooted_trees().chain(file.policies.keys().copied()).collect();
        for tree_id in trees {
            let policy = file.policies.get(&tree_id);
            if is_afresh
                || is_moved
                || self.database.rooted(tree_id).and_then(|rooted| rooted.file.as_deref()) != policy
            {
                self.remove_paths_not_in(
                    PolicyId::new(old_root, tree_id),
                    policy.filter(|_| !is_moved),
                );
                let followed = self.follow_policy(tree_id, policy, file);
                followed.map_err(|Rejection { cause, .. }| {
                    problem(Key::Policy(tree_id), "tree_id", cause, "use fewer")
                })?;
            }
        }
        Ok(())
    }

    /// A path that changes between delegated and not is a new one.
    fn remove_paths_not_in(&mut self, tree: PolicyId, policy: Option<&Policy>) {
        let is_wanted = |lsp: &Lsp, entry: &PathEntry| {
            let mut paths = policy.into_iter().flat_map(|policy| &policy.candidate_paths);
            paths.any(|path| {
                path.id == entry.id && path.instance_id.is_some() == (lsp.control == Control::Local)
            })
        };
        let gone = self
            .database
            .paths_of(tree)
            .filter(|(_, lsp, entry)| lsp.is_from_file && !is_wanted(lsp, entry));
        for plsp_id in gone.map(|(plsp_id, ..)| plsp_id).collect::<Vec<_>>() {
            self.remove_lsp(plsp_id);
        }
    }

    fn follow_policy(
        &mut self,
        tree_id: TreeId,
        policy: Option<&Policy>,
        file: &Intent,
    ) -> Result<(), Rejection> {
        self.database.edit_rooted(tree_id, |rooted| {
            rooted.file = policy.cloned().map(Rc::new);
            let listed: BTreeSet<_> = rooted.file_leaves().iter().copied().collect();
            rooted.removed_leaves = Rc::new(&*rooted.removed_leaves & &listed);
            rooted.added_leaves = Rc::new(&*rooted.added_leaves - &listed);
            rooted.pce_binding = rooted.pce_binding.filter(|_| rooted.file_binding().is_none());
        });
        let (tree, Some(policy)) = (self.own_tree(tree_id), policy) else { return Ok(()) };
        let of_paths = policy.candidate_paths.iter().filter_map(|path| path.instance_id);
        let reserved: Vec<_> =
            of_paths.chain(file.segments_of(tree).map(|(id, _)| id.instance_id)).collect();
        for path in &policy.candidate_paths {
            let found = self
                .database
                .paths_of(tree)
                .find(|(_, lsp, entry)| lsp.is_from_file && entry.id == path.id);
            let (plsp_id, mut lsp) = match found {
                Some((plsp_id, lsp, _)) => (plsp_id, lsp.clone()),
                None => self.lsp_of_file(tree, path)?,
            };
            let bound = lsp.path.as_ref().and_then(|entry| entry.bound);
            let is_kept = |instance: &InstanceId| bound.is_some() || !reserved.contains(instance);
            let instance_id = path.instance_id.or(lsp
                .path
                .as_ref()
                .map(|entry| entry.instance_id)
                .filter(is_kept));
            let text = |name: &Option<String>| name.clone().map(|name| Text(name.into()));
            let entry = Some(PathEntry {
                id: path.id,
                group: Group::of_policy(tree.root(), tree_id.0),
                preference: path.preference,
                name: text(&path.name),
                policy_name: text(&policy.name),
                instance_id: instance_id.map_or_else(|| self.free_instance(tree, &reserved), Ok)?,
                bound,
                reported: lsp.path.as_ref().map(|entry| entry.reported.clone()).unwrap_or_default(),
            });
            if lsp.path != entry {
                lsp.path = entry;
                self.database.set_lsp(plsp_id, Some(lsp));
                self.effects.stale.push(Part::path(plsp_id));
            }
        }
        Ok(())
    }

    fn lsp_of_file(
        &mut self,
        tree: PolicyId,
        path: &CandidatePath,
    ) -> Result<(PlspId, Lsp), Rejection> {
        let name =
            self.free_name(&format!("tree-{}-path-{}", tree.tree_id().0, path.id.discriminator));
        let control =
            if path.instance_id.is_some() { Control::Local } else { Control::orphan(self.now) };
        Ok((
            self.free_plsp_id()?,
            Lsp {
                name,
                tree,
                is_from_file: true,
                control,
                path: None,
                segments: Vec::new(),
                unicast: None,
            },
        ))
    }

    /// A leaf that is already as wanted is no fault, so that an agent can repeat itself.
    pub fn change_leaves(
        &mut self,
        tree_id: TreeId,
        leaves: &[IpAddr],
        are_wanted: bool,
    ) -> Result<()> {
        let rooted = self
            .database
            .rooted(tree_id)
            .with_context(|| format!("this node is the root of no policy {}", tree_id.0));
        let mut rooted = rooted?.clone();
        let listed: BTreeSet<_> = rooted.file_leaves().iter().copied().collect();
        for &leaf in leaves {
            ensure!(
                !leaf.is_multicast() && !leaf.is_unspecified(),
                "{leaf} cannot be a leaf; give the node's address"
            );
            ensure!(
                are_wanted || !rooted.pce_leaves.contains(&leaf),
                "a PCE gave the policy leaf {leaf}; remove it there"
            );
            let is_listed = listed.contains(&leaf);
            let exceptions = Rc::make_mut(if is_listed {
                &mut rooted.removed_leaves
            } else {
                &mut rooted.added_leaves
            });
            if is_listed == are_wanted {
                exceptions.remove(&leaf)
            } else {
                exceptions.insert(leaf)
            };
        }
        ensure!(
            rooted.added_leaves.len() <= MOST_LEAVES,
            "a policy has at most {MOST_LEAVES} leaves"
        );
        self.database.set_rooted(tree_id, Some(rooted));
        Ok(())
    }
}
