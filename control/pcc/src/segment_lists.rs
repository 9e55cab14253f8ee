//! Converting the segment lists of an SR Policy's path between PCEP and the router.

use std::net::IpAddr;

use treesid_pcep::codec::{
    ForwardClass, Hop, MplsSid, Nai, OppositeFlags, OppositePath, PathState, SrHop, Srv6Hop,
    Subobject, Tlv,
};
use treesid_pcep::p2mp::{Path, ReplicationSid};
use treesid_policy::model::{ExplicitPath, Label, ListClass, Opposite, SegmentList, Sid};

use crate::sids::{label_of, sid_to_wire};

/// The endpoint behavior of a SID whose behavior is not given (RFC 9603 4.3.1).
const OPAQUE_BEHAVIOR: u16 = 0xffff;

pub fn path_of(list: &SegmentList) -> Path {
    let srv6 = |sid, nai| {
        Subobject::Srv6(Srv6Hop { sid, nai, behavior: OPAQUE_BEHAVIOR, ..Srv6Hop::default() })
    };
    let next_hop = list.way.next_hop.map(|next_hop| {
        let nai = Some(match next_hop.address {
            IpAddr::V4(address) => Nai::NodeV4(address),
            IpAddr::V6(address) => Nai::NodeV6(address),
        });
        if let [Sid::Srv6(_), ..] = list.way.segments[..] {
            srv6(None, nai)
        } else {
            Subobject::Sr(SrHop { nai, ..SrHop::default() })
        }
    });
    let sids = list.way.segments.iter().map(|&sid| match sid_to_wire(sid) {
        ReplicationSid::Label(label) => {
            Subobject::Sr(SrHop { sid: Some(MplsSid::Label(label)), ..SrHop::default() })
        }
        ReplicationSid::Srv6(sid) => srv6(Some(sid), None),
    });
    let class = list.class.map(|(ListClass::Forwarding(class) | ListClass::OfTc(class))| {
        ForwardClass { class, is_mpls_tc: false }
    });
    let opposites = list.opposites.iter().map(|opposite| {
        let mut flags = OppositeFlags::empty();
        flags.set(OppositeFlags::NODE_CO_ROUTED, opposite.is_node_co_routed);
        flags.set(OppositeFlags::LINK_CO_ROUTED, opposite.is_link_co_routed);
        Tlv::OppositePath(OppositePath { flags, path_id: opposite.id })
    });
    let tlvs = [
        (list.weight != 1).then_some(Tlv::Weight(list.weight)),
        list.way.policy.map(|id| Tlv::Color(id.color)),
        class.map(Tlv::ForwardClass),
    ];
    Path {
        id: list.id,
        state: PathState { reverse: list.is_reverse, ..PathState::default() },
        tlvs: tlvs.into_iter().flatten().chain(opposites).collect(),
        hops: next_hop.into_iter().chain(sids).map(Into::into).collect(),
        ..Path::default()
    }
}

pub fn list_of(path: &Path, explicit_path: ExplicitPath) -> SegmentList {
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
        way: explicit_path,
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

/// Returns the SIDs of `hops` for display. It checks nothing, since the path may be another node's.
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
