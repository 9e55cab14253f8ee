//! The control thread's loop.
//!
//! Every event, whatever its source, ends in [`settle`]: compile what is stale, publish it with one swap,
//! let the protocols act, and bring the ports in line.

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tracing::{error, info, warn};
use treesid_engine::live::{DataplaneError, PuntReason};
use treesid_management::call::{Caller, Command, call};
use treesid_management::server::Server;
use treesid_management::{Answer, Response};
use treesid_operator::supervisor;
use treesid_protocol::Readiness;
use treesid_querier::Querier;

use super::apply::Applies;
use super::commands;
use super::node::Node;
use super::slow_path::KernelSender;
use crate::config::{Config, Source};

const TICK: Duration = Duration::from_secs(1);
/// The longest that `ready` waits for next hops, some of which may never answer.
const STARTUP_TIMEOUT: Duration = Duration::from_millis(1500);

/// Runs the router until SIGTERM or SIGINT, and calls `ready` once it forwards. A configuration that
/// cannot be used is a [`ConfigError`](treesid_operator::ConfigError).
pub fn run(config_path: &Path, socket: &Path, ready: impl FnOnce(&str)) -> Result<()> {
    let runtime = tokio::runtime::Builder::new_current_thread()
        .enable_all()
        .build()
        .context("cannot start the control thread")?;
    let result = runtime.block_on(control(config_path, socket, ready));
    runtime.shutdown_background();
    result
}

async fn control(config_path: &Path, socket: &Path, ready: impl FnOnce(&str)) -> Result<()> {
    let mut hangup = signal(SignalKind::hangup())?;
    let (mut terminate, mut interrupt) =
        (signal(SignalKind::terminate())?, signal(SignalKind::interrupt())?);
    let (config, router) = Config::parse_into_router(Source::read(config_path)?)?;
    config.warnings.iter().for_each(|warning| warn!("{warning}"));
    let server = Server::bind(socket)?;
    let (caller, mut calls) = mpsc::channel(16);
    let (mut node, mut applies) =
        (Node::start(config, router, caller.clone())?, Applies::default());
    settle(&mut node, &mut applies)?;
    let reloads = async {
        // One at a time, so that an older file never overtakes a newer one.
        while hangup.recv().await.is_some() {
            reload(config_path.into(), &caller).await;
        }
    };
    let mut background = std::pin::pin!(async {
        tokio::join!(server.serve(caller.clone(), Config::parse), reloads)
    });
    let [events, features] = node.ports.kernel.event_sockets();
    let (events, features) = (Readiness::of(events)?, Readiness::of(features)?);
    let slow_path = node.ports.dataplane.slow_path().clone();
    let punted = Readiness::of(slow_path.doorbell().as_fd())?;
    let routed = Readiness::of(node.routes.doorbell().as_fd())?;
    let mut sender = KernelSender::default();
    let mut tick = tokio::time::interval(TICK);
    tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let (mut ready, ready_by) = (Some(ready), Instant::now() + STARTUP_TIMEOUT);

    loop {
        let is_ready = |node: &Node| node.has_all_neighbors() && node.protocols.are_ready();
        if let Some(ready) = ready.take_if(|_| is_ready(&node) || Instant::now() >= ready_by) {
            node.is_starting = false;
            ready(&node.summary());
            supervisor::ready();
        }
        let deadlines =
            [applies.deadline(), node.protocols.deadline(), ready.as_ref().map(|_| ready_by)];
        let deadline = deadlines.into_iter().flatten().min();
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = &mut background => break,
            Some(call) = calls.recv() => commands::answer(&mut node, &mut applies, call),
            Ok(()) = events.wait() => events.consume(|| node.ports.follow_kernel()),
            Ok(()) = features.wait() => features.consume(|| node.ports.follow_kernel()),
            Ok(()) = routed.wait() => routed.consume(|| {
                node.routes.doorbell().clear();
                true
            }),
            Ok(()) = punted.wait() => {
                punted.consume(|| slow_path.drain(|reason, packet| match reason {
                    PuntReason::Route => sender.send(packet),
                    PuntReason::Answer(arrival) => treesid_oam::answer_request(&node.router, arrival, packet),
                }));
                continue;
            }
            () = async {
                // A peer that never pauses must not keep the other sockets from being looked at.
                tokio::task::yield_now().await;
                std::future::poll_fn(|cx| node.protocols.poll(cx, &node.router)).await
            } => {}
            _ = tick.tick() => {
                node.tick();
                supervisor::alive();
            }
            () = tokio::time::sleep_until(deadline.unwrap_or(ready_by).into()), if deadline.is_some() => {}
        }
        settle(&mut node, &mut applies)?;
    }
    info!(event = "stopping", "stopping");
    supervisor::stopping();
    if node.protocols.get_mut::<Querier>().hand_over(&mut node.router)
        && let Err(error) = node.publish()
    {
        warn!("cannot stop delivering for the next querier: {error}");
    }
    node.protocols.stop().await;
    node.state.close(node.protocols.get_mut(), &node.router);
    Ok(())
}

/// Brings the fast path in line with all that is known. An error means that it cannot be.
fn settle(node: &mut Node, applies: &mut Applies) -> Result<(), DataplaneError> {
    let now = Instant::now();
    node.ports.kernel.report(&mut node.router, now);
    node.routes.report(&mut node.router);
    node.protocols.report(&mut node.router);
    // Traffic leaves a lost port before its sockets close, which takes a while.
    node.publish()?;
    applies.finish(node, now)?;
    node.run_protocols(now)?;
    // The protocols send what they have queued only after this, so what a peer is told has been saved.
    node.state.save(node.protocols.get_mut(), &node.router);
    if node.ports.reconcile(&mut node.router)? {
        node.publish()?;
    }
    let awaited = applies.next_hops().chain(node.protocols.awaited_next_hops());
    node.ports.kernel.keep_fresh(node.router.dynamic_next_hops().chain(awaited), now);
    Ok(())
}

async fn reload(path: PathBuf, caller: &Caller<Config>) {
    let response = match tokio::task::spawn_blocking(move || Config::load(&path)).await {
        Ok(Ok(config)) => {
            call(caller, Command::Apply { config: config.into(), dry_run: false }).await
        }
        Ok(Err(error)) => Ok(Response::Refused(error)),
        Err(error) => Err(error.into()),
    };
    match response.unwrap_or_else(|error| Response::Failed(error.to_string())) {
        Response::Done(Answer::Applied(applied)) => {
            applied.warnings.iter().for_each(|warning| warn!("{warning}"))
        }
        Response::Done(_) => {}
        Response::Refused(error) => error.0.iter().for_each(|error| {
            error!(event = "reload_refused", "reload refused, nothing changed: {error}")
        }),
        Response::Failed(cause) => error!(event = "reload_refused", "reload failed: {cause}"),
    }
}
