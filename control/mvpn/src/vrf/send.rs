//! A root's part in a stream: taking it in, and moving it to a selective tree (RFC 6514 11.3, 12.1).
//!
//! Each packet enters exactly one tree, and a leaf takes a stream from any tree of its upstream router.
//! So a move loses and doubles nothing, provided that the new tree reaches every leaf.

use std::net::IpAddr;
use std::time::Instant;

use treesid_bgp::{McastVpnRoute, Nlri, PathAttributes, PmsiTunnel, RouteKey, SPmsi};
use treesid_policy::model::{Flow, InterfaceName, TreeId};

use super::answers::is_waiting;
use super::discovery::can_be_leaf;
use super::upstream::Upstream;
use super::{SourceGroup, Stream, Vrf};
use crate::changes::Context;

#[derive(Default)]
pub struct Transmission {
    /// Whether another router has asked this one for the stream.
    pub is_joined: bool,
    /// The interface from which the stream is taken in.
    pub ingress: Option<InterfaceName>,
    pub selective: Option<Selective>,
}

pub struct Selective {
    pub tree_id: TreeId,
    pub leaves: Vec<IpAddr>,
    /// The leaves that the tree has yet to reach.
    pub waiting: Vec<IpAddr>,
    pub is_in_use: bool,
    reaches_all_leaves: bool,
    /// The switch delay runs from this time, at which the reach of the tree last changed.
    since: Instant,
    is_live_live: bool,
    /// The process before this one had it in use, and its segments have yet to be restored.
    resumes_in_use: bool,
    announced: Option<PmsiTunnel>,
}

impl SourceGroup {
    pub(super) fn flow_on(self, interface: InterfaceName) -> Flow {
        Flow { interface, vlan: None, source: Some(self.source), group: Some(self.group) }
    }
}

impl Vrf {
    pub(super) fn send(&mut self, key: SourceGroup, stream: &mut Stream, context: &mut Context) {
        let Stream { reception, transmission } = stream;
        transmission.is_joined =
            self.routes.range(Nlri::source_tree_joins(key.source, key.group)).next().is_some();
        let has_own_receivers = |interface| {
            reception.upstreams().any(|upstream| upstream == Upstream::Local(interface))
                && reception.lans.iter().any(|&lan| lan != interface)
        };
        let ingress = self
            .local_interface(key.source)
            .filter(|&it| transmission.is_joined || has_own_receivers(it));

        let wants_tree = transmission.is_joined && ingress.is_some();
        let may_keep = wants_tree && self.selective.len() <= self.settings.max_selective_trees;
        if let Some(selective) = transmission.selective.take_if(|_| !may_keep) {
            self.remove_selective(key, selective.tree_id, context);
        }
        self.over_limit.remove(&key);
        if wants_tree && transmission.selective.is_none() && self.settings.max_selective_trees > 0 {
            transmission.selective = self.add_selective(key, context);
        }
        if self.selective.len() < self.settings.max_selective_trees {
            self.stale.push_streams(self.over_limit.pop_first());
        }
        if let Some(selective) = &mut transmission.selective {
            self.update_selective(key, selective, context);
        }

        let in_use = transmission.selective.as_ref().filter(|selective| selective.is_in_use);
        let tree = self.identity.tree(in_use.map_or(self.discovery.tree_id, |it| it.tree_id));
        for interface in
            std::mem::replace(&mut transmission.ingress, ingress).into_iter().chain(ingress)
        {
            context
                .router
                .set_vpn_flow(key.flow_on(interface), (ingress == Some(interface)).then_some(tree));
        }
    }

    fn own_route(&self, key: SourceGroup) -> SPmsi {
        let (source, group) = (Some(key.source), Some(key.group));
        SPmsi { source, group, originator: self.identity.address, rd: self.identity.rd }
    }

    fn set_own_route(&self, key: SourceGroup, tunnel: Option<PmsiTunnel>, context: &mut Context) {
        let attributes = tunnel.map(|tunnel| PathAttributes {
            pmsi_tunnel: Some(tunnel),
            ..self.identity.attributes(self.identity.route_target)
        });
        context.changes.routes.push((
            Nlri::McastVpn(key.afi(), McastVpnRoute::SPmsi(self.own_route(key))),
            attributes,
        ));
    }

    fn add_selective(&mut self, key: SourceGroup, context: &mut Context) -> Option<Selective> {
        if self.selective.len() >= self.settings.max_selective_trees {
            self.over_limit.insert(key);
            return None;
        }
        let resumed = context.saved.take_selective(self.identity.route_target, key);
        let tree_id = match &resumed {
            Some(resumed) => context.tree_ids.take_from(resumed.tree_id, context.router.intent()),
            None => context.tree_ids.take_selective(context.router.intent()),
        };
        context.saved.note_tree(tree_id);
        self.selective.insert(tree_id, key);
        self.claim_tree(tree_id, context);
        Some(Selective {
            tree_id,
            leaves: Vec::new(),
            waiting: Vec::new(),
            is_in_use: false,
            reaches_all_leaves: false,
            since: context.now,
            is_live_live: false,
            resumes_in_use: resumed.is_some_and(|it| it.is_in_use),
            announced: None,
        })
    }

    fn remove_selective(&mut self, key: SourceGroup, id: TreeId, context: &mut Context) {
        self.selective.remove(&id);
        context.saved.note_tree(id);
        self.set_own_route(key, None, context);
        self.remove_tree(id, context);
    }

    fn update_selective(
        &mut self,
        key: SourceGroup,
        selective: &mut Selective,
        context: &mut Context,
    ) {
        let (id, now) = (selective.tree_id, context.now);
        let answers =
            self.routes.range(Nlri::leaf_routes(key.afi(), RouteKey::SPmsi(self.own_route(key))));
        let answers = answers.filter_map(|(nlri, path)| match nlri {
            Nlri::McastVpn(_, McastVpnRoute::Leaf(leaf)) => {
                Some((leaf.originator, is_waiting(path)))
            }
            _ => None,
        });
        let answers =
            answers.filter(|&(leaf, _)| can_be_leaf(leaf) && leaf != self.identity.address);
        let leaves = Vec::from_iter(answers.clone().map(|(leaf, _)| leaf));
        selective.waiting = answers.filter_map(|(leaf, waits)| waits.then_some(leaf)).collect();
        let is_live_live = self.settings.live_live.is_some();
        let was_live_live = std::mem::replace(&mut selective.is_live_live, is_live_live);
        if leaves != selective.leaves
            || selective.announced.is_none()
            || is_live_live != was_live_live
        {
            let name = format!("{} ({}, {})", self.settings.name, key.source, key.group);
            context.changes.set_policy(id, name, &leaves, is_live_live);
        }

        let is_active = self.note_active(id, context.router);
        let reaches_all_leaves = is_active && !leaves.is_empty() && selective.waiting.is_empty();
        let has_grown = leaves.iter().any(|leaf| selective.leaves.binary_search(leaf).is_err());
        if reaches_all_leaves != selective.reaches_all_leaves || has_grown && !selective.is_in_use {
            selective.since = now;
        }
        let due = selective.since + self.settings.switch_delay;
        let was_in_use = selective.is_in_use;
        selective.is_in_use = match (is_active, self.discovery.is_active) {
            (false, _) => false,
            _ if std::mem::take(&mut selective.resumes_in_use) => true,
            (true, false) => true,
            // Routers that have yet to answer get time to. One that the tree fails to reach needs the
            // inclusive tree again.
            (true, true) if now >= due => reaches_all_leaves,
            (true, true) => selective.is_in_use,
        };
        if selective.is_in_use != was_in_use {
            context.saved.note_tree(id);
        }
        self.timers
            .extend((selective.is_in_use != reaches_all_leaves && now < due).then_some((due, key)));
        (selective.leaves, selective.reaches_all_leaves) = (leaves, reaches_all_leaves);

        let tunnel = self.pmsi_tunnel(id, PmsiTunnel::LEAF_INFORMATION_REQUIRED);
        if selective.announced.is_none()
            || is_active && selective.announced.as_ref() != Some(&tunnel)
        {
            selective.announced = Some(tunnel.clone());
            self.set_own_route(key, Some(tunnel), context);
        }
    }
}
