//! The view of `show bgp`.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv4Addr};

use serde::{Deserialize, Serialize};

/// The router's BGP sessions and routes, as `show bgp` reports them.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct BgpView {
    /// The local AS number, or `None` if BGP is not configured.
    pub asn: Option<u32>,
    /// The local BGP Identifier, or `None` if BGP is not configured.
    pub router_id: Option<Ipv4Addr>,
    /// Why the router cannot accept its neighbors' connections, if it cannot.
    pub listen_error: Option<String>,
    /// The number of connections that were closed because they came from no neighbor.
    pub rejected_connections: u64,
    /// The neighbors that match the filter.
    pub neighbors: Vec<BgpNeighborView>,
    /// The number of routes that this router announces.
    pub announced: usize,
    /// The routes that match the filter: first this router's own, and then those of its neighbors.
    pub routes: Vec<BgpRouteView>,
    /// Whether the limit has left some routes out.
    pub is_truncated: bool,
}

/// One BGP neighbor. Its counters cover all of its sessions.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BgpNeighborView {
    /// The neighbor's address.
    pub address: IpAddr,
    /// The AS that the neighbor must be in.
    pub asn: u32,
    /// The state is `idle`, `active`, `connect`, `opensent`, `openconfirm` or `established`.
    pub state: String,
    /// Why there is no session, or `None` if there is one.
    pub reason: Option<String>,
    /// The number of seconds since the session came up, or `None` if it is down.
    pub up_seconds: Option<u64>,
    /// The local address of the session, or `None` while the kernel has yet to choose it.
    pub source: Option<IpAddr>,
    /// The neighbor's BGP Identifier, while the session is up.
    pub router_id: Option<Ipv4Addr>,
    /// The negotiated hold time, while the session is up.
    pub hold_seconds: Option<u64>,
    /// Whether the session is signed with TCP-MD5.
    pub tcp_md5: bool,
    /// The capabilities that the neighbor has offered, apart from its families.
    pub capabilities: Vec<String>,
    /// The families that are negotiated, or still have stale routes.
    pub families: Vec<BgpFamilyView>,
    /// The number of messages of all types from the neighbor.
    pub messages_received: u64,
    /// The number of messages of all types to the neighbor.
    pub messages_sent: u64,
    /// The number of UPDATE messages from the neighbor.
    pub updates_received: u64,
    /// The number of UPDATE messages to the neighbor.
    pub updates_sent: u64,
    /// The malformed UPDATEs by what was done about them (RFC 7606): `treat_as_withdraw`,
    /// `attribute_discard`, `route_discard` or `session_reset`.
    pub malformed_updates: BTreeMap<String, u64>,
    /// What was wrong with the last malformed UPDATE that left the session up.
    pub last_update_error: Option<String>,
    /// The number of routes that were dropped because they had come from this router or its AS.
    pub looped_routes: u64,
    /// The number of routes of a type or family that this router does not know.
    pub skipped_routes: u64,
    /// The number of routes that were not kept, since no VPN here imports their route targets.
    pub filtered_routes: u64,
    /// The number of own routes that the neighbor cannot be sent, as for lack of extended next hops.
    pub unsendable_routes: u64,
    /// How often an established session has ended.
    pub flaps: u64,
    /// Why the last one did.
    pub last_reset: Option<String>,
}

/// What a neighbor has sent in one address family.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BgpFamilyView {
    /// The family's name.
    pub family: String,
    /// The number of routes, with the stale ones.
    pub routes: usize,
    /// The number of routes that are kept while the neighbor restarts.
    pub stale: usize,
    /// Whether the neighbor has said that it has sent all its routes.
    pub has_end_of_rib: bool,
}

/// One path of a BGP route.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct BgpRouteView {
    /// The name of the route's family.
    pub family: String,
    /// The route's type and key.
    pub route: String,
    /// The neighbor that sent it, or `None` if it is this router's own.
    pub from: Option<IpAddr>,
    /// The route's next hop.
    pub next_hop: IpAddr,
    /// The route targets that it carries.
    pub route_targets: Vec<String>,
    /// The tunnel in its PMSI Tunnel attribute, if it has one.
    pub tunnel: Option<String>,
    /// Whether it is only kept while its neighbor restarts.
    pub is_stale: bool,
    /// The VPNs that have imported the route.
    pub vpns: Vec<String>,
}
