//! What the routers say that they have of one policy.

use std::collections::{BTreeMap, BTreeSet};
use std::net::IpAddr;

use treesid_pcep::codec::{self, Binding, BindingFlags, LeafType, LspFlags, Operational, U20};
use treesid_pcep::p2mp::{LspEntry, PolicyAssociation};

use super::forwarding::Forwarding;
use super::record::PathRecord;
use crate::policy::PathSpec;
use crate::sid::Sid;

/// The Protocol-Origin of RFC 9256 2.3.
pub(super) const PCEP_ORIGIN: u8 = 10;

#[derive(Clone, Default)]
pub(super) struct Reported {
    /// The segments are keyed by node and CC-ID.
    pub segments: BTreeMap<(IpAddr, u32), ReportedSegment>,
    /// These are the root's candidate paths, keyed by PLSP-ID.
    pub paths: BTreeMap<U20, ReportedPath>,
    pub leaves: BTreeSet<IpAddr>,
    pub binding_sid: Option<Sid>,
}

#[derive(Clone)]
pub(super) struct ReportedSegment {
    pub plsp_id: U20,
    pub instance_id: u16,
    pub is_delegated: bool,
    pub is_up: bool,
    pub forwarding: Forwarding,
    pub are_branches_up: Vec<bool>,
    pub alarm: Option<String>,
}

#[derive(Clone)]
pub(super) struct ReportedPath {
    pub plsp_id: U20,
    pub name: Vec<u8>,
    pub instance_id: u16,
    pub is_delegated: bool,
    /// A PCE created the path, and not the root's configuration.
    pub is_initiated: bool,
    pub state: Operational,
    pub membership: PolicyAssociation,
}

pub(super) fn text(bytes: &[u8]) -> String {
    String::from_utf8_lossy(bytes).into_owned()
}

impl ReportedPath {
    pub fn preference(&self) -> u32 {
        self.membership.preference.unwrap_or_else(|| PathSpec::default().preference)
    }

    /// Returns whether the path is bound to an instance that works.
    pub fn is_up(&self) -> bool {
        [Operational::UP, Operational::ACTIVE].contains(&self.state)
    }

    pub fn is(&self, path: &PathRecord) -> bool {
        let id = &self.membership.id;
        match &path.name_at_root {
            Some(name) => !self.is_initiated && self.name == *name,
            None => {
                self.is_initiated
                    && (id.protocol_origin, id.discriminator) == (PCEP_ORIGIN, path.id)
            }
        }
    }
}

impl Reported {
    pub fn is_empty(&self) -> bool {
        self.segments.is_empty() && self.paths.is_empty()
    }

    pub fn path(&self, path: &PathRecord) -> Option<&ReportedPath> {
        self.paths.values().find(|seen| seen.is(path))
    }

    pub fn segments_on(&self, node: IpAddr) -> impl Iterator<Item = (u32, &ReportedSegment)> {
        self.segments.range((node, 0)..=(node, u32::MAX)).map(|(&(_, cc_id), seen)| (cc_id, seen))
    }

    /// Lists the discriminator of each path that a PCE made, and the CC-ID of each segment.
    pub fn ids(&self) -> impl Iterator<Item = u32> {
        let paths = self.paths.values().filter(|seen| seen.is_initiated);
        paths
            .map(|seen| seen.membership.id.discriminator)
            .chain(self.segments.keys().map(|&(_, cc_id)| cc_id))
    }

    /// Returns whether no other controller has a path of the policy that a PCE has programmed.
    /// Without any path, the segments tell.
    pub fn is_delegated(&self) -> bool {
        if self.paths.is_empty() && !self.segments.is_empty() {
            return self.segments.values().any(|seen| seen.is_delegated);
        }
        self.paths.values().all(|seen| {
            seen.is_delegated
                || !seen.is_initiated && self.instance(seen.instance_id).next().is_none()
        })
    }

    /// Lists the segments of an instance, each with its node.
    pub fn instance(&self, id: u16) -> impl Iterator<Item = (IpAddr, &ReportedSegment)> {
        let segments = self.segments.iter().filter(move |(_, seen)| seen.instance_id == id);
        segments.map(|(&(node, _), seen)| (node, seen))
    }

    pub fn leaves_of(&self, instance_id: u16) -> impl Iterator<Item = IpAddr> {
        self.instance(instance_id).filter(|(_, seen)| seen.forwarding.is_leaf).map(|(node, _)| node)
    }

    /// Returns whether each working branch of an instance leads to a segment that is reported. A
    /// branch names only a SID, so the SIDs are counted.
    pub fn is_whole(&self, instance_id: u16, root: IpAddr) -> bool {
        let mut unmatched = foldhash::HashMap::<Sid, isize>::default();
        for (node, seen) in self.instance(instance_id) {
            *unmatched.entry(seen.forwarding.sid).or_default() -= isize::from(node != root);
            let branches = seen.forwarding.branches.iter().zip(&seen.are_branches_up);
            let working = branches.filter(|(branch, is_up)| **is_up || !branch.backups.is_empty());
            for &sid in working.filter_map(|(branch, _)| branch.sids.last()) {
                *unmatched.entry(sid).or_default() += 1;
            }
        }
        unmatched.values().all(|&count| count <= 0)
    }

    /// The PLSP-ID of each path and segment on `node`.
    pub fn plsp_ids_on(&self, node: IpAddr, is_root: bool) -> Vec<U20> {
        self.segments_on(node)
            .map(|(_, seen)| seen.plsp_id)
            .chain(self.paths.keys().copied().filter(|_| is_root))
            .collect()
    }

    pub fn sids_on(&self, node: IpAddr, is_root: bool) -> Vec<(IpAddr, Sid)> {
        let of_segments = self.segments_on(node).map(|(_, seen)| seen.forwarding.sid);
        of_segments.chain(self.binding_sid.filter(|_| is_root)).map(|sid| (node, sid)).collect()
    }

    /// Drops what `node` has reported under the PLSP-IDs that pass `is_gone`.
    pub fn forget(&mut self, node: IpAddr, is_root: bool, is_gone: impl Fn(U20) -> bool) {
        self.segments
            .extract_if((node, 0)..=(node, u32::MAX), |_, seen| is_gone(seen.plsp_id))
            .for_each(drop);
        self.paths.retain(|&plsp_id, _| !is_root || !is_gone(plsp_id));
        if self.paths.is_empty() {
            (self.leaves, self.binding_sid) = Default::default();
        }
    }

    pub fn take(&mut self, node: IpAddr, is_root: bool, report: LspEntry) {
        let (plsp_id, instance_id) =
            (report.plsp_id, report.instance.map_or(0, |ids| ids.instance_id));
        if report.flags.contains(LspFlags::REMOVE) {
            return self.take_removal(node, is_root, &report, instance_id);
        }
        let is_delegated = report.flags.contains(LspFlags::DELEGATE);
        if let Some(&instruction) = report.segments.first() {
            let branches = report.paths.iter().filter(|path| path.is_branch());
            let seen = ReportedSegment {
                plsp_id,
                instance_id,
                is_delegated,
                is_up: report.operational != Operational::DOWN,
                forwarding: Forwarding::read(instruction, &report.paths),
                are_branches_up: branches
                    .map(|path| path.state.operational != Operational::DOWN)
                    .collect(),
                alarm: report.alarm,
            };
            self.segments.insert((node, instruction.cc_id), seen);
        } else if let Some(membership) = report.candidate_path.filter(|_| is_root) {
            // Only an LSP's first report need have its name (RFC 8231 7.3.2).
            let name = report
                .name
                .map(|name| name.0)
                .or_else(|| self.paths.remove(&plsp_id).map(|old| old.name));
            let (is_initiated, state) =
                (report.flags.contains(LspFlags::CREATE), report.operational);
            let seen = ReportedPath {
                plsp_id,
                name: name.unwrap_or_default(),
                instance_id,
                is_delegated,
                is_initiated,
                state,
                membership,
            };
            self.paths.insert(plsp_id, seen);
            let mut bindings = report
                .bindings
                .iter()
                .filter(|binding| !binding.flags.contains(BindingFlags::REMOVE));
            self.binding_sid = bindings.find_map(binding_sid);
        }
        if is_root {
            self.take_leaves(report.leaves);
        }
    }

    fn take_leaves(&mut self, lists: Vec<(LeafType, Vec<IpAddr>)>) {
        if lists.iter().any(|(kind, _)| *kind == LeafType::REPLACE) {
            self.leaves.clear();
        }
        for (kind, leaves) in lists {
            match kind {
                LeafType::REMOVE => leaves.iter().for_each(|leaf| _ = self.leaves.remove(leaf)),
                _ => self.leaves.extend(leaves),
            }
        }
    }

    fn take_removal(&mut self, node: IpAddr, is_root: bool, report: &LspEntry, instance_id: u16) {
        // After a make-before-break the root says that the path has left the old instance, which is still there.
        let has_left = is_root
            && instance_id != 0
            && self.paths.get(&report.plsp_id).is_some_and(|path| path.instance_id != instance_id);
        if !report.segments.is_empty() {
            report
                .segments
                .iter()
                .for_each(|instruction| drop(self.segments.remove(&(node, instruction.cc_id))));
        } else if !has_left {
            self.forget(node, is_root, |plsp_id| plsp_id == report.plsp_id);
        }
    }
}

fn binding_sid(binding: &Binding) -> Option<Sid> {
    match &binding.sid {
        codec::BindingSid::Label(label) => label.map(|label| Sid::Label(label.get())),
        codec::BindingSid::LabelStackEntry(entry) => entry.map(|entry| Sid::Label(entry >> 12)),
        codec::BindingSid::Srv6(sid) => sid.map(Sid::Srv6),
        codec::BindingSid::Srv6WithBehavior(sid) => sid.as_ref().map(|sid| Sid::Srv6(sid.sid)),
    }
}
