//! The control thread of a running router.
//!
//! Every event, whatever its source, ends in [`Node::settle`]: compile what is stale, publish it with
//! one swap, and bring the ports in line.

mod apply;
mod bonds;
mod cores;
mod diagnose;
mod node;
mod pcep;
mod port_views;
mod ports;
mod readiness;
mod show;
mod slow_path;
mod state;
mod vlan_tags;

use std::os::fd::AsFd;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::mpsc;
use tracing::{error, info, warn};
use treesid_engine::live::Errand;
use treesid_operator::supervisor;

pub(crate) use self::cores::choose as choose_cores;
use self::node::Node;
use self::readiness::Readiness;
use self::slow_path::KernelSender;
pub(crate) use self::vlan_tags::ingresses;
use crate::config::Config;
use crate::management::call::{Call, Command, call};
use crate::management::server::Server;
use crate::management::{Answer, Response};
use crate::oam::responder;

const TICK: Duration = Duration::from_secs(1);
/// The longest that `ready` waits for next hops, some of which may never answer.
const STARTUP_PATIENCE: Duration = Duration::from_millis(1500);

/// Runs the router until SIGTERM or SIGINT, and calls `ready` once it forwards. A configuration that
/// cannot be used is a [`Refusal`](treesid_operator::Refusal).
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
    let config = Config::load(config_path)?;
    config.warnings.iter().for_each(|warning| warn!("{warning}"));
    let server = Server::bind(socket)?;
    let (caller, mut calls) = mpsc::channel(16);
    let mut node = Node::start(config, caller.clone())?;
    let reloads = async {
        // One at a time, so that an older file never overtakes a newer one.
        while hangup.recv().await.is_some() {
            reload(config_path.into(), &caller).await;
        }
    };
    let mut background =
        std::pin::pin!(async { tokio::join!(server.serve(caller.clone()), reloads) });
    let [events, features] = node.kernel.event_sockets();
    let (events, features) = (Readiness::of(events)?, Readiness::of(features)?);
    let slow_path = node.dataplane.slow_path().clone();
    let punted = Readiness::of(slow_path.doorbell().as_fd())?;
    let watched = Readiness::of(node.watch.doorbell().as_fd())?;
    let routed = Readiness::of(node.routes.doorbell().as_fd())?;
    let mut sender = KernelSender::default();
    let mut tick = tokio::time::interval(TICK);
    tick.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    let (mut ready, ready_by) = (Some(ready), Instant::now() + STARTUP_PATIENCE);

    loop {
        if let Some(ready) =
            ready.take_if(|_| node.has_all_neighbors() || Instant::now() >= ready_by)
        {
            node.is_starting = false;
            ready(&node.summary());
            supervisor::ready();
        }
        let deadline =
            node.next_deadline().into_iter().chain(ready.as_ref().map(|_| ready_by)).min();
        tokio::select! {
            _ = terminate.recv() => break,
            _ = interrupt.recv() => break,
            _ = &mut background => break,
            Some(call) = calls.recv() => node.answer(call),
            Ok(()) = events.wait() => events.consume(|| node.follow_kernel()),
            Ok(()) = features.wait() => features.consume(|| node.follow_kernel()),
            Ok(()) = watched.wait() => watched.consume(|| {
                node.watch.doorbell().clear();
                true
            }),
            Ok(()) = routed.wait() => routed.consume(|| {
                node.routes.doorbell().clear();
                true
            }),
            Ok(()) = punted.wait() => {
                punted.consume(|| slow_path.drain(|errand, packet| match errand {
                    Errand::Route => sender.send(packet),
                    Errand::Answer(arrival) => responder::answer(&node.router, arrival, packet),
                }));
                continue;
            }
            () = async {
                // A PCE that never pauses must not keep the other sockets from being looked at.
                tokio::task::yield_now().await;
                std::future::poll_fn(|cx| node.pcc.poll(cx, &node.router)).await
            } => {}
            _ = tick.tick() => {
                node.tick();
                supervisor::alive();
            }
            () = tokio::time::sleep_until(deadline.unwrap_or(ready_by).into()), if deadline.is_some() => {}
        }
        node.settle()?;
    }
    info!(event = "stopping", "stopping");
    supervisor::stopping();
    node.pcc.stop().await;
    node.close_state();
    Ok(())
}

async fn reload(path: PathBuf, caller: &mpsc::Sender<Call>) {
    let response = match tokio::task::spawn_blocking(move || Config::load(&path)).await {
        Ok(Ok(config)) => {
            call(caller, Command::Apply { config: config.into(), dry_run: false }).await
        }
        Ok(Err(refusal)) => Ok(Response::Refused(refusal)),
        Err(error) => Err(error.into()),
    };
    match response.unwrap_or_else(|error| Response::Failed(error.to_string())) {
        Response::Done(Answer::Applied(applied)) => {
            applied.warnings.iter().for_each(|warning| warn!("{warning}"))
        }
        Response::Done(_) => {}
        Response::Refused(refusal) => refusal.0.iter().for_each(|fault| {
            error!(event = "reload_refused", "reload refused, nothing changed: {fault}")
        }),
        Response::Failed(cause) => error!(event = "reload_refused", "reload failed: {cause}"),
    }
}
