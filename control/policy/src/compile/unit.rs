//! The unit of recompilation.

use ipnet::IpNet;
use treesid_engine::table::NextHopGroup;

use crate::model::{InterfaceName, PrefixFlow, ServiceName, Sid, SrPolicyId};

/// One entry of the tables, which is recompiled as a whole. A unit is named after the entry and not
/// after the item behind it, so items can exchange SIDs and flows in any order.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Unit {
    Node,
    Port(InterfaceName),
    Sid(Sid),
    Route(IpNet),
    /// The next hops that some of the kernel's routes share.
    Group(NextHopGroup),
    /// An SR Policy has no entry. It is a unit so that its state is reported and its next hops stay
    /// resolved.
    SrPolicy(SrPolicyId),
    /// A service sorts before the flows, because they need its slot.
    Service(ServiceName),
    Flow {
        /// The box halves the size of every other unit.
        flow: Box<PrefixFlow>,
        ethernet: bool,
    },
}
