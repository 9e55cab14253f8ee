//! `show segments` and `show policies`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_engine::table::Entry;
use treesid_policy::Router;
use treesid_policy::model::{Branch, Policy, Segment, SegmentId, Sid, TreeId};
use treesid_policy::status::{BranchStatus, PathStatus};

use super::{ProgrammedBy, SidView, TrafficView};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SegmentsView {
    pub segments: Vec<SegmentView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SegmentView {
    pub root: IpAddr,
    pub tree_id: u32,
    pub instance_id: u16,
    pub sid: SidView,
    /// None for a segment of the file.
    pub pcep: Option<ProgrammedBy>,
    /// `mpls` or `srv6`.
    pub dataplane: String,
    /// `root`, `transit`, `bud` or `leaf`.
    pub role: String,
    pub leaf: bool,
    /// `up`, `degraded` if some branch is down, or `down` if nothing leaves it.
    pub state: String,
    /// Where it is replicated: `xdp` or `workers`.
    pub path: String,
    /// Why that is `workers`.
    pub path_reason: Option<String>,
    pub received: TrafficView,
    pub delivered: TrafficView,
    pub branches: Vec<BranchView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BranchView {
    pub sid: Option<SidView>,
    pub segments: Vec<SidView>,
    /// `up`, `backup` or `down`.
    pub state: String,
    pub reason: Option<String>,
    pub paths: Vec<PathView>,
    pub sent: TrafficView,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PathView {
    pub interface: String,
    pub next_hop: IpAddr,
    /// What a copy carries, outermost first.
    pub sids: Vec<SidView>,
}

impl SegmentsView {
    pub(crate) fn of(
        router: &Router,
        why_workers: impl Fn(Entry) -> Option<String>,
        programmer_of: impl Fn(SegmentId) -> Option<ProgrammedBy>,
    ) -> Self {
        Self {
            segments: router
                .intent()
                .segments
                .iter()
                .map(|(&id, segment)| {
                    SegmentView::of(router, id, segment, &why_workers, programmer_of(id))
                })
                .collect(),
        }
    }
}

impl SegmentView {
    fn of(
        router: &Router,
        id: SegmentId,
        segment: &Segment,
        why_workers: impl Fn(Entry) -> Option<String>,
        pcep: Option<ProgrammedBy>,
    ) -> Self {
        let path_reason = router.entries_of(id, segment).into_iter().find_map(why_workers);
        let status = router.segment_status(id, segment);
        let role = match (segment.leaf, segment.branches.is_empty()) {
            _ if id.policy.root() == router.intent().node.address => "root",
            (true, true) => "leaf",
            (true, false) => "bud",
            (false, _) => "transit",
        };
        let state = match status.branches.iter().filter(|branch| branch.up).count() {
            0 if !segment.leaf => "down",
            up if up < segment.branches.len() => "degraded",
            _ => "up",
        };
        Self {
            root: id.policy.root(),
            tree_id: id.policy.tree_id().0,
            instance_id: id.instance_id.0,
            sid: segment.sid.into(),
            pcep,
            dataplane: if let Sid::Label(_) = segment.sid { "mpls" } else { "srv6" }.into(),
            role: role.into(),
            leaf: segment.leaf,
            state: state.into(),
            path: if path_reason.is_some() { "workers" } else { "xdp" }.into(),
            path_reason,
            received: status.received.into(),
            delivered: status.delivered.into(),
            branches: segment.branches.iter().zip(status.branches).map(BranchView::of).collect(),
        }
    }
}

impl BranchView {
    fn of((branch, status): (&Branch, BranchStatus)) -> Self {
        let views = |sids: &[Sid]| sids.iter().copied().map(SidView::from).collect();
        let paths = status.paths.iter().map(|(next_hop, sids)| PathView {
            interface: next_hop.interface.to_string(),
            next_hop: next_hop.address,
            sids: views(sids),
        });
        let state = match (status.up, status.on_backup) {
            (false, _) => "down",
            (true, true) => "backup",
            (true, false) => "up",
        };
        Self {
            sid: branch.sid.map(SidView::from),
            segments: views(&branch.primary.segments),
            state: state.into(),
            reason: status.reason.map(|reason| reason.to_string()),
            paths: paths.collect(),
            sent: status.sent.into(),
        }
    }
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PoliciesView {
    pub policies: Vec<PolicyView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyView {
    pub root: IpAddr,
    pub tree_id: u32,
    pub name: Option<String>,
    pub binding_sid: Option<SidView>,
    pub leaves: Vec<IpAddr>,
    /// `up` if it has an active path, or `down`.
    pub state: String,
    pub active_instance_id: Option<u16>,
    pub candidate_paths: Vec<CandidatePathView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CandidatePathView {
    pub name: Option<String>,
    pub preference: u32,
    pub protocol_origin: u8,
    pub discriminator: u32,
    pub instance_id: Option<u16>,
    /// `active`, `standby` or `invalid`.
    pub state: String,
    pub reason: Option<String>,
}

impl PoliciesView {
    pub(crate) fn of(router: &Router) -> Self {
        Self {
            policies: router
                .intent()
                .policies
                .iter()
                .map(|(&id, policy)| PolicyView::of(router, id, policy))
                .collect(),
        }
    }
}

impl PolicyView {
    fn of(router: &Router, tree_id: TreeId, policy: &Policy) -> Self {
        let statuses = router.path_statuses(tree_id, policy);
        let active = statuses.iter().position(|status| *status == PathStatus::Active);
        let paths = policy.candidate_paths.iter().zip(statuses).map(|(path, status)| {
            let (state, reason) = match status {
                PathStatus::Active => ("active", None),
                PathStatus::Standby => ("standby", None),
                PathStatus::Invalid(reason) => ("invalid", Some(reason)),
            };
            CandidatePathView {
                name: path.name.clone(),
                preference: path.preference,
                protocol_origin: path.id.protocol_origin,
                discriminator: path.id.discriminator,
                instance_id: path.instance_id.map(|instance| instance.0),
                state: state.into(),
                reason,
            }
        });
        let candidate_paths: Vec<_> = paths.collect();
        Self {
            root: router.intent().node.address,
            tree_id: tree_id.0,
            name: policy.name.clone(),
            binding_sid: policy.binding_sid.map(SidView::from),
            leaves: policy.leaves.clone(),
            state: if active.is_some() { "up" } else { "down" }.into(),
            active_instance_id: active.and_then(|index| candidate_paths[index].instance_id),
            candidate_paths,
        }
    }
}
