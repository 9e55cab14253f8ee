//! IGMP and MLD without privileges: settings, `replay`, and other implementations' messages.

pub mod messages;
mod replay;
mod samples;
mod settings;

use crate::support::node::*;
use crate::support::packets::*;

/// Gives an interface of `config` this value of `membership`.
pub fn with_membership(config: &str, port: &str, value: &str) -> String {
    let name = format!("[[interface]]\nname = \"{port}\"\n");
    config.replace(&name, &format!("{name}membership = {value}\n"))
}

/// A leaf with SID 15000, whose service has these egresses.
pub fn leaf(egress: &str) -> String {
    segment(1, "sid = 15000\nleaf = true") + &service("tv", 1, &format!("egress = [{egress}]"))
}

/// A datagram on its way to that leaf.
pub fn on_tree(header: &Ip, data: &[u8]) -> On {
    arriving("a", MPLS, &labels(&[(15000, 0, 64)], &header.udp(data)))
}
