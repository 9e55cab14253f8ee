//! Point-to-point SR Policies (RFC 9256), with the paths of `draft-ietf-pce-multipath`.

use std::fmt;
use std::net::IpAddr;

use super::policy::ranked;
use super::{ClassMap, ExplicitPath, PathId, Sid};

/// The headend is this node.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct SrPolicyId {
    pub color: u32,
    pub endpoint: IpAddr,
}

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct SrPolicy {
    pub name: Option<String>,
    pub binding_sid: Option<Sid>,
    pub candidate_paths: Vec<SrPath>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SrPath {
    pub id: PathId,
    pub name: Option<String>,
    pub preference: u32,
    /// Without any, it is for a PCE to fill in.
    pub lists: Vec<SegmentList>,
    pub multipath: Option<LspMultipath>,
}

/// What a PCE is told that one candidate path takes, in place of what the session does (4.1.1 of the draft).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct LspMultipath {
    pub paths: Option<u16>,
    pub opposite_direction: Option<bool>,
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SegmentList {
    /// 0 is none.
    pub id: u32,
    /// 0 makes it invalid (RFC 9256 5.1).
    pub weight: u32,
    pub class: Option<ListClass>,
    /// It leads back to this node, and is only for information.
    pub is_reverse: bool,
    pub opposites: Vec<Opposite>,
    /// In a composite path, this names a policy with the same endpoint, and nothing else.
    pub way: ExplicitPath,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ListClass {
    Forwarding(u8),
    /// The forwarding class that this MPLS traffic class has.
    OfTc(u8),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opposite {
    /// 0 is none.
    pub id: u32,
    pub is_node_co_routed: bool,
    pub is_link_co_routed: bool,
}

impl SrPolicy {
    /// The paths and their indices, best first. The first that is valid is active.
    pub(crate) fn ranked_paths(&self) -> Vec<(usize, &SrPath)> {
        ranked(&self.candidate_paths, |path| (path.preference, path.id))
    }

    /// Of every path, active or not.
    pub fn forward_paths(&self) -> impl Iterator<Item = &ExplicitPath> {
        self.candidate_paths
            .iter()
            .flat_map(|path| &path.lists)
            .filter(|list| !list.is_reverse)
            .map(|list| &list.way)
    }
}

impl ListClass {
    pub fn number(self, classes: &ClassMap) -> u8 {
        match self {
            Self::Forwarding(class) => class,
            Self::OfTc(tc) => classes.of_tc(tc),
        }
    }
}

impl SrPath {
    /// In one direction.
    pub const MAX_LISTS: usize = 128;
}

impl fmt::Display for SrPolicyId {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "<color {}, {}>", self.color, self.endpoint)
    }
}

/// The position of the first path whose opposite does not answer it (4.5 of the draft), and why. Each path is
/// its ID, whether it is a reverse one, and the IDs of its opposites.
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
