//! The life of the trees inside XDP: staged, in force, retired, and freed once their packets are gone.

use std::io;
use std::thread::{self, JoinHandle};

use foldhash::HashMap;
use treesid_bpf::{Action, Replicator, TreeCounts, TreeHandle};

use super::qualify::{Conditions, Entrance, Obstacle};
use crate::table::Entry;

struct Installed {
    handle: TreeHandle,
    /// Holding it keeps its tallies open.
    entrance: Entrance,
    credited: TreeCounts,
}

impl Installed {
    fn credit(&mut self, replicator: &Replicator) {
        let now = replicator.counts(&self.handle);
        let before = std::mem::replace(&mut self.credited, now);
        if now != before {
            let (bytes, body_bytes) =
                (now.bytes - before.bytes, now.body_bytes - before.body_bytes);
            self.entrance.credit(TreeCounts {
                packets: now.packets - before.packets,
                bytes,
                body_bytes,
            });
        }
    }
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

    /// Decides the path of an entry that now leads to `entrance`. `start` readies the replicator.
    pub fn stage(
        &mut self,
        entry: Entry,
        entrance: Option<Entrance>,
        conditions: &Conditions,
        start: impl FnOnce(&mut Replicator) -> io::Result<()>,
    ) {
        self.refused.remove(&entry);
        let current = self.in_force.get(&entry);
        let installed = entrance.and_then(|entrance| {
            let spec = entrance.qualify(conditions).ok()?;
            if current.is_some_and(|current| current.entrance.is_same(&entrance)) {
                return Some(None);
            }
            let added = start(&mut self.replicator).and_then(|()| self.replicator.add(&spec));
            let handle =
                added.map_err(|error| self.refused.insert(entry, error.to_string())).ok()?;
            Some(Some(Installed { handle, entrance, credited: TreeCounts::default() }))
        });
        match installed {
            Some(Some(new)) => drop(self.staged.insert(entry, Some(new))),
            None if current.is_some() => drop(self.staged.insert(entry, None)),
            _ => {}
        }
    }

    /// What the entry's keys are to lead to, if that is a tree in XDP.
    pub fn action(&self, entry: Entry) -> Option<Action> {
        let installed = self.staged.get(&entry).map_or(self.in_force.get(&entry), Option::as_ref);
        installed.map(|installed| installed.handle.action())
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

    /// Why an entry that qualifies by itself is not in XDP, or else what keeps it from qualifying.
    pub fn obstacle(
        &self,
        entry: Entry,
        entrance: &Entrance,
        conditions: &Conditions,
    ) -> Option<Result<Obstacle, &str>> {
        if self.in_force.contains_key(&entry) {
            return None;
        }
        Some(
            entrance
                .qualify(conditions)
                .err()
                .ok_or_else(|| self.refused.get(&entry).map_or("", String::as_str)),
        )
    }

    pub fn credit_all(&mut self) {
        let draining = self.draining.iter_mut().flat_map(|(_, trees)| trees);
        self.in_force
            .values_mut()
            .chain(&mut self.retired)
            .chain(draining)
            .for_each(|tree| tree.credit(&self.replicator));
    }

    /// Frees the trees whose packets have drained, and starts waiting for those retired since.
    pub fn collect(&mut self) {
        if let Some((thread, trees)) = self.draining.take_if(|(thread, _)| thread.is_finished()) {
            if !matches!(thread.join(), Ok(Ok(()))) {
                return self.retired.extend(trees);
            }
            for mut tree in trees {
                tree.credit(&self.replicator);
                self.replicator.remove(tree.handle);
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
