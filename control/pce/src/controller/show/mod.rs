//! Building the API's views from the controller's state.

mod disjointness;
mod instance;
mod policy;
mod routers;
mod unknown;
mod warnings;

use std::collections::BTreeSet;
use std::time::Instant;

use super::network::Network;
use super::{Controller, Policy};
use crate::policy::PolicyKey;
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
            routers_up: self.routers_up(),
            failed_links: failed.into_iter().map(Into::into).collect(),
            reservations: reservations.collect::<BTreeSet<_>>().into_iter().collect(),
            sources: self.sources.len(),
            sources_up: self.sources.iter().filter(|it| it.state == SourceState::Up).count(),
            trees_planned: network.trees_planned,
            ..StatusView::default()
        };
        for builder in self.view_builders() {
            let (is_up, is_degraded) = builder.health();
            status.policies += usize::from(builder.policy.record.exists());
            status.policies_up += usize::from(is_up);
            status.policies_degraded += usize::from(is_degraded);
            status.unknown_trees += usize::from(builder.policy.runtime.unknown_reason.is_some());
            status.changing += usize::from(builder.is_changing());
            status.searching += usize::from(builder.is_searching());
            status.draining += usize::from(!builder.policy.runtime.draining.is_empty());
        }
        status
    }

    /// Lists the policies whose root, Tree-ID, name or state contains `text`.
    pub fn policies(&self, text: &str, offset: usize, limit: usize) -> PoliciesView {
        let matches = |builder: &ViewBuilder| {
            let PolicySummary { root, root_address, tree_id, name, state, degraded, .. } =
                builder.summary();
            let degraded = if degraded { " degraded" } else { "" };
            format!(
                "{root} {tree_id} {root_address} {state}{degraded} {}",
                name.unwrap_or_default()
            )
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
            root_leaves: builder
                .policy
                .leaves_of_root()
                .into_iter()
                .map(|leaf| self.graph().name_of(leaf))
                .collect(),
            binding_sid: reported.binding_sid,
            candidate_paths: record.paths.iter().map(|path| builder.path(path)).collect(),
            draining_instance_ids: draining.collect::<BTreeSet<_>>().into_iter().collect(),
        }
    }

    pub fn sources(&self) -> SourcesView {
        SourcesView { sources: self.sources.clone() }
    }

    pub fn alerts_raised(&self) -> u64 {
        self.network.alerts.total
    }

    pub fn alerts(&self, now: Instant) -> AlertsView {
        AlertsView { alerts: self.network.alerts.views(now) }
    }
}
