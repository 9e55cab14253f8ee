//! The view of `show segments`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_engine::table::Entry;
use treesid_policy::Router;
use treesid_policy::model::{Branch, ExplicitPath, Segment, SegmentId, Sid};
use treesid_policy::status::BranchStatus;

use super::alarms::AlarmIndex;
use super::common::{SidView, TrafficView};
use super::filter::Filter;
use super::paths::{PathView, explicit_path_state, sid_views};
use super::pcep::ProgrammedBy;

/// The router's replication segments, as `show segments` reports them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SegmentsView {
    /// The segments that match the filter.
    pub segments: Vec<SegmentView>,
    /// On a hitless router, the first label or SID that is no segment's and would stop while the process is
    /// away, and why. The trees that are steered by it would stop too.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub stops_at_restart: Option<String>,
}

/// One replication segment (RFC 9524 2), which is this router's part of a tree instance.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SegmentView {
    /// The address of the tree's root.
    pub root: IpAddr,
    /// The Tree-ID, which identifies the tree at its root.
    pub tree_id: u32,
    /// The Instance-ID of the tree instance that the segment belongs to.
    pub instance_id: u16,
    /// The Replication-SID that steers packets into the segment on this router.
    pub sid: SidView,
    /// The segment's PCEP identity, or `None` if it comes from the configuration file.
    pub pcep: Option<ProgrammedBy>,
    /// The data plane is `mpls` or `srv6`, according to the type of `sid`.
    pub dataplane: String,
    /// The router's role in the tree is `root`, `transit`, `bud` or `leaf`.
    pub role: String,
    /// Whether the segment delivers packets to this router's services. A root may do so too.
    pub leaf: bool,
    /// The state is `down` if the segment is not a leaf and has no branch that is up. Otherwise it
    /// is `degraded` if some branch is down or the segment has an alarm, and `up` if not.
    pub state: String,
    /// Why the segment is not `up`, or why a leaf that is `up` delivers nothing. It is `None` if
    /// neither is the case.
    pub reason: Option<String>,
    /// The forwarding path that replicates the segment's packets is `xdp` or `workers`.
    pub path: String,
    /// Why the segment needs the workers, or `None` if `path` is `xdp`.
    pub path_reason: Option<String>,
    /// On a hitless router, why the segment would stop while the process is away. It is `None` if the segment
    /// would go on.
    #[serde(default)]
    pub stops_at_restart: Option<String>,
    /// The traffic that has entered the segment, by a SID or from a service.
    pub received: TrafficView,
    /// The traffic that the segment has handed to this router's services.
    pub delivered: TrafficView,
    /// The downstream branches. A pure leaf has none.
    pub branches: Vec<BranchView>,
}

/// One branch of a replication segment, with its configuration and its present state.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BranchView {
    /// The Replication-SID of the downstream node, or `None` if the branch pops the label.
    pub sid: Option<SidView>,
    /// The SIDs that steer a copy along the primary path, in the order visited.
    pub segments: Vec<SidView>,
    /// The state is `up` on the primary path, `backup` while a backup carries the traffic, and
    /// `down` otherwise.
    pub state: String,
    /// Why the primary path is not in use, or why the branch or one of its copies is down. It is
    /// `None` if the branch is healthy.
    pub reason: Option<String>,
    /// The resolved next hops that the branch is using now.
    pub paths: Vec<PathView>,
    /// The traffic that the branch has sent, on all its paths together.
    pub sent: TrafficView,
    /// The interface that is configured for the primary path, or `None` if that path names no next
    /// hop.
    pub interface: Option<String>,
    /// The next hop that is configured for the primary path, or `None` if it names none. `paths`
    /// has the next hops in use.
    pub next_hop: Option<IpAddr>,
    /// The SR Policy that the primary path is steered into, if there is one.
    pub policy: Option<SrPolicyName>,
    /// The configured backup paths, in order of preference.
    pub backups: Vec<BackupView>,
    /// The next hops that the fast path switches to by itself when one of `paths` fails.
    pub ready_backups: Vec<PathView>,
}

/// The color and endpoint that identify a point-to-point SR Policy on its headend (RFC 9256 2.1).
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct SrPolicyName {
    /// The color, which distinguishes policies that have the same endpoint.
    pub color: u32,
    /// The address of the node at which the policy ends.
    pub endpoint: IpAddr,
}

/// One configured backup path of a branch.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BackupView {
    /// The Replication-SID that a copy carries on this path, or `None` if the path pops the label.
    pub sid: Option<SidView>,
    /// The configured outgoing interface, or `None` if the path names no next hop.
    pub interface: Option<String>,
    /// The configured next hop, or `None` if the path names none.
    pub next_hop: Option<IpAddr>,
    /// The SR Policy that the path is steered into, if there is one.
    pub policy: Option<SrPolicyName>,
    /// The SIDs that steer a copy along this path, in the order visited.
    pub segments: Vec<SidView>,
    /// The state is `active` while the path carries the traffic, `standby` while it is up but
    /// unused, and `down` otherwise.
    pub state: String,
}

impl SegmentsView {
    /// Builds the view of the segments that match `filter`, each by `view_of`.
    #[doc(hidden)]
    pub fn of(
        router: &Router,
        filter: &Filter,
        view_of: impl Fn(SegmentId, &Segment) -> SegmentView,
    ) -> Self {
        let named = router.intent().segments.iter().filter(|(id, segment)| {
            filter.has_tree(id.policy) && filter.has_sid(Some(segment.sid))
        });
        let views = named.map(|(&id, segment)| view_of(id, segment));
        Self {
            segments: filter.select(
                views.filter(|view| filter.has_interface(view.interfaces())),
                SegmentView::is_healthy,
            ),
            stops_at_restart: None,
        }
    }
}

impl SegmentView {
    fn interfaces(&self) -> impl Iterator<Item = &String> {
        self.branches.iter().flat_map(|branch| {
            branch.paths.iter().map(|path| &path.interface).chain(&branch.interface)
        })
    }

    /// Returns whether neither the segment nor any branch has a `reason`, so that nothing is down
    /// or on a backup.
    pub fn is_healthy(&self) -> bool {
        self.reason.is_none() && self.branches.iter().all(|branch| branch.reason.is_none())
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn is_sound(&self) -> bool {
        self.is_healthy()
    }

    /// Builds the view of one segment. `why_workers` returns the reason that a table entry cannot
    /// be replicated inside XDP.
    #[doc(hidden)]
    pub fn of(
        router: &Router,
        alarms: &AlarmIndex,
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
        let alarm = alarms.reason_of(id);
        let state = match status.branches.iter().filter(|branch| branch.up).count() {
            0 if !segment.leaf => "down",
            up if up < segment.branches.len() || alarm.is_some() => "degraded",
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
            reason: match (reason, alarm) {
                (Some(reason), Some(alarm)) => Some(format!("{reason}; {alarm}")),
                (reason, alarm) => reason.or(alarm.map(String::from)),
            },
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
            stops_at_restart: None,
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
