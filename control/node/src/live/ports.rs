//! Keeping the fast path attached to the configured interfaces as they come, go and change.

use std::collections::BTreeMap;

use af_xdp::Device;
use tracing::{info, warn};
use treesid_engine::counters::PortTotals;
use treesid_engine::live::{Dataplane, DataplaneError, ExpectedPort, PortStatus};
use treesid_engine::table::PortId;
use treesid_operator::Refusal;
use treesid_policy::model::{InterfaceName, Payload};
use treesid_policy::network::Link;

use super::node::Node;
use super::state::is_restart;
use crate::config::Config;
use crate::kernel::{LinkInfo, Links};

#[derive(Default)]
pub(super) struct Ports {
    ports: BTreeMap<PortId, Port>,
    /// The counts of interfaces that are no longer configured.
    pub removed: PortTotals,
}

struct Port {
    name: InterfaceName,
    /// What earlier interfaces with this number had counted.
    baseline: PortTotals,
    /// Why the last attempt to attach failed.
    failure: Option<String>,
    /// Attach afresh: the queues have changed, or it is time to retry.
    redo: bool,
    was_up: bool,
    warned_of_tags: bool,
    mtu_limit: Option<String>,
}

/// The link of an interface that a file adds.
pub(super) fn require<'a>(
    config: &Config,
    name: InterfaceName,
    links: &'a Links,
) -> Result<&'a LinkInfo, Refusal> {
    let (cause, cure) = match links.named(name) {
        Some(link) if link.mac.is_some() => return Ok(link),
        Some(_) => (format!("{name} is not an Ethernet interface"), "name an Ethernet interface"),
        None => (
            format!("interface {name} does not exist"),
            "create it, or correct the name; `ip link` lists them",
        ),
    };
    Err(config.refuse_interface(name, cause, cure.into()))
}

pub(super) fn expect(config: &Config, links: &Links) -> Result<Vec<ExpectedPort>, Refusal> {
    let expected = |&name: &InterfaceName| {
        let mtu = require(config, name, links)?.mtu;
        let queues = Device::named(name.as_str()).and_then(|device| device.queues());
        let refuse = |error| {
            config.refuse_interface(
                name,
                format!("cannot count the queues of {name}: {error}"),
                "check it with `ethtool -l`".into(),
            )
        };
        Ok(ExpectedPort { queues: queues.map_err(refuse)?, mtu })
    };
    let may_come_later = |name: &InterfaceName| links.named(*name).is_none() && is_restart(config);
    let (absent, present): (Vec<_>, Vec<_>) =
        config.intent.interfaces.keys().partition(|name| may_come_later(name));
    absent.iter().for_each(|name| warn!(event = "interface_down", interface = %name, "interface {name} does not exist"));
    present.into_iter().map(expected).collect()
}

impl Node {
    /// The link that a port should have sockets on. Drivers refuse zero-copy on one that is shut down.
    fn attachable(&self, name: InterfaceName) -> Option<&LinkInfo> {
        self.kernel.links().named(name).filter(|link| link.admin_up && link.mac.is_some())
    }

    /// The port's attachment, if it is to the link as that is now.
    pub(super) fn attachment(&self, id: PortId, name: InterfaceName) -> Option<&PortStatus> {
        let link = self.attachable(name)?;
        self.dataplane
            .port_status(id)
            .filter(|status| status.ifindex == link.index && !status.device_lost)
    }

    pub(super) fn report_links(&mut self) {
        for (name, id) in self.router.ports().collect::<Vec<_>>() {
            let link = self.kernel.links().named(name).and_then(|link| {
                let up = link.carrier && self.attachment(id, name).is_some();
                Some(Link {
                    mac: link.mac?,
                    mtu: link.mtu.min(self.dataplane.largest_mtu()),
                    up,
                    is_virtual: link.is_virtual,
                })
            });
            self.router.set_link(name, link);
            let takes_xdp_frames =
                self.attachable(name).is_some_and(|link| self.kernel.takes_xdp_frames(link));
            self.dataplane.set_takes_xdp_frames(id, takes_xdp_frames);
            self.log_changes(id, name);
        }
    }

    fn log_changes(&mut self, id: PortId, name: InterfaceName) {
        let (down, mtu_limit) = (self.down_reason(id, name), self.mtu_limit(name));
        let Some(port) = self.ports.ports.get_mut(&id) else { return };
        match (std::mem::replace(&mut port.was_up, down.is_none()), down) {
            (true, Some(reason)) => {
                warn!(event = "interface_down", interface = %name, reason, "interface {name} is down: {reason}")
            }
            (false, None) => {
                info!(event = "interface_up", interface = %name, "interface {name} is up")
            }
            _ => {}
        }
        if let Some(limit) = mtu_limit.as_ref().filter(|_| mtu_limit != port.mtu_limit) {
            warn!("interface {name}: {limit}");
        }
        port.mtu_limit = mtu_limit;
    }

    /// Attaches the interfaces that have just been committed.
    pub(super) fn add_ports(&mut self) -> Result<(), (InterfaceName, DataplaneError)> {
        for (name, id) in self
            .router
            .ports()
            .filter(|(_, id)| !self.ports.ports.contains_key(id))
            .collect::<Vec<_>>()
        {
            self.track(id, name);
            self.attach(id, name).map_err(|error| (name, error))?;
        }
        Ok(())
    }

    fn track(&mut self, id: PortId, name: InterfaceName) {
        let baseline = self.dataplane.totals(id);
        self.ports.ports.insert(
            id,
            Port {
                name,
                baseline,
                failure: None,
                redo: false,
                was_up: false,
                warned_of_tags: false,
                mtu_limit: None,
            },
        );
    }

    /// Returns whether it attached: a link that is missing or shut down is no error.
    fn attach(&mut self, id: PortId, name: InterfaceName) -> Result<bool, DataplaneError> {
        let Some(ifindex) = self.attachable(name).map(|link| link.index) else { return Ok(false) };
        self.dataplane.attach(id, name.as_str(), ifindex)?;
        Ok(true)
    }

    /// Detaches what is stale and attaches what is missing. Returns whether anything changed.
    pub(super) fn reconcile_ports(&mut self) -> Result<bool, DataplaneError> {
        let wanted: BTreeMap<PortId, InterfaceName> =
            self.router.ports().map(|(name, id)| (id, name)).collect();
        let mut changed = false;
        for (id, name, redo) in self
            .ports
            .ports
            .iter()
            .map(|(&id, port)| (id, port.name, port.redo))
            .collect::<Vec<_>>()
        {
            let removed = !wanted.contains_key(&id);
            if self.dataplane.port_status(id).is_some()
                && (removed || redo || self.attachment(id, name).is_none())
            {
                self.dataplane.detach(id)?;
                changed = true;
            }
            if removed {
                self.ports.removed += self.totals(id);
                self.ports.ports.remove(&id);
                self.router.set_link(name, None);
            }
        }
        for (id, name) in wanted {
            if !self.ports.ports.contains_key(&id) {
                self.track(id, name);
            }
            let waits =
                self.ports.ports.get(&id).is_some_and(|port| port.failure.is_some() && !port.redo);
            if self.dataplane.port_status(id).is_none() && !waits {
                changed |= self.try_attach(id, name);
            }
        }
        Ok(changed)
    }

    fn try_attach(&mut self, id: PortId, name: InterfaceName) -> bool {
        let result = self.attach(id, name).map_err(|error| error.to_string());
        if let Some(port) = self.ports.ports.get_mut(&id) {
            let failure = result.clone().err();
            if let Some(cause) = failure.as_ref().filter(|_| failure != port.failure) {
                warn!("{cause}");
            }
            (port.failure, port.redo) = (failure, false);
        }
        result == Ok(true)
    }

    /// No event reports a change of queues, and one that has no socket drops what it receives.
    pub(super) fn recheck_ports(&mut self) {
        for (&id, port) in &mut self.ports.ports {
            let queues = || Device::named(port.name.as_str()).and_then(|device| device.queues());
            let changed = self
                .dataplane
                .port_status(id)
                .is_some_and(|status| queues().is_ok_and(|now| now != status.queues));
            port.redo = changed || port.failure.is_some();
        }
    }

    /// XDP does not see a tag that is carried beside the frame. A VLAN then cannot be told from another,
    /// nor from untagged traffic.
    pub(super) fn warn_of_stripped_tags(&mut self) {
        let mut needs_tags = BTreeMap::new();
        for service in self.router.intent().services.values() {
            for flow in &service.ingress {
                *needs_tags.entry(flow.interface).or_default() |=
                    flow.vlan.is_some() || service.payload == Payload::Ethernet;
            }
        }
        for port in self.ports.ports.values_mut().filter(|port| !port.warned_of_tags) {
            let (name, Some(&needs_tags)) = (port.name, needs_tags.get(&port.name)) else {
                continue;
            };
            let strips = || {
                Device::named(name.as_str())
                    .and_then(|device| device.strips_vlan_tags())
                    .unwrap_or(false)
            };
            // What the other end of a virtual link does cannot be seen from here.
            let cure = match self.router.link(name).is_some_and(|link| link.is_virtual) {
                true if needs_tags => "run `ethtool -K PEER txvlan off` on its other end".into(),
                false if strips() => format!("run `ethtool -K {name} rxvlan off`"),
                _ => continue,
            };
            warn!(
                "interface {name} may hide VLAN tags from XDP, so that tagged frames seem untagged; {cure}"
            );
            port.warned_of_tags = true;
        }
    }

    pub(super) fn mtu_limit(&self, name: InterfaceName) -> Option<String> {
        let (mtu, largest) = (self.kernel.links().named(name)?.mtu, self.dataplane.largest_mtu());
        let cure = if largest < Dataplane::largest_possible_mtu() {
            "restart the router for larger ones"
        } else {
            "lower the MTU"
        };
        (mtu > largest).then(|| format!("MTU {mtu} exceeds the workers' frames, so packets over {largest} bytes are dropped; {cure}"))
    }

    pub(super) fn down_reason(&self, id: PortId, name: InterfaceName) -> Option<String> {
        let reason = match self.kernel.links().named(name) {
            None => "it does not exist",
            Some(link) if link.mac.is_none() => "it is not Ethernet",
            Some(link) if !link.admin_up => "it is shut down",
            Some(_) if self.attachment(id, name).is_none() => self
                .ports
                .ports
                .get(&id)
                .and_then(|port| port.failure.as_deref())
                .unwrap_or("it is being attached"),
            Some(link) if !link.carrier => "it has no carrier",
            Some(_) => return None,
        };
        Some(reason.into())
    }

    pub(super) fn totals(&self, id: PortId) -> PortTotals {
        self.dataplane
            .totals(id)
            .since(&self.ports.ports.get(&id).map(|port| port.baseline).unwrap_or_default())
    }
}
