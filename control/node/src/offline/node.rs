//! Forwarding in memory.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, Result};
use treesid_engine::counters::PortTotals;
use treesid_engine::memory::{Emitted, MemoryWorker};
use treesid_engine::table::{PortId, Tables};
use treesid_management::views::{
    AlarmIndex, CountersView, Filter, PoliciesView, SegmentView, SegmentsView,
};
use treesid_operator::ConfigError;
use treesid_pcc::Pcc;
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, MacAddr};
use treesid_policy::network::Link;
use treesid_querier::OfflineQuerier;

use crate::config::Config;
use crate::state::Records;

const DEFAULT_MTU: u32 = 1500;
/// Frames up to this MTU arrive whatever the links declare, since captures often hold them.
const JUMBO_MTU: u32 = 9216;

/// A router that runs the workers' forwarding code on frames that the caller supplies. It needs no
/// privileges.
pub struct OfflineNode {
    router: Router,
    tables: Arc<Tables>,
    worker: MemoryWorker,
    querier: OfflineQuerier,
    names: HashMap<PortId, InterfaceName>,
}

pub(super) fn configure(router: &mut Router, config: &Config) -> Result<(), ConfigError> {
    router
        .commit(router.intent().changes_to(&config.intent))
        .map_err(|errors| config.refuse(errors))?;
    for (&name, link) in &config.links {
        let (mac, mtu) =
            (link.mac.unwrap_or(MacAddr([2, 0, 0, 0, 0, 0])), link.mtu.unwrap_or(DEFAULT_MTU));
        // A capture taken on the sender has the unfinished checksums that a virtual link has.
        router.set_link(name, Some(Link { mac, mtu, up: true, is_virtual: true }));
    }
    Ok(())
}

impl OfflineNode {
    /// Makes a node that forwards by `config`, with every interface up.
    pub fn new(config: &Config) -> Result<Self> {
        let mtu = config.links.values().filter_map(|link| link.mtu).fold(JUMBO_MTU, u32::max);
        let worker = MemoryWorker::new(0, mtu).context("cannot map memory for frames")?;
        let (tables, querier, names) = Default::default();
        let mut node = Self { router: Router::new(1), tables, worker, querier, names };
        node.apply(config)?;
        Ok(node)
    }

    /// Replaces the whole intent by that of `config`. An interface without a `mac` gets 02:00:00:00:00:00.
    pub fn apply(&mut self, config: &Config) -> Result<(), ConfigError> {
        configure(&mut self.router, config)?;
        let settings = config.protocols.get().cloned().unwrap_or_default();
        self.querier.configure(&settings, &mut self.router);
        self.compile();
        Ok(())
    }

    fn compile(&mut self) {
        if let Some(version) = self.router.compile() {
            self.tables = version.tables;
        }
        self.names = self.router.ports().map(|(name, id)| (id, name)).collect();
    }

    /// Takes what PCEs had programmed from a state file, as a live node does when it starts. `config` is
    /// the one that the node was made with.
    pub fn restore(&mut self, records: &Records, config: &Config) -> Result<()> {
        Pcc::offline(config.pcep.clone()).restore(records, &mut self.router)?;
        self.compile();
        Ok(())
    }

    /// Returns the number that an interface has in the tables, for [`Self::forward`].
    pub fn port(&self, name: InterfaceName) -> Option<PortId> {
        self.router.ports().find_map(|(other, id)| (other == name).then_some(id))
    }

    /// Forwards `frames` as if they arrived on `port` at the time `now`. `emit` also gets the name
    /// of the interface that a frame leaves by, or for the kernel's packets, came in by.
    ///
    /// IGMP and MLD messages among the frames decide what later calls deliver.
    pub fn forward<'a>(
        &mut self,
        port: PortId,
        now: Duration,
        frames: impl IntoIterator<Item = &'a [u8]>,
        mut emit: impl FnMut(InterfaceName, Emitted),
    ) {
        if self.querier.advance(now, &mut self.router) {
            self.compile();
        }
        let arrival = self.names.get(&port).copied();
        let frames = frames.into_iter().inspect(|frame| {
            arrival.into_iter().for_each(|name| self.querier.handle_frame(name, frame));
        });
        self.worker.forward(&self.tables, port, now, frames, |emitted| {
            let port = if let Emitted::Sent { port, .. } = emitted { port } else { port };
            if let Some(&name) = self.names.get(&port) {
                emit(name, emitted);
            }
        });
    }

    pub(crate) fn count_truncated(&mut self, port: PortId, len: usize) {
        self.worker.count_truncated(port, len);
    }

    /// Returns how many frames have not gone back to the pool. Anything but zero is a leak.
    pub fn frames_lost(&mut self) -> usize {
        self.worker.frames_outstanding()
    }

    /// Returns what `treesid show counters` would.
    pub fn counters(&self) -> CountersView {
        CountersView::new(
            PortTotals::default(),
            self.router.ports().map(|(name, id)| (name, self.worker.totals(id))),
        )
    }

    /// Returns what `treesid show segments` would.
    pub fn segments(&self) -> SegmentsView {
        let why_workers = |_| Some("the node is in memory".into());
        SegmentsView::of(&self.router, &Filter::default(), |id, segment| {
            SegmentView::of(&self.router, &AlarmIndex::default(), id, segment, why_workers, None)
        })
    }

    /// Returns what `treesid show policies` would.
    pub fn policies(&self) -> PoliciesView {
        PoliciesView::of(&self.router, &AlarmIndex::default(), &Filter::default())
    }
}
