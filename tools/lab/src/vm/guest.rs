//! What a test inside a guest can do with its machine.

use std::fs::{self, OpenOptions};
use std::io::{BufRead, BufReader, Write};

use anyhow::{Context, Result};

use super::End;
use crate::wait_for;

/// Whether this process runs in a guest, where `init` mounts the script that started it.
pub(crate) fn is_inside() -> bool {
    fs::exists("/run/vm/script").unwrap_or(false)
}

/// The name that the kernel gave the NIC at one end of a cable, while it is in the first namespace.
pub fn nic_name(cable: usize, end: End) -> Result<String> {
    wait_for("a NIC to appear", || {
        let mut all = fs::read_dir("/sys/class/net")?.flatten();
        let has_mac = |path: std::path::PathBuf| {
            fs::read_to_string(path.join("address")).is_ok_and(|mac| mac.trim() == end.mac(cable))
        };
        Ok(all.find(|nic| has_mac(nic.path())).map(|nic| nic.file_name().to_string_lossy().into()))
    })
}

/// Pulls a cable or plugs it in, so that both ends lose their carrier or get it back.
pub fn set_cable(cable: usize, is_plugged: bool) -> Result<()> {
    let port = fs::read_dir("/sys/class/virtio-ports")?.flatten().next();
    let path = format!("/dev/{}", port.context("there is no port to QEMU")?.file_name().display());
    let mut monitor = OpenOptions::new().read(true).write(true).open(path)?;
    let state = if is_plugged { "on" } else { "off" };
    for end in [End::Near, End::Far] {
        writeln!(monitor, "set_link {} {state}", end.id(cable))?;
    }
    // The monitor takes its commands in order, so an answer to this one means that those are done.
    writeln!(monitor, "info status")?;
    let mut lines = BufReader::new(monitor).split(b'\n').map_while(Result::ok);
    lines.find(|line| line.starts_with(b"VM status")).map(drop).context("QEMU does not answer")
}
