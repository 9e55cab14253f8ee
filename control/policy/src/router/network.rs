//! Reporting the network's state. A report makes stale only the table entries that read it.

use ipnet::IpNet;
use treesid_engine::table::Monitor;

use super::Router;
use crate::model::{InterfaceName, Label, MacAddr, NextHop};
use crate::network::{Health, KernelRoute, Link, MonitorTarget};
use crate::resolve::Input;

impl Router {
    pub fn link(&self, name: InterfaceName) -> Option<&Link> {
        self.network.links.get(&name)
    }

    pub fn set_link(&mut self, name: InterfaceName, link: Option<Link>) {
        let old = match link {
            Some(link) => self.network.links.insert(name, link),
            None => self.network.links.remove(&name),
        };
        if old != link {
            self.compiler.dependencies.link_changed(name);
        }
    }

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

    pub fn neighbor(&self, next_hop: &NextHop) -> Option<MacAddr> {
        self.network.neighbors.get(next_hop).copied()
    }

    pub fn set_neighbor(&mut self, next_hop: NextHop, mac: Option<MacAddr>) {
        let old = match mac {
            Some(mac) => self.network.neighbors.insert(next_hop, mac),
            None => self.network.neighbors.remove(&next_hop),
        };
        if old != mac {
            self.compiler.dependencies.changed(Input::Neighbor(next_hop));
        }
    }

    pub fn set_route(&mut self, prefix: IpNet, route: Option<KernelRoute>) {
        self.update_route(prefix, route.as_ref());
    }

    /// Like [`Router::set_route`], for a route that many prefixes share.
    pub fn update_route(&mut self, prefix: IpNet, route: Option<&KernelRoute>) {
        let dependencies = &mut self.compiler.dependencies;
        if self.network.routes.set(prefix, route, |group| dependencies.group_changed(group)) {
            dependencies.route_changed(prefix);
        }
    }

    /// Whether some branch or list leads to an address in `prefix`.
    pub fn uses_route(&self, prefix: IpNet) -> bool {
        self.compiler.dependencies.reads_route(prefix)
    }

    /// An entry of the kernel's MPLS table. It counts only while no item of the intent has the label.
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

    pub fn kernel_has_label(&self, label: Label) -> bool {
        self.network.labels.contains_key(&label)
    }
}
