//! What is measured.

use std::fmt;

use serde::Serialize;

use crate::pktgen::Size;

pub const MANY_TREES: u32 = 100_000;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
#[doc(hidden)]
pub enum Role {
    MplsTransit,
    MplsRoot,
    Srv6Transit,
    Srv6Root,
    /// MPLS, with the last copy delivered.
    Bud,
    /// MPLS transit, with every branch on the first port.
    OnePort,
    /// MPLS transit, with each branch on a VLAN subinterface of the first port.
    Subinterfaces,
    /// MPLS transit, with each branch sharing its flows between two ports.
    Ecmp,
    /// An MPLS leaf that delivers to VLANs of the first port.
    VlanLeaf,
    /// An MPLS leaf that delivers Ethernet frames.
    EthernetLeaf,
    /// An MPLS leaf with several services, whose packets come in turn.
    ServicesLeaf,
    /// An MPLS leaf that delivers what is joined. It has one tree, with as many groups as the case has trees.
    JoinedLeaf,
    /// An MPLS leaf with one service, which has a context.
    ContextLeaf,
    /// The same service as live-live. Each packet comes by both trees.
    LiveLiveLeaf,
    /// The same, while one tree is down. Every packet that arrives is then recorded and delivered.
    OneTreeLeaf,
}

impl Role {
    pub(crate) fn is_live_live(self) -> bool {
        matches!(self, Self::LiveLiveLeaf | Self::OneTreeLeaf)
    }

    /// Returns how often each packet arrives.
    pub(crate) fn arrivals(self) -> u64 {
        if self == Self::LiveLiveLeaf { 2 } else { 1 }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[doc(hidden)]
pub struct Case {
    pub role: Role,
    pub fan_out: usize,
    /// This is the size of the frames that the sender sends.
    pub frame_bytes: Size,
    pub trees: u32,
}

impl Case {
    /// The case that the others are compared with.
    pub const BASE: Self =
        Self { role: Role::MplsTransit, fan_out: 8, frame_bytes: Size::Bytes(64), trees: 1 };
    pub const LARGE: Self = Self { frame_bytes: Size::Bytes(1400), ..Self::BASE };
    pub(crate) const ONE_PORT: Self = Self::BASE.with_role(Role::OnePort);
    pub(crate) const WIDE: Self = Self { fan_out: 64, ..Self::ONE_PORT };
    /// The other shapes that servers have.
    pub(crate) const SHAPES: [Self; 5] = [
        Self::BASE.with_role(Role::Subinterfaces),
        Self::BASE.with_role(Role::VlanLeaf),
        Self::BASE.with_role(Role::Ecmp),
        Self::BASE.with_role(Role::EthernetLeaf),
        Self::BASE.with_role(Role::ServicesLeaf),
    ];

    /// With one egress, elimination is the largest part of a leaf's work.
    pub(crate) const PLAIN_LEAF: Self =
        Self { role: Role::ContextLeaf, fan_out: 1, frame_bytes: Size::Bytes(70), trees: 1 };
    pub(crate) const LIVE_LIVE: [Self; 2] = [
        Self::PLAIN_LEAF.with_role(Role::LiveLiveLeaf),
        Self::PLAIN_LEAF.with_role(Role::OneTreeLeaf),
    ];

    pub(crate) const fn with_role(self, role: Role) -> Self {
        Self { role, ..self }
    }

    /// Returns how many ports the copies leave by.
    pub(crate) fn ports(self) -> usize {
        match self.role {
            Role::OnePort | Role::Subinterfaces | Role::VlanLeaf => 1,
            _ => self.fan_out,
        }
    }

    /// Returns the ports that a branch's copy may leave by.
    pub(crate) fn ports_of(self, branch: usize) -> impl Iterator<Item = usize> {
        let next_hops = if self.role == Role::Ecmp { 2 } else { 1 };
        (branch..branch + next_hops).map(move |port| port % self.ports())
    }

    pub(crate) fn list(all: bool) -> Vec<Self> {
        const ROLES: [Role; 5] =
            [Role::MplsTransit, Role::MplsRoot, Role::Srv6Transit, Role::Srv6Root, Role::Bud];
        let many = |role| Self { role, trees: MANY_TREES, ..Self::BASE };
        let of_servers = [Self::ONE_PORT, Self::LARGE.with_role(Role::OnePort), Self::WIDE];
        let of_servers = of_servers
            .into_iter()
            .chain(Self::SHAPES)
            .chain([Self::PLAIN_LEAF])
            .chain(Self::LIVE_LIVE);
        if !all {
            let others = ROLES[1..].iter().map(|&role| Self { role, ..Self::BASE });
            return [Self::BASE, Self::LARGE]
                .into_iter()
                .chain(others)
                .chain([many(Role::MplsTransit)])
                .chain(of_servers)
                .collect();
        }
        let sizes = [Size::Bytes(64), Size::Bytes(512), Size::Bytes(1400), Size::Imix];
        let shapes = ROLES
            .into_iter()
            .flat_map(|role| [1, 2, 8, 32].map(|fan_out| Self { role, fan_out, ..Self::BASE }));
        let sized = shapes.flat_map(|case| sizes.map(|frame_bytes| Self { frame_bytes, ..case }));
        sized.chain(ROLES[..3].iter().copied().map(many)).chain(of_servers).collect()
    }

    /// Cases that differ only in size use the same trees.
    pub(crate) fn shape(self) -> Self {
        Self { frame_bytes: Size::Imix, ..self }
    }
}

impl fmt::Display for Role {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        out.write_str(match self {
            Role::MplsTransit => "MPLS transit",
            Role::MplsRoot => "MPLS root",
            Role::Srv6Transit => "SRv6 transit",
            Role::Srv6Root => "SRv6 root",
            Role::Bud => "MPLS bud",
            Role::OnePort => "MPLS on one port",
            Role::Subinterfaces => "MPLS on VLAN subinterfaces",
            Role::Ecmp => "MPLS with ECMP",
            Role::VlanLeaf => "MPLS leaf to VLANs",
            Role::EthernetLeaf => "MPLS leaf of Ethernet",
            Role::ServicesLeaf => "MPLS leaf of 16 services",
            Role::JoinedLeaf => "MPLS leaf with membership",
            Role::ContextLeaf => "MPLS leaf without live-live",
            Role::LiveLiveLeaf => "MPLS live-live leaf",
            Role::OneTreeLeaf => "MPLS live-live leaf with one tree",
        })
    }
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        write!(out, "{}, fan-out {}, {}", self.role, self.fan_out, self.frame_bytes)?;
        if self.trees > 1 { write!(out, ", {} trees", self.trees) } else { Ok(()) }
    }
}
