//! Objects (RFC 5440 7.2).

use std::net::{Ipv4Addr, Ipv6Addr};

use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, slice};
use super::{Bytes, CodePoints, ErrorCode, Hop, Tlv, U20, Vendor};

/// This is the only version of PCEP.
pub const VERSION: u8 = 1;
/// A message's header has this many bytes, and so does an object's.
pub const HEADER_LEN: usize = 4;
/// This association type groups the candidate paths of a point-to-point SR Policy (RFC 9862 4).
pub const SR_POLICY_ASSOCIATION: u16 = 6;

/// An object is a body with the flags of its header (RFC 5440 7.2).
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Object {
    /// The body also determines the class and type in the header.
    #[serde(flatten)]
    pub body: Body,
    /// With the P flag, a receiver that cannot act on the object must reject the request.
    pub mandatory: bool,
    /// With the I flag, a PCE says that it ignored this optional object of the request.
    pub ignored: bool,
}

/// A class and a type together select an object's layout.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct ObjectCode {
    /// The Object-Class says what the object is for.
    pub class: u8,
    /// The four-bit Object-Type selects a layout within the class, often by address family.
    #[serde(rename = "type")]
    pub kind: u8,
}

const fn code(class: u8, kind: u8) -> ObjectCode {
    ObjectCode { class, kind }
}

registry! {
    /// This is the content of an object, chosen by its class and type.
    Body by ObjectCode, codes {
        /// This proposes the parameters of a session.
        Open(Open) = code(1, 1) => "OPEN",
        /// This starts each request in a PCReq, and each reply in a PCRep.
        RequestParameters(RequestParameters) = code(2, 1) => "RP",
        /// This says that a request has no solution.
        NoPath(NoPath) = code(3, 1) => "NO-PATH",
        /// This gives the two ends of an IPv4 point-to-point path.
        EndPointsV4(EndPoints<Ipv4Addr>) = code(4, 1) => "END-POINTS-IPV4",
        /// This gives the two ends of an IPv6 point-to-point path.
        EndPointsV6(EndPoints<Ipv6Addr>) = code(4, 2) => "END-POINTS-IPV6",
        /// This lists IPv4 leaves of a tree.
        LeavesV4(Leaves<Ipv4Addr>) = code(4, 3) => "P2MP-END-POINTS-IPV4",
        /// This lists IPv6 leaves of a tree.
        LeavesV6(Leaves<Ipv6Addr>) = code(4, 4) => "P2MP-END-POINTS-IPV6",
        /// This is the requested bandwidth, in bytes per second (RFC 5440 7.7).
        Bandwidth(f32) = code(5, 1) => "BANDWIDTH",
        /// This is the bandwidth of an LSP that is to be reoptimized, in bytes per second.
        ExistingBandwidth(f32) = code(5, 2) => "EXISTING-BANDWIDTH",
        /// This gives a metric to optimize, a bound on it, or its computed value.
        Metric(Metric) = code(6, 1) => "METRIC",
        /// The ERO lists the hops that a path should take (RFC 5440 7.9).
        ExplicitRoute(Vec<Hop>) = code(7, 1) => "ERO",
        /// The RRO lists the hops that a path does take (RFC 5440 7.10).
        RecordedRoute(Vec<Hop>) = code(8, 1) => "RRO",
        /// This gives a path's affinities and priorities.
        LspAttributes(LspAttributes) = code(9, 1) => "LSPA",
        /// The IRO lists hops that a computed path must include (RFC 5440 7.12).
        IncludeRoute(Vec<Hop>) = code(10, 1) => "IRO",
        /// This ties together requests that are to be computed jointly.
        Synchronization(Synchronization) = code(11, 1) => "SVEC",
        /// This names the event in a PCNtf.
        Notification(Notification) = code(12, 1) => "NOTIFICATION",
        /// This names an error in a PCErr.
        Error(ErrorObject) = code(13, 1) => "PCEP-ERROR",
        /// This says why the session ends.
        Close(Close) = code(15, 1) => "CLOSE",
        /// This chooses what a computation optimizes.
        ObjectiveFunction(ObjectiveFunction) = code(21, 1) => "OF",
        /// This lists the IPv4 leaves that a computation could not reach (RFC 8306 3.14).
        UnreachableV4(Vec<Ipv4Addr>) = code(28, 1) => "UNREACH-DESTINATION-IPV4",
        /// This lists the IPv6 leaves that a computation could not reach (RFC 8306 3.14).
        UnreachableV6(Vec<Ipv6Addr>) = code(28, 2) => "UNREACH-DESTINATION-IPV6",
        /// A SERO gives the intended hops from a branch node to a leaf (RFC 8306 3.2).
        SecondaryExplicitRoute(Vec<Hop>) = code(29, 1) => "SERO",
        /// An SRRO gives the actual hops from a branch node to a leaf (RFC 8306 3.2).
        SecondaryRecordedRoute(Vec<Hop>) = code(30, 1) => "SRRO",
        /// A tree may branch only at these nodes (RFC 8306 3.11.1).
        BranchNodes(Vec<Hop>) = code(31, 1) => "BRANCH-NODES",
        /// A tree must not branch at these nodes (RFC 8306 3.11.1).
        NonBranchNodes(Vec<Hop>) = code(31, 2) => "NON-BRANCH-NODES",
        /// This identifies the LSP that a report or a request is about.
        Lsp(Lsp) = code(32, 1) => "LSP",
        /// This numbers a PCE's request, so that the answer can refer to it.
        Srp(Srp) = code(33, 1) => "SRP",
        /// This carries data that a vendor defines.
        Vendor(Vendor) = code(34, 1) => "VENDOR-INFORMATION",
        /// This puts an LSP in a group that has an IPv4 source.
        AssociationV4(Association<Ipv4Addr>) = code(40, 1) => "ASSOCIATION-IPV4",
        /// This puts an LSP in a group that has an IPv6 source.
        AssociationV6(Association<Ipv6Addr>) = code(40, 2) => "ASSOCIATION-IPV6",
        /// This reports the state of the paths to a set of leaves.
        SourceToLeaves(SourceToLeaves) = code(41, 1) => "S2LS",
        /// This gives a label for the PCC to install.
        Cci(Cci) = code(44, 1) => "CCI",
        /// This describes the path in the ERO or RRO that follows it.
        PathAttributes(PathAttributes) = code(45, 1) => "PATH-ATTRIB",
    }
}

impl ObjectCode {
    /// Returns whether this crate knows the class, even if it does not know the type.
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
    /// Returns the object's length on the wire in bytes, with its header and padding. It encodes
    /// the object to find out.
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
    /// The leaf type says what to do with a list of leaves (RFC 8306 3.3.2).
    LeafType: u32 {
        /// The leaves join the tree.
        ADD = 1 "add",
        /// The leaves are removed from the tree.
        REMOVE = 2 "remove",
        /// The leaves stay, and their paths may be reoptimized.
        MAY_CHANGE = 3 "may change",
        /// The leaves stay on their present paths.
        UNCHANGED = 4 "unchanged",
        /// The leaves replace the whole list (the SR P2MP draft, 4.3.2).
        REPLACE = 5 "replace",
    }
    /// A Close gives one of these reasons (RFC 5440 7.17).
    CloseReason: u8 {
        /// The sender gives no reason, as in an orderly shutdown.
        NO_EXPLANATION = 1 "no explanation",
        /// The sender received nothing for the length of the dead timer.
        DEAD_TIMER = 2 "the dead timer expired",
        /// The sender could not parse a message.
        MALFORMED_MESSAGE = 3 "a malformed message",
        /// The sender received too many requests or replies that it could not match.
        UNKNOWN_REQUESTS = 4 "too many unknown requests",
        /// The sender received too many messages of types that it does not support.
        UNKNOWN_MESSAGES = 5 "too many unknown messages",
    }
    /// A PCC reports the state of an LSP or a path in these three bits (RFC 8231 7.3).
    Operational: u8 {
        /// The LSP cannot carry traffic.
        DOWN = 0 "down",
        /// The LSP is ready to carry traffic.
        UP = 1 "up",
        /// The LSP is up and in use.
        ACTIVE = 2 "active",
        /// The LSP is being removed.
        GOING_DOWN = 3 "going down",
        /// The LSP is being set up.
        GOING_UP = 4 "going up",
    }
}

flags! {
    /// These flags qualify a path request (RFC 5440 7.4.1, RFC 8306 3.3.1). The priority is kept in
    /// the three lowest bits, which have no names.
    RequestFlags: u32 {
        /// The R flag says that the LSP exists already.
        REOPTIMIZATION = 0x8,
        /// The B flag asks for a path in both directions.
        BIDIRECTIONAL = 0x10,
        /// The O flag allows loose hops in the path.
        LOOSE = 0x20,
        /// The E flag asks for a tree as one ERO followed by SEROs.
        ERO_COMPRESSION = 0x800,
        /// The N flag says that the request is for a tree.
        P2MP = 0x1000,
        /// The F flag says that the request continues in another message.
        FRAGMENT = 0x2000,
    }
    /// These flags say how to read a [`Metric`].
    MetricFlags: u8 {
        /// The B flag makes the value an upper limit.
        BOUND = 1,
        /// The C flag asks the PCE to return the path's value of this metric.
        COMPUTED = 2,
    }
    /// These are the flags of an LSP object (RFC 8231 7.3). Decoding drops bits that have no name
    /// here.
    LspFlags: u16 {
        /// The D flag gives the PCE control of the LSP, or confirms that it keeps control.
        DELEGATE = 1,
        /// The S flag marks a report that is part of a state synchronization.
        SYNC = 2,
        /// The R flag reports that the LSP is gone from the PCC.
        REMOVE = 4,
        /// The A flag says that the LSP is meant to be active.
        ADMINISTRATIVE = 8,
        /// The C flag says that a PCE created the LSP (RFC 8281 5.3.1).
        CREATE = 0x80,
        /// The N flag says that the LSP is a tree (RFC 8623 7.1).
        P2MP = 0x100,
        /// The F flag says that the item continues in another message (RFC 8623 7.1).
        FRAGMENT = 0x200,
        /// The E flag says that the tree is given with SEROs or SRROs (RFC 8623 7.1).
        ERO_COMPRESSION = 0x400,
        /// The P flag says that the PCE allocates the Binding SID (RFC 9604 8).
        PCE_ALLOCATION = 0x800,
    }
    /// These flags change what a PCE's request asks for.
    SrpFlags: u32 {
        /// The R flag asks the PCC to remove the LSP (RFC 8281 5.2).
        REMOVE = 1,
        /// The C flag asks the PCC to delegate the LSP.
        CONTROL_REQUEST = 2,
    }
    /// These flags say whether an LSP joins or leaves a group.
    AssociationFlags: u16 {
        /// The R flag takes the LSP out of the group.
        REMOVE = 1,
    }
    /// These flags say how to read the label of a [`Cci`].
    CciFlags: u16 {
        /// The O flag marks an outgoing label, which needs a next hop in a TLV.
        OUT_LABEL = 1,
        /// The C flag says that the PCC chooses the label.
        PCC_ALLOCATION = 2,
    }
}

records! {
    /// The OPEN object proposes its sender's timers and capabilities (RFC 5440 7.3).
    Open {
        /// A session accepts only version 1.
        version: Version,
        /// The sender lets at most this many seconds pass between its messages. With 0 it sends no
        /// Keepalives.
        keepalive: u8,
        /// The receiver may end the session after this many seconds of silence.
        dead_timer: u8,
        /// This number tells successive sessions apart in logs.
        session_id: u8,
        /// These state the sender's capabilities.
        tlvs: Vec<Tlv>,
    }
    /// The RP object identifies one path request (RFC 5440 7.4).
    RequestParameters {
        /// These say what kind of path is wanted.
        flags: RequestFlags,
        /// The reply repeats this number.
        request_id: u32,
        /// These may give the path setup type.
        tlvs: Vec<Tlv>,
    }
    /// The NO-PATH object says why a request has no solution (RFC 5440 7.5).
    NoPath {
        /// This is 0 if no path meets the constraints, and 1 if a chain of PCEs is broken.
        nature: u8,
        /// The top bit says that the reply lists the constraints that could not be met.
        flags: u16,
        /// A [`Tlv::NoPathVector`] may give further reasons.
        (reserved 1) tlvs: Vec<Tlv>,
    }
    /// The END-POINTS object gives the ends of a point-to-point path (RFC 5440 7.6).
    EndPoints<A> {
        /// The path starts at this address.
        source: A,
        /// The path ends at this address.
        destination: A,
    }
    /// The P2MP END-POINTS object lists some of a tree's leaves (RFC 8306 3.3.2).
    Leaves<A> {
        /// This says what to do with the listed leaves.
        leaf_type: LeafType,
        /// This is the address of the root.
        source: A,
        /// The leaves have the same address family as `source`.
        leaves: Vec<A>,
    }
    /// The METRIC object carries an objective, a bound or a result (RFC 5440 7.8).
    Metric {
        /// These say whether the value is a bound, and whether a result is wanted.
        (reserved 2) flags: MetricFlags,
        /// This names the metric: 1 is IGP, 2 is TE and 3 is the hop count.
        metric_type: u8,
        /// The unit depends on the type of metric.
        value: f32,
    }
    /// The LSPA object constrains a path's links, and ranks it for preemption (RFC 5440 7.11).
    LspAttributes {
        /// No link may have any of these affinity bits.
        exclude_any: u32,
        /// Each link must have one of these affinity bits, unless the mask is 0.
        include_any: u32,
        /// Each link must have all of these affinity bits.
        include_all: u32,
        /// This ranks the LSP when it takes resources, from 0 (highest) to 7.
        setup_priority: u8,
        /// This ranks the LSP when it keeps resources, from 0 (highest) to 7.
        holding_priority: u8,
        /// The lowest bit asks for links with local protection.
        flags: u8,
        /// These hold any further attributes.
        (reserved 1) tlvs: Vec<Tlv>,
    }
    /// The SVEC object asks that several requests be computed together (RFC 5440 7.13.2).
    Synchronization {
        /// The three lowest bits ask for link, node and SRLG diversity.
        flags: u32,
        /// These are the IDs of the requests' RP objects.
        request_ids: Vec<u32>,
    }
    /// The NOTIFICATION object names an event (RFC 5440 7.14).
    Notification {
        /// This gives the class of event, such as 2 for an overloaded PCE.
        (reserved 2) notification_type: u8,
        /// This gives the detail within that class.
        value: u8,
        /// These may add details, such as how long an overload will last.
        tlvs: Vec<Tlv>,
    }
    /// The PCEP-ERROR object carries one error (RFC 5440 7.15).
    ErrorObject {
        /// This says what went wrong.
        (reserved 2) error: ErrorCode,
        /// These may add details, such as which request is missing.
        tlvs: Vec<Tlv>,
    }
    /// The CLOSE object is the content of a Close message (RFC 5440 7.17).
    Close {
        /// This says why the sender ends the session.
        (reserved 3) reason: CloseReason,
        /// A session sends none, and ignores any that it receives.
        tlvs: Vec<Tlv>,
    }
    /// The OF object chooses what a PCE optimizes.
    ObjectiveFunction {
        /// The code is from IANA's registry of objective functions.
        code: u16,
        /// These hold any parameters of the function.
        (reserved 2) tlvs: Vec<Tlv>,
    }
    /// The SRP object matches a PCE's request with the report or error that answers it
    /// (RFC 8231 7.2).
    Srp {
        /// These may turn the request into a removal.
        flags: SrpFlags,
        /// The PCE increments this for each request. A report that answers no request has 0.
        id: u32,
        /// These may give the path setup type.
        tlvs: Vec<Tlv>,
    }
    /// The ASSOCIATION object puts an LSP in a group (RFC 8697 6.1).
    Association<A> {
        /// These say whether the LSP joins or leaves.
        (reserved 2) flags: AssociationFlags,
        /// This says what the members have in common, such as [`SR_POLICY_ASSOCIATION`].
        association_type: u16,
        /// This identifies the group, together with the type, the source and any extended ID.
        id: u16,
        /// The ID is unique only for this address.
        source: A,
        /// These hold the extended ID, and whatever the association type defines.
        tlvs: Vec<Tlv>,
    }
    /// The S2LS object reports on the leaves of the END-POINTS object before it (RFC 8623 7.2).
    SourceToLeaves {
        /// This is the state of the paths to those leaves.
        #[serde(flatten)]
        state: PathState,
        /// This crate gives these no meaning.
        tlvs: Vec<Tlv>,
    }
    /// The CCI object is a central controller's instruction for one label (RFC 9050 7.3).
    Cci {
        /// The PCE identifies the instruction by this number. The values 0 and `u32::MAX` are
        /// reserved.
        cc_id: u32,
        /// These give the label's direction, and say who allocates it.
        (reserved 2) flags: CciFlags,
        /// This is 0 if a [`Tlv::Srv6ReplicationSid`] takes its place.
        label: U20,
        /// These hold the next hop of an outgoing label, or an SRv6 SID.
        tlvs: Vec<Tlv>,
    }
    /// The PATH-ATTRIB object describes one of an LSP's paths (the multipath draft, 3.1).
    PathAttributes {
        /// This gives the path's operational state and its direction.
        #[serde(flatten)]
        state: PathState,
        /// This identifies the path within its LSP. With 0, the path has no ID.
        path_id: u32,
        /// These give attributes such as the weight, the backups and the node's role.
        tlvs: Vec<Tlv>,
    }
}

/// An Open has the PCEP version in the top three bits of its first byte. The default is
/// [`VERSION`].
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

/// This is the word of flags that starts a PATH-ATTRIB or an S2LS object.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct PathState {
    /// The PCC reports here whether the path works.
    pub operational: Operational,
    /// The R flag marks a path in the opposite direction, which is given only for information.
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

/// The LSP object identifies an LSP and gives its state (RFC 8231 7.3).
#[derive(Clone, Debug, Default, PartialEq, Serialize)]
pub struct Lsp {
    /// The PCC assigns this ID, which lasts for the session. A request for a new LSP has 0.
    pub plsp_id: U20,
    /// These cover delegation, synchronization, removal and fragmentation.
    pub flags: LspFlags,
    /// The PCC reports here whether the LSP works.
    pub operational: Operational,
    /// These hold the LSP's name, identifiers and Binding SIDs.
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
