//! Replacing the configuration: all of it or none, and without losing a packet.

use std::collections::BTreeSet;
use std::io::ErrorKind;
use std::time::Instant;

use tokio::sync::oneshot;
use tracing::{info, warn};
use treesid_engine::live::DataplaneError;
use treesid_operator::{Diagnostic, Refusal, printable};
use treesid_policy::model::{Change, NextHop};

use super::node::Node;
use super::ports;
use super::state::is_restart;
use crate::config::{Config, DataplaneSettings};
use crate::kernel::NEIGHBOR_PATIENCE;
use crate::management::{Answer, Applied, Response};
use crate::metrics;
use crate::pcc::Pcc;

const LOGGED_NEXT_HOPS: usize = 10;

/// A change that waits for the kernel to resolve the next hops that it brings. Moving traffic to
/// them any sooner would drop it.
pub(super) struct WaitingApply {
    pub next_hops: BTreeSet<NextHop>,
    config: Box<Config>,
    pub deadline: Instant,
    reply: oneshot::Sender<Response>,
}

impl Node {
    pub(super) fn begin_apply(
        &mut self,
        config: Box<Config>,
        dry_run: bool,
        reply: oneshot::Sender<Response>,
    ) {
        // An interface or a route that was made a moment ago must be known.
        self.follow_kernel();
        self.routes.sync();
        self.routes.report(&mut self.router);
        let changes = match self.admit(&config).and_then(|()| self.changes_for(&config)) {
            Ok(changes) => changes,
            Err(refusal) => return drop(reply.send(Response::Refused(refusal))),
        };
        if dry_run {
            let applied = Applied::new(self.router.intent(), &changes, config.warnings, true);
            return drop(reply.send(Response::Done(Answer::Applied(applied))));
        }
        let next_hops = self.router.next_hops_added_by(&changes);
        for next_hop in
            next_hops.iter().filter(|next_hop| self.awaits(next_hop)).take(LOGGED_NEXT_HOPS)
        {
            info!("resolving {next_hop} before the change");
        }
        self.waiting.push_back(WaitingApply {
            next_hops,
            config,
            deadline: Instant::now() + NEIGHBOR_PATIENCE,
            reply,
        });
    }

    /// Nothing is changed. The file is valid in itself, but may be at odds with what PCEs have programmed.
    fn changes_for(&mut self, config: &Config) -> Result<Vec<Change>, Refusal> {
        let mut staged = self.pcc.stage_file(config, &self.router)?;
        let changes = staged.take_changes();
        self.pcc.discard(staged);
        let problems = if self.pcc.has_programmed() {
            self.router.problems_with(&changes)
        } else {
            Vec::new()
        };
        if problems.is_empty() { Ok(changes) } else { Err(config.refuse(problems)) }
    }

    /// What a running node asks of a file, beyond its being valid.
    fn admit(&self, config: &Config) -> Result<(), Refusal> {
        Pcc::admit(config)?;
        let cores = config.dataplane.cores.clone().unwrap_or_else(|| self.default_cores.clone());
        if let Some(key) = self
            .settings
            .needs_restart(&DataplaneSettings { cores: Some(cores), ..config.dataplane.clone() })
        {
            let cause = format!("`{key}` under [dataplane] cannot change while the router runs");
            return Err(config.refuse_setting(
                ("dataplane", key),
                cause,
                "keep its value, or restart the router".into(),
            ));
        }
        let mut added = config
            .intent
            .interfaces
            .keys()
            .filter(|name| !self.router.intent().interfaces.contains_key(name));
        added.try_for_each(|&name| ports::require(config, name, self.kernel.links()).map(drop))
    }

    pub(super) fn finish_applies(&mut self, now: Instant) -> Result<(), DataplaneError> {
        while let Some(apply) = self.waiting.front()
            && (now >= apply.deadline
                || !apply.next_hops.iter().any(|next_hop| self.awaits(next_hop)))
            && let Some(WaitingApply { config, reply, .. }) = self.waiting.pop_front()
        {
            let response = match self.commit(&config) {
                Ok(applied) => {
                    info!(
                        event = "applied",
                        "applied {}: {}",
                        printable(config.file_name()),
                        applied.summary()
                    );
                    Response::Done(Answer::Applied(applied))
                }
                Err(refusal) => Response::Refused(refusal),
            };
            // The answer also means that an interface which was removed, or refused, is free again.
            self.publish()?;
            self.reconcile_ports()?;
            let _ = reply.send(response);
        }
        Ok(())
    }

    /// Returns once the workers forward by `config`, or with the router as it was.
    pub(super) fn commit(&mut self, config: &Config) -> Result<Applied, Refusal> {
        let (claimed, metrics) =
            (self.claim_state_directory(config)?, self.listen_for_metrics(config)?);
        let mut staged = self.pcc.stage_file(config, &self.router)?;
        let changes = staged.take_changes();
        let applied = Applied::new(self.router.intent(), &changes, config.warnings.clone(), false);
        if let Err(refusal) = self.install(config, changes) {
            self.pcc.discard(staged);
            return Err(refusal);
        }
        self.pcc.confirm(staged, &self.router);
        self.pcc.configure(&config.pcep);
        self.watch.configure(&config.protection, &self.router);
        self.metrics_address = config.metrics.listen;
        self.metrics = metrics
            .or(self.metrics.take().filter(|server| Some(server.address) == config.metrics.listen));
        self.metered_segments = config.metrics.segment_limit as usize;
        self.use_state_directory(config, claimed);
        Ok(applied)
    }

    /// At the address that `config` names, if that is not the one in use. What is put off here is tried at each tick.
    fn listen_for_metrics(&self, config: &Config) -> Result<Option<metrics::Server>, Refusal> {
        let old = self.metrics_address;
        let Some(address) = config.metrics.listen.filter(|&wanted| Some(wanted) != old) else {
            return Ok(None);
        };
        let error = match metrics::Server::start(address, self.caller.clone()) {
            Ok(server) => return Ok(Some(server)),
            Err(error) => error,
        };
        let is_in_its_own_way = error.kind() == ErrorKind::AddrInUse
            && old.is_some_and(|old| old.port() == address.port());
        let cause = format!("cannot listen on {address}: {error}");
        if self.is_starting && is_restart(config) {
            warn!("{cause}; the metrics wait until it can");
        } else if !is_in_its_own_way {
            return Err(config.refuse_setting(
                ("metrics", "listen"),
                cause,
                "use an address of this host, and a free port".into(),
            ));
        }
        Ok(None)
    }

    fn install(&mut self, config: &Config, changes: Vec<Change>) -> Result<(), Refusal> {
        let undo = self.router.commit(changes).map_err(|problems| config.refuse(problems))?;
        let offload = self.dataplane.offload();
        self.dataplane.set_offload(config.dataplane.offload);
        let installed = self
            .add_ports()
            .map_err(|(name, error)| config.refuse_interface(name, error.cause, error.cure));
        let published = installed.and_then(|()| {
            self.vlan_tags.note_ingresses(self.router.intent());
            self.expose_vlan_tags();
            self.publish().map_err(|error| {
                Diagnostic::of_file(config.file_name(), error.cause, error.cure).into()
            })
        });
        if published.is_err() {
            self.dataplane.set_offload(offload);
            let restored = self.router.commit(undo);
            self.vlan_tags.note_ingresses(self.router.intent());
            debug_assert!(restored.is_ok(), "what was running is valid");
            return published;
        }
        Ok(())
    }
}
