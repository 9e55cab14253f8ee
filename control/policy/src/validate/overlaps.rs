//! Warnings about a service that loses traffic to another item. That is accepted, since it may be
//! meant, but nothing else would show it.

use std::collections::BTreeSet;

use ipnet::IpNet;

use super::error::FieldStep::{Field, Index};
use super::validator::Validator;
use crate::catalog::Claim;
use crate::model::{Intent, Payload, PrefixFlow, Service, Sid};

impl Validator<'_> {
    /// Warns of each ingress whose traffic another service would get without it.
    pub(super) fn warn_about_narrower_ingress(
        &mut self,
        name: &str,
        service: &Service,
        lengths: &PrefixLengths,
    ) {
        let (catalog, ethernet) = (self.catalog, service.payload == Payload::Ethernet);
        for (index, flow) in catalog.intent().ingress_of(name).enumerate() {
            let loser = wider_than((flow, ethernet), lengths).find_map(|(flow, ethernet)| {
                Some((catalog.holders(Claim::Flow { flow, ethernet }).next()?, (flow, ethernet)))
            });
            if let Some((other, wider)) = loser.filter(|(other, _)| !self.is_own(other)) {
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
type Match = (PrefixFlow, bool);

/// The lengths of the group and of the source that occur among the flows. Any source has `None`.
type PrefixLengths = BTreeSet<(u8, Option<u8>)>;

pub(super) fn prefix_lengths(intent: &Intent) -> PrefixLengths {
    let flows = intent.services.keys().flat_map(|name| intent.ingress_of(name));
    flows.filter_map(lengths_of).collect()
}

fn lengths_of(flow: PrefixFlow) -> Option<(u8, Option<u8>)> {
    Some((flow.group?.prefix_len(), flow.source.map(|source| source.prefix_len())))
}

/// Returns what the fast path looks up next, in order: the flows with shorter prefixes, any group, the
/// VLAN and the port.
fn wider_than((flow, ethernet): Match, lengths: &PrefixLengths) -> impl Iterator<Item = Match> {
    let shortened = |prefix: Option<IpNet>, length| {
        let prefix = prefix.filter(|prefix| length <= prefix.prefix_len())?;
        IpNet::new(prefix.addr(), length).ok().map(|wider| wider.trunc())
    };
    let shorter = lengths_of(flow).into_iter().flat_map(|own| lengths.range(..own).rev());
    let by_prefix = shorter.filter_map(move |&(group, source)| {
        let source =
            source.map_or(Some(None), |length| shortened(flow.source, length).map(Some))?;
        Some((PrefixFlow { source, group: Some(shortened(flow.group, group)?), ..flow }, false))
    });
    let any = PrefixFlow { source: None, group: None, ..flow };
    let rest = [
        flow.group.map(|_| (any, false)),
        (!ethernet).then_some((any, true)),
        flow.vlan.map(|_| (PrefixFlow { vlan: None, ..any }, true)),
    ];
    by_prefix.chain(rest.into_iter().flatten())
}

fn describe((flow, ethernet): Match) -> String {
    let traffic =
        match (flow.source.map(PrefixFlow::describe), flow.group.map(PrefixFlow::describe)) {
            (Some(source), Some(group)) => format!("({source}, {group})"),
            (None, Some(group)) => format!("(*, {group})"),
            _ if ethernet => "every frame".into(),
            _ => "every group".into(),
        };
    flow.vlan.map_or(traffic.clone(), |vlan| format!("{traffic} in VLAN {vlan}"))
}
