//! Edits to the database, and what they mean for the router and for the PCEs.

use std::net::IpAddr;
use std::rc::Rc;
use std::time::Instant;

use treesid_policy::Router;
use treesid_policy::model::{Change, Key, PolicyId, Sid, TreeId};
use treesid_policy::ownership::{self, Owner, Parts, PolicyPart};

use crate::database::{Database, PolicyEntry, Savepoint};
use crate::lsp::{Control, PlspId, ReportKey, SegmentEntry};
use crate::parts::{policy_part, sr_policy_part};
use crate::report::{self, Report, Reporter};
use crate::settings::PcepSettings;

/// A set of edits to the database. Rolling back to `savepoint` undoes them.
pub struct Transaction<'a> {
    pub database: &'a mut Database,
    pub router: &'a Router,
    pub settings: &'a PcepSettings,
    /// The address that this node will have once the transaction is committed.
    pub root: IpAddr,
    pub now: Instant,
    pub effects: Effects,
    pub savepoint: Savepoint,
}

/// What a transaction changes in the router, and what it must report to the PCEs.
#[derive(Default)]
pub struct Effects {
    /// The segments that are set or removed. [`Transaction::finish`] moves them into `intent`.
    pub changes: Vec<Change>,
    /// The transaction to submit to the router. When the PCC reconciles with another owner's edits,
    /// it starts with those.
    pub intent: ownership::Transaction,
    /// The reports to send immediately, in this order.
    pub reports: Vec<PendingReport>,
    /// The entries to report when a session has room. Each is reported once, with its state at that
    /// time.
    pub stale: Vec<ReportKey>,
    /// The Binding SIDs that policies have lost.
    withdrawn: foldhash::HashMap<Key, Sid>,
}

/// A report that waits until the router has accepted the transaction.
pub enum PendingReport {
    /// This reports the subject of a request, and carries the request's SRP-ID.
    Answer(ReportKey),
    /// This reports an entry that changed as a side effect, and carries no SRP-ID.
    Unsolicited(ReportKey),
    Removal(Box<Report>),
}

impl<'a> Transaction<'a> {
    pub fn new(
        database: &'a mut Database,
        router: &'a Router,
        settings: &'a PcepSettings,
        now: Instant,
    ) -> Self {
        let (root, savepoint) = (router.intent().node.address, database.savepoint());
        Self { database, router, settings, root, now, effects: Effects::default(), savepoint }
    }

    pub fn own_tree(&self, tree_id: TreeId) -> PolicyId {
        PolicyId::new(self.root, tree_id)
    }

    /// Returns what the file and the other owners give a policy of this node.
    pub fn local_policy(&self, tree_id: TreeId) -> Parts<PolicyPart> {
        self.router.policy_parts(tree_id, &self.effects.intent).without(Owner::Pce)
    }

    pub fn report_keys_of(&self, plsp_id: PlspId) -> Vec<ReportKey> {
        self.database.lsp(plsp_id).into_iter().flat_map(|lsp| lsp.report_keys(plsp_id)).collect()
    }

    /// Removes an LSP with all its segments. A single report announces that, with identifiers of
    /// zero (section 5 of the draft).
    pub fn remove_lsp(&mut self, plsp_id: PlspId) {
        let Some(lsp) = self.database.lsp(plsp_id).cloned() else { return };
        self.database.set_lsp(plsp_id, None);
        lsp.segments.iter().for_each(|entry| self.uninstall(entry));
        let report = report::lsp_removed(plsp_id, &lsp, &self.router.intent().node);
        self.effects.reports.push(PendingReport::Removal(report.into()));
    }

    /// Removes a segment, and also its LSP if that has no other segment and no path.
    pub fn remove_segment(&mut self, plsp_id: PlspId, entry: &SegmentEntry) {
        let Some(mut lsp) = self.database.lsp(plsp_id).cloned() else { return };
        lsp.segments.retain(|other| other.id != entry.id);
        self.effects
            .reports
            .push(PendingReport::Removal(report::segment_removed(plsp_id, &lsp, entry).into()));
        self.database
            .set_lsp(plsp_id, Some(lsp).filter(|lsp| lsp.report_keys(plsp_id).next().is_some()));
        self.uninstall(entry);
    }

    /// Removes a segment from the router and unbinds any path that was bound to it. Otherwise a
    /// later segment with the same CC-ID would take the traffic.
    fn uninstall(&mut self, entry: &SegmentEntry) {
        self.effects.changes.push(Change::Segment(entry.id, None));
        let bound = self
            .database
            .paths_of(entry.id.policy)
            .find(|(.., path)| path.bound == Some(entry.instruction.cc_id));
        if let Some(plsp_id) = bound.map(|(plsp_id, ..)| plsp_id) {
            self.database
                .edit_lsp(plsp_id, |lsp| lsp.path.iter_mut().for_each(|path| path.bound = None));
            self.effects.stale.push(ReportKey::path(plsp_id));
        }
    }

    /// Clears the segment lists that a PCE has given a delegated path of the file.
    pub fn empty_unicast_path(&mut self, plsp_id: PlspId) {
        self.database.edit_lsp(plsp_id, |lsp| {
            for unicast in lsp.unicast.iter_mut().map(Rc::make_mut) {
                (unicast.path.lists, unicast.paths, unicast.bidirectional) = Default::default();
            }
        });
    }

    /// Adds the segments, and the PCEs' part of each edited policy, to the router's transaction.
    pub fn finish(mut self) -> Effects {
        for change in std::mem::take(&mut self.effects.changes) {
            self.effects.intent.push(Owner::Pce, change);
        }
        for tree_id in self.database.policies_edited_since(self.savepoint) {
            let tree = self.own_tree(tree_id);
            self.prune_policy_entry(tree);
            self.effects.intent.set_policy(Owner::Pce, tree_id, policy_part(self.database, tree));
            self.report_policy_change(tree);
        }
        for id in self.database.sr_policies_edited_since(self.savepoint) {
            self.effects.intent.set_sr_policy(Owner::Pce, id, sr_policy_part(self.database, id));
            let old = self.router.intent().sr_policies.get(&id).and_then(|old| old.binding_sid);
            let lost = old.filter(|&sid| {
                let new = self.router.sr_policy_parts(id, &self.effects.intent).merge();
                new.is_some_and(|new| new.binding_sid != Some(sid))
            });
            self.effects.withdrawn.extend(lost.map(|sid| (Key::SrPolicy(id), sid)));
        }
        self.effects
    }

    /// Reports a policy's paths again if its Binding SID or leaves have changed, since every path's
    /// report carries both.
    fn report_policy_change(&mut self, tree: PolicyId) {
        let Some(old) = self.router.intent().policies.get(&tree.tree_id()) else { return };
        let new = self.router.policy_parts(tree.tree_id(), &self.effects.intent);
        let is_answered = |key: &ReportKey| matches!(self.effects.reports.first(), Some(PendingReport::Answer(answer)) if answer == key);
        let paths = self.database.paths_of(tree).map(|(plsp_id, ..)| ReportKey::path(plsp_id));
        let others: Vec<_> = paths.filter(|key| !is_answered(key)).collect();
        if new.define_policy() && old.binding_sid != new.binding_sid() {
            let key = Key::Policy(tree.tree_id());
            self.effects.withdrawn.extend(old.binding_sid.map(|sid| (key, sid)));
            self.effects.reports.extend(others.into_iter().map(PendingReport::Unsolicited));
        } else if !others.is_empty() && old.leaves != new.leaves() {
            self.effects.stale.extend(others);
        }
    }

    /// Drops the leaves and the Binding SID that no PCE has a path left to manage.
    fn prune_policy_entry(&mut self, tree: PolicyId) {
        if self.database.paths_of(tree).any(|(_, lsp, _)| lsp.control != Control::Local) {
            // A PCE can remove its leaves only through a path that it created.
            if self.database.paths_of(tree).all(|(_, lsp, _)| lsp.is_from_file)
                && self
                    .database
                    .policy_entry(tree.tree_id())
                    .is_some_and(|policy_entry| !policy_entry.pce_leaves.is_empty())
            {
                self.database.edit_policy_entry(tree.tree_id(), |policy_entry| {
                    policy_entry.pce_leaves = Rc::default()
                });
            }
            return;
        }
        let is_local = self.local_policy(tree.tree_id()).define_policy();
        self.database.set_policy_entry(tree.tree_id(), is_local.then(PolicyEntry::default));
    }
}

impl Effects {
    /// Builds the pending reports. The router must already have accepted the changes.
    pub fn take_reports(&mut self, reporter: Reporter) -> Vec<Report> {
        let current = |key: ReportKey, is_answer| {
            let lsp = reporter.database.lsp(key.plsp_id)?;
            let policy = lsp
                .unicast
                .as_ref()
                .map_or(Key::Policy(lsp.tree.tree_id()), |unicast| Key::SrPolicy(unicast.policy));
            let mut report = Report { is_answer, ..reporter.report(key)? };
            let withdrawn = self.withdrawn.get(&policy).filter(|_| key.cc_id.is_none());
            report.lsp_entry.bindings.splice(..0, withdrawn.copied().map(report::withdrawal));
            Some(report)
        };
        let report = |pending| match pending {
            PendingReport::Answer(key) => current(key, true),
            PendingReport::Unsolicited(key) => current(key, false),
            PendingReport::Removal(report) => Some(*report),
        };
        // A report is large, and waits with the rest of its batch, so the list gets no spare room.
        let mut reports = Vec::with_capacity(self.reports.len());
        reports.extend(self.reports.drain(..).filter_map(report));
        reports
    }
}
