//! The invariants of what is read from a database or a backup. The rest of the controller relies on
//! them, and does not check again.

use std::iter::successors;
use std::net::IpAddr;

use super::record::{Counters, Instance, PathRecord, PolicyRecord};
use crate::policy::{BindingSid, PathSpec, PolicyKey};
use crate::sid::{LABELS, Sid, check_value};

/// No stored number is near these unless it is damaged, and below them no sum can overflow.
const MAX_GENERATION: u64 = 1 << 62;
const MAX_RESERVED_MBPS: u64 = 1 << 46;

fn is_in_range(sid: &Sid) -> bool {
    !matches!(sid, Sid::Label(label) if !LABELS.contains(label))
}

fn has_valid_sid(spec: &PathSpec) -> bool {
    check_value(spec.tree_sid, spec.dataplane(), "").is_ok()
}

impl Counters {
    pub fn is_valid(&self) -> bool {
        self.generation < MAX_GENERATION && self.last_sids.iter().all(|sid| sid <= LABELS.end())
    }
}

impl Instance {
    fn is_valid(&self, root: IpAddr) -> bool {
        let Self { segment_map, sids, tree_sid, spec, reserved, .. } = self;
        let branches = || segment_map.0.values().flat_map(|segment| &segment.branches);
        let bypasses = branches().filter_map(|branch| branch.bypass.as_ref());
        let mut routes = (branches().map(|it| (&it.links, &it.steering)))
            .chain(bypasses.map(|it| (&it.links, &it.steering)));
        let mut fed: Vec<_> = branches().map(|branch| branch.to).chain([root]).collect();
        fed.sort();
        segment_map.nodes().eq(fed)
            && segment_map.nodes().eq(sids.keys().copied())
            && sids.values().all(is_in_range)
            && has_valid_sid(spec)
            && spec.dataplane().values().contains(tree_sid)
            && reserved.iter().all(|(_, mbps)| *mbps < MAX_RESERVED_MBPS)
            && routes.all(|(links, steering)| !links.is_empty() && steering.iter().all(is_in_range))
    }
}

impl PolicyRecord {
    pub fn is_valid(&self, key: PolicyKey) -> bool {
        let is_in_no_circle = |path: &PathRecord| {
            let before = |path: &&PathRecord| self.path_named(path.spec.disjoint_from()?);
            successors(Some(path), before).nth(self.paths.len()).is_none()
        };
        let previous = self.paths.iter().filter_map(|path| path.previous.as_deref());
        !matches!(self.binding_sid, Some(BindingSid::Given(sid)) if !is_in_range(&sid))
            && self.paths.iter().all(|path| has_valid_sid(&path.spec) && is_in_no_circle(path))
            && self.instances().chain(previous).all(|instance| instance.is_valid(key.root))
    }
}
