//! The control thread's end of the [mailboxes](super::mailbox): starting the workers, and running rounds.

use std::sync::Arc;
use std::thread::JoinHandle;
use std::time::Duration;

use af_xdp::{Doorbell, Umem, Waiter};
use arc_swap::{ArcSwap, ArcSwapOption};
use crossbeam_queue::ArrayQueue;

use super::bond::Members;
use super::capture::Tap;
use super::mailbox::{Board, Mailbox, Reply, Request};
use super::signals::{Finished, Rounds, SharedFailures};
use super::worker::{self, WorkerSetup};
use super::{DataplaneConfig, DataplaneError, SlowPath};
use crate::counters::WorkerCounters;
use crate::table::Tables;

pub(super) struct WorkerHandle {
    pub umem: Arc<Umem>,
    pub counters: Arc<WorkerCounters>,
    mailbox: Arc<Mailbox>,
    thread: JoinHandle<()>,
}

/// The workers, as the control thread sees them.
pub(super) struct Crew {
    board: Arc<Board>,
    workers: Vec<WorkerHandle>,
}

impl Crew {
    pub fn start(
        config: &DataplaneConfig,
        frames: usize,
        chunk_size: u32,
        members: Members,
        slow_path: &Arc<SlowPath>,
    ) -> Result<Self, DataplaneError> {
        let doorbell = || Doorbell::new().map_err(DataplaneError::workers);
        let board = Board {
            tables: ArcSwap::default(),
            failures: SharedFailures::default(),
            members: Arc::new(members),
            tap: ArcSwapOption::empty(),
            rounds: Rounds::default(),
            done: doorbell()?,
        };
        let mut crew = Self { board: Arc::new(board), workers: Vec::new() };
        for (index, &core) in config.cores.iter().enumerate() {
            let (requests, replies) = (ArrayQueue::new(1), ArrayQueue::new(1));
            let mailbox = Arc::new(Mailbox {
                requests,
                replies,
                finished: Finished::default(),
                doorbell: doorbell()?,
            });
            let counters = WorkerCounters::new();
            let (thread, umem) = worker::spawn(WorkerSetup {
                index,
                core,
                frames,
                chunk_size,
                busy_poll: config.busy_poll,
                board: Arc::clone(&crew.board),
                mailbox: Arc::clone(&mailbox),
                counters: Arc::clone(&counters),
                slow_path: Arc::clone(slow_path),
            })?;
            crew.workers.push(WorkerHandle { umem, counters, mailbox, thread });
        }
        Ok(crew)
    }

    pub fn workers(&self) -> &[WorkerHandle] {
        &self.workers
    }

    pub fn board(&self) -> Arc<Board> {
        Arc::clone(&self.board)
    }

    pub fn members(&self) -> &Members {
        &self.board.members
    }

    pub fn tables(&self) -> Arc<Tables> {
        self.board.tables.load_full()
    }

    pub fn publish(&mut self, tables: Arc<Tables>) -> Result<(), DataplaneError> {
        // Held until every worker has let go of it, so that it is freed here.
        let _old = self.board.tables.swap(tables);
        self.run_round()
    }

    pub fn set_tap(&mut self, tap: Option<Arc<Tap>>) -> Result<(), DataplaneError> {
        let _old = self.board.tap.swap(tap);
        self.run_round()
    }

    /// Gives each worker the request made for its index, and returns their replies in that order.
    pub fn ask_all(
        &mut self,
        mut request: impl FnMut(usize) -> Request,
    ) -> Result<Vec<Reply>, DataplaneError> {
        for (index, worker) in self.workers.iter().enumerate() {
            worker.mailbox.requests.force_push(request(index));
        }
        self.run_round()?;
        Ok(self.workers.iter().filter_map(|worker| worker.mailbox.replies.pop()).collect())
    }

    fn run_round(&mut self) -> Result<(), DataplaneError> {
        let round = self.board.rounds.begin();
        self.workers.iter().for_each(|worker| worker.mailbox.doorbell.ring());
        let mut waiter = Waiter::with_capacity(0);
        for worker in &self.workers {
            while !worker.mailbox.finished.is(round) {
                if worker.thread.is_finished() {
                    return Err(DataplaneError::new("a worker has stopped", "restart the router"));
                }
                waiter.wait(&self.board.done, [], Some(Duration::from_millis(100)));
            }
        }
        Ok(())
    }
}

impl Drop for Crew {
    fn drop(&mut self) {
        self.board.rounds.begin_last();
        self.workers.iter().for_each(|worker| worker.mailbox.doorbell.ring());
        for worker in self.workers.drain(..) {
            // A panic has been printed already.
            let _ = worker.thread.join();
        }
    }
}
