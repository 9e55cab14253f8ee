//! How the controller handles the events of the routers' sessions.

use std::net::IpAddr;
use std::time::Instant;

use tracing::info;
use treesid_operator::printable;
use treesid_pcep::codec::{ErrorCode, U20};
use treesid_pcep::p2mp::LspEntry;

use super::router::{RouterState, SessionParameters, wrong_node_id};
use super::runtime::{RequestState, Subject};
use super::{Controller, Policy};
use crate::policy::PolicyKey;
use crate::sid::Dataplane;

/// The candidate paths and segments that one router may report.
const MAX_ENTRIES_PER_ROUTER: usize = 2_000_000;

impl Controller {
    /// Replaces any session that the router had, since a router that has restarted cannot close its
    /// old one.
    pub fn session_opened(&mut self, node: IpAddr, parameters: SessionParameters, now: Instant) {
        self.session_closed(node, "it opened another session", now);
        self.forget_reports_of(node);
        let Some(router) = self.network.routers.get_mut(&node) else { return };
        router.open_session(parameters, &self.network.settings.codes, now);
        if !router.missing.is_empty() {
            // It cannot report its trees, which does not mean that it has none.
            let cause = router.absence();
            if self.network.replicates(node) {
                let name = self.graph().name_of(node);
                self.alert(format!("{name}: the session cannot carry trees: it {cause}"), now);
            }
            self.mark_absent(node);
        }
        self.revision += 1;
    }

    /// Keeps the router's reports, since it goes on forwarding with that state.
    pub fn session_closed(&mut self, node: IpAddr, reason: &str, now: Instant) {
        let Some(router) =
            self.network.routers.get_mut(&node).filter(|router| router.session.is_some())
        else {
            return;
        };
        (router.session, router.close_reason) = (None, Some(reason.into()));
        for (&key, policy) in &mut self.policies {
            policy.runtime.requests.retain(|&(other, _), _| other != node);
            let paths = policy.record.paths.iter_mut();
            if paths.filter_map(|path| path.progress.install_failures.remove(&node)).count() > 0 {
                policy.follow_record(key, &mut self.network);
            }
        }
        self.alert(format!("{}: the session ended: {reason}", self.graph().name_of(node)), now);
        self.mark_absent(node);
    }

    /// Records a connection that never became a session.
    pub fn session_failed(&mut self, node: IpAddr, reason: &str, now: Instant) {
        self.network
            .routers
            .entry(node)
            .and_modify(|router| router.close_reason = Some(reason.into()));
        self.alert(format!("{}: no session: {reason}", self.graph().name_of(node)), now);
    }

    /// Records a connection from an address that no node's session should come from.
    pub fn connection_refused(&mut self, peer: IpAddr, now: Instant) {
        let cure = "set `source` in the router's [[pce]], or `pcep_address` in the topology";
        let node = self.network.graph.node_with(peer);
        let Some((node, router)) =
            node.and_then(|node| Some((node, self.network.routers.get_mut(&node.address)?)))
        else {
            let cause = "which the topology does not name";
            return self.alert(format!("refused a connection from {peer}, {cause}; {cure}"), now);
        };
        let reason = format!("it connects from {peer}, and not {}; {cure}", node.session_address());
        // A router may try its node address next, so its first attempt is no cause for an alert.
        router.wrong_sources += 1;
        if router.wrong_sources > 1 {
            return self.session_failed(node.address, &reason, now);
        }
        router.close_reason = Some(reason);
        self.revision += 1;
    }

    fn mark_absent(&mut self, node: IpAddr) {
        self.network.routers.entry(node).and_modify(|router| router.state = RouterState::Absent);
        if self.network.replicates(node) {
            self.network.changed();
        }
    }

    fn end_of_sync(&mut self, node: IpAddr, now: Instant) {
        let router = self.network.routers.get_mut(&node);
        let Some(session) = router.and_then(|router| router.session.as_mut()) else { return };
        session.has_reported = true;
        match self.network.cluster {
            Some(_) => self.synchronize_in_cluster(node, now),
            None => self.synchronized(node),
        }
    }

    pub(super) fn synchronized(&mut self, node: IpAddr) {
        let Some(router) = self.network.routers.get_mut(&node) else { return };
        let before = std::mem::replace(&mut router.state, RouterState::Synchronized);
        // Trees have been planned as if an awaited router could do everything.
        if before == RouterState::Absent
            || router.unsupported_reason(Dataplane::Srv6).is_some()
            || router.lacks_backups()
        {
            self.network.changed();
        }
        info!("{}: the session is up", printable(&self.graph().name_of(node)));
        self.make_all_due();
    }

    /// Gives up on routers that have not connected in time, and disconnects those that have stopped
    /// answering. Only a new session's reports can show what such a router has.
    pub(super) fn time_out_routers(&mut self, now: Instant) {
        let (mut late, mut stalled, timeout) =
            (Vec::new(), Vec::new(), self.network.settings.response_timeout);
        for (&node, router) in &self.network.routers {
            late.extend(
                matches!(router.state, RouterState::Awaited(until) if now >= until).then_some(node),
            );
            stalled.extend(
                router
                    .session
                    .as_ref()
                    .filter(|session| session.is_stalled(timeout, now))
                    .map(|_| node),
            );
        }
        for node in &late {
            self.network
                .routers
                .entry(*node)
                .and_modify(|router| router.state = RouterState::Absent);
        }
        let is_any_late = !late.is_empty();
        if late.into_iter().any(|node| self.network.replicates(node)) {
            self.network.changed();
        }
        if is_any_late {
            self.make_all_due();
        }
        stalled.into_iter().for_each(|node| {
            self.disconnect(
                node,
                &format!("it has answered nothing for {} s", timeout.as_secs()),
                now,
            )
        });
    }

    pub(super) fn disconnect(&mut self, node: IpAddr, reason: &str, now: Instant) {
        self.network.disconnects.push(node);
        self.session_closed(node, reason, now);
    }

    pub(super) fn forget_reports_of(&mut self, node: IpAddr) {
        let Some(router) = self.network.routers.get_mut(&node) else { return };
        router.entry_count = 0;
        for (_, key) in std::mem::take(&mut router.lsps) {
            let reported = &mut self.policies.entry(key).or_default().reported;
            self.network.allocations.move_sids(key, &reported.sids_on(node, node == key.root), &[]);
            reported.forget(node, node == key.root, |_| true);
            self.make_due(key);
        }
        self.policies
            .values_mut()
            .for_each(|policy| policy.runtime.requests.retain(|&(other, _), _| other != node));
    }

    pub fn reported(&mut self, node: IpAddr, report: LspEntry, now: Instant) {
        let Some(router) =
            self.network.routers.get(&node).filter(|router| router.session.is_some())
        else {
            return;
        };
        if router.entry_count >= MAX_ENTRIES_PER_ROUTER {
            return self.disconnect(
                node,
                &format!("it reports more than {MAX_ENTRIES_PER_ROUTER} paths and segments"),
                now,
            );
        }
        let named = report.instance.map(|ids| PolicyKey { root: ids.root, tree_id: ids.tree_id });
        let (key, srp_id) =
            (router.lsps.get(&report.plsp_id.get()).copied().or(named), report.srp_id);
        match key {
            _ if !router.missing.is_empty() => {}
            _ if report.plsp_id == U20::ZERO && router.state != RouterState::Synchronized => {
                self.end_of_sync(node, now)
            }
            Some(key) if report.plsp_id != U20::ZERO => {
                self.alert_on_report(node, key, &report, now);
                self.take_report(node, key, report)
            }
            _ => {}
        }
        srp_id.into_iter().for_each(|srp_id| self.answered(node, srp_id, None, now));
    }

    /// Raises an alert for a segment's new alarm, and for a path that shows a wrong Node-ID.
    fn alert_on_report(&mut self, node: IpAddr, key: PolicyKey, report: &LspEntry, now: Instant) {
        if let Some((alarm, instruction)) = report.alarm.as_ref().zip(report.segments.first()) {
            let segments = self.policies.get(&key).map(|policy| &policy.reported.segments);
            let seen = segments.and_then(|segments| segments.get(&(node, instruction.cc_id)));
            if seen.is_none_or(|seen| seen.alarm.is_none()) {
                let [root, name] = [key.root, node].map(|node| self.graph().name_of(node));
                self.alert(format!("policy {root} {}: {name} reports: {alarm}", key.tree_id), now);
            }
        }
        // Only a policy's root has its candidate paths.
        if report.candidate_path.is_some()
            && report.segments.is_empty()
            && key.root != node
            && let Some(router) = self.network.routers.get_mut(&node)
            && router.other_node_id.replace(key.root).is_none()
        {
            let name = self.graph().name_of(node);
            self.alert(format!("{name}: {}", wrong_node_id(key.root, node)), now);
        }
    }

    fn take_report(&mut self, node: IpAddr, key: PolicyKey, report: LspEntry) {
        let is_root = node == key.root;
        let Policy { reported, runtime, .. } = self.policies.entry(key).or_default();
        runtime.is_compared &= report.srp_id.is_some_and(|srp_id| srp_id != 0);
        let (sids, before) = (reported.sids_on(node, is_root), reported.plsp_ids_on(node, is_root));
        reported.take(node, is_root, report);
        self.network.allocations.move_sids(key, &sids, &reported.sids_on(node, is_root));
        if let Some(router) = self.network.routers.get_mut(&node) {
            let remaining = reported.plsp_ids_on(node, is_root);
            router.entry_count = router.entry_count + remaining.len() - before.len();
            before.iter().for_each(|plsp_id| _ = router.lsps.remove(&plsp_id.get()));
            router.lsps.extend(remaining.iter().map(|plsp_id| (plsp_id.get(), key)));
        }
        self.make_due(key);
    }

    pub fn error_received(
        &mut self,
        node: IpAddr,
        srp_id: Option<u32>,
        error: ErrorCode,
        now: Instant,
    ) {
        self.network.routers.entry(node).and_modify(|router| router.errors_received += 1);
        match srp_id {
            Some(srp_id) => self.answered(node, srp_id, Some(error), now),
            None => self.alert(format!("{}: it sent {error}", self.graph().name_of(node)), now),
        }
    }

    fn answered(&mut self, node: IpAddr, srp_id: u32, error: Option<ErrorCode>, now: Instant) {
        let session =
            self.network.routers.get_mut(&node).and_then(|router| router.session.as_mut());
        let Some((key, subject)) = session.and_then(|session| session.close_request(srp_id, now))
        else {
            return;
        };
        let policy = self.policies.entry(key).or_default();
        if let Some(tracked) = policy.runtime.requests.get_mut(&(node, subject)) {
            let cause =
                error.map_or("a report of something else".into(), |error| error.to_string());
            (tracked.state, tracked.last_error) = (RequestState::Answered(now, cause), error);
            if let (Subject::Path(_), None, [(_, sent)]) =
                (subject, error, &tracked.request.entry.leaves[..])
            {
                policy.record.are_leaves_acknowledged = policy.record.leaves.iter().eq(sent);
            }
        }
        self.network.busy.insert(node);
        self.make_due(key);
    }
}
