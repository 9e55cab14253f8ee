//! TLVs. The bodies of those that state a capability are in `capability`.

use std::net::{Ipv4Addr, Ipv6Addr};

use nom::Parser;
use nom::multi::count;
use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, slice};
use super::{
    Bytes, CodePoints, MultipathCapability, NodeInterface, Present, SetupTypes, SidStructure,
    SrCapability, StatefulFlags, Text, U20,
};

registry! {
    Tlv by u16, codes {
        1 => "NO-PATH-VECTOR" NoPathVector(u32),
        // Seconds.
        2 => "OVERLOADED-DURATION" OverloadedDuration(u32),
        3 => "REQ-MISSING" MissingRequest(u32),
        4 => "OF-LIST" ObjectiveFunctions(Vec<u16>),
        6 => "P2MP-CAPABLE" P2mpCapable(Present),
        7 => "VENDOR-INFORMATION" Vendor(Vendor),
        16 => "STATEFUL-PCE-CAPABILITY" Stateful(StatefulFlags),
        17 => "SYMBOLIC-PATH-NAME" SymbolicName(Text),
        18 => "IPV4-LSP-IDENTIFIERS" LspIdV4(LspId<Ipv4Addr>),
        19 => "IPV6-LSP-IDENTIFIERS" LspIdV6(LspId<Ipv6Addr>),
        20 => "LSP-ERROR-CODE" LspError(u32),
        23 => "LSP-DB-VERSION" DatabaseVersion(u64),
        24 => "SPEAKER-ENTITY-ID" SpeakerId(Text),
        // Where drafts before RFC 8664 put it.
        26 => "SR-PCE-CAPABILITY" Sr(SrCapability),
        28 => "PATH-SETUP-TYPE" SetupType(PathSetup),
        29 => "OP-CONF-ASSOC-RANGE" AssociationRanges(Vec<AssociationRange>),
        30 => "GLOBAL-ASSOCIATION-SOURCE" GlobalAssociationSource(u32),
        31 => "EXTENDED-ASSOCIATION-ID" ExtendedAssociationId(Bytes),
        32 => "P2MP-IPV4-LSP-IDENTIFIERS" P2mpLspIdV4(P2mpLspId<Ipv4Addr>),
        33 => "P2MP-IPV6-LSP-IDENTIFIERS" P2mpLspIdV6(P2mpLspId<Ipv6Addr>),
        34 => "PATH-SETUP-TYPE-CAPABILITY" SetupTypes(SetupTypes),
        35 => "ASSOC-TYPE-LIST" AssociationTypes(Vec<u16>),
        39 => "IPV4-ADDRESS" AddressV4(Ipv4Addr),
        40 => "IPV6-ADDRESS" AddressV6(Ipv6Addr),
        41 => "UNNUMBERED-ENDPOINT" Unnumbered(NodeInterface<Ipv4Addr>),
        55 => "TE-PATH-BINDING" Binding(Binding),
        56 => "SRPOLICY-POL-NAME" PolicyName(Text),
        57 => "SRPOLICY-CPATH-ID" CandidatePathId(CandidatePathId),
        58 => "SRPOLICY-CPATH-NAME" CandidatePathName(Text),
        59 => "SRPOLICY-CPATH-PREFERENCE" Preference(u32),
        60 => "MULTIPATH-CAP" Multipath(MultipathCapability),
        61 => "MULTIPATH-WEIGHT" Weight(u32),
        codes.multipath_backup => "MULTIPATH-BACKUP" Backup(Backup),
        63 => "MULTIPATH-OPPDIR-PATH" OppositePath(OppositePath),
        64 => "LSP-EXTENDED-FLAG" ExtendedFlags(Bytes),
        67 => "COLOR" Color(u32),
        71 => "SRPOLICY-CAPABILITY" SrPolicyCapability(u32),
        76 => "MULTIPATH-FORWARD-CLASS" ForwardClass(ForwardClass),
        codes.sr_p2mp_capability => "SR-P2MP-POLICY-CAPABILITY" SrP2mp(Present),
        codes.ipv4_p2mp_id => "SR-IPV4-P2MP-POLICY-ID" InstanceV4(Instance<Ipv4Addr>),
        codes.ipv6_p2mp_id => "SR-IPV6-P2MP-POLICY-ID" InstanceV6(Instance<Ipv6Addr>),
        codes.policy_id => "P2MP-SRPOLICY-POL-ID-IPV4" PolicyIdV4(PolicyId<Ipv4Addr>),
        codes.policy_id => "P2MP-SRPOLICY-POL-ID-IPV6" PolicyIdV6(PolicyId<Ipv6Addr>),
        codes.candidate_path_id => "P2MP-SRPOLICY-CPATH-ID" P2mpCandidatePathId(CandidatePathId),
        codes.candidate_path_attributes => "P2MP-SRPOLICY-CPATH-ATTR" P2mpPreference(u32),
        codes.node_role => "SR-P2MP-NODE-ROLE" NodeRole(NodeRole),
        // Our extension: in a CCI with label 0, it stands for the label.
        codes.srv6_replication_sid => "SRV6-REPLICATION-SID" Srv6ReplicationSid(Ipv6Addr),
    }
}
framed_as_tlv!(Tlv);

impl CodePoints {
    /// The names of the TLV types that another TLV has too.
    pub fn ambiguous(mut self) -> Vec<&'static str> {
        let all = self;
        let is_ambiguous = |index: usize, code: u16| {
            let mut others = all;
            *others.named()[index].1 = !code;
            !matches!(Tlv::decode(code, &[], &others), Tlv::Unknown { .. })
        };
        let tlvs = self.named().into_iter().enumerate().skip(1);
        tlvs.filter_map(|(index, (name, code))| is_ambiguous(index, *code).then_some(name))
            .collect()
    }
}

numbers! {
    SetupType: u8 { RSVP_TE = 0 "RSVP-TE", SR = 1 "SR", PCECC = 2 "PCECC", SRV6 = 3 "SRv6" }
    Role: u8 { INGRESS = 1 "ingress", TRANSIT = 2 "transit", LEAF = 3 "leaf", BUD = 4 "bud" }
}

flags! {
    CandidatePathFlags: u8 { ACTIVE = 1 }
    BindingFlags: u8 { REMOVE = 0x80 }
    BackupFlags: u16 { PURE_BACKUP = 1 }
    OppositeFlags: u16 { NODE_CO_ROUTED = 1, LINK_CO_ROUTED = 2 }
}

records! {
    LspId<A> { sender: A, lsp_id: u16, tunnel_id: u16, extended_tunnel_id: A, endpoint: A }
    P2mpLspId<A> { sender: A, lsp_id: u16, tunnel_id: u16, extended_tunnel_id: A, p2mp_id: u32 }
    /// RFC 7470.
    Vendor { enterprise: u32, bytes: Bytes }
    PathSetup { (reserved 3) setup_type: SetupType }
    AssociationRange { (reserved 2) association_type: u16, first_id: u16, count: u16 }
    /// The SR P2MP draft, 4.3.1.2. In RFC 9862 the flags are reserved.
    CandidatePathId {
        protocol_origin: u8, flags: CandidatePathFlags, (reserved 2) originator_asn: u32,
        /// An IPv4 address is in the lowest 32 bits.
        originator: Ipv6Addr,
        discriminator: u32,
    }
    OppositePath { (reserved 2) flags: OppositeFlags, path_id: u32 }
    PolicyId<A> { root: A, tree_id: u32 }
    NodeRole { role: Role } (reserved 3)
    Srv6Binding { sid: Ipv6Addr, (reserved 2) behavior: u16, structure: SidStructure }
}

/// The SR P2MP draft, 4.4.1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Instance<A> {
    pub root: A,
    pub tree_id: u32,
    pub instance_id: u16,
}

impl<A: Field> Field for Instance<A> {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (input, PolicyId { root, tree_id }) = PolicyId::read(input, codes)?;
        let (input, instance_id) = u16::read(input, codes)?;
        // The draft's figure has two reserved bytes that its length leaves out. Either is taken.
        Ok((input.get(2..).unwrap_or(input), Self { root, tree_id, instance_id }))
    }

    fn write(&self, out: &mut Encoder) {
        self.root.write(out);
        self.tree_id.write(out);
        self.instance_id.write(out);
    }
}

/// The multipath draft, 3.4.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Backup {
    pub flags: BackupFlags,
    pub path_ids: Vec<u32>,
}

impl Field for Backup {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (input, paths) = u16::read(input, codes)?;
        let (input, flags) = BackupFlags::read(input, codes)?;
        // Checked first, so that a false count reserves no memory.
        slice(input, 4 * usize::from(paths))?;
        let (rest, path_ids) = count(|input| u32::read(input, codes), paths.into()).parse(input)?;
        Ok((rest, Self { flags, path_ids }))
    }

    fn write(&self, out: &mut Encoder) {
        out.narrow::<u16>(self.path_ids.len()).write(out);
        self.flags.write(out);
        self.path_ids.write(out);
    }
}

/// The multipath draft, 3.6.1. IANA's registry adds the flag.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ForwardClass {
    /// Three bits.
    pub class: u8,
    pub is_mpls_tc: bool,
}

impl Field for ForwardClass {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (rest, word) = u32::read(input, codes)?;
        Ok((rest, Self { class: word as u8 & 7, is_mpls_tc: word >> 31 != 0 }))
    }

    fn write(&self, out: &mut Encoder) {
        (u32::from(self.is_mpls_tc) << 31 | u32::from(self.class & 7)).write(out);
    }
}

/// RFC 9604 4.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Binding {
    pub flags: BindingFlags,
    #[serde(flatten)]
    pub sid: BindingSid,
}

/// None asks the receiver to allocate one of that kind.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum BindingSid {
    Label(Option<U20>),
    LabelStackEntry(Option<u32>),
    Srv6(Option<Ipv6Addr>),
    Srv6WithBehavior(Option<Srv6Binding>),
}

impl Field for Binding {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        fn optional<T: Field>(value: &[u8], codes: &CodePoints) -> Option<Option<T>> {
            if value.is_empty() { Some(None) } else { T::read_whole(value, codes).map(Some) }
        }
        let Some((&[kind, flags, _, _], value)) = input.split_first_chunk() else {
            return invalid(input);
        };
        let sid = match (kind, value) {
            // A label's length is 7. Some senders count the padding too.
            (0, &[high, middle, low]) => {
                Some(BindingSid::Label(Some(U20::top_of(u32::from_be_bytes([
                    high, middle, low, 0,
                ])))))
            }
            (0, _) => optional(value, codes).map(BindingSid::Label),
            (1, _) => optional(value, codes).map(BindingSid::LabelStackEntry),
            (2, _) => optional(value, codes).map(BindingSid::Srv6),
            (3, _) => optional(value, codes).map(BindingSid::Srv6WithBehavior),
            _ => None,
        };
        sid.map_or(invalid(input), |sid| {
            Ok((&[], Self { flags: BindingFlags::from_bits_retain(flags), sid }))
        })
    }

    fn write(&self, out: &mut Encoder) {
        let start = out.bytes.len();
        out.bytes.extend([0, self.flags.bits(), 0, 0]);
        let (kind, _) = match &self.sid {
            BindingSid::Label(label) => {
                (0, label.map(|label| out.bytes.extend(&label.word().to_be_bytes()[..3])))
            }
            BindingSid::LabelStackEntry(entry) => (1, entry.map(|entry| entry.write(out))),
            BindingSid::Srv6(sid) => (2, sid.map(|sid| sid.write(out))),
            BindingSid::Srv6WithBehavior(sid) => (3, sid.as_ref().map(|sid| sid.write(out))),
        };
        out.bytes[start] = kind;
    }
}
