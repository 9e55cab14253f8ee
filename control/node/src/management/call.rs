//! How the management socket and the metrics' server ask the control loop.

use anyhow::{Context, Result};
use tokio::sync::{mpsc, oneshot};

use super::{CaptureFilter, LeafChange, Response, Topic};
use crate::config::Config;
use crate::oam::Probe;
use crate::views::{Filter, Question};

pub enum Command {
    Show(Topic, Filter),
    Explain(Question),
    Probe(Probe),
    StartCapture(CaptureFilter),
    StopCapture,
    Metrics(Route),
    Apply { config: Box<Config>, dry_run: bool },
    Leaves(LeafChange),
}

#[derive(Clone, Copy)]
pub enum Route {
    Metrics,
    Health,
    Ready,
}

pub struct Call {
    pub command: Command,
    pub reply: oneshot::Sender<Response>,
}

pub async fn call(calls: &mpsc::Sender<Call>, command: Command) -> Result<Response> {
    let (reply, response) = oneshot::channel();
    calls.send(Call { command, reply }).await.ok().context("the router is stopping")?;
    Ok(response.await?)
}
