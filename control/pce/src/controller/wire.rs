//! Between the controller's terms and PCEP's.

use std::net::{IpAddr, Ipv6Addr};

use treesid_pcep::codec::{
    self, Adjacency, Backup, BackupFlags, Binding, BindingFlags, CandidatePathFlags,
    CandidatePathId, Hop, LeafType, LspFlags, MessageType, MplsSid, Nai, NodeInterface, PolicyId,
    Role, SrHop, Srv6Hop, Subobject, Text, Tlv, U20,
};
use treesid_pcep::p2mp::{Group, Instruction, Membership, Path, ReplicationSid, Statement};

use super::effort::Order;
use super::outline::Branch;
use super::record::{Instance, PathRecord, PolicyRecord};
use super::reported::{SeenPath, SeenSegment};
use crate::compute::NextHop;
use crate::policy::{BindingSid, PolicyKey};
use crate::sid::{Dataplane, Sid};

/// The Protocol-Origin of RFC 9256 2.3.
pub(super) const PCEP_ORIGIN: u8 = 10;
/// RFC 9603 4.3.1.
const OPAQUE_BEHAVIOR: u16 = 0xffff;

/// All that decides what a segment does with a packet.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Forwarding {
    pub sid: Sid,
    pub is_leaf: bool,
    pub ways: Vec<Way>,
}

#[derive(Clone, Debug, PartialEq)]
pub(super) struct Way {
    pub next_hop: Option<NextHop>,
    /// The last is the downstream Replication-SID.
    pub sids: Vec<Sid>,
    pub backups: Vec<Way>,
}

fn label(value: u32) -> U20 {
    U20::new(value).expect("labels are checked where they come in")
}

fn replication_sid(sid: Sid) -> ReplicationSid {
    match sid {
        Sid::Label(value) => ReplicationSid::Label(label(value)),
        Sid::Srv6(sid) => ReplicationSid::Srv6(sid),
    }
}

pub(super) fn binding_sid(binding: &Binding) -> Option<Sid> {
    match &binding.sid {
        codec::BindingSid::Label(label) => label.map(|label| Sid::Label(label.get())),
        codec::BindingSid::LabelStackEntry(entry) => entry.map(|entry| Sid::Label(entry >> 12)),
        codec::BindingSid::Srv6(sid) => sid.map(Sid::Srv6),
        codec::BindingSid::Srv6WithBehavior(sid) => sid.as_ref().map(|sid| Sid::Srv6(sid.sid)),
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

impl Way {
    fn of(branch: &Branch, sid: Sid) -> Self {
        let backups = branch.bypass.iter().map(|bypass| Self::of(bypass, sid)).collect();
        Self {
            next_hop: branch.next_hop,
            sids: branch.steering.iter().copied().chain([sid]).collect(),
            backups,
        }
    }

    fn hops(&self, dataplane: Dataplane) -> Vec<Hop> {
        let nai =
            self.next_hop.map(|next_hop| match (next_hop.address, next_hop.interface_index) {
                (IpAddr::V4(address), _) => Nai::NodeV4(address),
                (IpAddr::V6(address), None) => Nai::NodeV6(address),
                (IpAddr::V6(node), Some(interface_id)) => Nai::LinkLocal(Adjacency {
                    local: NodeInterface { node: Ipv6Addr::UNSPECIFIED, interface_id },
                    remote: NodeInterface { node, interface_id: 0 },
                }),
            });
        let first = nai.map(|nai| match dataplane {
            Dataplane::Mpls => Subobject::Sr(SrHop { nai: Some(nai), ..SrHop::default() }),
            Dataplane::Srv6 => Subobject::Srv6(Srv6Hop {
                nai: Some(nai),
                behavior: OPAQUE_BEHAVIOR,
                ..Srv6Hop::default()
            }),
        });
        let sids = self.sids.iter().map(|&sid| match sid {
            Sid::Label(value) => {
                Subobject::Sr(SrHop { sid: Some(MplsSid::Label(label(value))), ..SrHop::default() })
            }
            Sid::Srv6(sid) => Subobject::Srv6(Srv6Hop {
                sid: Some(sid),
                behavior: OPAQUE_BEHAVIOR,
                ..Srv6Hop::default()
            }),
        });
        first.into_iter().chain(sids).map(Hop::from).collect()
    }

    /// What this controller would not have written is left out, so the way differs from any that it wants.
    fn read(hops: &[Hop]) -> Self {
        let (nai, sid): (Vec<_>, Vec<_>) = hops
            .iter()
            .map(|hop| match &hop.subobject {
                Subobject::Sr(SrHop { sid: Some(MplsSid::Label(label)), .. }) => {
                    (None, Some(Sid::Label(label.get())))
                }
                Subobject::Srv6(Srv6Hop { sid: Some(sid), .. }) => (None, Some(Sid::Srv6(*sid))),
                Subobject::Sr(SrHop { nai, .. }) | Subobject::Srv6(Srv6Hop { nai, .. }) => {
                    (nai.as_ref(), None)
                }
                _ => (None, None),
            })
            .unzip();
        let next_hop = match nai.first().copied().flatten() {
            Some(&Nai::NodeV4(address)) => Some((address.into(), None)),
            Some(&Nai::NodeV6(address)) => Some((address.into(), None)),
            Some(Nai::LinkLocal(Adjacency { local, remote })) => {
                Some((remote.node.into(), Some(local.interface_id)))
            }
            _ => None,
        };
        let next_hop =
            next_hop.map(|(address, interface_index)| NextHop { address, interface_index });
        Self { next_hop, sids: sid.into_iter().flatten().collect(), backups: Vec::new() }
    }
}

impl Forwarding {
    pub fn of(instance: &Instance, node: IpAddr) -> Self {
        let segment = &instance.outline.0[&node];
        let ways = segment.branches.iter().map(|branch| Way::of(branch, instance.sids[&branch.to]));
        Self { sid: instance.sids[&node], is_leaf: segment.is_leaf, ways: ways.collect() }
    }

    pub fn read(instruction: Instruction, paths: &[Path]) -> Self {
        let sid = match instruction.sid {
            ReplicationSid::Label(label) => Sid::Label(label.get()),
            ReplicationSid::Srv6(sid) => Sid::Srv6(sid),
        };
        // More backups than the one that this controller gives make a segment differ from any that it wants.
        let way = |index: usize| Way::read(&paths[index].hops);
        let ways = Path::protection(paths, 1).into_iter().flatten().map(|(primary, backups)| Way {
            backups: backups.into_iter().map(way).collect(),
            ..way(primary)
        });
        Self { sid, is_leaf: Path::any_delivers(paths), ways: ways.collect() }
    }

    fn paths(&self, is_root: bool) -> Vec<Path> {
        let role = Some(match (self.is_leaf, is_root) {
            _ if self.ways.is_empty() => {
                return vec![Path { id: 1, role: Some(Role::LEAF), ..Path::default() }];
            }
            (true, _) => Role::BUD,
            (false, true) => Role::INGRESS,
            (false, false) => Role::TRANSIT,
        });
        let path = |id, way: &Way, backup: Option<Backup>| Path {
            id,
            role,
            hops: way.hops(self.sid.dataplane()),
            tlvs: Vec::from_iter(backup.map(Tlv::Backup)),
            ..Path::default()
        };
        // A primary without the TLV would have every backup.
        let (is_protected, mut paths) =
            (self.ways.iter().any(|way| !way.backups.is_empty()), Vec::new());
        for way in &self.ways {
            let id = paths.len() as u32 + 1;
            let path_ids: Vec<_> = (id + 1..).take(way.backups.len()).collect();
            paths.push(path(
                id,
                way,
                is_protected
                    .then(|| Backup { flags: BackupFlags::empty(), path_ids: path_ids.clone() }),
            ));
            let pure = || Some(Backup { flags: BackupFlags::PURE_BACKUP, path_ids: Vec::new() });
            paths.extend(
                path_ids.into_iter().zip(&way.backups).map(|(id, backup)| path(id, backup, pure())),
            );
        }
        paths
    }
}

fn about(key: PolicyKey, plsp_id: U20, instance_id: u16) -> Statement {
    Statement {
        plsp_id,
        flags: LspFlags::DELEGATE | LspFlags::ADMINISTRATIVE,
        instance: Some(codec::Instance { root: key.root, tree_id: key.tree_id, instance_id }),
        ..Statement::default()
    }
}

/// A segment that `node` has is updated. A new one joins the LSP `under`, or gets its own.
pub(super) fn set_segment(
    key: PolicyKey,
    instance: &Instance,
    node: IpAddr,
    seen: Option<&SeenSegment>,
    under: Option<U20>,
) -> Order {
    let (forwarding, plsp_id) =
        (Forwarding::of(instance, node), seen.map(|seen| seen.plsp_id).or(under));
    let statement = Statement {
        name: plsp_id.is_none().then(|| Text(format!("treesid-segment-{}", instance.cc_id).into())),
        segments: vec![Instruction {
            cc_id: instance.cc_id,
            sid: replication_sid(forwarding.sid),
            is_allocated_by_pcc: false,
        }],
        paths: forwarding.paths(node == key.root),
        ..about(key, plsp_id.unwrap_or_default(), instance.id)
    };
    Order {
        kind: if seen.is_some() { MessageType::UPDATE } else { MessageType::INITIATE },
        statement,
    }
}

pub(super) fn remove_segment(key: PolicyKey, cc_id: u32, seen: &SeenSegment) -> Order {
    let statement = Statement {
        flags: LspFlags::REMOVE,
        segments: vec![Instruction {
            cc_id,
            sid: replication_sid(seen.forwarding.sid),
            is_allocated_by_pcc: false,
        }],
        ..about(key, seen.plsp_id, seen.instance_id)
    };
    Order { kind: MessageType::INITIATE, statement }
}

/// With its segments on the root.
pub(super) fn remove_path(key: PolicyKey, seen: &SeenPath) -> Order {
    let statement =
        Statement { flags: LspFlags::REMOVE, ..about(key, seen.plsp_id, seen.instance_id) };
    Order { kind: MessageType::INITIATE, statement }
}

fn with_policy(statement: Statement, policy: &PolicyRecord) -> Statement {
    Statement {
        leaves: vec![(LeafType::REPLACE, policy.leaves.iter().copied().collect())],
        bindings: policy.binding_sid.map(binding).into_iter().collect(),
        ..statement
    }
}

pub(super) fn create_path(
    key: PolicyKey,
    policy: &PolicyRecord,
    path: &PathRecord,
    instance_id: u16,
    originator: IpAddr,
) -> Order {
    let originator = match originator {
        IpAddr::V4(address) => address.to_ipv6_compatible(),
        IpAddr::V6(address) => address,
    };
    let flags = CandidatePathFlags::empty();
    let membership = Membership {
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
    let statement = Statement {
        name: Some(Text(format!("treesid-path-{}", path.id).into())),
        candidate_path: Some(membership),
        ..about(key, U20::ZERO, instance_id)
    };
    Order { kind: MessageType::INITIATE, statement: with_policy(statement, policy) }
}

/// It binds the path to the instance, which moves the traffic.
pub(super) fn update_path(
    key: PolicyKey,
    policy: &PolicyRecord,
    path: &PathRecord,
    seen: &SeenPath,
    instance_id: u16,
) -> Order {
    let mut membership =
        Membership { preference: Some(path.spec.preference), ..seen.membership.clone() };
    membership.id.flags = CandidatePathFlags::empty();
    let statement =
        Statement { candidate_path: Some(membership), ..about(key, seen.plsp_id, instance_id) };
    Order {
        kind: MessageType::UPDATE,
        statement: if path.is_from_root() { statement } else { with_policy(statement, policy) },
    }
}
