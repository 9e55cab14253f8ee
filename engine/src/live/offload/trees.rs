//! The life of the trees inside XDP: staged, in force, retired, and freed once their packets are gone.

use std::io;
use std::thread::{self, JoinHandle};

use foldhash::HashMap;
use treesid_bpf::{Action, Replicator, TreeCounts, TreeHandle, TreeSpec};

use super::qualify::{Conditions, FallbackReason, TreeRef};
use crate::table::{Entry, Monitor};

/// A tree with more monitors would need too many records, so the workers forward it during a
/// failure.
const MAX_BACKUP_RECORDS: usize = 8;

struct Record {
    handle: TreeHandle,
    /// The one failure that it is for.
    failed: Option<Monitor>,
    cpu_limit: Option<u16>,
    synced: TreeCounts,
}

struct Installed {
    /// The last record is used while nothing has failed, and its guards lead to the others.
    records: Vec<Record>,
    /// Holding the tree keeps its counters from being taken for final.
    tree_ref: TreeRef,
}

impl Installed {
    fn sync_stats(&mut self, replicator: &Replicator) {
        for Record { handle, failed, synced, .. } in &mut self.records {
            let now = replicator.counts(handle);
            let before = std::mem::replace(synced, now);
            if now != before {
                let (bytes, body_bytes) =
                    (now.bytes - before.bytes, now.body_bytes - before.body_bytes);
                self.tree_ref.add_xdp_counts(
                    TreeCounts { packets: now.packets - before.packets, bytes, body_bytes },
                    *failed,
                );
            }
        }
    }
}

/// Describes the tree under each single failure for which it still qualifies, and last under none.
fn specs<'a>(
    tree_ref: &'a TreeRef,
    conditions: &Conditions,
) -> Option<Vec<(Option<Monitor>, TreeSpec<'a>)>> {
    let (plain, monitors) = (tree_ref.qualify(conditions, None).ok()?, tree_ref.monitors());
    let ahead = monitors.iter().filter(|_| monitors.len() <= MAX_BACKUP_RECORDS);
    let repairs = ahead.filter_map(|&monitor| {
        Some((Some(monitor), tree_ref.qualify(conditions, Some(monitor)).ok()?))
    });
    Some(repairs.chain([(None, plain)]).collect())
}

fn add_records(
    replicator: &mut Replicator,
    specs: Vec<(Option<Monitor>, TreeSpec)>,
    monitors: &[Monitor],
) -> io::Result<Vec<Record>> {
    let mut records: Vec<Record> = Vec::with_capacity(specs.len());
    for (failed, mut spec) in specs {
        let action = |monitor| {
            records
                .iter()
                .find(|record| record.failed == Some(monitor))
                .map_or(Action::WORKER, |record| record.handle.action())
        };
        spec.guards.extend(
            monitors
                .iter()
                .filter(|_| failed.is_none())
                .map(|&monitor| (monitor.0, action(monitor))),
        );
        match replicator.add(&spec) {
            Ok(handle) => records.push(Record {
                handle,
                failed,
                cpu_limit: spec.cpu_limit,
                synced: TreeCounts::default(),
            }),
            Err(_) if failed.is_some() => {}
            Err(error) => {
                records.into_iter().for_each(|record| replicator.remove(record.handle));
                return Err(error);
            }
        }
    }
    Ok(records)
}

pub struct Trees {
    pub replicator: Replicator,
    in_force: HashMap<Entry, Installed>,
    /// None takes an entry out of XDP.
    staged: HashMap<Entry, Option<Installed>>,
    retired: Vec<Installed>,
    draining: Option<(JoinHandle<io::Result<()>>, Vec<Installed>)>,
    /// Trees that qualify, and that the kernel would not take.
    refused: HashMap<Entry, String>,
}

impl Trees {
    pub fn new(replicator: Replicator) -> Self {
        let (in_force, staged, retired, draining, refused) = Default::default();
        Self { replicator, in_force, staged, retired, draining, refused }
    }

    /// Decides the path of an entry that now leads to `tree_ref`. `start` readies the replicator.
    pub fn stage(
        &mut self,
        entry: Entry,
        tree_ref: Option<TreeRef>,
        conditions: &Conditions,
        start: impl FnOnce(&mut Replicator) -> io::Result<()>,
    ) {
        self.refused.remove(&entry);
        let current = self.in_force.get(&entry);
        let installed = tree_ref.and_then(|tree_ref| {
            let specs = specs(&tree_ref, conditions)?;
            let has_same_records = |current: &Installed| {
                current
                    .records
                    .iter()
                    .map(|record| (record.failed, record.cpu_limit))
                    .eq(specs.iter().map(|(failed, spec)| (*failed, spec.cpu_limit)))
            };
            if current.is_some_and(|current| {
                current.tree_ref.is_same(&tree_ref) && has_same_records(current)
            }) {
                return Some(None);
            }
            let added = start(&mut self.replicator)
                .and_then(|()| add_records(&mut self.replicator, specs, tree_ref.monitors()));
            let records =
                added.map_err(|error| self.refused.insert(entry, error.to_string())).ok()?;
            Some(Some(Installed { records, tree_ref }))
        });
        match installed {
            Some(Some(new)) => drop(self.staged.insert(entry, Some(new))),
            None if current.is_some() => drop(self.staged.insert(entry, None)),
            _ => {}
        }
    }

    /// Returns the action for the entry's keys, if its tree is in XDP.
    pub fn action(&self, entry: Entry) -> Option<Action> {
        let installed = self.staged.get(&entry).map_or(self.in_force.get(&entry), Option::as_ref);
        Some(installed?.records.last()?.handle.action())
    }

    pub fn commit(&mut self) {
        for (entry, new) in std::mem::take(&mut self.staged) {
            self.retired.extend(match new {
                Some(new) => self.in_force.insert(entry, new),
                None => self.in_force.remove(&entry),
            });
        }
    }

    pub fn discard(&mut self) {
        self.retired.extend(std::mem::take(&mut self.staged).into_values().flatten());
    }

    /// Returns `None` if the entry is in XDP. Otherwise it returns why the tree does not qualify,
    /// or the error with which the kernel refused it.
    pub fn fallback_reason(
        &self,
        entry: Entry,
        tree_ref: &TreeRef,
        conditions: &Conditions,
    ) -> Option<Result<FallbackReason, &str>> {
        if self.in_force.contains_key(&entry) {
            return None;
        }
        Some(
            tree_ref
                .qualify(conditions, None)
                .err()
                .ok_or_else(|| self.refused.get(&entry).map_or("", String::as_str)),
        )
    }

    pub fn sync_stats(&mut self) {
        let draining = self.draining.iter_mut().flat_map(|(_, trees)| trees);
        self.in_force
            .values_mut()
            .chain(&mut self.retired)
            .chain(draining)
            .for_each(|tree| tree.sync_stats(&self.replicator));
    }

    /// Frees the trees whose packets have drained, and starts waiting for those retired since.
    pub fn collect(&mut self) {
        if let Some((thread, trees)) = self.draining.take_if(|(thread, _)| thread.is_finished()) {
            if !matches!(thread.join(), Ok(Ok(()))) {
                return self.retired.extend(trees);
            }
            for mut tree in trees {
                tree.sync_stats(&self.replicator);
                tree.records.into_iter().for_each(|record| self.replicator.remove(record.handle));
            }
        }
        if self.draining.is_none() && !self.retired.is_empty() {
            let thread = self.replicator.drain().and_then(|drain| {
                thread::Builder::new().name("drain".into()).spawn(|| drain.wait())
            });
            self.draining = thread.ok().map(|thread| (thread, std::mem::take(&mut self.retired)));
        }
    }
}
