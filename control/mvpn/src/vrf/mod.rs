//! One VPN on this router, with no socket and no clock.
//!
//! A route, a join or a timer only marks what it may affect as stale. [`Vrf::update`] then works out what
//! each stale stream needs, and changes what differs. So the order of events does not matter.

mod answers;
mod discovery;
mod identity;
mod receive;
mod send;
mod stale;
mod upstream;
mod view;

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Instant;

use treesid_bgp::{Afi, Nlri, Path, PathAttributes};
use treesid_engine::table::Encapsulation;
use treesid_engine::wire::{is_routable_group, is_routable_unicast};
use treesid_policy::Router;
use treesid_policy::model::{Egress, InterfaceName, TreeId};

use self::answers::Answers;
use self::discovery::Discovery;
pub use self::identity::Identity;
use self::receive::Reception;
use self::send::Transmission;
use self::stale::Stale;
pub use self::view::Viewer;
use crate::changes::Context;
use crate::settings::VpnSettings;
use crate::tunnels::TunnelId;

/// A customer's (S,G).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SourceGroup {
    pub source: IpAddr,
    pub group: IpAddr,
}

impl SourceGroup {
    /// Returns `None` unless a router could forward such packets.
    fn new(source: IpAddr, group: IpAddr) -> Option<Self> {
        let is_routable = is_routable_unicast(source) && is_routable_group(group);
        (is_routable && source.is_ipv4() == group.is_ipv4()).then_some(Self { source, group })
    }

    fn afi(self) -> Afi {
        Afi::of(self.group)
    }
}

/// What this router does for one (S,G): as a leaf, as the root, or as both.
#[derive(Default)]
struct Stream {
    reception: Reception,
    transmission: Transmission,
}

fn lan(interface: InterfaceName) -> Egress {
    Egress { interface, vlan: None }
}

pub struct Vrf {
    pub settings: VpnSettings,
    pub identity: Identity,
    /// The routes that this VRF has imported.
    routes: BTreeMap<Nlri, Arc<PathAttributes>>,
    /// The VPN-IP routes that are only kept while their neighbor restarts.
    retained: BTreeSet<Nlri>,
    /// The other routers whose inclusive trees ended here at the last review.
    reaching: Vec<IpAddr>,
    discovery: Discovery,
    streams: BTreeMap<SourceGroup, Stream>,
    /// The keys of `streams`, each with its group first.
    by_group: BTreeSet<(IpAddr, IpAddr)>,
    answers: Answers,
    /// The stream of each selective tree that is rooted here.
    selective: BTreeMap<TreeId, SourceGroup>,
    /// The streams that would have a selective tree, but for the limit.
    over_limit: BTreeSet<SourceGroup>,
    /// The data plane that the PCE last chose, which it is likely to choose again.
    dataplane: Encapsulation,
    stale: Stale,
    timers: BTreeSet<(Instant, SourceGroup)>,
}

impl Vrf {
    pub fn new(settings: VpnSettings, identity: Identity, context: &mut Context) -> Self {
        let intent = context.router.intent();
        let tree_id = match context.saved.vrf(identity.route_target) {
            Some(resumed) => context.tree_ids.take_from(resumed.inclusive_tree_id, intent),
            None => context.tree_ids.take_inclusive(identity.number, intent),
        };
        let mut vrf = Self {
            settings: settings.clone(),
            identity,
            routes: BTreeMap::new(),
            retained: BTreeSet::new(),
            reaching: Vec::new(),
            discovery: Discovery::new(tree_id),
            streams: BTreeMap::new(),
            by_group: BTreeSet::new(),
            answers: Answers::default(),
            selective: BTreeMap::new(),
            over_limit: BTreeSet::new(),
            dataplane: Encapsulation::Mpls,
            stale: Stale::default(),
            timers: BTreeSet::new(),
        };
        vrf.claim_tree(tree_id, context);
        vrf.reconfigure(settings, context);
        vrf
    }

    /// Takes settings that leave the identity as it is.
    pub fn reconfigure(&mut self, settings: VpnSettings, context: &Context) {
        self.settings = settings;
        for &interface in &self.settings.interfaces {
            self.stale
                .groups
                .extend(context.router.joined_on(lan(interface)).map(|(group, _)| group));
        }
        (self.stale.discovery, self.stale.prefixes, self.stale.all_streams) = (true, true, true);
    }

    /// Withdraws and removes all that the VRF has made.
    pub fn remove(mut self, context: &mut Context) {
        for nlri in Vec::from_iter(self.routes.keys().cloned()) {
            self.import(&nlri, None, context);
        }
        let settings = VpnSettings { interfaces: Vec::new(), ..self.settings.clone() };
        self.reconfigure(settings, context);
        self.update(context, usize::MAX);
        self.leave_vpn(context);
    }

    /// Takes the path that BGP now has for a route, or `None` if it has none for this VRF.
    pub fn import(&mut self, nlri: &Nlri, path: Option<&Path>, context: &mut Context) {
        if let Nlri::Vpn(route) = nlri {
            let has_changed = match path {
                Some(path) if path.is_stale => self.retained.insert(nlri.clone()),
                _ => self.retained.remove(nlri),
            };
            self.stale.sources.extend(has_changed.then_some(route.prefix));
        }
        let path = path.map(|path| &path.attributes);
        let old = match path {
            _ if self.routes.get(nlri) == path => return,
            Some(path) => self.routes.insert(nlri.clone(), Arc::clone(path)),
            None => self.routes.remove(nlri),
        };
        context.saved.note_route(nlri);
        if let Nlri::McastVpn(afi, route) = nlri
            && let Some(key) = route.route_key()
        {
            let (name, route) = (&self.settings.name, || Some(nlri.clone()));
            if let Some(Ok(id)) = old.map(|old| self.tunnel_of(&old)) {
                context.tunnels.release(id, name, route(), context.now);
            }
            if let Some(Ok(id)) = path.map(|path| self.tunnel_of(path)) {
                context.tunnels.claim(id, name, route());
            }
            self.answers.mark_stale(*afi, key);
        }
        self.mark_readers_of(nlri);
    }

    /// Makes a tree that is rooted here a tunnel of this VPN.
    fn claim_tree(&self, id: TreeId, context: &mut Context) {
        context.tunnels.claim(TunnelId::of_tree(self.identity.tree(id)), &self.settings.name, None);
    }

    /// Removes the policy of a tree that is rooted here, and frees its tunnel and its Tree-ID.
    fn remove_tree(&self, id: TreeId, context: &mut Context) {
        let tunnel = TunnelId::of_tree(self.identity.tree(id));
        context.changes.remove_policy(id);
        context.tunnels.release(tunnel, &self.settings.name, None, context.now);
        context.tree_ids.release(id);
    }

    fn tunnel_of(&self, attributes: &PathAttributes) -> Result<TunnelId, String> {
        match TunnelId::of_route(attributes)? {
            id if id.tree.root() == self.identity.address => {
                Err("it names a tree of this router".into())
            }
            id => Ok(id),
        }
    }

    /// Nothing announces that a segment has been removed, so what rests on segments is checked now and then.
    pub fn review(&mut self, router: &Router) {
        self.answers.mark_all_stale();
        let members = Afi::ALL.into_iter().flat_map(|afi| self.members(afi));
        let reaching = members.filter(|(_, path)| self.ends_here(path, router));
        let reaching = Vec::from_iter(reaching.map(|(address, _)| address));
        self.stale.all_streams |= reaching != self.reaching;
        self.reaching = reaching;
    }

    fn ends_here(&self, route: &PathAttributes, router: &Router) -> bool {
        self.tunnel_of(route).is_ok_and(|tunnel| tunnel.ends_here(router))
    }

    pub fn has_route(&self, nlri: &Nlri) -> bool {
        self.routes.contains_key(nlri)
    }

    pub fn imported(&self, nlri: &Nlri) -> Option<&Arc<PathAttributes>> {
        self.routes.get(nlri)
    }

    pub fn imported_routes(&self) -> impl Iterator<Item = &Nlri> {
        self.routes.keys()
    }

    pub fn inclusive_tree(&self) -> TreeId {
        self.discovery.tree_id
    }

    pub fn selective_trees(&self) -> impl Iterator<Item = TreeId> {
        self.selective.keys().copied()
    }

    /// Returns the stream of a selective tree that is rooted here, and whether it has moved to that tree.
    pub fn stream_on(&self, id: TreeId) -> Option<(SourceGroup, bool)> {
        let key = *self.selective.get(&id)?;
        Some((key, self.streams.get(&key)?.transmission.selective.as_ref()?.is_in_use))
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.timers.first().map(|(due, _)| *due)
    }

    pub fn has_work(&self) -> bool {
        !self.stale.is_empty() || self.answers.has_stale()
    }

    /// Brings at most `limit` stale streams up to date, and all else that is stale.
    pub fn update(&mut self, context: &mut Context, limit: usize) {
        if std::mem::take(&mut self.stale.discovery) {
            self.update_inclusive_tree(context);
        }
        self.update_prefixes(context);
        self.mark_due(context);
        for _ in 0..limit {
            let Some(key) = self.stale.pop_stream() else { break };
            self.update_stream(key, context);
        }
        self.update_answers(context);
    }

    fn update_stream(&mut self, key: SourceGroup, context: &mut Context) {
        let mut stream = self.streams.remove(&key).unwrap_or_default();
        self.receive(key, &mut stream.reception, context);
        self.send(key, &mut stream, context);
        if stream.reception.lans.is_empty() && !stream.transmission.is_joined {
            self.by_group.remove(&(key.group, key.source));
        } else {
            self.by_group.insert((key.group, key.source));
            self.streams.insert(key, stream);
        }
    }
}
