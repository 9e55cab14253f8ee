//! How `draft-hsd-pce-sr-p2mp-policy-03` puts candidate paths and Replication segments into objects.
//!
//! A [`LspEntry`] is one report or request, free of that layout. Another revision of the draft would
//! be another `read` and `write`.

mod multipath;
mod read;
mod sr_policy;
mod write;

use std::net::{IpAddr, Ipv6Addr};

use thiserror::Error;

pub use self::sr_policy::SrPolicyName;
pub use crate::codec::SR_POLICY_ASSOCIATION;
use crate::codec::{
    Binding, Body, Bytes, CandidatePathId, CodePoints, Depth, ErrorCode, Hop, Instance, LeafType,
    LspFlags, MultipathCapability, MultipathFlags, Operational, PathState, PceccFlags, PolicyId,
    Role, SrCapability, SrCapabilityFlags, Srv6Capability, Srv6CapabilityFlags, StatefulFlags,
    Text, Tlv, U20,
};
use crate::session::Capabilities;

#[derive(Clone, Debug, Default, PartialEq)]
pub struct LspEntry {
    pub srp_id: Option<u32>,
    pub plsp_id: U20,
    /// `REMOVE` stands for the SRP object's R flag too.
    pub flags: LspFlags,
    pub operational: Operational,
    pub name: Option<Text>,
    pub instance: Option<Instance<IpAddr>>,
    pub bindings: Vec<Binding>,
    pub candidate_path: Option<PolicyAssociation>,
    pub leaves: Vec<(LeafType, Vec<IpAddr>)>,
    /// Only a removal has several.
    pub segments: Vec<Instruction>,
    pub paths: Vec<Path>,
    /// With it, the candidate path is a point-to-point one of RFC 9862.
    pub sr_policy: Option<SrPolicyName>,
    /// For this LSP alone.
    pub multipath: Option<MultipathCapability>,
    /// The associations that pair it with an LSP in the other direction, as they came.
    pub bidirectional: Vec<Body>,
}

/// A candidate path's place in its policy (4.3.1).
#[derive(Clone, Debug, PartialEq)]
pub struct PolicyAssociation {
    pub group: Group,
    pub policy: Option<PolicyId<IpAddr>>,
    pub id: CandidatePathId,
    pub preference: Option<u32>,
    pub policy_name: Option<Text>,
    pub path_name: Option<Text>,
}

/// What names an association group (RFC 8697 6.1.4).
#[derive(Clone, Debug, PartialEq)]
pub struct Group {
    pub id: u16,
    pub source: IpAddr,
    pub extended_id: Option<Bytes>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ReplicationSid {
    Label(U20),
    Srv6(Ipv6Addr),
}

/// The incoming side of a Replication segment (4.5.2).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Instruction {
    pub cc_id: u32,
    /// Label 0 and `::` are no SID, but still say which kind is meant.
    pub sid: ReplicationSid,
    pub is_allocated_by_pcc: bool,
}

/// A PATH-ATTRIB and its ERO.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Path {
    pub id: u32,
    pub state: PathState,
    pub role: Option<Role>,
    /// Those of the multipath draft.
    pub tlvs: Vec<Tlv>,
    pub hops: Vec<Hop>,
    /// It came as an out-label CCI of RFC 9050 with this CC-ID, and `hops` has its next hop and label.
    pub out_cc_id: Option<u32>,
}

/// The error for a request, and its cause in words.
#[derive(Clone, Debug, PartialEq, Eq, Error)]
#[error("{error}: {cause}")]
pub struct RequestError {
    pub error: ErrorCode,
    pub cause: String,
}

impl ErrorCode {
    pub fn because(self, cause: impl Into<String>) -> RequestError {
        RequestError { error: self, cause: cause.into() }
    }
}

impl Group {
    /// One for each policy. The Tree-ID does not fit the group's ID, so it is the extended one.
    pub fn of_policy(root: IpAddr, tree_id: u32) -> Self {
        Self { id: 1, source: root, extended_id: Some(Bytes(tree_id.to_be_bytes().into())) }
    }
}

impl ReplicationSid {
    pub fn is_unspecified(self) -> bool {
        self == Self::Label(U20::ZERO) || self == Self::Srv6(Ipv6Addr::UNSPECIFIED)
    }
}

impl Path {
    /// Section 7 gives even a leaf an ERO. Its role says that it only pops.
    pub fn is_branch(&self) -> bool {
        !self.hops.is_empty()
            && !self.state.reverse
            && !self.is_pure_backup()
            && self.role != Some(Role::LEAF)
    }

    /// Whether a segment with these paths delivers on its node.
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
    /// What 4.1 asks for, and SRv6. `depth` is the most SIDs in a branch, and 0 from a PCE.
    pub fn for_trees(depth: u8, codes: &CodePoints) -> Self {
        let depths =
            (depth > 0).then_some(Depth { msd_type: Depth::MAXIMUM_H_ENCAPS, value: depth });
        Self {
            stateful: Some(STATEFUL_FLAGS.into_iter().map(|(flag, _)| flag).collect()),
            sr: Some(SrCapability { flags: SrCapabilityFlags::empty(), max_sid_depth: depth }),
            pcecc: Some(PceccFlags::LABEL | PceccFlags::REPLICATION_SEGMENT),
            srv6: Some(Srv6Capability {
                flags: Srv6CapabilityFlags::empty(),
                depths: depths.into_iter().collect(),
            }),
            sr_p2mp: true,
            sr_policy: false,
            multipath: Some(MultipathCapability {
                paths: MultipathCapability::UNLIMITED,
                flags: MultipathFlags::empty(),
            }),
            association_types: vec![codes.p2mp_association_type],
        }
    }

    /// What 4.1 asks for and is not here, in words.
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

    /// What is offered, in words.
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

    pub fn has_tree_reports(&self) -> bool {
        self.sr_p2mp && self.has(StatefulFlags::P2MP)
    }

    pub fn has_tree_updates(&self) -> bool {
        self.has_tree_reports() && self.has(StatefulFlags::UPDATE | StatefulFlags::P2MP_UPDATE)
    }

    pub fn has_replication_segments(&self) -> bool {
        self.pcecc.is_some_and(|flags| flags.contains(PceccFlags::REPLICATION_SEGMENT))
    }

    /// Whether a peer with which this was agreed can be told of, or given, a segment with `sid`.
    pub fn has_segments_like(&self, sid: ReplicationSid) -> bool {
        self.has_replication_segments()
            && (matches!(sid, ReplicationSid::Label(_)) || self.srv6.is_some())
    }
}

// These names were released in 0.1.0.
#[doc(hidden)]
pub use self::{LspEntry as Statement, PolicyAssociation as Membership, RequestError as Rejection};
