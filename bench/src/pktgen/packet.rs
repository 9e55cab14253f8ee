//! The packets that the generator sends. Each is a function of its number, but for its timestamp.

use std::fmt;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::str::FromStr;

use anyhow::{Result, ensure};
use etherparse::checksum::Sum16BitWords;
use etherparse::{IpNumber, Ipv4Header, Ipv6FlowLabel, Ipv6Header};
use serde::Serialize;
use treesid_engine::wire::{Label, MacAddr};

/// The largest frame that fits one AF_XDP buffer.
pub const MAX_FRAME_LEN: usize = 3840;
pub const PAYLOAD_TTL: u8 = 16;
pub const OUTER_TTL: u8 = 64;
const UDP_PORT: u16 = 5000;
/// Seven small, four medium and one large in twelve.
const IMIX: [usize; 12] = [64, 590, 64, 64, 590, 64, 1514, 64, 590, 64, 64, 590];

/// Ends every packet, where a sink finds it whatever headers are in front.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Marker {
    /// 48 bits.
    pub sequence: u64,
    /// Nanoseconds since 1970, so that a sink on another server can use it.
    pub sent_at: u64,
}

impl Marker {
    const LEN: usize = 16;
    /// `bpf/programs/measure.bpf.c` looks for it.
    const MAGIC: u64 = 0x7473;

    fn to_bytes(self) -> [u8; Self::LEN] {
        (u128::from(Self::MAGIC << 48 | self.sequence) << 64 | u128::from(self.sent_at))
            .to_be_bytes()
    }

    pub fn of(frame: &[u8]) -> Option<Self> {
        let bits = u128::from_be_bytes(*frame.last_chunk()?);
        (bits >> 112 == Self::MAGIC.into()).then_some(Self {
            sequence: (bits >> 64) as u64 & ((1 << 48) - 1),
            sent_at: bits as u64,
        })
    }
}

/// The length of a frame without its FCS. One that is too short for the headers is made long enough.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Size {
    /// Seven small frames, four medium ones and one large one in twelve.
    Imix,
    /// Every frame has this length.
    #[serde(untagged)]
    Bytes(usize),
}

impl FromStr for Size {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let bytes =
            text.parse().ok().filter(|bytes| (60..=MAX_FRAME_LEN).contains(bytes)).map(Self::Bytes);
        let imix = text.eq_ignore_ascii_case("imix").then_some(Self::Imix);
        bytes
            .or(imix)
            .ok_or_else(|| format!("use imix, or a number of bytes from 60 to {MAX_FRAME_LEN}"))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Imix => out.write_str("IMIX"),
            Self::Bytes(bytes) => write!(out, "{bytes} B"),
        }
    }
}

/// What names the first tree. Tree N has that plus N.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Outer {
    /// Plain IP multicast, whose trees differ by group.
    None,
    /// SR-MPLS, with this label.
    Label(u32),
    /// SRv6, to this SID.
    Sid(Ipv6Addr),
}

/// A source of numbered packets.
pub trait Packets {
    /// Writes the frame that ends in `marker`, and returns its length.
    fn write(&self, marker: Marker, buffer: &mut [u8]) -> usize;
}

impl Packets for Traffic {
    fn write(&self, marker: Marker, buffer: &mut [u8]) -> usize {
        Self::write(self, marker, buffer)
    }
}

/// The packets to send.
#[derive(Clone, Debug)]
pub struct Traffic {
    /// The encapsulation.
    pub outer: Outer,
    /// The source of the Ethernet header.
    pub source_mac: MacAddr,
    /// The router's MAC address. Plain multicast goes to its group's address instead.
    pub destination_mac: MacAddr,
    /// The multicast source.
    pub source: IpAddr,
    /// The multicast group.
    pub group: IpAddr,
    /// The length of the frames.
    pub size: Size,
    /// How many trees the packets are spread over, at random.
    pub trees: u32,
}

impl Traffic {
    /// The source of the outer IPv6 header.
    pub const OUTER_SOURCE: Ipv6Addr = Ipv6Addr::new(0x2001, 0xdb8, 0, 0, 0, 0, 0, 1);

    /// Fails if these packets cannot be built.
    pub fn validate(&self) -> Result<()> {
        ensure!(self.group.is_multicast(), "{} is not a multicast group", self.group);
        ensure!(
            self.source.is_ipv4() == self.group.is_ipv4(),
            "source {} and group {} are of different IP versions",
            self.source,
            self.group
        );
        let last = self.trees.saturating_sub(1);
        match self.outer {
            Outer::Label(first) => ensure!(
                first.checked_add(last).and_then(Label::new).is_some(),
                "{} labels from {first} go past 1048575",
                self.trees
            ),
            Outer::None => ensure!(
                last < 1 << 28 && offset(self.group, last).is_multicast(),
                "{} groups from {} leave the multicast range",
                self.trees,
                self.group
            ),
            Outer::Sid(_) => {}
        }
        Ok(())
    }

    /// Returns the length of the longest frame.
    pub fn longest_frame(&self) -> usize {
        if let Size::Bytes(bytes) = self.size { bytes } else { 1514 }
    }

    /// Returns the tree, counted from 0, that a numbered packet goes to.
    pub fn tree(&self, sequence: u64) -> u32 {
        let mixed = sequence.wrapping_mul(0x9e37_79b9_7f4a_7c15);
        ((((mixed ^ mixed >> 32).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32)
            * u64::from(self.trees))
            >> 32) as u32
    }

    /// What comes before the IP multicast packet.
    #[doc(hidden)]
    pub fn outer_len(&self) -> usize {
        match self.outer {
            Outer::None => 14,
            Outer::Label(_) => 18,
            Outer::Sid(_) => 54,
        }
    }

    /// Returns the frame's length.
    #[doc(hidden)]
    pub fn write(&self, marker: Marker, buffer: &mut [u8]) -> usize {
        let wanted = if let Size::Bytes(bytes) = self.size {
            bytes
        } else {
            IMIX[(marker.sequence % 12) as usize]
        };
        let len = wanted
            .max(self.outer_len() + if self.group.is_ipv4() { 20 } else { 40 } + 8 + Marker::LEN);
        let (outer, packet) = buffer[..len].split_at_mut(self.outer_len());
        let tree = self.tree(marker.sequence);
        let group = if self.outer == Outer::None { offset(self.group, tree) } else { self.group };
        let (destination, ethertype): (_, u16) = match self.outer {
            Outer::None => {
                (MacAddr::of_group(group), if group.is_ipv4() { 0x0800 } else { 0x86dd })
            }
            Outer::Label(first) => {
                outer[14..].copy_from_slice(
                    &((first + tree) << 12 | 0x100 | u32::from(OUTER_TTL)).to_be_bytes(),
                );
                (self.destination_mac, 0x8847)
            }
            Outer::Sid(first) => {
                let sid = Ipv6Addr::from_bits(first.to_bits().wrapping_add(tree.into()));
                let mut header = ipv6(
                    Self::OUTER_SOURCE,
                    sid,
                    OUTER_TTL,
                    if group.is_ipv4() { IpNumber::IPV4 } else { IpNumber::IPV6 },
                    packet.len(),
                );
                header.flow_label = Ipv6FlowLabel::try_new(1 + tree % 0xf_ffff).unwrap_or_default();
                outer[14..].copy_from_slice(&header.to_bytes());
                (self.destination_mac, 0x86dd)
            }
        };
        outer[..6].copy_from_slice(&destination.0);
        outer[6..12].copy_from_slice(&self.source_mac.0);
        outer[12..14].copy_from_slice(&ethertype.to_be_bytes());
        write_datagram(self.source, group, marker, packet);
        len
    }
}

pub fn offset(address: IpAddr, by: u32) -> IpAddr {
    match address {
        IpAddr::V4(address) => Ipv4Addr::from_bits(address.to_bits().wrapping_add(by)).into(),
        IpAddr::V6(address) => {
            Ipv6Addr::from_bits(address.to_bits().wrapping_add(by.into())).into()
        }
    }
}

pub fn ipv6(
    source: Ipv6Addr,
    destination: Ipv6Addr,
    hop_limit: u8,
    next_header: IpNumber,
    payload_len: usize,
) -> Ipv6Header {
    let (source, destination) = (source.octets(), destination.octets());
    Ipv6Header {
        payload_length: payload_len as u16,
        next_header,
        hop_limit,
        source,
        destination,
        ..Ipv6Header::default()
    }
}

/// Fills `packet` with IP, UDP, zeros and the marker.
fn write_datagram(source: IpAddr, group: IpAddr, marker: Marker, packet: &mut [u8]) {
    let (header, udp) = packet.split_at_mut(if group.is_ipv4() { 20 } else { 40 });
    let addresses = match (source, group) {
        (IpAddr::V6(source), IpAddr::V6(group)) => {
            header.copy_from_slice(
                &ipv6(source, group, PAYLOAD_TTL, IpNumber::UDP, udp.len()).to_bytes(),
            );
            &header[8..]
        }
        (IpAddr::V4(source), IpAddr::V4(group)) => {
            let mut ip = Ipv4Header::new(
                udp.len() as u16,
                PAYLOAD_TTL,
                IpNumber::UDP,
                source.octets(),
                group.octets(),
            )
            .unwrap_or_default();
            ip.header_checksum = ip.calc_header_checksum();
            header.copy_from_slice(&ip.to_bytes());
            &header[12..]
        }
        _ => return,
    };
    let (len, marker_at) = (udp.len() as u16, udp.len() - Marker::LEN);
    udp.fill(0);
    udp[..6].copy_from_slice([UDP_PORT, UDP_PORT, len].map(u16::to_be_bytes).as_flattened());
    udp[marker_at..].copy_from_slice(&marker.to_bytes());
    // The zeros between add nothing to the sum.
    let pseudo_header =
        Sum16BitWords::new().add_slice(addresses).add_2bytes([0, 17]).add_2bytes(len.to_be_bytes());
    let sum = pseudo_header
        .add_slice(&udp[..6])
        .add_slice(&udp[marker_at & !1..])
        .to_ones_complement_with_no_zero();
    udp[6..8].copy_from_slice(&sum.to_ne_bytes());
}
