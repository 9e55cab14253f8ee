//! Reporting what receivers have joined, and asking what this router must join itself.
//!
//! Joins are the network's state, and not intent: they come and go with hosts, and must never make the
//! router refuse a file.

use std::collections::BTreeSet;
use std::net::IpAddr;

use ipnet::IpNet;

use super::Router;
use crate::model::{Egress, Flow, Join, Payload, PolicyId};
use crate::network::SourceFilter;
use crate::resolve::Input;

impl Router {
    /// Returns the LANs whose deliveries follow joins: each interface with membership, and each VLAN on
    /// one that an IP service delivers to. It searches all services.
    pub fn membership_lans(&self) -> BTreeSet<Egress> {
        let intent = self.intent();
        let untagged = intent.membership.keys().map(|&interface| Egress { interface, vlan: None });
        let services = intent.services.values().filter(|service| service.payload == Payload::Ip);
        let egresses = services.flat_map(|service| &service.egress).copied();
        untagged
            .chain(egresses.filter(|lan| intent.membership.contains_key(&lan.interface)))
            .collect()
    }

    /// Reports which sources of `group` are to be delivered on a LAN, or with `None` that none is.
    pub fn set_joined(&mut self, lan: Egress, group: IpAddr, filter: Option<SourceFilter>) {
        let (all, key) = (&mut self.network.membership, (lan, group));
        if all.filters.get(&key) == filter.as_ref() {
            return;
        }
        self.compiler.change_filter(key, all.filters.get(&key), filter.as_ref());
        match filter {
            Some(filter) => all.filters.insert(key, filter),
            None => all.filters.remove(&key),
        };
        if let Some(changed) = &mut all.changed {
            changed.insert(key);
        }
    }

    /// Returns what was last reported for a group on a LAN.
    pub fn joined(&self, lan: Egress, group: IpAddr) -> Option<&SourceFilter> {
        self.network.membership.filters.get(&(lan, group))
    }

    /// Returns every group that has been reported on a LAN, in order.
    pub fn joined_on(&self, lan: Egress) -> impl Iterator<Item = (IpAddr, &SourceFilter)> {
        self.network.membership.filters_on(lan)
    }

    /// Returns the LANs and groups whose filters have changed since the last call. The first call
    /// returns none, and starts the record.
    pub fn take_changed_joins(&mut self) -> BTreeSet<(Egress, IpAddr)> {
        self.network.membership.changed.replace(BTreeSet::new()).unwrap_or_default()
    }

    /// Reports the prefixes whose senders are on or behind a LAN. Their packets are never delivered
    /// there, since a root on the same LAN would take them in again.
    pub fn set_local_sources(&mut self, lan: Egress, prefixes: Vec<IpNet>) {
        let all = &mut self.network.membership;
        if all.local_sources(lan) != prefixes {
            all.local_sources.insert(lan, prefixes);
            all.local_sources.retain(|_, prefixes| !prefixes.is_empty());
            self.compiler.dependencies.changed(Input::Link(lan.interface));
        }
    }

    /// Returns the prefixes that were last reported for a LAN.
    pub fn local_sources(&self, lan: Egress) -> &[IpNet] {
        self.network.membership.local_sources(lan)
    }

    /// Returns the groups that this router must join as a host, as of the last
    /// [`compile`](Self::compile): those that its services and VPNs take in.
    pub fn ingress_joins(&self) -> impl Iterator<Item = Join> {
        self.compiler.ingress_joins.all()
    }

    /// Returns how the last [`compile`](Self::compile) changed the
    /// [`ingress_joins`](Self::ingress_joins): each join, and whether it is now wanted.
    pub fn changed_ingress_joins(&self) -> &[(Join, bool)] {
        &self.compiler.ingress_joins.changed
    }

    /// Has a VPN's services deliver a source and group on a LAN, but only from the trees whose root is
    /// `upstream` (RFC 6513 9.1.1). `None` ends that.
    pub fn set_vpn_delivery(
        &mut self,
        lan: Egress,
        (source, group): (IpAddr, IpAddr),
        upstream: Option<IpAddr>,
    ) {
        let (all, key) = (&mut self.network.membership.upstreams, (lan, source, group));
        let old = match upstream {
            Some(upstream) => all.insert(key, upstream),
            None => all.remove(&key),
        };
        if old != upstream {
            self.compiler.change_upstream(key, old, upstream);
        }
    }

    /// Returns the root that was last [set](Self::set_vpn_delivery) for a source and group on a LAN.
    pub fn vpn_delivery(&self, lan: Egress, (source, group): (IpAddr, IpAddr)) -> Option<IpAddr> {
        self.network.membership.upstreams.get(&(lan, source, group)).copied()
    }

    /// Steers a flow into the VPN service of `tree`, or with `None` ends that. A service that lists the
    /// same flow keeps it.
    pub fn set_vpn_flow(&mut self, flow: Flow, tree: Option<PolicyId>) {
        let all = &mut self.network.membership.vpn_flows;
        let old = match tree {
            Some(tree) => all.insert(flow.into(), tree),
            None => all.remove(&flow.into()),
        };
        if old != tree {
            self.compiler.dependencies.ip_flow_changed(flow.into());
        }
    }
}
