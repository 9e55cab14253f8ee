//! How the management socket and the metrics' server ask the control loop.

use anyhow::{Context, Result};
use tokio::sync::{mpsc, oneshot};
use treesid_oam::Probe;

use crate::capture::CaptureFilter;
use crate::messages::{LeafChange, Response, Topic};
use crate::views::{ExplainRequest, Filter};

pub enum Command<C> {
    Show(Topic, Filter),
    Explain(ExplainRequest),
    Probe(Probe),
    StartCapture(CaptureFilter),
    StopCapture,
    Metrics(Route),
    Apply { config: Box<C>, dry_run: bool },
    Leaves(LeafChange),
}

#[derive(Clone, Copy)]
pub enum Route {
    Metrics,
    Health,
    Ready,
}

pub type Caller<C> = mpsc::Sender<Call<C>>;

pub struct Call<C> {
    pub command: Command<C>,
    pub reply: oneshot::Sender<Response>,
}

pub async fn call<C>(calls: &Caller<C>, command: Command<C>) -> Result<Response> {
    let (reply, response) = oneshot::channel();
    calls.send(Call { command, reply }).await.ok().context("the router is stopping")?;
    Ok(response.await?)
}
