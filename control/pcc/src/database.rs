//! The LSP database (RFC 8231 2). Every edit can be rolled back until it is committed.

use std::collections::hash_map::Entry;
use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;
use std::rc::Rc;

use foldhash::HashMap;
use smallvec::SmallVec;
use treesid_pcep::codec::Text;
use treesid_policy::model::{PolicyId, SegmentId, Sid, SrPolicyId, TreeId};

use crate::lsp::{Control, Lsp, PathEntry, PlspId, ReportKey, SegmentEntry, Unicast};

/// The positions at which the searches for free identifiers resume, so that no identifier is reused
/// soon. The state file uses these field names.
#[derive(Clone, Copy, Debug, Default, serde::Serialize, serde::Deserialize)]
pub struct AllocatorState {
    pub plsp_id: u32,
    pub tree_id: u32,
    pub label: u32,
    pub srv6_function: u32,
    pub sequence: u64,
}

/// What the PCEs have programmed, counted against `segment_limit` and `branch_limit`.
#[derive(Clone, Copy, Debug, Default)]
pub struct Usage {
    pub segments: usize,
    /// The number of branches, plus the leaves that PCEs have given.
    pub branches: usize,
}

/// What the PCEs have given a policy of this node, beside its LSPs.
#[derive(Clone, Debug, Default)]
pub struct PolicyEntry {
    pub pce_leaves: Rc<BTreeSet<IpAddr>>,
    pub pce_binding: Option<Sid>,
}

enum Undo {
    Lsp(PlspId, Option<Box<Lsp>>),
    Policy(TreeId, Option<PolicyEntry>),
}

/// A state of the database that [`Database::roll_back`] can return to, until the next commit.
#[derive(Clone, Copy)]
pub struct Savepoint {
    edits: usize,
    allocator: AllocatorState,
}

#[derive(Default)]
pub struct Database {
    pub allocator: AllocatorState,
    /// PLSP-IDs ascend, which leaves the map's nodes half empty. So they hold only pointers.
    lsps: BTreeMap<PlspId, Box<Lsp>>,
    policies: BTreeMap<TreeId, PolicyEntry>,
    names: HashMap<Text, PlspId>,
    /// The LSPs of each tree, in ascending order.
    by_tree: HashMap<PolicyId, SmallVec<[PlspId; 4]>>,
    by_sr_policy: BTreeSet<(SrPolicyId, PlspId)>,
    orphans: BTreeSet<PlspId>,
    usage: Usage,
    /// Why segments are losing packets. This is neither rolled back nor saved.
    alarms: BTreeMap<SegmentId, String>,
    journal: Vec<Undo>,
    /// The LSPs and policies that have been edited since the last save.
    unsaved: (BTreeSet<PlspId>, BTreeSet<TreeId>),
}

impl Database {
    pub fn lsp(&self, plsp_id: PlspId) -> Option<&Lsp> {
        self.lsps.get(&plsp_id).map(Box::as_ref)
    }

    pub fn lsps(&self) -> impl ExactSizeIterator<Item = (PlspId, &Lsp)> {
        self.lsps.iter().map(|(plsp_id, lsp)| (*plsp_id, &**lsp))
    }

    pub fn orphans(&self) -> impl Iterator<Item = (PlspId, &Lsp)> {
        self.orphans.iter().map(|plsp_id| (*plsp_id, &*self.lsps[plsp_id]))
    }

    pub fn named(&self, name: &Text) -> Option<PlspId> {
        self.names.get(name).copied()
    }

    pub fn usage(&self) -> Usage {
        self.usage
    }

    pub fn lsps_of(&self, tree: PolicyId) -> impl Iterator<Item = (PlspId, &Lsp)> {
        let plsp_ids = self.by_tree.get(&tree).into_iter().flatten();
        plsp_ids.map(|plsp_id| (*plsp_id, &*self.lsps[plsp_id]))
    }

    pub fn paths_of(&self, tree: PolicyId) -> impl Iterator<Item = (PlspId, &Lsp, &PathEntry)> {
        self.lsps_of(tree).filter_map(|(plsp_id, lsp)| Some((plsp_id, lsp, lsp.path.as_deref()?)))
    }

    pub fn segments_of(&self, tree: PolicyId) -> impl Iterator<Item = (PlspId, &Rc<SegmentEntry>)> {
        self.lsps_of(tree)
            .flat_map(|(plsp_id, lsp)| lsp.segments.iter().map(move |entry| (plsp_id, entry)))
    }

    pub fn unicast_paths_of(
        &self,
        policy: SrPolicyId,
    ) -> impl Iterator<Item = (PlspId, &Lsp, &Unicast)> {
        let entries = self
            .by_sr_policy
            .range((policy, PlspId::ZERO)..)
            .take_while(move |(found, _)| *found == policy);
        entries.filter_map(|(_, plsp_id)| {
            Some((*plsp_id, &*self.lsps[plsp_id], self.lsps[plsp_id].unicast.as_deref()?))
        })
    }

    pub fn sr_policies(&self) -> impl Iterator<Item = SrPolicyId> {
        self.by_sr_policy.iter().map(|(policy, _)| *policy)
    }

    /// Returns the segment and its LSP, or `None` if no PCE has downloaded it.
    pub fn segment_entry(&self, id: SegmentId) -> Option<(PlspId, &Rc<SegmentEntry>)> {
        self.segments_of(id.policy).find(|(_, entry)| entry.id == id)
    }

    pub fn alarm(&self, id: SegmentId) -> Option<&String> {
        self.alarms.get(&id)
    }

    pub fn set_alarm(&mut self, id: SegmentId, text: Option<&str>) {
        match text {
            Some(text) => self.alarms.insert(id, text.into()),
            None => self.alarms.remove(&id),
        };
    }

    /// Returns the key that follows `last` in a state synchronization.
    pub fn report_key_after(&self, last: ReportKey) -> Option<ReportKey> {
        self.lsps
            .range(last.plsp_id..)
            .flat_map(|(plsp_id, lsp)| lsp.report_keys(*plsp_id))
            .find(|key| *key > last)
    }

    pub fn policy_entry(&self, tree_id: TreeId) -> Option<&PolicyEntry> {
        self.policies.get(&tree_id)
    }

    pub fn policy_tree_ids(&self) -> impl Iterator<Item = TreeId> {
        self.policies.keys().copied()
    }

    pub fn set_lsp(&mut self, plsp_id: PlspId, lsp: Option<Lsp>) {
        self.unsaved.0.insert(plsp_id);
        let old = self.replace_lsp(plsp_id, lsp.map(Box::new));
        self.journal.push(Undo::Lsp(plsp_id, old));
    }

    pub fn edit_lsp(&mut self, plsp_id: PlspId, edit: impl FnOnce(&mut Lsp)) {
        if let Some(mut lsp) = self.lsp(plsp_id).cloned() {
            edit(&mut lsp);
            self.set_lsp(plsp_id, Some(lsp));
        }
    }

    /// Sets who controls an LSP. This edit cannot be rolled back, and is not saved.
    pub fn set_control(&mut self, plsp_id: PlspId, control: Control) {
        let lsp = self.lsp(plsp_id).cloned().map(|lsp| Box::new(Lsp { control, ..lsp }));
        self.replace_lsp(plsp_id, lsp);
    }

    pub fn take_unsaved(&mut self) -> (BTreeSet<PlspId>, BTreeSet<TreeId>) {
        std::mem::take(&mut self.unsaved)
    }

    pub fn mark_all_unsaved(&mut self) {
        self.unsaved = (self.lsps.keys().copied().collect(), self.policy_tree_ids().collect());
    }

    pub fn set_policy_entry(&mut self, tree_id: TreeId, policy_entry: Option<PolicyEntry>) {
        self.unsaved.1.insert(tree_id);
        let old = self.replace_policy_entry(tree_id, policy_entry);
        self.journal.push(Undo::Policy(tree_id, old));
    }

    pub fn edit_policy_entry(&mut self, tree_id: TreeId, edit: impl FnOnce(&mut PolicyEntry)) {
        let mut policy_entry = self.policy_entry(tree_id).cloned().unwrap_or_default();
        edit(&mut policy_entry);
        self.set_policy_entry(tree_id, Some(policy_entry));
    }

    pub fn savepoint(&self) -> Savepoint {
        Savepoint { edits: self.journal.len(), allocator: self.allocator }
    }

    /// Returns the SR P2MP Policies whose paths or entries have been edited since `savepoint`.
    pub fn policies_edited_since(&self, savepoint: Savepoint) -> BTreeSet<TreeId> {
        let tree_of = |undo: &Undo| match undo {
            Undo::Policy(tree_id, _) => Some(*tree_id),
            Undo::Lsp(plsp_id, old) => {
                let mut versions = old.as_deref().into_iter().chain(self.lsp(*plsp_id));
                versions.find(|lsp| lsp.path.is_some()).map(|lsp| lsp.tree.tree_id())
            }
        };
        self.journal[savepoint.edits..].iter().filter_map(tree_of).collect()
    }

    pub fn sr_policies_edited_since(&self, savepoint: Savepoint) -> BTreeSet<SrPolicyId> {
        let policy_of = |undo: &Undo| {
            let Undo::Lsp(plsp_id, old) = undo else { return None };
            Some(old.as_deref().or(self.lsp(*plsp_id))?.unicast.as_ref()?.policy)
        };
        self.journal[savepoint.edits..].iter().filter_map(policy_of).collect()
    }

    pub fn roll_back(&mut self, savepoint: Savepoint) {
        self.allocator = savepoint.allocator;
        for undo in self.journal.split_off(savepoint.edits).into_iter().rev() {
            match undo {
                Undo::Lsp(plsp_id, lsp) => drop(self.replace_lsp(plsp_id, lsp)),
                Undo::Policy(tree_id, policy_entry) => {
                    drop(self.replace_policy_entry(tree_id, policy_entry))
                }
            }
        }
    }

    pub fn commit(&mut self) {
        self.journal = Vec::new();
    }

    fn replace_lsp(&mut self, plsp_id: PlspId, lsp: Option<Box<Lsp>>) -> Option<Box<Lsp>> {
        let unicast_of = |lsp: &Lsp| {
            lsp.unicast.as_ref().filter(|_| lsp.is_programmed()).map(|unicast| unicast.paths.len())
        };
        let segments_of = |lsp: &Lsp| lsp.segments.len() + usize::from(unicast_of(lsp).is_some());
        let branches_of = |lsp: &Lsp| {
            lsp.segments.iter().map(|entry| entry.paths.len()).chain(unicast_of(lsp)).sum::<usize>()
        };
        let old = self.lsps.remove(&plsp_id);
        if let Some(old) = &old {
            self.names.remove(&old.name);
            match &old.unicast {
                Some(unicast) => drop(self.by_sr_policy.remove(&(unicast.policy, plsp_id))),
                None => self.leave_tree(old.tree, plsp_id),
            }
            self.orphans.remove(&plsp_id);
            self.usage.segments -= segments_of(old);
            self.usage.branches -= branches_of(old);
        }
        if let Some(lsp) = lsp {
            self.names.insert(lsp.name.clone(), plsp_id);
            match &lsp.unicast {
                Some(unicast) => drop(self.by_sr_policy.insert((unicast.policy, plsp_id))),
                None => self.join_tree(lsp.tree, plsp_id),
            }
            self.orphans.extend(matches!(lsp.control, Control::Orphan { .. }).then_some(plsp_id));
            self.usage.segments += segments_of(&lsp);
            self.usage.branches += branches_of(&lsp);
            self.lsps.insert(plsp_id, lsp);
        }
        old
    }

    fn join_tree(&mut self, tree: PolicyId, plsp_id: PlspId) {
        let lsps = self.by_tree.entry(tree).or_default();
        lsps.insert(lsps.partition_point(|other| *other < plsp_id), plsp_id);
    }

    fn leave_tree(&mut self, tree: PolicyId, plsp_id: PlspId) {
        if let Entry::Occupied(mut lsps) = self.by_tree.entry(tree) {
            lsps.get_mut().retain(|other| *other != plsp_id);
            if lsps.get().is_empty() {
                lsps.remove();
            }
        }
    }

    fn replace_policy_entry(
        &mut self,
        tree_id: TreeId,
        policy_entry: Option<PolicyEntry>,
    ) -> Option<PolicyEntry> {
        let leaves_of = |policy_entry: &Option<PolicyEntry>| {
            policy_entry.as_ref().map_or(0, |policy_entry| policy_entry.pce_leaves.len())
        };
        let old = self.policies.remove(&tree_id);
        self.usage.branches = self.usage.branches + leaves_of(&policy_entry) - leaves_of(&old);
        self.policies.extend(policy_entry.map(|policy_entry| (tree_id, policy_entry)));
        old
    }
}
