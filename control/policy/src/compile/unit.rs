//! The unit of recompilation.

use ipnet::IpNet;
use treesid_engine::table::NextHopGroup;

use crate::model::{Flow, InterfaceName, ServiceName, Sid, SrPolicyId};

/// One entry of the tables. Units are named by what they write, not by the item behind them, so
/// items can trade SIDs and flows in any order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Unit {
    Node,
    Port(InterfaceName),
    Sid(Sid),
    Route(IpNet),
    /// The next hops of some of the kernel's routes.
    Group(NextHopGroup),
    /// It writes nothing. Its paths have a state to report, and next hops to keep ready.
    SrPolicy(SrPolicyId),
    /// Before flows, which need their service's slot.
    Service(ServiceName),
    Flow {
        flow: Flow,
        ethernet: bool,
    },
}
