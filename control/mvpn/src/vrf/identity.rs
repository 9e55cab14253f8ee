//! The numbers and route targets by which other routers know a VRF, and the routes that it imports.

use std::net::IpAddr;

use treesid_bgp::{
    Community, Leaf, McastVpnRoute, Nlri, PathAttributes, RouteDistinguisher, RouteKey,
    RouteTarget, VrfRouteImport,
};
use treesid_policy::model::{PolicyId, TreeId};

/// What the other routers know a VRF by.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Identity {
    pub address: IpAddr,
    pub asn: u32,
    /// It is unique among this router's VRFs.
    pub number: u16,
    pub rd: RouteDistinguisher,
    pub route_target: RouteTarget,
    /// Whether every neighbor is in our AS, so that routes may be kept inside it.
    pub is_intra_as: bool,
}

impl Identity {
    /// Returns whether the routes of one can stand for those of the other.
    pub fn is_same_vrf(self, other: Self) -> bool {
        self == Self { is_intra_as: self.is_intra_as, ..other }
    }

    pub(super) fn route_import(self) -> VrfRouteImport {
        VrfRouteImport { address: self.address, number: self.number }
    }

    pub(super) fn attributes(self, target: RouteTarget) -> PathAttributes {
        PathAttributes::new(self.address).with(target)
    }

    /// Returns the attributes of a route that no other AS needs (RFC 6514 9.1.1).
    pub(super) fn intra_as_attributes(self, target: RouteTarget) -> PathAttributes {
        let communities = self.is_intra_as.then_some(Community::NO_EXPORT).into_iter().collect();
        PathAttributes { communities, ..self.attributes(target) }
    }

    pub(super) fn tree(self, id: TreeId) -> PolicyId {
        PolicyId::new(self.address, id)
    }

    /// Returns the route target that Leaf A-D routes for this router carry (RFC 6514 9.2.3.4.1).
    fn leaf_target(self) -> RouteTarget {
        RouteTarget::Address(self.address, 0)
    }

    pub fn import_targets(self) -> [RouteTarget; 3] {
        [self.route_target, self.route_import().route_target(), self.leaf_target()]
    }

    /// Returns the route target that a route must carry for this VRF to import it.
    pub fn import_target(self, nlri: &Nlri) -> Option<RouteTarget> {
        let Nlri::McastVpn(_, route) = nlri else { return Some(self.route_target) };
        match route {
            McastVpnRoute::IntraAsIPmsi(route) if route.originator != self.address => {
                Some(self.route_target)
            }
            McastVpnRoute::SPmsi(route) if route.originator != self.address => {
                Some(self.route_target)
            }
            McastVpnRoute::SourceActive(_) => Some(self.route_target),
            McastVpnRoute::SourceTreeJoin(_) => Some(self.route_import().route_target()),
            McastVpnRoute::Leaf(Leaf { key: RouteKey::SPmsi(key), .. })
                if (key.originator, key.rd) == (self.address, self.rd) =>
            {
                Some(self.leaf_target())
            }
            _ => None,
        }
    }
}
