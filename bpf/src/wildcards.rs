//! The wildcards by which XDP looks up each port's flows.

use std::collections::{BTreeMap, BTreeSet};
use std::io;

use crate::Wildcard;
use crate::layout::{self, steering_limit};
use crate::map::Map;

/// The most wildcards that XDP tries for one port.
pub const MAX_WILDCARDS: usize = steering_limit::MAX_WILDCARDS.0 as usize;

#[derive(Debug)]
pub(crate) struct Wildcards {
    map: Map<u32, layout::wildcards>,
    slots: BTreeMap<u8, Vec<Wildcard>>,
}

impl Wildcards {
    pub fn new(map: Map<u32, layout::wildcards>) -> Self {
        Self { map, slots: BTreeMap::new() }
    }

    pub fn set(&mut self, port: u8, wanted: BTreeSet<Wildcard>) -> io::Result<()> {
        let old = self.slots.entry(port).or_default();
        let new = refilled(old, wanted);
        if new != *old {
            let slots = std::array::from_fn(|at| new.get(at).copied().unwrap_or_default().into());
            self.map.put(port.into(), &layout::wildcards { count: new.len() as u32, slots })?;
            *old = new;
        }
        Ok(())
    }
}

/// A packet may be reading the slots, so a wildcard that is still wanted never moves.
fn refilled(old: &[Wildcard], mut wanted: BTreeSet<Wildcard>) -> Vec<Wildcard> {
    // XDP reads none of the slots beyond its limit, so their wildcards may move.
    let readable = old.iter().take(MAX_WILDCARDS);
    let kept = Vec::from_iter(readable.map(|slot| wanted.take(slot)));
    let mut slots = Vec::from_iter(
        kept.into_iter().map(|slot| slot.or_else(|| wanted.pop_first()).unwrap_or(Wildcard::NONE)),
    );
    slots.extend(wanted);
    while slots.pop_if(|last| *last == Wildcard::NONE).is_some() {}
    slots
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_wildcard_keeps_its_slot_and_a_new_one_takes_a_free_slot() {
        let of = |group| Wildcard { group, source: 0 };
        let refill = |old: &[u8], wanted: &[u8]| {
            let old = Vec::from_iter(old.iter().copied().map(of));
            let new = refilled(&old, wanted.iter().copied().map(of).collect());
            Vec::from_iter(new.iter().map(|slot| slot.group))
        };
        assert_eq!(refill(&[8, 16, 24], &[24]), [0, 0, 24]);
        assert_eq!(refill(&[0, 0, 24], &[4, 24]), [4, 0, 24]);
        assert_eq!(refill(&[4, 0, 24], &[1, 2, 4, 24]), [4, 1, 24, 2]);
        assert_eq!(refill(&[4, 1, 24, 2], &[4]), [4]);
    }
}
