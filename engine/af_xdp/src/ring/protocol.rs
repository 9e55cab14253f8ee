//! The single-producer, single-consumer protocol, apart from the memory that it runs on.

use std::sync::atomic::Ordering::{self, Acquire, Relaxed, Release};

#[derive(Clone, Copy)]
pub enum Index {
    Producer,
    Consumer,
}

/// Both indices count up and wrap round, and an entry's slot is its index modulo the ring's size.
pub trait Protocol {
    type Entry;

    fn load(&self, index: Index, order: Ordering) -> u32;
    fn store(&mut self, index: Index, value: u32, order: Ordering);
    fn read(&self, position: u32) -> Self::Entry;
    fn write(&mut self, position: u32, entry: Self::Entry);

    /// Entries that the consumer has not released.
    #[inline]
    fn backlog(&self) -> u32 {
        let produced = self.load(Index::Producer, Acquire);
        produced.wrapping_sub(self.load(Index::Consumer, Acquire))
    }

    /// Appends entries. The caller keeps no more in flight than the ring holds, which saves reading
    /// the consumer's cache line.
    #[inline]
    fn produce(&mut self, entries: impl Iterator<Item = Self::Entry>) -> u32 {
        let first = self.load(Index::Producer, Relaxed);
        let mut next = first;
        for entry in entries {
            self.write(next, entry);
            next = next.wrapping_add(1);
        }
        self.store(Index::Producer, next, Release);
        next.wrapping_sub(first)
    }

    /// Removes up to `limit` entries.
    #[inline]
    fn consume(&mut self, limit: u32, mut each: impl FnMut(Self::Entry)) -> u32 {
        let first = self.load(Index::Consumer, Relaxed);
        let count = self.load(Index::Producer, Acquire).wrapping_sub(first).min(limit);
        if count > 0 {
            (0..count).for_each(|step| each(self.read(first.wrapping_add(step))));
            self.store(Index::Consumer, first.wrapping_add(count), Release);
        }
        count
    }
}

/// loom tries the interleavings that the memory model allows, and fails on any race for a `Cell`.
#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use loom::cell::Cell;
    use loom::sync::atomic::AtomicU32;
    use loom::thread;

    use super::*;

    const SIZE: u32 = 2;

    #[derive(Clone)]
    struct Model(Rc<([AtomicU32; 2], [Cell<u32>; SIZE as usize])>);

    impl Model {
        fn about_to_wrap() -> Self {
            Self(Rc::new(([u32::MAX; 2].map(AtomicU32::new), [0; _].map(Cell::new))))
        }
    }

    impl Protocol for Model {
        type Entry = u32;

        fn load(&self, index: Index, order: Ordering) -> u32 {
            self.0.0[index as usize].load(order)
        }

        fn store(&mut self, index: Index, value: u32, order: Ordering) {
            self.0.0[index as usize].store(value, order);
        }

        fn read(&self, position: u32) -> u32 {
            self.0.1[(position % SIZE) as usize].get()
        }

        fn write(&mut self, position: u32, entry: u32) {
            self.0.1[(position % SIZE) as usize].set(entry);
        }
    }

    /// As TX and completion do, or fill and RX. Three entries make each ring use a slot again.
    #[test]
    fn what_is_lent_by_one_ring_and_returned_by_another_comes_back_once_and_in_order() {
        const ENTRIES: u32 = 3;
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(3);
        model.check(|| {
            let (mut out, mut back) = (Model::about_to_wrap(), Model::about_to_wrap());
            let (mut lent, mut returned) = (out.clone(), back.clone());
            let kernel = thread::spawn(move || {
                for _ in 0..ENTRIES {
                    let mut entry = None;
                    // The kernel does look at the consumer's index.
                    while returned.backlog() == SIZE
                        || lent.consume(1, |taken| entry = Some(taken)) == 0
                    {
                        thread::yield_now();
                    }
                    returned.produce(entry.into_iter());
                }
            });
            let (mut unsent, mut in_flight, mut all) = (1..=ENTRIES, 0, Vec::new());
            while all.len() < ENTRIES as usize {
                if in_flight < SIZE && !unsent.is_empty() {
                    in_flight += out.produce(unsent.by_ref().take((SIZE - in_flight) as usize));
                }
                match back.consume(u32::MAX, |entry| all.push(entry)) {
                    0 => thread::yield_now(),
                    count => in_flight -= count,
                }
            }
            kernel.join().unwrap();
            assert_eq!((all, out.backlog()), (vec![1, 2, 3], 0));
        });
    }
}
