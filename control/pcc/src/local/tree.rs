//! The candidate paths of other owners' SR P2MP Policies, as LSPs (3.3.2 of the draft).

use std::collections::BTreeMap;
use std::net::IpAddr;

use treesid_pcep::codec::Text;
use treesid_pcep::p2mp::{Group, RequestError};
use treesid_policy::model::{
    CandidatePath, Change, InstanceId, Key, Policy, PolicyId, SegmentId, TreeId,
};
use treesid_policy::ownership::Owner;

use crate::lsp::{Control, Lsp, PathEntry, PlspId, ReportKey};
use crate::transaction::Transaction;

/// Finds the segments that other owners will have once their transaction is committed.
#[derive(Default)]
pub struct LocalSegments {
    /// Whether each edited segment will exist. It is built on first use, since a file may have a million.
    edited: Option<BTreeMap<SegmentId, bool>>,
}

impl LocalSegments {
    fn instances(&mut self, tree: PolicyId, transaction: &Transaction) -> Vec<InstanceId> {
        let edited = self.edited.get_or_insert_with(|| {
            let segment = |change: &Change| match change {
                Change::Segment(id, segment) => Some((*id, segment.is_some())),
                _ => None,
            };
            transaction.effects.intent.items().filter_map(segment).collect()
        });
        let router = transaction.router;
        let kept = router.intent().segments_of(tree).map(|(id, _)| id).filter(|&id| {
            !edited.contains_key(id) && router.owner_of(&Key::Segment(*id)) != Some(Owner::Pce)
        });
        let of_tree =
            edited.range(tree.instance(InstanceId(0))..).take_while(|(id, _)| id.policy == tree);
        let set = of_tree.filter_map(|(id, exists)| exists.then_some(id));
        kept.chain(set).map(|id| id.instance_id).collect()
    }
}

impl Transaction<'_> {
    /// Updates the LSPs of one policy. `old_root` is the node's address before the transaction. If
    /// the address changes, every path gets a new LSP.
    pub(super) fn reconcile_policy(
        &mut self,
        tree_id: TreeId,
        old_root: IpAddr,
        segments: &mut LocalSegments,
    ) -> Result<(), RequestError> {
        let policy = self.local_policy(tree_id).merge();
        let kept = policy.as_ref().filter(|_| old_root == self.root);
        self.remove_paths_not_in(PolicyId::new(old_root, tree_id), kept);
        let has_own_binding = policy.iter().any(|policy| policy.binding_sid.is_some());
        self.database.edit_policy_entry(tree_id, |policy_entry| {
            policy_entry.pce_binding = policy_entry.pce_binding.filter(|_| !has_own_binding)
        });
        policy.map_or(Ok(()), |policy| self.reconcile_paths(tree_id, &policy, segments))
    }

    /// Removes the LSPs of local paths that `policy` no longer has. A path that becomes delegated,
    /// or stops being delegated, counts as a new path.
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

    fn reconcile_paths(
        &mut self,
        tree_id: TreeId,
        policy: &Policy,
        segments: &mut LocalSegments,
    ) -> Result<(), RequestError> {
        let tree = self.own_tree(tree_id);
        // A delegated path must not take an instance that the policy's owner uses.
        let mut reserved: Vec<_> =
            policy.candidate_paths.iter().filter_map(|path| path.instance_id).collect();
        if reserved.len() < policy.candidate_paths.len() {
            reserved.extend(segments.instances(tree, self));
        }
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
            if lsp.path.as_deref() != entry.as_ref() {
                lsp.path = entry.map(Box::new);
                self.database.set_lsp(plsp_id, Some(lsp));
                self.effects.stale.push(ReportKey::path(plsp_id));
            }
        }
        Ok(())
    }

    fn lsp_of_file(
        &mut self,
        tree: PolicyId,
        path: &CandidatePath,
    ) -> Result<(PlspId, Lsp), RequestError> {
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
                segments: Default::default(),
                unicast: None,
            },
        ))
    }
}
