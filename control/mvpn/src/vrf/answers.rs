//! The Leaf A-D routes by which this router asks to be a leaf of selective trees (RFC 6514 9.2.3.4.1).
//!
//! Such a route has a LOCAL_PREF of 0 until the tree's segment is here. Only this router originates it, so
//! that changes no choice of path, and it tells a treesid root not to rely on the tree yet.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use treesid_bgp::{Afi, Leaf, McastVpnRoute, Nlri, PathAttributes, RouteKey, RouteTarget};
use treesid_policy::Router;

use super::Vrf;
use super::upstream::names_tunnel;
use crate::changes::Context;

const WAITING_LOCAL_PREF: u32 = 0;

/// Returns whether the originator of a Leaf A-D route says that the tree has yet to reach it.
pub fn is_waiting(answer: &PathAttributes) -> bool {
    answer.local_pref == Some(WAITING_LOCAL_PREF)
}

#[derive(Default)]
struct Answer {
    /// The number of streams that need it. There are several for a route with a wildcard.
    users: usize,
    /// The next hop that it was sent to, and whether it said that the tree is here.
    announced: Option<(IpAddr, bool)>,
}

#[derive(Default)]
pub struct Answers {
    all: BTreeMap<(Afi, RouteKey), Answer>,
    stale: BTreeSet<(Afi, RouteKey)>,
}

impl Answers {
    pub fn add_user(&mut self, afi: Afi, route: RouteKey) {
        self.all.entry((afi, route)).or_default().users += 1;
        self.stale.insert((afi, route));
    }

    pub fn remove_user(&mut self, afi: Afi, route: RouteKey) {
        self.all.entry((afi, route)).and_modify(|answer| answer.users -= 1);
        self.stale.insert((afi, route));
    }

    pub fn mark_stale(&mut self, afi: Afi, route: RouteKey) {
        self.stale.extend(self.all.contains_key(&(afi, route)).then_some((afi, route)));
    }

    pub fn mark_all_stale(&mut self) {
        self.stale.extend(self.all.keys());
    }

    pub fn has_stale(&self) -> bool {
        !self.stale.is_empty()
    }
}

impl Vrf {
    /// Learns that this router may have become a leaf of the tree that `route` names.
    pub fn note_segment(&mut self, route: &Nlri) {
        if let Nlri::McastVpn(afi, McastVpnRoute::SPmsi(route)) = *route {
            self.answers.mark_stale(afi, RouteKey::SPmsi(route));
        }
    }

    fn wanted_answer(&self, afi: Afi, key: RouteKey, router: &Router) -> Option<(IpAddr, bool)> {
        let path = self.routes.get(&Nlri::McastVpn(afi, key.into()))?;
        path.pmsi_tunnel.as_ref().filter(|tunnel| tunnel.requires_leaf_information())?;
        // A route that names no tunnel only asks who receives, so there is no tree to wait for.
        let is_here = !names_tunnel(path) || self.tunnel_of(path).ok()?.ends_here(router);
        Some((path.next_hop, is_here))
    }

    pub(super) fn update_answers(&mut self, context: &mut Context) {
        for (afi, key) in std::mem::take(&mut self.answers.stale) {
            let Some(Answer { users, announced }) = self.answers.all.remove(&(afi, key)) else {
                continue;
            };
            let wanted = self.wanted_answer(afi, key, context.router).filter(|_| users > 0);
            if wanted != announced {
                let attributes = wanted.map(|(next_hop, is_here)| PathAttributes {
                    local_pref: (!is_here).then_some(WAITING_LOCAL_PREF),
                    ..self.identity.intra_as_attributes(RouteTarget::Address(next_hop, 0))
                });
                let leaf = Leaf { key, originator: self.identity.address };
                context
                    .changes
                    .routes
                    .push((Nlri::McastVpn(afi, McastVpnRoute::Leaf(leaf)), attributes));
            }
            if users > 0 {
                self.answers.all.insert((afi, key), Answer { users, announced: wanted });
            }
        }
    }
}
