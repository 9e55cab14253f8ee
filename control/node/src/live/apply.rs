//! Replacing the configuration: all of it or none, and without losing a packet.

use std::collections::{BTreeSet, VecDeque};
use std::time::Instant;

use tokio::sync::oneshot;
use tracing::info;
use treesid_engine::live::DataplaneError;
use treesid_management::{Answer, Applied, Response};
use treesid_netlink::NEIGHBOR_TIMEOUT;
use treesid_operator::{ConfigError, printable};
use treesid_policy::model::{Change, NextHop};

use super::node::Node;
use super::ports;
use crate::config::{Config, DataplaneSettings};

const LOGGED_NEXT_HOPS: usize = 10;

/// A change that waits for the kernel to resolve the next hops that it brings. Moving traffic to
/// them any sooner would drop it.
struct WaitingApply {
    next_hops: BTreeSet<NextHop>,
    config: Box<Config>,
    deadline: Instant,
    reply: oneshot::Sender<Response>,
}

/// The files that have been accepted and not yet committed, oldest first.
#[derive(Default)]
pub struct Applies {
    waiting: VecDeque<WaitingApply>,
}

impl Applies {
    pub fn deadline(&self) -> Option<Instant> {
        self.waiting.front().map(|apply| apply.deadline)
    }

    pub fn next_hops(&self) -> impl Iterator<Item = NextHop> {
        self.waiting.iter().flat_map(|apply| &apply.next_hops).copied()
    }

    pub fn begin(
        &mut self,
        node: &mut Node,
        config: Box<Config>,
        dry_run: bool,
        reply: oneshot::Sender<Response>,
    ) {
        // An interface or a route that was made a moment ago must be known.
        node.ports.follow_kernel();
        node.routes.sync();
        node.routes.report(&mut node.router);
        let changes = match admit(node, &config).and_then(|()| changes_for(node, &config)) {
            Ok(changes) => changes,
            Err(error) => return drop(reply.send(Response::Refused(error))),
        };
        if dry_run {
            let mut applied =
                Applied::new(node.router.intent(), &changes, config.warnings.clone(), true);
            node.sections.list_changes(&config, &mut applied);
            return drop(reply.send(Response::Done(Answer::Applied(applied))));
        }
        let next_hops = node.router.next_hops_added_by(&changes);
        for next_hop in
            next_hops.iter().filter(|next_hop| node.awaits(next_hop)).take(LOGGED_NEXT_HOPS)
        {
            info!("resolving {next_hop} before the change");
        }
        self.waiting.push_back(WaitingApply {
            next_hops,
            config,
            deadline: Instant::now() + NEIGHBOR_TIMEOUT,
            reply,
        });
    }

    pub fn finish(&mut self, node: &mut Node, now: Instant) -> Result<(), DataplaneError> {
        while let Some(apply) = self.waiting.front()
            && (now >= apply.deadline
                || !apply.next_hops.iter().any(|next_hop| node.awaits(next_hop)))
            && let Some(WaitingApply { config, reply, .. }) = self.waiting.pop_front()
        {
            let response = match node.commit(&config) {
                Ok(applied) => {
                    info!(
                        event = "applied",
                        "applied {}: {}",
                        printable(config.file_name()),
                        applied.summary()
                    );
                    Response::Done(Answer::Applied(applied))
                }
                Err(error) => Response::Refused(error),
            };
            // The answer also means that an interface which was removed, or refused, is free again.
            node.publish()?;
            node.ports.reconcile(&mut node.router)?;
            let _ = reply.send(response);
        }
        Ok(())
    }
}

/// Returns what `config` would change, and changes nothing. The file is valid in itself, but may be at
/// odds with what other owners have given.
fn changes_for(node: &mut Node, config: &Config) -> Result<Vec<Change>, ConfigError> {
    let transaction = node.prepare(config)?;
    node.protocols.conclude(false, &node.router);
    let changes =
        node.router.changes_of(transaction).map_err(|error| config.refuse(vec![error]))?;
    let errors =
        if node.router.has_other_owners() { node.router.validate(&changes) } else { Vec::new() };
    if errors.is_empty() { Ok(changes) } else { Err(config.refuse(errors)) }
}

/// Checks what a running node asks of a file, beyond its being valid.
fn admit(node: &Node, config: &Config) -> Result<(), ConfigError> {
    config.check_host()?;
    let cores = config.dataplane.cores.clone().unwrap_or_else(|| node.default_cores.clone());
    if let Some(key) = node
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
        .filter(|name| !node.router.intent().interfaces.contains_key(name));
    added.try_for_each(|&name| {
        ports::require(config, name, node.ports.links())?;
        ports::require_unused(config, name, node.ports.links(), node.router.intent())
    })
}
