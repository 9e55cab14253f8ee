//! Keeping the fast path attached to the configured interfaces as they come, go and change.

use std::collections::BTreeMap;

use tracing::{info, warn};
use treesid_engine::counters::PortTotals;
use treesid_engine::live::{Dataplane, DataplaneError, DeviceSpec, PortStatus};
use treesid_engine::table::PortId;
use treesid_operator::Refusal;
use treesid_policy::model::InterfaceName;
use treesid_policy::network::Link;

use super::node::Node;
use super::state::is_restart;
use crate::config::Config;
use crate::kernel::{Feature, LinkInfo, Links};

#[derive(Default)]
pub(super) struct Ports {
    ports: BTreeMap<PortId, Port>,
    /// The counts of interfaces that are no longer configured.
    pub removed: PortTotals,
    /// Some link may have changed since the members of bonds and the VLANs were looked at.
    pub are_stale: bool,
    /// By ifindex: why a member of a bond could not be attached.
    pub member_failures: BTreeMap<u32, String>,
    /// By ifindex: what each NIC had missed at the last reading.
    missed: BTreeMap<u32, u64>,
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

pub(super) fn expect(config: &Config, links: &Links) -> Result<Vec<DeviceSpec>, Refusal> {
    let may_come_later = |name: &InterfaceName| links.named(*name).is_none() && is_restart(config);
    let (absent, present): (Vec<_>, Vec<_>) =
        config.intent.interfaces.keys().partition(|name| may_come_later(name));
    absent.iter().for_each(|name| warn!(event = "interface_down", interface = %name, "interface {name} does not exist"));
    let ports = present.into_iter().map(|&name| require(config, name, links));
    let devices =
        ports.collect::<Result<Vec<_>, _>>()?.into_iter().flat_map(|port| links.devices(port));
    Ok(devices.map(|device| links.spec(device)).collect())
}

impl Node {
    /// The link that a port should have sockets on. Drivers refuse zero-copy on one that is shut down.
    pub(super) fn attachable(&self, name: InterfaceName) -> Option<&LinkInfo> {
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
                let devices = || self.dataplane.devices_of(id);
                let up =
                    link.carrier && self.attachment(id, name).is_some() && devices().count() > 0;
                let is_virtual = match link.is_used_by_members() {
                    true => devices()
                        .filter_map(|member| self.kernel.links().with_index(member.status.ifindex))
                        .any(|member| member.is_virtual),
                    false => link.is_virtual,
                };
                Some(Link {
                    mac: link.mac?,
                    mtu: link.mtu.min(self.dataplane.largest_mtu()),
                    up,
                    is_virtual,
                })
            });
            self.router.set_link(name, link);
            let takes_xdp_frames =
                self.attachable(name).is_some_and(|link| self.takes_xdp_frames(id, link));
            self.dataplane.set_takes_xdp_frames(id, takes_xdp_frames);
            self.log_changes(id, name);
        }
    }

    fn takes_xdp_frames(&self, id: PortId, link: &LinkInfo) -> bool {
        self.kernel.driver_has(link, Feature::TakesFrames).unwrap_or_else(|| {
            self.dataplane
                .devices_of(id)
                .any(|it| it.status.native_xdp && it.driver.takes_xdp_frames())
        })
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
            Port { name, baseline, failure: None, redo: false, was_up: false, mtu_limit: None },
        );
    }

    /// Returns whether it attached: a link that is missing or shut down is no error.
    fn attach(&mut self, id: PortId, name: InterfaceName) -> Result<bool, DataplaneError> {
        let Some(&link) = self.attachable(name) else { return Ok(false) };
        self.ports.are_stale = true;
        if link.is_used_by_members() {
            self.attach_bond(id, name, &link)?;
        } else {
            self.dataplane.attach_device(id, &self.kernel.links().spec(&link))?;
        }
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
                (changed, self.ports.are_stale) = (true, true);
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
        if std::mem::take(&mut self.ports.are_stale) {
            changed |= self.reconcile_members()?;
            self.expose_vlan_tags();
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

    /// Looks for what no event reports, and has what failed tried again.
    pub(super) fn recheck_ports(&mut self) {
        self.dataplane.check_queues();
        for (&id, port) in &mut self.ports.ports {
            let changed =
                self.dataplane.port_status(id).is_some_and(|status| status.queues_changed);
            port.redo = changed || port.failure.is_some();
        }
        self.ports.are_stale = true;
    }

    /// A NIC whose ring is full drops packets before any program sees them.
    pub(super) fn count_missed_packets(&mut self) {
        let (links, dataplane) = (self.kernel.links(), &self.dataplane);
        let devices = self.ports.ports.keys().flat_map(|&id| {
            dataplane.devices_of(id).map(move |device| (device.status.ifindex, id))
        });
        let nics: BTreeMap<_, _> = devices
            .filter(|(index, _)| links.with_index(*index).is_some_and(|it| !it.is_virtual))
            .collect();
        self.ports.missed.retain(|index, _| nics.contains_key(index));
        let readings = if nics.is_empty() { None } else { self.kernel.missed_packets().ok() };
        for missed in readings.into_iter().flatten() {
            if let Some(&id) = nics.get(&missed.link) {
                let before = self.ports.missed.insert(missed.link, missed.packets);
                self.dataplane
                    .count_missed(id, missed.packets.saturating_sub(before.unwrap_or(u64::MAX)));
            }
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
            Some(_) if self.dataplane.devices_of(id).count() == 0 => {
                "the bond has no member that can be used"
            }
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
