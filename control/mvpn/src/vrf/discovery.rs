//! What this router tells every other of the VPN: that it is there, its inclusive tree, and the prefixes
//! of its sources (RFC 6514 7 and 9.1, RFC 10018 3.2.2).

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use ipnet::IpNet;
use treesid_bgp::{
    Afi, ExtendedCommunity, IntraAsIPmsi, McastVpnRoute, Nlri, PathAttributes, PmsiTunnel, Tunnel,
};
use treesid_engine::table::Encapsulation;
use treesid_engine::wire::is_routable_unicast;
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, TreeId};

use super::{Vrf, lan};
use crate::changes::Context;

/// The most of the kernel's routes out of one interface that are announced.
const MAX_ROUTES: usize = 1000;
/// The LOCAL_PREF of the sources' prefixes. It is below the usual 100, so that unicast prefers any router
/// that can forward it.
const SOURCE_LOCAL_PREF: u32 = 10;
/// The prefixes have this LOCAL_PREF while the inclusive tree is down, so that leaves prefer another root.
pub const NO_TREE_LOCAL_PREF: u32 = 0;

pub struct Discovery {
    pub tree_id: TreeId,
    /// The leaves of the inclusive tree's policy, or `None` if there is no policy.
    pub leaves: Option<Vec<IpAddr>>,
    pub is_active: bool,
    is_live_live: bool,
    announced: Option<PathAttributes>,
    /// The prefixes that are announced, each with the interface that its sources are behind.
    pub prefixes: BTreeMap<IpNet, InterfaceName>,
    /// The own prefixes of each interface that was up when `prefixes` was made.
    subnets: Vec<Option<Vec<IpNet>>>,
    local_pref: u32,
}

impl Discovery {
    pub fn new(tree_id: TreeId) -> Self {
        Self {
            tree_id,
            leaves: None,
            is_active: false,
            is_live_live: false,
            announced: None,
            prefixes: BTreeMap::new(),
            subnets: Vec::new(),
            local_pref: NO_TREE_LOCAL_PREF,
        }
    }
}

fn subnets_of(router: &Router, interface: InterfaceName) -> Option<&[IpNet]> {
    router.link(interface).filter(|link| link.up).map(|_| router.local_sources(lan(interface)))
}

/// A default route says nothing of where sources are, and nor do the routes into the SR domain.
fn routed_prefixes(router: &Router, interface: InterfaceName) -> impl Iterator<Item = IpNet> {
    let is_edge = router.intent().interfaces.get(&interface).is_some_and(|it| !it.sr);
    let routes = router.routes_via(interface).take_while(move |_| is_edge);
    routes.filter(|prefix| is_routable_unicast(prefix.network()))
}

impl Vrf {
    /// Returns the other routers' Intra-AS I-PMSI routes.
    pub(super) fn members(&self, afi: Afi) -> impl Iterator<Item = (IpAddr, &PathAttributes)> {
        self.routes.range(Nlri::intra_as_i_pmsi_routes(afi)).filter_map(|(nlri, path)| match nlri {
            Nlri::McastVpn(_, McastVpnRoute::IntraAsIPmsi(route)) => {
                Some((route.originator, &**path))
            }
            _ => None,
        })
    }

    pub(super) fn why_prefixes_are_left_out(&self, router: &Router) -> Option<String> {
        let has_too_many = |name: &&_| routed_prefixes(router, **name).nth(MAX_ROUTES).is_some();
        let name = self.settings.interfaces.iter().find(has_too_many)?;
        Some(format!(
            "only {MAX_ROUTES} of the routes out of {name} are announced; list the senders in its `sources`"
        ))
    }

    fn own_routes(&self) -> [Nlri; 2] {
        let route = IntraAsIPmsi { originator: self.identity.address, rd: self.identity.rd };
        Afi::ALL.map(|afi| Nlri::McastVpn(afi, McastVpnRoute::IntraAsIPmsi(route)))
    }

    /// Returns whether a tree of this router has an active path, and notes the data plane that it has.
    pub(super) fn note_active(&mut self, id: TreeId, router: &Router) -> bool {
        let segment = router.active_segment(id).and_then(|id| router.intent().segments.get(&id));
        self.dataplane = segment.map_or(self.dataplane, |segment| segment.sid.encapsulation());
        segment.is_some()
    }

    pub(super) fn pmsi_tunnel(&self, TreeId(tree_id): TreeId, flags: u8) -> PmsiTunnel {
        let root = self.identity.address;
        let tunnel = match self.dataplane {
            Encapsulation::Mpls => Tunnel::SrMplsP2mp { root, tree_id },
            Encapsulation::Srv6 => Tunnel::Srv6P2mp { root, tree_id },
        };
        PmsiTunnel { flags, label: 0, tunnel }
    }

    pub(super) fn update_inclusive_tree(&mut self, context: &mut Context) {
        let id = self.discovery.tree_id;
        let members =
            Afi::ALL.into_iter().flat_map(|afi| self.members(afi)).map(|(address, _)| address);
        let members = BTreeSet::from_iter(members.filter(|&address| can_be_leaf(address)));
        let leaves = self.settings.inclusive.then(|| Vec::from_iter(members));
        let is_live_live = self.settings.live_live.is_some();
        let was_live_live = std::mem::replace(&mut self.discovery.is_live_live, is_live_live);
        if leaves != self.discovery.leaves || leaves.is_some() && is_live_live != was_live_live {
            match &leaves {
                Some(leaves) => context.changes.set_policy(
                    id,
                    self.settings.name.to_string(),
                    leaves,
                    is_live_live,
                ),
                None => context.changes.remove_policy(id),
            }
        }
        let is_active = leaves.is_some() && self.note_active(id, context.router);
        self.stale.all_streams |= is_active != self.discovery.is_active;
        self.stale.prefixes |= is_active != self.discovery.is_active;
        let attributes = PathAttributes {
            pmsi_tunnel: leaves.as_ref().map(|_| self.pmsi_tunnel(id, 0)),
            ..self.identity.intra_as_attributes(self.identity.route_target)
        };
        if self.discovery.announced.as_ref() != Some(&attributes) {
            context
                .changes
                .routes
                .extend(self.own_routes().map(|nlri| (nlri, Some(attributes.clone()))));
        }
        let discovery = &mut self.discovery;
        (discovery.leaves, discovery.is_active, discovery.announced) =
            (leaves, is_active, Some(attributes));
    }

    pub(super) fn leave_vpn(&mut self, context: &mut Context) {
        let id = self.discovery.tree_id;
        context.changes.routes.extend(self.own_routes().map(|nlri| (nlri, None)));
        self.remove_tree(id, context);
    }

    pub(super) fn update_prefixes(&mut self, context: &mut Context) {
        let interfaces = &self.settings.interfaces;
        let rerouted =
            interfaces.iter().filter(|&&name| context.router.take_route_change(name)).count();
        let router = &*context.router;
        let subnets = || interfaces.iter().map(|&name| subnets_of(router, name));
        let is_same = subnets().eq(self.discovery.subnets.iter().map(Option::as_deref));
        if !std::mem::take(&mut self.stale.prefixes) && rerouted == 0 && is_same {
            return;
        }
        let up = || interfaces.iter().filter_map(|&name| Some((name, subnets_of(router, name)?)));
        let routed = up().flat_map(|(name, _)| {
            routed_prefixes(router, name).take(MAX_ROUTES).map(move |it| (it, name))
        });
        let own = up().flat_map(|(name, subnets)| subnets.iter().map(move |it| (it.trunc(), name)));
        let new = BTreeMap::from_iter(routed.chain(own));
        let old = std::mem::replace(&mut self.discovery.prefixes, new.clone());
        self.discovery.subnets = subnets().map(|subnets| subnets.map(Vec::from)).collect();

        let identity = self.identity;
        let attributes = identity.attributes(identity.route_target).with(identity.route_import());
        let attributes = attributes.with(ExtendedCommunity::SourceAs(identity.asn));
        let has_tree = self.discovery.is_active || !self.settings.inclusive;
        let local_pref = if has_tree { SOURCE_LOCAL_PREF } else { NO_TREE_LOCAL_PREF };
        let attributes = PathAttributes { local_pref: Some(local_pref), ..attributes };
        let has_new_pref =
            std::mem::replace(&mut self.discovery.local_pref, local_pref) != local_pref;
        let has_changed = |prefix: &&IpNet| has_new_pref || old.get(prefix) != new.get(prefix);
        for prefix in BTreeSet::from_iter(old.keys().chain(new.keys()).filter(has_changed)) {
            self.stale.sources.insert(*prefix);
            let attributes = new.contains_key(prefix).then(|| attributes.clone());
            context.changes.routes.push((Nlri::vpn(identity.rd, *prefix), attributes));
        }
    }
}

pub(super) fn can_be_leaf(address: IpAddr) -> bool {
    !address.is_unspecified() && !address.is_multicast()
}
