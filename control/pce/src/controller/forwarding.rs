//! A segment's forwarding state, in one form for what is wanted and for what a router reports, so
//! that the two can be compared.

use std::net::{IpAddr, Ipv6Addr};

use treesid_pcep::codec::{
    Adjacency, Backup, BackupFlags, Hop, MplsSid, Nai, NodeInterface, Role, SrHop, Srv6Hop,
    Subobject, Tlv, U20,
};
use treesid_pcep::p2mp::{Instruction, Path, ReplicationSid};

use super::record::Instance;
use super::segment_map::Branch;
use crate::compute::NextHop;
use crate::sid::{Dataplane, Sid};

/// This code leaves a SID's endpoint behavior unspecified (RFC 9603 4.3.1).
const OPAQUE_BEHAVIOR: u16 = 0xffff;

/// All that decides what a segment does with a packet.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Forwarding {
    pub sid: Sid,
    pub is_leaf: bool,
    pub branches: Vec<BranchPath>,
}

/// This is the primary path of a branch, or one of its backups.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct BranchPath {
    pub next_hop: Option<NextHop>,
    /// The last is the downstream Replication-SID.
    pub sids: Vec<Sid>,
    pub backups: Vec<BranchPath>,
}

pub(super) fn label(value: u32) -> U20 {
    U20::new(value).expect("labels are checked where they come in")
}

impl BranchPath {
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

    /// Reads an ERO. Hops that this controller would not have written are left out, so the path
    /// differs from any that it wants.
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
        let segment = &instance.segment_map.0[&node];
        let branches =
            segment.branches.iter().map(|branch| BranchPath::of(branch, instance.sids[&branch.to]));
        Self { sid: instance.sids[&node], is_leaf: segment.is_leaf, branches: branches.collect() }
    }

    pub fn read(instruction: Instruction, paths: &[Path]) -> Self {
        let sid = match instruction.sid {
            ReplicationSid::Label(label) => Sid::Label(label.get()),
            ReplicationSid::Srv6(sid) => Sid::Srv6(sid),
        };
        // More backups than the one that this controller gives make a segment differ from any that it wants.
        let branch_path = |index: usize| BranchPath::read(&paths[index].hops);
        let branches =
            Path::protection(paths, 1).into_iter().flatten().map(|(primary, backups)| BranchPath {
                backups: backups.into_iter().map(branch_path).collect(),
                ..branch_path(primary)
            });
        Self { sid, is_leaf: Path::any_delivers(paths), branches: branches.collect() }
    }

    /// Returns whether `other` makes every copy that this does.
    pub fn is_part_of(&self, other: &Self) -> bool {
        let is_in_other = |branch: &BranchPath| {
            other
                .branches
                .iter()
                .any(|it| (it.next_hop, &it.sids) == (branch.next_hop, &branch.sids))
        };
        self == other
            || self.sid == other.sid
                && (other.is_leaf || !self.is_leaf)
                && self.branches.iter().all(is_in_other)
    }

    pub fn paths(&self, is_root: bool) -> Vec<Path> {
        let role = Some(match (self.is_leaf, is_root) {
            _ if self.branches.is_empty() => {
                return vec![Path { id: 1, role: Some(Role::LEAF), ..Path::default() }];
            }
            (true, _) => Role::BUD,
            (false, true) => Role::INGRESS,
            (false, false) => Role::TRANSIT,
        });
        let path = |id, branch_path: &BranchPath, backup: Option<Backup>| Path {
            id,
            role,
            hops: branch_path.hops(self.sid.dataplane()),
            tlvs: Vec::from_iter(backup.map(Tlv::Backup)),
            ..Path::default()
        };
        // A primary without the TLV would have every backup.
        let (is_protected, mut paths) =
            (self.branches.iter().any(|branch_path| !branch_path.backups.is_empty()), Vec::new());
        for branch_path in &self.branches {
            let id = paths.len() as u32 + 1;
            let path_ids: Vec<_> = (id + 1..).take(branch_path.backups.len()).collect();
            paths.push(path(
                id,
                branch_path,
                is_protected
                    .then(|| Backup { flags: BackupFlags::empty(), path_ids: path_ids.clone() }),
            ));
            let pure = || Some(Backup { flags: BackupFlags::PURE_BACKUP, path_ids: Vec::new() });
            paths.extend(
                path_ids
                    .into_iter()
                    .zip(&branch_path.backups)
                    .map(|(id, backup)| path(id, backup, pure())),
            );
        }
        paths
    }
}
