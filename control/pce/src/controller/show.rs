//! Building the API's views from the controller's state.

use std::collections::BTreeSet;
use std::net::IpAddr;
use std::time::Instant;

use treesid_pcep::codec::Operational;

use super::forwarding::Forwarding;
use super::network::Network;
use super::record::{Instance, PathRecord};
use super::reported::Reported;
use super::router::{Router, RouterState};
use super::runtime::Subject;
use super::{Controller, Policy};
use crate::policy::PolicyKey;
use crate::topology::Node;
use crate::views::*;

struct ViewBuilder<'a> {
    key: PolicyKey,
    policy: &'a Policy,
    network: &'a Network,
}

impl Controller {
    fn view_builders(&self) -> impl Iterator<Item = ViewBuilder<'_>> {
        self.policies.iter().map(|(&key, policy)| ViewBuilder {
            key,
            policy,
            network: &self.network,
        })
    }

    pub fn status(&self) -> StatusView {
        let (network, graph) = (&self.network, self.graph());
        let reservations = network.allocations.reservations();
        let reservations = reservations.map(|(directed_link, mbps)| ReservationView {
            link: directed_link.link.clone(),
            from: graph.name_of(directed_link.from),
            mbps,
        });
        let failed: BTreeSet<_> =
            network.failures.links(None).filter(|link| graph.link_named(link).is_some()).collect();
        let mut status = StatusView {
            revision: self.revision,
            topology_revision: self.topology_revision,
            routers: network.routers.len(),
            routers_up: network
                .routers
                .keys()
                .filter(|&&node| network.is_synchronized(node))
                .count(),
            failed_links: failed.into_iter().map(Into::into).collect(),
            reservations: reservations.collect::<BTreeSet<_>>().into_iter().collect(),
            ..StatusView::default()
        };
        for builder in self.view_builders() {
            status.policies += usize::from(builder.policy.record.exists());
            status.policies_up += usize::from(builder.state() == PolicyState::Up);
            status.changing += usize::from(builder.is_changing());
            status.draining += usize::from(!builder.policy.runtime.draining.is_empty());
        }
        status
    }

    /// Lists the policies whose root, Tree-ID, name or state contains `text`.
    pub fn policies(&self, text: &str, offset: usize, limit: usize) -> PoliciesView {
        let matches = |builder: &ViewBuilder| {
            let PolicySummary { root, root_address, tree_id, name, state, .. } = builder.summary();
            format!("{root} {tree_id} {root_address} {state} {}", name.unwrap_or_default())
                .contains(text)
        };
        let all: Vec<_> = self
            .view_builders()
            .filter(|builder| {
                builder.policy.record.exists() && (text.is_empty() || matches(builder))
            })
            .collect();
        PoliciesView {
            total: all.len(),
            policies: all.iter().skip(offset).take(limit).map(ViewBuilder::summary).collect(),
        }
    }

    pub fn policy(&self, key: PolicyKey) -> PolicyView {
        let builder = ViewBuilder { key, policy: &self.policies[&key], network: &self.network };
        let Policy { record, reported, runtime, .. } = builder.policy;
        let draining = runtime
            .draining
            .keys()
            .filter_map(|place| reported.segments.get(place))
            .map(|seen| seen.instance_id);
        PolicyView {
            summary: builder.summary(),
            leaves: builder.leaves().into_iter().map(|leaf| self.graph().name_of(leaf)).collect(),
            binding_sid: reported.binding_sid,
            candidate_paths: record.paths.iter().map(|path| builder.path(path)).collect(),
            draining_instance_ids: draining.collect::<BTreeSet<_>>().into_iter().collect(),
        }
    }

    pub fn routers(&self, now: Instant) -> RoutersView {
        let view = |(node, router): (&Node, &Router)| {
            let (parameters, session) = (router.parameters.as_ref(), router.session.as_ref());
            let state = match (router.state, session) {
                (RouterState::Synchronized, _) => "up",
                (_, Some(_)) => "synchronizing",
                (RouterState::Awaited(_), None) => "awaited",
                (RouterState::Absent, None) => "down",
            };
            RouterView {
                name: node.name.clone(),
                address: node.address,
                replicates: node.replicates,
                state: state.into(),
                reason: router.close_reason.clone().filter(|_| session.is_none()),
                up_seconds: session.map(|session| now.duration_since(session.since).as_secs()),
                tls: parameters.is_some_and(|parameters| parameters.is_tls),
                tcp_md5: parameters.is_some_and(|parameters| parameters.is_md5),
                capabilities: parameters
                    .map(|parameters| parameters.offered.names(&self.network.settings.codes))
                    .unwrap_or_default(),
                missing: router.missing.iter().map(|&name| name.into()).collect(),
                reported: router.entry_count,
                errors_received: router.errors_received,
            }
        };
        let nodes = self.graph().topology().nodes.iter();
        RoutersView {
            routers: nodes
                .filter_map(|node| Some((node, self.network.routers.get(&node.address)?)))
                .map(view)
                .collect(),
        }
    }

    pub fn alerts(&self, now: Instant) -> AlertsView {
        AlertsView { alerts: self.network.alerts.views(now) }
    }
}

impl ViewBuilder<'_> {
    fn leaves(&self) -> BTreeSet<IpAddr> {
        let Policy { record, reported, .. } = self.policy;
        let has_own_path = record.paths.iter().any(|path| !path.is_from_root());
        if has_own_path && !record.are_leaves_acknowledged {
            record.leaves.clone()
        } else {
            &record.leaves | &reported.leaves
        }
    }

    fn is_changing(&self) -> bool {
        let Policy { record, runtime, is_due, .. } = self.policy;
        let is_unplanned = |path: &PathRecord| {
            let is_ours = self.policy.reported.path(path).is_none_or(|seen| seen.is_delegated);
            is_ours
                && (path.pending.is_some()
                    || path.progress.planned != Some(self.network.counters.generation))
        };
        *is_due
            || runtime.is_busy()
            || record.exists() && self.network.is_awaited(self.key.root)
            || self.network.is_synchronized(self.key.root) && record.paths.iter().any(is_unplanned)
            || record
                .instances()
                .flat_map(|instance| instance.segment_map.nodes())
                .any(|node| self.network.is_awaited(node))
    }

    fn path_state(&self, path: &PathRecord) -> PathState {
        match self.policy.reported.path(path) {
            _ if !self.network.is_synchronized(self.key.root) => PathState::Unknown,
            Some(seen) if seen.state == Operational::ACTIVE => PathState::Active,
            Some(seen) if seen.is_up() => PathState::Standby,
            _ => PathState::Down,
        }
    }

    /// Returns the active path or, if that is not the controller's, one that could take over.
    fn best_path(&self) -> Option<&PathRecord> {
        let with_state =
            |state| self.policy.record.paths.iter().find(|path| self.path_state(path) == state);
        with_state(PathState::Active).or_else(|| with_state(PathState::Standby))
    }

    /// Returns a node that is known to lack its segment of the active instance.
    fn gap(&self, path: &PathRecord) -> Option<IpAddr> {
        let active = path.active.as_ref()?;
        let lacks = |&node: &IpAddr| {
            self.network.is_synchronized(node)
                && (!self.policy.reported.segments.contains_key(&(node, active.cc_id))
                    || self.policy.runtime.failure(node, Subject::Segment(active.cc_id)).is_some())
        };
        active.segment_map.nodes().find(lacks)
    }

    fn state(&self) -> PolicyState {
        let has_all = |active: &Instance| {
            self.policy.runtime.leaves.iter().all(|&leaf| active.segment_map.has(leaf))
        };
        match self.best_path() {
            _ if !self.network.is_synchronized(self.key.root) => PolicyState::Unknown,
            Some(path)
                if path.progress.unreached.is_empty()
                    && self.gap(path).is_none()
                    && path.active.iter().all(has_all) =>
            {
                PolicyState::Up
            }
            Some(_) => PolicyState::Partial,
            None => PolicyState::Down,
        }
    }

    fn reason(&self, path: &PathRecord) -> Option<String> {
        let (root, name) = (self.key.root, |node| self.network.graph.name_of(node));
        let awaited = || {
            path.pending
                .as_ref()?
                .segment_map
                .nodes()
                .find(|&node| !self.network.is_synchronized(node))
        };
        let reasons = [
            (!self.network.is_synchronized(root))
                .then(|| format!("{} has no PCEP session", name(root))),
            self.policy
                .reported
                .path(path)
                .filter(|seen| !seen.is_delegated)
                .map(|_| "it is not delegated to this controller".into()),
            path.progress.blocked_by.clone(),
            self.policy
                .runtime
                .failure(root, Subject::Path(path.id))
                .map(|cause| format!("{} {cause}", name(root))),
            path.progress.unreached.first().map(|leaf| leaf.reason.clone()),
            awaited().map(|node| format!("it waits for the session of {}", name(node))),
            self.gap(path).map(|node| format!("{} lacks its segment", name(node))),
        ];
        reasons.into_iter().flatten().next()
    }

    fn summary(&self) -> PolicySummary {
        let (record, best, state) = (&self.policy.record, self.best_path(), self.state());
        let reason = match best.or(record.paths.iter().max_by_key(|path| path.spec.preference)) {
            Some(path) => self.reason(path).filter(|_| state != PolicyState::Up),
            None => Some("it has no candidate path".into()),
        };
        let active = best.filter(|path| self.path_state(path) == PathState::Active);
        PolicySummary {
            root: self.network.graph.name_of(self.key.root),
            root_address: self.key.root,
            tree_id: self.key.tree_id,
            name: record.name.clone(),
            state,
            reason,
            changing: self.is_changing(),
            leaf_count: self.leaves().len(),
            active_path: active.map(|path| path.spec.name.clone()),
            active_instance_id: active
                .and_then(|path| self.policy.reported.path(path))
                .map(|seen| seen.instance_id),
        }
    }

    fn path(&self, path: &PathRecord) -> PathView {
        let view =
            |instance: &Instance| instance.view(self.key.root, &self.policy.reported, self.network);
        PathView {
            spec: path.spec.clone(),
            from_root: path.is_from_root(),
            state: self.path_state(path),
            reason: self.reason(path),
            unreached: path.progress.unreached.clone(),
            instance: path.active.as_ref().map(view),
            pending: path.pending.as_ref().map(view),
        }
    }
}

impl Instance {
    pub(super) fn view(
        &self,
        root: IpAddr,
        reported: &Reported,
        network: &Network,
    ) -> InstanceView {
        let graph = &network.graph;
        let segment = |node: IpAddr| {
            let (segment, seen, forwarding) = (
                &self.segment_map.0[&node],
                reported.confirmed(self, node, network),
                Forwarding::of(self, node),
            );
            let branches = segment.branches.iter().zip(forwarding.branches).enumerate().map(
                |(index, (branch, branch_path))| BranchView {
                    to: graph.name_of(branch.to),
                    links: branch.links.clone(),
                    next_hop: branch_path.next_hop.map(|next_hop| next_hop.address),
                    sids: branch_path.sids,
                    bypass: branch.bypass.as_ref().map(|bypass| bypass.links.clone()),
                    up: seen.and_then(|seen| seen.are_branches_up.get(index).copied()),
                },
            );
            let role = match (segment.is_leaf, segment.branches.is_empty()) {
                _ if node == root => "root",
                (false, _) => "transit",
                (true, false) => "bud",
                (true, true) => "leaf",
            };
            SegmentView {
                node: graph.name_of(node),
                sid: forwarding.sid,
                role: role.into(),
                leaf: segment.is_leaf,
                installed: seen.is_some(),
                branches: branches.collect(),
            }
        };
        let arcs = graph
            .at(root)
            .map(|root| Vec::from_iter(self.tree(root, graph).arcs()))
            .unwrap_or_default();
        let nodes = [root].into_iter().chain(self.segment_map.nodes().filter(|&node| node != root));
        InstanceView {
            instance_id: self.id,
            cost: graph.length(&arcs, self.spec.metric),
            segments: nodes.map(segment).collect(),
        }
    }
}
