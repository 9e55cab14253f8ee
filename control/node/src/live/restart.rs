//! A running router's part in a hitless restart: finding what an earlier process has left, taking over from
//! it, and keeping a holder supplied with what the next one will need.

use std::collections::BTreeSet;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use anyhow::{Result, bail, ensure};
use tracing::{error, info, warn};
use treesid_engine::live::{DeviceSpec, Leftover};
use treesid_operator::supervisor;
use treesid_policy::Router;

use super::ports::Ports;
use super::state::StateFile;
use crate::restart::offloads::DisabledOffload;
use crate::restart::{Descriptors, FoundKeeper, Holder, device_names, leftover_of, undo};

/// This marker says that the tables depend on records of the state file.
const HAS_STATE: &str = "state-needed";
/// This marker says that the state file lacks some of those records.
const STATE_IS_BEHIND: &str = "state-behind";
const ADVICE: &str = "The old forwarding goes on; to start without it, run `treesid detach` first";

/// Returns the marker by which a router knows its own leftover, even on other interfaces.
fn directory_marker(directory: &Path) -> String {
    format!(
        "directory-{:08x}",
        crc32fast::hash(PathBuf::from_iter(directory).as_os_str().as_bytes())
    )
}

/// Returns the markers that tell the next process about the state file and the offloads.
fn markers(ports: &mut Ports, state: &StateFile) -> Vec<String> {
    let mut markers = Vec::new();
    markers.extend(state.has_records().then(|| HAS_STATE.into()));
    markers.extend(state.is_behind().then(|| STATE_IS_BEHIND.into()));
    markers.extend(state.directory().map(directory_marker));
    markers.extend(ports.disabled_offloads().map(|offload| offload.marker()));
    markers
}

fn listed(indices: impl IntoIterator<Item = u32>) -> String {
    device_names(indices).join(", ")
}

#[derive(Default)]
pub struct Restart {
    holder: Option<Holder>,
    /// The names of what the holder has.
    held: BTreeSet<String>,
    /// What the process before this one has left, while it still forwards.
    inherited: Option<Descriptors>,
    is_failing: bool,
}

impl Restart {
    /// Looks for what was left on `devices`, or by a router whose state was in `directory`.
    pub fn find(devices: &[DeviceSpec], directory: &Path) -> Result<Self> {
        let passed = Descriptors::from_iter(af_xdp::take_inherited_descriptors());
        let found = match supervisor::store_capacity() > 0 && !passed.is_empty() {
            true => Some((Holder::Systemd, passed)),
            false => Self::find_keeper(devices, directory)?,
        };
        let Some((holder, descriptors)) = found else { return Ok(Self::default()) };
        let held = descriptors.keys().cloned().collect();
        Ok(Self { holder: Some(holder), held, inherited: Some(descriptors), is_failing: false })
    }

    fn find_keeper(
        devices: &[DeviceSpec],
        directory: &Path,
    ) -> Result<Option<(Holder, Descriptors)>> {
        let mut ours = None;
        for found in FoundKeeper::all()? {
            let all = Vec::from_iter(leftover_of(&found.descriptors).devices());
            let shared =
                all.iter().copied().filter(|&it| devices.iter().any(|own| own.ifindex == it));
            let shared = Vec::from_iter(shared);
            let is_ours =
                !shared.is_empty() || found.descriptors.contains_key(&directory_marker(directory));
            match found.router {
                Some(router) if !shared.is_empty() => bail!(
                    "another router, process {router}, is running on {}; stop it, or give each its own interfaces",
                    listed(shared)
                ),
                None if is_ours && ours.is_some() => bail!(
                    "two earlier routers have left their forwarding on this one's interfaces, one on {}. {ADVICE}",
                    listed(all)
                ),
                None if is_ours => ours = Some(found),
                None if !all.is_empty() => warn!(
                    event = "leftover_found",
                    "another router has left its forwarding on {}; start that router again, or run `treesid detach`",
                    listed(all)
                ),
                _ => {}
            }
        }
        ours.map(FoundKeeper::claim).transpose()
    }

    /// Returns what still forwards, if anything does.
    pub fn leftover(&self) -> Option<Leftover> {
        self.inherited.as_ref().map(leftover_of)
    }

    pub fn is_taking_over(&self) -> bool {
        self.inherited.is_some()
    }

    /// Returns whether the old tables depend on the state file in `directory`. It fails if that is known to
    /// lack part of them.
    pub fn needs_state(&self, directory: &Path) -> Result<bool> {
        let has = |marker: &str| self.inherited.as_ref().is_some_and(|it| it.contains_key(marker));
        ensure!(!has(STATE_IS_BEHIND), "the last process could not write all that it forwards by");
        ensure!(
            !has(HAS_STATE) || has(&directory_marker(directory)),
            "the last process did not keep its state in {}; start with its `directory` and socket, and then change the directory with `treesid apply`",
            directory.display()
        );
        Ok(has(HAS_STATE))
    }

    /// Returns the error for a router that could not forward all that the old process did.
    pub fn takeover_error(cause: impl std::fmt::Display) -> anyhow::Error {
        anyhow::anyhow!("cannot take over, since {cause:#}. {ADVICE}")
    }

    /// Makes sure of a holder, for a file that asks for hitless restarts.
    pub fn prepare(&mut self) -> Result<()> {
        if self.holder.is_none() {
            if supervisor::is_present() && supervisor::store_capacity() == 0 {
                warn!(
                    "the unit has no file descriptor store, so systemd will end the forwarding at a restart; copy its settings from the packaged treesid.service"
                );
            }
            self.holder = Some(Holder::open()?);
        }
        Ok(())
    }

    /// Puts this process's tables in force in place of the inherited ones.
    pub fn take_over(&mut self, ports: &mut Ports, router: &Router) -> Result<()> {
        let Some(leftover) = self.leftover() else { return Ok(()) };
        let devices = Vec::from_iter(leftover.devices());
        if let Some((name, reason)) = ports.unattached(router, &devices) {
            return Err(Self::takeover_error(format_args!("interface {name} is down: {reason}")));
        }
        let unused = ports.dataplane.take_over()?;
        let markers = self.inherited.take().into_iter().flat_map(Descriptors::into_keys);
        markers
            .filter_map(|name| DisabledOffload::of_marker(&name))
            .for_each(|it| ports.adopt_offload(it));
        let taken = listed(devices.into_iter().filter(|device| !unused.contains(device)));
        if !taken.is_empty() {
            info!(event = "took_over", "took over the forwarding on {taken}");
        }
        if !unused.is_empty() {
            warn!(
                event = "leftover_ended",
                "ended the forwarding that was left on {}, which this router does not use",
                listed(unused)
            );
        }
        Ok(())
    }

    /// Brings the holder in line with the router, or lets it go if the router is not hitless.
    pub fn update(&mut self, ports: &mut Ports, state: &StateFile) {
        let outcome = match ports.dataplane.is_hitless() {
            true => self.supply(ports, state),
            false => self.release(),
        };
        if let (Err(error), false) = (&outcome, self.is_failing) {
            error!(event = "hitless_failing", "a restart may now stop the forwarding: {error:#}");
        }
        self.is_failing = outcome.is_err();
    }

    fn supply(&mut self, ports: &mut Ports, state: &StateFile) -> Result<()> {
        if let Some(holder) = self.holder.take_if(|holder| holder.is_gone()) {
            warn!(event = "keeper_restarted", "the keeper has died, so another takes its place");
            self.held.clear();
            holder.end()?;
        }
        self.prepare()?;
        let Some(holder) = &self.holder else { return Ok(()) };
        let markers = markers(ports, state).into_iter().map(|name| (name, None));
        let descriptors = ports.dataplane.descriptors().map(|(name, it)| (name, Some(it)));
        let mut wanted = BTreeSet::new();
        // The new are stored before the old are forgotten, so that a port's filter stays open.
        for (name, descriptor) in descriptors.chain(markers) {
            if !self.held.contains(&name) {
                match descriptor {
                    Some(descriptor) => holder.keep(&name, descriptor)?,
                    None => holder.keep_marker(&name)?,
                }
                self.held.insert(name.clone());
            }
            wanted.insert(name);
        }
        self.forget_all_but(&wanted)
    }

    fn forget_all_but(&mut self, wanted: &BTreeSet<String>) -> Result<()> {
        let Some(holder) = self.holder.as_ref().filter(|it| !it.is_gone()) else { return Ok(()) };
        for name in &self.held - wanted {
            holder.forget(&name)?;
            self.held.remove(&name);
        }
        Ok(())
    }

    /// Empties the holder, so that the forwarding ends with this process.
    pub fn release(&mut self) -> Result<()> {
        self.inherited.take().into_iter().for_each(undo);
        self.forget_all_but(&BTreeSet::new())?;
        self.held.clear();
        Ok(self.holder.take().map_or(Ok(()), Holder::end)?)
    }
}

impl Drop for Restart {
    /// A keeper that was started for a router that then failed to start has nothing to keep.
    fn drop(&mut self) {
        if self.held.is_empty() {
            let _ = self.release();
        }
    }
}
