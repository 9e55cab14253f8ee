//! The atomics by which other threads publish to the workers. Under test they are loom's.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release, SeqCst};

#[cfg(not(test))]
use std::sync::atomic::{AtomicBool, AtomicU64, fence};

#[cfg(test)]
use loom::sync::atomic::{AtomicBool, AtomicU64, fence};
use treesid_bpf::MONITORS;

use crate::table::Failures;

/// A counter that the control thread raises after it has left something for the workers. It then
/// waits until each has acknowledged the new value.
#[derive(Default)]
pub(super) struct Generation {
    current: AtomicU64,
    is_last: AtomicBool,
}

/// The latest generation that one worker has acted on.
#[derive(Default)]
pub(super) struct Acknowledged(AtomicU64);

impl Generation {
    pub fn begin(&self) -> u64 {
        self.current.fetch_add(1, Release) + 1
    }

    pub fn begin_last(&self) {
        self.is_last.store(true, Relaxed);
        self.begin();
    }

    /// Returns the current generation, if it is newer than `acknowledged`.
    #[inline]
    pub fn after(&self, acknowledged: u64) -> Option<u64> {
        Some(self.current.load(Acquire)).filter(|&generation| generation != acknowledged)
    }

    pub fn is_last(&self) -> bool {
        self.is_last.load(Relaxed)
    }
}

impl Acknowledged {
    /// Promises that the worker no longer uses anything that this generation has replaced.
    pub fn record(&self, generation: u64) {
        self.0.store(generation, Release);
    }

    pub fn is(&self, generation: u64) -> bool {
        self.0.load(Acquire) == generation
    }
}

/// Whether a worker is asleep, so that another that leaves it packets rings its doorbell only then.
#[derive(Default)]
pub(super) struct Sleeping(AtomicBool);

impl Sleeping {
    /// The worker calls this, and then looks for packets once more before it sleeps.
    pub fn begin(&self) {
        self.0.store(true, Relaxed);
        fence(SeqCst);
    }

    pub fn end(&self) {
        self.0.store(false, Relaxed);
    }

    /// Another worker calls this after it has left packets. Returns whether it must ring.
    pub fn interrupt(&self) -> bool {
        fence(SeqCst);
        self.0.load(Relaxed) && self.0.swap(false, Relaxed)
    }
}

/// The failed monitors. Each bit stands by itself, so it does no harm if a reader sees only part of
/// a write.
#[derive(Default)]
pub(super) struct SharedFailures {
    epoch: AtomicU64,
    words: [AtomicU64; MONITORS / 64],
}

impl SharedFailures {
    pub fn set(&self, failures: &Failures) {
        self.words.iter().zip(failures.0).for_each(|(word, bits)| word.store(bits, Relaxed));
        self.epoch.fetch_add(1, Release);
    }

    /// Brings `own` up to date, if there has been a write since `epoch`.
    #[inline]
    pub fn refresh(&self, epoch: &mut u64, own: &mut Failures) {
        let now = self.epoch.load(Acquire);
        if std::mem::replace(epoch, now) != now {
            own.0 = self.words.each_ref().map(|word| word.load(Relaxed));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::rc::Rc;

    use loom::cell::Cell;
    use loom::sync::{Condvar, Mutex};
    use loom::thread;

    use super::*;
    use crate::table::{Monitor, PortId};

    /// An eventfd.
    #[derive(Default)]
    struct Bell(Mutex<bool>, Condvar);

    impl Bell {
        fn ring(&self) {
            *self.0.lock().unwrap() = true;
            self.1.notify_one();
        }

        fn wait(&self) {
            let mut is_ringing = self.0.lock().unwrap();
            while !std::mem::take(&mut *is_ringing) {
                is_ringing = self.1.wait(is_ringing).unwrap();
            }
        }
    }

    #[derive(Default)]
    struct SharedState {
        /// By version, whether it is built and not yet freed. loom fails on any race for one.
        tables: [Cell<bool>; 3],
        /// Weaker than the real pointer, so that all ordering comes from the generation.
        published: AtomicU64,
        generation: Generation,
        acknowledged: Acknowledged,
        bells: [Bell; 2],
    }

    /// Neither side has a timeout here, so a lost wake-up is a deadlock, which loom reports.
    #[test]
    fn a_worker_sees_whole_tables_never_freed_ones_and_misses_no_generation() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(4);
        model.check(|| {
            let state = Rc::new(SharedState::default());
            state.tables[0].set(true);
            let shared = Rc::clone(&state);
            let worker = thread::spawn(move || {
                let (mut acknowledged, mut version) = (0, 0);
                loop {
                    if let Some(generation) = shared.generation.after(acknowledged) {
                        (acknowledged, version) = (generation, shared.published.load(Relaxed));
                        shared.acknowledged.record(generation);
                        shared.bells[1].ring();
                        if shared.generation.is_last() {
                            return version;
                        }
                    }
                    assert!(shared.tables[version as usize].get());
                    shared.bells[0].wait();
                    // A packet that woke it is forwarded before it looks at the generation.
                    assert!(shared.tables[version as usize].get());
                }
            });
            for version in 1..=2 {
                state.tables[version].set(true);
                state.published.store(version as u64, Relaxed);
                let generation = state.generation.begin();
                state.bells[0].ring();
                while !state.acknowledged.is(generation) {
                    state.bells[1].wait();
                }
                state.tables[version - 1].set(false);
            }
            state.generation.begin_last();
            state.bells[0].ring();
            assert_eq!(worker.join().unwrap(), 2);
        });
    }

    #[test]
    fn a_worker_never_sleeps_on_packets_that_another_has_left() {
        loom::model(|| {
            let state = Rc::new((AtomicU64::new(0), Sleeping::default(), Bell::default()));
            let shared = Rc::clone(&state);
            let receiver = thread::spawn(move || {
                let (inbox, sleeping, bell) = &*shared;
                let mut taken = 0;
                while taken < 2 {
                    sleeping.begin();
                    if inbox.load(Acquire) == taken {
                        bell.wait();
                    }
                    sleeping.end();
                    taken = inbox.load(Acquire);
                }
            });
            let (inbox, sleeping, bell) = &*state;
            for left in 1..=2 {
                inbox.store(left, Release);
                if sleeping.interrupt() {
                    bell.ring();
                }
            }
            receiver.join().unwrap();
        });
    }

    #[test]
    fn a_worker_that_has_seen_an_epoch_has_its_failures() {
        let mut model = loom::model::Builder::new();
        model.preemption_bound = Some(2);
        model.check(|| {
            let shared = Rc::new(SharedFailures::default());
            let failures = Failures::from_iter(
                [Monitor::of_port(PortId(1))].into_iter().chain(Monitor::others().last()),
            );
            let for_watcher = Rc::clone(&shared);
            let watcher = thread::spawn(move || for_watcher.set(&failures));
            let (mut epoch, mut own) = Default::default();
            shared.refresh(&mut epoch, &mut own);
            watcher.join().unwrap();
            shared.refresh(&mut epoch, &mut own);
            assert_eq!(own, failures);
        });
    }
}
