//! A process that runs until it is stopped, with a folder for its files and its log.

use std::fs::{self, File};
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::Duration;

use anyhow::{Context, Result, bail, ensure};
use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::TempDir;

use crate::vm::guest::is_inside;
use crate::wait::{poll, wait_for};

const START_TIMEOUT: Duration = Duration::from_secs(30);
/// A router takes most of a minute to load a million segments, or to start under emulation.
const SLOW_START_TIMEOUT: Duration = Duration::from_secs(180);

/// A running process, with a temporary folder for its files and its log. Dropping it kills the
/// process and removes the folder.
#[derive(Debug)]
pub struct Daemon {
    child: Child,
    command: Command,
    directory: TempDir,
    start_timeout: Duration,
    /// The log has this once the process is ready.
    pub(crate) ready_text: &'static str,
}

impl Daemon {
    pub(crate) fn folder(files: &[(&str, &str)]) -> Result<TempDir> {
        let directory =
            TempDir::with_prefix("treesid-").context("cannot make a temporary folder")?;
        files.iter().try_for_each(|(name, text)| fs::write(directory.path().join(name), text))?;
        Ok(directory)
    }

    pub(crate) fn spawn(mut command: Command, directory: TempDir) -> Result<Self> {
        let start_timeout = if is_inside() { SLOW_START_TIMEOUT } else { START_TIMEOUT };
        let child = launch(&mut command, &directory)?;
        Ok(Self { child, command, directory, start_timeout, ready_text: "is ready" })
    }

    /// Gives [`Self::wait_ready`] and [`Self::restart`] three minutes, for a huge configuration.
    pub fn allow_slow_start(&mut self) {
        self.start_timeout = SLOW_START_TIMEOUT;
    }

    /// Waits until the log says that the process is ready. It fails, and quotes the log, if the
    /// process exits or takes more than 30 s. In a virtual machine the limit is three minutes.
    pub fn wait_ready(&mut self) -> Result<()> {
        let started = poll(self.start_timeout, || {
            if let Some(status) = self.child.try_wait()? {
                bail!("a process stopped ({status}):\n{}", self.log());
            }
            let says_so = |line: &str| line.contains(self.ready_text) && line.ends_with('\n');
            Ok(self.log().split_inclusive('\n').any(says_so).then_some(()))
        });
        started?.with_context(|| format!("gave up waiting for a process to start:\n{}", self.log()))
    }

    /// Returns whether the process has yet to exit.
    pub fn is_running(&mut self) -> bool {
        matches!(self.child.try_wait(), Ok(None))
    }

    /// Waits for the process to exit, as it should after a [signal](Self::signal).
    pub fn wait_exit(&mut self) -> Result<ExitStatus> {
        wait_for("a process to stop", || Ok(self.child.try_wait()?))
    }

    /// Kills the process as `kill -9` does, and waits until it is gone. Its folder stays.
    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }

    /// Kills the process if it runs, starts it with the same files and a new log, and waits until
    /// it is ready.
    pub fn restart(&mut self) -> Result<()> {
        self.kill();
        self.child = launch(&mut self.command, &self.directory)?;
        self.wait_ready()
    }

    /// Ends the process with `signal`, and then starts it as [`Self::restart`] does.
    pub fn restart_by(&mut self, signal: Signal) -> Result<()> {
        self.signal(signal)?;
        let status = self.wait_exit()?;
        ensure!(
            status.success() || signal == Signal::SIGKILL,
            "it stopped badly ({status}):\n{}",
            self.log()
        );
        self.restart()
    }

    /// Returns the process ID, which a restart changes.
    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    /// Returns a size from `/proc/PID/status` in bytes. `kind` is its name there, such as `VmRSS`.
    pub fn memory(&self, kind: &str) -> Result<u64> {
        let status = fs::read_to_string(format!("/proc/{}/status", self.pid()))?;
        let line = status.lines().find_map(|line| line.strip_prefix(kind)?.strip_prefix(':'));
        Ok(line.context("the process has stopped")?.trim_end_matches("kB").trim().parse::<u64>()?
            << 10)
    }

    /// Counts the open file descriptors of the process.
    pub fn descriptors(&self) -> Result<usize> {
        Ok(fs::read_dir(format!("/proc/{}/fd", self.pid()))?.count())
    }

    /// Sends a signal to the process.
    pub fn signal(&self, signal: Signal) -> Result<()> {
        Ok(kill(Pid::from_raw(self.pid() as i32), signal)?)
    }

    /// Returns the path of a file in the folder. A test may keep its own files there.
    pub fn path(&self, file: &str) -> PathBuf {
        self.directory.path().join(file)
    }

    /// Returns the path of the configuration, which a test may rewrite before a restart or a
    /// SIGHUP.
    pub fn config_path(&self) -> PathBuf {
        self.path("config.toml")
    }

    /// Returns all that the process has written to standard error since it last started.
    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap_or_default()
    }
}

fn launch(command: &mut Command, directory: &TempDir) -> Result<Child> {
    command
        .stdout(Stdio::null())
        .stderr(File::create(directory.path().join("log"))?)
        .spawn()
        .context("cannot start a process")
}

impl Drop for Daemon {
    fn drop(&mut self) {
        self.kill();
    }
}

/// Gives a type with a `daemon` field all of the above.
macro_rules! is_daemon {
    ($type:ty) => {
        impl std::ops::Deref for $type {
            type Target = Daemon;

            fn deref(&self) -> &Daemon {
                &self.daemon
            }
        }

        impl std::ops::DerefMut for $type {
            fn deref_mut(&mut self) -> &mut Daemon {
                &mut self.daemon
            }
        }
    };
}
pub(crate) use is_daemon;
