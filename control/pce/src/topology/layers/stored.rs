//! Taking in what a database holds.

use std::collections::{BTreeMap, BTreeSet};

use super::learned::set_stale;
use super::{Item, Layers, LearnedChanges};
use crate::ApiError;
use crate::topology::{Declared, Graph, Origin};

/// These say what to do with the learned items of a database.
struct Merge<'a> {
    /// No source has been up yet, so the database knows more than they do.
    is_wanted: bool,
    restored: &'a mut BTreeSet<Item>,
    unsaved: &'a mut BTreeSet<Item>,
}

impl Merge<'_> {
    /// Returns whether it has taken any item.
    fn take<K: Ord + Clone, T: PartialEq>(
        &mut self,
        own: &mut BTreeMap<K, T>,
        stored: Vec<(K, Option<T>)>,
        item_of: fn(K) -> Item,
        origin: fn(&mut T) -> &mut Option<Origin>,
    ) -> bool {
        let mut has_taken = false;
        for (key, mut value) in stored {
            let item = item_of(key.clone());
            if self.is_wanted && (self.restored.remove(&item) || !own.contains_key(&key)) {
                own.remove(&key);
                value.iter_mut().for_each(|value| set_stale(origin(value), None));
                self.restored.extend(value.is_some().then(|| item.clone()));
                own.extend(value.map(|value| (key, value)));
                self.unsaved.remove(&item);
                has_taken = true;
                continue;
            }
            if let Some((value, own)) = value.as_mut().zip(own.get_mut(&key)) {
                set_stale(origin(value), Some(origin(own)));
            }
            match own.get(&key) == value.as_ref() {
                true => self.unsaved.remove(&item),
                false => self.unsaved.insert(item),
            };
        }
        has_taken
    }
}

impl Layers {
    /// Starts from what the database has learned. That is stale, or is dropped if there are no
    /// `sources` any more.
    pub fn new(learned: LearnedChanges, sources: Vec<String>) -> Self {
        let mut layers = Self { sources, ..Self::default() };
        layers.follow_stored(learned);
        layers
    }

    fn wants_stored(&self) -> bool {
        self.is_learning() && self.synchronized.is_empty()
    }

    /// Takes learned items from the database, as stale ones, until one of this controller's own
    /// sources has been up. After that it only notes which of them differ from its own. Returns
    /// whether the graph must be built again.
    pub fn follow_stored(&mut self, LearnedChanges { nodes, links }: LearnedChanges) -> bool {
        let is_wanted = self.wants_stored();
        let mut merge =
            Merge { is_wanted, restored: &mut self.restored, unsaved: &mut self.unsaved };
        merge.take(&mut self.learned.nodes, nodes, Item::LearnedNode, |it| &mut it.origin)
            | merge.take(&mut self.learned.links, links, Item::LearnedLink, |it| &mut it.origin)
    }

    pub fn build(&mut self) -> Result<Graph, ApiError> {
        self.rebuild(None, &mut Vec::new())
    }

    /// Goes back to what the database has declared, and builds the graph.
    pub fn revert(&mut self, [declared, file]: [Declared; 2]) -> Result<Graph, ApiError> {
        self.unsaved.retain(Item::is_learned);
        (self.declared, self.file) = (declared, file);
        // Links may have been declared between nodes that are no longer learned.
        let (has_ends, is_learning) =
            (Declared::has_ends(&self.declared.nodes), self.is_learning());
        let loose = self.declared.links.extract_if(.., |link| !is_learning && !has_ends(link));
        let loose: BTreeSet<_> = loose.map(|link| link.name).collect();
        // The file must not seem to have had them, or they would count as deleted through the API.
        self.file.links.retain(|link| !loose.contains(&link.name));
        self.is_unsaved = !loose.is_empty();
        self.build()
    }

    /// Takes a backup's topology, and builds the graph. It changes nothing if that is invalid.
    pub fn restore(
        &mut self,
        topology: [Declared; 2],
        learned: LearnedChanges,
    ) -> Result<Graph, ApiError> {
        let invalid = |error: ApiError| error.inside("topology");
        Self { sources: self.sources.clone(), ..Self::default() }
            .revert(topology.clone())
            .map_err(invalid)?;
        if self.wants_stored() {
            self.follow_stored(learned);
            self.unsaved.extend(self.learned.items());
        }
        let graph = self.revert(topology).map_err(invalid);
        self.is_unsaved = true;
        graph
    }
}
