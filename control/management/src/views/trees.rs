//! `show segments` and `show policies`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_engine::table::Entry;
use treesid_policy::Router;
use treesid_policy::model::{
    Branch, ExplicitPath, Policy, PolicyId, Segment, SegmentId, Sid, TreeId,
};
use treesid_policy::status::{BranchStatus, PathStatus};

use super::common::{SidView, TrafficView, up_unless};
use super::filter::Filter;
use super::paths::{PathView, candidate_path_state, explicit_path_state, sid_views};
use super::pcep::ProgrammedBy;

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
    /// Why it is not up, or why a leaf delivers nothing.
    pub reason: Option<String>,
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
    /// As it was asked for.
    pub interface: Option<String>,
    pub next_hop: Option<IpAddr>,
    pub policy: Option<SrPolicyName>,
    pub backups: Vec<BackupView>,
    /// What is compiled to take over from `paths` at once.
    pub ready_backups: Vec<PathView>,
}

#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SrPolicyName {
    pub color: u32,
    pub endpoint: IpAddr,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BackupView {
    pub sid: Option<SidView>,
    pub interface: Option<String>,
    pub next_hop: Option<IpAddr>,
    pub policy: Option<SrPolicyName>,
    pub segments: Vec<SidView>,
    /// `active`, `standby` or `down`.
    pub state: String,
}

impl SegmentsView {
    pub fn of(
        router: &Router,
        filter: &Filter,
        why_workers: impl Fn(Entry) -> Option<String>,
        pcep_view_of: impl Fn(SegmentId) -> Option<ProgrammedBy>,
    ) -> Self {
        let named = router.intent().segments.iter().filter(|(id, segment)| {
            filter.has_tree(id.policy) && filter.has_sid(Some(segment.sid))
        });
        let views = named.map(|(&id, segment)| {
            SegmentView::of(router, id, segment, &why_workers, pcep_view_of(id))
        });
        Self {
            segments: filter.select(
                views.filter(|view| filter.has_interface(view.interfaces())),
                SegmentView::is_healthy,
            ),
        }
    }
}

impl SegmentView {
    fn interfaces(&self) -> impl Iterator<Item = &String> {
        self.branches.iter().flat_map(|branch| {
            branch.paths.iter().map(|path| &path.interface).chain(&branch.interface)
        })
    }

    /// Nothing in it is down, or on a backup.
    pub fn is_healthy(&self) -> bool {
        self.reason.is_none() && self.branches.iter().all(|branch| branch.reason.is_none())
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn is_sound(&self) -> bool {
        self.is_healthy()
    }

    pub fn of(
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
        let mut down = status.branches.iter().filter(|branch| !branch.up);
        let reason = match down.next() {
            Some(first) => {
                let cause = first.reason.map_or(String::new(), |reason| format!(": {reason}"));
                Some(format!(
                    "branches down: {} of {}{cause}",
                    1 + down.count(),
                    segment.branches.len()
                ))
            }
            None if segment.leaf => router.why_no_egress(id.policy),
            None => segment.branches.is_empty().then(|| "it has no branch, and is no leaf".into()),
        };
        Self {
            reason,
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
        let policy = |path: &ExplicitPath| {
            path.policy.map(|id| SrPolicyName { color: id.color, endpoint: id.endpoint })
        };
        let backups =
            branch.paths().zip(&status.ways).skip(1).map(|((sid, path), &state)| BackupView {
                sid: sid.map(SidView::from),
                interface: path.next_hop.map(|next_hop| next_hop.interface.to_string()),
                next_hop: path.next_hop.map(|next_hop| next_hop.address),
                policy: policy(path),
                segments: sid_views(&path.segments),
                state: explicit_path_state(state),
            });
        let state = match (status.up, status.on_backup) {
            (false, _) => "down",
            (true, true) => "backup",
            (true, false) => "up",
        };
        Self {
            sid: branch.sid.map(SidView::from),
            segments: sid_views(&branch.primary.segments),
            policy: policy(&branch.primary),
            backups: backups.collect(),
            ready_backups: PathView::all_of(&status.ready_backups),
            state: state.into(),
            reason: status.reason.map(|reason| reason.to_string()),
            paths: PathView::all_of(&status.paths),
            sent: status.sent.into(),
            interface: branch.primary.next_hop.map(|next_hop| next_hop.interface.to_string()),
            next_hop: branch.primary.next_hop.map(|next_hop| next_hop.address),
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
    pub reason: Option<String>,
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
    pub fn of(router: &Router, filter: &Filter) -> Self {
        let named = router.intent().policies.iter().filter(|(id, policy)| {
            filter.has_tree(PolicyId::new(router.intent().node.address, **id))
                && filter.has_sid(policy.binding_sid)
                && filter.has_name(policy.name.as_deref())
        });
        Self {
            policies: filter
                .select(named.map(|(&id, policy)| PolicyView::of(router, id, policy)), |view| {
                    view.reason.is_none()
                }),
        }
    }
}

impl PolicyView {
    pub fn of(router: &Router, tree_id: TreeId, policy: &Policy) -> Self {
        let statuses = router.candidate_path_statuses(tree_id, policy);
        let active = statuses.iter().position(|status| *status == PathStatus::Active);
        let reason = PathStatus::why_none_is_active(&statuses);
        let paths = policy.candidate_paths.iter().zip(statuses).map(|(path, status)| {
            let (state, reason) = candidate_path_state(status);
            CandidatePathView {
                name: path.name.clone(),
                preference: path.preference,
                protocol_origin: path.id.protocol_origin,
                discriminator: path.id.discriminator,
                instance_id: path.instance_id.map(|instance| instance.0),
                state,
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
            state: up_unless(&reason),
            reason,
            active_instance_id: active.and_then(|index| candidate_paths[index].instance_id),
            candidate_paths,
        }
    }
}
