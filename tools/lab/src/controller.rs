//! `treesid pce run`, in a namespace or on loopback.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};

use anyhow::{Context, Result};
use treesid_pce::client::Client;

use crate::daemon::{Daemon, is_daemon};
use crate::namespace::guarded;
use crate::{Namespace, wait_until};

#[derive(Debug)]
pub struct ControllerProcess {
    daemon: Daemon,
}

is_daemon!(ControllerProcess);

/// 256 loopback addresses that no other lab on the machine is likely to have.
#[derive(Clone, Copy, Debug)]
pub struct Loopback([u8; 2]);

impl Loopback {
    pub fn fresh() -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(0);
        Self([1 + (std::process::id() % 251) as u8, COUNT.fetch_add(1, Ordering::Relaxed)])
    }

    pub fn host(self, number: u8) -> Ipv4Addr {
        Ipv4Addr::new(127, self.0[0], self.0[1], number)
    }

    pub fn pcep(self) -> SocketAddr {
        (self.host(254), 14189).into()
    }

    /// The `[api]` and `[pcep]` tables of a controller here. More of `[pcep]` may follow.
    pub fn tables(self) -> String {
        format!(
            "[api]\nlisten = \"{}:18189\"\n[pcep]\nlisten = \"{}\"\n",
            self.host(254),
            self.pcep()
        )
    }
}

impl ControllerProcess {
    pub const FILES: &str = "database = \"pce.db\"\ntopology = \"topology.toml\"\n";

    /// `tables` follow [`Self::FILES`] in its configuration. Returns once it listens.
    pub fn start(
        binary: &Path,
        namespace: Option<&Namespace>,
        tables: &str,
        topology: &str,
    ) -> Result<Self> {
        let folder = Daemon::folder(&[
            ("config.toml", &format!("{}{tables}", Self::FILES)),
            ("topology.toml", topology),
        ])?;
        let mut command: Command = namespace.map_or_else(guarded, Namespace::entering);
        command.arg(binary).args(["pce", "run", "--config"]).arg(folder.path().join("config.toml"));
        let mut daemon = Daemon::spawn(command, folder)?;
        daemon.wait_ready().map(|()| Self { daemon })
    }

    pub fn api(&self) -> Result<SocketAddr> {
        let log = self.log();
        Ok(log
            .lines()
            .find_map(|line| line.split_once(" on http://"))
            .context("the controller is not ready")?
            .1
            .parse()?)
    }

    /// For use in its namespace.
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.api()?.to_string(), None))
    }
}

/// Until the routers have all that they should, and nothing else.
pub fn wait_clean(client: &Client) -> Result<()> {
    wait_until("the controller to settle", || {
        client.status().map(|status| status.changing + status.draining == 0)
    })
}
