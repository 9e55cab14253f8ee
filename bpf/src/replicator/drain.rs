//! Waiting until no packet refers to the trees that have been retired.

use std::io;
use std::time::Duration;

use super::arena::{PageMap, SPARE_SLOT};
use crate::layout::backlog;
use crate::map::{Map, MapOfMaps};

/// A wait for the packets that are in flight. It takes milliseconds, so it can be sent to another
/// thread.
#[derive(Debug)]
pub struct Drain {
    pub(super) pages: MapOfMaps,
    pub(super) any_page: PageMap,
    pub(super) backlogs: Map<u32, backlog>,
    pub(super) cores: Vec<u32>,
}

impl Drain {
    /// Blocks until no packet refers to any tree that was unreachable from every key when the call
    /// began.
    pub fn wait(self) -> io::Result<()> {
        self.wait_for_programs()?;
        for &core in &self.cores {
            let queued = self.total(core, |backlog| backlog.queued)?;
            while self.total(core, |backlog| backlog.taken)? < queued {
                std::thread::sleep(Duration::from_millis(1));
            }
        }
        self.wait_for_programs()
    }

    /// Adds up one counter of a core's queue over all CPUs.
    fn total(&self, core: u32, counter: fn(&backlog) -> u64) -> io::Result<u64> {
        Ok(self.backlogs.get_per_cpu(core)?.iter().map(counter).sum())
    }

    /// An update to a map of maps returns only once every program that was running has finished,
    /// and the flush that follows it too.
    fn wait_for_programs(&self) -> io::Result<()> {
        self.pages.put(SPARE_SLOT, &self.any_page.descriptor())
    }
}
