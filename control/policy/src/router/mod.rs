//! The [`Router`] and its compilation. Each submodule adds the methods for one job.

mod changes;
mod diagnosis;
mod network;
mod next_hops;
mod owners;
mod query;
mod status;

use std::collections::{BTreeMap, VecDeque};

use treesid_engine::table::{PortId, Version};

use crate::catalog::Catalog;
use crate::compile::{Compiler, Sources};
use crate::model::{Intent, InterfaceName};
use crate::network::Network;
use crate::ownership::Registry;

pub struct Router {
    catalog: Catalog,
    owners: Registry,
    network: Network,
    /// An interface that has been removed keeps its number until the next compilation.
    ports: BTreeMap<InterfaceName, PortId>,
    /// Longest unused first, so that a packet in flight never meets its port's successor.
    free_ports: VecDeque<PortId>,
    compiler: Compiler,
}

impl Router {
    /// An empty router, whose tables will have counters for so many workers.
    pub fn new(workers: usize) -> Self {
        let (catalog, network, ports) = Default::default();
        Self {
            catalog,
            owners: Registry::default(),
            network,
            ports,
            free_ports: (0..=u8::MAX).map(PortId).collect(),
            compiler: Compiler::new(workers),
        }
    }

    pub fn intent(&self) -> &Intent {
        self.catalog.intent()
    }

    fn sources(&self) -> Sources<'_> {
        Sources { catalog: &self.catalog, network: &self.network, ports: &self.ports }
    }

    /// Tables for all that has been committed and reported, unless they are as they were.
    pub fn compile(&mut self) -> Option<Version> {
        let interfaces = &self.catalog.intent().interfaces;
        self.free_ports.extend(
            self.ports.extract_if(.., |name, _| !interfaces.contains_key(name)).map(|(_, id)| id),
        );
        self.compiler.compile(Sources {
            catalog: &self.catalog,
            network: &self.network,
            ports: &self.ports,
        })
    }

    /// The interfaces, and their numbers in the tables.
    pub fn ports(&self) -> impl Iterator<Item = (InterfaceName, PortId)> {
        self.ports
            .iter()
            .map(|(name, id)| (*name, *id))
            .filter(|(name, _)| self.intent().interfaces.contains_key(name))
    }
}
