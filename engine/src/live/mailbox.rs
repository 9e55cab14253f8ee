//! How the control thread talks to the workers without their ever waiting for it.
//!
//! It leaves tables and requests, begins a [round](Rounds), and rings. Each worker looks for one once a
//! sweep, does what was left, and records the round as finished.

use std::sync::Arc;

use af_xdp::{Doorbell, FillFrames, Loan};
use arc_swap::{ArcSwap, ArcSwapOption};
use crossbeam_queue::ArrayQueue;
use treesid_bpf::DeviceId;

use super::bond::Members;
use super::capture::Tap;
use super::signals::{Finished, Rounds, SharedFailures};
use super::sockets::DeviceSockets;
use crate::table::Tables;

pub(super) enum Request {
    /// They come back with frames from the pool, for sockets that are about to be bound.
    Supply(Vec<FillFrames>),
    Attach(DeviceId, Box<DeviceSockets>),
    Detach(DeviceId),
    /// The vector comes back empty, to be freed by the control thread.
    Reclaim(Vec<Loan>),
    Audit,
}

#[derive(Default)]
pub(super) struct Reply {
    pub detached: Option<Box<DeviceSockets>>,
    pub supplied: Vec<FillFrames>,
    pub _spent: Vec<Loan>,
    pub outstanding: usize,
}

/// What all workers share.
pub(super) struct Board {
    pub tables: ArcSwap<Tables>,
    pub failures: SharedFailures,
    pub members: Arc<Members>,
    pub tap: ArcSwapOption<Tap>,
    pub rounds: Rounds,
    /// Rung by a worker that has finished a round.
    pub done: Doorbell,
}

pub(super) struct Mailbox {
    pub requests: ArrayQueue<Request>,
    pub replies: ArrayQueue<Reply>,
    pub finished: Finished,
    pub doorbell: Doorbell,
}
