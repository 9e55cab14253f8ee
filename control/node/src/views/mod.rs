//! What `show` reports. These types are the JSON that users' scripts read: add to them, never rename.

mod bfd;
mod counters;
mod interfaces;
mod pcep;
mod sr_policies;
mod trees;

use std::fmt;
use std::net::Ipv6Addr;

use serde::{Deserialize, Serialize};
use treesid_engine::counters::Traffic;
use treesid_policy::model::Sid;

pub use bfd::{BfdSessionView, BfdView};
pub use counters::{Counters, CountersView, InterfaceCounters};
pub use interfaces::{InterfaceView, InterfacesView, WorkerView};
pub use pcep::{
    OpenView, PathAttributesView, PceCounters, PceView, PcepErrorView, PcepView, ProgrammedBy,
};
pub use sr_policies::{
    ListView, OppositeView, SrLspView, SrPathView, SrPoliciesView, SrPolicyView,
};
pub use trees::{
    BackupView, BranchView, CandidatePathView, PathView, PoliciesView, PolicyView, SegmentView,
    SegmentsView, SrPolicyName,
};

/// A number for a label, and a string for an SRv6 SID, as in the configuration.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum SidView {
    Label(u32),
    Srv6(Ipv6Addr),
}

impl From<Sid> for SidView {
    fn from(sid: Sid) -> Self {
        match sid {
            Sid::Label(label) => Self::Label(label.value()),
            Sid::Srv6(sid) => Self::Srv6(sid),
        }
    }
}

impl fmt::Display for SidView {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Label(label) => label.fmt(out),
            Self::Srv6(sid) => sid.fmt(out),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct TrafficView {
    pub packets: u64,
    pub bytes: u64,
}

impl From<Traffic> for TrafficView {
    fn from(Traffic { packets, bytes }: Traffic) -> Self {
        Self { packets, bytes }
    }
}
