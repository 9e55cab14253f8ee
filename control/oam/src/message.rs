//! The wire format of MPLS echo requests and replies (RFC 8029 3).

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::time::SystemTime;

use serde::{Deserialize, Serialize};

/// The [`Echo::kind`] of an echo request.
pub const REQUEST: u8 = 1;
/// The [`Echo::kind`] of an echo reply.
pub const REPLY: u8 = 2;
/// The V bit of [`Echo::flags`], which asks the responder to check the FEC stack.
pub const VALIDATE_FEC: u16 = 1;
/// The T bit of [`Echo::flags`], which asks for a reply only where the TTL expires (RFC 6425 3.4).
pub const ONLY_IF_TTL_EXPIRED: u16 = 2;
/// The [`Echo::reply_mode`] that asks for a reply in an ordinary UDP datagram.
pub const REPLY_BY_UDP: u8 = 2;
/// The [`Echo::reply_mode`] that asks for a UDP reply with the Router Alert option. treesid answers
/// such a request, but does not add the option.
pub const REPLY_WITH_ROUTER_ALERT: u8 = 3;

/// The return codes of an echo reply (RFC 8029 3.1).
pub mod code {
    /// The responder could not parse the request.
    pub const MALFORMED: u8 = 1;
    /// The request has a mandatory TLV that the responder does not support.
    pub const TLV_NOT_UNDERSTOOD: u8 = 2;
    /// The responder is an egress of the FEC, that is, a leaf or a bud of the tree.
    pub const EGRESS: u8 = 3;
    /// The responder has no segment of the tree instance.
    pub const NO_MAPPING: u8 = 4;
    /// The responder forwards packets that have this label.
    pub const SWITCHED: u8 = 8;
    /// The responder knows the label, but cannot forward the packet as MPLS.
    pub const NOT_FORWARDED: u8 = 9;
    /// The responder has the tree instance, but under a different label from the request's.
    pub const OTHER_LABEL: u8 = 10;
    /// The responder has no forwarding entry for the request's label.
    pub const NO_LABEL_ENTRY: u8 = 11;
    /// Each [`Downstream`](super::Downstream) mapping of the reply has its own return code.
    pub const SEE_DOWNSTREAM: u8 = 14;

    /// Describes a return code for an operator, or returns `None` if the code reports success.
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

/// The values of [`Tlv::kind`] at the top level of a message.
pub mod tlv {
    /// The Target FEC Stack TLV names the tree instance under test (RFC 8029 3.2).
    pub const FEC_STACK: u16 = 1;
    /// The Downstream Mapping TLV is deprecated (RFC 8029 3.3). treesid accepts and ignores it.
    pub const OLD_DOWNSTREAM: u16 = 2;
    /// The Pad TLV lengthens a request (RFC 8029 3.5).
    pub const PAD: u16 = 3;
    /// The Vendor Enterprise Number TLV identifies private extensions (RFC 8029 3.6). treesid
    /// accepts and ignores it.
    pub const VENDOR: u16 = 5;
    /// The Interface and Label Stack TLV tells how a request arrived (RFC 8029 3.7).
    pub const INTERFACE_AND_LABELS: u16 = 7;
    /// The Errored TLVs TLV returns the TLVs that the responder did not understand (RFC 8029 3.8).
    pub const ERRORED: u16 = 9;
    /// The Reply TOS Octet TLV sets the TOS byte of the reply (RFC 8029 3.9).
    pub const REPLY_TOS: u16 = 10;
    /// The P2MP Responder Identifier TLV limits which nodes reply (RFC 6425 3.2).
    pub const RESPONDER: u16 = 11;
    /// The Echo Jitter TLV bounds a random delay before the reply, in milliseconds (RFC 6425 3.3).
    pub const JITTER: u16 = 12;
    /// The Downstream Detailed Mapping TLV describes one branch (RFC 8029 3.4).
    pub const DOWNSTREAM: u16 = 20;
    /// A responder skips an unknown TLV of this type or higher, and reports a lower one as an
    /// error.
    pub const FIRST_OPTIONAL: u16 = 32768;
    /// treesid's own TLV, from the experimental range, carries an [`Identity`](super::Identity).
    pub const IDENTITY: u16 = 64508;
}

const VERSION: u16 = 1;
const HEADER_LEN: usize = 32;
const TREE_INSTANCE: u16 = 41;
const LABEL_STACK: u16 = 2;

/// One TLV or sub-TLV of an echo message.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Tlv {
    /// The type code. The [`tlv`] module names those of the top level.
    pub kind: u16,
    /// The value, without the padding that aligns it to 4 bytes on the wire.
    pub value: Vec<u8>,
}

impl Tlv {
    /// Builds a TLV of type `kind` whose value is the sub-TLVs `inner`.
    pub fn with_sub_tlvs(kind: u16, inner: &[Self]) -> Self {
        Self { kind, value: Self::write_all(inner) }
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn nesting(kind: u16, inner: &[Self]) -> Self {
        Self::with_sub_tlvs(kind, inner)
    }

    /// Parses a sequence of TLVs, or returns `None` if one of them is truncated. The last may lack
    /// its padding.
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

/// Returns the 4 or 16 bytes of an address, in network order.
pub fn octets(address: IpAddr) -> Vec<u8> {
    match address {
        IpAddr::V4(address) => address.octets().into(),
        IpAddr::V6(address) => address.octets().into(),
    }
}

/// Parses an address in network order, or returns `None` unless there are exactly 4 or 16 bytes.
pub fn address_of(mut bytes: &[u8]) -> Option<IpAddr> {
    let is_v6 = bytes.len() == 16;
    take_address(&mut bytes, is_v6).filter(|_| bytes.is_empty())
}

/// Returns the present time in the 64-bit NTP format: seconds since 1900 in the upper half, and a
/// binary fraction in the lower.
pub fn timestamp() -> u64 {
    const SECONDS_TO_1970: u64 = 2_208_988_800;
    let now = SystemTime::UNIX_EPOCH.elapsed().unwrap_or_default();
    (now.as_secs() + SECONDS_TO_1970) << 32
        | ((u64::from(now.subsec_nanos()) << 32) / 1_000_000_000)
}

/// An MPLS echo request or reply (RFC 8029 3).
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Echo {
    /// The Global Flags, such as [`VALIDATE_FEC`] and [`ONLY_IF_TTL_EXPIRED`].
    pub flags: u16,
    /// The message type, which is normally [`REQUEST`] or [`REPLY`].
    pub kind: u8,
    /// How the sender wants to be answered, such as [`REPLY_BY_UDP`].
    pub reply_mode: u8,
    /// The return code, for which the [`code`] module has names. It is 0 in a request.
    pub code: u8,
    /// The return subcode. For most codes, it is the depth in the label stack at which processing
    /// ended.
    pub subcode: u8,
    /// The Sender's Handle, which a reply repeats so that the sender can match it to its request.
    pub handle: u32,
    /// The sender's sequence number, which a reply repeats.
    pub sequence: u32,
    /// The time at which the request was sent, in the format of [`timestamp`].
    pub sent: u64,
    /// The time at which the responder received the request, in the same format. It is 0 in a
    /// request.
    pub received: u64,
    /// The TLVs that follow the header, or `None` if they are malformed.
    pub tlvs: Option<Vec<Tlv>>,
}

impl Echo {
    /// Parses a UDP payload. It returns `None` if the header is truncated or its version is not 1.
    /// A message with malformed TLVs is still returned, so that it can be answered with an error.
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

    /// Encodes the message as a UDP payload.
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

    /// Returns the value of each top-level TLV of type `kind`, in the order of the message.
    pub fn values(&self, kind: u16) -> impl Iterator<Item = &[u8]> {
        self.tlvs.iter().flatten().filter(move |tlv| tlv.kind == kind).map(|tlv| &tlv.value[..])
    }
}

/// The FEC that identifies one instance of an SR P2MP Policy's tree (RFC 9961 3.2.1.1). It displays
/// as `<root, tree_id, instance_id>`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct TreeInstance {
    /// The address of the tree's root.
    pub root: IpAddr,
    /// The Tree-ID, which identifies the tree at its root.
    pub tree_id: u32,
    /// The Instance-ID, which distinguishes the instances of one tree.
    pub instance_id: u16,
}

impl TreeInstance {
    /// Returns whether a sub-TLV of a Target FEC Stack has the type of this FEC.
    pub fn matches_fec_type(fec: &Tlv) -> bool {
        fec.kind == TREE_INSTANCE
    }

    // This name was released in 0.1.0.
    #[doc(hidden)]
    pub fn is_in(fec: &Tlv) -> bool {
        Self::matches_fec_type(fec)
    }

    /// Parses the value of the FEC's sub-TLV. It returns `None` if the value is truncated, or if
    /// its address family and length are not those of IPv4 or IPv6.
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

    /// Encodes a Target FEC Stack TLV that holds only this FEC.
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

/// A Downstream Detailed Mapping (RFC 8029 3.4), which describes one branch of the responder.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Downstream {
    /// The MTU of the outgoing interface in bytes. treesid reports 0 if it does not know the
    /// interface.
    pub mtu: u16,
    /// The address of the downstream neighbor, or `None` if it is not known.
    pub next_hop: Option<IpAddr>,
    /// The return code for this branch. treesid reports [`code::SWITCHED`] if the branch is up, and
    /// [`code::NOT_FORWARDED`] if it is down.
    pub code: u8,
    /// The labels that a copy carries, outermost first. Label 3 (implicit null) stands for a pop.
    pub labels: Vec<u32>,
}

impl Downstream {
    /// The I bit of the DS Flags, which asks for an Interface and Label Stack TLV in the reply.
    pub const WANTS_INTERFACE_AND_LABELS: u8 = 2;

    /// Encodes the mapping for a request that several nodes will receive, whose downstream address
    /// is the all-routers group (RFC 6425 4.3.4). It sets the I bit.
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

    /// Parses the value of the TLV. It returns `None` if the value is truncated, or its address
    /// type is not one of IPv4 or IPv6.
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

    /// Encodes the TLV, with the label stack depth `depth` as its return subcode.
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

/// Reads a node's address and its interface's, given the address type `kind`. The second is `None`
/// if the interface is unnumbered.
fn take_addresses(bytes: &mut &[u8], kind: u8) -> Option<(IpAddr, Option<IpAddr>)> {
    let address = take_address(bytes, kind > 2).filter(|_| (1..=4).contains(&kind))?;
    Some((address, Some(take_address(bytes, kind == 3)?).filter(|_| kind % 2 == 1)))
}

/// Encodes an Interface and Label Stack TLV (RFC 8029 3.7) for a request that arrived on the
/// interface with `address`. `entry` is its 32-bit label stack entry, if it had a label.
pub fn write_interface(address: IpAddr, entry: Option<u32>) -> Tlv {
    let (kind, entry) = (if address.is_ipv4() { 1 } else { 3 }, entry.map(u32::to_be_bytes));
    Tlv {
        kind: tlv::INTERFACE_AND_LABELS,
        value: [&[kind, 0, 0, 0][..], &octets(address).repeat(2), entry.as_slice().as_flattened()]
            .concat(),
    }
}

/// Parses the value of an Interface and Label Stack TLV, and returns the interface's address, or
/// the node's if the interface is unnumbered. It returns `None` if the addresses are malformed.
pub fn read_interface(mut bytes: &[u8]) -> Option<IpAddr> {
    let [kind, ..] = take::<4>(&mut bytes)?;
    take_addresses(&mut bytes, kind).map(|(address, interface)| interface.unwrap_or(address))
}

/// The addresses and SIDs by which an upstream node may refer to a responder.
///
/// Traceroute uses them to match a reply to a branch. The standard TLVs are not enough for that
/// when several branches lead to nodes that are not adjacent.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Identity {
    /// The addresses of the interface on which the request arrived.
    pub addresses: Vec<IpAddr>,
    /// The labels that the responder pops as its own, such as its node SIDs.
    pub node_sids: Vec<u32>,
}

impl Identity {
    const ADDRESS: u16 = 1;
    const NODE_SID: u16 = 2;

    /// Parses the value of a [`tlv::IDENTITY`] TLV, skipping any sub-TLV that it cannot use. It
    /// returns `None` if a sub-TLV is truncated.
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

    /// Encodes a [`tlv::IDENTITY`] TLV. In a request, an empty one asks for the responder's
    /// identity.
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
