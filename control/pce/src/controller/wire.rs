//! Building the PCEP requests that create, update and remove candidate paths and segments.

use std::net::IpAddr;

use treesid_pcep::codec::{
    self, Binding, BindingFlags, CandidatePathFlags, CandidatePathId, LeafType, LspFlags,
    MessageType, PolicyId, Text, U20,
};
use treesid_pcep::p2mp::{Group, Instruction, LspEntry, PolicyAssociation, ReplicationSid};

use super::forwarding::{Forwarding, label};
use super::record::{Instance, PathRecord, PolicyRecord};
use super::reported::{PCEP_ORIGIN, ReportedPath, ReportedSegment};
use super::runtime::PcepRequest;
use crate::policy::{BindingSid, PolicyKey};
use crate::sid::{Dataplane, Sid};

fn replication_sid(sid: Sid) -> ReplicationSid {
    match sid {
        Sid::Label(value) => ReplicationSid::Label(label(value)),
        Sid::Srv6(sid) => ReplicationSid::Srv6(sid),
    }
}

fn binding(wanted: BindingSid) -> Binding {
    let sid = match wanted {
        BindingSid::Given(Sid::Label(value)) => codec::BindingSid::Label(Some(label(value))),
        BindingSid::Given(Sid::Srv6(sid)) => codec::BindingSid::Srv6(Some(sid)),
        BindingSid::Any(Dataplane::Mpls) => codec::BindingSid::Label(None),
        BindingSid::Any(Dataplane::Srv6) => codec::BindingSid::Srv6(None),
    };
    Binding { flags: BindingFlags::empty(), sid }
}

fn about(key: PolicyKey, plsp_id: U20, instance_id: u16) -> LspEntry {
    LspEntry {
        plsp_id,
        flags: LspFlags::DELEGATE | LspFlags::ADMINISTRATIVE,
        instance: Some(codec::Instance { root: key.root, tree_id: key.tree_id, instance_id }),
        ..LspEntry::default()
    }
}

/// Updates the segment if `node` has it. A new segment joins the LSP `under`, or gets its own.
pub(super) fn set_segment(
    key: PolicyKey,
    instance: &Instance,
    node: IpAddr,
    seen: Option<&ReportedSegment>,
    under: Option<U20>,
) -> PcepRequest {
    let (forwarding, plsp_id) =
        (Forwarding::of(instance, node), seen.map(|seen| seen.plsp_id).or(under));
    let entry = LspEntry {
        name: plsp_id.is_none().then(|| Text(format!("treesid-segment-{}", instance.cc_id).into())),
        segments: vec![Instruction {
            cc_id: instance.cc_id,
            sid: replication_sid(forwarding.sid),
            is_allocated_by_pcc: false,
        }],
        paths: forwarding.paths(node == key.root),
        ..about(key, plsp_id.unwrap_or_default(), instance.id)
    };
    PcepRequest {
        kind: if seen.is_some() { MessageType::UPDATE } else { MessageType::INITIATE },
        entry,
    }
}

pub(super) fn remove_segment(key: PolicyKey, cc_id: u32, seen: &ReportedSegment) -> PcepRequest {
    let entry = LspEntry {
        flags: LspFlags::REMOVE,
        segments: vec![Instruction {
            cc_id,
            sid: replication_sid(seen.forwarding.sid),
            is_allocated_by_pcc: false,
        }],
        ..about(key, seen.plsp_id, seen.instance_id)
    };
    PcepRequest { kind: MessageType::INITIATE, entry }
}

/// Removes a candidate path, and with it its segments on the root.
pub(super) fn remove_path(key: PolicyKey, seen: &ReportedPath) -> PcepRequest {
    let entry = LspEntry { flags: LspFlags::REMOVE, ..about(key, seen.plsp_id, seen.instance_id) };
    PcepRequest { kind: MessageType::INITIATE, entry }
}

fn with_policy(entry: LspEntry, policy: &PolicyRecord) -> LspEntry {
    LspEntry {
        leaves: vec![(LeafType::REPLACE, policy.leaves.iter().copied().collect())],
        bindings: policy.binding_sid.map(binding).into_iter().collect(),
        ..entry
    }
}

pub(super) fn create_path(
    key: PolicyKey,
    policy: &PolicyRecord,
    path: &PathRecord,
    instance_id: u16,
    originator: IpAddr,
) -> PcepRequest {
    let originator = match originator {
        IpAddr::V4(address) => address.to_ipv6_compatible(),
        IpAddr::V6(address) => address,
    };
    let flags = CandidatePathFlags::empty();
    let membership = PolicyAssociation {
        group: Group::of_policy(key.root, key.tree_id),
        policy: Some(PolicyId { root: key.root, tree_id: key.tree_id }),
        id: CandidatePathId {
            protocol_origin: PCEP_ORIGIN,
            flags,
            originator_asn: 0,
            originator,
            discriminator: path.id,
        },
        preference: Some(path.spec.preference),
        policy_name: policy.name.clone().map(|name| Text(name.into())),
        path_name: Some(Text(path.spec.name.clone().into())),
    };
    let entry = LspEntry {
        name: Some(Text(format!("treesid-path-{}", path.id).into())),
        candidate_path: Some(membership),
        ..about(key, U20::ZERO, instance_id)
    };
    PcepRequest { kind: MessageType::INITIATE, entry: with_policy(entry, policy) }
}

/// Binds the path to the instance, which moves the traffic.
pub(super) fn update_path(
    key: PolicyKey,
    policy: &PolicyRecord,
    path: &PathRecord,
    seen: &ReportedPath,
    instance_id: u16,
) -> PcepRequest {
    let mut membership =
        PolicyAssociation { preference: Some(path.spec.preference), ..seen.membership.clone() };
    membership.id.flags = CandidatePathFlags::empty();
    let entry =
        LspEntry { candidate_path: Some(membership), ..about(key, seen.plsp_id, instance_id) };
    PcepRequest {
        kind: MessageType::UPDATE,
        entry: if path.is_from_root() { entry } else { with_policy(entry, policy) },
    }
}
