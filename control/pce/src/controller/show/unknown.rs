//! The trees that routers have and the database lacks.

use std::collections::BTreeSet;
use std::net::IpAddr;

use treesid_pcep::codec::Operational;

use crate::controller::Controller;
use crate::controller::ownership::Ownership;
use crate::controller::reported::text;
use crate::views::{UnknownTreeView, UnknownTreesView};

impl Controller {
    pub fn unknown_trees(&self) -> UnknownTreesView {
        let views = self.policies.iter().filter_map(|(&key, policy)| {
            let reason = policy.runtime.unknown_reason.clone()?;
            Some(view(self.ownership(key)?, reason, policy.runtime.is_held))
        });
        UnknownTreesView { unknown_trees: views.collect() }
    }
}

fn view(ownership: Ownership, reason: String, is_held: bool) -> UnknownTreeView {
    let Ownership { key, record, reported, network } = ownership;
    let names = |nodes: BTreeSet<IpAddr>| nodes.into_iter().map(|node| network.graph.name_of(node));
    // Unless the policy is held, its other segments are known and in order.
    let segments = || {
        let all = reported.segments.iter();
        all.filter(|((_, cc_id), _)| is_held || !record.owns(*cc_id))
    };
    let leaves = segments().filter(|(_, seen)| seen.forwarding.is_leaf).map(|((node, _), _)| *node);
    let listed = reported.leaves.iter().copied().filter(|_| is_held);
    let active = reported.paths.values().find(|seen| is_held && seen.state == Operational::ACTIVE);
    let name = reported.paths.values().find_map(|seen| seen.membership.policy_name.as_ref());
    UnknownTreeView {
        root: network.graph.name_of(key.root),
        root_address: key.root,
        tree_id: key.tree_id,
        name: name.map(|name| text(&name.0)),
        reason,
        delegated: reported.is_delegated(),
        active_instance_id: active.map(|seen| seen.instance_id),
        leaves: names(leaves.chain(listed).collect()).collect(),
        nodes: names(segments().map(|((node, _), _)| *node).collect()).collect(),
    }
}
