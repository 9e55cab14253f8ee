//! TLVs. The bodies of those that state a capability are in `capability`.

use std::net::{Ipv4Addr, Ipv6Addr};

use nom::Parser;
use nom::multi::count;
use serde::Serialize;

use super::field::{Encoder, Field, Parsed, invalid, slice};
use super::{
    Bytes, Cluster, CodePoints, MultipathCapability, NodeInterface, Present, SetupTypes,
    SidStructure, SrCapability, StatefulFlags, Text, U20,
};

registry! {
    /// A TLV adds optional information to an object (RFC 5440 7.1). Some types are set by
    /// [`CodePoints`].
    Tlv by u16, codes {
        /// These bits give the reasons for a NO-PATH object.
        NoPathVector(u32) = 1 => "NO-PATH-VECTOR",
        /// The PCE expects to stay overloaded for this many seconds.
        OverloadedDuration(u32) = 2 => "OVERLOADED-DURATION",
        /// The request with this ID was named in an SVEC object, and never came.
        MissingRequest(u32) = 3 => "REQ-MISSING",
        /// The PCE supports the objective functions with these codes.
        ObjectiveFunctions(Vec<u16>) = 4 => "OF-LIST",
        /// The PCE can compute trees in answer to a PCReq (RFC 8306 3.1.2).
        P2mpCapable(Present) = 6 => "P2MP-CAPABLE",
        /// This carries data that a vendor defines.
        Vendor(Vendor) = 7 => "VENDOR-INFORMATION",
        /// The sender supports stateful PCEP, with these operations.
        Stateful(StatefulFlags) = 16 => "STATEFUL-PCE-CAPABILITY",
        /// This name identifies an LSP on its PCC, even across sessions (RFC 8231 7.3.2).
        SymbolicName(Text) = 17 => "SYMBOLIC-PATH-NAME",
        /// This gives the RSVP identifiers of an IPv4 point-to-point LSP.
        LspIdV4(LspId<Ipv4Addr>) = 18 => "IPV4-LSP-IDENTIFIERS",
        /// This gives the RSVP identifiers of an IPv6 point-to-point LSP.
        LspIdV6(LspId<Ipv6Addr>) = 19 => "IPV6-LSP-IDENTIFIERS",
        /// This code says why an LSP failed (RFC 8231 7.3.3).
        LspError(u32) = 20 => "LSP-ERROR-CODE",
        /// This is the version of the PCC's LSP database (RFC 8232).
        DatabaseVersion(u64) = 23 => "LSP-DB-VERSION",
        /// This identifies a speaker even if its address changes (RFC 8232).
        SpeakerId(Text) = 24 => "SPEAKER-ENTITY-ID",
        /// This offers SR-MPLS directly in the Open, as drafts before RFC 8664 did.
        Sr(SrCapability) = 26 => "SR-PCE-CAPABILITY",
        /// This says how the path of a request or a report is set up.
        SetupType(PathSetup) = 28 => "PATH-SETUP-TYPE",
        /// These association IDs are set aside for the operator.
        AssociationRanges(Vec<AssociationRange>) = 29 => "OP-CONF-ASSOC-RANGE",
        /// This makes an association's source globally unique (RFC 8697 6.1.1).
        GlobalAssociationSource(u32) = 30 => "GLOBAL-ASSOCIATION-SOURCE",
        /// This extends an association's ID, in a form that its type defines (RFC 8697 6.1.2).
        ExtendedAssociationId(Bytes) = 31 => "EXTENDED-ASSOCIATION-ID",
        /// This gives the RSVP identifiers of an IPv4 tree.
        P2mpLspIdV4(P2mpLspId<Ipv4Addr>) = 32 => "P2MP-IPV4-LSP-IDENTIFIERS",
        /// This gives the RSVP identifiers of an IPv6 tree.
        P2mpLspIdV6(P2mpLspId<Ipv6Addr>) = 33 => "P2MP-IPV6-LSP-IDENTIFIERS",
        /// The sender supports these path setup types.
        SetupTypes(SetupTypes) = 34 => "PATH-SETUP-TYPE-CAPABILITY",
        /// The sender supports these association types (RFC 8697 4.1).
        AssociationTypes(Vec<u16>) = 35 => "ASSOC-TYPE-LIST",
        /// In a CCI with an outgoing label, this is the IPv4 next hop (RFC 9050 7.3.1).
        AddressV4(Ipv4Addr) = 39 => "IPV4-ADDRESS",
        /// In a CCI with an outgoing label, this is the IPv6 next hop (RFC 9050 7.3.1).
        AddressV6(Ipv6Addr) = 40 => "IPV6-ADDRESS",
        /// In a CCI, this names an unnumbered interface (RFC 9050 7.3.1).
        Unnumbered(NodeInterface<Ipv4Addr>) = 41 => "UNNUMBERED-ENDPOINT",
        /// This requests or reports a Binding SID.
        Binding(Binding) = 55 => "TE-PATH-BINDING",
        /// This names the policy of an association (RFC 9862 4.5.1).
        PolicyName(Text) = 56 => "SRPOLICY-POL-NAME",
        /// This identifies a point-to-point candidate path (RFC 9862 4.5.2).
        CandidatePathId(CandidatePathId) = 57 => "SRPOLICY-CPATH-ID",
        /// This names a candidate path (RFC 9862 4.5.3).
        CandidatePathName(Text) = 58 => "SRPOLICY-CPATH-NAME",
        /// This ranks a point-to-point candidate path, and the highest wins (RFC 9862 4.5.4).
        Preference(u32) = 59 => "SRPOLICY-CPATH-PREFERENCE",
        /// This offers multipath for a session in an Open, or for one LSP in an LSP object.
        Multipath(MultipathCapability) = 60 => "MULTIPATH-CAP",
        /// A path gets traffic in proportion to this weight (the multipath draft, 3.3).
        Weight(u32) = 61 => "MULTIPATH-WEIGHT",
        /// This lists a path's backups, or marks the path as a backup.
        Backup(Backup) = codes.multipath_backup => "MULTIPATH-BACKUP",
        /// This pairs a path with one in the other direction.
        OppositePath(OppositePath) = 63 => "MULTIPATH-OPPDIR-PATH",
        /// These are further flags of the LSP object (RFC 9357).
        ExtendedFlags(Bytes) = 64 => "LSP-EXTENDED-FLAG",
        /// This gives an LSP's color (RFC 9863). In a PATH-ATTRIB, it selects a constituent policy.
        Color(u32) = 67 => "COLOR",
        /// The sender supports SR Policy associations, with these flags (RFC 9862 5.1).
        SrPolicyCapability(u32) = 71 => "SRPOLICY-CAPABILITY",
        /// This selects the traffic that takes one path of a per-flow candidate path.
        ForwardClass(ForwardClass) = 76 => "MULTIPATH-FORWARD-CLASS",
        /// The sender supports SR P2MP policies (the SR P2MP draft, 4.1).
        SrP2mp(Present) = codes.sr_p2mp_capability => "SR-P2MP-POLICY-CAPABILITY",
        /// In an LSP object, this names a tree instance that has an IPv4 root.
        InstanceV4(Instance<Ipv4Addr>) = codes.ipv4_p2mp_id => "SR-IPV4-P2MP-POLICY-ID",
        /// In an LSP object, this names a tree instance that has an IPv6 root.
        InstanceV6(Instance<Ipv6Addr>) = codes.ipv6_p2mp_id => "SR-IPV6-P2MP-POLICY-ID",
        /// In an association, this names a P2MP policy that has an IPv4 root.
        PolicyIdV4(PolicyId<Ipv4Addr>) = codes.policy_id => "P2MP-SRPOLICY-POL-ID-IPV4",
        /// In an association, this names a P2MP policy that has an IPv6 root.
        PolicyIdV6(PolicyId<Ipv6Addr>) = codes.policy_id => "P2MP-SRPOLICY-POL-ID-IPV6",
        /// This identifies a candidate path of a P2MP policy.
        P2mpCandidatePathId(CandidatePathId) = codes.candidate_path_id => "P2MP-SRPOLICY-CPATH-ID",
        /// This ranks a P2MP candidate path, and the highest wins (the SR P2MP draft, 4.3.1.3).
        P2mpPreference(u32) = codes.candidate_path_attributes => "P2MP-SRPOLICY-CPATH-ATTR",
        /// In a PATH-ATTRIB, this says whether the segment forwards, delivers or does both.
        NodeRole(NodeRole) = codes.node_role => "SR-P2MP-NODE-ROLE",
        /// This is treesid's own extension. In a CCI with label 0, it gives an SRv6 Replication-SID
        /// instead.
        Srv6ReplicationSid(Ipv6Addr) = codes.srv6_replication_sid => "SRV6-REPLICATION-SID",
        /// This is treesid's own extension. In the LSP object of a segment's report, it says in
        /// UTF-8 why the segment is losing packets.
        SegmentAlarm(Text) = codes.segment_alarm => "SEGMENT-ALARM",
        /// This is treesid's own extension. In an Open or a notification, it says which cluster
        /// the PCE belongs to, and whether it is the leader.
        Cluster(Cluster) = codes.cluster => "CLUSTER",
    }
}
framed_as_tlv!(Tlv);

impl CodePoints {
    /// Returns the names of the code points whose type another TLV has too. A usable configuration
    /// has none.
    ///
    /// Where a code point has the type of `segment_alarm` or of `cluster`, only that one is listed.
    /// Configurations that predate those TLVs may use their default types, and they are then not
    /// sent.
    pub fn ambiguous(mut self) -> Vec<&'static str> {
        let all = self;
        let is_ambiguous = |index: usize, name: &str, code: u16| {
            let mut others = all;
            *others.entries()[index].1 = !code;
            others.cluster = !code;
            if name != "cluster" {
                others.segment_alarm = !code;
            }
            !matches!(Tlv::decode(code, &[], &others), Tlv::Unknown { .. })
        };
        let tlvs = self.entries().into_iter().enumerate().skip(1);
        tlvs.filter_map(|(index, (name, code))| is_ambiguous(index, name, *code).then_some(name))
            .collect()
    }

    /// Returns whether no other TLV has the type of `segment_alarm`.
    pub(crate) fn has_segment_alarm(&self) -> bool {
        !self.ambiguous().contains(&"segment_alarm")
    }
}

numbers! {
    /// The path setup type says how an LSP is installed (RFC 8408 4).
    SetupType: u8 {
        /// The path is signaled with RSVP-TE.
        RSVP_TE = 0 "RSVP-TE",
        /// The path is a list of SR-MPLS segments (RFC 8664).
        SR = 1 "SR",
        /// The PCE programs each node itself (RFC 9050).
        PCECC = 2 "PCECC",
        /// The path is a list of SRv6 segments (RFC 9603).
        SRV6 = 3 "SRv6",
    }
    /// The role says what a node does with the packets of a tree.
    Role: u8 {
        /// The node is the root, where packets enter the tree.
        INGRESS = 1 "ingress",
        /// The node replicates packets, and delivers none.
        TRANSIT = 2 "transit",
        /// The node delivers packets, and replicates none.
        LEAF = 3 "leaf",
        /// The node both delivers and replicates packets.
        BUD = 4 "bud",
    }
}

flags! {
    /// A PCC reports on a P2MP candidate path with these flags (the SR P2MP draft, 4.3.1.2).
    CandidatePathFlags: u8 {
        /// The A flag marks the one candidate path that the policy uses.
        ACTIVE = 1,
    }
    /// These flags say whether a Binding SID is added or withdrawn.
    BindingFlags: u8 {
        /// The R flag withdraws the Binding SID.
        REMOVE = 0x80,
    }
    /// These flags say whether a path is a primary or a backup.
    BackupFlags: u16 {
        /// The B flag marks a path that carries traffic only after a path that it protects has
        /// failed.
        PURE_BACKUP = 1,
    }
    /// These flags say how closely two opposite paths follow each other.
    OppositeFlags: u16 {
        /// The N flag says that both pass the same nodes.
        NODE_CO_ROUTED = 1,
        /// The L flag says that both use the same links.
        LINK_CO_ROUTED = 2,
    }
}

records! {
    /// These values identify a point-to-point LSP as RSVP does (RFC 8231 7.3.1).
    LspId<A> {
        /// The LSP starts at this address.
        sender: A,
        /// This tells apart the LSPs of one tunnel.
        lsp_id: u16,
        /// This stays the same for the life of the tunnel.
        tunnel_id: u16,
        /// This makes the tunnel ID unique, and is usually the sender's address.
        extended_tunnel_id: A,
        /// The LSP ends at this address.
        endpoint: A,
    }
    /// These values identify a P2MP LSP as RSVP does (RFC 8623 7.1.1).
    P2mpLspId<A> {
        /// The tree starts at this address.
        sender: A,
        /// This tells apart the LSPs of one tunnel.
        lsp_id: u16,
        /// This stays the same for the life of the tunnel.
        tunnel_id: u16,
        /// This makes the tunnel ID unique, and is usually the sender's address.
        extended_tunnel_id: A,
        /// This identifies the tree at its sender, in place of an endpoint.
        p2mp_id: u32,
    }
    /// An object or a TLV may carry vendor-specific data in this form (RFC 7470).
    Vendor {
        /// This is the vendor's Private Enterprise Number.
        enterprise: u32,
        /// The vendor defines what these mean.
        bytes: Bytes,
    }
    /// This is the body of the PATH-SETUP-TYPE TLV, in an RP or SRP object (RFC 8408 4).
    PathSetup {
        /// The type applies to the request or report that the object starts.
        (reserved 3) setup_type: SetupType,
    }
    /// A speaker sets these IDs aside for associations that an operator configures (RFC 8697 5).
    AssociationRange {
        /// The range applies to this type only.
        (reserved 2) association_type: u16,
        /// The range starts at this ID.
        first_id: u16,
        /// The range has this many IDs.
        count: u16,
    }
    /// These values identify a candidate path within its policy (the SR P2MP draft, 4.3.1.2, and
    /// RFC 9862 4.5.2).
    CandidatePathId {
        /// This says how the path was created, such as 10 for PCEP (RFC 9256 2.3).
        protocol_origin: u8,
        /// Only a P2MP path has flags. RFC 9862 reserves the byte.
        flags: CandidatePathFlags,
        /// This is the autonomous system of the path's creator, or 0.
        (reserved 2) originator_asn: u32,
        /// This is the address of the path's creator. An IPv4 address is in the lowest 32 bits.
        originator: Ipv6Addr,
        /// This tells apart the paths of one creator.
        discriminator: u32,
    }
    /// This TLV names a path that runs in the other direction (the multipath draft, 3.5).
    OppositePath {
        /// These say whether the two paths are co-routed.
        (reserved 2) flags: OppositeFlags,
        /// This is the Path ID of the opposite path.
        path_id: u32,
    }
    /// A root and a Tree-ID identify an SR P2MP policy (RFC 9960 2.1).
    PolicyId<A> {
        /// Traffic enters the tree at the node with this address.
        root: A,
        /// This is unique among the policies of that root.
        tree_id: u32,
    }
    /// This is the body of the TLV that gives a Replication segment's role.
    NodeRole {
        /// The role is that of the node which has the segment.
        role: Role,
    } (reserved 3)
    /// This is an SRv6 Binding SID with its description (RFC 9604 4.1).
    Srv6Binding {
        /// Packets sent to this address enter the LSP.
        sid: Ipv6Addr,
        /// This is the code of the SID's endpoint behavior.
        (reserved 2) behavior: u16,
        /// This gives the lengths of the SID's parts.
        structure: SidStructure,
    }
}

/// These values identify one tree instance of a policy (the SR P2MP draft, 4.4.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
pub struct Instance<A> {
    /// This is the address of the policy's root.
    pub root: A,
    /// This identifies the policy at its root.
    pub tree_id: u32,
    /// This tells apart the policy's trees, such as the old and the new in a make-before-break.
    pub instance_id: u16,
}

impl<A: Field> Field for Instance<A> {
    fn read<'a>(input: &'a [u8], codes: &CodePoints) -> Parsed<'a, Self> {
        let (input, PolicyId { root, tree_id }) = PolicyId::read(input, codes)?;
        let (input, instance_id) = u16::read(input, codes)?;
        // The draft's figure has two reserved bytes that its length leaves out. Both forms are
        // accepted.
        Ok((input.get(2..).unwrap_or(input), Self { root, tree_id, instance_id }))
    }

    fn write(&self, out: &mut Encoder) {
        self.root.write(out);
        self.tree_id.write(out);
        self.instance_id.write(out);
    }
}

/// This TLV says how a path takes part in protection (the multipath draft, 3.4).
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize)]
pub struct Backup {
    /// These say whether the path is itself a backup.
    pub flags: BackupFlags,
    /// The paths with these IDs protect this one.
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

/// This TLV assigns a class of traffic to a path (the multipath draft, 3.6.1).
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize)]
pub struct ForwardClass {
    /// The class is from 0 to 7.
    pub class: u8,
    /// The T flag, from IANA's registry, says that the class is the MPLS Traffic Class.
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

/// The TE-PATH-BINDING TLV ties a SID to an LSP, so that other nodes can steer into it
/// (RFC 9604 4).
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Binding {
    /// These say whether the SID is withdrawn.
    pub flags: BindingFlags,
    /// The variant determines the Binding Type on the wire.
    #[serde(flatten)]
    pub sid: BindingSid,
}

/// A Binding SID has one of these forms. A `None` inside asks the receiver to allocate one of that
/// form.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum BindingSid {
    /// Binding Type 0 is an MPLS label.
    Label(Option<U20>),
    /// Binding Type 1 is a label with its traffic class, bottom bit and TTL.
    LabelStackEntry(Option<u32>),
    /// Binding Type 2 is an SRv6 SID.
    Srv6(Option<Ipv6Addr>),
    /// Binding Type 3 is an SRv6 SID with its behavior and structure.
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
