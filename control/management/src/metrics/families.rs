//! The metric families. Users' dashboards depend on these names, so add new ones but never rename
//! one.

use std::collections::BTreeMap;

use prometheus::{Registry, Result, TextEncoder};
use treesid_operator::metrics::{Metric, add, labelled};

use crate::views::{
    AlarmView, BfdSessionView, BfdView, BgpView, Counters, CountersView, GroupsView, InterfaceView,
    InterfacesView, MvpnView, NeighborView, PceView, PcepView, PolicyView, SegmentView,
    ServiceView, WorkerView,
};

/// The state of a router that one scrape reports.
pub struct Snapshot {
    pub counters: CountersView,
    pub interfaces: InterfacesView,
    pub bfd: BfdView,
    pub pcep: PcepView,
    /// The LANs and their interfaces. No group has series of its own.
    pub groups: GroupsView,
    /// The sessions. No route has series of its own.
    pub bgp: BgpView,
    /// The VPNs. No stream has series of its own.
    pub mvpn: MvpnView,
    /// The segments that have series of their own. There are at most `segment_limit` of them.
    pub segments: Vec<SegmentView>,
    /// The policies that have series of their own, under the same limit.
    pub policies: Vec<PolicyView>,
    /// The services that have series of their own, under the same limit.
    pub services: Vec<ServiceView>,
    /// The neighbors that have series of their own, under the same limit.
    pub neighbors: Vec<NeighborView>,
    /// Every alarm that is raised.
    pub alarms: Vec<AlarmView>,
    /// The number of segments, including those beyond the limit.
    pub segment_count: usize,
    /// The number of policies, including those beyond the limit.
    pub policy_count: usize,
}

type Reasons = fn(&Counters) -> &BTreeMap<String, u64>;

const NODE_METRICS: &[Metric<Snapshot>] = &[
    ("segments", "Replication segments on this node.", |node| node.segment_count as u64),
    ("segments_unlisted", "Segments beyond segment_limit, which have no series.", |node| {
        (node.segment_count - node.segments.len()) as u64
    }),
    ("policies", "Policies rooted at this node.", |node| node.policy_count as u64),
    ("alarms", "Steady losses of packets.", |node| node.alarms.len() as u64),
    ("pcep_orphans", "LSPs that wait for a PCE to control them.", |node| node.pcep.orphans as u64),
    ("state_file_failing", "Whether the state file cannot be written.", |node| {
        node.pcep.state_file.iter().any(|file| file.error.is_some()).into()
    }),
    ("frames_lost", "Frames that the workers have lost track of.", |node| {
        node.interfaces.frames_lost as u64
    }),
];
const INTERFACE_METRICS: &[Metric<InterfaceView>] = &[
    ("interface_up", "Whether the fast path can use the interface.", |port| {
        port.is_usable().into()
    }),
    ("interface_mtu_bytes", "The MTU that the fast path applies.", |port| {
        port.mtu.unwrap_or(0).into()
    }),
    ("interface_received_packets_total", "Packets that the fast path took.", |port| {
        port.received.packets
    }),
    ("interface_received_bytes_total", "Bytes that the fast path took.", |port| {
        port.received.bytes
    }),
    ("interface_xdp_packets_total", "Received packets that were replicated inside XDP.", |port| {
        port.received_in_xdp
    }),
    ("interface_sent_packets_total", "Copies sent.", |port| port.sent.packets),
    ("interface_sent_bytes_total", "Bytes of the copies sent.", |port| port.sent.bytes),
];
const WORKER_METRICS: &[Metric<WorkerView>] = &[
    ("worker_received_packets_total", "Packets that the worker took.", |worker| {
        worker.received.packets
    }),
    ("worker_sent_packets_total", "Copies that the worker sent.", |worker| worker.sent.packets),
    ("worker_dropped_packets_total", "Packets and copies that the worker dropped.", |worker| {
        worker.dropped
    }),
];
const SEGMENT_METRICS: &[Metric<SegmentView>] = &[
    ("segment_up", "Whether the segment is wholly up, and has somewhere to deliver.", |segment| {
        segment.reason.is_none().into()
    }),
    ("segment_branches_on_backup", "Branches that a backup carries.", |segment| {
        segment.branches.iter().filter(|branch| branch.state == "backup").count() as u64
    }),
    ("segment_received_packets_total", "Packets that entered the segment.", |segment| {
        segment.received.packets
    }),
    ("segment_received_bytes_total", "Bytes that entered the segment.", |segment| {
        segment.received.bytes
    }),
    ("segment_sent_packets_total", "Copies on the segment's present branches.", |segment| {
        segment.branches.iter().map(|branch| branch.sent.packets).sum()
    }),
    ("segment_delivered_packets_total", "Packets handed to a service here.", |segment| {
        segment.delivered.packets
    }),
];
const POLICY_METRICS: &[Metric<PolicyView>] = &[
    ("policy_up", "Whether the policy has an active path.", |policy| {
        (policy.state != "down").into()
    }),
    ("policy_degraded", "Whether the policy has an active path, but also a fault.", |policy| {
        (policy.state == "degraded").into()
    }),
];
const SERVICE_METRICS: &[Metric<ServiceView>] =
    &[("service_up", "Whether every ingress and egress is wholly up.", |service| {
        service.reason.is_none().into()
    })];
const NEIGHBOR_METRICS: &[Metric<NeighborView>] =
    &[("neighbor_up", "Whether the next hop is resolved, and has not failed.", |neighbor| {
        (neighbor.state != "down").into()
    })];
const BFD_METRICS: &[Metric<BfdSessionView>] = &[
    ("bfd_up", "Whether the BFD session is up.", |session| session.up_seconds.is_some().into()),
    ("bfd_failures_total", "Times that the BFD session has failed.", |session| session.failures),
];
const PCE_METRICS: &[Metric<PceView>] = &[
    ("pcep_up", "Whether the PCEP session is up and synchronized.", |pce| {
        (pce.state == "up").into()
    }),
    ("pcep_sessions_total", "PCEP sessions that have come up.", |pce| pce.counters.sessions),
    ("pcep_requests_total", "Requests from the PCE.", |pce| pce.counters.requests),
    ("pcep_errors_sent_total", "Errors sent to the PCE.", |pce| pce.counters.errors_sent),
];

impl Snapshot {
    /// Returns all the metrics in the Prometheus text format.
    pub fn render(&self) -> Result<String> {
        let registry = Registry::new();
        add(
            &registry,
            &[("build_info", "The version of treesid.", |()| 1)],
            ["version"],
            &[([env!("CARGO_PKG_VERSION").into()], &())],
        )?;
        add(&registry, NODE_METRICS, [], &[([], self)])?;
        add(
            &registry,
            INTERFACE_METRICS,
            ["interface"],
            &labelled(&self.interfaces.interfaces, |port| [port.name.clone()]),
        )?;
        add(
            &registry,
            WORKER_METRICS,
            ["core"],
            &labelled(&self.interfaces.workers, |worker| [worker.core.to_string()]),
        )?;
        let segment_labels = |segment: &SegmentView| {
            [
                segment.root.to_string(),
                segment.tree_id.to_string(),
                segment.instance_id.to_string(),
                segment.sid.to_string(),
            ]
        };
        add(
            &registry,
            SEGMENT_METRICS,
            ["root", "tree_id", "instance_id", "sid"],
            &labelled(&self.segments, segment_labels),
        )?;
        let policy_labels = |policy: &PolicyView| {
            [policy.tree_id.to_string(), policy.name.clone().unwrap_or_default()]
        };
        add(
            &registry,
            POLICY_METRICS,
            ["tree_id", "name"],
            &labelled(&self.policies, policy_labels),
        )?;
        add(
            &registry,
            BFD_METRICS,
            ["interface", "peer"],
            &labelled(&self.bfd.sessions, |session| {
                [session.interface.clone(), session.peer.to_string()]
            }),
        )?;
        add(
            &registry,
            PCE_METRICS,
            ["pce"],
            &labelled(&self.pcep.pces, |pce| {
                [std::net::SocketAddr::new(pce.address, pce.port).to_string()]
            }),
        )?;

        add(
            &registry,
            SERVICE_METRICS,
            ["name"],
            &labelled(&self.services, |service| [service.name.clone()]),
        )?;
        add(
            &registry,
            NEIGHBOR_METRICS,
            ["interface", "address"],
            &labelled(&self.neighbors, |neighbor| {
                [neighbor.interface.clone(), neighbor.address.to_string()]
            }),
        )?;
        self.add_alarms(&registry)?;
        super::membership::add_all(&registry, &self.groups)?;
        super::live_live::add_all(&registry, &self.services, &self.mvpn)?;
        super::mvpn::add_all(&registry, &self.bgp, &self.mvpn)?;

        let outcomes: [(Metric<u64>, Reasons); 2] = [
            (
                ("dropped_packets_total", "Packets and copies dropped, by reason.", |count| *count),
                |counters| &counters.drops,
            ),
            (
                (
                    "to_kernel_packets_total",
                    "Packets that were not the fast path's, by reason.",
                    |count| *count,
                ),
                |counters| &counters.to_kernel,
            ),
        ];
        for (metric, reasons) in outcomes {
            let counts = self.counters.interfaces.iter().flat_map(|port| {
                reasons(&port.counters)
                    .iter()
                    .map(|(reason, count)| ([port.name.clone(), reason.clone()], count))
            });
            add(&registry, &[metric], ["interface", "reason"], &Vec::from_iter(counts))?;
        }
        TextEncoder::new().encode_to_string(&registry.gather())
    }

    /// Alarms are summed by interface, so that many trees with one fault make one series.
    fn add_alarms(&self, registry: &Registry) -> Result<()> {
        let (mut counts, mut mtus) = (BTreeMap::<_, u64>::new(), BTreeMap::<_, u64>::new());
        for alarm in &self.alarms {
            *counts.entry([alarm.interface.clone(), alarm.counter.clone()]).or_default() += 1;
            if let Some(needed) = alarm.needed_mtu {
                let largest = mtus.entry([alarm.interface.clone()]).or_default();
                *largest = u64::from(needed).max(*largest);
            }
        }
        add(
            registry,
            &[("interface_alarms", "Steady losses of packets, by reason.", |count: &u64| *count)],
            ["interface", "reason"],
            &Vec::from_iter(counts.iter().map(|(labels, count)| (labels.clone(), count))),
        )?;
        add(
            registry,
            &[(
                "interface_needed_mtu_bytes",
                "The MTU that the copies that are too big need.",
                |mtu: &u64| *mtu,
            )],
            ["interface"],
            &Vec::from_iter(mtus.iter().map(|(labels, mtu)| (labels.clone(), mtu))),
        )
    }
}
