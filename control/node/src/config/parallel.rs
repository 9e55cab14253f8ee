//! Spreading the reading of a long file over the cores.

use std::num::NonZero;
use std::sync::mpsc;
use std::thread;

/// With more, the thread that takes the results is the limit.
const MAX_THREADS: usize = 8;
/// A thread is worth starting only for this many inputs.
const MIN_INPUTS_PER_THREAD: usize = 16;
/// The limit on a thread's results that wait to be taken, which bounds their memory.
const QUEUE_LEN: usize = 32;

/// Calls `take` with each input and its `work`, in order. The work runs on the cores that this thread
/// may use, so a reload stays off those of the workers.
pub fn map_in_order<I: Sync, R: Send>(
    inputs: &[I],
    work: impl Fn(&I) -> R + Sync,
    mut take: impl FnMut(&I, R),
) {
    let cores = || thread::available_parallelism().map_or(1, NonZero::get);
    let wanted = (inputs.len() / MIN_INPUTS_PER_THREAD).min(MAX_THREADS);
    let threads = if wanted > 1 { wanted.min(cores()) } else { 1 };
    if threads == 1 {
        return inputs.iter().for_each(|input| take(input, work(input)));
    }
    thread::scope(|scope| {
        let start = |first| {
            let (sender, results) = mpsc::sync_channel(QUEUE_LEN);
            let mut share = inputs.iter().skip(first).step_by(threads).map(&work);
            let run = move || share.try_for_each(|result| sender.send(result).ok());
            let _ = thread::Builder::new().name("config".into()).spawn_scoped(scope, run);
            results
        };
        let queues: Vec<_> = (0..threads).map(start).collect();
        for (input, results) in inputs.iter().zip(queues.iter().cycle()) {
            // The queue of a thread that could not be started is closed.
            take(input, results.recv().unwrap_or_else(|_| work(input)));
        }
    });
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_result_comes_once_and_in_order() {
        for len in [0, 1, 31, 32, 1001] {
            let (inputs, mut taken) = (Vec::from_iter(0..len), Vec::new());
            map_in_order(&inputs, |input| input * 2, |&input, result| taken.push((input, result)));
            assert!(taken.into_iter().eq((0..len).map(|input| (input, input * 2))));
        }
    }
}
