//! The state of a running router, and publishing it to the fast path.

use std::path::Path;
use std::time::Instant;

use anyhow::{Context, Result};
use tracing::warn;
use treesid_engine::live::{Dataplane, DataplaneError};
use treesid_management::Applied;
use treesid_management::call::Caller;
use treesid_management::metrics::Server;
use treesid_netlink::{Kernel, RouteFollower};
use treesid_operator::{ConfigError, Diagnostic};
use treesid_policy::Router;
use treesid_policy::model::{Change, NextHop};
use treesid_policy::ownership::{Owner, Transaction};
use treesid_protocol::Protocols;

use super::alarms::Alarms;
use super::cores;
use super::listeners::ListenerWatch;
use super::live_live::LiveLiveWatch;
use super::metrics::Metrics;
use super::ports::{self, Ports};
use super::restart::Restart;
use super::sections::Sections;
use super::state::StateFile;
use crate::config::{Config, DataplaneSettings};
use crate::protocols::PROTOCOLS;
use crate::state::LockedDirectory;

pub struct Node {
    pub router: Router,
    pub ports: Ports,
    pub routes: RouteFollower,
    pub protocols: Protocols,
    pub state: StateFile,
    pub restart: Restart,
    pub metrics: Metrics,
    pub alarms: Alarms,
    listeners: ListenerWatch,
    live_live: LiveLiveWatch,
    /// The settings of the file that was last committed.
    pub sections: Sections,
    /// The settings that the workers started with, and `cores` filled in.
    pub settings: DataplaneSettings,
    /// The cores that a file without `cores` means.
    pub default_cores: Vec<usize>,
    /// The router has yet to say that it is ready.
    pub is_starting: bool,
    pub is_capturing: bool,
}

impl Node {
    /// Takes what [`Config::parse_into_router`] returns.
    pub fn start(
        config: Config,
        mut router: Router,
        socket: &Path,
        caller: Caller<Config>,
    ) -> Result<Self> {
        config.check_host()?;
        let kernel = Kernel::open().context("cannot read the kernel's links")?;
        let expected = ports::expect(&config, kernel.links())?;
        let (cores, default_cores) = cores::choose(&config)?;
        let state = StateFile::new(socket);
        let restart = Restart::find(&expected, state.directory_or_fallback(&config))?;
        let mut dataplane =
            Dataplane::start_for(config.dataplane.workers_on(cores.clone()), &expected)?;
        restart.leftover().map_or(Ok(()), |leftover| dataplane.inherit(leftover))?;
        if let Some(error) = dataplane.replicator_error() {
            warn!(
                event = "xdp_replicator_unavailable",
                "the workers replicate every tree, since XDP cannot: {error}"
            );
        }
        cores::keep_control_off(&cores);
        let protocols = Protocols::start(PROTOCOLS, &dataplane)?;
        let routes =
            RouteFollower::start(&mut router).context("cannot read the kernel's routes")?;
        let mut node = Self {
            router,
            ports: Ports::new(dataplane, kernel),
            routes,
            protocols,
            state,
            restart,
            metrics: Metrics::new(caller),
            alarms: Alarms::default(),
            listeners: ListenerWatch::default(),
            live_live: LiveLiveWatch::default(),
            sections: Sections::of(&config),
            settings: DataplaneSettings { cores: Some(cores), ..config.dataplane.clone() },
            default_cores,
            is_starting: true,
            is_capturing: false,
        };
        node.ports.kernel.report(&mut node.router, Instant::now());
        node.commit_first(config)?;
        Ok(node)
    }

    pub fn summary(&self) -> String {
        let intent = self.router.intent();
        let cores = self.settings.cores.as_deref().unwrap_or_default();
        format!(
            "{} interfaces, {} segments, workers on cores {cores:?}",
            intent.interfaces.len(),
            intent.segments.len()
        )
    }

    /// Returns whether the kernel may yet resolve `next_hop`.
    pub fn awaits(&self, next_hop: &NextHop) -> bool {
        self.ports.links().may_resolve(next_hop, &self.router)
    }

    pub fn has_all_neighbors(&self) -> bool {
        !self.router.dynamic_next_hops().any(|next_hop| self.awaits(&next_hop))
    }

    pub fn tick(&mut self) {
        self.ports.follow_kernel();
        self.ports.recheck();
        self.ports.count_missed_packets();
        self.ports.dataplane.collect_garbage();
        self.metrics.retry();
        self.alarms.tick(&mut self.ports, &self.router, &mut self.protocols);
        self.live_live.tick(&mut self.router);
        self.listeners.check(self.router.intent(), self.ports.links());
        for sid in self.ports.dataplane.take_threshold_drops() {
            warn!(event = "hop_limit_threshold", %sid, "dropping packets to {sid}: their Hop Limit is below the segment's hop_limit_threshold");
        }
    }

    /// Compiles what is stale, and returns once the fast path forwards by it.
    pub fn publish(&mut self) -> Result<(), DataplaneError> {
        self.ports.report_links(&mut self.router);
        self.ports.dataplane.publish(self.router.compile())?;
        self.protocols.published(&self.router);
        Ok(())
    }

    /// Each protocol's changes are published apart, so that an error goes to the one that caused it.
    pub fn run_protocols(&mut self, now: Instant) -> Result<(), DataplaneError> {
        for position in self.protocols.positions() {
            let lent = (&mut self.router, self.ports.links(), now);
            if self.protocols.with(position, lent, |protocol, node| protocol.process(node))
                && let Err(error) = self.publish()
            {
                let lent = (&mut self.router, self.ports.links(), now);
                if !self.protocols.with(position, lent, |it, node| it.withdraw(node, &error.cause))
                {
                    return Err(error);
                }
                self.publish()?;
            }
        }
        Ok(())
    }

    /// Returns the transaction that replaces what the file owns, with whatever the protocols add to it.
    /// The caller must tell them the outcome with [`Protocols::conclude`].
    pub fn prepare(&mut self, config: &Config) -> Result<Transaction, ConfigError> {
        self.show_protocols(config, self.router.replacement(Owner::File, &config.intent))
    }

    fn show_protocols(
        &mut self,
        config: &Config,
        mut transaction: Transaction,
    ) -> Result<Transaction, ConfigError> {
        let prepared = self.protocols.prepare(&mut transaction, &self.router);
        prepared.map(|()| transaction).map_err(|error| config.refuse(vec![error]))
    }

    /// Works like [`commit`](Self::commit) for the router that already has the file's items. A router that
    /// fails to start undoes nothing, so the text is freed before the tables are built.
    fn commit_first(&mut self, mut config: Config) -> Result<()> {
        let is_taking_over = self.restart.is_taking_over();
        let directory = self.state.lock_directory(&config, self.is_starting, is_taking_over)?;
        // Binding a zero-copy socket disturbs the old forwarding, so a start that must fail does so first.
        let saved = is_taking_over.then(|| {
            let is_needed = self.restart.needs_state(self.state.directory_or_fallback(&config))?;
            self.state.read_for_takeover(&config, directory.as_ref(), is_needed)
        });
        let saved = saved.transpose().map_err(Restart::takeover_error)?;
        self.prepare_restart(&config)?;
        let server = self.metrics.listen(&config, self.is_starting)?;
        // The protocols learn of a policy only from a transaction, and may add to it.
        let (intent, mut transaction) = (self.router.intent(), Transaction::default());
        for (&id, policy) in &intent.policies {
            transaction.push(Owner::File, Change::Policy(id, Some(policy.clone())));
        }
        for (&id, policy) in &intent.sr_policies {
            transaction.push(Owner::File, Change::SrPolicy(id, Some(policy.clone())));
        }
        let transaction = self.show_protocols(&config, transaction)?;
        self.router.submit(transaction).map_err(|errors| config.refuse(errors))?;
        self.attach_ports(&config)?;
        config.forget_text();
        self.publish_file(&config)?;
        self.protocols.conclude(true, &self.router);
        let Some(saved) = saved else {
            self.configure(&config, directory, server);
            return Ok(());
        };
        self.configure_protocols(&config, server);
        let lent = (&mut self.router, self.ports.links());
        self.state
            .resume(&config, (directory, saved), &mut self.protocols, lent)
            .map_err(Restart::takeover_error)
    }

    fn prepare_restart(&mut self, config: &Config) -> Result<(), ConfigError> {
        let prepared = if config.is_hitless { self.restart.prepare() } else { Ok(()) };
        prepared.map_err(|error| {
            let cure = "run the router by its systemd unit, or start `treesid keep` first";
            config.refuse_setting(("state", "hitless"), format!("{error:#}"), cure.into())
        })
    }

    /// Returns once the workers forward by `config`, or with the router as it was.
    pub fn commit(&mut self, config: &Config) -> Result<Applied, ConfigError> {
        let directory = self.state.lock_directory(config, self.is_starting, false)?;
        self.prepare_restart(config)?;
        let server = self.metrics.listen(config, self.is_starting)?;
        let transaction = self.prepare(config)?;
        let installed = self.install(config, transaction);
        self.protocols.conclude(installed.is_ok(), &self.router);
        let mut applied = installed?;
        self.sections.list_changes(config, &mut applied);
        self.sections = Sections::of(config);
        self.listeners.note_new_services();
        self.configure(config, directory, server);
        Ok(applied)
    }

    fn configure(
        &mut self,
        config: &Config,
        directory: Option<LockedDirectory>,
        server: Option<Server>,
    ) {
        self.configure_protocols(config, server);
        let pcc = self.protocols.get_mut();
        self.state.configure(config, directory, self.is_starting, pcc, &mut self.router);
    }

    fn configure_protocols(&mut self, config: &Config, server: Option<Server>) {
        self.protocols.set_hitless(config.is_hitless);
        self.protocols.configure(&config.protocols, &self.router);
        self.metrics.configure(config.metrics, server);
    }

    fn install(
        &mut self,
        config: &Config,
        transaction: Transaction,
    ) -> Result<Applied, ConfigError> {
        let mut applied = Applied::default();
        let undo = self.router.submit_with(transaction, |running, changes| {
            applied = Applied::new(running, changes, config.warnings.clone(), false);
        });
        let undo = undo.map_err(|errors| config.refuse(errors))?;
        let (offload, spread) = (self.ports.dataplane.offload(), self.ports.dataplane.spread());
        let is_hitless = self.ports.dataplane.is_hitless();
        let published = self.attach_ports(config).and_then(|()| self.publish_file(config));
        if published.is_err() {
            self.ports.dataplane.set_offload(offload);
            self.ports.dataplane.set_spread(spread);
            self.ports.dataplane.set_hitless(is_hitless);
            let restored = self.router.submit(undo);
            self.ports.vlan_tags.note_ingresses(self.router.intent());
            debug_assert!(restored.is_ok(), "what was running is valid");
        }
        published.map(|()| applied)
    }

    fn attach_ports(&mut self, config: &Config) -> Result<(), ConfigError> {
        self.ports.dataplane.set_offload(config.dataplane.offload);
        self.ports.dataplane.set_spread(config.dataplane.spread);
        self.ports.dataplane.set_hitless(config.is_hitless);
        self.ports.note_optional(config);
        self.ports
            .add_new(&self.router)
            .map_err(|(name, error)| config.refuse_interface(name, error.cause, error.cure))?;
        self.ports.vlan_tags.note_ingresses(self.router.intent());
        self.ports.vlan_tags.expose(self.ports.kernel.links(), &self.router);
        Ok(())
    }

    fn publish_file(&mut self, config: &Config) -> Result<(), ConfigError> {
        self.publish().map_err(|error| {
            Diagnostic::of_file(config.file_name(), error.cause, error.cure).into()
        })
    }
}
