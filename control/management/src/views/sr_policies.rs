//! `show sr-policies`.

use std::collections::BTreeMap;
use std::net::{IpAddr, SocketAddr};

use serde::{Deserialize, Serialize};
use treesid_policy::Router;
use treesid_policy::model::{PathId, SegmentList, SrPath, SrPolicy, SrPolicyId};
use treesid_policy::status::{ListStatus, PathStatus, SrPathStatus};

use super::common::{SidView, up_unless};
use super::filter::Filter;
use super::paths::{OppositeView, PathView, candidate_path_state, explicit_path_state};

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrPoliciesView {
    pub sr_policies: Vec<SrPolicyView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrPolicyView {
    pub color: u32,
    pub endpoint: IpAddr,
    pub name: Option<String>,
    pub binding_sid: Option<SidView>,
    /// `up` if it has an active path, or `down`.
    pub state: String,
    pub reason: Option<String>,
    pub candidate_paths: Vec<SrPathView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrPathView {
    pub name: Option<String>,
    pub preference: u32,
    pub protocol_origin: u8,
    pub discriminator: u32,
    /// `active`, `standby` or `invalid`.
    pub state: String,
    pub reason: Option<String>,
    pub pcep: Option<SrLspView>,
    pub lists: Vec<ListView>,
}

/// How PCEs know a candidate path.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SrLspView {
    pub plsp_id: u32,
    pub name: String,
    pub delegated_to: Option<SocketAddr>,
    /// Its own MULTIPATH-CAP, if it has one: the number of paths, and the capabilities.
    pub multipaths: Option<u16>,
    pub multipath_capabilities: Vec<String>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ListView {
    pub id: u32,
    pub weight: u32,
    pub class: Option<u8>,
    /// Of the policy that it stands for, in a composite path.
    pub color: Option<u32>,
    pub segments: Vec<SidView>,
    pub reverse: bool,
    pub opposite: Vec<OppositeView>,
    /// `active`, `standby` or `down`.
    pub state: String,
    pub reason: Option<String>,
    /// For each forwarding class that it has a part in, that part of its path's flows.
    pub shares: BTreeMap<String, f64>,
    pub paths: Vec<PathView>,
}

impl SrPoliciesView {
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
