//! What `show` reports. These types are the JSON that users' scripts read: add to them, never rename.

mod bfd;
mod common;
mod counters;
mod explanation;
mod filter;
mod interfaces;
mod neighbors;
mod paths;
mod pcep;
mod services;
mod sr_policies;
mod traffic;
mod trees;

pub use bfd::{BfdSessionView, BfdView};
pub use common::{SidView, TrafficView};
pub use counters::{Counters, CountersView, InterfaceCounters};
pub use explanation::{CopyView, ExplainRequest, Explanation, OutcomeView};
pub use filter::Filter;
pub use interfaces::{InterfaceView, InterfacesView, MemberView, WorkerView, WorkersView};
pub use neighbors::{NeighborView, NeighborsView};
pub use paths::{OppositeView, PathView};
pub use pcep::{
    OpenView, PathAttributesView, PceCounters, PceView, PcepErrorView, PcepView, ProgrammedBy,
    StateFileView,
};
pub use services::{PortView, ServiceView, ServicesView};
pub use sr_policies::{ListView, SrLspView, SrPathView, SrPoliciesView, SrPolicyView};
pub use traffic::{SegmentTraffic, TrafficSample};
pub use trees::{
    BackupView, BranchView, CandidatePathView, PoliciesView, PolicyView, SegmentView, SegmentsView,
    SrPolicyName,
};

// These names were released in 0.1.0.
#[doc(hidden)]
pub use explanation::{ExplainRequest as Question, OutcomeView as FateView};
