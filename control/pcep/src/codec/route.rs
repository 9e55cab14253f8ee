//! The subobjects of an ERO, an RRO and their kin.

use std::net::{Ipv4Addr, Ipv6Addr};

use nom::Parser;
use nom::combinator::cond;
use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, slice};
use super::{Bytes, CodePoints, U20};

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Hop {
    #[serde(flatten)]
    pub subobject: Subobject,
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
    Subobject by u8, codes {
        1 => "IPV4-PREFIX" PrefixV4(Prefix<Ipv4Addr>),
        2 => "IPV6-PREFIX" PrefixV6(Prefix<Ipv6Addr>),
        4 => "UNNUMBERED-INTERFACE" Unnumbered(Unnumbered),
        32 => "AS-NUMBER" AutonomousSystem(u16),
        36 => "SR" Sr(SrHop),
        40 => "SRV6" Srv6(Srv6Hop),
    }
}

registry! {
    /// A node or an adjacency (RFC 8664 4.3.2).
    Nai by u8, codes {
        1 => "IPV4-NODE" NodeV4(Ipv4Addr),
        2 => "IPV6-NODE" NodeV6(Ipv6Addr),
        3 => "IPV4-ADJACENCY" AdjacencyV4(Adjacency<Ipv4Addr>),
        4 => "IPV6-ADJACENCY" AdjacencyV6(Adjacency<Ipv6Addr>),
        5 => "UNNUMBERED-ADJACENCY" Unnumbered(Adjacency<NodeInterface<Ipv4Addr>>),
        6 => "IPV6-LINK-LOCAL-ADJACENCY" LinkLocal(Adjacency<NodeInterface<Ipv6Addr>>),
    }
}

records! {
    /// The flags are an RRO's.
    Prefix<A> { address: A, len: u8, flags: u8 }
    Unnumbered { flags: u8, (reserved 1) node: Ipv4Addr, interface_id: u32 }
    NodeInterface<A> { node: A, interface_id: u32 }
    Adjacency<A> { local: A, remote: A }
    /// Lengths in bits.
    SidStructure { block: u8, node: u8, function: u8, argument: u8 }
}

/// The first two bytes of an SR or SRv6 subobject.
fn write_type_and_flags(nai: Option<&Nai>, flags: &[(u16, bool)], out: &mut Encoder) {
    let nai_type = nai.map_or(0, |nai| u16::from(nai.code(out.codes)));
    flags
        .iter()
        .filter(|(_, set)| *set)
        .fold(nai_type << 12, |word, (bit, _)| word | bit)
        .write(out);
}

/// With an NAI, it is all of `input`.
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

/// RFC 8664 4.3.1.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct SrHop {
    pub sid: Option<MplsSid>,
    pub nai: Option<Nai>,
    /// The SR P2MP draft's D flag: the NAI is the loopback of a neighbor. Elsewhere RFC 9933 has that bit.
    pub directly_connected: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum MplsSid {
    Index(u32),
    Label(U20),
    /// With its class, bottom bit and TTL.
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

/// RFC 9603 4.3.1.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Srv6Hop {
    pub sid: Option<Ipv6Addr>,
    pub behavior: u16,
    pub nai: Option<Nai>,
    /// Only with a SID.
    pub structure: Option<SidStructure>,
    pub verify: bool,
}

impl Srv6Hop {
    const NO_SID: u16 = 1;
    const NO_NAI: u16 = 2;
    const STRUCTURE: u16 = 4;
    const VERIFY: u16 = 8;
    /// With its reserved bytes and flags.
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
