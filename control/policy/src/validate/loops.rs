//! Finding loops among the segments and SR Policies of this node. Every path counts, since a
//! failure can bring any of them into use.

use foldhash::HashSet;

use super::validator::Validator;
use crate::catalog::SidOwner;
use crate::model::{ExplicitPath, Key, LocalSid, SegmentId, Sid, UnicastLabel};

impl Validator<'_> {
    /// Returns the SID that decides where a path without a next hop goes: the first that this node
    /// does not simply skip.
    pub(super) fn deciding_sid(&self, sid: Option<Sid>, path: &ExplicitPath) -> Option<Sid> {
        path.segments.iter().copied().chain(sid).find(|&sid| match self.catalog.owner(sid) {
            Some(
                SidOwner::Label(UnicastLabel::Local)
                | SidOwner::LocalSid(LocalSid { adjacencies: None, .. }),
            ) => false,
            _ => !sid.label().is_some_and(|label| label.is_explicit_null()),
        })
    }

    /// Returns the segments and SR Policies that a copy on this path enters first.
    fn entered_by(&self, (sid, path): (Option<Sid>, &ExplicitPath)) -> Vec<Key> {
        match (path.policy, self.deciding_sid(sid, path).filter(|_| path.next_hop.is_none())) {
            (Some(id), _) => vec![Key::SrPolicy(id)],
            (None, Some(sid)) if let Some(SidOwner::SrBinding(id)) = self.catalog.owner(sid) => {
                vec![Key::SrPolicy(id)]
            }
            (None, sid) => sid
                .into_iter()
                .flat_map(|sid| self.segments_behind(sid))
                .map(Key::Segment)
                .collect(),
        }
    }

    /// Returns whether a copy on this path can enter `item` without leaving the node.
    pub(super) fn leads_to(&self, path: (Option<Sid>, &ExplicitPath), item: &Key) -> bool {
        let (mut pending, mut seen, intent) =
            (self.entered_by(path), HashSet::default(), self.catalog.intent());
        while let Some(key) = pending.pop() {
            match key {
                _ if key == *item => return true,
                _ if !seen.insert(key.clone()) => {}
                Key::Segment(id) if let Some(segment) = intent.segments.get(&id) => {
                    pending.extend(
                        segment
                            .branches
                            .iter()
                            .flat_map(|branch| branch.paths())
                            .flat_map(|path| self.entered_by(path)),
                    );
                }
                Key::SrPolicy(id) if let Some(policy) = intent.sr_policies.get(&id) => {
                    pending.extend(
                        policy.forward_paths().flat_map(|path| self.entered_by((None, path))),
                    );
                }
                _ => {}
            }
        }
        false
    }

    pub(super) fn segments_behind(&self, sid: Sid) -> Vec<SegmentId> {
        match self.catalog.owner(sid) {
            Some(SidOwner::Segment(id, _)) => vec![id],
            Some(SidOwner::Binding(tree_id, policy)) => {
                let tree = self.catalog.own_policy(tree_id);
                policy.candidate_paths.iter().filter_map(|path| path.segment(tree)).collect()
            }
            _ => Vec::new(),
        }
    }
}
