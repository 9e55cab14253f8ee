//! `show neighbors`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::model::NextHop;
use treesid_policy::{DownReason, Router};

use super::filter::Filter;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NeighborsView {
    pub neighbors: Vec<NeighborView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct NeighborView {
    pub interface: String,
    pub address: IpAddr,
    pub mac: Option<String>,
    /// Of the MAC address: `file` or `kernel`.
    pub source: String,
    /// `up`, `held` or `down`.
    pub state: String,
    pub reason: Option<String>,
}

impl NeighborsView {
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
