//! How fast a join takes effect, and what many groups cost.

mod groups;
mod joins;

use std::net::{IpAddr, Ipv4Addr};
use std::path::Path;

use anyhow::Result;
use treesid_engine::wire::MacAddr;
use treesid_membership::{Message, Packet, Record, RecordType};

pub use self::groups::GROUPS;
use crate::report::Membership;
use crate::veth::trees::TESTER_MAC;
use crate::{Options, Progress};

const HOST: Ipv4Addr = Ipv4Addr::new(203, 0, 113, 99);

pub fn run(binary: &Path, options: &Options, progress: Progress) -> Result<Membership> {
    let joins = joins::run(binary, options, &mut |step, done| progress(step, 0.8 * done))?;
    progress("membership: many groups", 0.8);
    Ok(Membership { joins, groups: groups::run(binary, options)? })
}

/// Returns the frame of an IGMPv3 report about one source of one group.
fn report(kind: RecordType, source: IpAddr, group: IpAddr) -> Vec<u8> {
    let message = Message::Report(vec![Record { kind, group, sources: vec![source] }]);
    let packet = Packet { source: HOST.into(), message };
    [&MacAddr::of_group(packet.destination()).0[..], &TESTER_MAC.0, &[8, 0], &packet.encode()]
        .concat()
}
