//! Echo requests and replies (RFC 8029 3).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

pub const REQUEST: u8 = 1;
pub const REPLY: u8 = 2;
pub const VALIDATE_FEC: u16 = 1;
pub const ONLY_IF_TTL_EXPIRED: u16 = 2;
pub const REPLY_BY_UDP: u8 = 2;
pub const REPLY_WITH_ROUTER_ALERT: u8 = 3;

/// Return codes (3.1).
pub mod code {
    pub const MALFORMED: u8 = 1;
    pub const TLV_NOT_UNDERSTOOD: u8 = 2;
    pub const EGRESS: u8 = 3;
    pub const NO_MAPPING: u8 = 4;
    pub const SWITCHED: u8 = 8;
    pub const NOT_FORWARDED: u8 = 9;
    pub const OTHER_LABEL: u8 = 10;
    pub const NO_LABEL_ENTRY: u8 = 11;
    pub const SEE_DOWNSTREAM: u8 = 14;

    /// None if the code is no fault.
    pub fn fault(code: u8) -> Option<String> {
        let meaning = match code {
            EGRESS | SWITCHED | SEE_DOWNSTREAM => return None,
            MALFORMED => "it takes the request for malformed",
            TLV_NOT_UNDERSTOOD => "it does not understand a TLV",
            NO_MAPPING => "it has no segment of this instance",
            NOT_FORWARDED => "it cannot forward",
            OTHER_LABEL => "it has this instance under another label",
            NO_LABEL_ENTRY => "it does not know the label",
            _ => "it reports a fault",
        };
        Some(format!("{meaning} (return code {code})"))
    }
}

/// The types of TLVs.
pub mod tlv {
    pub const FEC_STACK: u16 = 1;
    pub const OLD_DOWNSTREAM: u16 = 2;
    pub const PAD: u16 = 3;
    pub const VENDOR: u16 = 5;
    pub const INTERFACE_AND_LABELS: u16 = 7;
    pub const ERRORED: u16 = 9;
    pub const REPLY_TOS: u16 = 10;
    pub const RESPONDER: u16 = 11;
    pub const JITTER: u16 = 12;
    pub const DOWNSTREAM: u16 = 20;
    /// From here on, one that is not understood is skipped.
    pub const FIRST_OPTIONAL: u16 = 32768;
    /// treesid's own, from the experimental range: see [`Identity`](super::Identity).
    pub const IDENTITY: u16 = 64508;
}

const VERSION: u16 = 1;
const HEADER_LEN: usize = 32;
const TREE_INSTANCE: u16 = 41;
const LABEL_STACK: u16 = 2;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tlv {
    pub kind: u16,
    pub value: Vec<u8>,
}

impl Tlv {
    pub fn with_sub_tlvs(kind: u16, inner: &[Self]) -> Self {
        Self { kind, value: Self::write_all(inner) }
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn nesting(kind: u16, inner: &[Self]) -> Self {
        Self::with_sub_tlvs(kind, inner)
    }

    /// None if one runs past the end. The last may lack its padding.
    pub fn read_all(mut bytes: &[u8]) -> Option<Vec<Self>> {
        let mut all = Vec::new();
        while !bytes.is_empty() {
            let (kind, len) = (
                u16::from_be_bytes(take(&mut bytes)?),
                usize::from(u16::from_be_bytes(take(&mut bytes)?)),
            );
            all.push(Self { kind, value: bytes.get(..len)?.into() });
            bytes = bytes.get(len.next_multiple_of(4)..).unwrap_or_default();
        }
        Some(all)
    }

    fn write_all(all: &[Self]) -> Vec<u8> {
        let mut bytes = Vec::new();
        for Self { kind, value } in all {
            bytes.extend(
                [*kind, value.len() as u16]
                    .map(u16::to_be_bytes)
                    .as_flattened()
                    .iter()
                    .chain(value),
            );
            bytes.resize(bytes.len().next_multiple_of(4), 0);
        }
        bytes
    }
}

fn take<const LEN: usize>(bytes: &mut &[u8]) -> Option<[u8; LEN]> {
    bytes.split_off(..LEN)?.try_into().ok()
}

fn take_address(bytes: &mut &[u8], is_v6: bool) -> Option<IpAddr> {
    if is_v6 { take::<16>(bytes).map(Into::into) } else { take::<4>(bytes).map(Into::into) }
}

pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

pub fn address_of(mut bytes: &[u8]) -> Option<IpAddr> {
    let is_v6 = bytes.len() == 16;
    take_address(&mut bytes, is_v6).filter(|_| bytes.is_empty())
}

/// In NTP's format.
pub fn timestamp() -> u64 {
    const SECONDS_TO_1970: u64 = 2_208_988_800;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    (now.as_secs() + SECONDS_TO_1970) << 32
        | ((u64::from(now.subsec_nanos()) << 32) / 1_000_000_000)
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Echo {
    pub flags: u16,
    pub kind: u8,
    pub reply_mode: u8,
    pub code: u8,
    pub subcode: u8,
    pub handle: u32,
    pub sequence: u32,
    pub sent: u64,
    pub received: u64,
    /// None if they are malformed.
    pub tlvs: Option<Vec<Tlv>>,
}

impl Echo {
    pub fn read(bytes: &[u8]) -> Option<Self> {
        let (mut header, tlvs) = bytes.split_at_checked(HEADER_LEN)?;
        take(&mut header).filter(|version| *version == VERSION.to_be_bytes())?;
        let (flags, [kind, reply_mode, code, subcode]) =
            (u16::from_be_bytes(take(&mut header)?), take(&mut header)?);
        let [handle, sequence] = [take(&mut header)?, take(&mut header)?].map(u32::from_be_bytes);
        let [sent, received] = [take(&mut header)?, take(&mut header)?].map(u64::from_be_bytes);
        Some(Self {
            flags,
            kind,
            reply_mode,
            code,
            subcode,
            handle,
            sequence,
            sent,
            received,
            tlvs: Tlv::read_all(tlvs),
        })
    }

    pub fn write(&self) -> Vec<u8> {
        [
            [VERSION, self.flags].map(u16::to_be_bytes).as_flattened(),
            &[self.kind, self.reply_mode, self.code, self.subcode],
            [self.handle, self.sequence].map(u32::to_be_bytes).as_flattened(),
            [self.sent, self.received].map(u64::to_be_bytes).as_flattened(),
            &Tlv::write_all(self.tlvs.as_deref().unwrap_or_default()),
        ]
        .concat()
    }

    pub fn values(&self, kind: u16) -> impl Iterator<Item = &[u8]> {
        self.tlvs.iter().flatten().filter(move |tlv| tlv.kind == kind).map(|tlv| &tlv.value[..])
    }
}

/// The FEC of RFC 9961 3.2.1.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TreeInstance {
    pub root: IpAddr,
    pub tree_id: u32,
    pub instance_id: u16,
}

impl TreeInstance {
    pub fn matches_fec_type(fec: &Tlv) -> bool {
        fec.kind == TREE_INSTANCE
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn is_in(fec: &Tlv) -> bool {
        Self::matches_fec_type(fec)
    }

    pub fn read(mut bytes: &[u8]) -> Option<Self> {
        let ([0, family @ 1, 4, _] | [0, family @ 2, 16, _]) = take(&mut bytes)? else {
            return None;
        };
        let root = take_address(&mut bytes, family == 2)?;
        Some(Self {
            root,
            tree_id: u32::from_be_bytes(take(&mut bytes)?),
            instance_id: u16::from_be_bytes(take(&mut bytes)?),
        })
    }

    /// As the only FEC of a stack.
    pub fn write(self) -> Tlv {
        let head = if self.root.is_ipv4() { [0, 1, 4, 0] } else { [0, 2, 16, 0] };
        let value = [
            &head[..],
            &octets(self.root),
            &self.tree_id.to_be_bytes(),
            &self.instance_id.to_be_bytes(),
        ]
        .concat();
        Tlv::with_sub_tlvs(tlv::FEC_STACK, &[Tlv { kind: TREE_INSTANCE, value }])
    }
}

impl std::fmt::Display for TreeInstance {
    fn fmt(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
        write!(out, "<{}, {}, {}>", self.root, self.tree_id, self.instance_id)
    }
}

/// A Downstream Detailed Mapping (3.4): one branch.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Downstream {
    pub mtu: u16,
    /// None if it is not known.
    pub next_hop: Option<IpAddr>,
    pub code: u8,
    /// Outermost first. A pop is label 3.
    pub labels: Vec<u32>,
}

impl Downstream {
    pub const WANTS_INTERFACE_AND_LABELS: u8 = 2;

    /// What a request to many nodes has (RFC 6425 4.3.4).
    pub fn of_all_routers(is_v6: bool) -> Tlv {
        let (kind, group) = if is_v6 {
            (4, Ipv6Addr::new(0xff02, 0, 0, 0, 0, 0, 0, 2).into())
        } else {
            (2, Ipv4Addr::new(224, 0, 0, 2).into())
        };
        Tlv {
            kind: tlv::DOWNSTREAM,
            value: [&[0, 0, kind, Self::WANTS_INTERFACE_AND_LABELS][..], &octets(group), &[0; 8]]
                .concat(),
        }
    }

    pub fn read(mut bytes: &[u8]) -> Option<Self> {
        let [high, low, kind, _] = take(&mut bytes)?;
        let (address, interface) = take_addresses(&mut bytes, kind)?;
        let [code, _, _, _] = take(&mut bytes)?;
        let stack = Tlv::read_all(bytes)?.into_iter().find(|tlv| tlv.kind == LABEL_STACK);
        let labels = stack
            .iter()
            .flat_map(|stack| stack.value.as_chunks().0)
            .map(|entry| u32::from_be_bytes(*entry) >> 12)
            .collect();
        Some(Self {
            mtu: u16::from_be_bytes([high, low]),
            next_hop: interface.or(Some(address)).filter(|address| !address.is_loopback()),
            code,
            labels,
        })
    }

    pub fn write(&self, depth: u8) -> Tlv {
        let (kind, addresses) = match self.next_hop {
            Some(address) => (if address.is_ipv4() { 1 } else { 3 }, octets(address).repeat(2)),
            None => (2, vec![127, 0, 0, 1, 0, 0, 0, 0]),
        };
        let entries = (1..).zip(&self.labels).flat_map(|(count, label)| {
            (label << 12 | u32::from(count == self.labels.len()) << 8).to_be_bytes()
        });
        let stack = Tlv::write_all(&[Tlv { kind: LABEL_STACK, value: entries.collect() }]);
        let value = [
            &self.mtu.to_be_bytes()[..],
            &[kind, 0],
            &addresses,
            &[self.code, depth],
            &(stack.len() as u16).to_be_bytes(),
            &stack,
        ];
        Tlv { kind: tlv::DOWNSTREAM, value: value.concat() }
    }
}

/// An address, and that of an interface unless it is unnumbered.
fn take_addresses(bytes: &mut &[u8], kind: u8) -> Option<(IpAddr, Option<IpAddr>)> {
    let address = take_address(bytes, kind > 2).filter(|_| (1..=4).contains(&kind))?;
    Some((address, Some(take_address(bytes, kind == 3)?).filter(|_| kind % 2 == 1)))
}

/// The Interface and Label Stack TLV (3.7).
pub fn write_interface(address: IpAddr, entry: Option<u32>) -> Tlv {
    let (kind, entry) = (if address.is_ipv4() { 1 } else { 3 }, entry.map(u32::to_be_bytes));
    Tlv {
        kind: tlv::INTERFACE_AND_LABELS,
        value: [&[kind, 0, 0, 0][..], &octets(address).repeat(2), entry.as_slice().as_flattened()]
            .concat(),
    }
}

pub fn read_interface(mut bytes: &[u8]) -> Option<IpAddr> {
    let [kind, ..] = take::<4>(&mut bytes)?;
    take_addresses(&mut bytes, kind).map(|(address, interface)| interface.unwrap_or(address))
}

/// What an upstream node may know a responder by. The standard TLVs cannot tell which of several distant
/// branches has led to it.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// Of the interface that the request came by.
    pub addresses: Vec<IpAddr>,
    pub node_sids: Vec<u32>,
}

impl Identity {
    const ADDRESS: u16 = 1;
    const NODE_SID: u16 = 2;

    pub fn read(bytes: &[u8]) -> Option<Self> {
        let all = Tlv::read_all(bytes)?;
        let values =
            |kind| all.iter().filter(move |tlv| tlv.kind == kind).map(|tlv| &tlv.value[..]);
        let node_sids = values(Self::NODE_SID)
            .filter_map(|value| value.try_into().ok())
            .map(u32::from_be_bytes)
            .collect();
        Some(Self { addresses: values(Self::ADDRESS).filter_map(address_of).collect(), node_sids })
    }

    pub fn write(&self) -> Tlv {
        let addresses = self
            .addresses
            .iter()
            .map(|&address| Tlv { kind: Self::ADDRESS, value: octets(address) });
        let node_sids = self
            .node_sids
            .iter()
            .map(|label| Tlv { kind: Self::NODE_SID, value: label.to_be_bytes().into() });
        Tlv::with_sub_tlvs(tlv::IDENTITY, &Vec::from_iter(addresses.chain(node_sids)))
    }
}
