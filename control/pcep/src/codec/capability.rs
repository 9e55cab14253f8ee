//! The bodies of the TLVs by which an Open states capabilities.

use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, padding, slice};
use super::{Bytes, CodePoints, SetupType};

flags! {
    StatefulFlags: u32 {
        UPDATE = 1, DATABASE_VERSION = 2, INSTANTIATION = 4, TRIGGERED_RESYNC = 8, DELTA_SYNC = 0x10,
        TRIGGERED_INITIAL_SYNC = 0x20, P2MP = 0x40, P2MP_UPDATE = 0x80, P2MP_INSTANTIATION = 0x100, COLOR = 0x800,
    }
    SrCapabilityFlags: u8 { UNLIMITED_DEPTH = 1, RESOLVES_NAI = 2 }
    Srv6CapabilityFlags: u16 { RESOLVES_NAI = 2 }
    /// The SR P2MP draft calls 0x2 M, but IANA has given that bit to Native IP.
    PceccFlags: u32 { LABEL = 1, NATIVE_IP = 2, REPLICATION_SEGMENT = 4 }
    MultipathFlags: u16 { WEIGHT = 1, BACKUP = 2, OPPOSITE_DIRECTION = 4, FORWARD_CLASS = 8, COMPOSITE = 0x10 }
}

records! {
    /// RFC 8664 4.1.2.
    SrCapability { (reserved 2) flags: SrCapabilityFlags, max_sid_depth: u8 }
    /// RFC 9603 4.1.1.
    Srv6Capability { (reserved 2) flags: Srv6CapabilityFlags, depths: Vec<Depth> }
    Depth { msd_type: u8, value: u8 }
    /// The multipath draft, 4.1.1.
    MultipathCapability {
        paths: u16,
        flags: MultipathFlags,
    }
}

/// A body that says nothing. Any is taken, and two zero bytes are sent.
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
    SetupTlv by u16, codes {
        1 => "PCECC-CAPABILITY" Pcecc(PceccFlags),
        26 => "SR-PCE-CAPABILITY" Sr(SrCapability),
        27 => "SRV6-PCE-CAPABILITY" Srv6(Srv6Capability),
        codes.sr_p2mp_capability => "SR-P2MP-POLICY-CAPABILITY" SrP2mp(Present),
    }
}
framed_as_tlv!(SetupTlv);

/// RFC 8408 3.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct SetupTypes {
    pub types: Vec<SetupType>,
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
    pub const UNLIMITED: u16 = 255;
}

impl Depth {
    /// An MSD type (RFC 9352 4.3).
    pub const MAXIMUM_H_ENCAPS: u8 = 44;
}
