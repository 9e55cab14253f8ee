//! The channel on which the management socket and the metrics server send commands to the control
//! loop.

use anyhow::{Context, Result};
use tokio::sync::{mpsc, oneshot};
use treesid_oam::Probe;

use crate::capture::CaptureFilter;
use crate::messages::{LeafChange, Response, Topic};
use crate::views::{ExplainRequest, Filter};

/// A parsed request for the control loop. `C` is the router's configuration type.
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

/// An HTTP route of the metrics server.
#[derive(Clone, Copy)]
pub enum Route {
    Metrics,
    Health,
    Ready,
}

/// The sending end of the channel to the control loop.
pub type Caller<C> = mpsc::Sender<Call<C>>;

/// A command, with the channel on which the control loop answers it.
pub struct Call<C> {
    pub command: Command<C>,
    pub reply: oneshot::Sender<Response>,
}

/// Sends `command` to the control loop and waits for the response. It fails if the loop has
/// stopped.
pub async fn call<C>(calls: &Caller<C>, command: Command<C>) -> Result<Response> {
    let (reply, response) = oneshot::channel();
    calls.send(Call { command, reply }).await.ok().context("the router is stopping")?;
    Ok(response.await?)
}
