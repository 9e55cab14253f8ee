//! The view of `show policies`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::Router;
use treesid_policy::model::{Policy, PolicyId, TreeId};
use treesid_policy::status::PathStatus;

use super::alarms::AlarmIndex;
use super::common::SidView;
use super::filter::Filter;
use super::paths::candidate_path_state;
use super::segments::SegmentView;

/// The SR P2MP Policies that are rooted at the router, as `show policies` reports them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PoliciesView {
    /// The policies that match the filter.
    pub policies: Vec<PolicyView>,
}

/// One SR P2MP Policy (RFC 9960 2), with its candidate paths.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PolicyView {
    /// The address of the policy's root, which is this router.
    pub root: IpAddr,
    /// The Tree-ID, which identifies the policy at its root.
    pub tree_id: u32,
    /// The policy's name for operators, if it has one.
    pub name: Option<String>,
    /// The SID that steers packets into the active instance, if the policy has one.
    pub binding_sid: Option<SidView>,
    /// The addresses of the leaves that the tree is meant to reach.
    pub leaves: Vec<IpAddr>,
    /// The state is `down` if the policy has no active candidate path. It is `degraded` if the
    /// active segment has an alarm or a branch that is down, or another candidate path is invalid.
    /// Otherwise it is `up`.
    pub state: String,
    /// Why the policy is down or degraded, or `None` if it is up.
    pub reason: Option<String>,
    /// The Instance-ID that carries the traffic, or `None` if the policy is down.
    pub active_instance_id: Option<u16>,
    /// All the candidate paths, whether valid or not. At most one is active.
    pub candidate_paths: Vec<CandidatePathView>,
}

/// One candidate path of an SR P2MP Policy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct CandidatePathView {
    /// The path's name for operators, if it has one.
    pub name: Option<String>,
    /// The path's rank in selection. A higher value is preferred (RFC 9256 2.7).
    pub preference: u32,
    /// The code of the protocol that created the path, such as 10 for PCEP (RFC 9256 2.3).
    pub protocol_origin: u8,
    /// The number that distinguishes paths of the same origin (RFC 9256 2.5).
    pub discriminator: u32,
    /// The path's active instance. If it is `None`, the path is invalid.
    pub instance_id: Option<u16>,
    /// The state is `active` if the path is selected, `standby` if it is valid but not selected,
    /// and `invalid` otherwise.
    pub state: String,
    /// Why the path is invalid, or `None` if it is valid.
    pub reason: Option<String>,
}

impl PoliciesView {
    /// Builds the view of the policies that match `filter`.
    #[doc(hidden)]
    pub fn of(router: &Router, alarms: &AlarmIndex, filter: &Filter) -> Self {
        let named = router.intent().policies.iter().filter(|(id, policy)| {
            filter.has_tree(PolicyId::new(router.intent().node.address, **id))
                && filter.has_sid(policy.binding_sid)
                && filter.has_name(policy.name.as_deref())
        });
        Self {
            policies: filter.select(
                named.map(|(&id, policy)| PolicyView::of(router, alarms, id, policy)),
                |view| view.reason.is_none(),
            ),
        }
    }
}

impl PolicyView {
    /// Builds the view of one policy that is rooted at `router`.
    #[doc(hidden)]
    pub fn of(router: &Router, alarms: &AlarmIndex, tree_id: TreeId, policy: &Policy) -> Self {
        let statuses = router.candidate_path_statuses(tree_id, policy);
        let active = statuses.iter().position(|status| *status == PathStatus::Active);
        let why_down = PathStatus::why_none_is_active(&statuses);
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
        let (state, reason) = match why_down {
            Some(reason) => ("down", Some(reason)),
            None => match why_degraded(router, alarms, tree_id, &candidate_paths) {
                Some(reason) => ("degraded", Some(reason)),
                None => ("up", None),
            },
        };
        Self {
            root: router.intent().node.address,
            tree_id: tree_id.0,
            name: policy.name.clone(),
            binding_sid: policy.binding_sid.map(SidView::from),
            leaves: policy.leaves.clone(),
            state: state.into(),
            reason,
            active_instance_id: active.and_then(|index| candidate_paths[index].instance_id),
            candidate_paths,
        }
    }
}

/// Says in what a policy that has an active path falls short of what is configured.
fn why_degraded(
    router: &Router,
    alarms: &AlarmIndex,
    tree_id: TreeId,
    paths: &[CandidatePathView],
) -> Option<String> {
    let id = router.active_segment(tree_id)?;
    let segment = router.intent().segments.get(&id)?;
    if alarms.reason_of(id).is_some() || !router.branches_up(segment).all(|is_up| is_up) {
        return SegmentView::of(router, alarms, id, segment, |_| None, None).reason;
    }
    let invalid = paths.iter().filter(|path| path.reason.is_some());
    let best = invalid.max_by_key(|path| path.preference)?;
    let (preference, reason) = (best.preference, best.reason.as_ref()?);
    Some(format!("the candidate path of preference {preference} is invalid: {reason}"))
}
