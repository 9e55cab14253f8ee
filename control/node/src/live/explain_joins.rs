//! What `treesid explain` says about joins: why a LAN gets no copy, and what a VPN does at an ingress.

use std::collections::BTreeSet;
use std::net::IpAddr;

use treesid_management::views::{ExplainRequest, Filter};
use treesid_mvpn::Mvpn;
use treesid_policy::model::{Egress, InterfaceName, Payload, PolicyId};

use super::node::Node;
use super::show::groups_view;

/// `tree` is the one that the packet is on or enters. `is_sent` tells whether a LAN gets a copy.
pub fn notes(
    node: &Node,
    (interface, request): (InterfaceName, &ExplainRequest),
    tree: Option<PolicyId>,
    is_sent: impl Fn(Egress) -> bool,
) -> Vec<String> {
    let (intent, (source, group)) = (node.router.intent(), request.addresses());
    let arrival = request.sids.is_empty().then_some(Egress { interface, vlan: request.vlan });
    let mvpn = node.protocols.get::<Mvpn>();
    let at_ingress =
        arrival.and_then(|lan| mvpn.describe_arrival(&node.router, lan, source, group));
    let services =
        intent.services.iter().filter(|(_, it)| Some(it.tree) == tree && it.payload == Payload::Ip);
    let lans = services
        .flat_map(|(name, it)| it.egress.iter().map(|&lan| (lan, intent.is_vpn_service(name))));
    let lans = lans
        .filter(|&(lan, _)| intent.membership.contains_key(&lan.interface) && Some(lan) != arrival);
    let unserved = BTreeSet::from_iter(lans.filter(|&(lan, _)| !is_sent(lan))).into_iter();
    let reasons = unserved.filter_map(|(lan, is_vpn)| {
        let root = tree.filter(|_| is_vpn).map(PolicyId::root);
        Some(format!("{lan} gets no copy: {}", why_unserved(node, lan, (source, group), root)?))
    });
    at_ingress.into_iter().chain(reasons).collect()
}

/// `root` is that of a VPN's tree. Returns `None` if the LAN wants the packet.
fn why_unserved(
    node: &Node,
    lan: Egress,
    (source, group): (IpAddr, IpAddr),
    root: Option<IpAddr>,
) -> Option<String> {
    let router = &node.router;
    let local = router.local_sources(lan).iter().find(|prefix| prefix.contains(&source));
    let filter = Filter {
        interface: Some(lan.interface.to_string()),
        group: Some(group),
        ..Filter::default()
    };
    let shown = || {
        groups_view(node, &filter)
            .groups
            .into_iter()
            .filter(|it| it.vlan == lan.vlan)
            .find_map(|it| it.reason)
    };
    match (router.joined(lan, group), local, root) {
        (None, ..) => shown().or_else(|| Some(format!("no receiver there has joined {group}"))),
        (Some(filter), ..) if !filter.admits(source) => {
            Some(format!("its receivers have joined {group}, but not from {source}"))
        }
        (_, Some(prefix), _) => Some(format!("{source} is in {prefix}, which is on that LAN")),
        (.., Some(root)) => match router.vpn_delivery(lan, (source, group)) {
            Some(upstream) => (upstream != root)
                .then(|| format!("it takes this stream from {upstream}, and not from {root}")),
            None => shown(),
        },
        _ => None,
    }
}
