//! From resolved paths to the engine's outputs.

use std::net::Ipv6Addr;

use treesid_engine::table::{Fanout, Output, PushedLabel, Share, Tunnel};

use super::Compiler;
use crate::catalog::Catalog;
use crate::model::Sid;
use crate::resolve::{Path, Plan, Stack};

/// Where on its way a packet meets the outputs.
#[derive(Clone, Copy)]
pub enum Position {
    /// It has a SID, which is replaced.
    Transit,
    /// It is a bare payload.
    Root { context: Option<Sid> },
}

impl Compiler {
    /// Also gives, for each output, the index of the plan that it came from.
    pub(super) fn fanout(
        &self,
        catalog: &Catalog,
        plans: &[Plan],
        position: Position,
    ) -> (Fanout, Vec<usize>) {
        // Validation has made sure of a source wherever one is used.
        let source = catalog.srv6_source().unwrap_or(Ipv6Addr::UNSPECIFIED);
        let (mut outputs, mut origins) = (Vec::new(), Vec::new());
        for (index, plan) in plans.iter().enumerate() {
            for paths in &plan.copies {
                let weights: Vec<u32> = paths.iter().map(|path| path.weight).collect();
                let shared = paths.iter().zip(Share::divide(&weights));
                outputs.extend(shared.filter_map(|(path, share)| {
                    Some(output(path, position, source).with_share(share?))
                }));
            }
            origins.resize(outputs.len(), index);
        }
        (
            Fanout::new(outputs, plans.iter().map(|plan| plan.down.len()).sum(), self.workers),
            origins,
        )
    }
}

fn output(path: &Path, position: Position, source: Ipv6Addr) -> Output {
    match (&path.stack, position) {
        (Stack::Bare, _) => Output::unicast(path.hop),
        (Stack::Mpls(labels), Position::Root { context: Some(Sid::Label(label)) }) => Output::mpls(
            path.hop,
            &[labels, &[PushedLabel { label, steering: false }][..]].concat(),
        ),
        (Stack::Mpls(labels), _) => Output::mpls(path.hop, labels),
        (Stack::Srv6 { steering, sid, .. }, Position::Transit) => {
            Output::srv6_transit(path.hop, tunnel(source, steering), *sid)
        }
        // The root puts steering and Replication-SID in one header where it can (RFC 9524 2.2).
        (Stack::Srv6 { steering, sid, ends_in_decapsulation }, Position::Root { context }) => {
            let (outer, merged) =
                steering.split_at(if *ends_in_decapsulation { steering.len() } else { 0 });
            let sids: Vec<_> =
                merged.iter().copied().chain([*sid]).chain(context.and_then(Sid::srv6)).collect();
            Output::srv6_root(
                path.hop,
                tunnel(source, outer),
                Tunnel { source, destination: sids[0], rest: &sids[1..] },
            )
        }
    }
}

fn tunnel(source: Ipv6Addr, sids: &[Ipv6Addr]) -> Option<Tunnel<'_>> {
    sids.split_first().map(|(&destination, rest)| Tunnel { source, destination, rest })
}
