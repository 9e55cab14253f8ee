//! One test for both data planes. The number N stands for label N, and for an SRv6 SID that ends in N.

use super::node::{On, arriving, group_v4};
use super::packets::{IPV6, MPLS, ip, labels};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Plane {
    Mpls,
    Srv6,
}

pub fn srv6_sid_of(number: u32) -> String {
    format!("2001:db8:cccc::{number:x}")
}

impl Plane {
    pub const BOTH: [Self; 2] = [Self::Mpls, Self::Srv6];

    /// In `items`, `$N` is such a number.
    pub fn expand(self, items: &str) -> String {
        let mut parts = items.split('$');
        let start = parts.next().unwrap().to_owned();
        parts.fold(start, |text, part| {
            let (number, rest) =
                part.split_at(part.find(|c: char| !c.is_ascii_digit()).unwrap_or(part.len()));
            match self {
                Self::Mpls => text + number + rest,
                Self::Srv6 => format!("{text}\"{}\"{rest}", srv6_sid_of(number.parse().unwrap())),
            }
        })
    }

    /// It arrives on `a`, and ends in its flow's number. `class` is a TC, or the top bits of a DSCP.
    pub fn packet(self, sid: u32, flow: u16, class: u8) -> On {
        let payload = group_v4(9).udp_from(flow, &[&[7; 30][..], &flow.to_be_bytes()].concat());
        let outer =
            ip("2001:db8::1", &srv6_sid_of(sid), 64).class(class << 5).flow_label(flow.into());
        match self {
            Self::Mpls => arriving("a", MPLS, &labels(&[(sid, class, 64)], &payload)),
            Self::Srv6 => arriving("a", IPV6, &outer.carrying(4, &payload)),
        }
    }
}

pub fn flow_of(frame: &[u8]) -> u16 {
    u16::from_be_bytes(*frame.last_chunk().unwrap())
}

/// The SIDs that a frame has yet to visit, in order. None, if it is the host's own traffic.
pub fn sids_of(frame: &[u8]) -> Vec<u32> {
    let (mut sids, mut rest) = (Vec::new(), &frame[14..]);
    if frame[12..14] == MPLS.to_be_bytes() {
        for entry in rest.as_chunks().0.iter().map(|entry| u32::from_be_bytes(*entry)) {
            sids.push(entry >> 12);
            if entry & 0x100 != 0 {
                break;
            }
        }
        return sids;
    }
    let number = |sid: &[u8]| u32::from_be_bytes(sid[12..16].try_into().unwrap());
    let mut is_ipv6 = frame[12..14] == IPV6.to_be_bytes();
    while is_ipv6 && rest[24..30] == [0x20, 1, 0xd, 0xb8, 0xcc, 0xcc] {
        let mut next_header = rest[6];
        sids.push(number(&rest[24..]));
        rest = &rest[40..];
        if next_header == 43 {
            sids.extend(
                (0..usize::from(rest[3])).rev().map(|index| number(&rest[8 + 16 * index..])),
            );
            (next_header, rest) = (rest[0], &rest[8 + 8 * usize::from(rest[1])..]);
        }
        is_ipv6 = next_header == 41;
    }
    sids
}
