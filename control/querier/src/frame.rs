//! The Ethernet header around a message.

use std::net::IpAddr;

use treesid_membership::Packet;
use treesid_policy::model::MacAddr;

const IPV4: u16 = 0x0800;
const IPV6: u16 = 0x86dd;
const VLAN: u16 = 0x8100;
/// Messages have the priority of Internetwork Control, as their IP headers do.
const PRIORITY: u16 = 6 << 13;

/// A frame that holds an IP packet.
pub struct Frame<'a> {
    pub sender: MacAddr,
    pub vlan: Option<u16>,
    pub packet: &'a [u8],
}

impl<'a> Frame<'a> {
    /// `tag` is the TPID and TCI that the kernel has taken out of the frame, if it has. Only a frame
    /// with at most one 802.1Q tag is on one of the router's LANs.
    pub fn parse(frame: &'a [u8], mut tag: Option<(u16, u16)>) -> Option<Self> {
        let word = |at: usize| Some(u16::from_be_bytes(*frame.get(at..)?.first_chunk()?));
        let mut ethertype_at = 12;
        if tag.is_none() && word(12)? == VLAN {
            (tag, ethertype_at) = (Some((VLAN, word(14)?)), 16);
        }
        let packet = frame.get(ethertype_at + 2..)?;
        let is_ip = matches!((word(ethertype_at)?, packet.first()? >> 4), (IPV4, 4) | (IPV6, 6));
        (is_ip && tag.is_none_or(|(tpid, _)| tpid == VLAN)).then_some(Self {
            sender: MacAddr(*frame.get(6..)?.first_chunk()?),
            // VLAN 0 carries only a priority.
            vlan: tag.map(|(_, tci)| tci & 0xfff).filter(|id| *id != 0),
            packet,
        })
    }
}

/// Returns the frame for a packet, addressed as RFC 1112 6.4 and RFC 2464 7 say.
pub fn build(sender: MacAddr, vlan: Option<u16>, packet: &Packet) -> Vec<u8> {
    let (destination, ethertype) = match packet.destination() {
        IpAddr::V4(group) => {
            let [_, b, c, d] = group.octets();
            ([1, 0, 0x5e, b & 0x7f, c, d], IPV4)
        }
        IpAddr::V6(group) => {
            let [.., a, b, c, d] = group.octets();
            ([0x33, 0x33, a, b, c, d], IPV6)
        }
    };
    let mut frame = [destination, sender.0].concat();
    let tag = vlan.into_iter().flat_map(|id| [VLAN, PRIORITY | id]);
    frame.extend(tag.chain([ethertype]).flat_map(u16::to_be_bytes));
    frame.append(&mut packet.encode());
    frame
}
