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
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[doc(hidden)]
pub struct Case {
    pub role: Role,
    pub fan_out: usize,
    /// Of the frames that the sender sends.
    pub frame_bytes: Size,
    pub trees: u32,
}

impl Case {
    /// The case that the others are compared with.
    pub const BASE: Self =
        Self { role: Role::MplsTransit, fan_out: 8, frame_bytes: Size::Bytes(64), trees: 1 };
    pub const LARGE: Self = Self { frame_bytes: Size::Bytes(1400), ..Self::BASE };

    pub(crate) fn list(all: bool) -> Vec<Self> {
        const ROLES: [Role; 5] =
            [Role::MplsTransit, Role::MplsRoot, Role::Srv6Transit, Role::Srv6Root, Role::Bud];
        let many = |role| Self { role, trees: MANY_TREES, ..Self::BASE };
        if !all {
            let others = ROLES[1..].iter().map(|&role| Self { role, ..Self::BASE });
            return [Self::BASE, Self::LARGE]
                .into_iter()
                .chain(others)
                .chain([many(Role::MplsTransit)])
                .collect();
        }
        let sizes = [Size::Bytes(64), Size::Bytes(512), Size::Bytes(1400), Size::Imix];
        let shapes = ROLES
            .into_iter()
            .flat_map(|role| [1, 2, 8, 32].map(|fan_out| Self { role, fan_out, ..Self::BASE }));
        let sized = shapes.flat_map(|case| sizes.map(|frame_bytes| Self { frame_bytes, ..case }));
        sized.chain(ROLES[..3].iter().copied().map(many)).collect()
    }

    /// Cases that differ only in size use the same trees.
    pub(crate) fn shape(self) -> Self {
        Self { frame_bytes: Size::Imix, ..self }
    }
}

impl fmt::Display for Case {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let role = match self.role {
            Role::MplsTransit => "MPLS transit",
            Role::MplsRoot => "MPLS root",
            Role::Srv6Transit => "SRv6 transit",
            Role::Srv6Root => "SRv6 root",
            Role::Bud => "MPLS bud",
        };
        write!(out, "{role}, fan-out {}, {}", self.fan_out, self.frame_bytes)?;
        if self.trees > 1 { write!(out, ", {} trees", self.trees) } else { Ok(()) }
    }
}
