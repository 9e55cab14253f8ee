//! What the control thread asks of a protocol, and what it lends it.

use std::any::Any;
use std::task::{Context, Poll};
use std::time::Instant;

use anyhow::Result;
use tokio::task::JoinHandle;
use treesid_engine::live::Dataplane;
use treesid_netlink::Links;
use treesid_policy::model::NextHop;
use treesid_policy::ownership::Transaction;
use treesid_policy::{Router, ValidationError};

use crate::settings::Settings;

/// A protocol that runs on the control thread. No method may block.
///
/// The thread sleeps until some [`poll`](Self::poll) is ready, a [`deadline`](Self::deadline) passes, or
/// it has work of its own. It then calls [`process`](Self::process) on each protocol, and publishes
/// new tables after each one that has changed the router.
pub trait Protocol: Any {
    /// The protocol's part of the configuration file.
    type Settings: Settings
    where
        Self: Sized;

    /// Makes the protocol with no settings yet. It is called inside the tokio runtime.
    fn start(dataplane: &Dataplane) -> Result<Self>
    where
        Self: Sized;

    /// Takes the settings of a file, once the fast path forwards by the rest of that file.
    fn configure(&mut self, settings: &Self::Settings, router: &Router)
    where
        Self: Sized;

    /// Does its I/O. It is ready when there is work for `process`, or the deadline has changed.
    fn poll(&mut self, cx: &mut Context, router: &Router) -> Poll<()>;

    /// Returns when `process` is next due, if `poll` is not ready before then.
    fn deadline(&self) -> Option<Instant> {
        None
    }

    /// Acts on what has arrived and what is due. Returns whether there is anything to publish.
    fn process(&mut self, node: &mut NodeContext) -> bool;

    /// Learns that the fast path now forwards by all that the router has. Only now may a peer be told so.
    fn published(&mut self, _router: &Router) {}

    /// Undoes the last `process`, which the fast path has refused because of `cause`. Returns whether
    /// it could; if not, the router stops.
    fn withdraw(&mut self, _node: &mut NodeContext, _cause: &str) -> bool {
        false
    }

    /// Sees another owner's transaction before the router does, and may add to it or refuse it.
    /// A call to [`conclude`](Self::conclude) follows.
    fn prepare(
        &mut self,
        _transaction: &mut Transaction,
        _router: &Router,
    ) -> Result<(), ValidationError> {
        Ok(())
    }

    /// Keeps what `prepare` did if the transaction `is_committed`, and otherwise takes it back. It is also
    /// called when an earlier protocol has refused the transaction, so that `prepare` never ran.
    fn conclude(&mut self, _is_committed: bool, _router: &Router) {}

    /// Returns the next hops that the kernel should resolve before the protocol moves traffic to them.
    fn awaited_next_hops(&self) -> Vec<NextHop> {
        Vec::new()
    }

    /// Takes leave of its peers. The router waits for the returned tasks before it exits.
    fn stop(&mut self) -> Vec<JoinHandle<()>> {
        Vec::new()
    }
}

/// What a protocol may use of the node while it processes.
pub struct NodeContext<'a> {
    /// The router, for reading and for reporting the network's state. Intent goes through [`Self::submit`].
    pub router: &'a mut Router,
    /// The kernel's links.
    pub links: &'a Links,
    /// The time of this pass of the control loop.
    pub now: Instant,
    /// The protocols before and after the caller in the list.
    pub(crate) others: [&'a mut [Box<dyn Protocol>]; 2],
}

impl<'a> NodeContext<'a> {
    /// Makes a context for a protocol that runs alone, as in a test.
    pub fn new(router: &'a mut Router, links: &'a Links, now: Instant) -> Self {
        Self { router, links, now, others: [&mut [], &mut []] }
    }

    /// Shows `transaction` to the other protocols, and submits it. Returns the transaction that undoes it.
    pub fn submit(
        &mut self,
        transaction: Transaction,
    ) -> Result<Transaction, Vec<ValidationError>> {
        submit(&mut self.others, self.router, transaction)
    }
}

pub(crate) fn submit(
    followers: &mut [&mut [Box<dyn Protocol>]],
    router: &mut Router,
    mut transaction: Transaction,
) -> Result<Transaction, Vec<ValidationError>> {
    let mut followers: Vec<_> = followers.iter_mut().flat_map(|list| list.iter_mut()).collect();
    let prepared = followers.iter_mut().try_for_each(|it| it.prepare(&mut transaction, router));
    let undo = prepared.map_err(|problem| vec![problem]).and_then(|()| router.submit(transaction));
    followers.iter_mut().for_each(|it| it.conclude(undo.is_ok(), router));
    undo
}
