//! Sharing a host with its other daemons, devices and labels.

mod bfdd;
mod ports;
mod sockets;

use super::rig::Rig;
use crate::support::node::*;
use crate::support::packets::{MPLS, labels};

const DATA: &[u8] = &[7; 50];

/// A router between `a` and the IPv4 neighbor on `b`, whose address the kernel must resolve.
pub fn transit() -> String {
    let branch = "{ sid = 101, interface = \"b\", next_hop = \"10.0.1.2\" }";
    interfaces(&["a", "b"]) + &segment(1, &format!("sid = 15000\nbranch = [{branch}]"))
}

#[track_caller]
pub fn assert_transit_forwards(rig: &Rig) {
    rig.assert_forwards(
        &arriving("a", MPLS, &labels(&[(15000, 0, 64)], DATA)),
        &leaving("b", MPLS, &labels(&[(101, 0, 63)], DATA)),
    );
}
