//! What the fast path has lost since the last reading, and whose packets those were.

use std::collections::{BTreeMap, HashMap, HashSet};

use strum::EnumMessage;
use treesid_engine::counters::{DropSample, PortTotals};
use treesid_engine::outcome::{DropReason, KernelReason};
use treesid_engine::table::{Entry, ServiceSlot};
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, Key, SegmentId, ServiceName, Sid};

use crate::live::diagnose::{item_with_sid, target_of};
use crate::live::ports::Ports;

/// Packets that are lost for one reason, on one interface. XDP and the devices do not tell their tree.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct Loss {
    pub segment: Option<SegmentId>,
    pub service: Option<ServiceName>,
    pub interface: InterfaceName,
    pub counter: &'static str,
}

impl Loss {
    pub fn mtu(&self, router: &Router) -> Option<u32> {
        router.link(self.interface).map(|link| link.mtu)
    }
}

/// What one reading tells of a loss.
#[derive(Clone, Copy, Default)]
pub struct Reading {
    pub meaning: &'static str,
    pub needed_mtu: Option<u32>,
    /// For `unknown_context`, how many packets the segment has delivered so far.
    pub delivered: Option<u64>,
}

#[derive(Default)]
pub struct LossReader {
    /// Each port's counters and MTU at the last reading.
    ports: BTreeMap<InterfaceName, (PortTotals, Option<u32>)>,
    /// The services of the last reading, since finding one by its slot takes a search.
    services: HashMap<ServiceSlot, ServiceName>,
}

/// Returns whether such drops need an alarm. The others are intended, or happen only where the views
/// already show something as down.
fn is_hidden_fault(reason: DropReason) -> bool {
    use DropReason::{
        BranchDown, LateCopy, NoActivePath, NoOutput, NotJoined, OamRateLimit, SecondCopy,
    };
    !matches!(
        reason,
        BranchDown | LateCopy | NoActivePath | NoOutput | NotJoined | OamRateLimit | SecondCopy
    )
}

/// Returns whether the kernel forwards labelled packets from this interface, as it does for an IGP.
fn kernel_takes_labels(interface: InterfaceName) -> bool {
    std::fs::read_to_string(format!("/proc/sys/net/mpls/conf/{interface}/input"))
        .is_ok_and(|setting| setting.trim() != "0")
}

impl LossReader {
    pub fn read(&mut self, ports: &mut Ports, router: &Router) -> BTreeMap<Loss, Reading> {
        let samples = Vec::from_iter(ports.dataplane.take_drop_samples());
        let mut losses = self.of_trees(&samples, ports, router);
        let sampled: HashSet<_> =
            samples.iter().map(|sample| (sample.port, <&str>::from(sample.reason))).collect();
        let earlier = std::mem::take(&mut self.ports);
        for (interface, id) in router.ports() {
            let totals = ports.totals(id);
            self.ports.insert(interface, (totals, router.link(interface).map(|link| link.mtu)));
            let before = earlier.get(&interface).map(|(totals, _)| *totals).unwrap_or_default();
            for (counter, meaning) in rising_counters(interface, &totals.since(&before)) {
                if !sampled.contains(&(id, counter)) {
                    let loss = Loss { segment: None, service: None, interface, counter };
                    let meaning = meaning.unwrap_or_default();
                    losses.insert(loss, Reading { meaning, ..Reading::default() });
                }
            }
        }
        losses
    }

    fn of_trees(
        &mut self,
        samples: &[DropSample],
        ports: &mut Ports,
        router: &Router,
    ) -> BTreeMap<Loss, Reading> {
        let (known, mut losses) = (std::mem::take(&mut self.services), BTreeMap::new());
        // A segment in XDP counts its deliveries there.
        if samples.iter().any(|sample| {
            sample.reason == DropReason::UnknownContext
                && ports.dataplane.why_workers(sample.entry).is_none()
        }) {
            ports.dataplane.sync_xdp_stats();
        }
        for sample in samples.iter().filter(|sample| is_hidden_fault(sample.reason)) {
            let item = match sample.entry {
                Entry::Label(label) => item_with_sid(router, Sid::Label(label)).cloned(),
                Entry::Sid(sid) => item_with_sid(router, Sid::Srv6(sid)).cloned(),
                Entry::Service(slot) => self.service_at(slot, &known, router).map(Key::Service),
            };
            if let Some((loss, reading)) = item.and_then(|item| self.loss_of(sample, item, router))
            {
                let all: &mut Reading = losses.entry(loss).or_insert(reading);
                all.needed_mtu = all.needed_mtu.max(reading.needed_mtu);
            }
        }
        losses
    }

    fn service_at(
        &mut self,
        slot: ServiceSlot,
        known: &HashMap<ServiceSlot, ServiceName>,
        router: &Router,
    ) -> Option<ServiceName> {
        let name = known.get(&slot).filter(|name| router.intent().services.contains_key(*name));
        let name = name.or_else(|| router.service_at(slot))?;
        self.services.insert(slot, name.clone());
        Some(name.clone())
    }

    /// Returns `None` if the sample shows no fault, or cannot be trusted.
    fn loss_of(&self, sample: &DropSample, item: Key, router: &Router) -> Option<(Loss, Reading)> {
        let (interface, _) = router.ports().find(|(_, id)| *id == sample.port)?;
        let segment = target_of(router, &item).1;
        let service = if let Key::Service(name) = item { Some(name) } else { None };
        let loss = Loss { segment, service, interface, counter: sample.reason.into() };
        let meaning = sample.reason.get_documentation().unwrap_or_default();
        let mut reading = Reading { meaning, ..Reading::default() };
        match sample.reason {
            DropReason::TooBig if sample.excess > 0 => {
                // If the MTU has changed, it is not known over which of the two the excess was.
                let mtu =
                    self.ports.get(&interface)?.1.filter(|&mtu| Some(mtu) == loss.mtu(router));
                reading.needed_mtu = Some(mtu? + sample.excess);
            }
            DropReason::UnknownContext => {
                // A shared segment reaches leaves that have no part in some of its trees.
                let id = segment.filter(|id| !id.policy.is_shared())?;
                let [.., delivered] = router.traffic_of(id, router.intent().segments.get(&id)?);
                reading.delivered = Some(delivered.packets);
            }
            // A ping to a bud is replicated, and the leaves behind it drop it (RFC 9524 2.2.2).
            DropReason::BadChecksum if matches!(sample.entry, Entry::Sid(_)) => return None,
            _ => {}
        }
        Some((loss, reading))
    }
}

/// Returns the name and the meaning of each counter in `counts` that shows a fault.
fn rising_counters(
    interface: InterfaceName,
    counts: &PortTotals,
) -> impl Iterator<Item = (&'static str, Option<&'static str>)> {
    // Without a sample, `unknown_context` is that of a bud with no service, which its view already says.
    let drops = counts.drops().filter(|&(reason, count)| {
        count > 0 && is_hidden_fault(reason) && reason != DropReason::UnknownContext
    });
    let is_idle = counts.received.packets == 0;
    let passed = counts.to_kernel().filter(move |&(reason, count)| match reason {
        KernelReason::UnknownLabel => count > 0 && !kernel_takes_labels(interface),
        // On a shared link these are other routers' packets, which come beside our own.
        KernelReason::OtherMac => count > 0 && is_idle,
        _ => false,
    });
    let drops = drops.map(|(reason, _)| (reason.into(), reason.get_documentation()));
    drops.chain(passed.map(|(reason, _)| (reason.into(), reason.get_documentation())))
}
