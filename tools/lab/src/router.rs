//! `treesid run` in a namespace.

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::Result;
use tempfile::TempDir;
use treesid_management::Client;
use treesid_node::config::Source;

use crate::Namespace;
use crate::daemon::{Daemon, is_daemon};

/// A `treesid run` process in a namespace. It has all the methods of [`Daemon`].
#[derive(Debug)]
pub struct RouterProcess {
    daemon: Daemon,
}

is_daemon!(RouterProcess);

impl RouterProcess {
    /// Starts `binary` with the TOML text `config`, and returns once the router forwards.
    pub fn start(binary: &Path, namespace: &Namespace, config: &str) -> Result<Self> {
        let mut router = Self::spawn(binary, namespace, config)?;
        router.wait_ready().map(|()| router)
    }

    /// Like [`Self::start`], but returns at once, so that several routers can start together.
    /// Follow it with [`Daemon::wait_ready`].
    pub fn spawn(binary: &Path, namespace: &Namespace, config: &str) -> Result<Self> {
        Self::spawn_by(namespace.command(binary), Daemon::folder(&[("config.toml", config)])?)
    }

    /// Like [`RouterProcess::start`], as an ordinary user. `capabilities` are as `setpriv` takes them.
    pub fn start_as(
        binary: &Path,
        namespace: &Namespace,
        config: &str,
        user: u32,
        capabilities: &str,
    ) -> Result<Self> {
        let (folder, id) = (Daemon::folder(&[("config.toml", config)])?, user.to_string());
        std::os::unix::fs::chown(&folder, Some(user), Some(user))?;
        let mut command = namespace.command("setpriv");
        command.args(["--reuid", &id, "--regid", &id, "--clear-groups", "--no-new-privs"]);
        command.args([
            "--pdeathsig",
            "KILL",
            "--inh-caps",
            capabilities,
            "--ambient-caps",
            capabilities,
        ]);
        command.arg(binary);
        let mut router = Self::spawn_by(command, folder)?;
        router.wait_ready().map(|()| router)
    }

    fn spawn_by(mut command: Command, folder: TempDir) -> Result<Self> {
        command
            .args(["run", "--config"])
            .arg(folder.path().join("config.toml"))
            .arg("--socket")
            .arg(folder.path().join("socket"));
        Ok(Self { daemon: Daemon::spawn(command, folder)? })
    }

    /// Returns the path of the management socket, for `--socket`.
    pub fn socket_path(&self) -> PathBuf {
        self.path("socket")
    }

    /// Returns a client of the management socket. It works from any namespace.
    pub fn client(&self) -> Client {
        Client::new(self.socket_path())
    }

    /// Replaces the running configuration, as `treesid apply` does. The file is not changed.
    pub fn apply(&self, config: &str) -> Result<()> {
        self.client().apply(Source::new("config.toml", config), false).map(drop)
    }
}
