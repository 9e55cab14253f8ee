//! The control thread's end of the [mailboxes](super::mailbox): starting the workers, and waiting
//! for them to take each change.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use af_xdp::{Doorbell, Umem, Waiter};
use arc_swap::{ArcSwap, ArcSwapOption};
use crossbeam_queue::ArrayQueue;

use super::bond::Members;
use super::config::DataplaneConfig;
use super::error::DataplaneError;
use super::mailbox::{Mailbox, Reply, Request, SharedState};
use super::signals::{Acknowledged, Generation, SharedFailures};
use super::slow_path::SlowPath;
use super::tap::Tap;
use super::worker::{self, WorkerSetup};
use crate::counters::WorkerCounters;
use crate::table::Tables;

pub(super) struct WorkerHandle {
    pub umem: Arc<Umem>,
    pub counters: Arc<WorkerCounters>,
    mailbox: Arc<Mailbox>,
    thread: JoinHandle<()>,
}

/// The workers, as the control thread sees them.
pub(super) struct WorkerPool {
    shared: Arc<SharedState>,
    workers: Vec<WorkerHandle>,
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
            tap: ArcSwapOption::empty(),
            generation: Generation::default(),
            done: doorbell()?,
        };
        let mut worker_pool = Self { shared: Arc::new(shared), workers: Vec::new() };
        for (index, &core) in config.cores.iter().enumerate() {
            let (requests, replies) = (ArrayQueue::new(1), ArrayQueue::new(1));
            let mailbox = Arc::new(Mailbox {
                requests,
                replies,
                acknowledged: Acknowledged::default(),
                doorbell: doorbell()?,
            });
            let counters = WorkerCounters::new();
            let (thread, umem) = worker::spawn(WorkerSetup {
                index,
                core,
                frames,
                chunk_size,
                busy_poll: config.busy_poll,
                shared: Arc::clone(&worker_pool.shared),
                mailbox: Arc::clone(&mailbox),
                counters: Arc::clone(&counters),
                slow_path: Arc::clone(slow_path),
            })?;
            worker_pool.workers.push(WorkerHandle { umem, counters, mailbox, thread });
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
        for (index, worker) in self.workers.iter().enumerate() {
            worker.mailbox.requests.force_push(request(index));
        }
        self.synchronize()?;
        Ok(self.workers.iter().filter_map(|worker| worker.mailbox.replies.pop()).collect())
    }

    fn synchronize(&mut self) -> Result<(), DataplaneError> {
        let generation = self.shared.generation.begin();
        self.workers.iter().for_each(|worker| worker.mailbox.doorbell.ring());
        let mut waiter = Waiter::with_capacity(0);
        for worker in &self.workers {
            while !worker.mailbox.acknowledged.is(generation) {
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
        self.workers.iter().for_each(|worker| worker.mailbox.doorbell.ring());
        for worker in self.workers.drain(..) {
            // A panic has been printed already.
            let _ = worker.thread.join();
        }
    }
}
