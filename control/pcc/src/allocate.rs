//! Finding identifiers and SIDs that are free.

use std::net::{IpAddr, Ipv6Addr};

use treesid_engine::table::Encapsulation;
use treesid_pcep::codec::{ErrorCode, Text};
use treesid_pcep::p2mp::RequestError;
use treesid_policy::model::{InstanceId, Label, PolicyId, Sid, TreeId};

use crate::lsp::PlspId;
use crate::transaction::Transaction;

/// The number of usable PLSP-IDs. 0 and 0xFFFFF are reserved (RFC 8231 7.3).
const PLSP_IDS: u32 = (1 << 20) - 2;
/// The most paths and segments that one tree may have on one node. It bounds the cost of a request,
/// since a tree's entries are searched linearly.
const MAX_ENTRIES_PER_TREE: usize = 256;

/// Returns the first value that `found` gives for `count` positions, starting at `cursor` and
/// wrapping around. It leaves `cursor` just past that position.
fn search<T>(cursor: &mut u32, count: u32, found: impl Fn(u32) -> Option<T>) -> Option<T> {
    let start = *cursor % count;
    let (position, value) =
        (start..count).chain(0..start).find_map(|position| Some((position, found(position)?)))?;
    *cursor = position + 1;
    Some(value)
}

impl Transaction<'_> {
    pub fn free_plsp_id(&mut self) -> Result<PlspId, RequestError> {
        let (mut cursor, database) = (self.database.allocator.plsp_id, &*self.database);
        let is_full = database.lsps().len() == PLSP_IDS as usize;
        let free =
            |position| PlspId::new(position + 1).filter(|&plsp_id| database.lsp(plsp_id).is_none());
        let found = (!is_full).then(|| search(&mut cursor, PLSP_IDS, free)).flatten();
        self.database.allocator.plsp_id = cursor;
        found.ok_or_else(|| ErrorCode::LSP_LIMIT.because("every PLSP-ID is in use"))
    }

    /// Returns an unused tree of `root`, which is this node for a policy, or unspecified for a
    /// shared segment.
    pub fn free_tree(&mut self, root: IpAddr) -> Result<PolicyId, RequestError> {
        let (mut cursor, intent) = (self.database.allocator.tree_id, self.router.intent());
        let is_free = |tree: &PolicyId| {
            intent.segments_of(*tree).next().is_none()
                && (tree.is_shared() || !intent.policies.contains_key(&tree.tree_id()))
        };
        let found = search(&mut cursor, u32::MAX, |position| {
            Some(PolicyId::new(root, TreeId(position + 1))).filter(is_free)
        });
        self.database.allocator.tree_id = cursor;
        found.ok_or_else(|| ErrorCode::LSP_LIMIT.because("every Tree-ID is in use"))
    }

    /// Returns the lowest unused Instance-ID. `reserved` lists those that another owner is about to
    /// take.
    pub fn free_instance(
        &self,
        tree: PolicyId,
        reserved: &[InstanceId],
    ) -> Result<InstanceId, RequestError> {
        let of_segments = self.router.intent().segments_of(tree).map(|(id, _)| id.instance_id);
        let of_paths = self.database.paths_of(tree).map(|(.., path)| path.instance_id);
        let used: foldhash::HashSet<_> =
            of_segments.chain(of_paths).chain(reserved.iter().copied()).collect();
        let found = (1..=u16::MAX).map(InstanceId).find(|instance| !used.contains(instance));
        found.ok_or_else(|| ErrorCode::LSP_LIMIT.because("every Instance-ID is in use"))
    }

    /// Returns an unused SID. It searches from the top of the block down, since a PCE that chooses
    /// its own SIDs starts at the bottom.
    pub fn free_sid(&mut self, kind: Encapsulation) -> Result<Sid, &'static str> {
        let mut allocator = self.database.allocator;
        let is_free = |sid: &Sid| {
            self.check_unused(*sid).is_ok() && self.router.items_with_sid(*sid).next().is_none()
        };
        let found = match kind {
            Encapsulation::Mpls => {
                let (first, last) = self.router.intent().node.srlb.clone().into_inner();
                let label = |position| Label::new(last - position).map(Sid::Label).filter(is_free);
                search(&mut allocator.label, last - first + 1, label).ok_or("the SRLB is full")
            }
            Encapsulation::Srv6 => {
                let block =
                    self.settings.srv6_block.ok_or("there is no srv6_block under [pcep]")?;
                let sid = |position: u32| {
                    let function = u128::from(0xffff - position) << (112 - block.prefix_len());
                    Some(Sid::Srv6(Ipv6Addr::from_bits(block.addr().to_bits() | function)))
                        .filter(is_free)
                };
                search(&mut allocator.srv6_function, 0xffff, sid).ok_or("the srv6_block is full")
            }
        };
        self.database.allocator = allocator;
        found
    }

    pub fn check_in_block(&self, sid: Sid) -> Result<(), String> {
        let srlb = &self.router.intent().node.srlb;
        match (sid, self.settings.srv6_block) {
            (Sid::Label(label), _) if !srlb.contains(&label.value()) => Err(format!(
                "label {label} is outside the SRLB, {} to {}",
                srlb.start(),
                srlb.end()
            )),
            (Sid::Srv6(sid), Some(block)) if !block.contains(&sid) => {
                Err(format!("SID {sid} is outside {block}"))
            }
            _ => Ok(()),
        }
    }

    /// Checks for the uses of a SID that the router's validation does not treat as a collision.
    pub fn check_unused(&self, sid: Sid) -> Result<(), String> {
        let node = &self.router.intent().node;
        if sid.srv6().is_some_and(|sid| node.address == sid || node.srv6_source == Some(sid)) {
            return Err(format!("{sid} is this node's address"));
        }
        if sid.label().is_some_and(|label| self.router.kernel_has_label(label)) {
            return Err(format!("label {sid} is in the kernel's MPLS table"));
        }
        self.router
            .php_service(sid)
            .map_or(Ok(()), |service| Err(format!("SID {sid} is also used by {service}")))
    }

    /// Returns `wanted`, with a numeric suffix if an LSP already has that name.
    pub fn free_name(&self, wanted: &str) -> Text {
        let mut name = Text(wanted.into());
        for count in 2.. {
            if self.database.named(&name).is_none() {
                break;
            }
            name = Text(format!("{wanted}-{count}").into());
        }
        name
    }

    pub fn check_room_in(&self, tree: PolicyId) -> Result<(), RequestError> {
        let keys = self.database.lsps_of(tree).flat_map(|(plsp_id, lsp)| lsp.report_keys(plsp_id));
        if keys.count() < MAX_ENTRIES_PER_TREE {
            return Ok(());
        }
        Err(ErrorCode::LSP_LIMIT
            .because(format!("tree {tree} has {MAX_ENTRIES_PER_TREE} paths and segments")))
    }
}
