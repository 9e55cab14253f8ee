//! The records of version 1 of the state file. Users have these on disk, so never rename a field,
//! and give each new field a default.
//!
//! A path is stored twice: as its PCE sent it, for reports, and as it was resolved. The resolved
//! form names interfaces, so restoring it needs no route and survives a change of the kernel's
//! interface indexes.

use std::collections::BTreeSet;
use std::net::{IpAddr, Ipv6Addr};
use std::rc::Rc;
use std::time::Instant;

use anyhow::{Context, Result, bail, ensure};
use serde::{Deserialize, Serialize, Serializer};
use treesid_management::views::SidView;
use treesid_pcep::codec::{
    Body, Bytes, CodePoints, Message, MessageType, PathAttributes, Role, Text,
};
use treesid_pcep::p2mp::{Group, Instruction, Path};
use treesid_policy::model::{
    Backup, Branch, ExplicitPath, InstanceId, Intent, LspMultipath, NextHop, PathId, PolicyId,
    Segment, SegmentId, Sid, SrPath, SrPolicyId, TreeId,
};
use treesid_policy::ownership::PolicyPart;

use crate::database::{AllocatorState, PolicyEntry};
use crate::lsp::{Control, Lsp, PathEntry, SegmentEntry, Unicast};
use crate::segment_lists::list_of;
use crate::sids::sid_to_wire;

#[derive(Deserialize)]
struct Hex(#[serde(with = "hex")] Vec<u8>);

/// [`super::json`] turns the bytes into digits.
impl Serialize for Hex {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_bytes(&self.0)
    }
}

#[derive(Serialize, Deserialize)]
pub struct NodeRecord {
    pub address: IpAddr,
    #[serde(rename = "cursors")]
    pub allocator: AllocatorState,
}

/// The format keeps the leaves that the management socket has added and removed beside those of the PCEs.
#[derive(Serialize, Deserialize)]
pub struct TreeRecord {
    added_leaves: BTreeSet<IpAddr>,
    removed_leaves: BTreeSet<IpAddr>,
    pce_leaves: BTreeSet<IpAddr>,
    pce_binding: Option<SidView>,
}

#[derive(Serialize, Deserialize)]
pub struct LspRecord {
    name: Hex,
    root: IpAddr,
    tree_id: u32,
    from_file: bool,
    delegable: bool,
    path: Option<TreePathRecord>,
    segments: Vec<SegmentRecord>,
    unicast: Option<UnicastRecord>,
}

/// The protocol-origin, the originator's ASN and address, and the discriminator.
type PathIdRecord = (u8, u32, Ipv6Addr, u32);

#[derive(Serialize, Deserialize)]
struct TreePathRecord {
    id: PathIdRecord,
    /// The association's ID, source and extended ID.
    association: (u16, IpAddr, Option<Hex>),
    preference: u32,
    name: Option<Hex>,
    policy_name: Option<Hex>,
    instance_id: u16,
    bound_cc_id: Option<u32>,
}

#[derive(Serialize, Deserialize)]
struct SegmentRecord {
    instance_id: u16,
    cc_id: u32,
    sid: SidView,
    allocated_here: bool,
    sequence: u64,
    paths: Vec<PathRecord>,
    /// The paths of each branch, with the primary first and then the backups.
    branches: Vec<Vec<ExplicitPathRecord>>,
}

#[derive(Serialize, Deserialize)]
struct UnicastRecord {
    color: u32,
    endpoint: IpAddr,
    policy_name: Option<String>,
    binding_sid: Option<SidView>,
    id: PathIdRecord,
    name: Option<String>,
    preference: u32,
    /// The number of paths, and flag O.
    multipath: Option<(Option<u16>, Option<bool>)>,
    lists: Vec<(PathRecord, ExplicitPathRecord)>,
    bidirectional: Hex,
    #[serde(skip_serializing_if = "Option::is_none")]
    headend: Option<IpAddr>,
    /// The source, and the destination.
    #[serde(skip_serializing_if = "Option::is_none")]
    end_points: Option<(IpAddr, IpAddr)>,
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    srv6: bool,
}

#[derive(Serialize, Deserialize)]
struct PathRecord {
    /// A PCEP message of its PATH-ATTRIB and ERO, with the default code points.
    objects: Hex,
    role: Option<u8>,
    #[serde(skip_serializing_if = "Option::is_none")]
    out_cc_id: Option<u32>,
}

#[derive(Serialize, Deserialize)]
struct ExplicitPathRecord {
    sid: Option<SidView>,
    /// The interface, and the address.
    next_hop: Option<(String, IpAddr)>,
    /// The color, and the endpoint.
    #[serde(skip_serializing_if = "Option::is_none")]
    policy: Option<(u32, IpAddr)>,
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    segments: Vec<SidView>,
}

fn sid(sid: SidView) -> Result<Sid> {
    sid.sid().with_context(|| format!("{sid} is no label"))
}

fn save_id(
    PathId { protocol_origin, originator: (asn, address), discriminator }: PathId,
) -> PathIdRecord {
    (protocol_origin, asn, address.into(), discriminator)
}

fn load_id((protocol_origin, asn, address, discriminator): PathIdRecord) -> PathId {
    PathId { protocol_origin, originator: (asn, address.into()), discriminator }
}

impl Hex {
    fn of_text(text: &Text) -> Self {
        Self(text.0.clone())
    }

    fn text(self) -> Text {
        Text(self.0)
    }

    fn of_objects(objects: impl IntoIterator<Item = Body>) -> Result<Self> {
        let mut bytes = Vec::with_capacity(128);
        Message::new(MessageType::REPORT, objects).encode(&CodePoints::default(), &mut bytes)?;
        Ok(Self(bytes))
    }

    fn objects(self) -> Result<Vec<Body>> {
        let message = Message::split_off(&mut &self.0[..])?
            .context("a message is cut short")?
            .decode(&CodePoints::default())?;
        Ok(message.objects.into_iter().map(|object| object.body).collect())
    }
}

impl PathRecord {
    fn of(path: &Path) -> Result<Self> {
        let attributes = Body::PathAttributes(PathAttributes {
            state: path.state,
            path_id: path.id,
            tlvs: path.tlvs.clone(),
        });
        let objects = Hex::of_objects([attributes, Body::ExplicitRoute(path.hops.clone())])?;
        Ok(Self { objects, role: path.role.map(|role| role.0), out_cc_id: path.out_cc_id })
    }

    fn load(self) -> Result<Path> {
        let Ok(
            [
                Body::PathAttributes(PathAttributes { state, path_id, tlvs }),
                Body::ExplicitRoute(hops),
            ],
        ) = <[_; 2]>::try_from(self.objects.objects()?)
        else {
            bail!("a path is not a PATH-ATTRIB and an ERO");
        };
        Ok(Path {
            id: path_id,
            state,
            role: self.role.map(Role),
            tlvs,
            hops,
            out_cc_id: self.out_cc_id,
        })
    }
}

impl ExplicitPathRecord {
    fn of((sid, explicit_path): (Option<Sid>, &ExplicitPath)) -> Self {
        Self {
            sid: sid.map(Into::into),
            next_hop: explicit_path
                .next_hop
                .map(|next_hop| (next_hop.interface.as_str().into(), next_hop.address)),
            policy: explicit_path.policy.map(|id| (id.color, id.endpoint)),
            segments: explicit_path.segments.iter().copied().map(Into::into).collect(),
        }
    }

    fn load(self) -> Result<Backup> {
        let next_hop = self
            .next_hop
            .map(|(name, address)| name.parse().map(|interface| NextHop { interface, address }))
            .transpose()?;
        let (policy, segments) = (
            self.policy.map(|(color, endpoint)| SrPolicyId { color, endpoint }),
            self.segments.into_iter().map(sid),
        );
        Ok(Backup {
            sid: self.sid.map(sid).transpose()?,
            way: ExplicitPath { next_hop, policy, segments: segments.collect::<Result<_>>()? },
        })
    }
}

impl TreeRecord {
    pub fn of(policy_entry: &PolicyEntry, management: Option<&PolicyPart>) -> Self {
        Self {
            added_leaves: management.iter().flat_map(|part| &part.leaves).copied().collect(),
            removed_leaves: management.map(|part| part.excluded_leaves.clone()).unwrap_or_default(),
            pce_leaves: BTreeSet::clone(&policy_entry.pce_leaves),
            pce_binding: policy_entry.pce_binding.map(Into::into),
        }
    }

    /// Returns the database's entry, and the management socket's part of the policy.
    pub fn load(self) -> Result<(PolicyEntry, PolicyPart)> {
        let policy_entry = PolicyEntry {
            pce_leaves: self.pce_leaves.into(),
            pce_binding: self.pce_binding.map(sid).transpose()?,
        };
        let leaves = self.added_leaves.into_iter().collect();
        Ok((
            policy_entry,
            PolicyPart { leaves, excluded_leaves: self.removed_leaves, ..PolicyPart::default() },
        ))
    }
}

impl TreePathRecord {
    fn of(path: &PathEntry) -> Self {
        Self {
            id: save_id(path.id),
            association: (
                path.group.id,
                path.group.source,
                path.group.extended_id.clone().map(|id| Hex(id.0)),
            ),
            preference: path.preference,
            name: path.name.as_ref().map(Hex::of_text),
            policy_name: path.policy_name.as_ref().map(Hex::of_text),
            instance_id: path.instance_id.0,
            bound_cc_id: path.bound,
        }
    }

    fn load(self) -> PathEntry {
        let (id, source, extended_id) = self.association;
        PathEntry {
            id: load_id(self.id),
            group: Group { id, source, extended_id: extended_id.map(|id| Bytes(id.0)) },
            preference: self.preference,
            name: self.name.map(Hex::text),
            policy_name: self.policy_name.map(Hex::text),
            instance_id: InstanceId(self.instance_id),
            bound: self.bound_cc_id,
            reported: Default::default(),
        }
    }
}

impl SegmentRecord {
    fn of(entry: &SegmentEntry, intent: &Intent) -> Result<Self> {
        let segment = intent.segments.get(&entry.id).context("a segment is not installed")?;
        Ok(Self {
            instance_id: entry.id.instance_id.0,
            cc_id: entry.instruction.cc_id,
            sid: segment.sid.into(),
            allocated_here: entry.instruction.is_allocated_by_pcc,
            sequence: entry.sequence,
            paths: entry.paths.iter().map(PathRecord::of).collect::<Result<_>>()?,
            branches: segment
                .branches
                .iter()
                .map(|branch| branch.paths().map(ExplicitPathRecord::of).collect())
                .collect(),
        })
    }

    fn load(self, tree: PolicyId) -> Result<(SegmentEntry, Segment)> {
        let branch = |records: Vec<ExplicitPathRecord>| {
            let mut records = records.into_iter().map(ExplicitPathRecord::load);
            let Backup { sid, way: primary } = records.next().context("a branch has no path")??;
            Ok(Branch { sid, primary, backups: records.collect::<Result<_>>()? })
        };
        let (own, paths) = (
            sid(self.sid)?,
            self.paths.into_iter().map(PathRecord::load).collect::<Result<Vec<_>>>()?,
        );
        let branches = self.branches.into_iter().map(branch).collect::<Result<_>>()?;
        let segment = Segment {
            sid: own,
            leaf: Path::any_delivers(&paths),
            hop_limit_threshold: 0,
            branches,
        };
        let id = SegmentId {
            policy: tree,
            instance_id: InstanceId(self.instance_id),
            cc_id: if tree.is_shared() { 0 } else { self.cc_id },
        };
        let instruction = Instruction {
            cc_id: self.cc_id,
            sid: sid_to_wire(own),
            is_allocated_by_pcc: self.allocated_here,
        };
        Ok((
            SegmentEntry {
                id,
                instruction,
                paths,
                sequence: self.sequence,
                reported: Default::default(),
            },
            segment,
        ))
    }
}

impl UnicastRecord {
    fn of(unicast: &Unicast) -> Result<Self> {
        let Unicast { policy, policy_name, binding_sid, path, paths, bidirectional, .. } = unicast;
        let lists = paths.iter().zip(&path.lists).map(|(path, list)| {
            Ok((PathRecord::of(path)?, ExplicitPathRecord::of((None, &list.way))))
        });
        Ok(Self {
            color: policy.color,
            endpoint: policy.endpoint,
            policy_name: policy_name.clone(),
            binding_sid: binding_sid.map(Into::into),
            id: save_id(path.id),
            name: path.name.clone(),
            preference: path.preference,
            multipath: path.multipath.map(|own| (own.paths, own.opposite_direction)),
            lists: lists.collect::<Result<_>>()?,
            bidirectional: Hex::of_objects(bidirectional.iter().cloned())?,
            headend: unicast.headend,
            end_points: unicast.end_points,
            srv6: unicast.is_srv6,
        })
    }

    fn load(self) -> Result<Unicast> {
        let list = |(path, explicit_path): (PathRecord, ExplicitPathRecord)| {
            path.load().and_then(|path| Ok((list_of(&path, explicit_path.load()?.way), path)))
        };
        let (lists, paths) = self.lists.into_iter().map(list).collect::<Result<_>>()?;
        let multipath = self
            .multipath
            .map(|(paths, opposite_direction)| LspMultipath { paths, opposite_direction });
        let path = SrPath {
            id: load_id(self.id),
            name: self.name,
            preference: self.preference,
            lists,
            multipath,
        };
        Ok(Unicast {
            policy_name: self.policy_name,
            binding_sid: self.binding_sid.map(sid).transpose()?,
            paths,
            bidirectional: self.bidirectional.objects()?,
            headend: self.headend,
            end_points: self.end_points,
            is_srv6: self.srv6,
            ..Unicast::new(SrPolicyId { color: self.color, endpoint: self.endpoint }, path)
        })
    }
}

impl LspRecord {
    pub fn of(lsp: &Lsp, intent: &Intent) -> Result<Self> {
        Ok(Self {
            name: Hex::of_text(&lsp.name),
            root: lsp.tree.root(),
            tree_id: lsp.tree.tree_id().0,
            from_file: lsp.is_from_file,
            delegable: lsp.control != Control::Local,
            path: lsp.path.as_deref().map(TreePathRecord::of),
            segments: lsp
                .segments
                .iter()
                .map(|entry| SegmentRecord::of(entry, intent))
                .collect::<Result<_>>()?,
            unicast: lsp.unicast.as_deref().map(UnicastRecord::of).transpose()?,
        })
    }

    /// Returns the LSP and the segments to install. A delegable LSP starts as an orphan, since
    /// delegations are not saved.
    pub fn load(self, now: Instant) -> Result<(Lsp, Vec<(SegmentId, Segment)>)> {
        ensure!(
            self.unicast.is_none() || self.path.is_none() && self.segments.is_empty(),
            "it is of a tree and of an SR Policy"
        );
        let (tree, mut segments) = (PolicyId::new(self.root, TreeId(self.tree_id)), Vec::new());
        let mut lsp = Lsp {
            name: self.name.text(),
            tree,
            is_from_file: self.from_file,
            control: if self.delegable { Control::orphan(now) } else { Control::Local },
            path: self.path.map(|path| path.load().into()),
            segments: Default::default(),
            unicast: self.unicast.map(|record| record.load().map(Rc::new)).transpose()?,
        };
        for record in self.segments {
            let (entry, segment) = record.load(tree)?;
            segments.push((entry.id, segment));
            lsp.set_segment(entry);
        }
        Ok((lsp, segments))
    }
}
