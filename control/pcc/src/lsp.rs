//! The entries of the LSP database.
//!
//! An LSP of a tree holds a candidate path, Replication segments, or at the root both. Any other
//! LSP holds one candidate path of a point-to-point SR Policy.

use std::cell::Cell;
use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::rc::Rc;
use std::time::Instant;

use smallvec::SmallVec;
use treesid_pcep::codec::{Body, MultipathCapability, MultipathFlags, SetupType, Text, U20};
use treesid_pcep::p2mp::{Group, Instruction, Path};
use treesid_policy::model::{
    Branch, InstanceId, Node, PathId, PolicyId, SegmentId, Sid, SrPath, SrPolicyId, TreeId,
};

use crate::settings::OpenSettings;

pub type PlspId = U20;
/// A PCE is known by its address and port, so that it is the same one in its next session.
pub type PceId = SocketAddr;

#[derive(Clone, Debug)]
pub struct Lsp {
    pub name: Text,
    pub tree: PolicyId,
    pub is_from_file: bool,
    pub control: Control,
    /// Only the root has a path, so it is boxed to keep every other LSP small.
    pub path: Option<Box<PathEntry>>,
    /// The LSP's Replication segments, sorted by CC-ID. Nearly every LSP has one.
    pub segments: SmallVec<[Rc<SegmentEntry>; 2]>,
    /// A path of an SR Policy. The LSP then has nothing else, and its `tree` is all zeros.
    pub unicast: Option<Rc<Unicast>>,
}

/// Who may change an LSP (RFC 8231 5.7).
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Control {
    /// The file gives the path its instance or its segment lists, so the LSP is reported but not
    /// delegated.
    Local,
    Delegated(PceId),
    /// No PCE controls the LSP. It is delegated to the best PCE that has not returned it.
    Orphan {
        since: Instant,
        returned_by: Vec<PceId>,
    },
}

/// A candidate path of an SR P2MP Policy of which this node is the root.
#[derive(Clone, Debug, PartialEq)]
pub struct PathEntry {
    pub id: PathId,
    pub group: Group,
    pub preference: u32,
    pub name: Option<Text>,
    pub policy_name: Option<Text>,
    pub instance_id: InstanceId,
    /// The CC-ID of the segment that the path is bound to.
    pub bound: Option<u32>,
    pub reported: Reported,
}

/// A Replication segment in the form in which a PCE downloaded it, which is also the form in which
/// it is reported.
#[derive(Debug)]
pub struct SegmentEntry {
    pub id: SegmentId,
    pub instruction: Instruction,
    pub paths: Vec<Path>,
    /// The order of creation. A newer segment has a higher number.
    pub sequence: u64,
    pub reported: Reported,
}

/// A hash of the state that was last reported to the PCEs.
pub type Reported = Cell<u64>;

/// The subject of one report: an LSP's candidate path, or one of its segments.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct ReportKey {
    pub plsp_id: PlspId,
    /// The segment's CC-ID, or `None` for the candidate path.
    pub cc_id: Option<u32>,
}

impl SegmentEntry {
    /// Returns, for each branch, the indexes in `paths` of its primary path and of its backups.
    pub fn protection(&self) -> Vec<(usize, Vec<usize>)> {
        Path::protection(&self.paths, Branch::MAX_BACKUPS).unwrap_or_default()
    }
}

impl ReportKey {
    pub fn path(plsp_id: PlspId) -> Self {
        Self { plsp_id, cc_id: None }
    }

    pub fn segment(plsp_id: PlspId, entry: &SegmentEntry) -> Self {
        Self { plsp_id, cc_id: Some(entry.instruction.cc_id) }
    }
}

impl Control {
    pub fn orphan(since: Instant) -> Self {
        Self::Orphan { since, returned_by: Vec::new() }
    }

    pub fn owner(&self) -> Option<PceId> {
        if let Self::Delegated(owner) = self { Some(*owner) } else { None }
    }
}

impl Lsp {
    /// Returns whether a PCE has created the LSP, or has given it segments or segment lists.
    pub fn is_programmed(&self) -> bool {
        let has_lists = self.control != Control::Local
            && self.unicast.as_ref().is_some_and(|unicast| !unicast.path.lists.is_empty());
        !self.is_from_file || !self.segments.is_empty() || has_lists
    }

    /// Returns the keys of the LSP's path and segments, in ascending order.
    pub fn report_keys(&self, plsp_id: PlspId) -> impl Iterator<Item = ReportKey> {
        let path =
            (self.path.is_some() || self.unicast.is_some()).then(|| ReportKey::path(plsp_id));
        path.into_iter()
            .chain(self.segments.iter().map(move |entry| ReportKey::segment(plsp_id, entry)))
    }

    pub fn segment(&self, cc_id: u32) -> Option<&Rc<SegmentEntry>> {
        self.position_of(cc_id).ok().map(|index| &self.segments[index])
    }

    pub fn set_segment(&mut self, entry: SegmentEntry) {
        match self.position_of(entry.instruction.cc_id) {
            Ok(index) => self.segments[index] = entry.into(),
            Err(index) => self.segments.insert(index, entry.into()),
        }
    }

    fn position_of(&self, cc_id: u32) -> Result<usize, usize> {
        self.segments.binary_search_by_key(&cc_id, |entry| entry.instruction.cc_id)
    }
}

/// A candidate path of a point-to-point SR Policy, whether or not a PCE knows it as that (RFC 9862).
#[derive(Clone, Debug)]
pub struct Unicast {
    pub policy: SrPolicyId,
    pub policy_name: Option<String>,
    /// The Binding SID that the file, or this path's PCE, gives the policy.
    pub binding_sid: Option<Sid>,
    pub path: SrPath,
    /// The PCEP form of each segment list in `path`, as it is reported.
    pub paths: Vec<Path>,
    pub bidirectional: Vec<Body>,
    /// The address by which the path's PCE names this node, if a PCE has made the path.
    pub headend: Option<IpAddr>,
    /// The source and the destination that the path's PCE gave, if it gave any.
    pub end_points: Option<(IpAddr, IpAddr)>,
    /// Whether the last request was for SRv6, which a path without hops does not show.
    pub is_srv6: bool,
    pub reported: Reported,
}

/// Returns the all-zero identifiers of an LSP that belongs to no tree.
pub fn no_tree() -> PolicyId {
    PolicyId::new(Ipv4Addr::UNSPECIFIED.into(), TreeId(0))
}

/// Returns this node's address of the same IP version as `other`, if it has one.
pub fn address_like(node: &Node, other: IpAddr) -> Option<IpAddr> {
    let mut own = std::iter::once(node.address).chain(node.srv6_source.map(IpAddr::V6));
    own.find(|own| own.is_ipv4() == other.is_ipv4())
}

/// Returns the originator of the paths that `pce` makes without naming one (RFC 9256 2.4).
pub fn originator(pce: PceId) -> (u32, u128) {
    match pce.ip() {
        IpAddr::V4(address) => (0, address.to_bits().into()),
        IpAddr::V6(address) => (0, address.to_bits()),
    }
}

impl Unicast {
    pub fn new(policy: SrPolicyId, path: SrPath) -> Self {
        let (policy_name, binding_sid, paths, bidirectional, reported) = Default::default();
        let (headend, end_points, is_srv6) = Default::default();
        Self {
            policy,
            policy_name,
            binding_sid,
            path,
            paths,
            bidirectional,
            headend,
            end_points,
            is_srv6,
            reported,
        }
    }

    pub fn setup_type(&self) -> SetupType {
        let is_srv6 = self.is_srv6 || matches!(self.binding_sid, Some(Sid::Srv6(_)));
        Path::setup_type_of(&self.paths).unwrap_or(if is_srv6 {
            SetupType::SRV6
        } else {
            SetupType::SR
        })
    }

    /// Returns the session's multipath capability with this path's overrides applied, or `None` if
    /// the path has no overrides or multipath is off.
    pub fn own_multipath(&self, open_settings: &OpenSettings) -> Option<MultipathCapability> {
        let (own, mut capability) = self.path.multipath.zip(open_settings.multipath.clone())?;
        own.opposite_direction
            .into_iter()
            .for_each(|is_on| capability.flags.set(MultipathFlags::OPPOSITE_DIRECTION, is_on));
        Some(MultipathCapability { paths: own.paths.unwrap_or(capability.paths), ..capability })
    }
}
