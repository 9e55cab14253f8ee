//! A sparse array whose clones share structure.

use std::sync::Arc;

const FAN: usize = 64;

type Leaf<T> = [Option<T>; FAN];
type Middle<T> = [Option<Arc<Leaf<T>>>; FAN];

/// A radix tree of fixed depth: three loads to read, and three small nodes copied to write to a
/// clone. General persistent collections hash or search at each level.
#[derive(Clone, Debug)]
pub struct SharedArray<T> {
    top: Arc<[Option<Arc<Middle<T>>>]>,
}

impl<T> Default for SharedArray<T> {
    fn default() -> Self {
        Self { top: Arc::default() }
    }
}

impl<T: Clone> SharedArray<T> {
    #[inline]
    pub fn get(&self, index: usize) -> Option<&T> {
        let middle = self.top.get(index / (FAN * FAN))?.as_ref()?;
        middle[index / FAN % FAN].as_ref()?[index % FAN].as_ref()
    }

    pub fn replace(&mut self, index: usize, value: Option<T>) -> Option<T> {
        let clearing = value.is_none();
        if clearing && self.get(index).is_none() {
            return None;
        }
        let top_index = index / (FAN * FAN);
        if top_index >= self.top.len() {
            self.top = (0..=top_index).map(|at| self.top.get(at).cloned().flatten()).collect();
        }
        let middle_slot = &mut Arc::make_mut(&mut self.top)[top_index];
        let middle = Arc::make_mut(middle_slot.get_or_insert_with(empty_node));
        let leaf_slot = &mut middle[index / FAN % FAN];
        let leaf = Arc::make_mut(leaf_slot.get_or_insert_with(empty_node));
        let old = std::mem::replace(&mut leaf[index % FAN], value);
        if clearing && leaf.iter().all(Option::is_none) {
            *leaf_slot = None;
            if middle.iter().all(Option::is_none) {
                *middle_slot = None;
            }
        }
        old
    }

    pub fn entries(&self) -> impl Iterator<Item = (usize, &T)> {
        let middles = children((0, &self.top[..]));
        let leaves = middles.flat_map(|(index, middle)| children((index, &middle[..])));
        leaves.flat_map(|(index, leaf)| children((index, &leaf[..])))
    }
}

/// The present children of a node, with their indices in their level.
fn children<T>((index, node): (usize, &[Option<T>])) -> impl Iterator<Item = (usize, &T)> {
    (index * FAN..).zip(node).filter_map(|(index, child)| Some((index, child.as_ref()?)))
}

fn empty_node<T>() -> Arc<[Option<T>; FAN]> {
    Arc::new([const { None }; FAN])
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_write_copies_one_leaf_and_leaves_the_clone_alone() {
        let mut array = SharedArray::default();
        let value = Arc::new(());
        for index in 0..100_000 {
            array.replace(index, Some(Arc::clone(&value)));
        }
        let earlier = array.clone();
        array.replace(50_000, None);
        assert_eq!(Arc::strong_count(&value), 1 + 100_000 + FAN - 1);
        assert!(earlier.get(50_000).is_some() && array.get(50_000).is_none());
    }

    #[test]
    fn empty_nodes_are_freed() {
        let mut array = SharedArray::default();
        array.replace(1_000_000, Some(7));
        assert_eq!(array.replace(1_000_000, None), Some(7));
        assert!(array.top.iter().all(Option::is_none));
    }
}
