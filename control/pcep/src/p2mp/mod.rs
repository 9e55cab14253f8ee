//! How `draft-hsd-pce-sr-p2mp-policy-03` puts candidate paths and Replication segments into
//! objects.
//!
//! An [`LspEntry`] is one report or request, independent of that layout. Supporting another
//! revision of the draft would change only [`LspEntry::read`] and [`LspEntry::write`].

mod multipath;
mod read;
mod sr_policy;
mod write;

use std::net::{IpAddr, Ipv6Addr};

use thiserror::Error;

pub use self::sr_policy::SrPolicyName;
pub use crate::codec::SR_POLICY_ASSOCIATION;
use crate::codec::{
    Binding, Body, Bytes, CandidatePathId, CodePoints, Depth, EndPoints, ErrorCode, Hop, Instance,
    LeafType, LspFlags, MultipathCapability, MultipathFlags, Operational, PathState, PceccFlags,
    PolicyId, Role, SetupType, SrCapability, SrCapabilityFlags, Srv6Capability,
    Srv6CapabilityFlags, StatefulFlags, Text, Tlv, U20,
};
use crate::session::Capabilities;

/// An entry holds what one report, update or instantiation says about an LSP. It describes a
/// candidate path, a Replication segment, or both.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct LspEntry {
    /// This numbers a request, and the report that answers it repeats the number. An unsolicited
    /// report has `None` or 0.
    pub srp_id: Option<u32>,
    /// The PCC identifies the LSP by this. A request for a new LSP has 0.
    pub plsp_id: U20,
    /// These are the LSP object's flags, except that `REMOVE` stands for the SRP object's R flag
    /// too.
    pub flags: LspFlags,
    /// A report says here whether the LSP works.
    pub operational: Operational,
    /// This is the symbolic name, which a new LSP and its first report must have.
    pub name: Option<Text>,
    /// This names the tree instance that the entry is about.
    pub instance: Option<Instance<IpAddr>>,
    /// These Binding SIDs are requested, reported or withdrawn.
    pub bindings: Vec<Binding>,
    /// This is present if the entry describes a candidate path.
    pub candidate_path: Option<PolicyAssociation>,
    /// Each list comes from one END-POINTS object, and they apply in order.
    pub leaves: Vec<(LeafType, Vec<IpAddr>)>,
    /// These are the incoming SIDs of Replication segments. Only a removal has several.
    pub segments: Vec<Instruction>,
    /// These are a segment's branches and their backups, or a point-to-point path's segment lists.
    pub paths: Vec<Path>,
    /// If this is present, the candidate path is a point-to-point one of RFC 9862.
    pub sr_policy: Option<SrPolicyName>,
    /// These are the ends of a point-to-point LSP, from its END-POINTS object or else from its
    /// LSP-IDENTIFIERS TLV.
    pub end_points: Option<EndPoints<IpAddr>>,
    /// This is the COLOR TLV of a point-to-point LSP (RFC 9863). It is sent only on a session that
    /// has agreed to it, and has no SR Policy association to give the color.
    pub color: Option<u32>,
    /// This is the path setup type of the SRP object. When a point-to-point LSP is written, it
    /// counts only if no hop shows the type.
    pub setup_type: Option<SetupType>,
    /// This multipath capability applies to this LSP alone.
    pub multipath: Option<MultipathCapability>,
    /// These associations pair the LSP with one in the other direction. They are kept as they came.
    pub bidirectional: Vec<Body>,
    /// A segment's report says here why the segment is losing packets, and a report without it
    /// clears the alarm. The text is cut to [`MAX_ALARM_LEN`](Self::MAX_ALARM_LEN) bytes when it is
    /// written or read. It comes from the peer, so escape it before showing it.
    pub alarm: Option<String>,
}

impl LspEntry {
    /// An alarm has at most this many bytes.
    pub const MAX_ALARM_LEN: usize = 255;
}

/// Returns as much of an alarm as fits, in whole characters.
fn bounded_alarm(text: &str) -> &str {
    &text[..text.floor_char_boundary(LspEntry::MAX_ALARM_LEN)]
}

/// This association puts a candidate path in its policy (the draft's 4.3.1).
#[derive(Clone, Debug, PartialEq)]
pub struct PolicyAssociation {
    /// All candidate paths of a policy are in the same group.
    pub group: Group,
    /// This names a P2MP policy. A point-to-point one is named by its group instead.
    pub policy: Option<PolicyId<IpAddr>>,
    /// This identifies the candidate path within the policy.
    pub id: CandidatePathId,
    /// The valid path with the highest preference is used. Without a value, 100 applies.
    pub preference: Option<u32>,
    /// This name is for display, and does not identify the policy.
    pub policy_name: Option<Text>,
    /// This name is for display, and does not identify the path.
    pub path_name: Option<Text>,
}

/// These values identify an association group of a given type (RFC 8697 6.1.4).
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    /// This is the Association ID, which is 1 for the groups that this crate builds.
    pub id: u16,
    /// This is the Association Source: the policy's root or headend.
    pub source: IpAddr,
    /// This holds the Tree-ID, or the color and the endpoint.
    pub extended_id: Option<Bytes>,
}

/// A packet selects a Replication segment by this SID (RFC 9524 2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicationSid {
    /// The SID is the top MPLS label.
    Label(U20),
    /// The SID is the IPv6 destination address.
    Srv6(Ipv6Addr),
}

/// An instruction is the incoming side of a Replication segment, as a CCI object gives it (the
/// draft's 4.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction {
    /// The PCE identifies the segment by this number, which is neither 0 nor `u32::MAX`.
    pub cc_id: u32,
    /// Label 0 and `::` are not SIDs, but they still say which data plane is meant.
    pub sid: ReplicationSid,
    /// The PCC is asked to choose the SID, or reports that it did.
    pub is_allocated_by_pcc: bool,
}

/// A path is an ERO with the PATH-ATTRIB object before it, if there is one.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    /// This identifies the path within its LSP. With 0, the path has no ID.
    pub id: u32,
    /// This gives the path's operational state and its direction.
    pub state: PathState,
    /// This is the role of the node that has the segment, if the sender gave one.
    pub role: Option<Role>,
    /// These are the TLVs of the multipath draft, which methods such as [`weight`](Self::weight)
    /// read.
    pub tlvs: Vec<Tlv>,
    /// The hops are in the order visited. A branch ends with the downstream Replication-SID.
    pub hops: Vec<Hop>,
    /// If this is present, the path came as an out-label CCI of RFC 9050 with this CC-ID, and
    /// `hops` holds its next hop and label.
    pub out_cc_id: Option<u32>,
}

/// A request or a report cannot be accepted.
#[derive(Clone, Debug, PartialEq, Eq, Error)]
#[error("{error}: {cause}")]
pub struct RequestError {
    /// The peer is sent this code in a PCErr.
    pub error: ErrorCode,
    /// This explains the error in the local log, and is not sent.
    pub cause: String,
}

impl ErrorCode {
    /// Adds an explanation for the log to this code.
    pub fn because(self, cause: impl Into<String>) -> RequestError {
        RequestError { error: self, cause: cause.into() }
    }
}

impl Group {
    /// Returns the group of a P2MP policy. The Tree-ID does not fit the 16-bit ID, so it goes in
    /// the extended ID.
    pub fn of_policy(root: IpAddr, tree_id: u32) -> Self {
        Self { id: 1, source: root, extended_id: Some(Bytes(tree_id.to_be_bytes().into())) }
    }
}

impl ReplicationSid {
    /// Returns whether this is label 0 or `::`, which stand for a SID that is not chosen yet.
    pub fn is_unspecified(self) -> bool {
        self == Self::Label(U20::ZERO) || self == Self::Srv6(Ipv6Addr::UNSPECIFIED)
    }
}

impl Path {
    /// Returns whether the path is a primary branch: it has hops, and is neither a reverse path nor
    /// a pure backup. The draft's section 7 gives even a leaf an ERO, so a path with the leaf role
    /// is not a branch either.
    pub fn is_branch(&self) -> bool {
        !self.hops.is_empty()
            && !self.state.reverse
            && !self.is_pure_backup()
            && self.role != Some(Role::LEAF)
    }

    /// Returns whether a segment with these paths delivers packets on its own node, as a leaf or a
    /// bud does.
    pub fn any_delivers(paths: &[Self]) -> bool {
        let mut forward =
            paths.iter().filter(|path| !path.state.reverse && !path.is_pure_backup()).peekable();
        forward.peek().is_none()
            || forward.any(|path| {
                path.role
                    .map_or(path.hops.is_empty(), |role| [Role::LEAF, Role::BUD].contains(&role))
            })
    }
}

const STATEFUL_FLAGS: [(StatefulFlags, &str); 5] = [
    (StatefulFlags::UPDATE, "updates (stateful flag U)"),
    (StatefulFlags::INSTANTIATION, "instantiation (stateful flag I)"),
    (StatefulFlags::P2MP, "P2MP reports (stateful flag N)"),
    (StatefulFlags::P2MP_UPDATE, "P2MP updates (stateful flag M)"),
    (StatefulFlags::P2MP_INSTANTIATION, "P2MP instantiation (stateful flag P)"),
];

impl Capabilities {
    /// Returns the capabilities that the draft's 4.1 requires, and SRv6. A PCC passes the maximum
    /// number of SIDs in a branch as `depth`, and a PCE passes 0.
    pub fn for_trees(depth: u8, codes: &CodePoints) -> Self {
        // Two depths fill a word. Peers and tshark disagree about the padding that one would need,
        // wherever its sub-TLV stands (RFC 8408 3).
        let depths = [Depth::MAXIMUM_H_ENCAPS, Depth::MAXIMUM_SEGMENTS_LEFT]
            .map(|msd_type| Depth { msd_type, value: depth });
        Self {
            stateful: Some(STATEFUL_FLAGS.into_iter().map(|(flag, _)| flag).collect()),
            sr: Some(SrCapability { flags: SrCapabilityFlags::empty(), max_sid_depth: depth }),
            pcecc: Some(PceccFlags::LABEL | PceccFlags::REPLICATION_SEGMENT),
            srv6: Some(Srv6Capability {
                flags: Srv6CapabilityFlags::empty(),
                depths: depths.into_iter().filter(|_| depth > 0).collect(),
            }),
            sr_p2mp: true,
            sr_policy: false,
            multipath: Some(MultipathCapability {
                paths: MultipathCapability::UNLIMITED,
                flags: MultipathFlags::empty(),
            }),
            association_types: vec![codes.p2mp_association_type],
            cluster: None,
        }
    }

    /// Describes each capability that the draft's 4.1 requires and that is not offered here.
    pub fn missing_for_trees(&self, codes: &CodePoints) -> Vec<&'static str> {
        let others = [
            (self.sr_p2mp, "the SR P2MP capability"),
            (self.has_replication_segments(), "Replication segments (PCECC flag S)"),
            (
                self.association_types.contains(&codes.p2mp_association_type),
                "the P2MP SR Policy association type",
            ),
            (self.multipath.is_some(), "the multipath capability"),
        ];
        let all =
            STATEFUL_FLAGS.map(|(flag, name)| (self.has(flag), name)).into_iter().chain(others);
        all.filter_map(|(is_present, name)| (!is_present).then_some(name)).collect()
    }

    /// Returns the sorted names of the capabilities and their flags, such as `stateful.update`.
    pub fn names(&self, codes: &CodePoints) -> Vec<String> {
        let multipath = self.multipath.as_ref().map(|multipath| multipath.flags);
        let plain = [
            ("stateful", self.stateful.is_some()),
            ("sr", self.sr.is_some()),
            ("srv6", self.srv6.is_some()),
            ("pcecc", self.pcecc.is_some()),
            ("sr_p2mp", self.sr_p2mp),
            ("sr_policy", self.has_sr_policies()),
            ("p2mp_association", self.association_types.contains(&codes.p2mp_association_type)),
            ("multipath", multipath.is_some()),
        ];
        let stateful =
            self.stateful.unwrap_or_default().iter_names().map(|(flag, _)| ("stateful", flag));
        let pcecc = self.pcecc.unwrap_or_default().iter_names().map(|(flag, _)| ("pcecc", flag));
        let multipath =
            multipath.unwrap_or_default().iter_names().map(|(flag, _)| ("multipath", flag));
        let flags = stateful
            .chain(pcecc)
            .chain(multipath)
            .map(|(of, flag)| format!("{of}.{}", flag.to_lowercase()));
        let plain = plain
            .into_iter()
            .filter(|(_, is_offered)| *is_offered)
            .map(|(name, _)| name.to_owned());
        let mut names: Vec<_> = plain.chain(flags).collect();
        names.sort();
        names
    }

    /// Returns whether a PCC may report SR P2MP policies.
    pub fn has_tree_reports(&self) -> bool {
        self.sr_p2mp && self.has(StatefulFlags::P2MP)
    }

    /// Returns whether a PCE may update SR P2MP policies, which delegation needs.
    pub fn has_tree_updates(&self) -> bool {
        self.has_tree_reports() && self.has(StatefulFlags::UPDATE | StatefulFlags::P2MP_UPDATE)
    }

    /// Returns whether PCECC is present with its S flag, which allows Replication segments.
    pub fn has_replication_segments(&self) -> bool {
        self.pcecc.is_some_and(|flags| flags.contains(PceccFlags::REPLICATION_SEGMENT))
    }

    /// Returns whether Replication segments are allowed on the data plane of `sid`.
    pub fn has_segments_like(&self, sid: ReplicationSid) -> bool {
        self.has_replication_segments()
            && (matches!(sid, ReplicationSid::Label(_)) || self.srv6.is_some())
    }
}

// These names were released in 0.1.0.
#[doc(hidden)]
pub use self::{LspEntry as Statement, PolicyAssociation as Membership, RequestError as Rejection};
