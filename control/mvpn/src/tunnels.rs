//! Which VPN each provider tunnel belongs to, and the service that joins the two.
//!
//! A service is made as soon as a route names the tunnel, so it is there before the tree's first packet.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;
use std::time::{Duration, Instant};

use treesid_bgp::{Nlri, PathAttributes, Tunnel};
use treesid_policy::Router;
use treesid_policy::model::{
    Change, Egress, Label, Payload, PolicyId, Service, ServiceName, ServiceOptions, Sid, TreeId,
    Window,
};

/// The longest that a service outlasts its routes, for the packets that the tree still brings.
const MAX_LINGER: Duration = Duration::from_secs(60);

pub type VpnName = Arc<str>;

/// A tree, and the label by which it tells apart the VPNs that share it (RFC 10018 3.2.1.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct TunnelId {
    pub tree: PolicyId,
    pub label: Option<Label>,
}

impl TunnelId {
    pub fn of_tree(tree: PolicyId) -> Self {
        Self { tree, label: None }
    }

    /// Reads a route's PMSI Tunnel attribute. The error says why this router cannot be a leaf of it.
    pub fn of_route(attributes: &PathAttributes) -> Result<Self, String> {
        let pmsi = attributes.pmsi_tunnel.as_ref().ok_or("it names no tunnel")?;
        let (root, tree_id) = match pmsi.tunnel {
            Tunnel::Srv6P2mp { .. } if pmsi.label != 0 => {
                return Err("its SRv6 tree is shared by several VPNs".into());
            }
            Tunnel::SrMplsP2mp { root, tree_id } | Tunnel::Srv6P2mp { root, tree_id } => {
                (root, tree_id)
            }
            Tunnel::NoInformation => return Err("it names no tunnel".into()),
            ref other => return Err(format!("its tunnel is not an SR P2MP tree, but {other}")),
        };
        let label = Label::new(pmsi.label).filter(|_| pmsi.label != 0);
        if root.is_unspecified() || label.is_some_and(|label| label < Label::FIRST_UNRESERVED) {
            return Err("its tunnel has no root, or a reserved label".into());
        }
        Ok(Self { tree: PolicyId::new(root, TreeId(tree_id)), label })
    }

    pub fn service_name(self) -> ServiceName {
        let label = self.label.map_or(String::new(), |label| format!(" label {label}"));
        format!("mvpn tunnel {}{label}", self.tree).into()
    }

    /// Returns whether a PCE has made this router a leaf of the tree.
    pub fn ends_here(self, router: &Router) -> bool {
        router.intent().segments_of(self.tree).any(|(_, segment)| segment.leaf)
    }
}

#[derive(Default)]
struct Entry {
    /// The routes that name the tunnel, by their VPN. A tunnel of this router's own has `None`.
    claims: BTreeSet<(VpnName, Option<Nlri>)>,
    /// The last VPN that had the tunnel, and when it released it.
    former: Option<(VpnName, Instant)>,
    refusal: Option<String>,
}

impl Entry {
    /// A tunnel that two VPNs claim is neither's, since its packets could be either's.
    fn owner(&self) -> Option<&VpnName> {
        match self.claims.first().zip(self.claims.last()) {
            Some(((first, _), (last, _))) => (first == last).then_some(first),
            None => self.former.as_ref().map(|(name, _)| name),
        }
    }
}

#[derive(Default)]
pub struct Tunnels {
    entries: BTreeMap<TunnelId, Entry>,
    /// The tunnels whose services may be wrong.
    stale: BTreeSet<TunnelId>,
}

impl Tunnels {
    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn claim(&mut self, id: TunnelId, vpn: &VpnName, route: Option<Nlri>) {
        let entry = self.entries.entry(id).or_default();
        entry.claims.insert((vpn.clone(), route));
        entry.former = None;
        self.stale.insert(id);
    }

    pub fn release(&mut self, id: TunnelId, vpn: &VpnName, route: Option<Nlri>, now: Instant) {
        let Some(entry) = self.entries.get_mut(&id) else { return };
        entry.claims.remove(&(vpn.clone(), route));
        entry.former = entry.claims.is_empty().then(|| (vpn.clone(), now));
        self.stale.insert(id);
    }

    /// Returns the routes of other routers that name `tree`.
    pub fn routes_naming(&self, tree: PolicyId) -> impl Iterator<Item = (&VpnName, &Nlri)> {
        let of_tree = self
            .entries
            .range(TunnelId::of_tree(tree)..)
            .take_while(move |(id, _)| id.tree == tree);
        let claims = of_tree.flat_map(|(_, entry)| &entry.claims);
        claims.filter_map(|(vpn, route)| Some((vpn, route.as_ref()?)))
    }

    /// Returns the tunnels that are `vpn`'s.
    pub fn of(&self, vpn: &VpnName) -> impl Iterator<Item = TunnelId> {
        self.entries.iter().filter(move |(_, it)| it.owner() == Some(vpn)).map(|(id, _)| *id)
    }

    /// Returns why a tunnel has no service, if it has none.
    pub fn why_unusable(&self, id: TunnelId) -> Option<String> {
        let entry = self.entries.get(&id)?;
        let shared =
            || format!("routes of several VPNs name tree {}, so none takes its packets", id.tree);
        entry.owner().is_none().then(shared).or(entry.refusal.clone())
    }

    pub fn refuse(&mut self, id: TunnelId, cause: String) {
        self.entries.entry(id).and_modify(|entry| entry.refusal = Some(cause));
    }

    pub fn mark_all_stale(&mut self) {
        self.stale.extend(self.entries.keys());
    }

    /// Marks the tunnels that time may have changed: those that linger, and those that were refused.
    pub fn review(&mut self) {
        let waiting =
            self.entries.iter().filter(|(_, it)| it.former.is_some() || it.refusal.is_some());
        self.stale.extend(waiting.map(|(id, _)| id));
    }

    /// Returns the changes to each stale tunnel's service. `egress_of` gives a VPN's interfaces, and
    /// its window if it is live-live.
    pub fn take_changes(
        &mut self,
        router: &Router,
        now: Instant,
        egress_of: impl Fn(&VpnName) -> Option<(Vec<Egress>, Option<Window>)>,
    ) -> Vec<(TunnelId, [Change; 2])> {
        let (intent, mut changes) = (router.intent(), Vec::new());
        for id in std::mem::take(&mut self.stale) {
            // A later VPN of the same name must not inherit the tunnel.
            let is_over = |(vpn, since): &(_, Instant)| {
                now > *since + MAX_LINGER || !id.ends_here(router) || egress_of(vpn).is_none()
            };
            let Some(entry) = self.entries.get_mut(&id) else { continue };
            entry.refusal = None;
            let has_ended = entry.former.as_ref().is_some_and(is_over);
            let (egress, window) =
                entry.owner().filter(|_| !has_ended).and_then(&egress_of).unzip();
            // A tunnel with a label is another vendor's, whose packets have no sequence numbers.
            let window = window.flatten().filter(|_| id.label.is_none());
            if has_ended {
                self.entries.remove(&id);
            }
            let is_own = id.tree.root() == intent.node.address;
            let service = egress.map(|egress| Service {
                tree: id.tree,
                payload: Payload::Ip,
                context: id.label.map(Sid::Label),
                php: false,
                uniform_ttl: false,
                ingress: Vec::new(),
                // With one interface, a root has nobody to deliver to but the source's own LAN.
                egress: if is_own && egress.len() == 1 { Vec::new() } else { egress },
            });
            let name = id.service_name();
            if intent.services.get(&name) != service.as_ref() || intent.live_live(&name) != window {
                let mut options = ServiceOptions::default();
                (options.is_vpn, options.live_live) = (true, window);
                let options =
                    Change::ServiceOptions(name.clone(), service.as_ref().map(|_| options));
                changes.push((id, [Change::Service(name, service), options]));
            }
        }
        changes
    }
}
