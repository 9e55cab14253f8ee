//! A hash map for a million large entries.

use std::hash::{BuildHasher, Hash};

use foldhash::fast::RandomState;
use hashbrown::HashTable;
use slab::Slab;

/// The number of an entry. It lasts as long as the entry, and is then reused.
pub type Slot = u32;

/// Up to half of a hash table's buckets are empty. Here a bucket is only a [`Slot`], and the entries
/// lie side by side in a slab.
pub struct SlabMap<K, V> {
    entries: Slab<(K, V)>,
    slots: HashTable<Slot>,
    hasher: RandomState,
}

impl<K, V> Default for SlabMap<K, V> {
    fn default() -> Self {
        Self { entries: Slab::new(), slots: HashTable::new(), hasher: RandomState::default() }
    }
}

impl<K: Hash + Eq, V> SlabMap<K, V> {
    fn slot_of(&self, key: &K) -> Option<Slot> {
        self.slots.find(self.hasher.hash_one(key), |&slot| self.key_at(slot) == key).copied()
    }

    /// Returns the key of an entry that still exists.
    pub fn key_at(&self, slot: Slot) -> &K {
        &self.entries[slot as usize].0
    }

    pub fn is_empty(&self) -> bool {
        self.entries.is_empty()
    }

    pub fn keys(&self) -> impl Iterator<Item = &K> {
        self.entries.iter().map(|(_, (key, _))| key)
    }

    pub fn get(&self, key: &K) -> Option<&V> {
        self.slot_of(key).map(|slot| &self.entries[slot as usize].1)
    }

    pub fn get_mut(&mut self, key: &K) -> Option<&mut V> {
        self.slot_of(key).map(|slot| &mut self.entries[slot as usize].1)
    }

    pub fn reserve(&mut self, additional: usize) {
        self.entries.reserve(additional);
        self.slots
            .reserve(additional, |&slot| self.hasher.hash_one(&self.entries[slot as usize].0));
    }

    pub fn get_or_insert_with(&mut self, key: K, value: impl FnOnce() -> V) -> (Slot, &mut V) {
        let slot = self.slot_of(&key).unwrap_or_else(|| {
            let hash = self.hasher.hash_one(&key);
            let slot = self.entries.insert((key, value())) as Slot;
            let rehash = |&slot: &Slot| self.hasher.hash_one(&self.entries[slot as usize].0);
            *self.slots.insert_unique(hash, slot, rehash).get()
        });
        (slot, &mut self.entries[slot as usize].1)
    }

    pub fn remove(&mut self, key: &K) -> Option<(Slot, V)> {
        let is_wanted = |&slot: &Slot| self.entries[slot as usize].0 == *key;
        let (slot, _) = self.slots.find_entry(self.hasher.hash_one(key), is_wanted).ok()?.remove();
        Some((slot, self.entries.remove(slot as usize).1))
    }
}
