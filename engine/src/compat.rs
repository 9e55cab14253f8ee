//! Methods under the names that they were released with in 0.1.0.

use std::io;

use crate::counters::FanoutStats;
use crate::live::{Dataplane, DryRun};
use crate::table::{Fanout, PortId};

impl Fanout {
    #[doc(hidden)]
    pub fn stand_in(&self) -> Option<&Self> {
        self.backup()
    }

    #[doc(hidden)]
    pub fn tally(&self) -> &FanoutStats {
        self.stats()
    }
}

impl Dataplane {
    #[doc(hidden)]
    pub fn largest_possible_mtu() -> u32 {
        Self::max_possible_mtu()
    }

    #[doc(hidden)]
    pub fn largest_mtu(&self) -> u32 {
        self.max_mtu()
    }

    #[doc(hidden)]
    pub fn credit_tallies(&mut self) {
        self.sync_xdp_stats()
    }

    #[doc(hidden)]
    pub fn rehearse(&self, port: PortId, frame: &[u8]) -> io::Result<DryRun> {
        self.dry_run(port, frame)
    }
}
