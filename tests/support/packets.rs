//! Packets laid out from the RFCs' figures. Nothing here uses the product's code.

use std::net::{Ipv4Addr, Ipv6Addr};

pub type Bytes = Vec<u8>;
pub type Mac = [u8; 6];

pub const IPV4: u16 = 0x0800;
pub const IPV6: u16 = 0x86dd;
pub const MPLS: u16 = 0x8847;

pub fn hex(text: &str) -> Bytes {
    let digits: String = text.split_whitespace().collect();
    (0..digits.len())
        .step_by(2)
        .map(|at| u8::from_str_radix(&digits[at..at + 2], 16).unwrap())
        .collect()
}

pub fn ethernet(destination: Mac, source: Mac, ethertype: u16, payload: &[u8]) -> Bytes {
    [&destination[..], &source, &ethertype.to_be_bytes(), payload].concat()
}

/// `frame` with an 802.1Q tag put in.
pub fn tagged(tag: u16, frame: &[u8]) -> Bytes {
    [&frame[..12], &[0x81, 0], &tag.to_be_bytes(), &frame[12..]].concat()
}

/// Entries of label, traffic class and TTL. The last has the bottom-of-stack bit.
pub fn labels(entries: &[(u32, u8, u8)], payload: &[u8]) -> Bytes {
    let entry = |(index, &(label, class, ttl)): (usize, &(u32, u8, u8))| {
        let bottom = u8::from(index + 1 == entries.len());
        [(label >> 12) as u8, (label >> 4) as u8, (label << 4) as u8 | class << 1 | bottom, ttl]
    };
    entries.iter().enumerate().flat_map(entry).chain(payload.iter().copied()).collect()
}

pub fn checksum(bytes: &[u8]) -> u16 {
    let mut sum: u32 = bytes
        .chunks(2)
        .map(|pair| u32::from(pair[0]) << 8 | u32::from(*pair.get(1).unwrap_or(&0)))
        .sum();
    while sum > 0xffff {
        sum = (sum & 0xffff) + (sum >> 16);
    }
    !sum as u16
}

pub fn set_ipv4_checksum(header: &mut [u8]) {
    header[10..12].fill(0);
    let sum = checksum(header);
    header[10..12].copy_from_slice(&sum.to_be_bytes());
}

pub fn v6(address: &str) -> [u8; 16] {
    address.parse::<Ipv6Addr>().unwrap().octets()
}

/// An IPv4 or IPv6 header, by the family of its addresses.
#[derive(Clone, Debug)]
pub struct Ip {
    pub source: String,
    pub destination: String,
    pub ttl: u8,
    /// DSCP and ECN.
    pub class: u8,
    pub flow_label: u32,
}

pub fn ip(source: &str, destination: &str, ttl: u8) -> Ip {
    Ip { source: source.into(), destination: destination.into(), ttl, class: 0, flow_label: 0 }
}

impl Ip {
    pub fn ttl(&self, ttl: u8) -> Self {
        Self { ttl, ..self.clone() }
    }

    pub fn to(&self, destination: &str) -> Self {
        Self { destination: destination.into(), ..self.clone() }
    }

    pub fn class(&self, class: u8) -> Self {
        Self { class, ..self.clone() }
    }

    pub fn flow_label(&self, flow_label: u32) -> Self {
        Self { flow_label, ..self.clone() }
    }

    pub fn is_v6(&self) -> bool {
        self.source.contains(':')
    }

    pub fn ethertype(&self) -> u16 {
        if self.is_v6() { IPV6 } else { IPV4 }
    }

    fn addresses(&self) -> Bytes {
        let octets = |text: &str| {
            if self.is_v6() {
                v6(text).to_vec()
            } else {
                text.parse::<Ipv4Addr>().unwrap().octets().to_vec()
            }
        };
        [octets(&self.source), octets(&self.destination)].concat()
    }

    pub fn group_mac(&self) -> Mac {
        let [.., a, b, c, d] = self.addresses()[..] else { unreachable!() };
        if self.is_v6() { [0x33, 0x33, a, b, c, d] } else { [1, 0, 0x5e, b & 0x7f, c, d] }
    }

    pub fn carrying(&self, protocol: u8, payload: &[u8]) -> Bytes {
        let len = payload.len() as u16;
        if self.is_v6() {
            let first = 6 << 28 | u32::from(self.class) << 20 | self.flow_label;
            return [
                &first.to_be_bytes()[..],
                &len.to_be_bytes(),
                &[protocol, self.ttl],
                &self.addresses(),
                payload,
            ]
            .concat();
        }
        let mut header = [
            &[0x45, self.class][..],
            &(len + 20).to_be_bytes(),
            &[0, 0, 0x40, 0, self.ttl, protocol, 0, 0],
            &self.addresses(),
        ]
        .concat();
        set_ipv4_checksum(&mut header);
        [&header, payload].concat()
    }

    fn pseudo_header(&self, protocol: u8, len: usize) -> Bytes {
        [&self.addresses()[..], &[0, protocol], &(len as u16).to_be_bytes()].concat()
    }

    fn checksummed(&self, protocol: u8, mut segment: Bytes, field: usize) -> Bytes {
        let sum =
            checksum(&[self.pseudo_header(protocol, segment.len()), segment.clone()].concat());
        segment[field..field + 2]
            .copy_from_slice(&if sum == 0 { 0xffff } else { sum }.to_be_bytes());
        self.carrying(protocol, &segment)
    }

    pub fn udp_from(&self, port: u16, data: &[u8]) -> Bytes {
        let len = (8 + data.len()) as u16;
        self.checksummed(
            17,
            [&port.to_be_bytes()[..], &5000_u16.to_be_bytes(), &len.to_be_bytes(), &[0, 0], data]
                .concat(),
            6,
        )
    }

    pub fn udp(&self, data: &[u8]) -> Bytes {
        self.udp_from(5000, data)
    }

    /// As a sender leaves it for a NIC to finish.
    pub fn unfinished_udp(&self, data: &[u8]) -> Bytes {
        let mut packet = self.udp(data);
        let field = packet.len() - data.len() - 2;
        packet[field..field + 2]
            .copy_from_slice(&(!checksum(&self.pseudo_header(17, 8 + data.len()))).to_be_bytes());
        packet
    }

    pub fn icmpv6(&self, kind: u8, code: u8, value: u32, body: &[u8]) -> Bytes {
        self.checksummed(58, [&[kind, code, 0, 0][..], &value.to_be_bytes(), body].concat(), 2)
    }
}

/// `list` starts with Segment List[0], the last to be visited.
pub fn srh(next_header: u8, segments_left: u8, list: &[&str], payload: &[u8]) -> Bytes {
    let count = list.len() as u8;
    let sids: Bytes = list.iter().flat_map(|sid| v6(sid)).collect();
    [&[next_header, 2 * count, 4, segments_left, count - 1, 0, 0, 0][..], &sids, payload].concat()
}

/// The flow label of the IPv6 header that follows an Ethernet header.
pub fn flow_label_of(frame: &[u8]) -> u32 {
    u32::from_be_bytes([0, frame[15] & 0xf, frame[16], frame[17]])
}
