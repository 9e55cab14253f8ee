//! The file's SR Policies, as LSPs. A path without lists is delegated, and the others are only reported.

use std::collections::BTreeSet;
use std::net::IpAddr;

use treesid_pcep::codec::{
    ForwardClass, MplsSid, Nai, OppositeFlags, OppositePath, PathState, SrHop, Srv6Hop, Subobject,
    Tlv,
};
use treesid_pcep::p2mp::{Path, Rejection, ReplicationSid};
use treesid_policy::model::{Intent, ListClass, SegmentList, Sid, SrPath, SrPolicy, SrPolicyId};

use super::{Unicast, no_tree};
use crate::pcc::lsp::{Control, Lsp, Part, sid_to_wire};
use crate::pcc::transaction::Transaction;

/// RFC 9603 4.3.1.
const OPAQUE_BEHAVIOR: u16 = 0xffff;

fn path_of(list: &SegmentList) -> Path {
    let srv6 = |sid, nai| {
        Subobject::Srv6(Srv6Hop { sid, nai, behavior: OPAQUE_BEHAVIOR, ..Srv6Hop::default() })
    };
    let next_hop = list.way.next_hop.map(|next_hop| {
        let nai = Some(match next_hop.address {
            IpAddr::V4(address) => Nai::NodeV4(address),
            IpAddr::V6(address) => Nai::NodeV6(address),
        });
        if let [Sid::Srv6(_), ..] = list.way.segments[..] {
            srv6(None, nai)
        } else {
            Subobject::Sr(SrHop { nai, ..SrHop::default() })
        }
    });
    let sids = list.way.segments.iter().map(|&sid| match sid_to_wire(sid) {
        ReplicationSid::Label(label) => {
            Subobject::Sr(SrHop { sid: Some(MplsSid::Label(label)), ..SrHop::default() })
        }
        ReplicationSid::Srv6(sid) => srv6(Some(sid), None),
    });
    let class = list.class.map(|(ListClass::Forwarding(class) | ListClass::OfTc(class))| {
        ForwardClass { class, is_mpls_tc: false }
    });
    let opposites = list.opposites.iter().map(|opposite| {
        let mut flags = OppositeFlags::empty();
        flags.set(OppositeFlags::NODE_CO_ROUTED, opposite.is_node_co_routed);
        flags.set(OppositeFlags::LINK_CO_ROUTED, opposite.is_link_co_routed);
        Tlv::OppositePath(OppositePath { flags, path_id: opposite.id })
    });
    let tlvs = [
        (list.weight != 1).then_some(Tlv::Weight(list.weight)),
        list.way.policy.map(|id| Tlv::Color(id.color)),
        class.map(Tlv::ForwardClass),
    ];
    Path {
        id: list.id,
        state: PathState { reverse: list.is_reverse, ..PathState::default() },
        tlvs: tlvs.into_iter().flatten().chain(opposites).collect(),
        hops: next_hop.into_iter().chain(sids).map(Into::into).collect(),
        ..Path::default()
    }
}

impl Transaction<'_> {
    pub fn follow_sr_policies(&mut self, file: &Intent) -> Result<(), (SrPolicyId, Rejection)> {
        let ids: BTreeSet<_> =
            self.database.sr_policies().chain(file.sr_policies.keys().copied()).collect();
        for id in ids {
            let policy = file.sr_policies.get(&id);
            let paths = || policy.into_iter().flat_map(|policy| &policy.candidate_paths);
            // A path that changes between delegated and not is a new one.
            let is_wanted = |lsp: &Lsp, unicast: &Unicast| {
                paths().any(|path| {
                    path.id == unicast.path.id
                        && path.lists.is_empty() != (lsp.control == Control::Local)
                })
            };
            let gone = self
                .database
                .unicast_paths_of(id)
                .filter(|(_, lsp, unicast)| lsp.is_from_file && !is_wanted(lsp, unicast));
            gone.map(|(plsp_id, ..)| plsp_id)
                .collect::<Vec<_>>()
                .into_iter()
                .for_each(|plsp_id| self.remove_lsp(plsp_id));
            policy
                .into_iter()
                .try_for_each(|policy| {
                    paths().try_for_each(|path| self.follow_sr_path(id, policy, path))
                })
                .map_err(|rejection| (id, rejection))?;
        }
        Ok(())
    }

    fn follow_sr_path(
        &mut self,
        id: SrPolicyId,
        policy: &SrPolicy,
        path: &SrPath,
    ) -> Result<(), Rejection> {
        let found = self
            .database
            .unicast_paths_of(id)
            .find(|(_, lsp, unicast)| lsp.is_from_file && unicast.path.id == path.id);
        let (plsp_id, mut lsp) = match found {
            Some((plsp_id, lsp, _)) => (plsp_id, lsp.clone()),
            None => {
                let name = self.free_name(&format!(
                    "color-{}-{}-path-{}",
                    id.color, id.endpoint, path.id.discriminator
                ));
                let control =
                    if path.lists.is_empty() { Control::orphan(self.now) } else { Control::Local };
                (
                    self.free_plsp_id()?,
                    Lsp {
                        name,
                        tree: no_tree(),
                        is_from_file: true,
                        control,
                        path: None,
                        segments: Vec::new(),
                        unicast: None,
                    },
                )
            }
        };
        let mut new =
            lsp.unicast.as_deref().cloned().unwrap_or_else(|| Unicast::new(id, path.clone()));
        (new.policy_name, new.binding_sid) = (policy.name.clone(), policy.binding_sid);
        if path.lists.is_empty() {
            new.path = SrPath { lists: new.path.lists, ..path.clone() };
        } else {
            (new.path, new.paths) = (path.clone(), path.lists.iter().map(path_of).collect());
        }
        let is_same = |old: &Unicast| {
            (&old.path, &old.policy_name, old.binding_sid)
                == (&new.path, &new.policy_name, new.binding_sid)
        };
        if !lsp.unicast.as_deref().is_some_and(is_same) {
            lsp.unicast = Some(new.into());
            self.database.set_lsp(plsp_id, Some(lsp));
            self.effects.stale.push(Part::path(plsp_id));
        }
        Ok(())
    }
}
