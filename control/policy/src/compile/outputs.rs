//! Turning resolved paths into the engine's outputs.

use std::net::Ipv6Addr;

use foldhash::{HashMap, HashSet};
use treesid_engine::table::{Fanout, Guard, Output, PushedLabel, Share, Tunnel};

use super::Compiler;
use crate::catalog::Catalog;
use crate::model::{NextHop, Sid};
use crate::resolve::{Plan, ResolvedPath, Stack};

/// The point in the tree at which a packet is replicated, which decides the headers that it gets.
#[derive(Clone, Copy)]
pub enum Position {
    /// The packet arrives with a SID, which is replaced.
    Transit,
    /// The packet is a bare payload, which is encapsulated.
    Root { context: Option<Sid> },
}

impl Compiler {
    /// Builds a fanout for packets that this node originates. No segment's counters include it.
    pub fn unmetered_fanout(&self, catalog: &Catalog, plans: &[Plan]) -> Fanout {
        self.fanout(catalog, plans, Position::Root { context: None }).0
    }

    /// Builds the fanout of `plans`. It also returns the index of the plan behind each output,
    /// first for the fanout itself and then for the variant that is used during a failure.
    pub(super) fn fanout(
        &self,
        catalog: &Catalog,
        plans: &[Plan],
        position: Position,
    ) -> (Fanout, [Vec<usize>; 2]) {
        // Validation ensures that there is a source address wherever one is used.
        let source = catalog.srv6_source().unwrap_or(Ipv6Addr::UNSPECIFIED);
        let output = |path: &ResolvedPath| output(path, position, source).with_share(path.share);
        let paths = plans
            .iter()
            .enumerate()
            .flat_map(|(index, plan)| plan.copies.iter().flatten().map(move |path| (index, path)));
        let mut paths: Vec<_> = paths.collect();
        if plans.iter().any(|plan| plan.has_fallen_back) {
            // Several branches that have switched to the same backup send only one copy on it.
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
    /// Returns a key that is equal for two paths that send the same copy.
    fn identity(&self) -> (NextHop, &Stack, Share) {
        (self.next_hop, &self.stack, self.share)
    }
}

/// Returns `paths` and their backups, each with the guard that says when it is used. The result is
/// empty if no path has a backup.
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
                // The same copy is already sent, so the backup needs no further output.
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
            &[&labels[..], &[PushedLabel { label, steering: false }][..]].concat(),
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
