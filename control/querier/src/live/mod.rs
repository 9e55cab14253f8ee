//! The protocol that the control thread runs.

mod attachment;
mod log;
mod socket;

use std::collections::BTreeMap;
use std::io;
use std::os::fd::AsFd;
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::Result;
use tracing::warn;
use treesid_engine::live::Dataplane;
use treesid_management::views::{Filter, GroupsView};
use treesid_membership::Role;
use treesid_netlink::AddressTable;
use treesid_policy::Router;
use treesid_policy::model::InterfaceName;
use treesid_protocol::state::{Edits, Records};
use treesid_protocol::{NodeContext, Protocol, Readiness};

use self::attachment::Attachment;
use self::log::Log;
use crate::port::Port;
use crate::ports::Ports;
use crate::settings::MembershipSettings;
use crate::view::{FurtherReason, Viewer};

/// This holds an IP packet of any length behind an Ethernet header.
const BUFFER_LEN: usize = 14 + 40 + 65_535;

/// IGMP and MLD on a live node. With no membership and no ingress to join, it has no socket.
#[derive(Default)]
pub struct Querier {
    ports: Ports,
    attachments: BTreeMap<InterfaceName, Attachment>,
    addresses: Option<(AddressTable, Readiness)>,
    log: Log,
    buffer: Vec<u8>,
    has_new_settings: bool,
    has_address_events: bool,
    has_new_lans: bool,
}

impl Querier {
    /// Returns the view of `show groups`.
    pub fn view(
        &self,
        router: &Router,
        filter: &Filter,
        further_reason: FurtherReason,
    ) -> GroupsView {
        let socket_error =
            &|name| Some(self.attachments.get(&name)?.failure.as_ref()?.cause.clone());
        Viewer { router, filter, further_reason, socket_error, now: Instant::now() }
            .view(&self.ports)
    }

    /// Ends membership before the router stops, so that other routers take over at once. Returns
    /// whether any will, in which case the caller must publish, or both would deliver for a while.
    ///
    /// The ingress groups are not left, so that a restart does not cut their streams.
    pub fn hand_over(&mut self, router: &mut Router) -> bool {
        let has_successor =
            self.ports.lans_mut().fold(false, |any, lan| lan.end_membership() | any);
        self.transmit(Instant::now());
        has_successor && self.ports.report(router)
    }

    /// Returns whether the addresses may have changed.
    fn follow_addresses(&mut self) -> io::Result<bool> {
        let has_events = std::mem::take(&mut self.has_address_events);
        match &mut self.addresses {
            _ if self.ports.all.is_empty() => self.addresses = None,
            Some((table, readiness)) if has_events => {
                let is_drained = table.catch_up();
                readiness.consume(|| !matches!(is_drained, Ok(false)));
                return is_drained.map(|_| true);
            }
            Some(_) => {}
            None => {
                let table = AddressTable::open()?;
                let readiness = Readiness::of(table.as_fd())?;
                self.addresses = Some((table, readiness));
                return Ok(true);
            }
        }
        Ok(false)
    }

    fn transmit(&mut self, now: Instant) {
        for (name, port) in &mut self.ports.all {
            let mut socket = self.attachments.get_mut(name).and_then(|it| it.socket.as_mut());
            port.transmit(now, |frame| socket.as_mut().is_some_and(|socket| socket.send(frame)));
        }
    }
}

impl Protocol for Querier {
    type Settings = MembershipSettings;

    fn start(_: &Dataplane) -> Result<Self> {
        Ok(Self::default())
    }

    fn configure(&mut self, settings: &MembershipSettings, _: &Router) {
        self.ports.settings = settings.clone();
        self.has_new_settings = true;
    }

    fn poll(&mut self, cx: &mut Context, _: &Router) -> Poll<()> {
        let sockets = self.attachments.values_mut().filter_map(|it| it.socket.as_mut());
        let is_readable = sockets.fold(false, |any, socket| socket.poll(cx) | any);
        self.has_address_events =
            self.addresses.as_ref().is_some_and(|it| it.1.poll(cx).is_ready());
        let has_work = self.has_new_lans || self.ports.all.values().any(|port| port.has_backlog);
        if is_readable || self.has_address_events || has_work {
            Poll::Ready(())
        } else {
            Poll::Pending
        }
    }

    fn deadline(&self) -> Option<Instant> {
        let attachments = self.attachments.values().flat_map(|it| {
            [
                it.socket.as_ref().and_then(|it| it.paused_until),
                it.failure.as_ref().map(|it| it.retry_at),
            ]
        });
        self.ports.all.values().map(Port::deadline).chain(attachments).flatten().min()
    }

    /// A join is read and reported in one call, so it is in the very next tables.
    fn report(&mut self, router: &mut Router) {
        let now = Instant::now();
        for (name, port) in &mut self.ports.all {
            if let Some(socket) = self.attachments.get_mut(name).and_then(|it| it.socket.as_mut()) {
                self.buffer.resize(BUFFER_LEN, 0);
                socket.receive(port, &mut self.buffer, now);
            }
        }
        self.transmit(now);
        self.ports.report(router);
    }

    fn process(&mut self, node: &mut NodeContext) -> bool {
        // An `apply` may have taken a while since `node.now`, and the election's wait is short.
        let now = Instant::now();
        let mut is_stale = std::mem::take(&mut self.has_new_lans);
        if std::mem::take(&mut self.has_new_settings) || self.ports.is_stale(node.router) {
            self.ports.configure(node.router, now);
            self.ports.replace_ingress_joins(node.router);
            self.log.prune(&self.ports);
            is_stale = true;
        }
        is_stale |= self.follow_addresses().unwrap_or_else(|error| {
            warn!("cannot read the interfaces' addresses: {error}");
            self.addresses = None;
            false
        });
        self.attachments.retain(|name, _| self.ports.all.contains_key(name));
        let addresses = self.addresses.as_ref().map(|(table, _)| table);
        let mut has_changed = false;
        for (name, port) in &mut self.ports.all {
            let attachment = self.attachments.entry(*name).or_default();
            has_changed |=
                attachment.follow(port, node.links, addresses, node.router, is_stale, now);
        }
        if has_changed {
            self.transmit(Instant::now());
            self.ports.report(node.router);
        }
        self.log.update(&mut self.ports, now);
        has_changed
    }

    fn published(&mut self, router: &Router) {
        let changes = router.changed_ingress_joins().iter().copied();
        self.has_new_lans |= self.ports.change_ingress_joins(changes);
    }

    fn is_ready(&self) -> bool {
        !self.ports.lans().flat_map(|lan| &lan.instances).any(|it| it.role() == Role::Starting)
    }

    fn set_hitless(&mut self, is_hitless: bool) {
        self.ports.unsaved = is_hitless.then(|| self.ports.unsaved.take().unwrap_or_default());
    }

    fn save(&mut self, needs_all: bool) -> Edits {
        self.ports.save(needs_all)
    }

    /// The election then decides, before the router is ready, whether it delivers to them.
    fn resume(&mut self, records: &Records, node: &mut NodeContext) -> Result<()> {
        self.process(node);
        self.ports.restore(records, Instant::now())?;
        self.ports.report(node.router);
        Ok(())
    }

    fn polls_before_takeover(&self) -> bool {
        true
    }
}
