//! The subobjects of an ERO, an RRO and the other route objects.

use std::net::{Ipv4Addr, Ipv6Addr};

use nom::Parser;
use nom::combinator::cond;
use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, slice};
use super::{Bytes, CodePoints, U20};

/// A hop is one subobject of a route, with the flag from its header.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Hop {
    /// This names the node, link or segment to traverse.
    #[serde(flatten)]
    pub subobject: Subobject,
    /// The L flag allows other nodes between the previous hop and this one.
    pub loose: bool,
}

impl From<Subobject> for Hop {
    fn from(subobject: Subobject) -> Self {
        Self { subobject, loose: false }
    }
}

impl Field for Hop {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let Some((&[kind, len @ 4..=u8::MAX], input)) = input.split_first_chunk() else {
            return invalid(input);
        };
        let (rest, body) = slice(input, usize::from(len) - 2)?;
        Ok((
            rest,
            Self { subobject: Subobject::decode(kind & 0x7f, body, codes), loose: kind >= 0x80 },
        ))
    }

    fn write(&self, out: &mut Encoder) {
        let start = out.bytes.len();
        out.bytes.extend([u8::from(self.loose) << 7 | self.subobject.code(out.codes), 0]);
        self.subobject.write_body(out);
        out.bytes[start + 1] = out.narrow(out.bytes.len() - start);
    }
}

registry! {
    /// This is the content of a hop, chosen by its type.
    Subobject by u8, codes {
        /// The hop is a node within this IPv4 prefix.
        PrefixV4(Prefix<Ipv4Addr>) = 1 => "IPV4-PREFIX",
        /// The hop is a node within this IPv6 prefix.
        PrefixV6(Prefix<Ipv6Addr>) = 2 => "IPV6-PREFIX",
        /// The hop is an interface that has no address.
        Unnumbered(Unnumbered) = 4 => "UNNUMBERED-INTERFACE",
        /// The hop is the autonomous system with this two-byte number.
        AutonomousSystem(u16) = 32 => "AS-NUMBER",
        /// The hop is an SR-MPLS segment.
        Sr(SrHop) = 36 => "SR",
        /// The hop is an SRv6 segment.
        Srv6(Srv6Hop) = 40 => "SRV6",
    }
}

registry! {
    /// A Node or Adjacency Identifier (NAI) says where a segment leads (RFC 8664 4.3.2).
    Nai by u8, codes {
        /// The segment leads to the node with this IPv4 address.
        NodeV4(Ipv4Addr) = 1 => "IPV4-NODE",
        /// The segment leads to the node with this IPv6 address.
        NodeV6(Ipv6Addr) = 2 => "IPV6-NODE",
        /// The segment crosses the link between these IPv4 addresses.
        AdjacencyV4(Adjacency<Ipv4Addr>) = 3 => "IPV4-ADJACENCY",
        /// The segment crosses the link between these global IPv6 addresses.
        AdjacencyV6(Adjacency<Ipv6Addr>) = 4 => "IPV6-ADJACENCY",
        /// The segment crosses an unnumbered link, whose ends are given by IPv4 node ID and
        /// interface.
        Unnumbered(Adjacency<NodeInterface<Ipv4Addr>>) = 5 => "UNNUMBERED-ADJACENCY",
        /// The segment crosses a link that has only link-local addresses, whose ends are given by
        /// IPv6 address and interface.
        LinkLocal(Adjacency<NodeInterface<Ipv6Addr>>) = 6 => "IPV6-LINK-LOCAL-ADJACENCY",
    }
}

records! {
    /// This subobject names a hop by an IP prefix.
    Prefix<A> {
        /// Only the first `len` bits are significant.
        address: A,
        /// The prefix length is in bits.
        len: u8,
        /// An RRO reports local protection here. In an ERO the byte is reserved.
        flags: u8,
    }
    /// This subobject names an interface by its router and its ID.
    Unnumbered {
        /// An RRO reports local protection here. In an ERO the byte is reserved.
        flags: u8,
        /// This is the router ID of the node that has the interface.
        (reserved 1) node: Ipv4Addr,
        /// The router assigns this ID to the interface.
        interface_id: u32,
    }
    /// This names one end of a link that has no routable address.
    NodeInterface<A> {
        /// This address identifies the node.
        node: A,
        /// The node assigns this ID to the interface.
        interface_id: u32,
    }
    /// An adjacency names one direction of a link by its two ends.
    Adjacency<A> {
        /// Packets leave by this end.
        local: A,
        /// Packets arrive at this end.
        remote: A,
    }
    /// This says how an SRv6 SID divides into its parts (RFC 9603 4.3.1.1).
    SidStructure {
        /// The locator block has this many bits.
        block: u8,
        /// The node part of the locator has this many bits.
        node: u8,
        /// The function has this many bits.
        function: u8,
        /// The argument has this many bits.
        argument: u8,
    }
}

/// Writes the first two bytes of an SR or SRv6 subobject.
fn write_type_and_flags(nai: Option<&Nai>, flags: &[(u16, bool)], out: &mut Encoder) {
    let nai_type = nai.map_or(0, |nai| u16::from(nai.code(out.codes)));
    flags
        .iter()
        .filter(|(_, set)| *set)
        .fold(nai_type << 12, |word, (bit, _)| word | bit)
        .write(out);
}

/// Reads the NAI, which takes all of `input`, unless `word` has the flag `absent`.
fn read_nai<'a>(
    input: &'a [u8],
    word: u16,
    absent: u16,
    codes: &CodePoints,
) -> (&'a [u8], Option<Nai>) {
    if word & absent != 0 {
        (input, None)
    } else {
        (&[], Some(Nai::decode((word >> 12) as u8, input, codes)))
    }
}

/// The SR-ERO subobject describes one SR-MPLS segment (RFC 8664 4.3.1). A valid one has a SID, an
/// NAI or both.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct SrHop {
    /// This is `None` if the S flag says that the SID is absent.
    pub sid: Option<MplsSid>,
    /// This is `None` if the F flag says that the NAI is absent.
    pub nai: Option<Nai>,
    /// The SR P2MP draft's D flag says that the NAI is the loopback of a neighbor. RFC 9933 gives
    /// that bit another meaning.
    pub directly_connected: bool,
}

/// The M and C flags of an [`SrHop`] select one of these forms for its SID.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MplsSid {
    /// The SID is an offset into a block of labels, such as the SRGB.
    Index(u32),
    /// The SID is a label, and the PCC chooses the rest of the stack entry.
    Label(U20),
    /// The SID is a whole stack entry, with its traffic class, bottom bit and TTL.
    LabelStackEntry(u32),
}

impl SrHop {
    const LABEL: u16 = 1;
    const WHOLE_ENTRY: u16 = 2;
    const NO_SID: u16 = 4;
    const NO_NAI: u16 = 8;
    const DIRECT: u16 = 0x10;
}

impl Field for SrHop {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (input, word) = u16::read(input, codes)?;
        let (input, sid) =
            cond(word & Self::NO_SID == 0, |input| u32::read(input, codes)).parse(input)?;
        let sid = match (sid, word & Self::LABEL != 0, word & Self::WHOLE_ENTRY != 0) {
            (None, ..) => None,
            (Some(index), false, false) => Some(MplsSid::Index(index)),
            (Some(entry), true, false) => Some(MplsSid::Label(U20::top_of(entry))),
            (Some(entry), true, true) => Some(MplsSid::LabelStackEntry(entry)),
            (Some(_), false, true) => return invalid(input),
        };
        let (rest, nai) = read_nai(input, word, Self::NO_NAI, codes);
        Ok((rest, Self { sid, nai, directly_connected: word & Self::DIRECT != 0 }))
    }

    fn write(&self, out: &mut Encoder) {
        let (kind, sid) = match self.sid {
            None => (Self::NO_SID, None),
            Some(MplsSid::Index(index)) => (0, Some(index)),
            Some(MplsSid::Label(label)) => (Self::LABEL, Some(label.word())),
            Some(MplsSid::LabelStackEntry(entry)) => (Self::LABEL | Self::WHOLE_ENTRY, Some(entry)),
        };
        let flags = [
            (kind, true),
            (Self::NO_NAI, self.nai.is_none()),
            (Self::DIRECT, self.directly_connected),
        ];
        write_type_and_flags(self.nai.as_ref(), &flags, out);
        sid.iter().for_each(|sid| sid.write(out));
        self.nai.iter().for_each(|nai| nai.write_body(out));
    }
}

/// The SRv6-ERO subobject describes one SRv6 segment (RFC 9603 4.3.1). A valid one has a SID, an
/// NAI or both.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Srv6Hop {
    /// This is `None` if the S flag says that the SID is absent.
    pub sid: Option<Ipv6Addr>,
    /// This is the code of the SID's endpoint behavior, or 0xffff if that is not known.
    pub behavior: u16,
    /// This is `None` if the F flag says that the NAI is absent.
    pub nai: Option<Nai>,
    /// The structure is encoded only if there is a SID.
    pub structure: Option<SidStructure>,
    /// The V flag asks the PCC to verify the SID (RFC 9256 5.1).
    pub verify: bool,
}

impl Srv6Hop {
    const NO_SID: u16 = 1;
    const NO_NAI: u16 = 2;
    const STRUCTURE: u16 = 4;
    const VERIFY: u16 = 8;
    /// This length includes the reserved bytes and the flags.
    const STRUCTURE_LEN: usize = 8;
}

impl Field for Srv6Hop {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (input, word) = u16::read(input, codes)?;
        let (input, behavior) = u16::read(slice(input, 2)?.0, codes)?;
        let (mut input, sid) =
            cond(word & Self::NO_SID == 0, |input| Ipv6Addr::read(input, codes)).parse(input)?;
        let mut structure = None;
        if sid.is_some() && word & Self::STRUCTURE != 0 {
            let Some((front, last)) = input.split_last_chunk::<{ Self::STRUCTURE_LEN }>() else {
                return invalid(input);
            };
            (input, structure) = (front, Some(SidStructure::read(last, codes)?.1));
        }
        let (rest, nai) = read_nai(input, word, Self::NO_NAI, codes);
        Ok((rest, Self { sid, behavior, nai, structure, verify: word & Self::VERIFY != 0 }))
    }

    fn write(&self, out: &mut Encoder) {
        let structure = self.sid.and(self.structure.as_ref());
        let flags = [
            (Self::NO_SID, self.sid.is_none()),
            (Self::NO_NAI, self.nai.is_none()),
            (Self::STRUCTURE, structure.is_some()),
            (Self::VERIFY, self.verify),
        ];
        write_type_and_flags(self.nai.as_ref(), &flags, out);
        out.zeros(2);
        self.behavior.write(out);
        self.sid.iter().for_each(|sid| sid.write(out));
        self.nai.iter().for_each(|nai| nai.write_body(out));
        if let Some(structure) = structure {
            structure.write(out);
            out.zeros(4);
        }
    }
}
