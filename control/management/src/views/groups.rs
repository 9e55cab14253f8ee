//! The view of `show groups`.

use std::collections::BTreeMap;
use std::net::IpAddr;

use serde::{Deserialize, Serialize};

/// The router's IGMP and MLD state, as `show groups` reports it.
///
/// Unless the filter has a limit of its own, `groups` and `ingress_joins` each list at most 20,000.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct GroupsView {
    /// The interfaces on which the router runs IGMP and MLD.
    pub interfaces: Vec<MembershipPortView>,
    /// Their LANs, each once for IGMP and once for MLD.
    pub lans: Vec<LanView>,
    /// The groups that receivers have joined, after the latest joins that were ignored.
    pub groups: Vec<GroupView>,
    /// The groups that the router has joined itself, because they enter a tree here.
    pub ingress_joins: Vec<IngressJoinView>,
    /// Whether more groups or joins match the filter than are listed.
    pub is_truncated: bool,
}

/// What the LANs of one interface share.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct MembershipPortView {
    /// The name of the interface.
    pub name: String,
    /// The number of groups that hosts have joined, over all VLANs and both protocols.
    pub groups: usize,
    /// The limit on that number.
    pub max_groups: usize,
    /// The number of source records that those groups have.
    pub sources: usize,
    /// The limit on that number.
    pub max_sources: usize,
    /// The number of messages that were lost or discarded whole, by cause.
    pub discarded: BTreeMap<String, u64>,
}

/// One protocol on one LAN.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct LanView {
    /// The name of the interface.
    pub interface: String,
    /// The VLAN ID, or `None` for the untagged LAN.
    pub vlan: Option<u16>,
    /// The protocol is `igmp` or `mld`.
    pub protocol: String,
    /// The role is `querier`, `non_querier`, `starting` or `down`, or `host` on a LAN without
    /// membership.
    pub role: String,
    /// The source address of the router's messages, or `None` while the link is down.
    pub address: Option<IpAddr>,
    /// The address of the LAN's querier, or `None` if none is known.
    pub querier: Option<IpAddr>,
    /// The version of the router's queries, or in the role `host` of its reports.
    pub version: u8,
    /// Whether the router delivers what is joined here.
    pub delivers: bool,
    /// Why it does not, or in the role `host` why it cannot join.
    pub reason: Option<String>,
    /// The number of groups that are joined here, by hosts or statically.
    pub groups: usize,
    /// The number of groups that the router has joined here.
    pub ingress_joins: usize,
    /// The prefixes whose senders are on or behind this LAN, and are never delivered to it.
    pub local_sources: Vec<String>,
    /// The number of queries that were received.
    pub queries_received: u64,
    /// The number of reports and leaves that were received.
    pub reports_received: u64,
    /// The number of queries that were sent.
    pub queries_sent: u64,
    /// The number of reports and leaves that were sent.
    pub reports_sent: u64,
    /// The number of group records that were ignored, by cause.
    pub ignored: BTreeMap<String, u64>,
}

/// One group on one LAN.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct GroupView {
    /// The name of the interface.
    pub interface: String,
    /// The VLAN ID, or `None` for the untagged LAN.
    pub vlan: Option<u16>,
    /// The group's address.
    pub group: IpAddr,
    /// The filter mode is `include` or `exclude`, or `ignored` for a join that was not accepted.
    pub mode: String,
    /// The sources that are wanted in the mode `include`, or unwanted in the mode `exclude`.
    pub sources: Vec<IpAddr>,
    /// Whether the group has a static join.
    pub is_static: bool,
    /// The oldest IGMP or MLD version among the group's hosts, or `None` if it has none.
    pub version: Option<u8>,
    /// The host that last asked for the group, or `None` if none has.
    pub last_reporter: Option<IpAddr>,
    /// The number of seconds since the first host joined, or `None` if none has.
    pub up_seconds: Option<u64>,
    /// The number of seconds until the hosts' membership ends, unless one of them reports.
    pub expires_seconds: Option<u64>,
    /// Why the receivers get nothing, or nothing from some source. It is `None` if no cause is known.
    pub reason: Option<String>,
}

/// One group that the router has joined as a host.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct IngressJoinView {
    /// The name of the interface.
    pub interface: String,
    /// The VLAN ID, or `None` for the untagged LAN.
    pub vlan: Option<u16>,
    /// The group's address.
    pub group: IpAddr,
    /// The sources that the join names. With none, it is for any source.
    pub sources: Vec<IpAddr>,
    /// Why the join cannot be sent, or `None` if it can.
    pub reason: Option<String>,
}
