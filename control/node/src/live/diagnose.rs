//! `treesid explain` and `treesid capture`, on the running fast path.

use std::collections::BTreeMap;

use anyhow::{Context, Result, ensure};
use treesid_engine::table::{PortId, ServiceSlot};
use treesid_policy::model::{InterfaceName, Key, SegmentId, Sid, TreeId, UnicastLabel};

use super::node::Node;
use crate::headers::headers_of;
use crate::management::CaptureFilter;
use crate::management::capture::Session;
use crate::views::{CopyView, Counters, Explanation, FateView, PolicyView, Question};

impl Node {
    fn port_named(&self, wanted: &str) -> Result<(InterfaceName, PortId)> {
        let known =
            || Vec::from_iter(self.router.ports().map(|(name, _)| name.to_string())).join(", ");
        self.router
            .ports()
            .find(|(name, _)| name.as_str() == wanted)
            .with_context(|| format!("the router has no interface {wanted:?}; it has {}", known()))
    }

    pub(super) fn explain(&mut self, question: &Question) -> Result<Explanation> {
        let (name, port) = self.port_named(&question.interface)?;
        let link =
            self.router.link(name).with_context(|| format!("interface {name} does not exist"))?;
        let frame = question.frame(link.mac)?;
        let rehearsal = self.dataplane.rehearse(port, &frame)?;
        self.dataplane.credit_tallies();

        let names: BTreeMap<_, _> =
            self.router.ports().map(|(name, port)| (port, name.to_string())).collect();
        let copies = rehearsal.sent.iter().filter_map(|(port, frame)| {
            Some(CopyView {
                interface: names.get(port)?.clone(),
                bytes: frame.len(),
                headers: headers_of(frame),
            })
        });
        let fates = |of: fn(Counters) -> BTreeMap<String, u64>| {
            let counted = names.iter().flat_map(|(port, name)| {
                of(rehearsal.totals[port.index()].into()).into_iter().map(move |fate| (name, fate))
            });
            counted
                .filter(|(_, (_, packets))| *packets > 0)
                .map(|(name, (reason, packets))| FateView {
                    interface: name.clone(),
                    reason,
                    packets,
                })
                .collect()
        };
        let (intent, taker) = (self.router.intent(), self.taker(question, rehearsal.service));
        let (tree_id, segment) = taker.as_ref().map_or((None, None), |key| self.way_in(key));
        let policy = tree_id
            .and_then(|id| Some(PolicyView::of(&self.router, id, intent.policies.get(&id)?)));
        Ok(Explanation {
            interface: name.to_string(),
            headers: headers_of(&frame),
            taken_by: taker.map(|key| key.to_string()),
            candidate_path: policy
                .iter()
                .flat_map(|policy| &policy.candidate_paths)
                .find(|path| path.state == "active")
                .cloned(),
            policy,
            segment: segment.and_then(|id| Some(self.segment_view(id, intent.segments.get(&id)?))),
            copies: copies.collect(),
            drops: fates(|counters| counters.drops),
            to_kernel: fates(|counters| counters.to_kernel),
        })
    }

    fn taker(&self, question: &Question, service: Option<ServiceSlot>) -> Option<Key> {
        if let Some(slot) = service {
            return self.router.service_at(slot).cloned().map(Key::Service);
        }
        let is_popped = |sid: &Sid| {
            sid.label().is_some_and(|label| {
                label.is_explicit_null()
                    || self.router.intent().labels.get(&label) == Some(&UnicastLabel::Local)
            })
        };
        let sid = question.sids.iter().filter_map(|sid| sid.sid()).find(|sid| !is_popped(sid))?;
        self.router.owners_of(sid).last().or(self.router.service_taking(sid)).cloned()
    }

    /// The policy and the segment that an item leads into.
    fn way_in(&self, key: &Key) -> (Option<TreeId>, Option<SegmentId>) {
        match key {
            Key::Segment(id) => (None, Some(*id)),
            Key::Policy(tree_id) => (Some(*tree_id), self.router.active_segment(*tree_id)),
            Key::Service(name)
                if let Some(service) = self
                    .router
                    .intent()
                    .services
                    .get(name)
                    .filter(|service| !service.ingress.is_empty()) =>
            {
                (
                    (!service.tree.is_shared()).then_some(service.tree.tree_id()),
                    self.router.entrance_of(service).ok(),
                )
            }
            _ => (None, None),
        }
    }

    pub(super) fn start_capture(&mut self, filter: CaptureFilter) -> Result<Session> {
        ensure!(!self.is_capturing, "another capture is running; the router takes one at a time");
        let ports = match &filter.interfaces[..] {
            [] => self.router.ports().collect(),
            named => named.iter().map(|name| self.port_named(name)).collect::<Result<Vec<_>>>()?,
        };
        let capture =
            self.dataplane.start_capture(filter.sieve(ports.iter().map(|(_, port)| port.0)))?;
        self.is_capturing = true;
        Ok(Session {
            interfaces: ports.into_iter().map(|(name, port)| (port.0, name.to_string())).collect(),
            filter,
            capture,
        })
    }

    pub(super) fn stop_capture(&mut self) -> Result<()> {
        self.is_capturing = false;
        Ok(self.dataplane.stop_capture()?)
    }
}
