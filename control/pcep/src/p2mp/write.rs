//! From an [`LspEntry`] to objects, in the order of the draft's section 7.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{
    Instruction, LspEntry, Path, PolicyAssociation, ReplicationSid, SR_POLICY_ASSOCIATION,
    bounded_alarm,
};
use crate::codec::{
    Association, AssociationFlags, Body, Cci, CciFlags, CodePoints, Instance, LeafType, Leaves,
    Lsp, LspFlags, MessageType, MplsSid, MultipathFlags, Nai, NodeRole, Object, Operational,
    PathAttributes, PathSetup, PolicyId, SetupType, SrHop, Srp, SrpFlags, Subobject, Text, Tlv,
    U20,
};
use crate::session::{Capabilities, Item};

impl LspEntry {
    /// Returns the report that a PCC sends to end its state synchronization (RFC 8231 5.6).
    pub fn end_of_sync() -> Item {
        Item {
            kind: MessageType::REPORT,
            srp: None,
            lsp: Lsp::default(),
            objects: vec![Body::ExplicitRoute(Vec::new()).into()],
        }
    }

    /// Builds an item for [`Session::send_item`](crate::session::Session::send_item). `kind` is
    /// `REPORT`, `UPDATE` or `INITIATE`. The policy association and the path attributes are left
    /// out unless `agreed` allows them.
    pub fn write(&self, kind: MessageType, agreed: &Capabilities, codes: &CodePoints) -> Item {
        self.clone().into_item(kind, agreed, codes)
    }

    /// Builds the same item as [`write`](Self::write), but moves the paths into it.
    pub fn into_item(
        mut self,
        kind: MessageType,
        agreed: &Capabilities,
        codes: &CodePoints,
    ) -> Item {
        let (srp, lsp) = (Some(self.srp(kind, agreed)), self.lsp(agreed, codes));
        // The spare room is for a CCI, and for the SRP and LSP objects that sending adds.
        let mut bodies = Vec::with_capacity(2 * self.paths.len() + 4);
        let is_unicast = self.is_unicast();
        let (association_type, is_agreed) = if is_unicast {
            (SR_POLICY_ASSOCIATION, agreed.has_sr_policies())
        } else {
            let kind = codes.p2mp_association_type;
            (kind, agreed.association_types.contains(&kind))
        };
        if is_unicast && kind == MessageType::INITIATE {
            bodies.extend(self.end_points_object());
        }
        let membership = self.candidate_path.as_ref().filter(|_| is_agreed);
        bodies.extend(membership.map(|membership| association(membership, association_type)));
        bodies.extend(self.bidirectional.iter().filter(|_| is_agreed || !is_unicast).cloned());
        bodies.extend(self.segments.iter().map(cci));
        for (leaf_type, leaves) in &self.leaves {
            bodies.extend(end_points(
                *leaf_type,
                self.instance.map(|instance| instance.root),
                leaves,
            ));
        }
        // RFC 8231 and RFC 8281 want a path of every LSP, though a candidate path has none of its own.
        if self.segments.is_empty()
            && self.paths.is_empty()
            && (kind != MessageType::INITIATE || self.candidate_path.is_some())
        {
            bodies.push(Body::ExplicitRoute(Vec::new()));
        }
        let mut count = usize::MAX;
        // Without multipath, a point-to-point LSP has one path, which should be one that works.
        if is_unicast && agreed.multipath.is_none() {
            self.paths.sort_by_key(|path| path.state.operational == Operational::DOWN);
            count = 1;
        }
        let flags = self.offered_multipath(agreed);
        self.paths
            .into_iter()
            .filter(|path| is_understood(path, flags))
            .take(count)
            .for_each(|path| write_path(path, flags, &mut bodies));
        if is_unicast && !bodies.iter().any(|body| matches!(body, Body::ExplicitRoute(_))) {
            bodies.push(Body::ExplicitRoute(Vec::new()));
        }
        Item { kind, srp, lsp, objects: bodies.into_iter().map(Object::from).collect() }
    }

    /// Returns the attributes that its paths may have, or `None` if multipath was not agreed.
    fn offered_multipath(&self, agreed: &Capabilities) -> Option<MultipathFlags> {
        let own = self
            .multipath
            .as_ref()
            .map_or(MultipathFlags::empty(), |own| own.flags & MultipathFlags::OPPOSITE_DIRECTION);
        agreed.multipath.as_ref().map(|multipath| multipath.flags | own)
    }

    /// Builds the SRP object. Even an unsolicited report has one, with ID 0, to carry the setup
    /// type (RFC 8408 5).
    fn srp(&self, kind: MessageType, agreed: &Capabilities) -> Srp {
        let is_request = self.srp_id.is_some() && kind != MessageType::UPDATE;
        let flags = if is_request && self.flags.contains(LspFlags::REMOVE) {
            SrpFlags::REMOVE
        } else {
            SrpFlags::empty()
        };
        let setup_type = match (self.is_unicast(), agreed.pcecc) {
            (true, _) => self.unicast_setup_type(),
            (false, Some(_)) => SetupType::PCECC,
            (false, None) => SetupType::SR,
        };
        Srp {
            flags,
            id: self.srp_id.unwrap_or(0),
            tlvs: vec![Tlv::SetupType(PathSetup { setup_type })],
        }
    }

    fn lsp(&self, agreed: &Capabilities, codes: &CodePoints) -> Lsp {
        let instance = self.instance.map(|Instance { root, tree_id, instance_id }| match root {
            IpAddr::V4(root) => Tlv::InstanceV4(Instance { root, tree_id, instance_id }),
            IpAddr::V6(root) => Tlv::InstanceV6(Instance { root, tree_id, instance_id }),
        });
        let name = self.name.clone().map(Tlv::SymbolicName);
        let tlvs = name
            .into_iter()
            .chain(instance)
            .chain(self.lsp_identifiers())
            .chain(self.color.filter(|_| agreed.has_color_tlv()).map(Tlv::Color))
            .chain(self.bindings.iter().cloned().map(Tlv::Binding));
        let tlvs = tlvs.chain(
            self.multipath.clone().filter(|_| agreed.multipath.is_some()).map(Tlv::Multipath),
        );
        let alarm = self.alarm.as_deref().filter(|_| codes.has_segment_alarm());
        let tlvs =
            tlvs.chain(alarm.map(|text| Tlv::SegmentAlarm(Text(bounded_alarm(text).into()))));
        Lsp {
            plsp_id: self.plsp_id,
            flags: if self.is_unicast() { self.flags } else { self.flags | LspFlags::P2MP },
            operational: self.operational,
            tlvs: tlvs.collect(),
        }
    }
}

fn association(membership: &PolicyAssociation, association_type: u16) -> Body {
    let PolicyAssociation { group, policy, id, preference, policy_name, path_name } =
        membership.clone();
    let is_unicast = association_type == SR_POLICY_ASSOCIATION;
    let policy = policy.map(|PolicyId { root, tree_id }| match root {
        IpAddr::V4(root) => Tlv::PolicyIdV4(PolicyId { root, tree_id }),
        IpAddr::V6(root) => Tlv::PolicyIdV6(PolicyId { root, tree_id }),
    });
    let tlvs = [
        group.extended_id.map(Tlv::ExtendedAssociationId),
        policy,
        Some(if is_unicast { Tlv::CandidatePathId(id) } else { Tlv::P2mpCandidatePathId(id) }),
        preference.map(if is_unicast { Tlv::Preference } else { Tlv::P2mpPreference }),
        policy_name.map(Tlv::PolicyName),
        path_name.map(Tlv::CandidatePathName),
    ];
    let (flags, id) = (AssociationFlags::empty(), group.id);
    let tlvs = tlvs.into_iter().flatten().collect();
    match group.source {
        IpAddr::V4(source) => {
            Body::AssociationV4(Association { flags, association_type, id, source, tlvs })
        }
        IpAddr::V6(source) => {
            Body::AssociationV6(Association { flags, association_type, id, source, tlvs })
        }
    }
}

fn cci(&Instruction { cc_id, sid, is_allocated_by_pcc }: &Instruction) -> Body {
    let flags = if is_allocated_by_pcc { CciFlags::PCC_ALLOCATION } else { CciFlags::empty() };
    let (label, tlvs) = match sid {
        ReplicationSid::Label(label) => (label, Vec::new()),
        ReplicationSid::Srv6(sid) => (U20::ZERO, vec![Tlv::Srv6ReplicationSid(sid)]),
    };
    Body::Cci(Cci { cc_id, flags, label, tlvs })
}

/// Builds one object for each IP version among the leaves. An empty list takes the root's version.
fn end_points(
    leaf_type: LeafType,
    root: Option<IpAddr>,
    leaves: &[IpAddr],
) -> impl Iterator<Item = Body> {
    let mut v4 = Leaves { leaf_type, source: Ipv4Addr::UNSPECIFIED, leaves: Vec::new() };
    let mut v6 = Leaves { leaf_type, source: Ipv6Addr::UNSPECIFIED, leaves: Vec::new() };
    match root {
        Some(IpAddr::V4(root)) => v4.source = root,
        Some(IpAddr::V6(root)) => v6.source = root,
        None => {}
    }
    for leaf in leaves {
        match *leaf {
            IpAddr::V4(leaf) => v4.leaves.push(leaf),
            IpAddr::V6(leaf) => v6.leaves.push(leaf),
        }
    }
    let has_v6 =
        !v6.leaves.is_empty() || leaves.is_empty() && root.is_some_and(|root| root.is_ipv6());
    let has_v4 = !v4.leaves.is_empty() || !has_v6;
    has_v4.then_some(Body::LeavesV4(v4)).into_iter().chain(has_v6.then_some(Body::LeavesV6(v6)))
}

/// Without its attributes, a backup or a reverse path would pass for a branch.
fn is_understood(path: &Path, flags: Option<MultipathFlags>) -> bool {
    match flags {
        Some(flags) => !path.is_pure_backup() || flags.contains(MultipathFlags::BACKUP),
        None => path.is_branch() || path.hops.is_empty(),
    }
}

fn write_path(path: Path, flags: Option<MultipathFlags>, bodies: &mut Vec<Body>) {
    if let Some(cci) = out_label(&path) {
        return bodies.push(Body::Cci(cci));
    }
    if let Some(flags) = flags {
        let role = path.role.map(|role| Tlv::NodeRole(NodeRole { role }));
        let tlvs = role
            .into_iter()
            .chain(path.tlvs.into_iter().filter(|tlv| flags.contains(tlv.multipath_flag())))
            .collect();
        bodies.push(Body::PathAttributes(PathAttributes {
            state: path.state,
            path_id: path.id,
            tlvs,
        }));
    }
    bodies.push(Body::ExplicitRoute(path.hops));
}

fn out_label(path: &Path) -> Option<Cci> {
    let (cc_id, [first, last]) = (path.out_cc_id?, &path.hops[..]) else { return None };
    let Subobject::Sr(SrHop { sid: Some(MplsSid::Label(label)), .. }) = last.subobject else {
        return None;
    };
    let next_hop = match first.subobject {
        Subobject::Sr(SrHop { nai: Some(Nai::NodeV4(address)), .. }) => Tlv::AddressV4(address),
        Subobject::Sr(SrHop { nai: Some(Nai::NodeV6(address)), .. }) => Tlv::AddressV6(address),
        _ => return None,
    };
    Some(Cci { cc_id, flags: CciFlags::OUT_LABEL, label, tlvs: vec![next_hop] })
}
