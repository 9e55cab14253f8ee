//! The control thread's end of the [mailboxes](super::mailbox): starting the workers, and waiting
//! for them to take each change.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use af_xdp::{Doorbell, HEADROOM, Umem, Waiter};
use arc_swap::{ArcSwap, ArcSwapOption};
use crossbeam_queue::ArrayQueue;

use super::bond::Members;
use super::config::DataplaneConfig;
use super::error::DataplaneError;
use super::handoff::Handoff;
use super::inbox::{Inbox, SpreadTable};
use super::mailbox::{Mailbox, Reply, Request, SharedState};
use super::signals::{Acknowledged, Generation, SharedFailures, Sleeping};
use super::slow_path::SlowPath;
use super::tap::Tap;
use super::worker::{self, WorkerSetup};
use crate::counters::WorkerCounters;
use crate::table::Tables;

pub(super) struct WorkerHandle {
    pub umem: Arc<Umem>,
    pub counters: Arc<WorkerCounters>,
    thread: JoinHandle<()>,
}

/// The workers, as the control thread sees them.
pub(super) struct WorkerPool {
    shared: Arc<SharedState>,
    workers: Vec<WorkerHandle>,
    /// There is one for each worker.
    mailboxes: Arc<[Mailbox]>,
}

impl WorkerPool {
    pub fn start(
        config: &DataplaneConfig,
        frames: usize,
        chunk_size: u32,
        members: Members,
        slow_path: &Arc<SlowPath>,
    ) -> Result<Self, DataplaneError> {
        let doorbell = || Doorbell::new().map_err(DataplaneError::workers);
        let shared = SharedState {
            tables: ArcSwap::default(),
            failures: SharedFailures::default(),
            members: Arc::new(members),
            spread: SpreadTable::new(),
            tap: ArcSwapOption::empty(),
            generation: Generation::default(),
            done: doorbell()?,
        };
        // An inbox holds as much as a socket's ring, unless there is no other worker to fill it.
        let inbox_len = if config.cores.len() > 1 { config.rx_ring as usize } else { 1 };
        let mailbox = |_| {
            Ok(Mailbox {
                requests: ArrayQueue::new(1),
                replies: ArrayQueue::new(1),
                acknowledged: Acknowledged::default(),
                inbox: Inbox::new(inbox_len, chunk_size as usize - HEADROOM),
                sleeping: Sleeping::default(),
                doorbell: doorbell()?,
            })
        };
        let mailboxes = config.cores.iter().map(mailbox).collect::<Result<_, DataplaneError>>()?;
        let mut worker_pool = Self { shared: Arc::new(shared), workers: Vec::new(), mailboxes };
        for (index, &core) in config.cores.iter().enumerate() {
            let counters = WorkerCounters::new();
            let (thread, umem) = worker::spawn(WorkerSetup {
                index,
                core,
                frames,
                chunk_size,
                busy_poll: config.busy_poll,
                shared: Arc::clone(&worker_pool.shared),
                handoff: Handoff::new(index, Arc::clone(&worker_pool.mailboxes)),
                counters: Arc::clone(&counters),
                slow_path: Arc::clone(slow_path),
            })?;
            worker_pool.workers.push(WorkerHandle { umem, counters, thread });
        }
        Ok(worker_pool)
    }

    pub fn workers(&self) -> &[WorkerHandle] {
        &self.workers
    }

    pub fn shared(&self) -> Arc<SharedState> {
        Arc::clone(&self.shared)
    }

    pub fn members(&self) -> &Members {
        &self.shared.members
    }

    pub fn spread(&self) -> &SpreadTable {
        &self.shared.spread
    }

    pub fn tables(&self) -> Arc<Tables> {
        self.shared.tables.load_full()
    }

    pub fn publish(&mut self, tables: Arc<Tables>) -> Result<(), DataplaneError> {
        // Held until every worker has let go of it, so that it is freed here.
        let _old = self.shared.tables.swap(tables);
        self.synchronize()
    }

    pub fn set_tap(&mut self, tap: Option<Arc<Tap>>) -> Result<(), DataplaneError> {
        let _old = self.shared.tap.swap(tap);
        self.synchronize()
    }

    /// Gives each worker the request made for its index, and returns their replies in that order.
    pub fn request_all(
        &mut self,
        mut request: impl FnMut(usize) -> Request,
    ) -> Result<Vec<Reply>, DataplaneError> {
        for (index, mailbox) in self.mailboxes.iter().enumerate() {
            mailbox.requests.force_push(request(index));
        }
        self.synchronize()?;
        Ok(self.mailboxes.iter().filter_map(|mailbox| mailbox.replies.pop()).collect())
    }

    fn synchronize(&mut self) -> Result<(), DataplaneError> {
        let generation = self.shared.generation.begin();
        self.mailboxes.iter().for_each(|mailbox| mailbox.doorbell.ring());
        let mut waiter = Waiter::with_capacity(0);
        for (worker, mailbox) in self.workers.iter().zip(&*self.mailboxes) {
            while !mailbox.acknowledged.is(generation) {
                if worker.thread.is_finished() {
                    return Err(DataplaneError::new("a worker has stopped", "restart the router"));
                }
                waiter.wait(&self.shared.done, [], Some(Duration::from_millis(100)));
            }
        }
        Ok(())
    }
}

impl Drop for WorkerPool {
    fn drop(&mut self) {
        self.shared.generation.begin_last();
        self.mailboxes.iter().for_each(|mailbox| mailbox.doorbell.ring());
        for worker in self.workers.drain(..) {
            // A panic has been printed already.
            let _ = worker.thread.join();
        }
    }
}
