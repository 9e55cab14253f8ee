//! Compiling the flows that services take in, and noting the groups that they need joined.

use std::collections::{BTreeMap, BTreeSet};
use std::net::Ipv6Addr;

use ipnet::IpNet;
use treesid_engine::table::{FlowKey, PortId, PrefixKey, Wildcard};
use treesid_engine::wire::mapped;

use super::Compiler;
use super::sources::Sources;
use crate::catalog::Claim;
use crate::model::{Join, PrefixFlow, ServiceName};
use crate::resolve::{Input, Resolver};

/// The groups that the compiled flows need. Several flows may need the same one.
#[derive(Default)]
pub struct IngressJoins {
    users: BTreeMap<Join, u32>,
    /// Those that have come or gone an odd number of times in this compilation.
    toggled: BTreeSet<Join>,
    /// What the last compilation changed, and whether each is now wanted.
    pub changed: Vec<(Join, bool)>,
}

impl IngressJoins {
    pub fn all(&self) -> impl Iterator<Item = Join> {
        self.users.keys().copied()
    }

    fn count(&mut self, join: Join, change: i32) {
        let old = self.users.remove(&join).unwrap_or(0);
        let new = old.saturating_add_signed(change);
        if new > 0 {
            self.users.insert(join, new);
        }
        if (old == 0) != (new == 0) && !self.toggled.remove(&join) {
            self.toggled.insert(join);
        }
    }

    pub fn settle(&mut self) {
        let toggled = std::mem::take(&mut self.toggled).into_iter();
        self.changed = toggled.map(|join| (join, self.users.contains_key(&join))).collect();
    }
}

impl Compiler {
    pub(super) fn flow(
        &mut self,
        resolver: &mut Resolver,
        sources: Sources,
        flow: PrefixFlow,
        ethernet: bool,
    ) {
        if let Some((key, join)) = self.flows.remove(&(flow, ethernet)) {
            self.draft.set_prefix(key, None);
            join.into_iter().for_each(|join| self.ingress_joins.count(join, -1));
        }
        let Some(name) = service_taking(resolver, sources, flow, ethernet) else { return };
        resolver.record_input(Input::Link(flow.interface));
        let (Some(&port), Some(&slot)) =
            (sources.ports.get(&flow.interface), self.service_slots.get(name))
        else {
            return;
        };
        let options = sources.catalog.intent().service_options.get(name);
        let join =
            flow.join().filter(|_| options.is_none_or(|it| !it.without_join.contains(&flow)));
        join.into_iter().for_each(|join| self.ingress_joins.count(join, 1));
        let key = key_of(flow, port, ethernet);
        self.draft.set_prefix(key, Some(slot));
        self.flows.insert((flow, ethernet), (key, join));
    }
}

/// A service that lists the flow comes before a VPN that wants it.
fn service_taking<'a>(
    resolver: &mut Resolver,
    Sources { catalog, network, .. }: Sources<'a>,
    flow: PrefixFlow,
    ethernet: bool,
) -> Option<&'a ServiceName> {
    if let Some(holder) = catalog.holders(Claim::Flow { flow, ethernet }).next() {
        return catalog.service_of(holder).map(|(name, _)| name);
    }
    let tree = *network.membership.vpn_flows.get(&flow).filter(|_| !ethernet)?;
    resolver.record_input(Input::Services(tree));
    catalog
        .services_on(tree)
        .map(|(name, _)| name)
        .find(|name| catalog.intent().is_vpn_service(name))
}

fn key_of(flow: PrefixFlow, port: PortId, ethernet: bool) -> PrefixKey {
    let (any_group, any_vlan) =
        if ethernet { (FlowKey::ETHERNET, FlowKey::ANY_VLAN) } else { (FlowKey::ANY_GROUP, 0) };
    let ignored = |prefix: IpNet| prefix.max_prefix_len() - prefix.prefix_len();
    let group = flow.group.map_or(0, ignored);
    let any_source = if group == 0 { 0 } else { Ipv6Addr::BITS as u8 };
    PrefixKey {
        flow: FlowKey {
            source: flow.source.map_or(Ipv6Addr::UNSPECIFIED, |source| mapped(source.network())),
            group: flow.group.map_or(any_group, |group| mapped(group.network())),
            vlan: flow.vlan.unwrap_or(any_vlan),
            port: port.0,
        },
        wildcard: Wildcard { group, source: flow.source.map_or(any_source, ignored) },
    }
}
