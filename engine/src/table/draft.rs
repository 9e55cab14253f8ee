//! The control thread's working copy of the tables.

use std::net::Ipv6Addr;
use std::sync::Arc;

use foldhash::HashSet;
use ipnet::IpNet;

use super::action::{Ingress, LabelAction, SidAction};
use super::port::{Port, PortId};
use super::routes::{NextHopGroup, Route, Target};
use super::{Entry, FlowKey, NodeSettings, ServiceSlot, Tables};
use crate::wire::Label;

/// Tables to publish, and what of them may differ from the version before.
#[derive(Debug)]
pub struct Version {
    pub tables: Arc<Tables>,
    pub(crate) entries: HashSet<Entry>,
    pub(crate) flows: HashSet<FlowKey>,
}

/// In each setter, `None` removes the entry.
#[derive(Debug, Default)]
pub struct Draft {
    tables: Tables,
    entries: HashSet<Entry>,
    flows: HashSet<FlowKey>,
    changed: bool,
}

impl Draft {
    fn edit(&mut self) -> &mut Tables {
        self.changed = true;
        &mut self.tables
    }

    pub fn has_changes(&self) -> bool {
        self.changed
    }

    pub fn version(&mut self) -> Version {
        self.changed = false;
        Version {
            tables: Arc::new(self.tables.clone()),
            entries: std::mem::take(&mut self.entries),
            flows: std::mem::take(&mut self.flows),
        }
    }

    pub fn set_node(&mut self, node: NodeSettings) {
        self.edit().node = node;
    }

    pub fn set_port(&mut self, id: PortId, port: Option<Port>) {
        let mut state = self.tables.port(id);
        state.port = port;
        self.edit().ports.replace(id.index(), Some(state));
    }

    pub fn set_label(&mut self, label: Label, action: Option<LabelAction>) {
        self.edit().labels.replace(label.value() as usize, action);
        self.entries.insert(Entry::Label(label));
    }

    pub fn set_sid(&mut self, sid: Ipv6Addr, action: Option<SidAction>) {
        self.edit().sids.replace(sid, action);
        self.entries.insert(Entry::Sid(sid));
    }

    pub fn set_flow(&mut self, flow: FlowKey, service: Option<ServiceSlot>) {
        let old = self.edit().flows.replace(flow, service);
        let mut state = self.tables.port(PortId(flow.port));
        let count = if flow.group == FlowKey::ETHERNET {
            &mut state.ethernet_flows
        } else {
            &mut state.ip_flows
        };
        let update = |count: &mut u32| {
            *count = *count + u32::from(service.is_some()) - u32::from(old.is_some())
        };
        update(count);
        if ![0, FlowKey::ANY_VLAN].contains(&flow.vlan) {
            update(&mut state.vlan_flows);
        }
        self.tables.ports.replace(flow.port.into(), Some(state));
        self.flows.insert(flow);
    }

    /// The flows of a service without an ingress are dropped for having no active path.
    pub fn set_service(&mut self, slot: ServiceSlot, ingress: Option<Ingress>) {
        self.edit().services.replace(slot.0 as usize, ingress.map(Arc::new));
        self.entries.insert(Entry::Service(slot));
    }

    pub fn set_route(&mut self, prefix: IpNet, route: Option<Route>) {
        self.edit().routes.set(prefix, route.map(Target::Own));
    }

    /// The prefix leads wherever the group does, now and later.
    pub fn set_route_to_group(&mut self, prefix: IpNet, group: NextHopGroup) {
        self.edit().routes.set(prefix, Some(Target::Group(group)));
    }

    pub fn set_group(&mut self, group: NextHopGroup, route: Option<Route>) {
        self.edit().routes.groups.replace(group.0 as usize, route);
    }
}
