//! `treesid pce run`, in a namespace or on loopback.

use std::net::{Ipv4Addr, SocketAddr};
use std::path::Path;
use std::process::Command;
use std::sync::atomic::{AtomicU8, Ordering};

use anyhow::{Context, Result};
use treesid_pce::client::Client;
use treesid_pce::views::Role;

use crate::daemon::{Daemon, is_daemon};
use crate::namespace::guarded;
use crate::{Namespace, wait_until};

/// A `treesid pce run` process. It has all the methods of [`Daemon`].
#[derive(Debug)]
pub struct ControllerProcess {
    daemon: Daemon,
}

is_daemon!(ControllerProcess);

/// A block of 256 loopback addresses, so that tests without a namespace can run side by side.
#[derive(Clone, Copy, Debug)]
pub struct Loopback([u8; 2]);

impl Loopback {
    /// Picks a block that no other lab on the machine is likely to have.
    pub fn fresh() -> Self {
        static COUNT: AtomicU8 = AtomicU8::new(0);
        Self([1 + (std::process::id() % 251) as u8, COUNT.fetch_add(1, Ordering::Relaxed)])
    }

    /// Returns an address of the block. The controller has number 254.
    pub fn host(self, number: u8) -> Ipv4Addr {
        Ipv4Addr::new(127, self.0[0], self.0[1], number)
    }

    /// Returns the address at which the controller listens for PCEP.
    pub fn pcep(self) -> SocketAddr {
        (self.host(254), 14189).into()
    }

    /// Returns the `[api]` and `[pcep]` tables of a controller in this block. More keys of `[pcep]`
    /// may follow.
    pub fn tables(self) -> String {
        format!(
            "[api]\nlisten = \"{}:18189\"\n[pcep]\nlisten = \"{}\"\n",
            self.host(254),
            self.pcep()
        )
    }
}

impl ControllerProcess {
    /// The first lines of the configuration, which name the database and the topology file.
    pub const FILES: &str = "database = \"pce.db\"\ntopology = \"topology.toml\"\n";

    /// Starts the controller, and returns once it listens. `tables` follow [`Self::FILES`] in its
    /// configuration, and `topology` is the text of its topology file.
    pub fn start(
        binary: &Path,
        namespace: Option<&Namespace>,
        tables: &str,
        topology: &str,
    ) -> Result<Self> {
        let config = format!("{}{tables}", Self::FILES);
        Self::with_files(
            binary,
            namespace,
            &[("config.toml", &config), ("topology.toml", topology)],
        )
    }

    /// Starts a controller that has no topology file.
    pub fn learning(binary: &Path, namespace: Option<&Namespace>, tables: &str) -> Result<Self> {
        Self::with_files(
            binary,
            namespace,
            &[("config.toml", &format!("database = \"pce.db\"\n{tables}"))],
        )
    }

    /// Starts a controller whose `tables` have an `[etcd]`, and which so has no database file.
    pub fn clustered(
        binary: &Path,
        namespace: Option<&Namespace>,
        tables: &str,
        topology: &str,
    ) -> Result<Self> {
        let config = format!("topology = \"topology.toml\"\n{tables}");
        Self::with_files(
            binary,
            namespace,
            &[("config.toml", &config), ("topology.toml", topology)],
        )
    }

    fn with_files(
        binary: &Path,
        namespace: Option<&Namespace>,
        files: &[(&str, &str)],
    ) -> Result<Self> {
        let folder = Daemon::folder(files)?;
        let mut command: Command = namespace.map_or_else(guarded, Namespace::entering);
        command.arg(binary).args(["pce", "run", "--config"]).arg(folder.path().join("config.toml"));
        let mut daemon = Daemon::spawn(command, folder)?;
        daemon.wait_ready().map(|()| Self { daemon })
    }

    /// Returns the address of the REST API, as the log gives it.
    pub fn api(&self) -> Result<SocketAddr> {
        let log = self.log();
        Ok(log
            .lines()
            .find_map(|line| line.split_once("the page on ")?.1.split_once("://"))
            .context("the controller is not ready")?
            .1
            .parse()?)
    }

    /// Returns a client of the API, which must be used inside the controller's namespace.
    pub fn client(&self) -> Result<Client> {
        Ok(Client::new(&self.api()?.to_string(), None))
    }
}

/// Waits until the routers have all that the controller wants them to have, and nothing else.
pub fn wait_clean(client: &Client) -> Result<()> {
    wait_until("the controller to settle", || {
        client.status().map(|status| status.changing + status.draining == 0)
    })
}

/// Waits until a member of a cluster is its leader.
pub(crate) fn wait_leading(client: &Client) -> Result<()> {
    wait_until("a follower to take over", || {
        Ok(client.status()?.cluster.is_some_and(|cluster| cluster.role == Role::Leader))
    })
}
