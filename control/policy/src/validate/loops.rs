//! Loops among the segments of this node. Every way counts, in use or not, since any may come to be.

use foldhash::HashSet;

use super::Check;
use crate::catalog::Owner;
use crate::model::{Branch, LocalSid, SegmentId, Sid, UnicastLabel, Way};

impl Check<'_> {
    /// The first SID of a way without a next hop that is not simply this node's own.
    pub(super) fn deciding_sid(&self, branch: &Branch, way: &Way) -> Option<Sid> {
        way.segments.iter().copied().chain(branch.sid).find(|&sid| match self.catalog.owner(sid) {
            Some(
                Owner::Label(UnicastLabel::Local)
                | Owner::LocalSid(LocalSid { adjacencies: None, .. }),
            ) => false,
            _ => !sid.label().is_some_and(|label| label.is_explicit_null()),
        })
    }

    /// Whether a packet with `sid` can enter a wanted segment without leaving the node.
    pub(super) fn leads_to(&self, sid: Sid, wanted: impl Fn(SegmentId) -> bool) -> bool {
        let (mut pending, mut seen) = (self.segments_behind(sid), HashSet::default());
        while let Some(id) = pending.pop() {
            if wanted(id) {
                return true;
            }
            let Some(segment) = self.catalog.intent().segments.get(&id).filter(|_| seen.insert(id))
            else {
                continue;
            };
            for branch in &segment.branches {
                let undecided = branch.ways().filter(|way| way.next_hop.is_none());
                pending.extend(
                    undecided
                        .filter_map(|way| self.deciding_sid(branch, way))
                        .flat_map(|sid| self.segments_behind(sid)),
                );
            }
        }
        false
    }

    pub(super) fn segments_behind(&self, sid: Sid) -> Vec<SegmentId> {
        match self.catalog.owner(sid) {
            Some(Owner::Segment(id, _)) => vec![id],
            Some(Owner::Binding(tree_id, policy)) => {
                let tree = self.catalog.own_policy(tree_id);
                policy.candidate_paths.iter().filter_map(|path| path.segment(tree)).collect()
            }
            _ => Vec::new(),
        }
    }
}
