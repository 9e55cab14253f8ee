//! Finding the sockets on this host that are bound to BFD's UDP port.

use std::collections::BTreeSet;
use std::time::{Duration, Instant};

use treesid_bfd::PORT;

/// The control thread comes by at least once a second, and this lets it look each time.
const MIN_INTERVAL: Duration = Duration::from_millis(500);

/// The inodes of sockets.
pub type Inodes = BTreeSet<u64>;

/// Polls the kernel's list of UDP sockets. The control thread does this, since the list may be long.
#[derive(Default)]
pub struct PortUsers {
    known: Inodes,
    read_at: Option<Instant>,
}

impl PortUsers {
    /// Returns the sockets on the port, if it is time to look and they have changed.
    pub fn poll(&mut self, now: Instant) -> Option<Inodes> {
        if self.read_at.is_some_and(|when| now < when + MIN_INTERVAL) {
            return None;
        }
        self.read_at = Some(now);
        let tables = ["udp", "udp6"].map(|name| {
            std::fs::read_to_string(format!("/proc/thread-self/net/{name}")).unwrap_or_default()
        });
        let found: Inodes =
            tables.iter().flat_map(|table| table.lines()).filter_map(inode_on_port).collect();
        (std::mem::replace(&mut self.known, found.clone()) != found).then_some(found)
    }
}

/// A line has the local `ADDRESS:PORT` in hexadecimal as its second field, and the inode as its tenth.
fn inode_on_port(line: &str) -> Option<u64> {
    let mut fields = line.split_whitespace();
    let (_, port) = fields.nth(1)?.split_once(':')?;
    u16::from_str_radix(port, 16).ok().filter(|&port| port == PORT)?;
    fields.nth(7)?.parse().ok()
}
