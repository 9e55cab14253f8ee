//! Where a point-to-point path (RFC 8664, RFC 9603, RFC 9862) differs from a tree's.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use super::{Group, LspEntry, Path, RequestError};
use crate::codec::{
    BindingSid, Body, Bytes, EndPoints, ErrorCode, LspId, SR_POLICY_ASSOCIATION, SetupType,
    StatefulFlags, Subobject, Tlv,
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
    /// Returns whether the entry describes a point-to-point path, with or without an association.
    pub fn is_unicast(&self) -> bool {
        self.sr_policy.is_some() || self.end_points.is_some() && !self.is_p2mp()
    }

    /// Returns whether this point-to-point path is of SR-MPLS or of SRv6. Its hops decide, and for a
    /// path without any its Binding SID or `setup_type`.
    pub fn unicast_setup_type(&self) -> SetupType {
        let has_srv6_binding = self.bindings.iter().any(|binding| {
            matches!(binding.sid, BindingSid::Srv6(_) | BindingSid::Srv6WithBehavior(_))
        });
        let is_srv6 = has_srv6_binding || self.setup_type == Some(SetupType::SRV6);
        Path::setup_type_of(&self.paths).unwrap_or(if is_srv6 {
            SetupType::SRV6
        } else {
            SetupType::SR
        })
    }

    /// Returns whether this point-to-point path may be reported on a session that has `agreed`.
    pub fn is_unicast_for(&self, agreed: &Capabilities) -> bool {
        agreed.has_unicast_paths(self.unicast_setup_type())
    }

    pub(super) fn end_points_object(&self) -> Option<Body> {
        match self.end_points.as_ref().map(|ends| (ends.source, ends.destination))? {
            (IpAddr::V4(source), IpAddr::V4(destination)) => {
                Some(Body::EndPointsV4(EndPoints { source, destination }))
            }
            (IpAddr::V6(source), IpAddr::V6(destination)) => {
                Some(Body::EndPointsV6(EndPoints { source, destination }))
            }
            _ => None,
        }
    }

    /// Builds the LSP-IDENTIFIERS TLV, from which many PCEs take the two ends. It has the
    /// endpoint's IP version.
    pub(super) fn lsp_identifiers(&self) -> Option<Tlv> {
        fn between<A: Copy>(sender: A, endpoint: A) -> LspId<A> {
            LspId { sender, lsp_id: 0, tunnel_id: 0, extended_tunnel_id: sender, endpoint }
        }
        let ends = match self.end_points.as_ref().filter(|_| self.is_unicast()) {
            Some(ends) => (ends.source, ends.destination),
            None => (self.candidate_path.as_ref()?.group.source, self.sr_policy?.endpoint),
        };
        Some(match ends {
            (IpAddr::V4(sender), IpAddr::V4(endpoint)) => Tlv::LspIdV4(between(sender, endpoint)),
            (IpAddr::V6(sender), IpAddr::V6(endpoint)) => Tlv::LspIdV6(between(sender, endpoint)),
            (_, IpAddr::V4(endpoint)) => Tlv::LspIdV4(between(Ipv4Addr::UNSPECIFIED, endpoint)),
            (_, IpAddr::V6(endpoint)) => Tlv::LspIdV6(between(Ipv6Addr::UNSPECIFIED, endpoint)),
        })
    }
}

impl Path {
    /// Returns the path setup type that the first SR or SRv6 hop of `paths` shows, if they have one.
    pub fn setup_type_of(paths: &[Self]) -> Option<SetupType> {
        paths.iter().flat_map(|path| &path.hops).find_map(|hop| match hop.subobject {
            Subobject::Sr(_) => Some(SetupType::SR),
            Subobject::Srv6(_) => Some(SetupType::SRV6),
            _ => None,
        })
    }
}

impl Capabilities {
    /// Adds the capability and the association type for point-to-point SR Policies (RFC 9862). Call
    /// it only once.
    pub fn with_sr_policies(mut self) -> Self {
        self.sr_policy = true;
        self.association_types.retain(|&kind| kind != SR_POLICY_ASSOCIATION);
        self.association_types.insert(0, SR_POLICY_ASSOCIATION);
        self
    }

    /// Returns whether a PCC may report point-to-point paths of this type. That needs no
    /// association.
    pub fn has_unicast_paths(&self, setup_type: SetupType) -> bool {
        self.stateful.is_some()
            && match setup_type {
                SetupType::SR => self.sr.is_some() || self.has_sr_policies(),
                SetupType::SRV6 => self.srv6.is_some(),
                _ => false,
            }
    }

    /// Returns whether the LSP object carries a path's color. The SR Policy association does
    /// instead, where it was agreed (RFC 9863 2).
    pub(super) fn has_color_tlv(&self) -> bool {
        self.has(StatefulFlags::COLOR) && !self.has_sr_policies()
    }

    /// Returns whether point-to-point paths have the SR Policy association (RFC 9862).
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
