//! Building the PCRpt entries that describe an LSP.

mod unicast;

use std::hash::{BuildHasher, Hash};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use treesid_pcep::codec::{
    self, Binding, BindingFlags, BindingSid, CandidatePathFlags, CandidatePathId, Instance,
    LeafType, LspFlags, Operational,
};
use treesid_pcep::p2mp::{LspEntry, PolicyAssociation, ReplicationSid};
use treesid_policy::Router;
use treesid_policy::model::{InstanceId, Node, Policy, Segment, Sid};
use treesid_policy::status::{ExplicitPathState, PathStatus};

use crate::database::Database;
use crate::lsp::{Lsp, PathEntry, PceId, PlspId, ReportKey, SegmentEntry};
use crate::settings::OpenSettings;
use crate::sids::sid_to_wire;

/// One entry of a PCRpt. Each session sets the SRP-ID and the D and SYNC flags, which depend on the
/// receiver.
#[derive(Clone)]
pub struct Report {
    pub key: ReportKey,
    pub owner: Option<PceId>,
    /// Whether the report carries the SRP-ID when it goes to the PCE that sent the request.
    pub is_answer: bool,
    pub lsp_entry: LspEntry,
}

#[derive(Clone, Copy)]
pub struct Reporter<'a> {
    pub database: &'a Database,
    pub router: &'a Router,
    pub open_settings: &'a OpenSettings,
}

pub fn operational(state: ExplicitPathState) -> Operational {
    match state {
        ExplicitPathState::Down => Operational::DOWN,
        ExplicitPathState::Ready => Operational::UP,
        ExplicitPathState::InUse => Operational::ACTIVE,
    }
}

pub fn hash(state: impl Hash) -> u64 {
    foldhash::quality::FixedState::default().hash_one(state)
}

impl<'a> Reporter<'a> {
    /// Builds the report for `key`, and records that state as reported. Returns `None` if the entry
    /// no longer exists.
    pub fn report(self, key: ReportKey) -> Option<Report> {
        let lsp = self.database.lsp(key.plsp_id)?;
        let mut report = match key.cc_id {
            None if let Some(unicast) = &lsp.unicast => self.unicast(key.plsp_id, lsp, unicast),
            None => self.path(key, lsp, lsp.path.as_ref()?)?,
            Some(cc_id) => self.segment(key, lsp, lsp.segment(cc_id)?),
        };
        if let Some(policy) = self.policy_of(lsp) {
            report.lsp_entry.leaves = vec![(LeafType::REPLACE, policy.leaves.clone())];
        }
        Some(report)
    }

    /// Returns whether the entry's state differs from the one that was last reported.
    pub fn has_changed(self, key: ReportKey) -> bool {
        let states = || {
            let lsp = self.database.lsp(key.plsp_id)?;
            Some(match key.cc_id {
                None if let Some(unicast) = &lsp.unicast => {
                    (unicast.reported.get(), hash(self.unicast_state(unicast)))
                }
                None => lsp
                    .path
                    .as_ref()
                    .map(|path| (path.reported.get(), hash(self.path_state(lsp, path))))?,
                Some(cc_id) => lsp
                    .segment(cc_id)
                    .map(|entry| (entry.reported.get(), hash(self.segment_state(entry))))?,
            })
        };
        states().is_some_and(|(reported, current)| reported != current)
    }

    fn policy_of(self, lsp: &Lsp) -> Option<&'a Policy> {
        self.router.intent().policies.get(&lsp.tree.tree_id()).filter(|_| lsp.path.is_some())
    }

    fn path_state(self, lsp: &Lsp, entry: &PathEntry) -> Operational {
        let status = self.policy_of(lsp).and_then(|policy| {
            let statuses = self.router.candidate_path_statuses(lsp.tree.tree_id(), policy);
            policy
                .candidate_paths
                .iter()
                .zip(statuses)
                .find_map(|(path, status)| (path.id == entry.id).then_some(status))
        });
        match status {
            Some(PathStatus::Active) => Operational::ACTIVE,
            Some(PathStatus::Standby) => Operational::UP,
            _ => Operational::DOWN,
        }
    }

    /// Returns the operational state of a segment and of each of its paths. A backup is active
    /// while it carries a branch.
    fn segment_state(self, entry: &SegmentEntry) -> (Operational, Vec<Operational>) {
        let (intent, tree) = (self.router.intent(), entry.id.policy);
        let Some(segment) = intent.segments.get(&entry.id) else { return Default::default() };
        let (mut paths, mut has_branch_up) = (vec![Operational::UP; entry.paths.len()], false);
        if segment.branches.iter().all(|branch| branch.backups.is_empty()) {
            let primaries = paths.iter_mut().zip(&entry.paths).filter(|(_, path)| path.is_branch());
            for ((state, _), is_up) in primaries.zip(self.router.branches_up(segment)) {
                has_branch_up |= is_up;
                *state = if is_up { Operational::UP } else { Operational::DOWN };
            }
        } else {
            has_branch_up = self.set_protected_states(entry, segment, &mut paths);
        }
        let state = if !segment.leaf && !has_branch_up {
            Operational::DOWN
        } else if tree.root() == intent.node.address
            && self.router.active_segment(tree.tree_id()) == Some(entry.id)
        {
            Operational::ACTIVE
        } else {
            Operational::UP
        };
        (state, paths)
    }

    /// Sets the state of each path of a segment with backups, and returns whether any branch is up.
    fn set_protected_states(
        self,
        entry: &SegmentEntry,
        segment: &Segment,
        paths: &mut [Operational],
    ) -> bool {
        let mut has_branch_up = false;
        for ((primary, backups), states) in
            entry.protection().into_iter().zip(self.router.path_states(segment))
        {
            has_branch_up |= states.contains(&ExplicitPathState::InUse);
            paths[primary] = if states[0] == ExplicitPathState::Down {
                Operational::DOWN
            } else {
                Operational::UP
            };
            for (backup, &state) in backups
                .into_iter()
                .zip(&states[1..])
                .filter(|(_, state)| **state != ExplicitPathState::Ready)
            {
                paths[backup] = operational(state);
            }
        }
        has_branch_up
    }

    fn path(self, key: ReportKey, lsp: &Lsp, path: &PathEntry) -> Option<Report> {
        let (mut report, state) =
            (base_report(key, lsp, path.instance_id), self.path_state(lsp, path));
        path.reported.set(hash(state));
        let id = CandidatePathId {
            protocol_origin: path.id.protocol_origin,
            flags: if state == Operational::ACTIVE {
                CandidatePathFlags::ACTIVE
            } else {
                CandidatePathFlags::empty()
            },
            originator_asn: path.id.originator.0,
            originator: path.id.originator.1.into(),
            discriminator: path.id.discriminator,
        };
        report.lsp_entry.operational = state;
        report.lsp_entry.bindings.extend(self.policy_of(lsp)?.binding_sid.map(binding));
        report.lsp_entry.candidate_path = Some(PolicyAssociation {
            group: path.group.clone(),
            policy: Some(codec::PolicyId { root: lsp.tree.root(), tree_id: lsp.tree.tree_id().0 }),
            id,
            preference: Some(path.preference),
            policy_name: path.policy_name.clone(),
            path_name: path.name.clone(),
        });
        Some(report)
    }

    fn segment(self, key: ReportKey, lsp: &Lsp, entry: &SegmentEntry) -> Report {
        let (mut report, state) =
            (base_segment_report(key.plsp_id, lsp, entry), self.segment_state(entry));
        entry.reported.set(hash(&state));
        report.lsp_entry.operational = state.0;
        report.lsp_entry.alarm = self.database.alarm(entry.id).cloned();
        let states = state.1.into_iter().chain(std::iter::repeat(Operational::DOWN));
        report
            .lsp_entry
            .paths
            .iter_mut()
            .zip(states)
            .for_each(|(path, state)| path.state.operational = state);
        report
    }
}

fn base_report(key: ReportKey, lsp: &Lsp, instance_id: InstanceId) -> Report {
    let origin = if lsp.is_from_file { LspFlags::empty() } else { LspFlags::CREATE };
    let lsp_entry = LspEntry {
        plsp_id: key.plsp_id,
        flags: LspFlags::ADMINISTRATIVE | origin,
        name: Some(lsp.name.clone()),
        instance: Some(Instance {
            root: lsp.tree.root(),
            tree_id: lsp.tree.tree_id().0,
            instance_id: instance_id.0,
        }),
        ..LspEntry::default()
    };
    Report { key, owner: lsp.control.owner(), is_answer: true, lsp_entry }
}

fn base_segment_report(plsp_id: PlspId, lsp: &Lsp, entry: &SegmentEntry) -> Report {
    let mut report = base_report(ReportKey::segment(plsp_id, entry), lsp, entry.id.instance_id);
    report.lsp_entry.segments = vec![entry.instruction];
    report.lsp_entry.paths = entry.paths.clone();
    report
}

pub fn segment_removed(plsp_id: PlspId, lsp: &Lsp, entry: &SegmentEntry) -> Report {
    let mut report = base_segment_report(plsp_id, lsp, entry);
    report.lsp_entry.flags |= LspFlags::REMOVE;
    report.lsp_entry.paths.iter_mut().for_each(|path| path.state.operational = Operational::DOWN);
    report
}

/// Builds the second report of a make-before-break, which removes the old instance (3.3.4 of the
/// draft).
pub fn instance_removed(plsp_id: PlspId, lsp: &Lsp, instance_id: InstanceId) -> Report {
    let mut report =
        Report { is_answer: false, ..base_report(ReportKey::path(plsp_id), lsp, instance_id) };
    report.lsp_entry.flags |= LspFlags::REMOVE;
    report
}

pub fn lsp_removed(plsp_id: PlspId, lsp: &Lsp, node: &Node) -> Report {
    if let Some(unicast) = &lsp.unicast {
        let mut report = unicast.base_report(plsp_id, lsp, node);
        report.lsp_entry.flags |= LspFlags::REMOVE;
        return report;
    }
    let root: IpAddr = if lsp.tree.root().is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let mut report = Report { is_answer: true, ..instance_removed(plsp_id, lsp, InstanceId(0)) };
    report.lsp_entry.instance = Some(Instance { root, tree_id: 0, instance_id: 0 });
    report
}

pub fn binding(sid: Sid) -> Binding {
    let sid = match sid_to_wire(sid) {
        ReplicationSid::Label(label) => BindingSid::Label(Some(label)),
        ReplicationSid::Srv6(sid) => BindingSid::Srv6(Some(sid)),
    };
    Binding { flags: BindingFlags::empty(), sid }
}

/// Returns the TLV that withdraws a Binding SID (RFC 9604 5).
pub fn withdrawal(sid: Sid) -> Binding {
    Binding { flags: BindingFlags::REMOVE, ..binding(sid) }
}
