//! The switch that moves protected traffic to its backups, in the workers and in XDP. It takes one write,
//! however many trees there are, and does not need the control thread.

use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use treesid_bpf::{FailureMap, MONITORS};

use super::Dataplane;
use super::mailbox::Board;
use crate::table::Failures;

/// Each bit means something by itself, so a reader may see a write in part.
#[derive(Default)]
pub(super) struct SharedFailures {
    epoch: AtomicU64,
    words: [AtomicU64; MONITORS / 64],
}

impl SharedFailures {
    /// Brings `own` up to date, if there has been a write since `epoch`.
    #[inline]
    pub fn refresh(&self, epoch: &mut u64, own: &mut Failures) {
        let now = self.epoch.load(Acquire);
        if std::mem::replace(epoch, now) != now {
            own.0 = self.words.each_ref().map(|word| word.load(Relaxed));
        }
    }
}

pub struct RepairSwitch {
    board: Arc<Board>,
    in_xdp: FailureMap,
}

impl Dataplane {
    /// It is for one thread to use.
    pub fn repair_switch(&self) -> io::Result<RepairSwitch> {
        Ok(RepairSwitch { board: self.crew.board(), in_xdp: self.trees.replicator.failure_map()? })
    }
}

impl RepairSwitch {
    /// The workers first, since XDP may hand them the packets.
    pub fn set(&mut self, failures: &Failures) -> io::Result<()> {
        let shared = &self.board.failures;
        shared.words.iter().zip(failures.0).for_each(|(word, bits)| word.store(bits, Relaxed));
        shared.epoch.fetch_add(1, Release);
        self.in_xdp.write(&failures.0)
    }
}
