//! Building the PCRpt entries that describe a point-to-point candidate path.

use treesid_pcep::codec::{
    CandidatePathFlags, CandidatePathId, EndPoints, LspFlags, Operational, Text,
};
use treesid_pcep::p2mp::{LspEntry, PolicyAssociation, SrPolicyName};
use treesid_policy::model::{Node, Sid};
use treesid_policy::status::PathStatus;

use super::{Report, Reporter, binding, hash, operational};
use crate::lsp::{Lsp, PlspId, ReportKey, Unicast, address_like};

impl Reporter<'_> {
    /// Returns the path's state, the state of each of its segment lists, and its policy's Binding
    /// SID.
    pub fn unicast_state(self, unicast: &Unicast) -> (Operational, Vec<Operational>, Option<Sid>) {
        let Some(policy) = self.router.intent().sr_policies.get(&unicast.policy) else {
            return Default::default();
        };
        let mut statuses = policy.candidate_paths.iter().zip(self.router.sr_path_statuses(policy));
        let Some((_, status)) = statuses.find(|(path, _)| path.id == unicast.path.id) else {
            return Default::default();
        };
        let state = match status.status {
            PathStatus::Active => Operational::ACTIVE,
            PathStatus::Standby => Operational::UP,
            PathStatus::Invalid(_) => Operational::DOWN,
        };
        (
            state,
            status.lists.iter().map(|list| operational(list.state)).collect(),
            policy.binding_sid,
        )
    }

    pub fn unicast(self, plsp_id: PlspId, lsp: &Lsp, unicast: &Unicast) -> Report {
        let (mut report, state) = (
            unicast.base_report(plsp_id, lsp, &self.router.intent().node),
            self.unicast_state(unicast),
        );
        unicast.reported.set(hash(&state));
        let lsp_entry = &mut report.lsp_entry;
        (lsp_entry.operational, lsp_entry.multipath) =
            (state.0, unicast.own_multipath(self.open_settings));
        lsp_entry.paths = unicast.paths.clone();
        lsp_entry
            .paths
            .iter_mut()
            .zip(state.1)
            .for_each(|(path, state)| path.state.operational = state);
        lsp_entry.bindings.extend(state.2.map(binding));
        report
    }
}

impl Unicast {
    pub fn base_report(&self, plsp_id: PlspId, lsp: &Lsp, node: &Node) -> Report {
        let headend = self.headend.unwrap_or(node.address);
        let (source, destination) = self.end_points.unwrap_or((headend, self.policy.endpoint));
        // A PCE may leave the source for this node to choose (RFC 8281 5.3).
        let is_usable = !source.is_unspecified() && source.is_ipv4() == destination.is_ipv4();
        let source =
            if is_usable { source } else { address_like(node, destination).unwrap_or(source) };
        let (name, id) = (
            SrPolicyName { color: self.policy.color, endpoint: self.policy.endpoint },
            self.path.id,
        );
        let text = |name: &Option<String>| name.clone().map(|name| Text(name.into()));
        let association = PolicyAssociation {
            group: name.group(headend),
            policy: None,
            id: CandidatePathId {
                protocol_origin: id.protocol_origin,
                flags: CandidatePathFlags::empty(),
                originator_asn: id.originator.0,
                originator: id.originator.1.into(),
                discriminator: id.discriminator,
            },
            preference: Some(self.path.preference),
            policy_name: text(&self.policy_name),
            path_name: text(&self.path.name),
        };
        let lsp_entry = LspEntry {
            plsp_id,
            flags: LspFlags::ADMINISTRATIVE
                | if lsp.is_from_file { LspFlags::empty() } else { LspFlags::CREATE },
            name: Some(lsp.name.clone()),
            sr_policy: Some(name),
            end_points: Some(EndPoints { source, destination }),
            color: Some(name.color),
            setup_type: Some(self.setup_type()),
            candidate_path: Some(association),
            bidirectional: self.bidirectional.clone(),
            ..LspEntry::default()
        };
        Report {
            key: ReportKey::path(plsp_id),
            owner: lsp.control.owner(),
            is_answer: true,
            lsp_entry,
        }
    }
}
