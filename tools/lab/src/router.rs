//! `treesid run` in a namespace.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus, Stdio};

use anyhow::{Context, Result, bail};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;
use treesid_node::config::Source;
use treesid_node::management::Client;

use crate::{Namespace, wait_for, wait_until};

/// Killed when dropped.
#[derive(Debug)]
pub struct RouterProcess {
    child: Child,
    directory: TempDir,
}

impl RouterProcess {
    /// Returns once the router forwards.
    pub fn start(binary: &Path, namespace: &Namespace, config: &str) -> Result<Self> {
        let mut router = Self::spawn(binary, namespace, config)?;
        router.wait_ready().map(|()| router)
    }

    pub fn spawn(binary: &Path, namespace: &Namespace, config: &str) -> Result<Self> {
        let directory =
            TempDir::with_prefix("treesid-").context("cannot make a temporary folder")?;
        let path = |name| directory.path().join(name);
        fs::write(path("config.toml"), config)?;
        let mut command = namespace.command(binary);
        command
            .arg("run")
            .arg("--config")
            .arg(path("config.toml"))
            .arg("--socket")
            .arg(path("socket"));
        let child = command
            .stdout(Stdio::null())
            .stderr(File::create(path("log"))?)
            .spawn()
            .context("cannot start a router")?;
        Ok(Self { child, directory })
    }

    pub fn wait_ready(&mut self) -> Result<()> {
        wait_until("a router to start", || {
            if let Some(status) = self.child.try_wait()? {
                bail!("a router stopped ({status}):\n{}", self.log());
            }
            Ok(self.log().contains("ready"))
        })
    }

    pub fn wait_exit(&mut self) -> Result<ExitStatus> {
        wait_for("a router to stop", || Ok(self.child.try_wait()?))
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.pid() as i32), signal)?)
    }

    pub fn config_path(&self) -> PathBuf {
        self.directory.path().join("config.toml")
    }

    pub fn socket_path(&self) -> PathBuf {
        self.directory.path().join("socket")
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.directory.path().join("log")).unwrap_or_default()
    }

    pub fn client(&self) -> Client {
        Client::new(self.socket_path())
    }

    pub fn apply(&self, config: &str) -> Result<()> {
        self.client().apply(Source::new("config.toml", config), false).map(drop)
    }
}

impl Drop for RouterProcess {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
