//! The metric families of IGMP and MLD.

use prometheus::{Registry, Result};
use treesid_operator::metrics::{Metric, add, labelled};

use crate::views::{GroupsView, LanView, MembershipPortView};

const PORT_METRICS: &[Metric<MembershipPortView>] = &[
    ("membership_interface_groups", "Groups that count against the limit.", |port| {
        port.groups as u64
    }),
    ("membership_interface_max_groups", "The limit on groups.", |port| port.max_groups as u64),
];
const LAN_METRICS: &[Metric<LanView>] = &[
    ("membership_querier", "Whether this router is the LAN's querier.", |lan| {
        (lan.role == "querier").into()
    }),
    ("membership_groups", "Groups that are joined on the LAN.", |lan| lan.groups as u64),
    ("membership_ingress_joins", "Groups that this router has joined.", |lan| {
        lan.ingress_joins as u64
    }),
    ("membership_queries_received_total", "Queries received.", |lan| lan.queries_received),
    ("membership_reports_received_total", "Reports and leaves received.", |lan| {
        lan.reports_received
    }),
    ("membership_queries_sent_total", "Queries sent.", |lan| lan.queries_sent),
    ("membership_reports_sent_total", "Reports and leaves sent.", |lan| lan.reports_sent),
];
const DISCARDED: Metric<u64> =
    ("membership_discarded_total", "Messages lost or discarded, by reason.", |count| *count);
const IGNORED: Metric<u64> =
    ("membership_ignored_records_total", "Group records ignored, by reason.", |count| *count);

pub fn add_all(registry: &Registry, view: &GroupsView) -> Result<()> {
    let labels = |lan: &LanView| {
        let vlan = lan.vlan.map(|vlan| vlan.to_string()).unwrap_or_default();
        [lan.interface.clone(), vlan, lan.protocol.clone()]
    };
    add(
        registry,
        PORT_METRICS,
        ["interface"],
        &labelled(&view.interfaces, |it| [it.name.clone()]),
    )?;
    add(registry, LAN_METRICS, ["interface", "vlan", "protocol"], &labelled(&view.lans, labels))?;
    let discarded = view.interfaces.iter().flat_map(|port| {
        port.discarded.iter().map(|(reason, count)| ([port.name.clone(), reason.clone()], count))
    });
    add(registry, &[DISCARDED], ["interface", "reason"], &Vec::from_iter(discarded))?;
    let ignored = view.lans.iter().flat_map(|lan| {
        lan.ignored.iter().map(|(reason, count)| {
            let [interface, vlan, protocol] = labels(lan);
            ([interface, vlan, protocol, reason.clone()], count)
        })
    });
    add(registry, &[IGNORED], ["interface", "vlan", "protocol", "reason"], &Vec::from_iter(ignored))
}
