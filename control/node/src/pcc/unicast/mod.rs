//! The candidate paths of point-to-point SR Policies (RFC 9862), from the file and from PCEs.

mod file;
mod report;

use std::net::Ipv4Addr;
use std::rc::Rc;

use treesid_pcep::codec::{
    Body, Hop, MplsSid, MultipathCapability, MultipathFlags, OppositeFlags, SrHop, Srv6Hop,
    Subobject,
};
use treesid_pcep::p2mp::Path;
use treesid_policy::model::{
    Label, ListClass, Opposite, PolicyId, SegmentList, Sid, SrPath, SrPolicy, SrPolicyId, TreeId,
    Way,
};

use super::database::Database;
use super::lsp::{PlspId, Reported, label_of};
use super::transaction::Transaction;
use crate::config::Offer;

#[derive(Clone, Debug)]
pub struct Unicast {
    pub policy: SrPolicyId,
    pub policy_name: Option<String>,
    /// What the file, or this path's PCE, gives the policy.
    pub binding_sid: Option<Sid>,
    pub path: SrPath,
    /// One for each of its lists, as they are reported.
    pub paths: Vec<Path>,
    pub bidirectional: Vec<Body>,
    pub reported: Reported,
}

/// The identifiers of an LSP that is of no tree.
pub fn no_tree() -> PolicyId {
    PolicyId::new(Ipv4Addr::UNSPECIFIED.into(), TreeId(0))
}

impl Unicast {
    pub fn new(policy: SrPolicyId, path: SrPath) -> Self {
        let (policy_name, binding_sid, paths, bidirectional, reported) = Default::default();
        Self { policy, policy_name, binding_sid, path, paths, bidirectional, reported }
    }

    /// The session's, with what this path has of its own, if it has anything.
    pub fn own_multipath(&self, offer: &Offer) -> Option<MultipathCapability> {
        let (own, mut capability) = self.path.multipath.zip(offer.multipath.clone())?;
        own.opposite_direction
            .into_iter()
            .for_each(|is_on| capability.flags.set(MultipathFlags::OPPOSITE_DIRECTION, is_on));
        Some(MultipathCapability { paths: own.paths.unwrap_or(capability.paths), ..capability })
    }
}

pub fn list_of(path: &Path, way: Way) -> SegmentList {
    let class = path.class().map(|class| {
        if class.is_mpls_tc {
            ListClass::OfTc(class.class)
        } else {
            ListClass::Forwarding(class.class)
        }
    });
    SegmentList {
        id: path.id,
        weight: path.weight(),
        class,
        is_reverse: path.state.reverse,
        opposites: opposites(path),
        way,
    }
}

pub fn opposites(path: &Path) -> Vec<Opposite> {
    let opposites = path.opposites().map(|opposite| Opposite {
        id: opposite.path_id,
        is_node_co_routed: opposite.flags.contains(OppositeFlags::NODE_CO_ROUTED),
        is_link_co_routed: opposite.flags.contains(OppositeFlags::LINK_CO_ROUTED),
    });
    opposites.collect()
}

/// For showing a path, which may be another node's, and so is not checked.
pub fn plain_sids(hops: &[Hop]) -> Vec<Sid> {
    let sid = |hop: &Hop| match hop.subobject {
        Subobject::Sr(SrHop { sid: Some(MplsSid::Label(label)), .. }) => {
            Some(Sid::Label(label_of(label)))
        }
        Subobject::Sr(SrHop { sid: Some(MplsSid::LabelStackEntry(entry)), .. }) => {
            Label::new(entry >> 12).map(Sid::Label)
        }
        Subobject::Srv6(Srv6Hop { sid, .. }) => sid.map(Sid::Srv6),
        _ => None,
    };
    hops.iter().filter_map(sid).collect()
}

impl Database {
    /// The file's paths come first, and so do its name and its Binding SID.
    pub fn compose_sr_policy(&self, id: SrPolicyId) -> Option<SrPolicy> {
        let mut paths: Vec<_> = self.unicast_paths_of(id).collect();
        paths.sort_by_key(|(_, lsp, _)| !lsp.is_from_file);
        (!paths.is_empty()).then(|| SrPolicy {
            name: paths.iter().find_map(|(.., unicast)| unicast.policy_name.clone()),
            binding_sid: paths.iter().find_map(|(.., unicast)| unicast.binding_sid),
            candidate_paths: paths.iter().map(|(.., unicast)| unicast.path.clone()).collect(),
        })
    }
}

impl Transaction<'_> {
    /// Takes from a path of the file what a PCE has given it.
    pub fn empty_unicast_path(&mut self, plsp_id: PlspId) {
        self.database.edit_lsp(plsp_id, |lsp| {
            for unicast in lsp.unicast.iter_mut().map(Rc::make_mut) {
                (unicast.path.lists, unicast.paths, unicast.bidirectional) = Default::default();
            }
        });
    }
}
