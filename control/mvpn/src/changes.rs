//! What one pass over the VPNs asks of BGP and of the router.

use std::collections::BTreeMap;
use std::net::IpAddr;
use std::time::Instant;

use treesid_bgp::{Nlri, PathAttributes};
use treesid_policy::Router;
use treesid_policy::model::{CandidatePath, PathId, Policy, TreeId};
use treesid_policy::ownership::PolicyPart;

use crate::saved::Saved;
use crate::tree_ids::TreeIds;
use crate::tunnels::Tunnels;

#[derive(Default)]
pub struct Changes {
    /// The routes to announce, or with `None` to withdraw, in this order.
    pub routes: Vec<(Nlri, Option<PathAttributes>)>,
    pub policies: BTreeMap<TreeId, Option<PolicyPart>>,
}

impl Changes {
    /// Sets a policy whose candidate paths have no instance, so that the PCC delegates them.
    pub fn set_policy(&mut self, id: TreeId, name: String, leaves: &[IpAddr], is_live_live: bool) {
        // The controller keeps a path of this name disjoint from the other.
        let second = is_live_live.then(|| CandidatePath {
            name: Some("live-live".into()),
            preference: CandidatePath::DEFAULT_PREFERENCE / 2,
            ..CandidatePath::unbound(PathId::configured(2))
        });
        let part = PolicyPart {
            name: Some(name),
            ttl: Some(Policy::DEFAULT_TTL),
            leaves: leaves.iter().copied().take(Policy::MAX_LEAVES).collect(),
            candidate_paths: [CandidatePath::unbound(PathId::configured(1))]
                .into_iter()
                .chain(second)
                .collect(),
            ..PolicyPart::default()
        };
        self.policies.insert(id, Some(part));
    }

    pub fn remove_policy(&mut self, id: TreeId) {
        self.policies.insert(id, None);
    }
}

/// What a VRF may use while it works.
pub struct Context<'a> {
    pub router: &'a mut Router,
    pub changes: &'a mut Changes,
    pub tunnels: &'a mut Tunnels,
    pub tree_ids: &'a mut TreeIds,
    pub saved: &'a mut Saved,
    pub now: Instant,
}
