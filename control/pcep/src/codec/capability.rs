//! The bodies of the TLVs by which an Open states capabilities.

use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, padding, slice};
use super::{Bytes, CodePoints, SetupType};

flags! {
    /// A speaker offers these stateful operations (RFC 8231 7.1.1). Each is usable only if both
    /// ends offer it.
    StatefulFlags: u32 {
        /// The U flag allows PCUpd messages.
        UPDATE = 1,
        /// The S flag asks for versions of the LSP database in reports (RFC 8232).
        DATABASE_VERSION = 2,
        /// The I flag allows PCInitiate messages (RFC 8281 4.1).
        INSTANTIATION = 4,
        /// The T flag lets the PCE ask for a new synchronization (RFC 8232).
        TRIGGERED_RESYNC = 8,
        /// The D flag allows a synchronization of only what changed (RFC 8232).
        DELTA_SYNC = 0x10,
        /// The F flag lets the PCE choose when the first synchronization starts (RFC 8232).
        TRIGGERED_INITIAL_SYNC = 0x20,
        /// The N flag allows reports of P2MP LSPs (RFC 8623 5.2).
        P2MP = 0x40,
        /// The M flag allows updates of P2MP LSPs (RFC 8623 5.2).
        P2MP_UPDATE = 0x80,
        /// The P flag lets the PCE create P2MP LSPs (RFC 8623 5.2).
        P2MP_INSTANTIATION = 0x100,
        /// This flag allows the COLOR TLV (RFC 9863).
        COLOR = 0x800,
    }
    /// These flags describe a PCC's SR-MPLS support (RFC 8664 4.1.2).
    SrCapabilityFlags: u8 {
        /// The X flag says that the PCC can push any number of labels.
        UNLIMITED_DEPTH = 1,
        /// The N flag says that the PCC can find the SID for an NAI.
        RESOLVES_NAI = 2,
    }
    /// These flags describe a PCC's SRv6 support (RFC 9603 4.1.1).
    Srv6CapabilityFlags: u16 {
        /// The N flag says that the PCC can find the SID for an NAI.
        RESOLVES_NAI = 2,
    }
    /// A speaker supports these kinds of central control (RFC 9050 7.1.1).
    PceccFlags: u32 {
        /// The L flag lets the PCE download labels.
        LABEL = 1,
        /// IANA has given this bit to Native IP, although the SR P2MP draft calls it M.
        NATIVE_IP = 2,
        /// The S flag lets the PCE download Replication segments (the SR P2MP draft, 4.1.1).
        REPLICATION_SEGMENT = 4,
    }
    /// Each flag allows one kind of TLV in a PATH-ATTRIB object (the multipath draft, 4.1.1).
    MultipathFlags: u16 {
        /// The W flag allows [`Tlv::Weight`](super::Tlv::Weight).
        WEIGHT = 1,
        /// The B flag allows [`Tlv::Backup`](super::Tlv::Backup).
        BACKUP = 2,
        /// The O flag allows [`Tlv::OppositePath`](super::Tlv::OppositePath).
        OPPOSITE_DIRECTION = 4,
        /// The F flag allows [`Tlv::ForwardClass`](super::Tlv::ForwardClass).
        FORWARD_CLASS = 8,
        /// The C flag allows [`Tlv::Color`](super::Tlv::Color), for composite candidate paths.
        COMPOSITE = 0x10,
    }
}

records! {
    /// A speaker offers SR-MPLS with this (RFC 8664 4.1.2). Its fields have meaning only from a
    /// PCC.
    SrCapability {
        /// These say whether the depth applies, and whether NAIs are resolved.
        (reserved 2) flags: SrCapabilityFlags,
        /// The PCC can push at most this many labels.
        max_sid_depth: u8,
    }
    /// A speaker offers SRv6 with this (RFC 9603 4.1.1). Its fields have meaning only from a PCC.
    Srv6Capability {
        /// These say whether NAIs are resolved.
        (reserved 2) flags: Srv6CapabilityFlags,
        /// The PCC lists one limit for each SRv6 operation that it advertises.
        depths: Vec<Depth>,
    }
    /// A Maximum SID Depth (MSD) limits the SIDs in one kind of operation.
    Depth {
        /// This names the operation, by IANA's registry of IGP MSD types.
        msd_type: u8,
        /// The operation handles at most this many SIDs.
        value: u8,
    }
    /// A speaker offers several paths for each LSP with this (the multipath draft, 4.1.1).
    MultipathCapability {
        /// An LSP may have at most this many paths, unless the value is
        /// [`UNLIMITED`](Self::UNLIMITED).
        paths: u16,
        /// These say which attributes a path may have.
        flags: MultipathFlags,
    }
}

/// This is the body of a TLV that matters only by being there. Any body is accepted, and two zero
/// bytes are sent.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Present;

impl Field for Present {
    fn read<'a>(_: &'a [u8], _: &CodePoints) -> Parsed<'a, Self> {
        Ok((&[], Self))
    }

    fn write(&self, out: &mut Encoder) {
        out.zeros(2);
    }
}

registry! {
    /// A sub-TLV of [`SetupTypes`] gives the parameters of one path setup type.
    SetupTlv by u16, codes {
        /// This must accompany [`SetupType::PCECC`].
        Pcecc(PceccFlags) = 1 => "PCECC-CAPABILITY",
        /// This must accompany [`SetupType::SR`].
        Sr(SrCapability) = 26 => "SR-PCE-CAPABILITY",
        /// This must accompany [`SetupType::SRV6`].
        Srv6(Srv6Capability) = 27 => "SRV6-PCE-CAPABILITY",
        /// This offers SR P2MP. A session accepts it here, and sends it as a TLV of the Open.
        SrP2mp(Present) = codes.sr_p2mp_capability => "SR-P2MP-POLICY-CAPABILITY",
    }
}
framed_as_tlv!(SetupTlv);

/// This TLV lists the ways in which a speaker can set up paths (RFC 8408 3).
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SetupTypes {
    /// The list must have at least one type.
    pub types: Vec<SetupType>,
    /// These give the parameters of the types that have any.
    pub tlvs: Vec<SetupTlv>,
}

impl Field for SetupTypes {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let Some((&[_, _, _, count @ 1..=u8::MAX], input)) = input.split_first_chunk() else {
            return invalid(input);
        };
        let (input, types) = slice(input, count.into())?;
        let (rest, tlvs) = Vec::read(input.get(padding(types.len())..).unwrap_or_default(), codes)?;
        Ok((rest, Self { types: types.iter().copied().map(SetupType).collect(), tlvs }))
    }

    fn write(&self, out: &mut Encoder) {
        let start = out.bytes.len();
        out.zeros(3);
        out.narrow::<u8>(self.types.len()).write(out);
        self.types.write(out);
        // The length leaves out the last padding, whether that is the list's or a sub-TLV's.
        for tlv in &self.tlvs {
            out.pad(start);
            let header = out.bytes.len();
            tlv.write(out);
            let len = u16::from_be_bytes([out.bytes[header + 2], out.bytes[header + 3]]);
            out.bytes.truncate(header + 4 + usize::from(len));
        }
    }
}

impl MultipathCapability {
    /// This value of `paths` sets no limit.
    pub const UNLIMITED: u16 = 255;
}

impl Depth {
    /// This MSD type limits Segments Left in a packet that a node receives (RFC 9352 4.1).
    pub const MAXIMUM_SEGMENTS_LEFT: u8 = 41;
    /// This MSD type limits the SIDs that an encapsulating headend can push (RFC 9352 4.3).
    pub const MAXIMUM_H_ENCAPS: u8 = 44;
}
