//! A hash map whose clones share structure.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;

use super::shared_array::SharedArray;

/// Linear probing in a [`SharedArray`], at most half full.
#[derive(Clone, Debug)]
pub struct SharedMap<K, V> {
    slots: SharedArray<(K, V)>,
    mask: usize,
    len: usize,
    hasher: RandomState,
}

impl<K, V> Default for SharedMap<K, V> {
    fn default() -> Self {
        Self { slots: SharedArray::default(), mask: 63, len: 0, hasher: RandomState::default() }
    }
}

impl<K: Copy + Eq + Hash, V: Clone> SharedMap<K, V> {
    #[inline(always)]
    fn home(&self, key: &K) -> usize {
        self.hasher.hash_one(key) as usize & self.mask
    }

    /// The slot of `key`, or the free one where it belongs.
    #[inline(always)]
    fn probe(&self, key: &K) -> (usize, Option<&V>) {
        let mut slot = self.home(key);
        loop {
            match self.slots.get(slot) {
                Some((found, _)) if found != key => slot = (slot + 1) & self.mask,
                entry => return (slot, entry.map(|(_, value)| value)),
            }
        }
    }

    #[inline(always)]
    pub fn get(&self, key: &K) -> Option<&V> {
        self.probe(key).1
    }

    pub fn keys(&self) -> impl Iterator<Item = K> {
        self.slots.entries().map(|(_, (key, _))| *key)
    }

    pub fn replace(&mut self, key: K, value: Option<V>) -> Option<V> {
        let Some(value) = value else { return self.remove(&key) };
        if self.len > self.mask / 2 {
            self.grow();
        }
        let old = self.slots.replace(self.probe(&key).0, Some((key, value)));
        self.len += usize::from(old.is_none());
        old.map(|(_, value)| value)
    }

    fn grow(&mut self) {
        self.mask = self.mask * 2 + 1;
        for (_, entry) in std::mem::take(&mut self.slots).entries() {
            self.slots.replace(self.probe(&entry.0).0, Some(entry.clone()));
        }
    }

    fn remove(&mut self, key: &K) -> Option<V> {
        let mut hole = self.probe(key).0;
        let (_, removed) = self.slots.replace(hole, None)?;
        self.len -= 1;
        // Entries that probed past the hole move back into it, so no tombstone is needed.
        let mut slot = (hole + 1) & self.mask;
        while let Some((key, _)) = self.slots.get(slot) {
            if slot.wrapping_sub(self.home(key)) & self.mask >= slot.wrapping_sub(hole) & self.mask
            {
                let entry = self.slots.replace(slot, None);
                self.slots.replace(std::mem::replace(&mut hole, slot), entry);
            }
            slot = (slot + 1) & self.mask;
        }
        Some(removed)
    }
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #[test]
        fn every_version_behaves_as_a_hash_map(edits in prop::collection::vec(any::<(u8, Option<u8>)>(), 0..600)) {
            let (mut map, mut model) = (SharedMap::default(), HashMap::new());
            let mut versions = Vec::new();
            for (step, (key, value)) in edits.into_iter().enumerate() {
                let expected = match value {
                    Some(value) => model.insert(key, value),
                    None => model.remove(&key),
                };
                prop_assert_eq!(map.replace(key, value), expected);
                if step % 25 == 0 {
                    versions.push((map.clone(), model.clone()));
                }
            }
            for (map, model) in versions {
                for key in 0..=u8::MAX {
                    prop_assert_eq!(map.get(&key), model.get(&key));
                }
            }
        }
    }
}
