//! The state of segments and policies, worked out on request by the code that compiles them.

use treesid_engine::counters::Traffic;
use treesid_engine::table::Entry;

use crate::model::{NextHop, Policy, Segment, SegmentId, Sid, TreeId};
use crate::resolve::{Path, Plan, Stack};
use crate::{Down, Router};

#[derive(Clone, Debug)]
pub struct SegmentStatus {
    pub received: Traffic,
    /// What was handed to a service on this node.
    pub delivered: Traffic,
    pub branches: Vec<BranchStatus>,
}

#[derive(Clone, Debug)]
pub struct BranchStatus {
    /// It sends or delivers at least one copy.
    pub up: bool,
    pub on_backup: bool,
    /// Why it, its primary way or some of its copies are down.
    pub reason: Option<Down>,
    /// Each next hop in use, with the SIDs that a copy to it carries, outermost first.
    pub paths: Vec<(NextHop, Vec<Sid>)>,
    pub sent: Traffic,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum PathStatus {
    Active,
    /// Valid, but another is better.
    Standby,
    Invalid(String),
}

impl Router {
    pub fn segment_status(&self, id: SegmentId, segment: &Segment) -> SegmentStatus {
        let reading = self.compiler.meters.read(id, segment);
        let plans = self.sources().resolver().segment(id, segment).branches;
        let branches = plans
            .iter()
            .zip(reading.branches)
            .map(|(plan, sent)| branch_status(plan, sent))
            .collect();
        SegmentStatus { received: reading.received, delivered: reading.delivered, branches }
    }

    /// The places in the compiled tables by which packets enter a segment: its SID, and at the root
    /// the services that it carries now.
    pub fn entries_of(&self, id: SegmentId, segment: &Segment) -> Vec<Entry> {
        let (sources, tree) = (self.sources(), id.policy);
        let policy = self
            .intent()
            .policies
            .get(&tree.tree_id())
            .filter(|_| sources.catalog.is_rooted_here(tree));
        let is_active = |policy| {
            sources.resolver().active(tree.tree_id(), policy).is_some_and(|active| active.id == id)
        };
        let carried = (tree.is_shared() || policy.is_some_and(is_active))
            .then(|| sources.catalog.services_on(tree));
        let services =
            carried.into_iter().flatten().filter_map(|(name, _)| self.compiler.service_slot(name));
        let own = match segment.sid {
            Sid::Label(label) => Entry::Label(label),
            Sid::Srv6(sid) => Entry::Sid(sid),
        };
        services.map(Entry::Service).chain([own]).collect()
    }

    /// In the order of the policy's candidate paths.
    pub fn path_statuses(&self, tree_id: TreeId, policy: &Policy) -> Vec<PathStatus> {
        let sources = self.sources();
        let active = sources.resolver().active(tree_id, policy).map(|active| active.path_index);
        let status = |index, id: Option<SegmentId>| {
            let id = id.ok_or("it has no instance")?;
            let segment = self
                .intent()
                .segments
                .get(&id)
                .ok_or_else(|| format!("there is no segment {id}"))?;
            let plan = sources.resolver().segment(id, segment);
            if !plan.is_usable() {
                let reason = plan.branches.iter().find_map(|plan| plan.down.first());
                return Err(reason.map_or("its segment has no branch".into(), |reason| {
                    format!("no branch is up: {reason}")
                }));
            }
            Ok(if active == Some(index) { PathStatus::Active } else { PathStatus::Standby })
        };
        let tree = sources.catalog.own_policy(tree_id);
        let ids = policy.candidate_paths.iter().map(|path| path.segment(tree));
        ids.enumerate()
            .map(|(index, id)| status(index, id).unwrap_or_else(PathStatus::Invalid))
            .collect()
    }
}

fn branch_status(plan: &Plan, sent: Traffic) -> BranchStatus {
    BranchStatus {
        up: plan.is_usable(),
        on_backup: plan.primary_down.is_some(),
        reason: plan.primary_down.or(plan.down.first().copied()),
        paths: plan.copies.iter().flatten().map(|path| (path.next_hop, sids_of(path))).collect(),
        sent,
    }
}

fn sids_of(path: &Path) -> Vec<Sid> {
    match &path.stack {
        Stack::Mpls(labels) => labels.iter().map(|pushed| Sid::Label(pushed.label)).collect(),
        Stack::Srv6 { steering, sid, .. } => {
            steering.iter().chain([sid]).copied().map(Sid::Srv6).collect()
        }
        Stack::Bare => Vec::new(),
    }
}
