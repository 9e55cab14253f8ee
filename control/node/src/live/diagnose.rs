//! `treesid explain` and `treesid capture`, on the running fast path.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use treesid_capture::headers::headers_of;
use treesid_engine::table::{PortId, ServiceSlot};
use treesid_management::views::{
    CopyView, Counters, ExplainRequest, Explanation, OutcomeView, PolicyView,
};
use treesid_management::{CaptureFilter, CaptureSession};
use treesid_policy::Router;
use treesid_policy::model::{Egress, InterfaceName, Key, SegmentId, Sid, TreeId, UnicastLabel};

use super::explain_joins;
use super::node::Node;
use super::show::segment_view;

fn port_named(router: &Router, wanted: &str) -> Result<(InterfaceName, PortId)> {
    let known = || Vec::from_iter(router.ports().map(|(name, _)| name.to_string())).join(", ");
    router
        .ports()
        .find(|(name, _)| name.as_str() == wanted)
        .with_context(|| format!("the router has no interface {wanted:?}; it has {}", known()))
}

pub fn explain(node: &mut Node, request: &ExplainRequest) -> Result<Explanation> {
    let (name, port) = port_named(&node.router, &request.interface)?;
    let link =
        node.router.link(name).with_context(|| format!("interface {name} does not exist"))?;
    let frame = request.frame(link.mac, is_live_live(&node.router, request))?;
    let dry_run = node.ports.dataplane.dry_run(port, &frame)?;
    node.ports.dataplane.sync_xdp_stats();

    let names: BTreeMap<_, _> =
        node.router.ports().map(|(name, port)| (port, name.to_string())).collect();
    let copies = dry_run.sent.iter().filter_map(|(port, frame)| {
        Some(CopyView {
            interface: names.get(port)?.clone(),
            bytes: frame.len(),
            headers: headers_of(frame),
        })
    });
    let outcomes = |of: fn(Counters) -> BTreeMap<String, u64>| {
        let counted = names.iter().flat_map(|(port, name)| {
            of(dry_run.totals[port.index()].into()).into_iter().map(move |outcome| (name, outcome))
        });
        counted
            .filter(|(_, (_, packets))| *packets > 0)
            .map(|(name, (reason, packets))| OutcomeView {
                interface: name.clone(),
                reason,
                packets,
            })
            .collect()
    };
    let (intent, matching_item) =
        (node.router.intent(), matching_item(&node.router, request, dry_run.service));
    let (tree_id, segment) =
        matching_item.as_ref().map_or((None, None), |key| target_of(&node.router, key));
    let alarms = node.alarms.index(&node.router);
    let policy = tree_id
        .and_then(|id| Some(PolicyView::of(&node.router, &alarms, id, intent.policies.get(&id)?)));
    let tree = match &matching_item {
        Some(Key::Service(name)) => intent.services.get(name).map(|service| service.tree),
        _ => segment.map(|id| id.policy),
    };
    let is_sent = |lan: Egress| {
        dry_run.sent.iter().any(|(port, frame)| {
            let vlan = frame.get(12..16).and_then(|tag| match *tag {
                [0x81, 0, high, low] => Some(u16::from_be_bytes([high, low]) & 0xfff),
                _ => None,
            });
            names.get(port).is_some_and(|name| name == lan.interface.as_str()) && vlan == lan.vlan
        })
    };
    Ok(Explanation {
        notes: explain_joins::notes(node, (name, request), tree, is_sent),
        interface: name.to_string(),
        headers: headers_of(&frame),
        taken_by: matching_item.map(|key| key.to_string()),
        candidate_path: policy
            .iter()
            .flat_map(|policy| &policy.candidate_paths)
            .find(|path| path.state == "active")
            .cloned(),
        policy,
        segment: segment
            .and_then(|id| Some(segment_view(node, &alarms, id, intent.segments.get(&id)?))),
        copies: copies.collect(),
        drops: outcomes(|counters| counters.drops),
        to_kernel: outcomes(|counters| counters.to_kernel),
    })
}

/// Returns whether the request's last label is that of a live-live service, so that a control word follows.
fn is_live_live(router: &Router, request: &ExplainRequest) -> bool {
    let last = request.sids.last().and_then(|sid| sid.sid()).filter(|sid| sid.label().is_some());
    let tree = match matching_item(router, request, None) {
        Some(Key::Segment(id)) => Some(id.policy),
        Some(Key::Service(name)) => router.intent().services.get(&name).map(|it| it.tree),
        _ => None,
    };
    tree.zip(last).is_some_and(|(tree, context)| router.is_numbered(tree, context))
}

fn matching_item(
    router: &Router,
    request: &ExplainRequest,
    service: Option<ServiceSlot>,
) -> Option<Key> {
    if let Some(slot) = service {
        return router.service_at(slot).cloned().map(Key::Service);
    }
    let is_popped = |sid: &Sid| {
        sid.label().is_some_and(|label| {
            label.is_explicit_null()
                || router.intent().labels.get(&label) == Some(&UnicastLabel::Local)
        })
    };
    let sid = request.sids.iter().filter_map(|sid| sid.sid()).find(|sid| !is_popped(sid))?;
    item_with_sid(router, sid).cloned()
}

/// The item that takes a packet that arrives with `sid`.
pub fn item_with_sid(router: &Router, sid: Sid) -> Option<&Key> {
    router.items_with_sid(sid).last().or(router.php_service(sid))
}

/// The policy and the segment that an item leads into.
pub fn target_of(router: &Router, key: &Key) -> (Option<TreeId>, Option<SegmentId>) {
    match key {
        Key::Segment(id) => (None, Some(*id)),
        Key::Policy(tree_id) => (Some(*tree_id), router.active_segment(*tree_id)),
        Key::Service(name)
            if let Some(service) = router
                .intent()
                .services
                .get(name)
                .filter(|_| router.intent().has_ingress(name)) =>
        {
            (
                (!service.tree.is_shared()).then_some(service.tree.tree_id()),
                router.ingress_segment(service).ok(),
            )
        }
        _ => (None, None),
    }
}

pub fn start_capture(node: &mut Node, filter: CaptureFilter) -> Result<CaptureSession> {
    ensure!(!node.is_capturing, "another capture is running; the router takes one at a time");
    let ports = match &filter.interfaces[..] {
        [] => node.router.ports().collect(),
        named => {
            named.iter().map(|name| port_named(&node.router, name)).collect::<Result<Vec<_>>>()?
        }
    };
    let capture = node
        .ports
        .dataplane
        .start_capture(filter.prefilter(ports.iter().map(|(_, port)| port.0)))?;
    node.is_capturing = true;
    Ok(CaptureSession {
        interfaces: ports.into_iter().map(|(name, port)| (port.0, name.to_string())).collect(),
        filter,
        capture,
    })
}

pub fn stop_capture(node: &mut Node) -> Result<()> {
    node.is_capturing = false;
    Ok(node.ports.dataplane.stop_capture()?)
}
