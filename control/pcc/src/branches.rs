//! Translating an ERO into a branch, for the four kinds of steering in section 4.5.4 of the draft.

use std::net::IpAddr;

use smallvec::SmallVec;
use treesid_engine::table::Encapsulation;
use treesid_netlink::Links;
use treesid_pcep::codec::{Adjacency, ErrorCode, Hop, MplsSid, Nai, SrHop, Srv6Hop, Subobject};
use treesid_pcep::p2mp::{Path, RequestError};
use treesid_policy::Router;
use treesid_policy::model::{Branch, ExplicitPath, Label, NextHop, Sid, SrPolicyId};

use crate::settings::PcepSettings;
use crate::sids::label_of;

/// The longest ERO has a next hop, the steering SIDs and the Replication-SID.
pub const MAX_HOPS: usize = ExplicitPath::MAX_SEGMENTS + 2;

/// What is needed to resolve an ERO on this node.
#[derive(Clone, Copy)]
pub struct Translator<'a> {
    pub router: &'a Router,
    pub links: &'a Links,
    pub settings: &'a PcepSettings,
}

/// One SR-ERO or SRv6-ERO subobject.
#[derive(Clone, Copy)]
struct Step<'a> {
    sid: Option<Sid>,
    is_index: bool,
    nai: Option<&'a Nai>,
    is_direct: bool,
}

/// Chooses between the codes that RFC 8664 and RFC 9603 assign to the same error.
fn by_kind(kind: Encapsulation, mpls: ErrorCode, srv6: ErrorCode) -> ErrorCode {
    if kind == Encapsulation::Mpls { mpls } else { srv6 }
}

pub fn too_many_hops(kind: Encapsulation) -> RequestError {
    let error = by_kind(kind, ErrorCode::TOO_MANY_SR_HOPS, ErrorCode::TOO_MANY_SRV6_HOPS);
    error.because(format!("a branch is steered by at most {} SIDs", ExplicitPath::MAX_SEGMENTS))
}

/// Returns whether the routing table chooses the ERO's next hop, as it does when flag D is set.
pub fn is_pinned_by_route(hops: &[Hop]) -> bool {
    hops.first().is_some_and(|hop| {
        matches!(hop.subobject, Subobject::Sr(SrHop { directly_connected: true, .. }))
    })
}

fn endpoint(steps: &[Step]) -> Result<IpAddr, RequestError> {
    match steps.first() {
        Some(Step { sid: None, nai: Some(Nai::NodeV4(address)), .. }) => Ok((*address).into()),
        Some(Step { sid: None, nai: Some(Nai::NodeV6(address)), .. }) => Ok((*address).into()),
        _ => Err(ErrorCode::UNACCEPTABLE_PARAMETERS.because(
            "a branch with a color starts with its policy's endpoint, as a node with no SID",
        )),
    }
}

fn sids(steps: &[Step], kind: Encapsulation) -> Result<Vec<Sid>, RequestError> {
    if steps.len() > ExplicitPath::MAX_SEGMENTS {
        return Err(too_many_hops(kind));
    }
    let sids: Option<Vec<_>> = steps.iter().map(|step| step.sid).collect();
    let sids = sids.ok_or_else(|| {
        ErrorCode::UNRESOLVED_NAI.because("only the first subobject may lack a SID")
    })?;
    if steps.windows(2).any(|pair| pair[0].is_index != pair[1].is_index) {
        return Err(ErrorCode::INCONSISTENT_SIDS.because("steer by labels or by indexes"));
    }
    Ok(sids)
}

impl Translator<'_> {
    /// Translates a path into a branch that has no backups. If the path has a color, its first
    /// subobject names the endpoint of the SR Policy that carries the branch.
    pub fn branch(self, path: &Path, kind: Encapsulation) -> Result<Branch, RequestError> {
        let steps = self.steps(&path.hops, kind)?;
        let (explicit_path, rest) = match (path.color(), &steps[..]) {
            (Some(color), steps) => (
                ExplicitPath {
                    policy: Some(SrPolicyId { color, endpoint: endpoint(steps)? }),
                    ..ExplicitPath::default()
                },
                &steps[1..],
            ),
            (None, [only @ Step { sid: Some(_), nai: Some(_), .. }])
                if kind == Encapsulation::Mpls =>
            {
                (
                    ExplicitPath {
                        next_hop: Some(self.next_hop(only)?),
                        ..ExplicitPath::default()
                    },
                    &steps[..],
                )
            }
            (None, steps) => self.split_next_hop(steps)?,
        };
        let Some((Step { sid: Some(last), .. }, steering)) = rest.split_last() else {
            return Err(
                ErrorCode::UNRESOLVED_NAI.because("the ERO does not end in a Replication-SID")
            );
        };
        let (sid, primary) = (
            Some(*last).filter(|sid| *sid != Sid::Label(Label::IMPLICIT_NULL)),
            ExplicitPath { segments: sids(steering, kind)?, ..explicit_path },
        );
        self.check_labels(&primary, sid).map(|()| Branch { sid, primary, backups: Vec::new() })
    }

    /// Translates an ERO into a segment list of an SR Policy.
    pub fn list(self, hops: &[Hop]) -> Result<ExplicitPath, RequestError> {
        let is_srv6 = hops.first().is_some_and(|hop| matches!(hop.subobject, Subobject::Srv6(_)));
        let kind = if is_srv6 { Encapsulation::Srv6 } else { Encapsulation::Mpls };
        let steps = self.steps(hops, kind)?;
        let (explicit_path, rest) = self.split_next_hop(&steps)?;
        let explicit_path = ExplicitPath { segments: sids(rest, kind)?, ..explicit_path };
        self.check_labels(&explicit_path, None).map(|()| explicit_path)
    }

    fn steps(
        self,
        hops: &[Hop],
        kind: Encapsulation,
    ) -> Result<SmallVec<[Step<'_>; 4]>, RequestError> {
        hops.iter().map(|hop| self.step(hop, kind)).collect()
    }

    /// Returns the next hop, if the first step gives one, and the remaining steps.
    fn split_next_hop<'s>(
        self,
        steps: &'s [Step<'s>],
    ) -> Result<(ExplicitPath, &'s [Step<'s>]), RequestError> {
        let (next_hop, rest) = match steps {
            [first @ Step { sid: None, .. }, rest @ ..] => (Some(self.next_hop(first)?), rest),
            // This node's own Adjacency-SID is never sent, so its NAI says all that is needed.
            [first @ Step { sid: Some(sid @ Sid::Label(_)), nai: Some(nai), .. }, rest @ ..]
                if !matches!(nai, Nai::NodeV4(_) | Nai::NodeV6(_)) && !self.is_known(*sid) =>
            {
                (Some(self.next_hop(first)?), rest)
            }
            all => (None, all),
        };
        Ok((ExplicitPath { next_hop, ..ExplicitPath::default() }, rest))
    }

    fn is_known(self, sid: Sid) -> bool {
        self.router.items_with_sid(sid).next().is_some()
            || sid.label().is_some_and(|label| self.router.kernel_has_label(label))
    }

    fn check_labels(
        self,
        explicit_path: &ExplicitPath,
        last: Option<Sid>,
    ) -> Result<(), RequestError> {
        let steering = explicit_path
            .segments
            .iter()
            .filter_map(|sid| sid.label())
            .filter(|label| !label.is_explicit_null());
        let mut labels = steering.chain(last.and_then(Sid::label));
        if let Some(label) = labels.clone().find(|label| *label < Label::FIRST_UNRESERVED) {
            return Err(ErrorCode::BAD_LABEL.because(format!("label {label} is reserved")));
        }
        match labels.next() {
            Some(label)
                if explicit_path.next_hop.is_none()
                    && explicit_path.policy.is_none()
                    && !self.is_known(Sid::Label(label)) =>
            {
                Err(ErrorCode::UNKNOWN_SID.because(format!(
                    "there is no next hop, and no [[label]] for {label}, nor a kernel route"
                )))
            }
            _ => Ok(()),
        }
    }

    fn step(self, hop: &Hop, kind: Encapsulation) -> Result<Step<'_>, RequestError> {
        let step = match (&hop.subobject, kind) {
            (Subobject::Sr(SrHop { sid, nai, directly_connected }), Encapsulation::Mpls) => Step {
                sid: sid.map(|sid| self.label(sid)).transpose()?.map(Sid::Label),
                is_index: matches!(sid, Some(MplsSid::Index(_))),
                nai: nai.as_ref(),
                is_direct: *directly_connected,
            },
            (Subobject::Srv6(Srv6Hop { sid, nai, structure, .. }), Encapsulation::Srv6) => {
                let lengths = structure
                    .iter()
                    .flat_map(|part| [part.block, part.node, part.function, part.argument]);
                if lengths.map(u32::from).sum::<u32>() > 128 {
                    return Err(ErrorCode::BAD_SID_STRUCTURE.because("in a branch's ERO"));
                }
                Step {
                    sid: sid.map(Sid::Srv6),
                    is_index: false,
                    nai: nai.as_ref(),
                    is_direct: false,
                }
            }
            (Subobject::Malformed { code, .. }, _) => {
                return Err(ErrorCode::MALFORMED_OBJECT
                    .because(format!("a subobject does not fit its type, {code}")));
            }
            _ => {
                let error = by_kind(kind, ErrorCode::MIXED_SR_ERO, ErrorCode::MIXED_SRV6_ERO);
                return Err(
                    error.because("every subobject must be of the kind of the segment's SID")
                );
            }
        };
        match (step.sid, step.nai) {
            (None, None) => Err(by_kind(kind, ErrorCode::EMPTY_SR_HOP, ErrorCode::EMPTY_SRV6_HOP)
                .because("in a branch's ERO")),
            (_, Some(Nai::Malformed { code, .. } | Nai::Unknown { code: code @ 0, .. })) => {
                Err(ErrorCode::MALFORMED_OBJECT
                    .because(format!("an NAI does not fit its type, {code}")))
            }
            (_, Some(Nai::Unknown { code, .. })) => {
                Err(by_kind(kind, ErrorCode::UNSUPPORTED_NAI, ErrorCode::UNSUPPORTED_SRV6_NAI)
                    .because(format!("it is {code}")))
            }
            (_, None) if step.is_direct => {
                Err(ErrorCode::MALFORMED_OBJECT.because("flag D needs an NAI"))
            }
            _ => Ok(step),
        }
    }

    /// Returns the label of a SID. It ignores the TC and TTL of a whole label stack entry, which
    /// this node may override (RFC 8664 4.3.1).
    fn label(self, sid: MplsSid) -> Result<Label, RequestError> {
        let value = match sid {
            MplsSid::Label(label) => return Ok(label_of(label)),
            MplsSid::LabelStackEntry(entry) => Some(entry >> 12),
            MplsSid::Index(index) => {
                let srgb = self
                    .settings
                    .srgb
                    .as_ref()
                    .ok_or_else(|| ErrorCode::NO_SRGB.because("set srgb under [pcep]"))?;
                srgb.start().checked_add(index).filter(|label| srgb.contains(label))
            }
        };
        value
            .and_then(Label::new)
            .ok_or_else(|| ErrorCode::INDEX_BEYOND_SRGB.because("in a branch's ERO"))
    }

    fn next_hop(self, step: &Step) -> Result<NextHop, RequestError> {
        let found = match step.nai {
            Some(Nai::NodeV4(address) | Nai::AdjacencyV4(Adjacency { remote: address, .. })) => {
                self.next_hop_to((*address).into(), step.is_direct)
            }
            Some(Nai::NodeV6(address) | Nai::AdjacencyV6(Adjacency { remote: address, .. })) => {
                self.next_hop_to((*address).into(), step.is_direct)
            }
            Some(Nai::Unnumbered(Adjacency { local, remote })) => {
                self.next_hop_via(local.interface_id, remote.node.into())
            }
            Some(Nai::LinkLocal(Adjacency { local, remote })) => {
                self.next_hop_via(local.interface_id, remote.node.into())
            }
            _ => Err("there is no address".into()),
        };
        found.map_err(|cause| ErrorCode::INVALID_NEXT_HOP.because(cause))
    }

    /// Returns the next hop for a neighbor's address on a link. With `is_loopback`, `address` may
    /// be any address that has a route.
    fn next_hop_to(self, address: IpAddr, is_loopback: bool) -> Result<NextHop, String> {
        let mut declared =
            self.router.intent().interfaces.keys().map(|&interface| NextHop { interface, address });
        let mut is_static =
            |next_hop: &NextHop| self.router.intent().neighbors.contains_key(next_hop);
        if let (Some(only), None) = (declared.find(&mut is_static), declared.find(&mut is_static)) {
            return Ok(only);
        }
        if is_link_local(address) {
            return Err(format!("{address} is link-local, so it needs an NAI with the interface"));
        }
        let next_hops = self.router.next_hops_to(address).map_err(|down| down.to_string())?;
        let found =
            next_hops.into_iter().find(|next_hop| is_loopback || next_hop.address == address);
        found.ok_or_else(|| format!("{address} is not on a link, and flag D is not set"))
    }

    /// Returns the next hop to `node` over the interface whose ifindex is `index`.
    fn next_hop_via(self, index: u32, node: IpAddr) -> Result<NextHop, String> {
        let interface = self
            .links
            .name_of(index)
            .ok_or_else(|| format!("there is no interface with index {index}"))?;
        let routed = if is_link_local(node) {
            Vec::new()
        } else {
            self.router.next_hops_to(node).unwrap_or_default()
        };
        Ok(routed
            .into_iter()
            .find(|next_hop| next_hop.interface == interface)
            .unwrap_or(NextHop { interface, address: node }))
    }
}

fn is_link_local(address: IpAddr) -> bool {
    matches!(address, IpAddr::V6(address) if address.is_unicast_link_local())
}
