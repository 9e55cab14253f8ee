//! Compiling the table entries of a service: its ingress, its flows and its deliveries.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr};

use foldhash::HashSet;
use treesid_engine::table::{Delivery, Fanout, FlowKey, Ingress, Output, ServiceSlot};

use super::Compiler;
use super::outputs::Position;
use super::sources::Sources;
use crate::catalog::Claim;
use crate::model::{Flow, Payload, Policy, SegmentId, Service, ServiceName, Sid};
use crate::resolve::{Input, Resolver, SegmentPlan};

impl Compiler {
    pub fn service_slot(&self, name: &ServiceName) -> Option<ServiceSlot> {
        self.service_slots.get(name).copied()
    }

    pub fn service_at(&self, slot: ServiceSlot) -> Option<&ServiceName> {
        self.service_slots.iter().find_map(|(name, other)| (*other == slot).then_some(name))
    }

    pub(super) fn service(&mut self, resolver: &mut Resolver, name: &ServiceName) {
        match resolver
            .catalog
            .intent()
            .services
            .get(name)
            .filter(|service| !service.ingress.is_empty())
        {
            Some(service) => {
                let next = ServiceSlot(self.service_slots.len() as u32);
                let slot = *self
                    .service_slots
                    .entry(name.clone())
                    .or_insert_with(|| self.free_slots.pop().unwrap_or(next));
                let ingress = self.ingress(resolver, service);
                self.draft.set_service(slot, ingress);
            }
            None => {
                if let Some(slot) = self.service_slots.remove(name) {
                    self.draft.set_service(slot, None);
                    self.free_slots.push(slot);
                }
            }
        }
    }

    fn ingress(&mut self, resolver: &mut Resolver, service: &Service) -> Option<Ingress> {
        let (catalog, tree) = (resolver.catalog, service.tree);
        resolver.record_input(Input::Tree(tree));
        // A shared segment has no policy: a service steers straight into it (RFC 9524 2).
        let (id, segment, plan, ttl) = if tree.is_shared() {
            let (&id, segment) = catalog.instances_of(tree).next()?;
            (id, segment, resolver.segment(id, segment), Policy::DEFAULT_TTL)
        } else {
            let policy = catalog.intent().policies.get(&tree.tree_id())?;
            let active = resolver.active(tree.tree_id(), policy)?;
            (active.id, active.segment, active.plan, policy.ttl)
        };
        let (encapsulation, context) = (segment.sid.encapsulation(), service.context);
        let lacks_source = segment.sid.srv6().is_some() && catalog.srv6_source().is_none();
        if lacks_source || context.is_some_and(|context| context.encapsulation() != encapsulation) {
            return None;
        }
        let branches =
            self.metered_branches(resolver, id, segment, &plan, Position::Root { context });
        let is_same =
            |other: &Service| other.context == context && other.payload == service.payload;
        let local = self.deliveries(resolver, id, &plan, is_same).into_values().next();
        Some(Ingress { payload: service.payload, encapsulation, ttl, branches, local })
    }

    /// Builds a delivery for each context, from the `wanted` services of the trees that `plan`
    /// delivers to.
    pub(super) fn deliveries(
        &mut self,
        resolver: &mut Resolver,
        id: SegmentId,
        plan: &SegmentPlan,
        wanted: impl Fn(&Service) -> bool,
    ) -> BTreeMap<Option<Sid>, Delivery> {
        let mut by_context: BTreeMap<_, Vec<&Service>> = BTreeMap::new();
        for tree in plan.leaves() {
            resolver.record_input(Input::Services(tree));
            let services = resolver.catalog.services_on(tree).map(|(_, service)| service);
            for service in services.filter(|service| !service.egress.is_empty() && wanted(service))
            {
                by_context.entry(service.context).or_default().push(service);
            }
        }
        let metered = |(context, services): (_, Vec<&Service>)| {
            let delivery = self.delivery(resolver, &services);
            self.meters.track_delivery(id, delivery.egress.stats());
            (context, delivery)
        };
        by_context.into_iter().map(metered).collect()
    }

    /// Builds one delivery for `services`. There are several only where a branch enters another
    /// leaf of this node. The first then decides the payload, and no egress gets a packet twice.
    pub(super) fn delivery(&self, resolver: &mut Resolver, services: &[&Service]) -> Delivery {
        let Service { payload, uniform_ttl, .. } = *services[0];
        let (mut outputs, mut seen) = (Vec::new(), HashSet::default());
        let alike = services.iter().filter(|service| service.payload == payload);
        for egress in
            alike.flat_map(|service| &service.egress).filter(|egress| seen.insert(**egress))
        {
            outputs.extend(resolver.link(egress.interface).map(|(port, link)| match payload {
                Payload::Ip => Output::multicast(port, link.mac, egress.vlan, link.mtu),
                Payload::Ethernet => Output::ethernet(port, link.mtu),
            }));
        }
        let down = seen.len() - outputs.len();
        Delivery { payload, uniform_ttl, egress: Fanout::new(outputs, down, self.workers) }
    }

    pub(super) fn flow(
        &mut self,
        resolver: &mut Resolver,
        sources: Sources,
        flow: Flow,
        ethernet: bool,
    ) {
        if let Some(old) = self.flows.remove(&(flow, ethernet)) {
            self.draft.set_flow(old, None);
        }
        let holder = sources.catalog.holders(Claim::Flow { flow, ethernet }).next();
        let Some((name, _)) = holder.and_then(|key| sources.catalog.service_of(key)) else {
            return;
        };
        resolver.record_input(Input::Link(flow.interface));
        let (Some(port), Some(&slot)) =
            (sources.ports.get(&flow.interface), self.service_slots.get(name))
        else {
            return;
        };
        let (any_group, any_vlan) =
            if ethernet { (FlowKey::ETHERNET, FlowKey::ANY_VLAN) } else { (FlowKey::ANY_GROUP, 0) };
        let key = FlowKey {
            source: flow.source.map_or(Ipv6Addr::UNSPECIFIED, mapped),
            group: flow.group.map_or(any_group, mapped),
            vlan: flow.vlan.unwrap_or(any_vlan),
            port: port.0,
        };
        self.draft.set_flow(key, Some(slot));
        self.flows.insert((flow, ethernet), key);
    }
}

fn mapped(address: IpAddr) -> Ipv6Addr {
    match address {
        IpAddr::V4(address) => address.to_ipv6_mapped(),
        IpAddr::V6(address) => address,
    }
}
