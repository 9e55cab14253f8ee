//! A network namespace that lasts as long as its handle and its processes.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::os::unix::process::CommandExt;
use std::process::{Command, Stdio};
use std::thread;

use anyhow::{Context, Result, ensure};
use nix::sched::{CloneFlags, setns, unshare};

/// Links are usable at once, and carry only the addresses and the traffic that the lab gives them.
const QUIET: [(&str, &str); 6] = [
    ("ipv6/conf/default/accept_dad", "0"),
    ("ipv6/conf/all/accept_dad", "0"),
    ("ipv6/conf/default/addr_gen_mode", "1"),
    ("ipv6/conf/default/router_solicitations", "0"),
    ("ipv4/conf/default/rp_filter", "0"),
    ("ipv4/conf/all/rp_filter", "0"),
];

/// A network namespace with no name. It lasts as long as this handle and the processes inside it.
#[derive(Debug)]
pub struct Namespace(File);

/// One end of a veth pair.
#[derive(Clone, Copy)]
pub struct Veth<'a> {
    /// The namespace that gets this end.
    pub namespace: &'a Namespace,
    /// The name of the interface there.
    pub name: &'a str,
    /// Words for `ip link add`, such as `address 02:00:00:00:00:01 mtu 9000`.
    pub options: &'a str,
}

impl Veth<'_> {
    /// Creates the pair, with both ends up.
    pub fn join(self, peer: Veth) -> Result<()> {
        let Self { namespace, name, options } = self;
        let peer_end =
            format!("name {} {} netns {}", peer.name, peer.options, peer.namespace.path());
        namespace.ip(&format!(
            "link add name {name} {options} type veth peer {peer_end}\nlink set dev {name} up"
        ))?;
        peer.namespace.ip(&format!("link set dev {} up", peer.name))
    }
}

impl Namespace {
    /// Returns whether this process may make namespaces, which in practice means that it is root.
    pub fn is_permitted() -> bool {
        !Self::unshare().is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
    }

    fn unshare() -> io::Result<Self> {
        on_new_thread(|| {
            unshare(CloneFlags::CLONE_NEWNET)?;
            File::open("/proc/thread-self/ns/net").map(Self)
        })
    }

    /// Makes a namespace with only its loopback up. Its links get no automatic IPv6 address.
    pub fn new() -> Result<Self> {
        let namespace =
            Self::unshare().context("cannot make a network namespace; this needs root")?;
        namespace.sysctl(&QUIET)?;
        namespace.ip("link set dev lo up")?;
        Ok(namespace)
    }

    fn path(&self) -> String {
        format!("/proc/{}/fd/{}", std::process::id(), self.0.as_raw_fd())
    }

    /// Moves a NIC here from the caller's namespace, and brings it up. `options` are words for `ip link set`.
    pub fn take(&self, nic: &str, name: &str, options: &str) -> Result<()> {
        let status =
            guarded().args(["ip", "link", "set", "dev", nic, "netns", &self.path()]).status()?;
        ensure!(status.success(), "cannot move {nic} into a namespace");
        self.ip(&format!("link set dev {nic} name {name} {options}\nlink set dev {name} up"))
    }

    /// Describes one end of a veth pair here. Nothing is created until [`Veth::join`].
    pub fn veth<'a>(&'a self, name: &'a str, options: &'a str) -> Veth<'a> {
        Veth { namespace: self, name, options }
    }

    /// Runs `work` inside. A socket that it opens stays in the namespace, wherever it is then used.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> Result<T> + Send) -> Result<T> {
        on_new_thread(|| {
            setns(&self.0, CloneFlags::CLONE_NEWNET).context("cannot enter a network namespace")?;
            work()
        })
    }

    /// Returns the index of an interface in this namespace.
    pub fn ifindex(&self, name: &str) -> Result<u32> {
        self.enter(|| {
            nix::net::if_::if_nametoindex(name).with_context(|| format!("no interface {name}"))
        })
    }

    /// Sets keys under `/proc/sys/net`.
    pub fn sysctl(&self, settings: &[(&str, &str)]) -> Result<()> {
        let set = |(key, value): &(&str, &str)| {
            fs::write(format!("/proc/sys/net/{key}"), value)
                .with_context(|| format!("cannot set net/{key}"))
        };
        self.enter(|| settings.iter().try_for_each(set))
    }

    /// Returns a command that runs inside. Ctrl-C does not reach it, and it dies with the thread
    /// that spawns it.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = self.entering();
        command.arg(program);
        command
    }

    /// Likewise, with the program yet to be given.
    pub(crate) fn entering(&self) -> Command {
        let mut command = guarded();
        command.args(["nsenter", &format!("--net={}", self.path())]);
        command
    }

    /// Runs each line as the arguments of an `ip` command, and fails at the first that fails.
    pub fn ip(&self, lines: &str) -> Result<()> {
        let mut command = self.command("ip");
        command
            .args(["-batch", "-"])
            .stdin(Stdio::piped())
            .stdout(Stdio::null())
            .stderr(Stdio::piped());
        let mut child = command.spawn().context("cannot run setpriv; install util-linux")?;
        // If it has died, its own message says more than the broken pipe would.
        let _ = child.stdin.take().map(|mut input| input.write_all(lines.as_bytes()));
        let output = child.wait_with_output()?;
        ensure!(output.status.code() != Some(127), "cannot run ip; install iproute2");
        ensure!(
            output.status.success(),
            "`ip` failed: {}in:\n{lines}",
            String::from_utf8_lossy(&output.stderr)
        );
        Ok(())
    }
}

/// Runs the program that is given next out of reach of Ctrl-C, and kills it with the thread that spawns it.
pub(crate) fn guarded() -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL"]).process_group(0).stdin(Stdio::null());
    command
}

/// A thread's namespace is its own, so the caller's is untouched.
fn on_new_thread<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    thread::scope(|scope| {
        scope.spawn(work).join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
