//! Running the binary.

use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::{LazyLock, mpsc};
use std::time::Duration;

use treesid_lab::wait_for;

/// The benchmarks and the demo take minutes on a busy machine.
pub const COMMAND_TIMEOUT: Duration = Duration::from_secs(600);

/// The binary that cargo has built, or the one that `TREESID_BINARY` names.
pub fn binary() -> &'static Path {
    static BINARY: LazyLock<PathBuf> = LazyLock::new(|| {
        std::env::var_os("TREESID_BINARY").unwrap_or(env!("CARGO_BIN_EXE_treesid").into()).into()
    });
    &BINARY
}

pub fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

#[derive(Debug)]
pub struct Ran {
    pub code: Option<i32>,
    pub stdout: String,
    pub stderr: String,
}

/// Waits for a child to exit. One that does not is killed, and the test fails.
#[track_caller]
pub fn exit_of(child: &mut Child) -> ExitStatus {
    let waited = wait_for("a process to exit", || Ok(child.try_wait()?));
    let _ = child.kill();
    waited.unwrap()
}

/// Runs a command to its end, or fails after [`COMMAND_TIMEOUT`].
pub fn run(command: &mut Command) -> Ran {
    // `output` cannot time out, so it blocks another thread, which hands the command back.
    let (name, (sender, receiver)) = (format!("{command:?}"), mpsc::channel());
    let mut lent = std::mem::replace(command, Command::new(""));
    std::thread::spawn(move || drop(sender.send((lent.output(), lent))));
    let ended = receiver.recv_timeout(COMMAND_TIMEOUT);
    let (output, returned) = ended.unwrap_or_else(|_| panic!("{name} does not end"));
    *command = returned;
    let output = output.unwrap_or_else(|error| panic!("cannot run {name}: {error}"));
    let text = |bytes| String::from_utf8_lossy(bytes).into_owned();
    Ran { code: output.status.code(), stdout: text(&output.stdout), stderr: text(&output.stderr) }
}

pub fn treesid(arguments: &[&dyn AsRef<OsStr>]) -> Ran {
    run(Command::new(binary()).args(arguments))
}

impl Ran {
    #[track_caller]
    pub fn succeeded(self) -> Self {
        assert_eq!(self.code, Some(0), "{}{}", self.stdout, self.stderr);
        self
    }

    #[track_caller]
    pub fn json(self) -> serde_json::Value {
        self.succeeded().printed_json()
    }

    /// The JSON that it printed, whatever its status. A ping that nobody answers reports and fails.
    #[track_caller]
    pub fn printed_json(self) -> serde_json::Value {
        serde_json::from_str(&self.stdout).expect(&self.stderr)
    }

    /// It failed with status 1, and its message has each of `phrases`.
    #[track_caller]
    pub fn failed_with(self, phrases: &[&str]) -> Self {
        assert_eq!(self.code, Some(1), "{}{}", self.stdout, self.stderr);
        for phrase in phrases {
            assert!(self.stderr.contains(phrase), "{phrase:?} is not in:\n{}", self.stderr);
        }
        self
    }
}

/// A child process that is killed when this is dropped.
pub struct KillOnDrop(pub Child);

impl Drop for KillOnDrop {
    fn drop(&mut self) {
        let _ = (self.0.kill(), self.0.wait());
    }
}
