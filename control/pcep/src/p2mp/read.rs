//! From objects to an [`LspEntry`].

use std::net::IpAddr;

use super::sr_policy::BIDIRECTIONAL_ASSOCIATIONS;
use super::{
    Group, Instruction, LspEntry, Path, PolicyAssociation, ReplicationSid, RequestError,
    SR_POLICY_ASSOCIATION, SrPolicyName, bounded_alarm,
};
use crate::codec::{
    Association, AssociationFlags, Body, Cci, CciFlags, CodePoints, EndPoints, ErrorCode, Instance,
    Leaves, Lsp, LspFlags, MessageType, MplsSid, Nai, Object, PathAttributes, PolicyId, Role,
    SetupType, SrHop, Srp, SrpFlags, StatefulFlags, Subobject, Tlv,
};
use crate::session::{Capabilities, Item};

/// Longer names and identifiers would only be a way to use up the receiver's memory.
const MAX_NAME_LEN: usize = 255;

impl LspEntry {
    /// Interprets an item that a session has received. `agreed` is that session's
    /// [`agreed`](crate::session::Session::agreed).
    ///
    /// It fails if the objects are inconsistent or unsupported, or need a capability that was not
    /// agreed. The caller should then pass the code to
    /// [`Session::send_error`](crate::session::Session::send_error).
    pub fn read(
        item: Item,
        agreed: &Capabilities,
        codes: &CodePoints,
    ) -> Result<Self, RequestError> {
        let Item { kind, srp, lsp, objects } = item;
        let mut entry = Self::default();
        entry.read_lsp(lsp)?;
        srp.map(|srp| entry.read_srp(srp)).transpose()?;
        let mut bodies = objects.into_iter().map(|object| object.body).peekable();
        while let Some(body) = bodies.next() {
            match body {
                Body::AssociationV4(Association { association_type, .. })
                | Body::AssociationV6(Association { association_type, .. })
                    if BIDIRECTIONAL_ASSOCIATIONS.contains(&association_type) =>
                {
                    entry.keep_bidirectional(body, codes)?
                }
                Body::AssociationV4(group) => entry.read_association(group, codes)?,
                Body::AssociationV6(group) => entry.read_association(group, codes)?,
                Body::EndPointsV4(ends) => entry.set_ends(ends.source, ends.destination),
                Body::EndPointsV6(ends) => entry.set_ends(ends.source, ends.destination),
                Body::LeavesV4(leaves) => entry.read_leaves(leaves)?,
                Body::LeavesV6(leaves) => entry.read_leaves(leaves)?,
                Body::Cci(cci) => entry.read_cci(cci, agreed)?,
                Body::ExplicitRoute(hops) => entry.paths.push(Path { hops, ..Path::default() }),
                Body::PathAttributes(attributes) => {
                    let route = bodies.next_if(|body| {
                        matches!(body, Body::ExplicitRoute(_) | Body::RecordedRoute(_))
                    });
                    entry.read_path(attributes, route, bodies.peek().is_none())?;
                }
                // Skipping it would silently lose a branch.
                Body::SecondaryExplicitRoute(_) => {
                    return Err(ErrorCode::UNSUPPORTED_CLASS
                        .because("each branch needs an ERO, not a SERO"));
                }
                _ => {}
            }
        }
        entry.check_agreed(kind, agreed).map(|()| entry)
    }

    /// Returns whether the entry is about a tree, and not about a point-to-point LSP or the end of
    /// a synchronization.
    pub fn is_p2mp(&self) -> bool {
        self.flags.contains(LspFlags::P2MP)
            || self.instance.is_some()
            || self.candidate_path.is_some() && self.sr_policy.is_none()
            || !self.segments.is_empty()
    }

    fn check_agreed(&self, kind: MessageType, agreed: &Capabilities) -> Result<(), RequestError> {
        let (flag, error) = match kind {
            MessageType::REPORT => (StatefulFlags::P2MP, ErrorCode::P2MP_REPORT_NOT_AGREED),
            MessageType::UPDATE => (StatefulFlags::P2MP_UPDATE, ErrorCode::P2MP_UPDATE_NOT_AGREED),
            _ => (StatefulFlags::P2MP_INSTANTIATION, ErrorCode::P2MP_INITIATE_NOT_AGREED),
        };
        if self.sr_policy.is_some() && !agreed.has_sr_policies() {
            return Err(ErrorCode::UNSUPPORTED_ASSOCIATION
                .because("the Open did not list association type 6"));
        }
        if self.is_p2mp() && !(agreed.has_tree_reports() && agreed.has(flag)) {
            return Err(
                error.because("the Open lacked the SR P2MP capability, or a stateful P2MP flag")
            );
        }
        Ok(())
    }

    fn set_ends<A: Into<IpAddr>>(&mut self, source: A, destination: A) {
        self.end_points =
            Some(EndPoints { source: source.into(), destination: destination.into() });
    }

    fn keep_bidirectional(
        &mut self,
        association: Body,
        codes: &CodePoints,
    ) -> Result<(), RequestError> {
        if !self.bidirectional.is_empty()
            || Object::from(association.clone()).encoded_len(codes) > MAX_NAME_LEN
        {
            return Err(ErrorCode::CANNOT_JOIN
                .because("an LSP has one bidirectional association, and that a short one"));
        }
        self.bidirectional.push(association);
        Ok(())
    }

    fn read_srp(&mut self, Srp { flags, id, tlvs }: Srp) -> Result<(), RequestError> {
        self.srp_id = Some(id);
        if flags.contains(SrpFlags::REMOVE) {
            self.flags |= LspFlags::REMOVE;
        }
        self.setup_type = tlvs.iter().find_map(|tlv| {
            if let Tlv::SetupType(setup) = tlv { Some(setup.setup_type) } else { None }
        });
        match self.setup_type {
            None | Some(SetupType::SR | SetupType::PCECC | SetupType::SRV6) => Ok(()),
            Some(other) => Err(ErrorCode::UNSUPPORTED_SETUP_TYPE.because(format!("it is {other}"))),
        }
    }

    fn read_lsp(
        &mut self,
        Lsp { plsp_id, flags, operational, tlvs }: Lsp,
    ) -> Result<(), RequestError> {
        fn widen<A: Into<IpAddr>>(
            Instance { root, tree_id, instance_id }: Instance<A>,
        ) -> Instance<IpAddr> {
            Instance { root: root.into(), tree_id, instance_id }
        }
        (self.plsp_id, self.flags, self.operational) = (plsp_id, flags, operational);
        // The TLVs are read backwards, so that the first of each kind wins.
        for tlv in checked(tlvs, "LSP")?.into_iter().rev() {
            match tlv {
                Tlv::SymbolicName(name) => self.name = Some(name).filter(|name| !name.0.is_empty()),
                Tlv::InstanceV4(instance) => self.instance = Some(widen(instance)),
                Tlv::InstanceV6(instance) => self.instance = Some(widen(instance)),
                Tlv::LspIdV4(ids) => self.set_ends(ids.sender, ids.endpoint),
                Tlv::LspIdV6(ids) => self.set_ends(ids.sender, ids.endpoint),
                Tlv::Color(color) => self.color = Some(color),
                Tlv::Binding(binding) => self.bindings.push(binding),
                Tlv::Multipath(multipath) => self.multipath = Some(multipath),
                Tlv::SegmentAlarm(text) if !text.0.is_empty() => {
                    self.alarm = Some(bounded_alarm(&String::from_utf8_lossy(&text.0)).into())
                }
                _ => {}
            }
        }
        self.bindings.reverse();
        Ok(())
    }

    fn read_association<A: Into<IpAddr>>(
        &mut self,
        association: Association<A>,
        codes: &CodePoints,
    ) -> Result<(), RequestError> {
        let Association { flags, association_type, id, source, tlvs } = association;
        if ![codes.p2mp_association_type, SR_POLICY_ASSOCIATION].contains(&association_type) {
            return Err(
                ErrorCode::UNSUPPORTED_ASSOCIATION.because(format!("it is {association_type}"))
            );
        }
        if self.candidate_path.is_some()
            || flags.contains(AssociationFlags::REMOVE) && !self.flags.contains(LspFlags::REMOVE)
        {
            return Err(ErrorCode::CANNOT_JOIN.because("a candidate path is in exactly one policy"));
        }
        let mut group = Group { id, source: source.into(), extended_id: None };
        let (mut policy, mut id, mut preference, mut policy_name, mut path_name) =
            Default::default();
        for tlv in checked(tlvs, "ASSOCIATION")?.into_iter().rev() {
            match tlv {
                Tlv::PolicyIdV4(PolicyId { root, tree_id }) => {
                    policy = Some(PolicyId { root: root.into(), tree_id })
                }
                Tlv::PolicyIdV6(PolicyId { root, tree_id }) => {
                    policy = Some(PolicyId { root: root.into(), tree_id })
                }
                Tlv::P2mpCandidatePathId(found) | Tlv::CandidatePathId(found) => id = Some(found),
                Tlv::P2mpPreference(found) | Tlv::Preference(found) => preference = Some(found),
                Tlv::PolicyName(name) => policy_name = Some(name),
                Tlv::CandidatePathName(name) => path_name = Some(name),
                Tlv::ExtendedAssociationId(bytes) => group.extended_id = Some(bytes),
                _ => {}
            }
        }
        let id = Option::ok_or_else(id, || {
            ErrorCode::POLICY_TLV_MISSING.because("the association has no CPATH-ID")
        })?;
        self.sr_policy = (association_type == SR_POLICY_ASSOCIATION)
            .then(|| SrPolicyName::of_group(&group))
            .transpose()?;
        self.candidate_path =
            Some(PolicyAssociation { group, policy, id, preference, policy_name, path_name });
        Ok(())
    }

    fn read_leaves<A: Into<IpAddr>>(
        &mut self,
        Leaves { leaf_type, leaves, .. }: Leaves<A>,
    ) -> Result<(), RequestError> {
        if leaf_type.name().is_none() {
            return Err(ErrorCode::INCONSISTENT_LEAVES
                .because(format!("there is no leaf type {}", leaf_type.0)));
        }
        self.leaves.push((leaf_type, leaves.into_iter().map(Into::into).collect()));
        Ok(())
    }

    fn read_cci(
        &mut self,
        Cci { cc_id, flags, label, tlvs }: Cci,
        agreed: &Capabilities,
    ) -> Result<(), RequestError> {
        if [0, u32::MAX].contains(&cc_id) {
            return Err(ErrorCode::INVALID_CCI.because(format!("CC-ID {cc_id} is reserved")));
        }
        let (mut sid, mut next_hop) = (ReplicationSid::Label(label), None);
        for tlv in checked(tlvs, "CCI")?.into_iter().rev() {
            match tlv {
                Tlv::Srv6ReplicationSid(_) if label.get() != 0 => {
                    return Err(
                        ErrorCode::INVALID_CCI.because("it has both a label and an SRv6 SID")
                    );
                }
                Tlv::Srv6ReplicationSid(address) => sid = ReplicationSid::Srv6(address),
                Tlv::AddressV4(address) => next_hop = Some(Nai::NodeV4(address)),
                Tlv::AddressV6(address) => next_hop = Some(Nai::NodeV6(address)),
                _ => {}
            }
        }
        if !agreed.has_replication_segments() {
            return Err(ErrorCode::PCECC_NOT_AGREED.because("the Open lacked PCECC flag S"));
        }
        if !agreed.has_segments_like(sid) {
            return Err(ErrorCode::SRV6_NOT_AGREED.because("the Open lacked path setup type 3"));
        }
        if !flags.contains(CciFlags::OUT_LABEL) {
            self.segments.push(Instruction {
                cc_id,
                sid,
                is_allocated_by_pcc: flags.contains(CciFlags::PCC_ALLOCATION),
            });
            return Ok(());
        }
        let nai = next_hop
            .ok_or_else(|| ErrorCode::INVALID_NEXT_HOP.because("an out-label has no address"))?;
        let hops = [
            SrHop { nai: Some(nai), ..SrHop::default() },
            SrHop { sid: Some(MplsSid::Label(label)), ..SrHop::default() },
        ];
        let hops = hops.map(|hop| Subobject::Sr(hop).into()).into();
        self.paths.push(Path { hops, out_cc_id: Some(cc_id), ..Path::default() });
        Ok(())
    }

    fn read_path(
        &mut self,
        attributes: PathAttributes,
        route: Option<Body>,
        is_last: bool,
    ) -> Result<(), RequestError> {
        let mut path = Path { id: attributes.path_id, state: attributes.state, ..Path::default() };
        for tlv in attributes.tlvs {
            match tlv {
                Tlv::NodeRole(found) if found.role.name().is_none() => {
                    return Err(ErrorCode::INVALID_CCI
                        .because(format!("there is no role {}", found.role.0)));
                }
                Tlv::NodeRole(found) => path.role = path.role.or(Some(found.role)),
                Tlv::Weight(_)
                | Tlv::Backup(_)
                | Tlv::OppositePath(_)
                | Tlv::ForwardClass(_)
                | Tlv::Color(_) => path.tlvs.push(tlv),
                _ => {}
            }
        }
        let may_be_bare = path.role.map_or(is_last && self.paths.is_empty(), |role| {
            [Role::LEAF, Role::BUD].contains(&role)
        });
        match route {
            Some(Body::ExplicitRoute(hops)) => path.hops = hops,
            // An RRO only repeats a path that an ERO has given.
            Some(_) => return Ok(()),
            None if may_be_bare => {}
            None => {
                return Err(
                    ErrorCode::ERO_MISSING.because(format!("none follows path {}", path.id))
                );
            }
        }
        self.paths.push(path);
        Ok(())
    }
}

/// Rejects overlong names and malformed TLVs. Skipping a known TLV would change the meaning of the
/// request.
fn checked(tlvs: Vec<Tlv>, object: &str) -> Result<Vec<Tlv>, RequestError> {
    for tlv in &tlvs {
        let bytes = match tlv {
            Tlv::Malformed { code, .. } => {
                return Err(ErrorCode::MALFORMED_OBJECT
                    .because(format!("TLV {code} of the {object} object does not fit its type")));
            }
            Tlv::SymbolicName(name) | Tlv::PolicyName(name) | Tlv::CandidatePathName(name) => {
                &name.0
            }
            Tlv::ExtendedAssociationId(id) => &id.0,
            _ => continue,
        };
        if bytes.len() > MAX_NAME_LEN {
            return Err(ErrorCode::UNACCEPTABLE_PARAMETERS.because(format!(
                "a name in the {object} object has more than {MAX_NAME_LEN} bytes"
            )));
        }
    }
    Ok(tlvs)
}
