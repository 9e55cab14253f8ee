//! The routers' sessions, and why one cannot be used.

use std::time::Instant;

use crate::controller::Controller;
use crate::controller::router::{Router, RouterState, wrong_node_id};
use crate::topology::Node;
use crate::views::{RouterView, RoutersView};

fn state(node: &Node, router: &Router) -> &'static str {
    match (router.state, &router.session) {
        (RouterState::Awaited(_), None) => "awaited",
        (_, None) => "down",
        // A node that gets no segments needs no more than a session.
        _ if !router.missing.is_empty() && !node.replicates => "up",
        _ if !router.missing.is_empty() || router.other_node_id.is_some() => "misconfigured",
        (RouterState::Synchronized, _) => "up",
        _ => "synchronizing",
    }
}

fn reason(node: &Node, router: &Router) -> Option<String> {
    match state(node, router) {
        "awaited" => router.close_reason.clone(),
        "down" => router.close_reason.clone().or_else(|| {
            // With a wrong key, the kernel drops the connection before the controller sees it.
            let cure = "check its [[pce]], its route to the controller, and any TCP-MD5 key";
            node.replicates
                .then(|| format!("it has not connected from {}; {cure}", node.session_address()))
        }),
        "misconfigured" => Some(match router.other_node_id {
            Some(reported) => wrong_node_id(reported, node.address),
            None => "it cannot have trees; check that both ends have the same code points".into(),
        }),
        _ => None,
    }
}

impl Controller {
    pub(super) fn routers_up(&self) -> usize {
        let is_up = |node: &&Node| {
            self.network
                .routers
                .get(&node.address)
                .is_some_and(|router| state(node, router) == "up")
        };
        self.graph().topology().nodes.iter().filter(is_up).count()
    }

    pub fn routers(&self, now: Instant) -> RoutersView {
        let view = |(node, router): (&Node, &Router)| {
            let (parameters, session) = (router.parameters.as_ref(), router.session.as_ref());
            RouterView {
                name: node.name.clone(),
                address: node.address,
                replicates: node.replicates,
                state: state(node, router).into(),
                reason: reason(node, router),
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
}
