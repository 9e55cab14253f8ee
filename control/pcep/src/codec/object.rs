//! Objects (RFC 5440 7.2).

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, slice};
use super::{Bytes, CodePoints, ErrorCode, Hop, Tlv, U20, Vendor};

pub const VERSION: u8 = 1;
/// The length of a message's header, and of an object's.
pub const HEADER_LEN: usize = 4;
pub const SR_POLICY_ASSOCIATION: u16 = 6;

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Object {
    #[serde(flatten)]
    pub body: Body,
    /// The P flag: a receiver that cannot act on the object must refuse the request.
    pub mandatory: bool,
    /// The I flag.
    pub ignored: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct ObjectCode {
    pub class: u8,
    #[serde(rename = "type")]
    pub kind: u8,
}

const fn code(class: u8, kind: u8) -> ObjectCode {
    ObjectCode { class, kind }
}

registry! {
    Body by ObjectCode, codes {
        code(1, 1) => "OPEN" Open(Open),
        code(2, 1) => "RP" RequestParameters(RequestParameters),
        code(3, 1) => "NO-PATH" NoPath(NoPath),
        code(4, 1) => "END-POINTS-IPV4" EndPointsV4(EndPoints<Ipv4Addr>),
        code(4, 2) => "END-POINTS-IPV6" EndPointsV6(EndPoints<Ipv6Addr>),
        code(4, 3) => "P2MP-END-POINTS-IPV4" LeavesV4(Leaves<Ipv4Addr>),
        code(4, 4) => "P2MP-END-POINTS-IPV6" LeavesV6(Leaves<Ipv6Addr>),
        // Bytes a second.
        code(5, 1) => "BANDWIDTH" Bandwidth(f32),
        code(5, 2) => "EXISTING-BANDWIDTH" ExistingBandwidth(f32),
        code(6, 1) => "METRIC" Metric(Metric),
        code(7, 1) => "ERO" ExplicitRoute(Vec<Hop>),
        code(8, 1) => "RRO" RecordedRoute(Vec<Hop>),
        code(9, 1) => "LSPA" LspAttributes(LspAttributes),
        code(10, 1) => "IRO" IncludeRoute(Vec<Hop>),
        code(11, 1) => "SVEC" Synchronization(Synchronization),
        code(12, 1) => "NOTIFICATION" Notification(Notification),
        code(13, 1) => "PCEP-ERROR" Error(ErrorObject),
        code(15, 1) => "CLOSE" Close(Close),
        code(21, 1) => "OF" ObjectiveFunction(ObjectiveFunction),
        code(28, 1) => "UNREACH-DESTINATION-IPV4" UnreachableV4(Vec<Ipv4Addr>),
        code(28, 2) => "UNREACH-DESTINATION-IPV6" UnreachableV6(Vec<Ipv6Addr>),
        code(29, 1) => "SERO" SecondaryExplicitRoute(Vec<Hop>),
        code(30, 1) => "SRRO" SecondaryRecordedRoute(Vec<Hop>),
        code(31, 1) => "BRANCH-NODES" BranchNodes(Vec<Hop>),
        code(31, 2) => "NON-BRANCH-NODES" NonBranchNodes(Vec<Hop>),
        code(32, 1) => "LSP" Lsp(Lsp),
        code(33, 1) => "SRP" Srp(Srp),
        code(34, 1) => "VENDOR-INFORMATION" Vendor(Vendor),
        code(40, 1) => "ASSOCIATION-IPV4" AssociationV4(Association<Ipv4Addr>),
        code(40, 2) => "ASSOCIATION-IPV6" AssociationV6(Association<Ipv6Addr>),
        code(41, 1) => "S2LS" SourceToLeaves(SourceToLeaves),
        code(44, 1) => "CCI" Cci(Cci),
        code(45, 1) => "PATH-ATTRIB" PathAttributes(PathAttributes),
    }
}

impl ObjectCode {
    /// Whether any type of this class is known.
    pub fn has_known_class(self) -> bool {
        !matches!(
            Body::decode(code(self.class, 1), &[], &CodePoints::default()),
            Body::Unknown { .. }
        )
    }
}

impl From<Body> for Object {
    fn from(body: Body) -> Self {
        Self { body, mandatory: false, ignored: false }
    }
}

impl Object {
    /// With its header.
    pub fn encoded_len(&self, codes: &CodePoints) -> usize {
        let mut bytes = Vec::new();
        self.write(&mut Encoder { bytes: &mut bytes, codes, overflowed: false });
        bytes.len()
    }
}

impl Field for Object {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let Some((&[class, bits, high, low], input)) = input.split_first_chunk() else {
            return invalid(input);
        };
        let len = usize::from(u16::from_be_bytes([high, low]));
        if len < HEADER_LEN || len % 4 != 0 {
            return invalid(input);
        }
        let (rest, body) = slice(input, len - HEADER_LEN)?;
        let body = Body::decode(code(class, bits >> 4), body, codes);
        Ok((rest, Self { body, mandatory: bits & 2 != 0, ignored: bits & 1 != 0 }))
    }

    fn write(&self, out: &mut Encoder) {
        let (start, ObjectCode { class, kind }) = (out.bytes.len(), self.body.code(out.codes));
        out.bytes.extend([
            class,
            kind << 4 | u8::from(self.mandatory) << 1 | u8::from(self.ignored),
            0,
            0,
        ]);
        self.body.write_body(out);
        out.pad(start);
        out.set_length(start + 2, start);
    }
}

numbers! {
    /// RFC 8306 3.3.2. The SR P2MP draft adds the last.
    LeafType: u32 {
        ADD = 1 "add",
        REMOVE = 2 "remove",
        MAY_CHANGE = 3 "may change",
        UNCHANGED = 4 "unchanged",
        REPLACE = 5 "replace",
    }
    CloseReason: u8 {
        NO_EXPLANATION = 1 "no explanation",
        DEAD_TIMER = 2 "the dead timer expired",
        MALFORMED_MESSAGE = 3 "a malformed message",
        UNKNOWN_REQUESTS = 4 "too many unknown requests",
        UNKNOWN_MESSAGES = 5 "too many unknown messages",
    }
    /// Three bits (RFC 8231 7.3).
    Operational: u8 {
        DOWN = 0 "down",
        UP = 1 "up",
        ACTIVE = 2 "active",
        GOING_DOWN = 3 "going down",
        GOING_UP = 4 "going up",
    }
}

flags! {
    RequestFlags: u32 {
        REOPTIMIZATION = 0x8, BIDIRECTIONAL = 0x10, LOOSE = 0x20,
        ERO_COMPRESSION = 0x800, P2MP = 0x1000, FRAGMENT = 0x2000,
    }
    MetricFlags: u8 { BOUND = 1, COMPUTED = 2 }
    LspFlags: u16 {
        DELEGATE = 1, SYNC = 2, REMOVE = 4, ADMINISTRATIVE = 8, CREATE = 0x80,
        P2MP = 0x100, FRAGMENT = 0x200, ERO_COMPRESSION = 0x400, PCE_ALLOCATION = 0x800,
    }
    SrpFlags: u32 { REMOVE = 1, CONTROL_REQUEST = 2 }
    AssociationFlags: u16 { REMOVE = 1 }
    CciFlags: u16 { OUT_LABEL = 1, PCC_ALLOCATION = 2 }
}

records! {
    Open { version: Version, keepalive: u8, dead_timer: u8, session_id: u8, tlvs: Vec<Tlv> }
    RequestParameters { flags: RequestFlags, request_id: u32, tlvs: Vec<Tlv> }
    NoPath { nature: u8, flags: u16, (reserved 1) tlvs: Vec<Tlv> }
    EndPoints<A> { source: A, destination: A }
    Leaves<A> { leaf_type: LeafType, source: A, leaves: Vec<A> }
    Metric { (reserved 2) flags: MetricFlags, metric_type: u8, value: f32 }
    LspAttributes {
        exclude_any: u32, include_any: u32, include_all: u32,
        setup_priority: u8, holding_priority: u8, flags: u8, (reserved 1) tlvs: Vec<Tlv>,
    }
    Synchronization { flags: u32, request_ids: Vec<u32> }
    Notification { (reserved 2) notification_type: u8, value: u8, tlvs: Vec<Tlv> }
    ErrorObject { (reserved 2) error: ErrorCode, tlvs: Vec<Tlv> }
    Close { (reserved 3) reason: CloseReason, tlvs: Vec<Tlv> }
    ObjectiveFunction { code: u16, (reserved 2) tlvs: Vec<Tlv> }
    /// RFC 8231 7.2.
    Srp { flags: SrpFlags, id: u32, tlvs: Vec<Tlv> }
    /// RFC 8697 6.1.
    Association<A> { (reserved 2) flags: AssociationFlags, association_type: u16, id: u16, source: A, tlvs: Vec<Tlv> }
    /// RFC 8623 7.2.
    SourceToLeaves { #[serde(flatten)] state: PathState, tlvs: Vec<Tlv> }
    /// RFC 9050 7.3.
    Cci { cc_id: u32, (reserved 2) flags: CciFlags, label: U20, tlvs: Vec<Tlv> }
    /// The multipath draft, 3.1.
    PathAttributes { #[serde(flatten)] state: PathState, path_id: u32, tlvs: Vec<Tlv> }
}

/// The top three bits of a byte.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Version(pub u8);

impl Default for Version {
    fn default() -> Self {
        Self(VERSION)
    }
}

impl Field for Version {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        u8::read(input, codes).map(|(rest, byte)| (rest, Self(byte >> 5)))
    }

    fn write(&self, out: &mut Encoder) {
        (self.0 << 5).write(out);
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct PathState {
    pub operational: Operational,
    pub reverse: bool,
}

impl Field for PathState {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (rest, word) = u32::read(input, codes)?;
        Ok((rest, Self { operational: Operational(word as u8 & 7), reverse: word & 8 != 0 }))
    }

    fn write(&self, out: &mut Encoder) {
        u32::from(self.operational.0 & 7 | u8::from(self.reverse) << 3).write(out);
    }
}

/// RFC 8231 7.3.
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Lsp {
    pub plsp_id: U20,
    pub flags: LspFlags,
    pub operational: Operational,
    pub tlvs: Vec<Tlv>,
}

impl Field for Lsp {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (input, word) = u32::read(input, codes)?;
        let (rest, tlvs) = Vec::read(input, codes)?;
        let (flags, operational) =
            (LspFlags::from_bits_truncate(word as u16), Operational(word as u8 >> 4 & 7));
        Ok((rest, Self { plsp_id: U20::top_of(word), flags, operational, tlvs }))
    }

    fn write(&self, out: &mut Encoder) {
        let flags = (self.flags & LspFlags::all()).bits() | u16::from(self.operational.0 & 7) << 4;
        (self.plsp_id.word() | u32::from(flags)).write(out);
        self.tlvs.write(out);
    }
}
