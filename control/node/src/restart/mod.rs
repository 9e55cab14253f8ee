//! Keeping a hitless router's forwarding alive without its process.
//!
//! The kernel undoes all that the router has set up when the last descriptor of it closes. So something else
//! holds a copy of each: systemd's file descriptor store, or else a small process called the keeper. Pinning
//! in bpffs would need a mount and root, and could not hold the sockets that keep a NIC's filter open.

mod channel;
mod holder;
mod keeper;
pub(crate) mod offloads;
mod owners;

use std::collections::BTreeMap;
use std::os::fd::OwnedFd;
use std::path::Path;
use std::process::Command;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail, ensure};
use rustix::net::{AddressFamily, SocketType, netdevice, socket};
use treesid_engine::live::Leftover;

pub(crate) use self::holder::{FoundKeeper, Holder};
pub use self::keeper::keep;
pub(crate) use self::owners::owner_of_program;
use crate::state::{LockedDirectory, fallback_directory};

const UNIT: &str = "treesid.service";
const RELEASE_TIMEOUT: Duration = Duration::from_secs(2);
const SYSTEMD_PID: u32 = 1;

/// Descriptors by their names. One that only marks a fact is an empty file in memory.
pub(crate) type Descriptors = BTreeMap<String, OwnedFd>;

pub(crate) fn leftover_of(descriptors: &Descriptors) -> Leftover {
    let mut leftover = Leftover::default();
    for (name, descriptor) in descriptors {
        descriptor.try_clone().into_iter().for_each(|copy| leftover.add(name, copy));
    }
    leftover
}

/// Returns the names of the devices that have these indices.
pub(crate) fn device_names(indices: impl IntoIterator<Item = u32>) -> Vec<String> {
    let socket = socket(AddressFamily::UNIX, SocketType::DGRAM, None).ok();
    let name = |index| netdevice::index_to_name(socket.as_ref()?, index).ok();
    indices.into_iter().map(|index| name(index).unwrap_or(format!("device {index}"))).collect()
}

/// Undoes all that `descriptors` stand for, whoever else has them.
pub(crate) fn undo(descriptors: Descriptors) {
    leftover_of(&descriptors).detach();
    offloads::restore(descriptors.keys());
}

/// Ends the forwarding that hitless routers have left in this network namespace, and returns the names of
/// the devices that it was on. A router that is running is left alone, and is an error if there is nothing else.
///
/// It also removes the state that a router without a directory has kept beside its management `socket`.
pub fn detach(socket: &Path) -> Result<Vec<String>> {
    let (mut names, mut running) = (Vec::new(), None);
    for found in FoundKeeper::all()? {
        if let Some(router) = found.router {
            running = Some(router);
            continue;
        }
        let devices = device_names(leftover_of(&found.descriptors).devices());
        found.claim()?.0.end()?;
        names.extend(devices);
    }
    names.extend(stop_failing_unit()?);
    let fallback = fallback_directory(socket);
    if fallback.is_dir() && LockedDirectory::lock(&fallback).is_ok() {
        std::fs::remove_dir_all(&fallback)
            .with_context(|| format!("cannot remove {}", fallback.display()))?;
    }
    match running {
        Some(router) if names.is_empty() => {
            bail!(
                "the router is running, as process {router}; stop it with SIGINT, which also ends its forwarding"
            )
        }
        _ => Ok(names),
    }
}

/// Stops a unit that keeps failing, since systemd holds the forwarding for as long as it tries again.
/// Returns the names of the devices that this has freed.
fn stop_failing_unit() -> Result<Vec<String>> {
    let (held, markers) = (owners::programs_of(SYSTEMD_PID), owners::markers_of(SYSTEMD_PID));
    if held.is_empty() {
        return Ok(Vec::new());
    }
    let systemctl = |command| {
        Command::new("systemctl")
            .args([command, "--quiet", UNIT])
            .status()
            .context("cannot run systemctl")
    };
    ensure!(
        !systemctl("is-active")?.success(),
        "the router is running; `systemctl stop treesid` ends it, and its forwarding"
    );
    ensure!(systemctl("stop")?.success(), "systemd holds the forwarding, and did not stop {UNIT}");
    offloads::restore(&markers);
    // systemd answers before it has closed the descriptors.
    let deadline = Instant::now() + RELEASE_TIMEOUT;
    while owners::programs_of(SYSTEMD_PID) == held && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
    Ok(device_names(&held - &owners::programs_of(SYSTEMD_PID)))
}
