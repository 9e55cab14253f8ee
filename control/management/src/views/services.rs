//! `show services`.

use std::net::IpAddr;

use serde::{Deserialize, Serialize};
use treesid_policy::Router;
use treesid_policy::model::{InterfaceName, Service};

use super::common::{SidView, up_unless};
use super::filter::Filter;

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ServicesView {
    pub services: Vec<ServiceView>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ServiceView {
    pub name: String,
    pub root: IpAddr,
    pub tree_id: u32,
    /// `ip` or `ethernet`.
    pub payload: String,
    pub context: Option<SidView>,
    /// `up`, `degraded` if some of its ports are down, or `down`.
    pub state: String,
    pub reason: Option<String>,
    /// The one that its ingress leads into.
    pub instance_id: Option<u16>,
    pub ingress: Vec<PortView>,
    pub egress: Vec<PortView>,
}

/// Where a service enters or leaves.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct PortView {
    pub interface: String,
    pub vlan: Option<u16>,
    pub source: Option<IpAddr>,
    pub group: Option<IpAddr>,
    /// `up` or `down`.
    pub state: String,
    pub reason: Option<String>,
}

impl ServicesView {
    pub fn of(router: &Router, filter: &Filter) -> Self {
        let named = router.intent().services.iter().filter(|(name, service)| {
            filter.has_tree(service.tree)
                && filter.has_sid(service.context)
                && filter.has_name(Some(name))
        });
        let views = named.map(|(name, service)| ServiceView::of(router, name, service));
        let on_interface = |view: &ServiceView| {
            filter
                .has_interface(view.ingress.iter().chain(&view.egress).map(|port| &port.interface))
        };
        Self { services: filter.select(views.filter(on_interface), |view| view.reason.is_none()) }
    }
}

impl ServiceView {
    fn of(router: &Router, name: &str, service: &Service) -> Self {
        let port = |interface: InterfaceName, vlan, tree_error: Option<&String>| {
            let reason = router
                .why_link_is_down(interface)
                .map(|down| down.to_string())
                .or(tree_error.cloned());
            PortView {
                interface: interface.to_string(),
                vlan,
                source: None,
                group: None,
                state: up_unless(&reason),
                reason,
            }
        };
        let ingress_segment =
            (!service.ingress.is_empty()).then(|| router.ingress_segment(service));
        let (ingress_error, egress_error) =
            (ingress_segment.clone().and_then(Result::err), router.why_undelivered(service));
        let ingress = service.ingress.iter().map(|flow| PortView {
            source: flow.source,
            group: flow.group,
            ..port(flow.interface, flow.vlan, ingress_error.as_ref())
        });
        let ingress: Vec<_> = ingress.collect();
        let egress: Vec<_> = service
            .egress
            .iter()
            .map(|egress| port(egress.interface, egress.vlan, egress_error.as_ref()))
            .collect();
        let reasons: Vec<_> =
            ingress.iter().chain(&egress).filter_map(|port| port.reason.as_deref()).collect();
        let (state, reason) = match (&reasons[..], ingress.len() + egress.len()) {
            (_, 0) => ("down", Some("it has no ingress and no egress")),
            ([], _) => ("up", None),
            ([first, ..], ports) => {
                (if reasons.len() < ports { "degraded" } else { "down" }, Some(*first))
            }
        };
        Self {
            name: name.into(),
            root: service.tree.root(),
            tree_id: service.tree.tree_id().0,
            payload: service.payload.to_string(),
            context: service.context.map(SidView::from),
            state: state.into(),
            reason: reason.map(Into::into),
            instance_id: ingress_segment.and_then(Result::ok).map(|id| id.instance_id.0),
            ingress,
            egress,
        }
    }
}
