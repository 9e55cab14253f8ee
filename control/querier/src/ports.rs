//! Keeping a port and a LAN wherever the router's intent needs one.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::time::Instant;

use treesid_policy::Router;
use treesid_policy::model::{Egress, InterfaceName, Join};

use crate::lan::Lan;
use crate::port::Port;
use crate::settings::MembershipSettings;

#[derive(Default)]
pub struct Ports {
    pub settings: MembershipSettings,
    pub all: BTreeMap<InterfaceName, Port>,
    /// On a hitless router, the groups that have changed since they were saved.
    pub unsaved: Option<BTreeSet<(Egress, IpAddr)>>,
}

impl Ports {
    fn port(&mut self, name: InterfaceName) -> &mut Port {
        self.all.entry(name).or_insert_with(|| Port::new(name, self.settings.of(name).clone()))
    }

    pub fn lans(&self) -> impl Iterator<Item = &Lan> {
        self.all.values().flat_map(|port| port.lans.values())
    }

    pub fn lans_mut(&mut self) -> impl Iterator<Item = &mut Lan> {
        self.all.values_mut().flat_map(|port| port.lans.values_mut())
    }

    pub fn lan(&self, id: Egress) -> Option<&Lan> {
        self.all.get(&id.interface)?.lans.get(&id.vlan)
    }

    /// Returns whether the intent has membership on other interfaces than [`Self::configure`] saw.
    pub fn is_stale(&self, router: &Router) -> bool {
        let untagged = self.lans().filter(|lan| lan.id.vlan.is_none() && lan.has_membership());
        !untagged.map(|lan| &lan.id.interface).eq(router.intent().membership.keys())
    }

    /// Puts the settings in force, on the LANs that the intent gives membership.
    pub fn configure(&mut self, router: &Router, now: Instant) {
        let mut wanted = router.membership_lans();
        for &interface in router.intent().membership.keys() {
            let vlans = self.settings.of(interface).static_joins.keys();
            wanted.extend(vlans.map(|&vlan| Egress { interface, vlan }));
        }
        wanted.iter().for_each(|id| _ = self.port(id.interface).lan(id.vlan));
        for port in self.all.values_mut() {
            port.settings = self.settings.of(port.name).clone();
            for lan in port.lans.values_mut() {
                if wanted.contains(&lan.id) {
                    lan.configure(&port.settings, &port.quota, now);
                } else {
                    lan.end_membership();
                }
            }
        }
    }

    /// Joins and leaves groups as a host. Returns whether that has added a LAN.
    pub fn change_ingress_joins(
        &mut self,
        changes: impl IntoIterator<Item = (Join, bool)>,
    ) -> bool {
        let (mut changed, mut has_new_lan) = (BTreeSet::new(), false);
        for (Join { lan: id, group, source }, is_wanted) in changes {
            let port = self.port(id.interface);
            has_new_lan |= !port.lans.contains_key(&id.vlan);
            let (joins, join) = (&mut port.lan(id.vlan).ingress_joins, (group, source));
            let has_changed = if is_wanted { joins.insert(join) } else { joins.remove(&join) };
            if has_changed {
                changed.insert((id, group));
            }
        }
        for (id, group) in changed {
            let port = self.port(id.interface);
            let is_ssm = port.settings.common.is_ssm(group);
            port.lan(id.vlan).update_ingress_join(group, is_ssm);
        }
        has_new_lan
    }

    /// Makes the joins exactly those that the router wants.
    pub fn replace_ingress_joins(&mut self, router: &Router) {
        let wanted = BTreeSet::from_iter(router.ingress_joins());
        let joined = self.lans().flat_map(|lan| {
            lan.ingress_joins.iter().map(|&(group, source)| Join { lan: lan.id, group, source })
        });
        let joined = BTreeSet::from_iter(joined);
        let changes = wanted.symmetric_difference(&joined);
        self.change_ingress_joins(changes.map(|join| (*join, wanted.contains(join))));
    }

    /// Tells the router what to deliver, and forgets what is no longer used. Returns whether there is
    /// anything to publish.
    pub fn report(&mut self, router: &mut Router) -> bool {
        let mut has_changed = false;
        self.all.retain(|_, port| {
            port.lans.retain(|_, lan| {
                has_changed |= lan.report(router, &mut self.unsaved);
                !lan.is_unused()
            });
            !port.lans.is_empty()
        });
        has_changed
    }
}
