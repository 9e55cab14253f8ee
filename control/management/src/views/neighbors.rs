//! The view of `show neighbors`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::model::NextHop;
use treesid_policy::{DownReason, Router};

use super::filter::Filter;

/// The next hops that forwarding depends on and the static neighbors, as `show neighbors` reports
/// them.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NeighborsView {
    /// The neighbors that match the filter.
    pub neighbors: Vec<NeighborView>,
}

/// One neighbor, and whether it is usable as a next hop.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NeighborView {
    /// The name of the interface through which the neighbor is reached.
    pub interface: String,
    /// The neighbor's IP address on that interface.
    pub address: IpAddr,
    /// The MAC address in colon notation, or `None` if it has not been resolved.
    pub mac: Option<String>,
    /// The source of the MAC address is `file` for a static neighbor, and `kernel` otherwise.
    pub source: String,
    /// The state is `up`, `down`, or `held` if the neighbor has recovered but its hold time has not
    /// passed.
    pub state: String,
    /// Why the neighbor is down or held, or `None` if it is up.
    pub reason: Option<String>,
}

impl NeighborsView {
    /// Builds the view of the neighbors that match `filter`.
    #[doc(hidden)]
    pub fn of(router: &Router, filter: &Filter) -> Self {
        let view = |next_hop: NextHop| {
            let (static_mac, down_reason) = (
                router.intent().neighbors.get(&next_hop).copied(),
                router.why_next_hop_is_down(next_hop),
            );
            let state = match down_reason {
                None => "up",
                Some(DownReason::Held) => "held",
                Some(_) => "down",
            };
            NeighborView {
                interface: next_hop.interface.to_string(),
                address: next_hop.address,
                mac: static_mac.or(router.neighbor(&next_hop)).map(|mac| mac.to_string()),
                source: if static_mac.is_some() { "file" } else { "kernel" }.into(),
                state: state.into(),
                reason: down_reason.map(|down_reason| down_reason.to_string()),
            }
        };
        let views = router
            .known_next_hops()
            .into_iter()
            .map(view)
            .filter(|view| filter.has_interface([&view.interface]));
        Self { neighbors: filter.select(views, |view| view.reason.is_none()) }
    }
}
