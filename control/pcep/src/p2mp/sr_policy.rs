//! Where a point-to-point candidate path (RFC 9862) differs from a tree's.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Group, LspEntry, RequestError};
use crate::codec::{
    BindingSid, Bytes, ErrorCode, LspId, SR_POLICY_ASSOCIATION, SetupType, StatefulFlags,
    Subobject, Tlv,
};
use crate::session::Capabilities;

/// These are the two types of RFC 9059, and the one for SR paths.
pub(super) const BIDIRECTIONAL_ASSOCIATIONS: [u16; 3] = [4, 5, 8];

/// A color and an endpoint identify a point-to-point SR Policy at its headend (RFC 9256 2.1).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SrPolicyName {
    /// The color stands for the policy's intent, and is not 0.
    pub color: u32,
    /// The policy leads to this address.
    pub endpoint: IpAddr,
}

impl SrPolicyName {
    /// Reads the color and the endpoint from the extended ID (RFC 9862 4.4).
    pub(super) fn of_group(group: &Group) -> Result<Self, RequestError> {
        let missing = || {
            ErrorCode::POLICY_TLV_MISSING.because("the association has no Extended Association ID")
        };
        let parts = group.extended_id.as_ref().ok_or_else(missing)?.0.split_first_chunk();
        let name = parts.and_then(|(color, endpoint)| {
            let endpoint = <[u8; 4]>::try_from(endpoint)
                .map(IpAddr::from)
                .or(<[u8; 16]>::try_from(endpoint).map(IpAddr::from));
            Some(Self { color: u32::from_be_bytes(*color), endpoint: endpoint.ok()? })
        });
        let wrong = || {
            ErrorCode::POLICY_ID_MISMATCH
                .because("the association needs ID 1, a color other than 0, and an endpoint")
        };
        name.filter(|name| name.color != 0 && group.id == 1).ok_or_else(wrong)
    }

    /// Returns the association group of this policy at `headend` (RFC 9862 4.4).
    pub fn group(self, headend: IpAddr) -> Group {
        let endpoint = match self.endpoint {
            IpAddr::V4(address) => address.octets().to_vec(),
            IpAddr::V6(address) => address.octets().to_vec(),
        };
        Group {
            id: 1,
            source: headend,
            extended_id: Some(Bytes([&self.color.to_be_bytes()[..], &endpoint].concat())),
        }
    }
}

impl LspEntry {
    pub(super) fn unicast_setup_type(&self) -> SetupType {
        let has_srv6_hop = self
            .paths
            .iter()
            .flat_map(|path| &path.hops)
            .any(|hop| matches!(hop.subobject, Subobject::Srv6(_)));
        let has_srv6_binding =
            self.bindings.iter().any(|binding| matches!(binding.sid, BindingSid::Srv6(_)));
        if has_srv6_hop || has_srv6_binding { SetupType::SRV6 } else { SetupType::SR }
    }

    /// Returns whether this point-to-point path may be reported on a session that has `agreed`.
    pub fn is_unicast_for(&self, agreed: &Capabilities) -> bool {
        agreed.has_sr_policies()
            && (self.unicast_setup_type() == SetupType::SR || agreed.srv6.is_some())
    }

    /// Builds the LSP-IDENTIFIERS TLV, from which many PCEs take the two ends. It has the
    /// endpoint's IP version.
    pub(super) fn lsp_identifiers(&self) -> Option<Tlv> {
        fn between<A: Copy>(sender: A, endpoint: A) -> LspId<A> {
            LspId { sender, lsp_id: 0, tunnel_id: 0, extended_tunnel_id: sender, endpoint }
        }
        Some(match (self.candidate_path.as_ref()?.group.source, self.sr_policy?.endpoint) {
            (IpAddr::V4(sender), IpAddr::V4(endpoint)) => Tlv::LspIdV4(between(sender, endpoint)),
            (IpAddr::V6(sender), IpAddr::V6(endpoint)) => Tlv::LspIdV6(between(sender, endpoint)),
            (_, IpAddr::V4(endpoint)) => Tlv::LspIdV4(between(Ipv4Addr::UNSPECIFIED, endpoint)),
            (_, IpAddr::V6(endpoint)) => Tlv::LspIdV6(between(Ipv6Addr::UNSPECIFIED, endpoint)),
        })
    }
}

impl Capabilities {
    /// Adds the capability and the association type for point-to-point SR Policies (RFC 9862). Call
    /// it only once.
    pub fn with_sr_policies(mut self) -> Self {
        self.sr_policy = true;
        self.association_types.insert(0, SR_POLICY_ASSOCIATION);
        self
    }

    /// Returns whether a PCC may report point-to-point SR Policies.
    pub fn has_sr_policies(&self) -> bool {
        self.sr_policy
            && self.stateful.is_some()
            && self.association_types.contains(&SR_POLICY_ASSOCIATION)
    }

    /// Returns whether a PCE may update point-to-point SR Policies, which delegation needs.
    pub fn has_sr_policy_updates(&self) -> bool {
        self.has_sr_policies() && self.has(StatefulFlags::UPDATE)
    }
}
