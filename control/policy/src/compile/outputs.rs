//! From resolved paths to the engine's outputs.

use std::net::Ipv6Addr;

use foldhash::{HashMap, HashSet};
use treesid_engine::table::{Fanout, Guard, Output, PushedLabel, Share, Tunnel};

use super::Compiler;
use crate::catalog::Catalog;
use crate::model::{NextHop, Sid};
use crate::resolve::{Plan, ResolvedPath, Stack};

/// Where on its way a packet meets the outputs.
#[derive(Clone, Copy)]
pub enum Position {
    /// It has a SID, which is replaced.
    Transit,
    /// It is a bare payload.
    Root { context: Option<Sid> },
}

impl Compiler {
    /// For packets of this node's own. It counts towards nothing.
    pub fn unmetered_fanout(&self, catalog: &Catalog, plans: &[Plan]) -> Fanout {
        self.fanout(catalog, plans, Position::Root { context: None }).0
    }

    /// Also gives, for each output of it and of its stand-in, the index of the plan that it came from.
    pub(super) fn fanout(
        &self,
        catalog: &Catalog,
        plans: &[Plan],
        position: Position,
    ) -> (Fanout, [Vec<usize>; 2]) {
        // Validation has made sure of a source wherever one is used.
        let source = catalog.srv6_source().unwrap_or(Ipv6Addr::UNSPECIFIED);
        let output = |path: &ResolvedPath| output(path, position, source).with_share(path.share);
        let paths = plans
            .iter()
            .enumerate()
            .flat_map(|(index, plan)| plan.copies.iter().flatten().map(move |path| (index, path)));
        let mut paths: Vec<_> = paths.collect();
        if plans.iter().any(|plan| plan.has_fallen_back) {
            // Branches that have fallen back on one backup send one copy on it.
            let mut seen = HashSet::default();
            paths.retain(|(_, path)| seen.insert(path.identity()));
        }
        let down = plans.iter().map(|plan| plan.down.len()).sum();
        let mut fanout =
            Fanout::new(paths.iter().map(|(_, path)| output(path)).collect(), down, self.workers);
        let guarded = guarded(&paths);
        let origins = [
            paths.iter().map(|(index, _)| *index).collect(),
            guarded.iter().map(|(index, ..)| *index).collect(),
        ];
        if !guarded.is_empty() {
            fanout.protect(
                guarded.into_iter().map(|(_, path, guard)| (output(path), guard)).collect(),
                self.workers,
            );
        }
        (fanout, origins)
    }
}

impl ResolvedPath {
    /// Two paths that agree in this send the same copy.
    fn identity(&self) -> (NextHop, &Stack, Share) {
        (self.next_hop, &self.stack, self.share)
    }
}

/// `paths` and their backups, if they have any, each with when it is used.
fn guarded<'a>(
    paths: &[(usize, &'a ResolvedPath)],
) -> Vec<(usize, &'a ResolvedPath, Option<Guard>)> {
    if paths.iter().all(|(_, path)| path.backups.is_empty()) {
        return Vec::new();
    }
    let primary = |&(index, path): &(usize, &'a ResolvedPath)| {
        (index, path, (!path.backups.is_empty()).then_some(Guard::Unless(path.monitor)))
    };
    let mut all: Vec<_> = paths.iter().map(primary).collect();
    let mut places: HashMap<_, _> =
        paths.iter().enumerate().map(|(place, (_, path))| (path.identity(), place)).collect();
    for &(index, path) in paths {
        for backup in &path.backups {
            let place = *places.entry(backup.identity()).or_insert(all.len());
            match all.get_mut(place) {
                None => all.push((index, backup, Some(Guard::IfAny(vec![path.monitor])))),
                Some((.., Some(Guard::IfAny(monitors)))) if !monitors.contains(&path.monitor) => {
                    monitors.push(path.monitor)
                }
                // That copy is sent anyway.
                Some(_) => {}
            }
        }
    }
    all
}

fn output(path: &ResolvedPath, position: Position, source: Ipv6Addr) -> Output {
    match (&path.stack, position) {
        (Stack::Bare, _) => Output::unicast(path.hop),
        (Stack::Mpls(labels), Position::Root { context: Some(Sid::Label(label)) }) => Output::mpls(
            path.hop,
            &[labels, &[PushedLabel { label, steering: false }][..]].concat(),
        ),
        (Stack::Mpls(labels), _) => Output::mpls(path.hop, labels),
        (Stack::Srv6 { labels, steering, sid, .. }, Position::Transit) => {
            Output::srv6_transit(path.hop, tunnel(source, steering), *sid).under_labels(labels)
        }
        // The root puts steering and Replication-SID in one header where it can (RFC 9524 2.2).
        (
            Stack::Srv6 { labels, steering, sid, ends_in_decapsulation },
            Position::Root { context },
        ) => {
            let (outer, merged) =
                steering.split_at(if *ends_in_decapsulation { steering.len() } else { 0 });
            let sids: Vec<_> =
                merged.iter().copied().chain([*sid]).chain(context.and_then(Sid::srv6)).collect();
            Output::srv6_root(
                path.hop,
                tunnel(source, outer),
                Tunnel { source, destination: sids[0], rest: &sids[1..] },
            )
            .under_labels(labels)
        }
    }
}

fn tunnel(source: Ipv6Addr, sids: &[Ipv6Addr]) -> Option<Tunnel<'_>> {
    sids.split_first().map(|(&destination, rest)| Tunnel { source, destination, rest })
}
