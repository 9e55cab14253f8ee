//! Answering `show`, and the metrics' routes.

use anyhow::{Result, bail, ensure};
use treesid_engine::live::monotonic_now;
use treesid_management::call::Route;
use treesid_management::metrics::Snapshot;
use treesid_management::views::{
    AlarmIndex, BfdView, Filter, GroupsView, InterfacesView, NeighborsView, PcepView, PoliciesView,
    SegmentTraffic, SegmentView, SegmentsView, ServicesView, SrPoliciesView, TrafficSample,
};
use treesid_management::{Answer, Topic};
use treesid_mvpn::Mvpn;
use treesid_pcc::Pcc;
use treesid_policy::model::{Segment, SegmentId, Sid};
use treesid_protection::FailureDetector;
use treesid_querier::Querier;

use super::node::Node;
use super::ports::views;

pub fn topic(node: &mut Node, topic: Topic, filter: &Filter) -> Result<Answer> {
    let alarms = &node.alarms.index(&node.router);
    Ok(match topic {
        Topic::Alarms => Answer::Alarms(alarms.view(filter)),
        Topic::Segments => Answer::Segments(SegmentsView {
            stops_at_restart: other_entry_that_stops(node),
            ..segments_view(node, alarms, filter)
        }),
        Topic::Policies => Answer::Policies(PoliciesView::of(&node.router, alarms, filter)),
        Topic::SrPolicies => {
            Answer::SrPolicies(SrPoliciesView::of(&node.router, filter, |id, path| {
                node.protocols.get::<Pcc>().lsp_of(id, path)
            }))
        }
        Topic::Services => Answer::Services(ServicesView::of(&node.router, alarms, filter)),
        Topic::Neighbors => Answer::Neighbors(NeighborsView::of(&node.router, filter)),
        Topic::Interfaces => Answer::Interfaces(interfaces_view(node, alarms, filter)?),
        Topic::Workers => {
            Answer::Workers(views::workers(&node.ports, &node.router, node.settings.busy_poll))
        }
        Topic::Counters => Answer::Counters(views::counters(&node.ports, &node.router, filter)),
        Topic::Bfd => Answer::Bfd(bfd_view(node, filter)?),
        Topic::Groups => Answer::Groups(groups_view(node, filter)),
        Topic::Bgp => Answer::Bgp(node.protocols.get::<Mvpn>().bgp_view(filter)),
        Topic::Mvpn => Answer::Mvpn(node.protocols.get::<Mvpn>().view(&node.router, filter)),
        Topic::Pcep => Answer::Pcep(pcep_view(node, filter)),
        Topic::Traffic => {
            node.ports.dataplane.sync_xdp_stats();
            let (seconds, counters, workers) = (
                monotonic_now().as_secs_f64(),
                views::counters(&node.ports, &node.router, filter),
                views::workers(&node.ports, &node.router, node.settings.busy_poll),
            );
            Answer::Traffic(
                TrafficSample {
                    seconds,
                    counters,
                    workers,
                    segments: SegmentTraffic::all_of(&node.router, filter),
                }
                .into(),
            )
        }
    })
}

fn segments_view(node: &mut Node, alarms: &AlarmIndex, filter: &Filter) -> SegmentsView {
    node.ports.dataplane.sync_xdp_stats();
    SegmentsView::of(&node.router, filter, |id, segment| segment_view(node, alarms, id, segment))
}

fn other_entry_that_stops(node: &Node) -> Option<String> {
    let (intent, dataplane) = (node.router.intent(), &node.ports.dataplane);
    if !dataplane.is_hitless() {
        return None;
    }
    let unicast = intent
        .labels
        .keys()
        .copied()
        .map(Sid::Label)
        .chain(intent.local_sids.keys().copied().map(Sid::Srv6));
    let bindings = intent
        .policies
        .values()
        .map(|it| it.binding_sid)
        .chain(intent.sr_policies.values().map(|it| it.binding_sid));
    let popped = intent
        .services
        .values()
        .filter(|it| it.php)
        .map(|it| it.context.filter(|sid| sid.label().is_some()));
    let mut all = unicast.chain(bindings.chain(popped).flatten());
    all.find_map(|sid| {
        let kind = if sid.label().is_some() { "label" } else { "SID" };
        Some(format!("{kind} {sid} stops during a restart: {}", dataplane.why_stops(sid.into())?))
    })
}

pub fn segment_view(
    node: &Node,
    alarms: &AlarmIndex,
    id: SegmentId,
    segment: &Segment,
) -> SegmentView {
    let (router, dataplane) = (&node.router, &node.ports.dataplane);
    let programmer = node.protocols.get::<Pcc>().programmer_of(id);
    let view =
        SegmentView::of(router, alarms, id, segment, |it| dataplane.why_workers(it), programmer);
    let entries = dataplane.is_hitless().then(|| router.entries_of(id, segment));
    let stops_at_restart = entries.into_iter().flatten().find_map(|it| dataplane.why_stops(it));
    SegmentView { stops_at_restart, ..view }
}

fn interfaces_view(
    node: &mut Node,
    alarms: &AlarmIndex,
    filter: &Filter,
) -> Result<InterfacesView> {
    let named = Filter { interface: filter.interface.clone(), ..Filter::default() };
    let view = views::interfaces(&mut node.ports, &node.router, node.settings.busy_poll, &named)?;
    let interfaces = view.interfaces.into_iter().map(|port| port.with_alarms(alarms));
    Ok(InterfacesView {
        interfaces: filter.select(interfaces, |port| port.reason.is_none()),
        ..view
    })
}

fn bfd_view(node: &Node, filter: &Filter) -> Result<BfdView> {
    let view = node.protocols.get::<FailureDetector>().view()?;
    let sessions =
        view.sessions.into_iter().filter(|session| filter.has_interface([&session.interface]));
    Ok(BfdView { sessions: filter.select(sessions, |session| session.reason.is_none()), ..view })
}

pub fn groups_view(node: &Node, filter: &Filter) -> GroupsView {
    let (router, mvpn) = (&node.router, node.protocols.get::<Mvpn>());
    let in_vpn = |lan, source, group| mvpn.why_undelivered(router, lan, source, group);
    node.protocols.get::<Querier>().view(router, filter, &in_vpn)
}

fn pcep_view(node: &Node, filter: &Filter) -> PcepView {
    let view = node.protocols.get::<Pcc>().view();
    PcepView {
        pces: filter.select(view.pces, |pce| pce.state == "up"),
        state_file: node.state.view(),
        ..view
    }
}

pub fn route(node: &mut Node, route: Route) -> Result<String> {
    let (all, limit) = (Filter::default(), Some(node.metrics.settings.segment_limit as usize));
    let alarms = &node.alarms.index(&node.router);
    // It asks every worker, so it fails if one has stopped.
    let interfaces = interfaces_view(node, alarms, &all)?;
    match route {
        Route::Health => {}
        Route::Ready if node.is_starting => bail!("the router is starting"),
        Route::Ready => {
            ensure!(interfaces.interfaces.iter().any(|port| port.is_usable()), "no interface is up")
        }
        Route::Metrics => {
            let first = Filter { limit, ..Filter::default() };
            let none = Filter { limit: Some(0), ..Filter::default() };
            let snapshot = Snapshot {
                segments: segments_view(node, alarms, &first).segments,
                policies: PoliciesView::of(&node.router, alarms, &first).policies,
                services: ServicesView::of(&node.router, alarms, &first).services,
                neighbors: NeighborsView::of(&node.router, &first).neighbors,
                alarms: alarms.view(&all).alarms,
                segment_count: node.router.intent().segments.len(),
                policy_count: node.router.intent().policies.len(),
                counters: views::counters(&node.ports, &node.router, &all),
                bfd: node.protocols.get::<FailureDetector>().view()?,
                pcep: pcep_view(node, &all),
                groups: groups_view(node, &none),
                bgp: node.protocols.get::<Mvpn>().bgp_view(&none),
                mvpn: node.protocols.get::<Mvpn>().view(&node.router, &none),
                interfaces,
            };
            return Ok(snapshot.render()?);
        }
    }
    Ok("ok\n".into())
}
