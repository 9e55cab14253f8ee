//! Grouping a tree's outputs by the device or bond that sends them.

use smallvec::{SmallVec, smallvec};

use super::spec::{EgressDevice, TreeSpec};
use crate::DeviceId;

/// A device or a bond, and how many copies of each packet it gets.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) struct Lane {
    pub devices: SmallVec<[EgressDevice; 1]>,
    pub copies: usize,
}

impl Lane {
    pub fn is_bond(&self) -> bool {
        self.devices.iter().any(|device| device.membership.is_some())
    }
}

pub(super) struct Lanes {
    /// They are sorted, so that trees with the same devices get the same list.
    pub lanes: SmallVec<[Lane; 8]>,
    /// The indexes of the tree's outputs, lane by lane.
    pub outputs: SmallVec<[usize; 16]>,
}

impl Lanes {
    pub fn of(tree: &TreeSpec) -> Self {
        let devices = |index: usize| match tree.egresses.get(index) {
            Some(egress) => SmallVec::from_slice(&egress.devices),
            None => {
                let output = &tree.outputs[index];
                let id = DeviceId::of_port(output.port);
                smallvec![EgressDevice { ifindex: output.ifindex, id, membership: None }]
            }
        };
        let key = |&index: &usize| match tree.egresses.get(index) {
            Some(egress) => egress.devices.first().map(|device| device.ifindex),
            None => Some(tree.outputs[index].ifindex),
        };
        let mut outputs = SmallVec::from_iter(0..tree.outputs.len());
        outputs.sort_by_key(key);
        let lanes = outputs.chunk_by(|left, right| key(left) == key(right));
        let lanes =
            lanes.map(|lane| Lane { devices: devices(lane[0]), copies: lane.len() }).collect();
        Self { lanes, outputs }
    }
}
