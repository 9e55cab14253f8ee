//! Point-to-point SR Policies (RFC 9256), with the paths of `draft-ietf-pce-multipath`.

use std::fmt;
use std::net::IpAddr;

use super::policy::ranked;
use super::{ClassMap, ExplicitPath, PathId, Sid};

/// The name of a point-to-point SR Policy whose headend is this node (RFC 9256 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SrPolicyId {
    /// The number that distinguishes policies to one endpoint by their purpose.
    pub color: u32,
    /// The address of the node that the policy leads to. It is only a name here: the segment lists
    /// decide where packets go.
    pub endpoint: IpAddr,
}

/// A point-to-point SR Policy (RFC 9256 2). It carries the branches that name it, and the packets
/// that arrive with its Binding SID.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SrPolicy {
    /// A name for operators, which forwarding ignores.
    pub name: Option<String>,
    /// The SID that steers packets into the active candidate path (RFC 9256 6).
    pub binding_sid: Option<Sid>,
    /// The candidate paths, in any order. The best valid one is active (RFC 9256 2.9).
    pub candidate_paths: Vec<SrPath>,
}

/// A candidate path of a point-to-point SR Policy (RFC 9256 2.2). It is valid while one of its
/// forward segment lists is up.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SrPath {
    /// The path's identity, which must be unique within the policy.
    pub id: PathId,
    /// A name for operators, which forwarding ignores.
    pub name: Option<String>,
    /// The path's rank. A higher value is preferred (RFC 9256 2.7).
    pub preference: u32,
    /// The segment lists that share the path's traffic. A path with none waits for a PCE to supply
    /// them.
    pub lists: Vec<SegmentList>,
    /// The capabilities that are reported for this path in place of the PCEP session's.
    pub multipath: Option<LspMultipath>,
}

/// The multipath capabilities that a PCE is told for one candidate path (`draft-ietf-pce-multipath`
/// 4.1.1). A field that is `None` keeps the session's value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LspMultipath {
    /// The number of forward segment lists that the path accepts. 255 means no limit.
    pub paths: Option<u16>,
    /// Whether the PCE is asked for the reverse lists too.
    pub opposite_direction: Option<bool>,
}

/// One segment list of a candidate path, and the part of the traffic that it takes.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SegmentList {
    /// The Path ID, which must be unique within the candidate path. 0 means that the list has none.
    pub id: u32,
    /// The list's share of flows, relative to the other lists of its class. A weight of 0 makes the
    /// list invalid (RFC 9256 5.1).
    pub weight: u32,
    /// The forwarding class that the list carries (RFC 9256 8.6). A class with no valid list goes
    /// to the lists that have no class, or else to those of the lowest class.
    pub class: Option<ListClass>,
    /// Whether the list describes the path back to this node. Such a list is reported, and never
    /// carries traffic.
    pub is_reverse: bool,
    /// The lists that run in the other direction. Each must name this list in turn.
    pub opposites: Vec<Opposite>,
    /// The list's next hop and SIDs. In a composite candidate path, it holds only a constituent
    /// policy with the same endpoint.
    pub way: ExplicitPath,
}

/// The traffic that a segment list of a per-flow candidate path carries.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListClass {
    /// The list carries this forwarding class, which must be from 0 to 7.
    Forwarding(u8),
    /// The list carries the forwarding class that this MPLS traffic class maps to.
    OfTc(u8),
}

/// A reference to a segment list of the same candidate path that runs in the other direction
/// (`draft-ietf-pce-multipath` 4.5).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opposite {
    /// The other list's [`SegmentList::id`]. 0 means that there is no such list.
    pub id: u32,
    /// Whether both lists pass through the same nodes.
    pub is_node_co_routed: bool,
    /// Whether both lists use the same links.
    pub is_link_co_routed: bool,
}

impl SrPolicy {
    /// Returns the candidate paths with their indices, best first (RFC 9256 2.9).
    pub(crate) fn ranked_paths(&self) -> Vec<(usize, &SrPath)> {
        ranked(&self.candidate_paths, |path| (path.preference, path.id))
    }

    /// Returns the explicit path of each forward segment list, in active and inactive candidate
    /// paths alike.
    pub fn forward_paths(&self) -> impl Iterator<Item = &ExplicitPath> {
        self.candidate_paths
            .iter()
            .flat_map(|path| &path.lists)
            .filter(|list| !list.is_reverse)
            .map(|list| &list.way)
    }
}

impl ListClass {
    /// Returns the forwarding class, looking an MPLS traffic class up in `classes`.
    pub fn number(self, classes: &ClassMap) -> u8 {
        match self {
            Self::Forwarding(class) => class,
            Self::OfTc(tc) => classes.of_tc(tc),
        }
    }
}

impl SrPath {
    /// Validation refuses a candidate path with more segment lists than this in one direction.
    pub const MAX_LISTS: usize = 128;
}

impl fmt::Display for SrPolicyId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "<color {}, {}>", self.color, self.endpoint)
    }
}

/// Returns the index of the first path with an invalid opposite, and the reason. An opposite must
/// exist, run in the other direction, and name the path in turn (`draft-ietf-pce-multipath` 4.5).
///
/// Each path is given as its ID, whether it is a reverse path, and the IDs of its opposites.
#[doc(hidden)]
pub fn find_invalid_opposite(paths: &[(u32, bool, Vec<u32>)]) -> Option<(usize, String)> {
    let by_id: foldhash::HashMap<_, _> =
        paths.iter().map(|(id, is_reverse, _)| (*id, *is_reverse)).collect();
    let pairs: foldhash::HashSet<_> = paths
        .iter()
        .flat_map(|(id, _, opposites)| opposites.iter().map(move |other| (*id, *other)))
        .collect();
    paths.iter().enumerate().find_map(|(index, (id, is_reverse, opposites))| {
        let cause = opposites.iter().filter(|&&other| other != 0).find_map(|&other| match by_id
            .get(&other)
        {
            None => Some(format!("there is no path {other}")),
            Some(is_other_reverse) if is_other_reverse == is_reverse => {
                Some(format!("paths {id} and {other} have the same direction"))
            }
            _ if *id == 0 || !pairs.contains(&(other, *id)) => {
                Some(format!("path {other} does not have path {id} as its opposite"))
            }
            _ => None,
        })?;
        Some((index, cause))
    })
}
