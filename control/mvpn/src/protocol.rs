//! The interface through which the control thread drives BGP and the VPNs.

use std::net::IpAddr;
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::Result;
use tokio::task::JoinHandle;
use treesid_bgp::Shutdown;
use treesid_engine::live::Dataplane;
use treesid_management::views::{BgpView, Filter, MvpnView};
use treesid_policy::model::Egress;
use treesid_policy::ownership::Transaction;
use treesid_policy::{Router, ValidationError};
use treesid_protocol::state::{Edits, Records};
use treesid_protocol::{NodeContext, Protocol};

use crate::peering::Peering;
use crate::settings::MvpnSettings;
use crate::vpns::Vpns;
use crate::vrf::Viewer;

/// The most changed routes that are imported between the control thread's other work.
const ROUTES_PER_PASS: usize = 1024;
/// VPN-IP routes need a label, but this router forwards no VPN's unicast. With Implicit NULL, such a packet
/// would arrive bare and enter the host's own routing. This one is the last, and least likely to be a SID.
const UNICAST_LABEL: u32 = (1 << 20) - 1;

/// For this many seconds peers keep a hitless router's routes, unless the file says otherwise.
const HITLESS_RESTART_SECONDS: u16 = 120;

/// The router's BGP speaker and its multicast VPNs.
#[derive(Default)]
pub struct Mvpn {
    peering: Option<Peering>,
    vpns: Vpns,
    /// The settings that the VPNs have yet to take, which they can do only while they may change the router.
    pending: Option<MvpnSettings>,
    /// It stays set, since a change of the Restart Time would reset the sessions.
    has_been_hitless: bool,
    /// The routes of the process before this one are dropped then, if some neighbor has not sent its own.
    restored_until: Option<Instant>,
}

impl Protocol for Mvpn {
    type Settings = MvpnSettings;

    fn start(_: &Dataplane) -> Result<Self> {
        Ok(Self::default())
    }

    fn configure(&mut self, settings: &MvpnSettings, router: &Router) {
        let (node, mut settings) = (router.intent().node.address, settings.clone());
        if let Some(bgp) = settings.bgp.as_mut().filter(|_| self.has_been_hitless) {
            bgp.restart_time.get_or_insert(HITLESS_RESTART_SECONDS);
        }
        match (&mut self.peering, &settings.bgp) {
            (Some(peering), Some(bgp)) => peering.configure(bgp, node),
            (None, Some(bgp)) => self.peering = Some(Peering::new(bgp, node, false)),
            (None, None) => return,
            (Some(peering), None) => {
                peering.speaker.stop(Shutdown::Cease("BGP is no longer configured"));
                self.peering = None;
            }
        }
        self.pending = Some(settings);
    }

    fn poll(&mut self, cx: &mut Context, _: &Router) -> Poll<()> {
        let has_bgp_work = self.peering.as_mut().is_some_and(|it| it.speaker.poll(cx).is_ready());
        if has_bgp_work || self.pending.is_some() || self.vpns.has_work() {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    fn deadline(&self) -> Option<Instant> {
        self.peering
            .iter()
            .filter_map(|it| it.speaker.deadline())
            .chain(self.vpns.deadline())
            .chain(self.restored_until)
            .min()
    }

    fn process(&mut self, node: &mut NodeContext) -> bool {
        if let Some(settings) = self.pending.take() {
            self.vpns.configure(&settings, self.peering.as_ref().map(|it| it.speaker.rib()), node);
            if let Some(peering) = &mut self.peering {
                peering.speaker.set_import_targets(self.vpns.import_targets());
            }
        } else if self.peering.is_none() && self.vpns.tunnels.is_empty() {
            // The record of joins would otherwise grow, once BGP has been removed.
            node.router.take_changed_joins();
            return false;
        }
        if let Some(peering) = &mut self.peering {
            peering.process(node.now);
            let mut changed = peering.speaker.take_changes(ROUTES_PER_PASS);
            if self
                .restored_until
                .take_if(|until| node.now >= *until || peering.has_all_routes())
                .is_some()
            {
                changed.extend(self.vpns.saved.routes.keys().cloned());
            }
            self.vpns.import(&changed, peering.speaker.rib(), node);
        }
        let routes = self.vpns.update(node);
        // They are sent at the next poll, so the tables are ready for whatever they bring.
        if let Some(Peering { speaker, .. }) = &mut self.peering {
            for (nlri, attributes) in routes {
                match attributes {
                    Some(attributes) => {
                        speaker.announce_with_label(nlri, UNICAST_LABEL, attributes)
                    }
                    None => speaker.withdraw(&nlri),
                }
            }
            if speaker.is_restarting() && !speaker.awaits_end_of_rib() && !self.vpns.has_work() {
                speaker.finish_restart();
            }
        }
        true
    }

    fn published(&mut self, router: &Router) {
        self.vpns.note_compilation(router);
    }

    fn prepare(
        &mut self,
        transaction: &mut Transaction,
        router: &Router,
    ) -> Result<(), ValidationError> {
        self.vpns.prepare(transaction, router)
    }

    fn stop(&mut self) -> Vec<JoinHandle<()>> {
        let shutdown = Shutdown::Cease("the router is stopping");
        self.peering.iter_mut().flat_map(|peering| peering.speaker.stop(shutdown)).collect()
    }

    fn is_ready(&self) -> bool {
        !self.vpns.has_work()
    }

    fn set_hitless(&mut self, is_hitless: bool) {
        self.has_been_hitless |= is_hitless;
        self.vpns.saved.set_hitless(is_hitless);
    }

    fn save(&mut self, needs_all: bool) -> Edits {
        self.vpns.saved.take_edits(&self.vpns.vrfs, needs_all)
    }

    /// It makes the VPNs' policies again, which must exist before the PCC can restore their paths.
    fn resume(&mut self, records: &Records, node: &mut NodeContext) -> Result<()> {
        let Some(bgp) = self.pending.as_mut().and_then(|it| it.bgp.as_mut()) else { return Ok(()) };
        // Without a Restart Time the peers would drop our routes, even if only the last process was hitless.
        bgp.restart_time.get_or_insert(HITLESS_RESTART_SECONDS);
        self.has_been_hitless = true;
        // The speaker that it replaces has not been polled, but may hold the port.
        self.peering = None;
        let peering =
            self.peering.insert(Peering::new(bgp, node.router.intent().node.address, true));
        let deferral = peering.speaker.config().graceful_restart.selection_deferral_time;
        self.restored_until = Some(node.now + deferral);
        self.vpns.saved.load(records)?;
        while self.pending.is_some() || self.vpns.has_work() {
            self.process(node);
        }
        self.vpns.saved.forget_unclaimed();
        self.vpns.review_now(node.now);
        Ok(())
    }

    fn stop_for_restart(&mut self) -> Vec<JoinHandle<()>> {
        self.peering
            .iter_mut()
            .flat_map(|peering| peering.speaker.stop(Shutdown::Restart))
            .collect()
    }
}

impl Mvpn {
    /// Returns the sessions and routes for `treesid show bgp`.
    pub fn bgp_view(&self, filter: &Filter) -> BgpView {
        let importers = |nlri: &_| {
            self.vpns
                .vrfs
                .iter()
                .filter(|(_, vrf)| vrf.has_route(nlri))
                .map(|(name, _)| name.to_string())
                .collect()
        };
        self.peering.as_ref().map(|peering| peering.view(filter, importers)).unwrap_or_default()
    }

    /// Returns the VPNs, with their routers, trees and streams, for `treesid show mvpn`.
    pub fn view(&self, router: &Router, filter: &Filter) -> MvpnView {
        let viewers = self.viewers(router).filter(|viewer| viewer.matches(filter));
        let vpns = viewers.map(|viewer| viewer.view(filter));
        let is_listed = |vpn: &_| !filter.down || Viewer::has_fault(vpn);
        MvpnView { vpns: vpns.filter(is_listed).collect() }
    }

    /// Returns why the VPN of `lan`, if it has one, does not deliver a joined group there. `source` is
    /// `None` for a join of any source.
    pub fn why_undelivered(
        &self,
        router: &Router,
        lan: Egress,
        source: Option<IpAddr>,
        group: IpAddr,
    ) -> Option<String> {
        self.viewer_of(router, lan)?.why_undelivered(source, group)
    }

    /// Says what the VPN of `lan`, if it has one, does about a source's packets that arrive there.
    pub fn describe_arrival(
        &self,
        router: &Router,
        lan: Egress,
        source: IpAddr,
        group: IpAddr,
    ) -> Option<String> {
        Some(self.viewer_of(router, lan)?.describe_arrival(lan.interface, source, group))
    }

    fn viewer_of<'a>(&'a self, router: &'a Router, lan: Egress) -> Option<Viewer<'a>> {
        let has_it = |viewer: &Viewer| {
            lan.vlan.is_none() && viewer.vrf.settings.interfaces.contains(&lan.interface)
        };
        self.viewers(router).find(has_it)
    }

    fn viewers<'a>(&'a self, router: &'a Router) -> impl Iterator<Item = Viewer<'a>> {
        let (tunnels, peering) = (&self.vpns.tunnels, self.peering.as_ref());
        self.vpns.vrfs.values().map(move |vrf| Viewer { vrf, router, tunnels, peering })
    }
}
