//! The graph of which units read which inputs.

use std::collections::{BTreeMap, BTreeSet};

use slab::Slab;
use smallvec::SmallVec;

use super::unit::Unit;
use crate::resolve::Input;
use crate::slab_map::{SlabMap, Slot};

/// Each input and each unit is stored once and has a number, so an edge takes only eight bytes.
#[derive(Default)]
pub struct Readers {
    /// The number of each input that has a reader.
    numbers: BTreeMap<Input, Slot>,
    inputs: Slab<Input>,
    /// The numbers of each unit's inputs, in ascending order.
    units: SlabMap<Unit, SmallVec<[Slot; 4]>>,
    /// Each edge is the number of an input and that of a unit.
    edges: BTreeSet<(Slot, Slot)>,
}

impl Readers {
    /// Replaces the inputs that `unit` reads. No input may be given twice.
    pub fn set(&mut self, unit: Unit, inputs: impl IntoIterator<Item = Input>) {
        let number =
            |input| *self.numbers.entry(input).or_insert_with(|| self.inputs.insert(input) as Slot);
        let mut new: SmallVec<[Slot; 4]> = inputs.into_iter().map(number).collect();
        new.sort_unstable();
        let (unit, old) = if new.is_empty() {
            let Some(removed) = self.units.remove(&unit) else { return };
            removed
        } else {
            let (unit, inputs) = self.units.get_or_insert_with(unit, SmallVec::new);
            (unit, std::mem::replace(inputs, new.clone()))
        };
        let added = new.iter().filter(|input| old.binary_search(input).is_err());
        self.edges.extend(added.map(|&input| (input, unit)));
        for input in old.into_iter().filter(|input| new.binary_search(input).is_err()) {
            self.edges.remove(&(input, unit));
            if self.readers_of(input).next().is_none() {
                self.numbers.remove(&self.inputs.remove(input as usize));
            }
        }
    }

    pub fn reserve(&mut self, units: usize) {
        self.units.reserve(units);
    }

    /// Returns every unit that reads anything.
    pub fn units(&self) -> impl Iterator<Item = &Unit> {
        self.units.keys()
    }

    pub fn is_read(&self, input: &Input) -> bool {
        self.numbers.contains_key(input)
    }

    /// Returns the inputs that have a reader, in order from `first` on.
    pub fn inputs_from(&self, first: Input) -> impl Iterator<Item = &Input> {
        self.numbers.range(first..).map(|(input, _)| input)
    }

    /// Returns the readers of the inputs from `first` on, for as long as those are `included`.
    pub fn of_range(
        &self,
        first: Input,
        included: impl Fn(&Input) -> bool,
    ) -> impl Iterator<Item = &Unit> {
        let inputs = self.numbers.range(first..).take_while(move |(input, _)| included(input));
        inputs.flat_map(|(_, &input)| self.readers_of(input))
    }

    fn readers_of(&self, input: Slot) -> impl Iterator<Item = &Unit> {
        let edges = self.edges.range((input, Slot::MIN)..=(input, Slot::MAX));
        edges.map(|&(_, unit)| self.units.key_at(unit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::{Label, Sid};

    #[test]
    fn readers_match_a_plain_map_and_leave_nothing_behind() {
        let sid = |number: u32| Sid::Label(Label::new(16 + number).unwrap());
        let (mut readers, mut model) = (Readers::default(), BTreeMap::new());
        let edits = (0..500_u32).map(|step| (step % 7, step * step % 61 * (step % 3)));
        for (unit, bits) in edits.chain((0..7).map(|unit| (unit, 0))) {
            let inputs = (0..8).filter(|bit| bits >> bit & 1 == 1).map(|bit| Input::Sid(sid(bit)));
            readers.set(Unit::Sid(sid(unit)), inputs.clone());
            model.insert(Unit::Sid(sid(unit)), Vec::from_iter(inputs));
            for input in (0..8).map(|bit| Input::Sid(sid(bit))) {
                let found = BTreeSet::from_iter(readers.of_range(input, |other| *other == input));
                let expected = model.iter().filter(|(_, inputs)| inputs.contains(&input));
                assert_eq!(found, expected.map(|(unit, _)| unit).collect());
                assert_eq!(readers.is_read(&input), !found.is_empty());
            }
        }
        assert!(readers.inputs.is_empty() && readers.edges.is_empty());
        assert_eq!(readers.units().count(), 0);
    }
}
