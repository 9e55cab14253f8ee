//! A map from table entries that takes one word for each label.

use foldhash::HashMap;

use crate::table::Entry;

pub struct EntryMap<V> {
    /// It is indexed by label, and reaches as far as the highest that has been used.
    labels: Vec<Option<Box<V>>>,
    others: HashMap<Entry, Box<V>>,
}

impl<V> Default for EntryMap<V> {
    fn default() -> Self {
        Self { labels: Vec::new(), others: HashMap::default() }
    }
}

impl<V> EntryMap<V> {
    pub fn get(&self, entry: Entry) -> Option<&V> {
        match entry {
            Entry::Label(label) => self.labels.get(label.value() as usize)?.as_deref(),
            _ => self.others.get(&entry).map(Box::as_ref),
        }
    }

    /// `None` removes the entry. Returns its old value.
    pub fn replace(&mut self, entry: Entry, value: Option<Box<V>>) -> Option<Box<V>> {
        let Entry::Label(label) = entry else {
            return match value {
                Some(value) => self.others.insert(entry, value),
                None => self.others.remove(&entry),
            };
        };
        let index = label.value() as usize;
        if index >= self.labels.len() {
            self.labels.resize_with(index + 1, || None);
        }
        std::mem::replace(&mut self.labels[index], value)
    }

    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut V> {
        self.labels.iter_mut().flatten().chain(self.others.values_mut()).map(Box::as_mut)
    }
}
