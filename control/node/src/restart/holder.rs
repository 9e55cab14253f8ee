//! The router's side of whatever holds its descriptors.

use std::io::{self, BufRead, BufReader};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::process::CommandExt;
use std::process::{Child, Command, Stdio};

use anyhow::{Context, Result};
use rustix::fs::{MemfdFlags, memfd_create};
use treesid_operator::supervisor;

use super::Descriptors;
use super::channel::{self, Channel, Message};
use super::keeper::PROCESS_NAME;

pub enum Holder {
    Systemd,
    /// The child is there if this router has started the keeper, and so must reap it.
    Keeper(Channel, Option<Child>),
}

/// A keeper, and what it holds.
pub struct FoundKeeper {
    channel: Channel,
    /// The process that has claimed it, if that still runs.
    pub router: Option<u32>,
    pub descriptors: Descriptors,
}

impl FoundKeeper {
    /// Returns the keepers in this network namespace that belong to our user, or to root.
    pub fn all() -> Result<Vec<Self>> {
        let names = channel::keepers().context("cannot list the keepers")?;
        let channels = names.iter().filter_map(|name| Channel::connect(name).ok());
        let found = channels.filter(Channel::is_trusted).map(Self::read_greeting);
        // One that hangs up is just exiting, or is root's and does not trust us.
        let has_hung_up = |error: &io::Error| {
            matches!(error.kind(), io::ErrorKind::UnexpectedEof | io::ErrorKind::ConnectionReset)
        };
        let found = found.filter(|found| !found.as_ref().is_err_and(has_hung_up));
        found
            .collect::<io::Result<_>>()
            .with_context(|| format!("a process named {PROCESS_NAME} does not answer"))
    }

    fn read_greeting(channel: Channel) -> io::Result<Self> {
        let (mut router, mut descriptors) = (None, Descriptors::new());
        loop {
            let Message { word, argument, descriptor } = channel.receive()?;
            match &*word {
                "ok" => return Ok(Self { channel, router, descriptors }),
                "router" => router = argument.parse().ok(),
                "keep" => {
                    let descriptor = descriptor.ok_or(rustix::io::Errno::MFILE)?;
                    descriptors.insert(argument, descriptor);
                }
                _ => {}
            }
        }
    }

    /// Makes the keeper this process's, for as long as that runs.
    pub fn claim(self) -> Result<(Holder, Descriptors)> {
        self.channel.ask("claim", None).context("another router has just started")?;
        Ok((Holder::Keeper(self.channel, None), self.descriptors))
    }
}

impl Holder {
    /// Returns a holder that has nothing yet. It starts a keeper if there is no other.
    pub fn open() -> Result<Self> {
        if supervisor::store_capacity() > 0 {
            return Ok(Self::Systemd);
        }
        let is_idle = |found: &FoundKeeper| found.router.is_none() && found.descriptors.is_empty();
        if let Some((holder, _)) =
            FoundKeeper::all()?.into_iter().filter(is_idle).find_map(|it| it.claim().ok())
        {
            return Ok(holder);
        }
        Self::start_keeper().context("cannot start the process that keeps the forwarding")
    }

    fn start_keeper() -> Result<Self> {
        let mut command = Command::new("/proc/self/exe");
        command.arg0(PROCESS_NAME).args(["keep", "--detached"]).current_dir("/").env_clear();
        let mut child =
            command.stdin(Stdio::null()).stdout(Stdio::piped()).stderr(Stdio::null()).spawn()?;
        let name = child.stdout.take().and_then(|out| BufReader::new(out).lines().next());
        let channel = Channel::connect(&name.context("it has exited")??)?;
        let FoundKeeper { channel, .. } = FoundKeeper::read_greeting(channel)?;
        channel.ask("claim", None)?;
        Ok(Self::Keeper(channel, Some(child)))
    }

    /// Returns whether the keeper has died, and all that it held must go to another.
    pub fn is_gone(&self) -> bool {
        matches!(self, Self::Keeper(channel, _) if channel.is_closed())
    }

    pub fn keep(&self, name: &str, descriptor: BorrowedFd) -> io::Result<()> {
        match self {
            Self::Systemd => supervisor::store(name, descriptor),
            Self::Keeper(channel, _) => channel.ask(&format!("keep {name}"), Some(descriptor)),
        }
    }

    /// Records a fact as an empty file in memory, since systemd stores nothing but descriptors.
    pub fn keep_marker(&self, name: &str) -> io::Result<()> {
        self.keep(name, memfd_create(name, MemfdFlags::CLOEXEC)?.as_fd())
    }

    pub fn forget(&self, name: &str) -> io::Result<()> {
        match self {
            Self::Systemd => supervisor::unstore(name),
            Self::Keeper(channel, _) => channel.ask(&format!("drop {name}"), None),
        }
    }

    /// Has a keeper undo all that it still holds, and lets it go.
    pub fn end(self) -> io::Result<()> {
        let Self::Keeper(channel, child) = self else { return Ok(()) };
        let outcome = if channel.is_closed() { Ok(()) } else { channel.ask("end", None) };
        outcome.and_then(|()| child.map_or(Ok(()), |mut child| child.wait().map(drop)))
    }
}
