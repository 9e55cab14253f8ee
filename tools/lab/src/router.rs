//! `treesid run` in a namespace.

use std::path::{Path, PathBuf};

use anyhow::Result;
use treesid_node::config::Source;
use treesid_node::management::Client;

use crate::Namespace;
use crate::daemon::{Daemon, is_daemon};

#[derive(Debug)]
pub struct RouterProcess {
    daemon: Daemon,
}

is_daemon!(RouterProcess);

impl RouterProcess {
    /// Returns once the router forwards.
    pub fn start(binary: &Path, namespace: &Namespace, config: &str) -> Result<Self> {
        let mut router = Self::spawn(binary, namespace, config)?;
        router.wait_ready().map(|()| router)
    }

    pub fn spawn(binary: &Path, namespace: &Namespace, config: &str) -> Result<Self> {
        let (folder, mut command) =
            (Daemon::folder(&[("config.toml", config)])?, namespace.command(binary));
        command
            .args(["run", "--config"])
            .arg(folder.path().join("config.toml"))
            .arg("--socket")
            .arg(folder.path().join("socket"));
        Ok(Self { daemon: Daemon::spawn(command, folder)? })
    }

    pub fn socket_path(&self) -> PathBuf {
        self.path("socket")
    }

    pub fn client(&self) -> Client {
        Client::new(self.socket_path())
    }

    pub fn apply(&self, config: &str) -> Result<()> {
        self.client().apply(Source::new("config.toml", config), false).map(drop)
    }
}
