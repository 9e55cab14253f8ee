//! All of this router's VRFs, and putting what they want in force. It has no socket and no clock.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::{Duration, Instant};

use tracing::warn;
use treesid_bgp::{Nlri, Path, PathAttributes, Rib, RouteDistinguisher, RouteTarget};
use treesid_operator::{Throttle, printable};
use treesid_policy::model::{Change, Egress, Key, Service};
use treesid_policy::ownership::{Owner, Transaction};
use treesid_policy::{FieldStep, Router, ValidationError};
use treesid_protocol::NodeContext;

use crate::changes::{Changes, Context};
use crate::saved::Saved;
use crate::settings::{BgpSettings, MvpnSettings, VpnSettings};
use crate::tree_ids::TreeIds;
use crate::tunnels::{Tunnels, VpnName};
use crate::vrf::{Identity, Vrf};

/// The most streams of one VPN that are brought up to date between the control thread's other work.
const STREAMS_PER_PASS: usize = 512;
const REVIEW_INTERVAL: Duration = Duration::from_secs(1);

pub struct Vpns {
    pub vrfs: BTreeMap<VpnName, Vrf>,
    pub tunnels: Tunnels,
    pub saved: Saved,
    tree_ids: TreeIds,
    changes: Changes,
    next_review: Option<Instant>,
    log: Throttle,
}

impl Default for Vpns {
    fn default() -> Self {
        Self {
            vrfs: BTreeMap::new(),
            tunnels: Tunnels::default(),
            saved: Saved::default(),
            tree_ids: TreeIds::default(),
            changes: Changes::default(),
            next_review: None,
            log: Throttle::new(1),
        }
    }
}

/// Gives each VPN the number at the end of its route target, or else the next that is free.
fn identities(
    vpns: &[VpnSettings],
    bgp: &BgpSettings,
    address: IpAddr,
    Vpns { vrfs, saved, .. }: &Vpns,
) -> Vec<Identity> {
    let kept = |vpn: &VpnSettings| {
        let old =
            vrfs.values().map(|vrf| vrf.identity).find(|it| it.route_target == vpn.route_target);
        old.map(|it| it.number).or_else(|| saved.vrf(vpn.route_target).map(|it| it.number))
    };
    let mut used = BTreeSet::from_iter(vpns.iter().filter_map(kept));
    let rd_of = |number| RouteDistinguisher::from_address(bgp.router_id, number);
    let is_given = |number| vpns.iter().any(|vpn| vpn.route_distinguisher == Some(rd_of(number)));
    let identity = |vpn: &VpnSettings| {
        let preferred = match vpn.route_target {
            RouteTarget::TwoOctetAs(_, number) => number as u16,
            RouteTarget::Address(_, number) | RouteTarget::FourOctetAs(_, number) => number,
        };
        let suits = |number| vpn.route_distinguisher.is_some() || !is_given(number);
        let free =
            || (preferred.max(1)..=u16::MAX).chain(1..).find(|&it| suits(it) && used.insert(it));
        let number = kept(vpn).filter(|&it| suits(it)).or_else(free).unwrap_or(preferred);
        Identity {
            address,
            asn: bgp.asn,
            number,
            rd: vpn.route_distinguisher.unwrap_or(rd_of(number)),
            route_target: vpn.route_target,
            is_intra_as: bgp.neighbors.iter().all(|neighbor| neighbor.session.asn == bgp.asn),
        }
    };
    vpns.iter().map(identity).collect()
}

fn import(vrf: &mut Vrf, nlri: &Nlri, paths: &[Path], context: &mut Context) {
    let Some(target) = vrf.identity.import_target(nlri) else { return };
    let carries_it = |path: &&Path| path.attributes.route_targets().any(|other| other == target);
    vrf.import(nlri, Path::best(paths.iter().filter(carries_it)), context);
}

impl Vpns {
    fn with_context<'a>(
        &'a mut self,
        node: &'a mut NodeContext,
    ) -> (&'a mut BTreeMap<VpnName, Vrf>, Context<'a>) {
        let Self { vrfs, tunnels, saved, tree_ids, changes, .. } = self;
        (vrfs, Context { router: node.router, changes, tunnels, tree_ids, saved, now: node.now })
    }

    /// Takes new settings. A VPN that they leave as it was loses no packet.
    pub fn configure(
        &mut self,
        settings: &MvpnSettings,
        rib: Option<&Rib>,
        node: &mut NodeContext,
    ) {
        let address = node.router.intent().node.address;
        let identities =
            settings.bgp.iter().flat_map(|bgp| identities(&settings.vpns, bgp, address, self));
        let wanted = Vec::from_iter(settings.vpns.iter().zip(identities));
        // An interface that moves between VPNs is given up by one before the other takes it.
        let (vrfs, mut context) = self.with_context(node);
        for (name, mut vrf) in std::mem::take(vrfs) {
            let Some((new, _)) =
                wanted.iter().find(|(new, it)| new.name == name && it.is_same_vrf(vrf.identity))
            else {
                vrf.remove(&mut context);
                continue;
            };
            let mut kept = vrf.settings.clone();
            kept.interfaces.retain(|interface| new.interfaces.contains(interface));
            if kept != vrf.settings {
                vrf.reconfigure(kept, &context);
                vrf.update(&mut context, usize::MAX);
            }
            vrfs.insert(name, vrf);
        }
        // That frees the Tree-IDs for a VPN that has only been renamed.
        self.tunnels.mark_all_stale();
        self.submit(node);
        node.router.watch_routes_via(
            &settings.vpns.iter().flat_map(|vpn| &vpn.interfaces).copied().collect(),
        );
        let (vrfs, mut context) = self.with_context(node);
        for (settings, identity) in wanted {
            if let Some(vrf) = vrfs.get_mut(&settings.name) {
                vrf.identity = identity;
                vrf.reconfigure(settings.clone(), &context);
                continue;
            }
            let mut vrf = Vrf::new(settings.clone(), identity, &mut context);
            let restored = std::mem::take(&mut context.saved.routes);
            (restored.iter().map(|(nlri, paths)| (nlri, &paths[..])))
                .chain(rib.iter().flat_map(|rib| rib.iter()))
                .for_each(|(nlri, paths)| import(&mut vrf, nlri, paths, &mut context));
            context.saved.routes = restored;
            vrfs.insert(settings.name.clone(), vrf);
        }
        self.tunnels.mark_all_stale();
        self.saved.note_vrfs();
    }

    /// Has the next [`Self::update`] look again at all that rests on segments.
    pub fn review_now(&mut self, now: Instant) {
        self.next_review = Some(now);
    }

    /// Returns the route targets that some VRF imports.
    pub fn import_targets(&self) -> BTreeSet<RouteTarget> {
        self.vrfs.values().flat_map(|vrf| vrf.identity.import_targets()).collect()
    }

    /// Has each VRF import or forget the routes whose paths have changed.
    pub fn import(&mut self, changed: &[Nlri], rib: &Rib, node: &mut NodeContext) {
        let (vrfs, mut context) = self.with_context(node);
        for nlri in changed {
            context.saved.routes.remove(nlri);
            let paths = rib.paths(nlri);
            vrfs.values_mut().for_each(|vrf| import(vrf, nlri, paths, &mut context));
        }
    }

    /// Learns which policies and segments the last compilation may have changed.
    pub fn note_compilation(&mut self, router: &Router) {
        if self.vrfs.is_empty() {
            return;
        }
        for tree in router.recompiled_policies() {
            self.vrfs.values_mut().for_each(|vrf| vrf.note_policy(tree.tree_id()));
        }
        for segment in router.recompiled_segments() {
            for (name, route) in self.tunnels.routes_naming(segment.policy) {
                self.vrfs.get_mut(name).into_iter().for_each(|vrf| vrf.note_segment(route));
            }
        }
    }

    pub fn has_work(&self) -> bool {
        self.vrfs.values().any(Vrf::has_work)
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.vrfs.values().filter_map(Vrf::deadline).chain(self.next_review).min()
    }

    /// Does a bounded amount of what is stale. Returns the routes to announce and withdraw, in order.
    pub fn update(&mut self, node: &mut NodeContext) -> Vec<(Nlri, Option<PathAttributes>)> {
        if self.next_review.take_if(|due| node.now >= *due).is_some() {
            self.tunnels.review();
            self.vrfs.values_mut().for_each(|vrf| vrf.review(node.router));
        }
        let joins = node.router.take_changed_joins();
        let (vrfs, mut context) = self.with_context(node);
        for vrf in vrfs.values_mut() {
            joins.iter().for_each(|&(lan, group)| vrf.note_join(lan, group));
            vrf.update(&mut context, STREAMS_PER_PASS);
        }
        self.submit(node);
        if !self.tunnels.is_empty() {
            self.next_review.get_or_insert(node.now + REVIEW_INTERVAL);
        }
        std::mem::take(&mut self.changes.routes)
    }

    fn submit(&mut self, node: &mut NodeContext) {
        let egress_of = |name: &VpnName| {
            let VpnSettings { interfaces, live_live, .. } = &self.vrfs.get(name)?.settings;
            let egress = interfaces.iter().map(|&interface| Egress { interface, vlan: None });
            Some((egress.collect(), *live_live))
        };
        let services = self.tunnels.take_changes(node.router, node.now, egress_of);
        let policies = Vec::from_iter(std::mem::take(&mut self.changes.policies));
        let mut submit = |policies: &[_], services: &[(_, [Change; 2])]| {
            let mut transaction = Transaction::default();
            policies
                .iter()
                .cloned()
                .for_each(|(id, part)| transaction.set_policy(Owner::Mvpn, id, part));
            let changes = services.iter().flat_map(|(_, changes)| changes);
            changes.for_each(|change| transaction.push(Owner::Mvpn, change.clone()));
            node.submit(transaction).map(drop).map_err(|mut errors| errors.swap_remove(0).cause)
        };
        if policies.is_empty() && services.is_empty() || submit(&policies, &services).is_ok() {
            return;
        }
        // One tree that is refused must not hold up the others.
        for service in services.chunks(1) {
            if let Err(cause) = submit(&[], service) {
                self.tunnels.refuse(service[0].0, cause);
            }
        }
        let refusals =
            policies.chunks(1).filter_map(|policy| Some((policy[0].0, submit(policy, &[]).err()?)));
        for (id, cause) in Vec::from_iter(refusals) {
            if self.log.admits(node.now) {
                warn!(
                    event = "mvpn_policy_refused",
                    "policy {} of a multicast VPN is refused: {}",
                    id.0,
                    printable(&cause)
                );
            }
        }
    }

    /// Keeps the file from taking a VPN's Tree-ID, and lets it remove an interface that a VPN has had.
    pub fn prepare(
        &self,
        transaction: &mut Transaction,
        router: &Router,
    ) -> Result<(), ValidationError> {
        let is_in_file = |id| router.policy_parts(id, transaction).get(Owner::File).is_some();
        if let Some(id) = transaction.policies().find(|&id| self.tree_ids.has(id) && is_in_file(id))
        {
            return Err(ValidationError {
                key: Key::Policy(id),
                field: vec![FieldStep::Field("tree_id")],
                cause: format!("a multicast VPN has Tree-ID {}", id.0),
                cure: "use another tree_id".into(),
            });
        }
        let removed = BTreeSet::from_iter(transaction.items().filter_map(|change| {
            if let Change::Interface(name, None) = change { Some(*name) } else { None }
        }));
        let intent = router.intent();
        for (name, service) in intent.services.iter().take_while(|_| !removed.is_empty()) {
            let is_kept = |egress: &&Egress| !removed.contains(&egress.interface);
            if intent.is_vpn_service(name) && !service.egress.iter().all(|egress| is_kept(&egress))
            {
                let egress = service.egress.iter().filter(is_kept).copied().collect();
                transaction.push(
                    Owner::Mvpn,
                    Change::Service(name.clone(), Some(Service { egress, ..service.clone() })),
                );
            }
        }
        Ok(())
    }
}
