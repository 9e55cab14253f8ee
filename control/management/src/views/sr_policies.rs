//! The view of `show sr-policies`.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};
use treesid_policy::Router;
use treesid_policy::model::{PathId, SegmentList, SrPath, SrPolicy, SrPolicyId};
use treesid_policy::status::{ListStatus, PathStatus, SrPathStatus};

use super::common::{SidView, up_unless};
use super::filter::Filter;
use super::paths::{OppositeView, PathView, candidate_path_state, explicit_path_state};

/// The router's point-to-point SR Policies, as `show sr-policies` reports them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrPoliciesView {
    /// The policies that match the filter.
    pub sr_policies: Vec<SrPolicyView>,
}

/// One point-to-point SR Policy (RFC 9256 2) whose headend is this router.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrPolicyView {
    /// The color, which distinguishes policies that have the same endpoint.
    pub color: u32,
    /// The address of the node at which the policy ends.
    pub endpoint: IpAddr,
    /// The policy's name for operators, if it has one.
    pub name: Option<String>,
    /// The SID that steers packets into the active candidate path, if the policy has one.
    pub binding_sid: Option<SidView>,
    /// The state is `up` if the policy has an active candidate path, and `down` otherwise.
    pub state: String,
    /// Why no candidate path is active, or `None` if the policy is up.
    pub reason: Option<String>,
    /// All the candidate paths, whether valid or not. At most one is active.
    pub candidate_paths: Vec<SrPathView>,
}

/// One candidate path of a point-to-point SR Policy.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrPathView {
    /// The path's name for operators, if it has one.
    pub name: Option<String>,
    /// The path's rank in selection. A higher value is preferred (RFC 9256 2.7).
    pub preference: u32,
    /// The code of the protocol that created the path, such as 10 for PCEP (RFC 9256 2.3).
    pub protocol_origin: u8,
    /// The number that distinguishes paths of the same origin (RFC 9256 2.5).
    pub discriminator: u32,
    /// The state is `active` if the path is selected, `standby` if it is valid but not selected,
    /// and `invalid` otherwise.
    pub state: String,
    /// Why the path is invalid, or `None` if it is valid.
    pub reason: Option<String>,
    /// The path's PCEP identity, or `None` if the PCC has no LSP for it.
    pub pcep: Option<SrLspView>,
    /// The path's segment lists, including those of the reverse direction.
    pub lists: Vec<ListView>,
}

/// The PCEP identity of a point-to-point candidate path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrLspView {
    /// The PLSP-ID under which the router reports the path.
    pub plsp_id: u32,
    /// The symbolic name under which the router reports the path.
    pub name: String,
    /// The PCE that controls the path, or `None` if no PCE does at present.
    pub delegated_to: Option<SocketAddr>,
    /// The number of segment lists that the path's own MULTIPATH-CAP TLV allows, where 255 means no
    /// limit. It is `None` if the session's TLV applies instead.
    pub multipaths: Option<u16>,
    /// The names of the flags that are set in the path's own MULTIPATH-CAP TLV, in lower case. The
    /// list is empty without that TLV.
    pub multipath_capabilities: Vec<String>,
}

/// One segment list of a candidate path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListView {
    /// The Path ID, which is unique within the candidate path. 0 means that the list has none.
    pub id: u32,
    /// The list's share of the flows, relative to the weights of the other lists.
    pub weight: u32,
    /// The forwarding class that the list carries, from 0 to 7, or `None` if it is not tied to one.
    pub class: Option<u8>,
    /// In a composite candidate path, this is the color of the SR Policy that the list stands for.
    /// Otherwise it is `None`.
    pub color: Option<u32>,
    /// The SIDs of the list, in the order visited.
    pub segments: Vec<SidView>,
    /// Whether the list describes the reverse direction, and so carries no traffic.
    pub reverse: bool,
    /// The lists that run in the opposite direction to this one.
    pub opposite: Vec<OppositeView>,
    /// The state is `active` while the list carries traffic, `standby` while it is up but unused,
    /// and `down` otherwise.
    pub state: String,
    /// Why the list is down, or that it is waiting for the hold time. It is `None` otherwise.
    pub reason: Option<String>,
    /// The fraction of the candidate path's flows that the list takes, from 0 to 1, for each
    /// forwarding class that it carries. The keys are the class numbers.
    pub shares: BTreeMap<String, f64>,
    /// The next hops that the list resolves to.
    pub paths: Vec<PathView>,
}

impl SrPoliciesView {
    /// Builds the view of the SR Policies that match `filter`.
    #[doc(hidden)]
    pub fn of(
        router: &Router,
        filter: &Filter,
        lsp_of: impl Fn(SrPolicyId, PathId) -> Option<SrLspView>,
    ) -> Self {
        let view = |(&id, policy): (&SrPolicyId, &SrPolicy)| {
            let statuses = router.sr_path_statuses(policy);
            let reason = PathStatus::why_none_is_active(statuses.iter().map(|path| &path.status));
            let paths = policy.candidate_paths.iter().zip(statuses);
            SrPolicyView {
                color: id.color,
                endpoint: id.endpoint,
                name: policy.name.clone(),
                binding_sid: policy.binding_sid.map(SidView::from),
                state: up_unless(&reason),
                reason,
                candidate_paths: paths
                    .map(|(path, status)| SrPathView::of(router, path, status, lsp_of(id, path.id)))
                    .collect(),
            }
        };
        let named = router.intent().sr_policies.iter().filter(|(_, policy)| {
            filter.has_sid(policy.binding_sid) && filter.has_name(policy.name.as_deref())
        });
        let is_up = |view: &SrPolicyView| {
            view.reason.is_none()
                && view
                    .candidate_paths
                    .iter()
                    .flat_map(|path| &path.lists)
                    .all(|list| list.reason.is_none())
        };
        Self { sr_policies: filter.select(named.map(view), is_up) }
    }
}

impl SrPathView {
    fn of(
        router: &Router,
        path: &SrPath,
        SrPathStatus { status, lists }: SrPathStatus,
        pcep: Option<SrLspView>,
    ) -> Self {
        let list = |(list, status): (&SegmentList, ListStatus)| ListView {
            id: list.id,
            weight: list.weight,
            class: list.class.map(|class| class.number(&router.intent().node.classes)),
            color: list.way.policy.map(|id| id.color),
            segments: list.way.segments.iter().copied().map(SidView::from).collect(),
            reverse: list.is_reverse,
            opposite: list.opposites.iter().map(OppositeView::from).collect(),
            state: explicit_path_state(status.state),
            reason: status.reason.map(|reason| reason.to_string()),
            shares: status
                .shares
                .iter()
                .flat_map(|share| {
                    share.classes().map(|class| (class.to_string(), share.fraction()))
                })
                .collect(),
            paths: PathView::all_of(&status.paths),
        };
        let (state, reason) = candidate_path_state(status);
        Self {
            name: path.name.clone(),
            preference: path.preference,
            protocol_origin: path.id.protocol_origin,
            discriminator: path.id.discriminator,
            state,
            reason,
            pcep,
            lists: path.lists.iter().zip(lists).map(list).collect(),
        }
    }
}
