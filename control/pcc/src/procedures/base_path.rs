//! Placing a path that a PCE initiates without an association (RFC 8281, RFC 8664, RFC 9603) in an SR
//! Policy, which is the only form in which the router has point-to-point paths.

use std::net::IpAddr;

use treesid_engine::table::Encapsulation;
use treesid_pcep::codec::{ErrorCode, Nai, SetupType, SrHop, Srv6Hop, Subobject};
use treesid_pcep::p2mp::Path;
use treesid_policy::model::{PathId, SrPath, SrPolicyId};

use super::unicast::empty_path;
use super::{Outcome, Procedure};
use crate::lsp::{PlspId, Unicast, originator};

/// The Protocol-Origin of a path from PCEP (RFC 9256 2.3).
const PCEP_ORIGIN: u8 = 10;
/// A path without a color gets this one plus its PLSP-ID, far from those that operators choose.
const FIRST_LOCAL_COLOR: u32 = 4_000_000_000;

impl Procedure<'_> {
    /// Returns the candidate path that the request creates, without its segment list.
    pub(super) fn base_path(&mut self, plsp_id: PlspId) -> Outcome<Unicast> {
        let lsp_entry = self.lsp_entry();
        if lsp_entry.paths.is_empty() {
            return Err(ErrorCode::ERO_MISSING.because("a new path needs one, even if it is empty"));
        }
        // A missing setup type means RSVP-TE (RFC 8408 4), though SR hops leave no doubt.
        if lsp_entry.setup_type.or(Path::setup_type_of(&lsp_entry.paths)).is_none() {
            return Err(ErrorCode::UNSUPPORTED_SETUP_TYPE.because("it is RSVP-TE"));
        }
        let (endpoint, color) = (self.destination()?, self.given_color()?);
        let policy = match color {
            Some(color) => SrPolicyId { color, endpoint },
            None => self.free_policy(endpoint, plsp_id)?,
        };
        let id = PathId {
            protocol_origin: PCEP_ORIGIN,
            originator: originator(self.pce),
            discriminator: plsp_id.get(),
        };
        let name = lsp_entry.name.as_ref().map(ToString::to_string);
        let mut unicast = Unicast::new(policy, SrPath { name, ..empty_path(id) });
        // Nothing could steer into a path that has neither a known color nor a Binding SID. A node
        // with no SID to give still installs the path, and reports it without one (RFC 9604 5).
        if color.is_none() && lsp_entry.bindings.is_empty() {
            let kind = match self.agreed_setup_type()? {
                SetupType::SRV6 => Encapsulation::Srv6,
                _ => Encapsulation::Mpls,
            };
            unicast.binding_sid = self.transaction.free_sid(kind).ok();
        }
        Ok(unicast)
    }

    /// Returns where the path leads. Without END-POINTS, the ERO may tell (RFC 8281 5.3).
    fn destination(&self) -> Outcome<IpAddr> {
        let lsp_entry = self.lsp_entry();
        let of_last_hop = || {
            let (Subobject::Sr(SrHop { nai, .. }) | Subobject::Srv6(Srv6Hop { nai, .. })) =
                &lsp_entry.paths.first()?.hops.last()?.subobject
            else {
                return None;
            };
            match nai {
                Some(Nai::NodeV4(address)) => Some(IpAddr::V4(*address)),
                Some(Nai::NodeV6(address)) => Some(IpAddr::V6(*address)),
                _ => None,
            }
        };
        let missing = || ErrorCode::END_POINTS_MISSING.because("nothing says where the path leads");
        let given = lsp_entry.end_points.as_ref().map(|ends| ends.destination);
        given.or_else(of_last_hop).ok_or_else(missing)
    }

    /// Returns the color of the request (RFC 9863), or else its PCE's `default_color`.
    fn given_color(&self) -> Outcome<Option<u32>> {
        let pce = self.transaction.settings.pces.iter().find(|pce| pce.address == self.pce);
        match self.lsp_entry().color {
            Some(0) => Err(ErrorCode::INVALID_COLOR.because("an SR Policy's color is not 0")),
            color => Ok(color.or(pce.and_then(|pce| pce.default_color))),
        }
    }

    /// Returns a policy that has no other path, so that two LSPs to one node both carry traffic.
    fn free_policy(&self, endpoint: IpAddr, plsp_id: PlspId) -> Outcome<SrPolicyId> {
        let in_use = &self.transaction.router.intent().sr_policies;
        let mut policies = (FIRST_LOCAL_COLOR + plsp_id.get()..=u32::MAX)
            .map(|color| SrPolicyId { color, endpoint });
        let found = policies.find(|policy| !in_use.contains_key(policy));
        found.ok_or_else(|| ErrorCode::LSP_LIMIT.because("every color is in use"))
    }
}
