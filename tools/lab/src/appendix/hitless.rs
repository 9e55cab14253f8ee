//! Restarting a lab's routers while they go on forwarding.

use std::path::Path;

use anyhow::{Result, ensure};
use nix::sys::signal::Signal;

use super::{LiveLab, ROOT};
use crate::KeeperProcess;

impl LiveLab {
    /// Lets the trees be replicated inside XDP, and starts a keeper for each router.
    pub(crate) fn prepare_hitless(&self, binary: &Path) -> Result<Vec<KeeperProcess>> {
        self.allow_xdp_egress()?;
        self.topology.routers().map(|it| KeeperProcess::start(binary, self.namespace(it))).collect()
    }

    pub(crate) fn why_restarts_lose(&self) -> Result<Option<String>> {
        let segments = self.router(ROOT).client().segments()?.segments;
        Ok(segments.into_iter().find_map(|segment| segment.stops_at_restart))
    }

    pub(crate) fn restart_hitless(&mut self, router: u8, signal: Signal) -> Result<()> {
        let process = self.router_mut(router);
        process.restart_by(signal)?;
        ensure!(
            process.log().contains("took over"),
            "R{router} found no forwarding:\n{}",
            process.log()
        );
        Ok(())
    }
}
