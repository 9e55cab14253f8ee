//! An ordered multimap that uses little memory when most keys have one value.

use std::collections::BTreeSet;

/// The entries are key and value pairs in one set. A value of `None` is never stored: it sorts
/// before every other, so it marks the start of a key's range.
#[derive(Debug)]
pub struct Index<K, V>(BTreeSet<(K, Option<V>)>);

impl<K, V> Default for Index<K, V> {
    fn default() -> Self {
        Self(BTreeSet::new())
    }
}

impl<K: Ord + Clone, V: Ord> Index<K, V> {
    pub fn set(&mut self, key: K, value: V, present: bool) {
        let entry = (key, Some(value));
        if present {
            self.0.insert(entry);
        } else {
            self.0.remove(&entry);
        }
    }

    /// Returns the entries whose keys are `first` or greater, in order.
    pub fn starting_at(&self, first: K) -> impl Iterator<Item = (&K, &V)> {
        self.0.range((first, None)..).filter_map(|(key, value)| Some((key, value.as_ref()?)))
    }

    pub fn get(&self, key: K) -> impl Iterator<Item = &V> {
        self.starting_at(key.clone())
            .take_while(move |(found, _)| **found == key)
            .map(|(_, value)| value)
    }
}
