//! Loops among the segments and SR Policies of this node. Every way counts, in use or not, since any may
//! come to be.

use foldhash::HashSet;

use super::validator::Validator;
use crate::catalog::SidOwner;
use crate::model::{ExplicitPath, Key, LocalSid, SegmentId, Sid, UnicastLabel};

impl Validator<'_> {
    /// The first SID of a way without a next hop that is not simply this node's own.
    pub(super) fn deciding_sid(&self, sid: Option<Sid>, path: &ExplicitPath) -> Option<Sid> {
        path.segments.iter().copied().chain(sid).find(|&sid| match self.catalog.owner(sid) {
            Some(
                SidOwner::Label(UnicastLabel::Local)
                | SidOwner::LocalSid(LocalSid { adjacencies: None, .. }),
            ) => false,
            _ => !sid.label().is_some_and(|label| label.is_explicit_null()),
        })
    }

    /// The segments and SR Policies that a copy enters first.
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

    /// Whether a copy that takes this way can enter `item` without leaving the node.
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
