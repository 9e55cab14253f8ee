//! Reporting the network's state. A report makes stale only the table entries that read it.

use std::collections::BTreeSet;

use ipnet::IpNet;
use treesid_engine::table::Monitor;

use super::Router;
use crate::model::{InterfaceName, Label, MacAddr, NextHop};
use crate::network::{Health, KernelRoute, Link, MonitorTarget, UpperDevice};
use crate::resolve::Input;

impl Router {
    /// Returns the state that was last reported for an interface, or `None` if it has no link.
    pub fn link(&self, name: InterfaceName) -> Option<&Link> {
        self.network.links.get(&name)
    }

    /// Reports the state of an interface, or with `None` that it does not exist. Every path through
    /// an interface is down until its link has been reported as up.
    pub fn set_link(&mut self, name: InterfaceName, link: Option<Link>) {
        let old = match link {
            Some(link) => self.network.links.insert(name, link),
            None => self.network.links.remove(&name),
        };
        if old != link {
            self.compiler.dependencies.link_changed(name);
        }
    }

    /// Reports the device that has an interface's addresses and neighbors, or with `None` that the
    /// interface has its own. This changes only the reason that an unresolved next hop is given.
    pub fn set_upper_device(&mut self, name: InterfaceName, upper: Option<UpperDevice>) {
        match upper {
            Some(upper) => self.network.upper_devices.insert(name, upper),
            None => self.network.upper_devices.remove(&name),
        };
    }

    /// Reports the health of a link or a neighbor, or with `None` that it is no longer monitored. A
    /// target without a report counts as up.
    ///
    /// The [`Monitor`] is the bit by which the fast path switches to a backup, without waiting for
    /// a compilation. That of a link must be [`Monitor::of_port`].
    pub fn set_health(&mut self, target: MonitorTarget, health: Option<(Monitor, Health)>) {
        let old = match health {
            Some(health) => self.network.health.insert(target, health),
            None => self.network.health.remove(&target),
        };
        match target {
            _ if old == health => {}
            MonitorTarget::Link(_)
                if [old, health].iter().flatten().all(|(_, health)| *health == Health::Up) => {}
            MonitorTarget::Link(name) => self.compiler.dependencies.link_changed(name),
            MonitorTarget::Neighbor(next_hop) => {
                self.compiler.dependencies.changed(Input::Neighbor(next_hop))
            }
        }
    }

    /// Returns the MAC address that was last reported for a next hop. It ignores the intent's
    /// static neighbors.
    pub fn neighbor(&self, next_hop: &NextHop) -> Option<MacAddr> {
        self.network.neighbors.get(next_hop).copied()
    }

    /// Reports the MAC address that the kernel has resolved for a next hop, or with `None` that it
    /// has none. A static neighbor of the intent overrides it.
    pub fn set_neighbor(&mut self, next_hop: NextHop, mac: Option<MacAddr>) {
        let old = match mac {
            Some(mac) => self.network.neighbors.insert(next_hop, mac),
            None => self.network.neighbors.remove(&next_hop),
        };
        if old != mac {
            self.compiler.dependencies.changed(Input::Neighbor(next_hop));
        }
    }

    /// Reports the kernel's route for a prefix, or with `None` that it has none. A static route of
    /// the same length overrides it.
    pub fn set_route(&mut self, prefix: IpNet, route: Option<KernelRoute>) {
        self.update_route(prefix, route.as_ref());
    }

    /// Works like [`set_route`](Self::set_route), but borrows the route. It is cloned only if no
    /// other prefix has an equal one.
    pub fn update_route(&mut self, prefix: IpNet, route: Option<&KernelRoute>) {
        let dependencies = &mut self.compiler.dependencies;
        if self.network.routes.set(prefix, route, |group| dependencies.group_changed(group)) {
            dependencies.route_changed(prefix);
        }
    }

    /// Returns whether the last compiled tables depend on the route to an address in `prefix`. A
    /// caller with many routes to report can use it to report these first.
    pub fn uses_route(&self, prefix: IpNet) -> bool {
        self.compiler.dependencies.reads_route(prefix)
    }

    /// Replaces the interfaces for which [`routes_via`](Self::routes_via) answers.
    pub fn watch_routes_via(&mut self, interfaces: &BTreeSet<InterfaceName>) {
        self.network.routes.watch(interfaces);
    }

    /// Returns the prefixes that the kernel routes only out of a watched interface, in order.
    pub fn routes_via(&self, interface: InterfaceName) -> impl Iterator<Item = IpNet> {
        self.network.routes.via(interface)
    }

    /// Returns whether [`routes_via`](Self::routes_via) may have changed since the last call.
    pub fn take_route_change(&mut self, interface: InterfaceName) -> bool {
        self.network.routes.take_change(interface)
    }

    /// Reports the kernel's route for an MPLS label, or with `None` that it has none. The route
    /// counts only while no item of the intent has that label as its SID.
    pub fn update_label(&mut self, label: Label, route: Option<&KernelRoute>) {
        let old = match route {
            Some(route) => self.network.labels.insert(label, route.clone()),
            None => self.network.labels.remove(&label),
        };
        if old.as_ref() != route {
            let pops = [old.as_ref(), route].contains(&Some(&KernelRoute::Pop));
            self.compiler.dependencies.kernel_label_changed(label, pops);
        }
    }

    /// Returns whether a kernel route has been reported for `label`, even if the intent overrides
    /// it.
    pub fn kernel_has_label(&self, label: Label) -> bool {
        self.network.labels.contains_key(&label)
    }
}
