//! Warnings about a service that loses traffic to another item. That is accepted, since it may be
//! meant, but nothing else would show it.

use std::iter::successors;

use super::error::FieldStep::{Field, Index};
use super::validator::Validator;
use crate::catalog::Claim;
use crate::model::{Flow, Payload, Service, Sid};

impl Validator<'_> {
    /// Warns of each ingress whose traffic another service would get without it. Each takes at most
    /// four lookups.
    pub(super) fn warn_about_narrower_ingress(&mut self, service: &Service) {
        let (catalog, ethernet) = (self.catalog, service.payload == Payload::Ethernet);
        for (index, &flow) in service.ingress.iter().enumerate() {
            let mut wider = successors(Some((flow, ethernet)), next_wider).skip(1);
            let loser = wider.find_map(|(flow, ethernet)| {
                Some((catalog.holders(Claim::Flow { flow, ethernet }).next()?, (flow, ethernet)))
            });
            if let Some((other, wider)) = loser.filter(|(other, _)| **other != self.key) {
                let (taken, wider) = (describe((flow, ethernet)), describe(wider));
                self.report(
                    &[Field("ingress"), Index(index)],
                    format!("this takes {taken} on {} away from {other}, which has {wider}", flow.interface),
                    "a packet enters only the service that matches it most narrowly; unless that is meant, remove or narrow one of the two",
                );
            }
        }
    }

    /// Warns of a service label that is not accepted on top of the stack, since it is not unique.
    pub(super) fn warn_about_shared_label(&mut self, service: &Service) {
        let Some(label) = service.context.and_then(Sid::label) else { return };
        if !service.php || service.egress.is_empty() {
            return;
        }
        let claims = [Claim::Sid(Sid::Label(label)), Claim::PhpLabel(label)];
        if let Some(other) = claims.into_iter().find_map(|claim| self.other_holder(claim)) {
            self.report(
                &[Field("context")],
                format!("label {label} is also used by {other}, so this service gets no packet whose Tree-SID was popped upstream"),
                "give one of the two another label, or set php = false",
            );
        }
    }
}

/// A flow, and whether it is that of an Ethernet service.
type Match = (Flow, bool);

/// Returns what the fast path looks up next: after (S,G) come (*,G), any group, the VLAN and the port.
fn next_wider(&(flow, ethernet): &Match) -> Option<Match> {
    match flow {
        Flow { source: Some(_), .. } => Some((Flow { source: None, ..flow }, false)),
        Flow { group: Some(_), .. } => Some((Flow { group: None, ..flow }, false)),
        _ if !ethernet => Some((flow, true)),
        _ => flow.vlan.map(|_| (Flow { vlan: None, ..flow }, true)),
    }
}

fn describe((flow, ethernet): Match) -> String {
    let traffic = match (flow.source, flow.group) {
        (Some(source), Some(group)) => format!("({source}, {group})"),
        (None, Some(group)) => format!("(*, {group})"),
        _ if ethernet => "every frame".into(),
        _ => "every group".into(),
    };
    flow.vlan.map_or(traffic.clone(), |vlan| format!("{traffic} in VLAN {vlan}"))
}
