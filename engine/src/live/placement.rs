//! Deciding whether XDP or the workers replicate each tree, and saying why.

use super::config::{OffloadSettings, Switch};
use super::dataplane::Dataplane;
use super::offload::{Conditions, Egresses, FallbackReason, TreeRef, Trees, ZeroCopyEgress};
use super::port::{AttachedDevice, PortStatus, Subinterface};
use crate::table::{Entry, PortId, SidAction, Tables};

const NO_REPLICATOR: &str = "the kernel did not load the XDP replicator";

impl OffloadSettings {
    /// Returns why all that a device receives goes to the workers, if it does.
    pub(super) fn ingress_fallback_reason(self, status: &PortStatus) -> Option<&'static str> {
        match self.offload {
            Switch::Off => Some("offload is off"),
            _ if !status.native_xdp => Some("XDP is in generic mode"),
            Switch::Auto if status.zero_copy => Some("zero-copy suits the workers"),
            _ => None,
        }
    }
}

impl Dataplane {
    /// Changes the offload settings. It takes effect with the next [`Dataplane::publish`].
    pub fn set_offload(&mut self, settings: OffloadSettings) {
        self.requalify |= std::mem::replace(&mut self.offload, settings) != settings;
    }

    /// Returns the settings last given to [`Dataplane::set_offload`].
    pub fn offload(&self) -> OffloadSettings {
        self.offload
    }

    /// Records whether the port's driver can send XDP frames, which on veth depends on the other
    /// end. A newly attached port is taken not to. It takes effect with the next
    /// [`Dataplane::publish`].
    pub fn set_takes_xdp_frames(&mut self, port: PortId, takes: bool) {
        if let Some(attached) = self.ports.get_mut(&port) {
            self.requalify |= std::mem::replace(&mut attached.takes_xdp_frames, takes) != takes;
        }
    }

    /// Records that the port is a VLAN subinterface, whose copies XDP tags and sends by its parent.
    /// A newly attached port is taken not to be one. It takes effect with the next
    /// [`Dataplane::publish`].
    pub fn set_subinterface(&mut self, port: PortId, subinterface: Option<Subinterface>) {
        if let Some(attached) = self.ports.get_mut(&port) {
            self.requalify |= attached.subinterface != subinterface;
            attached.subinterface = subinterface;
        }
    }

    /// Records that the port's driver takes XDP frames only from CPUs below `limit`. Attaching sets
    /// this for the drivers that are known to have a limit. It takes effect with the next
    /// [`Dataplane::publish`].
    pub fn set_xdp_cpu_limit(&mut self, port: PortId, limit: Option<u16>) {
        if let Some(attached) = self.ports.get_mut(&port) {
            self.requalify |= std::mem::replace(&mut attached.xdp_cpu_limit, limit) != limit;
        }
    }

    /// Returns the lowest CPU number from which the port refuses XDP frames, if there is one.
    pub fn xdp_cpu_limit(&self, port: PortId) -> Option<u16> {
        self.ports.get(&port)?.xdp_cpu_limit
    }

    /// Returns why the kernel did not load the programs that replicate inside XDP, if it did not.
    pub fn replicator_error(&self) -> Option<String> {
        self.trees.replicator.load_error().map(ToString::to_string)
    }

    /// Returns the reason, if there is one, why none of `devices` can replicate in XDP. The outer
    /// `None` means that there is no device.
    fn ingress_fallback_reason<'a>(
        &self,
        devices: impl Iterator<Item = &'a AttachedDevice>,
    ) -> Option<Option<&'static str>> {
        if self.offload.offload != Switch::Off && self.trees.replicator.load_error().is_some() {
            return Some(Some(NO_REPLICATOR));
        }
        let reasons = devices.map(|device| self.offload.ingress_fallback_reason(&device.status));
        reasons.reduce(|first, other| other.and(first))
    }

    /// Returns why no tree at all can be in XDP, if none can.
    fn global_fallback_reason(&self) -> Option<&'static str> {
        self.ingress_fallback_reason(self.devices()).unwrap_or(Some("no interface is up"))
    }

    /// Returns whether XDP is to have the workers' trees, for the time that the process is away.
    fn can_stand_by(&self) -> bool {
        self.is_hitless
            && self.trees.replicator.load_error().is_none()
            && self.devices().any(|device| device.status.native_xdp)
    }

    pub(super) fn stage_trees(&mut self, entries: &[Entry], tables: &Tables) {
        let possible = self.global_fallback_reason().is_none() || self.can_stand_by();
        if self.requalify {
            let zero_copy = match self.offload.offload {
                Switch::On => ZeroCopyEgress::Always,
                _ if self.is_hitless => ZeroCopyEgress::WithoutWorkers,
                _ => ZeroCopyEgress::Never,
            };
            self.egresses = Egresses::of(&self.ports, zero_copy);
        }
        let conditions = Conditions { egresses: &self.egresses, node: &tables.node };
        for &entry in entries {
            let tree_ref = possible.then(|| TreeRef::of(tables, entry)).flatten();
            self.trees.stage(entry, tree_ref, &conditions, |replicator| {
                replicator.start(&self.config.cores, self.config.rx_ring)
            });
        }
    }

    /// Returns why the workers replicate what enters by `entry`, or `None` if XDP replicates it.
    pub fn why_workers(&self, entry: Entry) -> Option<String> {
        if let Some(fallback_reason) = self.global_fallback_reason() {
            return Some(fallback_reason.into());
        }
        let tables = self.worker_pool.tables();
        let Some(tree_ref) = TreeRef::of(&tables, entry) else {
            return Some("it has no active path".into());
        };
        let conditions = Conditions { egresses: &self.egresses, node: &tables.node };
        let standing_by = || Trees::why_standing_by(&tree_ref, &conditions).map(Ok);
        let reason = self.trees.fallback_reason(entry, &tree_ref, &conditions).or_else(standing_by);
        reason.map(|reason| self.explain(reason))
    }

    fn explain(&self, reason: Result<FallbackReason, &str>) -> String {
        match reason {
            Ok(FallbackReason::Tree(why)) => why.into(),
            Ok(FallbackReason::Port(port, why)) => {
                format!("{} {why}", self.ports.get(&port).map_or("a port", |port| &port.name))
            }
            Err(error) => format!("XDP could not take it: {error}"),
        }
    }

    /// Returns why what enters by `entry` would stop while a hitless router's process is away, or `None` if
    /// XDP would go on replicating it. An entry that forwards nothing has nothing to lose.
    pub fn why_stops(&self, entry: Entry) -> Option<String> {
        let tables = self.worker_pool.tables();
        if let Entry::Sid(sid) = entry
            && let Some(SidAction::Endpoint(_)) = tables.sids.get(&sid)
        {
            return Some("only the workers have SRv6's unicast behaviors".into());
        }
        let tree_ref = TreeRef::of(&tables, entry).filter(TreeRef::has_output)?;
        if self.trees.replicator.load_error().is_some() {
            return Some(NO_REPLICATOR.into());
        }
        let may_arrive_on = |id: PortId| match entry {
            Entry::Service(slot) => {
                self.service_flows.get(&slot).into_iter().flatten().any(|key| key.flow.port == id.0)
            }
            _ => tables.port(id).port.is_some_and(|port| port.sr),
        };
        let mut generic = self
            .ports
            .iter()
            .filter(|(_, port)| port.devices.iter().any(|device| !device.status.native_xdp));
        if let Some((_, port)) = generic.find(|(id, _)| may_arrive_on(**id)) {
            return Some(format!("it may arrive on {}, where XDP is in generic mode", port.name));
        }
        let conditions = Conditions { egresses: &self.egresses, node: &tables.node };
        self.trees.fallback_reason(entry, &tree_ref, &conditions).map(|reason| self.explain(reason))
    }

    /// Returns why all that `port` receives goes to the workers, or `None` if XDP may replicate it.
    pub fn why_port_uses_workers(&self, port: PortId) -> Option<&'static str> {
        let devices = self.ports.get(&port).into_iter().flat_map(|port| &port.devices);
        self.ingress_fallback_reason(devices).unwrap_or(Some("it is down"))
    }

    /// Adds what XDP has counted to each fanout's [`FanoutStats`](crate::counters::FanoutStats).
    /// Call it before reading them.
    pub fn sync_xdp_stats(&mut self) {
        self.trees.sync_stats();
    }

    /// Frees what XDP no longer uses. Call it now and then; it does not block.
    pub fn collect_garbage(&mut self) {
        self.trees.collect();
        if self.leftover.is_none() {
            self.trees.replicator.sequences.collect();
        }
    }
}
