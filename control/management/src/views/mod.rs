//! The state of a router, as `treesid show` and `treesid explain` report it.
//!
//! These types serialize to the JSON that users' scripts read. A later release may add fields, but
//! does not rename any. `None` appears in JSON as `null`. The text of a `reason` is meant for
//! people, except in [`OutcomeView`], where it names a counter.

mod alarms;
mod bfd;
mod bgp;
mod common;
mod counters;
mod explanation;
mod filter;
mod groups;
mod interfaces;
mod live_live;
mod mvpn;
mod neighbors;
mod paths;
mod pcep;
mod policies;
mod segments;
mod services;
mod sr_policies;
mod traffic;

pub use alarms::{AlarmIndex, AlarmView, AlarmsView};
pub use bfd::{BfdSessionView, BfdView};
pub use bgp::{BgpFamilyView, BgpNeighborView, BgpRouteView, BgpView};
pub use common::{SidView, TrafficView};
pub use counters::{Counters, CountersView, InterfaceCounters};
pub use explanation::{CopyView, ExplainRequest, Explanation, OutcomeView};
pub use filter::Filter;
pub use groups::{GroupView, GroupsView, IngressJoinView, LanView, MembershipPortView};
pub use interfaces::{InterfaceView, InterfacesView, MemberView, WorkerView, WorkersView};
pub use live_live::{LiveLiveView, LiveTreeView};
pub use mvpn::{MvpnView, StreamView, VpnMemberView, VpnPrefixView, VpnTreeView, VpnView};
pub use neighbors::{NeighborView, NeighborsView};
pub use paths::{OppositeView, PathView};
pub use pcep::{
    OpenView, PathAttributesView, PceCounters, PceView, PcepErrorView, PcepView, ProgrammedBy,
    StateFileView,
};
pub use policies::{CandidatePathView, PoliciesView, PolicyView};
pub use segments::{BackupView, BranchView, SegmentView, SegmentsView, SrPolicyName};
pub use services::{PortView, ServiceView, ServicesView};
pub use sr_policies::{ListView, SrLspView, SrPathView, SrPoliciesView, SrPolicyView};
pub use traffic::{SegmentTraffic, TrafficSample};

// These names were released in 0.1.0.
#[doc(hidden)]
pub use explanation::{ExplainRequest as Question, OutcomeView as FateView};
